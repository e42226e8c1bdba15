"""The predictive scores of one fit, date by date."""

from typing import NamedTuple

import numpy as np


class Scores(NamedTuple):
    """Predictive scores of every row of a series, NaN where there is none, filled in place."""

    elpd: np.ndarray
    p: np.ndarray
    pareto_k: np.ndarray
    refitted: np.ndarray
    good_k: float

    @classmethod
    def empty(cls, rows: int, limit: float) -> "Scores":
        """Make room for the scores."""
        elpd, p, k = np.full((3, rows), np.nan)
        return cls(elpd, p, k, np.zeros(rows, dtype=bool), limit)

    def unreliable(self) -> np.ndarray:
        """List the rows whose k is too high, the worst first."""
        rows = np.flatnonzero(self.pareto_k > self.good_k)
        return rows[np.argsort(-self.pareto_k[rows], kind="stable")]

    def record_refit(self, row: int, elpd: float) -> None:
        """Put in the score that a refit gave."""
        self.p[row] += self.elpd[row] - elpd
        self.elpd[row], self.refitted[row] = elpd, True
