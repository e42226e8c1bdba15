"""Quasi-maximum likelihood: a search from several starts, then sandwich standard errors."""

import warnings
from collections.abc import Callable, Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

from svzoo.errors import ConvergenceWarning, InputError
from svzoo.inference.result import Estimate, elements, plain
from svzoo.inference.robust import delta_errors, long_run_covariance, sandwich
from svzoo.likelihoods.quasi import QuasiLikelihood
from svzoo.likelihoods.surface import Surface
from svzoo.models.base import Spec, bind
from svzoo.processes.arrays import Params
from svzoo.processes.chart import Chart
from svzoo.processes.parameters import reject_unknown

# Log-likelihoods closer than this are a tie.
_TIE = 1e-4
# The slope below which a coordinate has settled, for a thousand observations.
_SETTLED = 0.02
_RESTARTS = 3
# Past this logit, a value rounds to its upper bound, which the model does not admit.
_LAST_LOGIT = 35.0
# Searches this close in every coordinate are on the same peak.
_SAME_PEAK = 0.2
# An estimate this many times above or below its starting value is heading for a limit.
_FAR = 1e4


class Optimum(NamedTuple):
    """The best point that a search found."""

    surface: Surface
    point: np.ndarray
    value: float
    converged: bool

    @property
    def params(self) -> Params:
        """All parameters at the point, in the model's own order."""
        values = self.surface.chart.to_params(self.point)
        return plain({p.name: values[p.name] for p in self.surface.bound.parameters})


def qml(spec: Spec, y: Any, *, fixed: Mapping[str, Any] | None = None) -> Estimate:
    """Maximize a model's Gaussian quasi-likelihood.

    The search starts from several points, and from the optimum of every model nested in this
    one, so a larger model never scores below a smaller.

    Parameters
    ----------
    spec : Spec
        The model, such as ``svzoo.OU(factors=2)``.
    y : Returns, RealizedVariance or array_like
        The series. A bare array or Series is taken as returns.
    fixed : dict, optional
        Values at which to hold some parameters.

    Returns
    -------
    Estimate
        ``params``, sandwich ``std_errors`` that allow for heavy tails and serial dependence,
        ``loglik``, the estimates on a ``boundary``, and ``summary()``.

    Warns
    -----
    ConvergenceWarning
        If the search did not settle.
    """
    bound = bind_quasi(spec, y)
    best = maximize(bound, check_fixed(bound, fixed))
    if not best.converged:
        warnings.warn(
            f"The QML search for {spec!r} stopped while the quasi-likelihood was still rising. "
            "Try fewer factors, or hold a weakly identified parameter with fixed=.",
            ConvergenceWarning,
            stacklevel=2,
        )
    chart = best.surface.chart
    with np.errstate(all="ignore"):
        pinned = pinned_coordinates(chart, best.point, best.surface.values, best.value - _TIE)
    scores, information = best.surface.scores(best.point) if chart.free else (None, np.eye(0))
    meat = np.eye(0) if scores is None else long_run_covariance(scores)
    errors, boundary = robust_errors(chart, best.point, information, meat, pinned)
    params = best.params
    boundary += _run_off(params, errors, bound.starts()[0])
    return Estimate(
        spec=spec,
        data=bound.data,
        method="qml",
        params=params,
        std_errors={name: errors[name] for name in params},
        loglik=best.value,
        fixed=tuple(chart.fixed),
        boundary=boundary,
        converged=best.converged,
        notes=bound.notes + caveats(boundary, errors),
    )


def bind_quasi(spec: Spec, y: Any) -> QuasiLikelihood:
    """Pair a spec's quasi-likelihood with data."""
    bound = bind(spec, y, "quasi")
    if not isinstance(bound, QuasiLikelihood):
        raise InputError(f"The quasi-likelihood of {spec!r} is not a Gaussian, linear one.")
    return bound


def check_fixed(bound: QuasiLikelihood, fixed: Mapping[str, Any] | None) -> Params:
    """Check the values at which a user holds parameters."""
    fixed = {} if fixed is None else fixed
    if not isinstance(fixed, Mapping):
        raise InputError(f"fixed must be a dict of name: value, got {type(fixed).__name__}.")
    known = {parameter.name: parameter for parameter in bound.parameters}
    reject_unknown(fixed, known, "fixed")
    return {name: known[name].check(value) for name, value in fixed.items()}


def maximize(
    bound: QuasiLikelihood, fixed: Params, solved: dict[Hashable, Optimum] | None = None
) -> Optimum:
    """Search from the likelihood's own starts, and from the optima of the models nested in it."""
    solved = {} if solved is None else solved
    if bound.identity in solved:
        return solved[bound.identity]
    starts = bound.starts()
    surface = Surface(bound, Chart(bound.parameters, fixed, starts[0]), starts[0])
    inherited = []
    for smaller, embed in bound.nested() if surface.chart.free else []:
        sizes = {p.name: p.factors or 1 for p in smaller.parameters}
        shared = {name: v for name, v in fixed.items() if sizes.get(name) == np.size(v)}
        inherited.append(embed(maximize(smaller, shared, solved).params))
        starts = starts + bound.near(inherited[-1])
    ends: list[Optimum] = []
    with np.errstate(all="ignore"):
        for start in inherited + starts:
            ends.append(_climb(surface, surface.chart.to_point(start), ends))
    # Among equals, keep a nested optimum: its idle parameters sit exactly on their boundary.
    top = max(end.value for end in ends)
    if not np.isfinite(top):
        raise InputError(
            "The quasi-likelihood is not finite at any starting point. Check the fixed values, "
            "and rescale the series if its values are extremely large or small."
        )
    floor = max([top - _TIE / 100] + [end.value for end in ends[: len(inherited)]])
    best = next(end for end in ends if end.value >= floor)
    for _ in range(_RESTARTS):  # on a curved ridge, L-BFGS can stall on stale curvature
        if not best.converged:
            with np.errstate(all="ignore"):
                best = _climb(surface, best.point, [])
    solved[bound.identity] = best
    return best


