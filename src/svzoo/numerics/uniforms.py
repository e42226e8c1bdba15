"""A random stream for the jump moves (SplitMix64; Steele, Lea and Flood 2014).

Passing a NumPy Generator into compiled code costs more than a whole parameter move.
"""

import math

import numpy as np

from svzoo.numerics.jit import piece


def new_stream(rng: np.random.Generator) -> np.ndarray:
    """Seed a stream, whose whole state is the returned array."""
    return rng.integers(2**64, size=1, dtype=np.uint64)


@piece(forceinline=True)
def uniform(stream: np.ndarray) -> float:
    """Draw from the open interval (0, 1)."""
    stream[0] += np.uint64(0x9E3779B97F4A7C15)
    bits = stream[0]
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    bits ^= bits >> np.uint64(31)
    return (np.int64(bits >> np.uint64(12)) + 0.5) * 2.0**-52


@piece(forceinline=True)
def index_below(stream: np.ndarray, count: int) -> int:
    """Draw one of 0, ..., count − 1."""
    return int(uniform(stream) * count)


@piece(forceinline=True)
def exponential(stream: np.ndarray) -> float:
    """Draw from Exp(1)."""
    return -math.log(uniform(stream))


@piece(forceinline=True)
def wobble(stream: np.ndarray) -> float:
    """Draw from a law on (−1, 1) that is symmetric and spreads over several scales."""
    signed = 2 * uniform(stream) - 1
    return signed * uniform(stream)
