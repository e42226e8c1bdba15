"""What svzoo takes from PyTensor's numba backend: look here first when PyTensor is upgraded."""

from collections.abc import Callable
from typing import Any

from pytensor.link.numba import NumbaLinker
from pytensor.link.numba.dispatch.basic import (
    generate_fallback_impl,
    numba_njit,
    register_funcify_and_cache_key,
    register_funcify_default_op_cache_key,
)


def bare_call(function: Any, *rest: Any) -> Callable[[Any], Any]:
    """Fix all but a compiled function's first input, and its shared variables, as they now are.

    Under numba the result skips PyTensor's wrapper, which costs as much as a small graph.
    """
    if not isinstance(function.maker.linker, NumbaLinker):
        return lambda first: function(first, *rest)
    compiled = function.vm.jit_fn
    rest += tuple(held.storage[0] for held in function.input_storage[1 + len(rest) :])
    return lambda first: compiled(first, *rest)
