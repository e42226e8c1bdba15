"""The jump specs on real series, from default settings."""

import functools

import arviz as az
import numpy as np
import pandas as pd
import pytest

import svzoo as sv

pytestmark = pytest.mark.slow

SPECS = [
    sv.GammaOU(),
    sv.InverseGaussianOU(),
    sv.TemperedStableOU(),
    sv.GIGOU(),
    sv.GIGOU(order="reciprocal_gamma"),
]
SHARED = ["xi", "omega2", "lam"]


def load(folder, name):
    if name == "S&P 500":
        return sv.read(folder / "sp500_1980_1987.csv")
    if name == "pound":
        return pd.read_csv(folder / "ksc1998_gbp_returns.csv")["return_pct"]
    return sv.Returns.from_prices(pd.read_csv(folder / "hrs1994_fx_prices.csv")["jpy_per_usd"])


@functools.cache
def fitted(folder, spec, name):
    return sv.sample(spec, load(folder, name), paths=False, random_seed=1, quiet=True)


@pytest.mark.parametrize("spec", SPECS, ids=repr)
@pytest.mark.parametrize("name", ["S&P 500", "pound", "yen"])
def test_converges_from_default_settings(real_data, spec, name):
    fit = fitted(real_data, spec, name)
    table = az.summary(fit, var_names=SHARED, round_to="none")
    lost = fit["posterior"]["lost_variance"].mean().item() if spec != sv.GammaOU() else 0
    print(
        f"\n{spec} on {name}: R-hat {table['r_hat'].max():.4f}, ESS {table['ess_bulk'].min():.0f}, "
        f"means {table['mean'].round(3).tolist()}, lost {lost:.5f}, "
        f"sweeps {fit['sample_stats']['sweeps'].mean().item():.0f}"
    )
    assert fit.attrs["converged"], fit.attrs["diagnosis"]
    assert set(sv.check_against_qml(fit).index) >= {"xi", "omega2"}


def test_halving_the_cutoff_leaves_the_posterior_unchanged(real_data):
    specs = sv.InverseGaussianOU(), sv.InverseGaussianOU(cutoff=0.01)
    usual, halved = (
        az.summary(fitted(real_data, spec, "pound"), var_names=SHARED, round_to="none")
        for spec in specs
    )
    print("\n", pd.concat([usual, halved])[["mean", "sd", "mcse_mean"]])
    for statistic in "mean", "sd":
        error = np.hypot(usual[f"mcse_{statistic}"], halved[f"mcse_{statistic}"])
        assert (abs(usual[statistic] - halved[statistic]) < 3.5 * error).all()
