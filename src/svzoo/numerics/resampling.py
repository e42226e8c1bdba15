"""Systematic resampling (Kitagawa 1996)."""

import numpy as np

from svzoo.numerics.jit import kernel


@kernel(_nrt=False)
def systematic(weights: np.ndarray, shift: float, parents: np.ndarray) -> None:
    """Fill ``parents`` with the indices that evenly spaced points pick out of the weights.

    With ``shift`` uniform on (0, 1), index i is expected in proportion to its weight.
    """
    total = 0.0
    for weight in weights:
        total += weight
    # Each index claims the next free slot, and a later one overwrites it if it had no offspring.
    # That takes no unpredictable branch.
    parents[:] = 0
    position, density = shift, parents.size / total
    for i in range(weights.size):
        if position < parents.size:
            parents[int(position)] = i
        position += weights[i] * density
    parent = 0
    for slot in range(parents.size):
        parents[slot] = parent = max(parent, parents[slot])


def resampled(weights: np.ndarray, count: int, shift: float) -> np.ndarray:
    """Return ``count`` indices by `systematic`, outside compiled code."""
    parents = np.empty(count, np.int32)
    systematic(np.array(weights, dtype=float), shift, parents)
    return parents
