"""Walks the manual's table of combinations, and takes each new kind of fit through every tool."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import fits, saved_fits

import svzoo as sv
from svzoo.core.spec import bind
from svzoo.storage.recipe import Recipe

pytestmark = pytest.mark.filterwarnings("ignore::svzoo.SvzooWarning")

PAGE = (Path(__file__).parents[2] / "docs" / "observation.md").read_text()
ROWS = re.findall(
    r"^\| (.+?) \| (yes|no) \| (yes|no) \| (yes|no|returns only) \|$", PAGE, re.MULTILINE
)
JUMP_DRIVEN = sv.GammaOU, sv.InverseGaussianOU, sv.TemperedStableOU, sv.GIGOU, sv.LogNormalLevyOU
COLUMNS = (
    (JUMP_DRIVEN, "exact"),
    ((sv.LogNormalSV, sv.LogNormalOU), "exact"),
    ((sv.OU, sv.CARMA, sv.LongMemory), "quasi"),
)
CELLS = [
    pytest.param(row, *column, cell, id=f"{row}-{column[0][0].__name__}")
    for row, *cells in ROWS
    for column, cell in zip(COLUMNS, cells, strict=True)
]


def request(row):
    """Return a row's options, and a series with gaps that suits it."""
    path = sv.GammaOU().simulate(fits.TRUTH, 150, m=12, random_seed=1)
    y, measured = (path[name].to_numpy().copy() for name in ("returns", "realized_variance"))
    y[[9, 40]], measured[[9, 70]] = np.nan, np.nan
    realized = sv.RealizedVariance(measured, 12)
    if row == "regressors":
        return {}, sv.Returns(y, regressors=pd.DataFrame({"x": np.cos(np.arange(150))}))
    if "realized variance" in row:
        return {"price_jumps": "jumps" in row}, sv.Returns(y, realized=realized)
    options = eval(f"dict({row.strip('`')})")
    return options, realized if "dispersion" in options else sv.Returns(y)


def test_the_table_was_found():
    assert len(ROWS) == 10


@pytest.mark.parametrize(("row", "classes", "likelihood", "exists"), CELLS)
def test_each_cell_is_true(row, classes, likelihood, exists):
    options, y = request(row)
    for kind in classes:
        if exists == "returns only":
            assert "realized" in " ".join(sv.qml(kind(**options), y).notes)
        elif exists == "yes":
            assert "y" in kind(**options).model(y, likelihood).named_vars
        else:
            with pytest.raises((sv.InputError, TypeError), match=r"\w+ \w+ \w+"):
                bind(kind(**options), y, likelihood)


def use_every_tool(fit):
    data = Recipe.read(fit).data
    future = {} if data.regressors is None else {"regressors": {"x": [0.0, 1.0]}}
    ahead = sv.forecast(fit, 2, draws=200, random_seed=1, **future)
    assert (ahead["return_variance"] > 0).all()
    found = sv.residuals(fit, draws=3, particles=200, random_seed=1)["residual"]
    assert (np.isfinite(found) == np.isfinite(data.values)).all()
    quick = {"particles": 64, "progressbar": False}
    refits = {"sample_options": {"cores": 1, "draws": 20, "tune": 20}}
    for method, own in (
        ("loo", {}),
        ("waic", {}),
        ("lfo", {"refit": False, "start": len(data) - 5} | refits),
    ):
        assert np.isfinite(sv.compare({"fit": fit}, method, **quick, **own)["elpd"]).all()
    assert np.isfinite(sv.summary(fit)["mean"]).all()
    assert sv.plots.volatility(fit).lines


@pytest.mark.parametrize(
    "name", ["price-jumps", "jump-both", "dispersion", "factors", "log-ou-jumps", "grid-mean"]
)
def test_each_new_kind_of_fit_works_with_every_tool(name):
    fit = saved_fits.load(name)
    use_every_tool(fit)
    assert np.isfinite(sv.particle_filter(fit, particles=200, runs=2, random_seed=1)["loglik"])
    if "jumps" in name:
        assert sv.jumps(fit, of="price")["probability"].between(0, 1).all()
        assert sv.plots.jumps(fit, of="price").has_data()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("row", "classes", "likelihood", "exists"), [c for c in CELLS if c.values[3] == "yes"]
)
def test_each_cell_can_be_sampled_saved_and_backtested(row, classes, likelihood, exists, tmp_path):
    options, y = request(row)
    spec, sizes = classes[0](**options), {"draws": 30, "tune": 30}
    sv.save(fits.quick_fit(spec, y, **sizes), tmp_path / "fit.nc")
    use_every_tool(sv.load(tmp_path / "fit.nc"))
    run = {"start": 130, "particles": 64, "executor": 1, "progressbar": False, "chains": 1}
    assert np.isfinite(sv.backtest({"it": spec}, y, **run, **sizes).summary()["qlike"]).all()
