"""Scores of returns under one of the ``arch`` package's error laws."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from svzoo.data.series import Observed

#: A block of forecasts, by name; the date is the first axis.
type Columns = dict[str, np.ndarray]


def return_scores(
    law: Any,
    shape: np.ndarray,
    data: Observed,
    mean: float,
    variance: np.ndarray,
    levels: Sequence[float],
) -> Columns:
    """Score the last returns, one for each variance."""
    returns, sd = data.values[-variance.size :] - mean, np.sqrt(variance)
    cutoffs = law.ppf(np.array(levels), shape)
    tails = np.array([law.partial_moment(1, cutoff, shape) for cutoff in cutoffs]) / levels
    filled, gaps = np.nan_to_num(returns), 0 * returns  # arch refuses NaN
    return {
        "log_score": law.loglikelihood(shape, filled, variance, individual=True) + gaps,
        "pit": law.cdf(filled / sd, shape) + gaps,
        "value_at_risk": -mean - np.outer(sd, cutoffs),
        "expected_shortfall": -mean - np.outer(sd, tails),
    }
