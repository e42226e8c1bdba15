"""Checks of the arguments that many functions share."""

import math
from collections.abc import Iterable
from numbers import Real
from typing import Any

import numpy as np

from svzoo.errors import InputError

type RandomSeed = int | np.random.Generator | None

# Daily data identify three or four time scales, and a fit's cost grows with the square of them.
MOST_FACTORS = 10
# A filter's work arrays then take up to about a gigabyte.
MOST_PARTICLES = 5_000_000


def check_count(name: str, value: Any, minimum: int = 1, maximum: float = math.inf) -> int:
    """Return a whole-number argument, or say what is wrong with it."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < minimum:
        raise InputError(f"{name} must be a whole number of at least {minimum}, got {value!r}.")
    if value > maximum:
        raise InputError(f"{name} can be at most {maximum:,}; got {value!r}.")
    return int(value)


def check_particles(value: Any) -> int:
    """Return the size of a particle filter."""
    return check_count("particles", value, minimum=2, maximum=MOST_PARTICLES)


def check_choice(name: str, value: Any, choices: Iterable[Any]) -> None:
    """Refuse an option that is not one of the choices."""
    choices = list(choices)
    if not any(np.isscalar(value) == np.isscalar(c) and value == c for c in choices):
        raise InputError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}.")


def check_fraction(name: str, value: Any, example: float) -> float:
    """Return one number strictly between 0 and 1."""
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise InputError(f"{name} must lie between 0 and 1, such as {example}; got {value!r}.")
    return float(value)


def check_probabilities(name: str, values: Any, upper: float = 1.0) -> tuple[float, ...]:
    """Return one or more probabilities, ascending and without repeats."""
    try:
        array = np.unique(np.asarray(values, dtype=float))
    except (TypeError, ValueError):
        array = np.array([np.nan])
    if not array.size or not ((array > 0) & (array < upper)).all():
        hint = "" if upper == 1 else " For the worst 1% of outcomes write 0.01, not 0.99."
        raise InputError(f"{name} must lie strictly between 0 and {upper:g}; got {values!r}.{hint}")
    return tuple(array.tolist())


def generator(random_seed: Any) -> np.random.Generator:
    """Make a generator from a user's seed, or say what is wrong with the seed."""
    try:
        return np.random.default_rng(random_seed)
    except (TypeError, ValueError):
        raise InputError(
            "random_seed must be a whole number of at least 0, or a numpy.random.Generator; "
            f"got {random_seed!r}."
        ) from None
