"""Writes a prior as plain data, by its PyMC name and keywords, and builds it again."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm

from svzoo.core.support import constant_value
from svzoo.errors import InputError
from svzoo.mcmc.pymc_internals import MixtureRV, TruncatedRV
from svzoo.numerics.arrays import Tensor

#: ``{"distribution": name, keyword: value, ...}``, or None for a prior that has no such form.
type Record = dict[str, Any] | None

# The keyword of ``.dist`` that each input of the random variable stands for. PyMC holds some as
# reciprocals ("1/"), and the location of a half-normal law, always 0, has no keyword ("-").
_KEYWORDS = {
    "Beta": "alpha beta",
    "Cauchy": "alpha beta",
    "Dirichlet": "a",
    "Exponential": "1/lam",
    "Flat": "",
    "Gamma": "alpha 1/beta",
    "Gumbel": "mu beta",
    "HalfCauchy": "beta",
    "HalfFlat": "",
    "HalfNormal": "- sigma",
    "HalfStudentT": "nu sigma",
    "InverseGamma": "alpha beta",
    "Kumaraswamy": "a b",
    "Laplace": "mu b",
    "Logistic": "mu s",
    "LogNormal": "mu sigma",
    "Normal": "mu sigma",
    "Pareto": "alpha m",
    "SkewNormal": "mu sigma alpha",
    "StudentT": "nu mu sigma",
    "Triangular": "lower c upper",
    "TruncatedNormal": "mu sigma lower upper",
    "Uniform": "lower upper",
    "Wald": "mu lam alpha",
    "Weibull": "alpha beta",
}


class _NoRecordError(Exception):
    """The prior, or a part of it, is not a named distribution with constant parameters."""


def record_prior(prior: Tensor) -> Record:
    """Describe an unnamed distribution as JSON data, or return None if that cannot be done."""
    try:
        return _record(prior)
    except _NoRecordError:
        return None


def rebuild_prior(record: dict[str, Any]) -> Tensor:
    """Build the distribution that `record_prior` described."""
    keywords = dict(record)
    name = keywords.pop("distribution", None)
    # The record may come from a file, so it cannot name just any attribute of PyMC.
    if name not in (*_KEYWORDS, "Truncated", "Mixture"):
        raise InputError(f"This fit records an unknown prior, {name!r}; upgrade svzoo.")
    return getattr(pm, name).dist(**{key: _argument(value) for key, value in keywords.items()})


def _record(prior: Tensor) -> dict[str, Any]:
    op, inputs = prior.owner.op, prior.owner.inputs
    if isinstance(op, TruncatedRV):
        *_, lower, upper = inputs
        inner = _named(op.base_rv_op, inputs[2:-2])
        bounds = {"lower": _plain(_value(lower)), "upper": _plain(_value(upper))}
        return {"distribution": "Truncated", "dist": inner, **bounds}
    if isinstance(op, MixtureRV):
        _, weights, *components = inputs
        parts = [_record(component) for component in components]
        whole = parts if len(parts) > 1 else parts[0]  # one distribution with vector parameters
        return {"distribution": "Mixture", "w": _plain(_value(weights)), "comp_dists": whole}
    _name(op)  # other Ops need not have dist_params
    return _named(op, op.dist_params(prior.owner))


def _name(op: Any) -> str:
    for name in _KEYWORDS:
        if type(op) is getattr(pm, name).rv_type:
            return name
    raise _NoRecordError


def _named(op: Any, inputs: Sequence[Tensor]) -> dict[str, Any]:
    record: dict[str, Any] = {"distribution": _name(op)}
    keywords = _KEYWORDS[_name(op)].split()
    if len(keywords) != len(inputs):
        raise _NoRecordError
    for keyword, value in zip(keywords, map(_value, inputs), strict=True):
        if keyword != "-":
            record[keyword.removeprefix("1/")] = _plain(1 / value if "/" in keyword else value)
        elif value.any():
            raise _NoRecordError
    return record


def _value(variable: Tensor) -> np.ndarray:
    if (value := constant_value(variable)) is None:
        raise _NoRecordError
    return value


def _plain(value: np.ndarray) -> Any:
    """Drop the axes that broadcasting added, and spell infinities out, since JSON has none."""
    if value.size > 1:
        if value.size != value.shape[-1]:
            raise _NoRecordError
        return [_plain(item) for item in value.ravel()]
    number = float(value.item())
    return number if np.isfinite(number) else str(number)


def _argument(value: Any) -> Any:
    if isinstance(value, dict):
        return rebuild_prior(value)
    if isinstance(value, list) and isinstance(value[0], dict):
        return [rebuild_prior(part) for part in value]
    array = np.array(value, dtype=float)
    # An absent bound is None to PyMC, which then picks a one-sided transform.
    return None if np.isinf(array).all() else array
