import numpy as np
import pytest
from scipy import stats

import svzoo as sv
from svzoo.engines.jumps.process import simulate_factors

LEVELS = np.array([0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99])


@pytest.mark.parametrize("log_sd", [0.3, 0.7, 1.1, 1.5])
def test_simulated_quantiles_match_the_log_normal_law_to_three_percent(log_sd):
    law = stats.lognorm(log_sd)
    # Twelve decay times part the draws, so 150,000 of them set each quantile to 1.5% or better.
    params = {"xi": law.mean(), "omega2": law.var(), "lam": np.array([12.0]), "w": np.ones(1)}
    rng = np.random.default_rng(1)
    spot = simulate_factors(sv.LogNormalLevyOU().jump_law, params, 150_000, 1, rng).spot[:, 0, 0]
    np.testing.assert_allclose(np.quantile(spot, LEVELS), law.ppf(LEVELS), rtol=0.03)
