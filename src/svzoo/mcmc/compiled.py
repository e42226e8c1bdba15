"""A compiled graph that rounds alike in every process."""

from typing import Any

import pymc as pm
import pytensor

from svzoo.numerics.arrays import Tensor


class Compiled:
    """Holds ``function``, which is compiled again after pickling.

    With PyTensor's fast maths, newly compiled code rounds otherwise than the same code from the
    cache, and a chain's draws would then depend on which process had compiled it.
    """

    def __init__(self, inputs: list[Tensor], outputs: Any, options: Any = None) -> None:
        self._recipe = inputs, outputs, options
        options = {"on_unused_input": "ignore", "trust_input": True} | (options or {})
        with pytensor.config.change_flags(numba__fastmath=False):
            self.function = pm.pytensorf.compile(inputs, outputs, **options)

    def __reduce__(self) -> tuple[type, tuple]:
        return Compiled, self._recipe
