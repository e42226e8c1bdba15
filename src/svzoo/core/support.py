"""Where a prior has mass, and coordinates without bounds that cover just that region."""

import dataclasses
from typing import Any, NamedTuple, override

import numpy as np
import pytensor
import pytensor.tensor as pt
from pymc.distributions import transforms
from pytensor.compile.mode import Mode
from pytensor.graph.basic import Constant, Variable
from pytensor.graph.traversal import graph_inputs

from svzoo.core.parameter import Parameter
from svzoo.mcmc.pymc_internals import IntervalTransform, Transform, default_transform
from svzoo.numerics.arrays import Tensor, namespace

_FIXED_SUPPORTS = {
    type(transforms.log): (0.0, np.inf),
    type(transforms.logodds): (0.0, 1.0),
    type(transforms.circular): (-np.pi, np.pi),
}


class Bounds(NamedTuple):
    """An interval for each element: arrays, or PyTensor variables that are taken to be finite."""

    lower: Tensor
    upper: Tensor

    @classmethod
    def of(cls, dist: Tensor) -> "Bounds":
        """Read the support that a distribution declares through its transform, if it has one."""
        transform = default_transform(dist)
        if not isinstance(transform, IntervalTransform):
            return cls(*map(np.asarray, _FIXED_SUPPORTS.get(type(transform), (-np.inf, np.inf))))
        ends = transform.get_a_and_b(dist.owner.inputs)[:2]
        known = [constant_value(pt.as_tensor(end)) for end in ends]
        return cls(*(end if k is None else k for end, k in zip(ends, known, strict=True)))

    @property
    def are_known(self) -> bool:
        """Whether both ends are plain numbers."""
        return not any(isinstance(end, Variable) for end in self)

    def lie_within(self, parameter: Parameter) -> bool:
        """Tell whether these bounds are sure to keep a parameter within its range."""
        lower = -np.inf if isinstance(self.lower, Variable) else self.lower
        upper = np.inf if isinstance(self.upper, Variable) else self.upper
        return bool(np.all(lower >= parameter.lower) and np.all(upper <= parameter.upper))

    def cut_to(self, parameter: Parameter) -> "Bounds":
        """Narrow the bounds to the parameter's range, and to what its order leaves of them."""
        lower = namespace(self.lower).maximum(self.lower, np.float64(parameter.lower))
        upper = namespace(self.upper).minimum(self.upper, np.float64(parameter.upper))
        if not (sign := direction(parameter)):
            return Bounds(lower, upper)
        return Bounds(_running("maximum", lower, sign), _running("minimum", upper, -sign))


def direction(parameter: Parameter) -> int:
    """Return 1 if a parameter's elements ascend, −1 if they descend, and otherwise 0."""
    signs = {"ascending": 1, "descending": -1}
    return signs.get(parameter.constraint or "", 0) if (parameter.size or 1) > 1 else 0


def is_valid(parameter: Parameter, value: Tensor) -> Tensor:
    """Tell whether values, with any elements last, keep to the range, the order and the simplex."""
    valid = parameter.admits(value)
    if parameter.size is None:
        return valid
    valid = valid.all(axis=-1)
    if sign := direction(parameter):
        valid &= (sign * value[..., 1:] >= sign * value[..., :-1]).all(axis=-1)
    if parameter.constraint == "simplex":
        valid &= abs(value.sum(axis=-1) - 1) <= 1e-6
    return valid


def constant_value(variable: Tensor) -> np.ndarray | None:
    """Evaluate an expression of constants without compiling; return None for any other."""
    if isinstance(variable, Constant):
        return np.asarray(variable.data)
    if not all(isinstance(root, Constant) for root in graph_inputs([variable])):
        return None
    return np.asarray(evaluate_once(variable))


def evaluate_once(variable: Tensor) -> Any:
    """Evaluate a small graph in Python, which is quicker than compiling it."""
    return pytensor.function([], variable, mode=Mode(linker="py", optimizer=None))()


