"""One entry point for QML's rivals, and the registry in which they sign up."""

import importlib
import inspect
import pkgutil
from collections.abc import Callable
from typing import Any

from svzoo.arguments import check_choice
from svzoo.core.spec import Spec, check_spec
from svzoo.data.series import as_observed
from svzoo.errors import InputError
from svzoo.estimation.qml import qml
from svzoo.estimation.result import Estimate

#: Takes a spec, an `Observed` series and keyword-only options.
type Estimator = Callable[..., Estimate]

_PACKAGE = "svzoo.estimation.estimators"
_ESTIMATORS: dict[str, Estimator] = {"qml": qml}


def estimator(name: str) -> Callable[[Estimator], Estimator]:
    """Register a function in ``inference/estimators`` as a ``method`` of `estimate`."""

    def register(function: Estimator) -> Estimator:
        _ESTIMATORS[name] = function
        return function

    return register


def estimate(spec: Spec, y: Any, *, method: str = "qml", **options: Any) -> Estimate:
    """Estimate a model by QML or by one of its rivals.

    Parameters
    ----------
    spec : Spec
        The model.
    y : Returns, RealizedVariance or array_like
        The series. A bare array or Series is taken as returns.
    method : str
        ``"qml"``, ``"autocovariance"``, ``"arma"``, ``"estimating_equations"``,
        ``"indirect_inference"``, ``"gmm"`` or ``"moments"``. The manual's pages on
        quasi-likelihood and on other estimators say which specs each fits.
    **options
        The method's own.

    Returns
    -------
    Estimate
        As from `svzoo.qml`.
    """
    check_spec(spec)
    for module in pkgutil.iter_modules(importlib.import_module(_PACKAGE).__path__):
        importlib.import_module(f"{_PACKAGE}.{module.name}")
    check_choice("method", method, sorted(_ESTIMATORS))
    function = _ESTIMATORS[method]
    known = list(inspect.signature(function).parameters)[2:]
    if unknown := sorted(options.keys() - set(known)):
        raise InputError(
            f"The method {method!r} has no option {unknown[0]!r}. "
            f"Its options are: {', '.join(known) or 'none'}."
        )
    return function(spec, as_observed(y), **options)