def _climb(surface: Surface, start: np.ndarray, known: list[Optimum]) -> Optimum:
    """Run L-BFGS-B, but give up once it is plainly heading for a ``known`` optimum."""
    # A nested optimum may lie beyond this chart's box, and moving it in would lower the score.
    lower, upper = surface.chart.bounds.T
    lower = np.where(lower == 0, lower, np.minimum(lower, start))
    upper = np.maximum(upper, np.minimum(start, _LAST_LOGIT))
    point = np.clip(start, lower, upper)
    origin = surface.values(point[:, None])[0]
    if not len(point) or not np.isfinite(origin):
        return Optimum(surface, point, origin, converged=not len(point))
    size = len(surface.bound.series)

    def loss(point: np.ndarray) -> tuple[float, np.ndarray]:
        # Measured from the start and by observation, so that units and length do not matter.
        value, gradient = surface.value_and_gradient(point)
        if not np.isfinite(value + gradient.sum()):
            return 1e3, np.zeros_like(point)
        return (origin - value) / size, -gradient / size

    def stop_if_known(intermediate_result: optimize.OptimizeResult) -> None:
        value = origin - size * intermediate_result.fun
        for end in known:
            close = np.abs(intermediate_result.x - end.point).max() < _SAME_PEAK
            if close and end.converged and value < end.value - _TIE:
                raise StopIteration

    options = {"ftol": 1e-14, "gtol": 1e-4 / size, "maxiter": 500, "maxcor": 20}
    end = optimize.minimize(
        loss,
        point,
        jac=True,
        method="L-BFGS-B",
        bounds=optimize.Bounds(lower, upper),
        options=options,
        callback=stop_if_known,
    )
    slope = (np.clip(end.x - end.jac, lower, upper) - end.x) * size
    converged = bool(np.abs(slope).max() < _SETTLED * np.sqrt(max(size / 1000, 1)))
    return Optimum(surface, end.x, float(surface.values(end.x[:, None])[0]), converged)


def pinned_coordinates(
    chart: Chart, point: np.ndarray, values: Callable[[np.ndarray], np.ndarray], tie: float
) -> np.ndarray:
    """Mark the coordinates that can go to an edge of their range and still score ``tie``."""
    pinned = np.zeros(len(point), dtype=bool)
    for edge in chart.bounds.T if len(point) else []:
        finite = np.isfinite(edge)
        moved = np.where(np.diag(finite), edge[:, None], point[:, None])
        pinned |= finite & (values(moved) >= tie)
    return pinned


def robust_errors(
    chart: Chart, point: np.ndarray, information: np.ndarray, meat: np.ndarray, pinned: np.ndarray
) -> tuple[Params, tuple[str, ...]]:
    """Return sandwich errors given the pinned coordinates, and the labels of what those pin."""
    inside = np.eye(len(point))[:, ~pinned]
    covariance, flat = sandwich(inside.T @ information @ inside, inside.T @ meat @ inside)
    errors = delta_errors(chart, point, inside @ covariance @ inside.T, inside @ flat)
    boundary: list[str] = []
    for parameter in chart.free:
        name, marks = parameter.name, pinned[chart.spans[parameter.name]]
        if parameter.constraint == "simplex":
            marks = np.full(len(marks) + 1, marks.any())
        errors[name] = np.where(marks.reshape(errors[name].shape), np.nan, errors[name])
        labels = (label for label, _ in elements(name, errors[name]))
        boundary += [label for label, mark in zip(labels, marks, strict=True) if mark]
    return plain(errors), tuple(boundary)


def _run_off(params: Params, errors: Params, typical: Params) -> tuple[str, ...]:
    """Label estimates that have slid together along a flat ridge, towards 0 or infinity."""
    labels = []
    for name, value in params.items():
        rows = zip(elements(name, value), np.ravel(errors[name]), strict=True)
        size = np.max(np.abs(typical[name]))
        labels += [
            label for (label, x), e in rows if np.isinf(e) and not size / _FAR < x < size * _FAR
        ]
    return tuple(labels)


def caveats(boundary: tuple[str, ...], errors: Params) -> tuple[str, ...]:
    """Say what boundaries and flat ridges mean for the estimates."""
    notes = []
    if boundary:
        notes.append(
            f"On a boundary: {', '.join(boundary)}. These have no standard error, and the other "
            "errors take them as known."
        )
    if flat := [label for n, e in errors.items() for label, x in elements(n, e) if np.isinf(x)]:
        notes.append(
            f"Not identified: {', '.join(flat)}. Other values fit as well, as when a very fast "
            "factor stands in for price jumps. Try a smaller model, or hold some with fixed=."
        )
    return tuple(notes)
