"""The Kalman likelihood as a variable of a user's own PyMC model."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt

from svzoo.data.coerce import to_series
from svzoo.engines.kalman.autocovariance import Autocovariance
from svzoo.engines.kalman.op import gaussian_series
from svzoo.errors import InputError
from svzoo.mcmc.pymc_internals import CheckParameterValue, convert_dims
from svzoo.numerics.arrays import Tensor

_RULE = "abs(phi) < 1, signal_variance >= 0 and noise_variance > 0"


def kalman_series(
    name: str,
    *,
    mean: Tensor,
    phi: Tensor,
    signal_variance: Tensor,
    noise_variance: Tensor,
    observed: Any,
    dims: str | None = None,
) -> Tensor:
    """Observe a sum of stationary Gaussian AR(1) signals and white noise, in a PyMC model.

    The Kalman filter integrates the signals out, and gives NUTS the gradient. Each parameter
    may be a number or a variable of the model. Predictive draws work as for any distribution.

    Parameters
    ----------
    name : str
        The name of the new variable.
    mean : scalar
        The mean of the series.
    phi, signal_variance : scalar or vector
        Each signal's autoregressive coefficient, and its stationary variance. The
        autocovariance at lag s ≥ 1 is ``sum(signal_variance * phi**s)``.
    noise_variance : scalar
        The variance of the white noise.
    observed : array_like
        The series. NaN is a missing value, which is integrated out too.
    dims : str, optional
        The model's name for the time dimension.

    Returns
    -------
    pytensor.tensor.TensorVariable
        The observed variable. It has one joint log density, not one for each date.
    """
    model = pm.Model.get_context(error_if_none=False)
    if model is None:
        raise InputError("Call kalman_series inside a model: `with pymc.Model(): ...`.")
    values = to_series(observed, "observations").to_numpy(dtype=float, copy=True)
    if np.isinf(values).any() or np.isnan(values).all():
        raise InputError("observed needs some finite values and no infinite one; NaN is missing.")
    level, noise = _tensor("mean", mean, 0), _tensor("noise_variance", noise_variance, 0)
    roots, signals = _tensor("phi", phi, 1), _tensor("signal_variance", signal_variance, 1)
    if len({*roots.type.shape, *signals.type.shape} - {None, 1}) > 1:
        raise InputError("phi and signal_variance need one length, with an entry for each signal.")
    roots, signals = pt.broadcast_arrays(roots, signals)
    if not _allowed(*map(_numbers, (phi, signal_variance, noise_variance))):
        raise InputError(f"kalman_series needs {_RULE}.")
    # PyMC turns a failed check into a log density of −∞.
    variance = CheckParameterValue(_RULE, True)(
        signals.sum() + noise, _allowed(roots, signals, noise)
    )
    moments = Autocovariance(level, variance, roots * signals, roots, 0.0, 0 * signals, signals)
    # A shared variable keeps NaN from being imputed.
    data = pytensor.shared(values, name=f"{name}_values")
    series = gaussian_series(moments, values.size)
    return model.register_rv(series, name, observed=data, dims=convert_dims(dims))


def _allowed(phi: Tensor, signals: Tensor, noise: Tensor) -> Tensor:
    return (abs(phi) < 1).all() & (signals >= 0).all() & (noise > 0).all()


def _tensor(name: str, value: Any, rank: int) -> Tensor:
    try:
        tensor = pt.as_tensor(np.float64(value) if isinstance(value, float) else value)
    except (TypeError, ValueError, NotImplementedError):
        raise InputError(f"{name} must be numbers or PyMC variables, got {value!r}.") from None
    if tensor.ndim > rank:
        shape = "a scalar or a vector" if rank else "a scalar"
        raise InputError(f"{name} must be {shape}, and has {tensor.ndim} dimension(s).")
    return pt.atleast_Nd(tensor.astype("float64"), n=rank)


def _numbers(value: Any) -> np.ndarray:
    """Pick out the entries that are known before sampling."""
    entries = value if isinstance(value, list | tuple) else [value]
    known = [np.ravel(x) for x in entries if not isinstance(x, pt.TensorVariable)]
    return np.concatenate([np.empty(0), *known])
