"""Coordinates in which parameters can move freely, for optimizers and linear adjustments."""

import dataclasses
from collections.abc import Callable, Iterable

import numpy as np

from svzoo.core.parameter import Parameter
from svzoo.numerics.arrays import Params

# How far a logarithm or a logit may go; beyond it a value is its limit for any practical purpose.
_REACH = 30.0
_TINY = 1e-300


@dataclasses.dataclass(frozen=True)
class _Axes:
    """The coordinates of one parameter, as maps between arrays of shape (elements, batch...)."""

    to_value: Callable[[np.ndarray], np.ndarray]
    to_point: Callable[[np.ndarray], np.ndarray]
    bounds: list[tuple[float, float]]


class Chart:
    """Maps points of shape (coordinates, batch...) to parameter values, and back.

    The maps are analytic, so they take complex points. A limit that the model admits (κ4 = 0,
    equal decay rates) lies exactly on a lower edge of `bounds`, at 0. ``typical`` gives the order
    of magnitude of each parameter. One without bounds is measured in its ``units``, by default 1.
    """

    def __init__(
        self,
        parameters: Iterable[Parameter],
        fixed: Params,
        typical: Params,
        units: Params | None = None,
    ) -> None:
        parameters, units = tuple(parameters), units or {}
        forced = {p.name: p.forced_value for p in parameters if p.forced_value is not None}
        given = {p.name: fixed[p.name] for p in parameters if p.name in fixed}
        self.fixed = {name: np.asarray(v, dtype=float) for name, v in (given | forced).items()}
        self.free = [p for p in parameters if p.name not in self.fixed]
        self._axes = [_axes(p, np.max(typical[p.name]), units.get(p.name, 1.0)) for p in self.free]
        ends = np.cumsum([0] + [len(axes.bounds) for axes in self._axes])
        #: The coordinates that belong to each free parameter.
        self.spans = {p.name: slice(ends[i], ends[i + 1]) for i, p in enumerate(self.free)}
        self.bounds = np.array([pair for axes in self._axes for pair in axes.bounds]).reshape(-1, 2)

    def to_params(self, point: np.ndarray) -> Params:
        """Return every parameter, the fixed ones too, with the point's batch axes last."""
        batch = np.ones(point.shape[1:])
        params = {name: np.multiply.outer(value, batch) for name, value in self.fixed.items()}
        for parameter, axes in zip(self.free, self._axes, strict=True):
            value = axes.to_value(point[self.spans[parameter.name]])
            params[parameter.name] = value[0] if parameter.size is None else value
        return params

    def to_point(self, params: Params) -> np.ndarray:
        """Return the coordinates of the free parameters."""
        blocks = []
        for parameter, axes in zip(self.free, self._axes, strict=True):
            value = np.asarray(params[parameter.name], dtype=float)
            blocks.append(axes.to_point(value[None] if parameter.size is None else value))
        return np.concatenate(blocks) if blocks else np.empty(0)


def _axes(parameter: Parameter, typical: float, unit: float | np.ndarray) -> _Axes:
    lower, upper, count = parameter.lower, parameter.upper, parameter.size or 1
    if parameter.constraint == "simplex":
        log_odds = [(-_REACH, _REACH)] * (count - 1)
        return _Axes(_shares, lambda w: _log(w[:-1]) - _log(w[-1]), log_odds)
    if np.isfinite(lower) and np.isfinite(upper):
        logits = _Axes(
            lambda u: lower + (upper - lower) / (1 + np.exp(-u)),
            lambda x: _log(x - lower) - _log(upper - x),
            [(-_REACH, _REACH)] * count,
        )
        return _descending(logits) if parameter.constraint else logits
    if np.isinf(lower) and np.isinf(upper):
        return _Axes(
            lambda u: (u.T * unit).T, lambda x: (x.T / unit).T, [(-np.inf, np.inf)] * count
        )
    edge, side = (lower, 1.0) if np.isfinite(lower) else (upper, -1.0)
    size = abs(typical - edge) or 1.0
    if parameter.constraint == "ascending":
        return _ascending(count, size)
    if parameter.closed:
        knee = size / 10  # linear below, logarithmic above
        return _Axes(
            lambda u: edge + knee * np.sinh(u),
            lambda x: np.arcsinh((x - edge) / knee),
            [(0.0, _REACH)] * count,
        )
    return _Axes(
        lambda u: edge + side * size * np.exp(u),
        lambda x: _log(side * (x - edge) / size),
        [(-_REACH, _REACH)] * count,
    )


def _ascending(count: int, size: float) -> _Axes:
    """Use the log-ratio of each rate to the one before it, then the log of the last."""

    def to_value(u: np.ndarray) -> np.ndarray:
        steps = np.concatenate([-u[:-1], u[-1:]])
        return size * np.exp(np.cumsum(steps[::-1], axis=0)[::-1])

    def to_point(x: np.ndarray) -> np.ndarray:
        gaps = np.diff(_log(x), axis=0)
        return np.concatenate([gaps, _log(x[-1:] / size)])

    gap = (0.0, 2 * _REACH)
    return _Axes(to_value, to_point, [gap] * (count - 1) + [(-_REACH, _REACH)])


def _descending(each: _Axes) -> _Axes:
    """Use the first element's coordinate, then the fall from each to the next."""
    return _Axes(
        lambda u: each.to_value(np.cumsum(np.concatenate([u[:1], -u[1:]]), axis=0)),
        lambda x: np.concatenate([each.to_point(x[:1]), -np.diff(each.to_point(x), axis=0)]),
        each.bounds[:1] + [(0.0, _REACH)] * (len(each.bounds) - 1),
    )


def _shares(u: np.ndarray) -> np.ndarray:
    odds = np.concatenate([np.exp(u), np.ones_like(u[:1])])
    return odds / odds.sum(axis=0)


def _log(x: np.ndarray) -> np.ndarray:
    return np.log(np.maximum(x, _TINY))
