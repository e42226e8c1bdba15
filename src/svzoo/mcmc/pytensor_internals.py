"""What svzoo takes from PyTensor's numba backend: look here first when PyTensor is upgraded."""

from pytensor.link.numba.dispatch.basic import (
    generate_fallback_impl,
    numba_njit,
    register_funcify_and_cache_key,
    register_funcify_default_op_cache_key,
)
