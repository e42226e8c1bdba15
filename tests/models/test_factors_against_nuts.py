import importlib
from pathlib import Path

import arviz as az
import numpy as np
import nutpie
import pytest
from support import fits


@pytest.mark.slow
def test_two_factors_agree_with_nuts_on_the_full_state(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    peer = importlib.import_module("log_normal_factors")
    truth = {"h_mean": 0.0, "phi": [0.95, 0.5], "sigma_eta": [0.25, 0.4], "rho": [-0.3, -0.6]}
    y = peer.SPEC.simulate(truth, 60, random_seed=1)["returns"].to_numpy()
    compiled = nutpie.compile_pymc_model(peer.full_state(y), jitter_rvs=set())
    sizes = {"draws": 2000, "chains": 2, "cores": 1}
    theirs = nutpie.sample(
        compiled, tune=500, seed=1, target_accept=0.95, progress_bar=False, **sizes
    )
    ours = fits.quick_fit(peer.SPEC, y, paths=False, **sizes)
    one, two = (az.summary(fit, var_names=peer.NAMES, round_to="none") for fit in (ours, theirs))
    for moment in "mean", "sd":
        error = np.hypot(one[f"mcse_{moment}"], two[f"mcse_{moment}"])
        print(((one[moment] - two[moment]) / error).round(1).tolist())
        assert (abs(one[moment] - two[moment]) < 4 * error).all()
