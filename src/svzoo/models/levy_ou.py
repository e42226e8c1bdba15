"""OU variance driven by a law that the user gives through its tail mass."""

import dataclasses
from abc import abstractmethod
from typing import override

import numpy as np

from svzoo.engines.jumps.levy_laws import LevyLaw, TailMassLaw
from svzoo.models.jump_driven import TruncatedSpec


@dataclasses.dataclass(frozen=True)
class LevyOU(TruncatedSpec):
    """The base class for a law of your own: subclass it and write `tail_mass`.

    The function fixes the law's shape only. Its intensity and its scale follow from ``xi`` and
    ``omega2``, so spot variance must have a finite variance.

    Parameters
    ----------
    factors, drift, leverage, errors, price_jumps, ar, dispersion, scales, floor
        As in `GammaOU`.
    cutoff : float
        As in `InverseGaussianOU`. A law with finitely many jumps needs none, and gets none.
    """

    @abstractmethod
    def tail_mass(self, x: np.ndarray) -> np.ndarray:
        """Return W⁺(x), the rate of jumps larger than x, up to a constant factor.

        Parameters
        ----------
        x : numpy.ndarray
            Positive jump sizes.
        """

    @override
    def make_law(self) -> LevyLaw:
        return TailMassLaw(self.tail_mass, self.cutoff)
