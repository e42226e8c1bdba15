"""What it takes for a spec to be one part of a user's own PyMC model."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.basic import Variable
from pytensor.graph.traversal import ancestors
from pytensor.tensor.random.op import RandomVariable

from svzoo.errors import InputError
from svzoo.mcmc.pymc_internals import SymbolicRandomVariable
from svzoo.numerics.arrays import Tensor


def scoped(*dims: str) -> tuple[str, ...]:
    """Prefix dims as the open model prefixes variables, so that two series can differ in length."""
    return tuple(map(pm.modelcontext(None).name_for, dims))


def check_free_name(name: Any) -> pm.Model:
    """Return the open model, if a part of this name can be added to it."""
    model = pm.Model.get_context(error_if_none=False)
    if model is None:
        raise InputError(
            "observe adds to a model: call it inside `with pymc.Model():`, or use spec.model(y)."
        )
    if not isinstance(name, str) or "/" in name or name.startswith(":") or name.endswith(":"):
        raise InputError(
            'The first argument is a name, as in spec.observe("stock", y). It holds no "/", and no '
            '":" at either end.'
        )
    prefix = f"{model.name_for(name)}::" if name else model.prefix
    if any(taken.startswith(prefix) for taken in model.root.named_vars):
        raise InputError(f"This model already has a part named {name!r}; choose another name.")
    return model


def check_own_variable(what: str, value: Any, size: int | None, model: pm.Model) -> Tensor:
    """Check numbers, or an expression in a model's variables, that stand for ``size`` values."""
    if not isinstance(value, Variable):
        try:
            value = np.asarray(value, dtype=float)
        except (TypeError, ValueError):
            raise InputError(f"{what} must be numbers or a PyMC expression.") from None
        if not np.isfinite(value).all():
            raise InputError(f"{what} must be finite on every date, even where y is missing.")
    tensor = pt.as_tensor(value).astype("float64")
    shapes: list[tuple] = [()] if size is None else [(), (1,), (size,), (None,)]
    if tensor.type.shape not in shapes:
        wanted = "one value" + (f", or {size}" if size else "")
        raise InputError(f"{what} has shape {tensor.type.shape}; give {wanted}.")
    known = model.root.basic_RVs
    for variable in ancestors([tensor], blockers=known):
        op = variable.owner and variable.owner.op
        if isinstance(op, RandomVariable | SymbolicRandomVariable) and variable not in known:
            raise InputError(
                f"{what} depends on a random variable that is not in the open model. Make it "
                'there, with a name, as in pm.Normal("b").'
            )
    return tensor
