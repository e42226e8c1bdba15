"""Small fits of one simulated series, each made once in a test run. Copy one before changing it."""

import warnings
from functools import cache

import pandas as pd

import svzoo as sv

TRUTH = {"xi": 1.0, "omega2": 0.7, "lam": 0.08}
QUICK = {"chains": 2, "cores": 1, "progressbar": False, "compute_convergence_checks": False}


@cache
def returns():
    """300 gamma-OU returns on business days, with two holidays."""
    values = sv.GammaOU().simulate(TRUTH, 300, random_seed=3)["returns"].to_numpy()
    dates = pd.bdate_range("2021-01-04", periods=302).delete([40, 130])
    return sv.Returns(pd.Series(values, dates), units="percent")


def quick_fit(spec, y, **options):
    with warnings.catch_warnings(action="ignore", category=sv.SvzooWarning):
        return sv.sample(spec, y, **(QUICK | {"random_seed": 1} | options))


@cache
def quasi_fit():
    return quick_fit(sv.OU(), returns(), draws=200, tune=200)


@cache
def ruiz_fit():
    return quick_fit(sv.LogNormalSV(), returns(), likelihood="quasi", draws=200, tune=200)


@cache
def grid_fit():
    return quick_fit(sv.LogNormalSV(), returns(), draws=200)


@cache
def jump_fit():
    return quick_fit(sv.GammaOU(), returns(), draws=200, tune=100, sweeps=4)
