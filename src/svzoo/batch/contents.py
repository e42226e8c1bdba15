"""What a user's priors and functions compute, as plain data that change when they do."""

import inspect
import re
from collections.abc import Sequence
from types import FunctionType
from typing import Any

import numpy as np
import pymc as pm
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.basic import Constant, Variable
from pytensor.graph.traversal import variable_ancestors

from svzoo.core.priors import is_own_variable
from svzoo.storage.prior_records import record_prior

_PLAIN = (str, bytes, int, float, np.generic, np.ndarray, list, tuple, dict)


def describe_prior(prior: Variable) -> Any:
    """Describe a distribution by its record, or else by the graph of its log density."""
    if is_own_variable(prior):
        return _describe_graph([prior])
    if record := record_prior(prior):
        return record
    try:
        return _describe_graph([prior, pm.logp(prior, prior.type())])
    except Exception:  # the task fails for the same reason, and reports it
        return _describe_graph([prior])


def describe_code(function: FunctionType) -> list[Any]:
    """List a function's code, and the plain values and the user's functions that it refers to."""
    functions, found = [function], list[Any]()
    for each in functions:  # grows by the functions that are called
        codes = [each.__code__]
        for code in codes:  # grows by the functions nested within
            codes += filter(inspect.iscode, code.co_consts)
        found += [(c.co_code, c.co_names, _constants(c.co_consts)) for c in codes]
        used = [each.__globals__.get(name) for code in codes for name in code.co_names]
        used += [*(each.__defaults__ or ()), *inspect.getclosurevars(each).nonlocals.values()]
        found += [value for value in used if isinstance(value, _PLAIN) and _is_data(value)]
        for value in filter(inspect.isfunction, used):
            if value.__module__ == function.__module__ and value not in functions:
                functions.append(value)
    return found


def _constants(constants: Sequence[Any]) -> list[Any]:
    # A set's order changes from one process to the next.
    plain = [sorted(map(repr, k)) if isinstance(k, frozenset) else k for k in constants]
    return [k for k in plain if not inspect.iscode(k)]


def _is_data(value: Any) -> bool:
    if isinstance(value, list | tuple | dict):
        return all(map(_is_data, value.values() if isinstance(value, dict) else value))
    return isinstance(value, _PLAIN)


def _describe_graph(outputs: Sequence[Variable]) -> list[Any]:
    """List every value and operation of a graph; its printed form leaves values out."""
    variables = list(variable_ancestors(outputs))
    places = {variable: place for place, variable in enumerate(variables)}
    return [
        (_describe_op(v.owner.op), v.index, [places[source] for source in v.owner.inputs])
        if v.owner
        else _describe_root(v)
        for v in variables
    ]


def _describe_root(variable: Variable) -> Any:
    if isinstance(variable, Constant | SharedVariable):
        value = variable.data if isinstance(variable, Constant) else variable.get_value()
        if isinstance(value, _PLAIN):  # and so not a random generator, whose state is no matter
            return value
    return str(variable.type)


def _describe_op(op: Any) -> list[Any]:
    found: list[Any] = [type(op).__name__, re.sub(r"0x\w+", "", str(op))]
    if hasattr(op, "inner_outputs"):
        return [*found, _describe_graph(op.inner_outputs)]
    # An Op may be the user's own class, or wrap a function of theirs.
    members = list(vars(op).values())
    if not _is_library(type(op)):
        members += vars(type(op)).values()
        found += [value for name, value in vars(op).items() if name[0] != "_" and _is_data(value)]
    own = [m for m in members if inspect.isfunction(m) and not _is_library(m)]
    inner = [getattr(op, name) for name in ("core_op", "scalar_op") if hasattr(op, name)]
    return [*found, *map(describe_code, own), *map(_describe_op, inner)]


def _is_library(thing: Any) -> bool:
    return (thing.__module__ or "").partition(".")[0] in ("pytensor", "pymc", "abc")
