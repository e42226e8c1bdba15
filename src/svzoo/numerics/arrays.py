"""Lets one formula run on NumPy arrays and on PyTensor variables."""

import sys
from typing import Any

import numpy as np

# A number, a NumPy array or a PyTensor variable.
type Tensor = Any
type Params = dict[str, Tensor]


def namespace(*values: Tensor) -> Any:
    """Return ``pytensor.tensor`` if any value is symbolic, else ``numpy``."""
    if any(hasattr(value, "owner") for value in values):
        return sys.modules["pytensor.tensor"]
    return np
