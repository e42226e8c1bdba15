"""Sampling coordinates without the ridge between ξ, ω², κ4 and the noise parameters.

The data fix one number very tightly: half the variance of the series' changes. Each of these
parameters adds a part to it, so their posterior lies along a thin, curved sheet. The sampler moves
in the log of the total and in the logits of its parts instead. Priors stay on the parameters.
"""

from collections.abc import Mapping, Sequence
from typing import Any, override

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from svzoo.mcmc.pymc_internals import (
    LogTransform,
    SymbolicRandomVariable,
    Transform,
    default_transform,
    register_logp,
    register_support_point,
    register_transform,
    support_point,
)
from svzoo.numerics.arrays import Tensor

#: The parameters that can be members, in order. The first two always are.
MEMBERS = ("xi", "omega2", "kappa4", "noise_sq_var", "noise_var")


class ScalesRV(SymbolicRandomVariable):
    """A vector of independent priors, after two inputs: ω²'s part at ω² = 1, and m."""

    inline_logprob = False
    _print_name = ("Scales", "\\operatorname{Scales}")

    def __init__(self, *args: Any, names: tuple[str, ...], **kwargs: Any) -> None:
        self.names = names
        signature = ",".join(["()"] * (len(names) + 2)) + "->(k)"
        super().__init__(*args, **{**kwargs, "extended_signature": signature})


def scales(priors: Mapping[str, Tensor], roughness: Tensor, m: Tensor) -> Tensor:
    """Join unnamed scalar priors, in the order of `MEMBERS`, for sums of m squared returns."""
    inputs = [pt.as_tensor(roughness), pt.as_tensor(m, dtype="float64"), *priors.values()]
    inner = [variable.type() for variable in inputs]
    op = ScalesRV(inputs=inner, outputs=[pt.stack(inner[2:])], names=tuple(priors))
    return op(*inputs)


def spans_half_line(dist: Tensor) -> bool:
    """Tell whether a prior allows every positive value, as these coordinates do."""
    return isinstance(default_transform(dist), LogTransform)


class ScalesTransform(Transform):
    """Maps to the log of the total and a logit for each split of it, then the noise's logit.

    Every split (log a, log b) ↔ (log(a + b), log(a/b)) has a unit Jacobian, so the whole map
    has that of taking logarithms, up to a constant.
    """

    name = "shares"

    def __init__(self, names: tuple[str, ...]) -> None:
        self.names = names

    def _log_weights(self, log_xi: Tensor, roughness: Tensor, m: Tensor) -> dict[str, Tensor]:
        """Give the logs of the factors that turn parameters into parts of the total."""
        weights = {"omega2": pt.log(roughness), "kappa4": log_xi}
        weights["noise_sq_var"] = pt.log(4 * m - 3)
        return {name: weight for name, weight in weights.items() if name in self.names}

    @override
    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        roughness, m, *_ = inputs
        logs = {name: pt.log(value[i]) for i, name in enumerate(self.names)}
        log_mean, last = logs["xi"], []
        if "noise_var" in logs:
            log_noise = logs["noise_var"] + pt.log(2 * m)
            log_mean, last = pt.logaddexp(log_mean, log_noise), [log_mean - log_noise]
        weights = self._log_weights(logs["xi"], roughness, m)
        parts = [2 * log_mean + pt.log(2 / m), *(logs[n] + w for n, w in weights.items())]
        total = parts.pop()
        logits: list[Tensor] = []
        for part in reversed(parts):
            logits.insert(0, part - total)
            total = pt.logaddexp(part, total)
        return pt.stack([total, *logits, *last])

    def _logs(self, value: Tensor, roughness: Tensor, m: Tensor) -> list[Tensor]:
        noisy = "noise_var" in self.names
        rest, parts = value[0], []
        for position in range(1, len(self.names) - noisy):
            part, rest = _split(rest, value[position])
            parts.append(part)
        log_xi, last = (parts[0] - pt.log(2 / m)) / 2, []
        if noisy:
            log_xi, log_noise = _split(log_xi, value[len(self.names) - 1])
            last = [log_noise - pt.log(2 * m)]
        weights = self._log_weights(log_xi, roughness, m).values()
        return [log_xi, *(p - w for p, w in zip([*parts[1:], rest], weights, strict=True)), *last]

    @override
    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return pt.stack([pt.exp(log) for log in self._logs(value, *inputs[:2])])

    @override
    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return pt.add(*self._logs(value, *inputs[:2])) - np.log(2.0)


def _split(log_total: Tensor, logit: Tensor) -> tuple[Tensor, Tensor]:
    second = log_total - pt.softplus(logit)
    return second + logit, second


@register_transform(ScalesRV)
def _transform(op: ScalesRV, rv: Tensor) -> Transform:
    return ScalesTransform(op.names)


@register_logp(ScalesRV)
def _logp(op: ScalesRV, values: Sequence[Tensor], *inputs: Tensor, **kwargs: Any) -> Tensor:
    return pt.add(*(pm.logp(dist, values[0][i]) for i, dist in enumerate(inputs[2:])))


@register_support_point(ScalesRV)
def _start(op: ScalesRV, rv: Tensor, *inputs: Tensor) -> Tensor:
    return pt.stack([support_point(dist) for dist in inputs[2:]])