@dataclasses.dataclass(frozen=True)
class Ends:
    """What is known of some `Bounds` before any values are."""

    has_lower: bool
    has_upper: bool

    @classmethod
    def of(cls, lower: Tensor, upper: Tensor) -> "Ends":
        """Note which ends are finite."""
        return cls(*(isinstance(e, Variable) or bool(np.isfinite(e).any()) for e in (lower, upper)))

    def between(self, lower: Tensor, upper: Tensor) -> Transform:
        """Return the logit, the logarithm or the identity, as the finite ends call for."""
        ends = lower if self.has_lower else None, upper if self.has_upper else None
        return IntervalTransform(lambda *_: ends)


class OrderedTransform(Transform):
    """Frees a vector that is ordered and bounded; its variable's last two inputs are the bounds.

    Elements that share their bounds are freed of those, and then become the first and the logs of
    the gaps. Otherwise each lies between its own bounds, and beyond the element before it. A
    descending vector is handled as its negative.
    """

    ndim_supp = 1

    def __init__(self, bounds: Bounds, size: int, sign: int) -> None:
        self.sign, self.name = sign, "ascending" if sign > 0 else "descending"
        self.shared = all(_is_shared(end) for end in bounds)
        lower, upper = (e if isinstance(e, Variable) else np.resize(e, size) for e in bounds)
        self.ends = [Ends.of(*(_entry(e, j) for e in (lower, upper)[::sign])) for j in range(size)]

    @override
    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        value = self.sign * value
        if self.shared:
            return transforms.ordered.forward(self._interval(0, None, inputs).forward(value))
        steps = [self._interval(j, value[..., j - 1], inputs) for j in range(len(self.ends))]
        return pt.stack([step.forward(value[..., j]) for j, step in enumerate(steps)], axis=-1)

    @override
    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return self.sign * self._unfold(value, inputs)[0]

    @override
    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return self._unfold(value, inputs)[1]

    def _unfold(self, point: Tensor, inputs: tuple[Tensor, ...]) -> tuple[Tensor, Tensor]:
        """Return the ascending values at a point, and the log Jacobian."""
        if self.shared:
            interval, free = self._interval(0, None, inputs), transforms.ordered.backward(point)
            log_det = transforms.ordered.log_jac_det(point) + interval.log_jac_det(free).sum(-1)
            return interval.backward(free), log_det
        values, log_det = [None], 0.0
        for j in range(len(self.ends)):
            interval = self._interval(j, values[-1], inputs)
            values.append(interval.backward(point[..., j]))
            log_det += interval.log_jac_det(point[..., j])
        return pt.stack(values[1:], axis=-1), log_det

    def _interval(self, j: int, previous: Tensor, inputs: tuple[Tensor, ...]) -> Transform:
        lower, upper = (self.sign * _entry(end, j) for end in inputs[-2:][:: self.sign])
        ends = self.ends[j]
        if not j:
            return ends.between(lower, upper)
        return Ends(True, ends.has_upper).between(pt.maximum(lower, previous), upper)


def _entry(end: Tensor, j: int) -> Tensor:
    """Pick one element's bound, from a vector or from a bound that all share."""
    if isinstance(end, Variable) and all(end.type.broadcastable):
        return end.squeeze()
    return end[j]


def _is_shared(end: Tensor) -> bool:
    return all(end.type.broadcastable) if isinstance(end, Variable) else np.unique(end).size == 1


def _running(extreme: str, end: Tensor, step: int) -> Tensor:
    """Take the running maximum or minimum of a vector, forwards or backwards."""
    if _is_shared(end):
        return end
    if not isinstance(end, Variable):
        return getattr(np, extreme).accumulate(end[::step])[::step]
    places = step * pt.arange(end.shape[0])
    so_far = pt.switch(places[:, None] >= places, end, end[:, None])
    return so_far.max(axis=1) if extreme == "maximum" else so_far.min(axis=1)
