"""Fits of returns and realized variance, scored beside fits of returns."""

from functools import cache

import arviz as az
import numpy as np
import pytest
from support import fits

import svzoo as sv
from svzoo.comparison import leave_one_out
from svzoo.core.spec import bind, check_params
from svzoo.results.posterior import Posterior
from svzoo.storage.recipe import Recipe

pytestmark = pytest.mark.filterwarnings("ignore::svzoo.SvzooWarning", "ignore::FutureWarning")
QUIET = {"progressbar": False}


@cache
def both():
    path = sv.GammaOU().simulate(fits.TRUTH, 120, m=24, random_seed=1)
    returns, realized = (path[name].to_numpy().copy() for name in ("returns", "realized_variance"))
    returns[5], realized[9] = np.nan, np.nan
    return sv.Returns(returns, realized=sv.RealizedVariance(realized, m=24))


@cache
def pair():
    series = {"both": both(), "returns": both().values}
    return {name: fits.quick_fit(sv.LogNormalSV(), y, draws=100) for name, y in series.items()}


@pytest.mark.slow
def test_beside_a_fit_of_returns_only_the_returns_are_scored():
    with pytest.warns(sv.ReliabilityWarning, match="favours models with realized variance"):
        table = sv.compare(pair(), **QUIET)
    assert list(table.index) == ["both", "returns"]
    assert set(zip(table["scale"], table["dates"], strict=True)) == {("returns", 119)}
    tree = sv.to_arviz(pair()["both"], **QUIET)
    assert az.loo(tree, reff=1).elpd == pytest.approx(table.loc["both", "elpd"])
    assert az.loo_pit(tree)["y"].size == 119


@pytest.mark.parametrize(
    "options", [{"returns_only": False}, {"method": "evidence", "draws": 50}], ids=str
)
@pytest.mark.slow
def test_a_joint_density_is_ranked_apart(options):
    with pytest.warns(sv.ReliabilityWarning, match="different quantities"):
        table = sv.compare(pair(), **options, **QUIET)
    assert list(table["scale"]) == ["returns", "returns and realized variance"]
    assert list(table["rank"]) == [0, 0]


@pytest.mark.slow
def test_joint_densities_of_other_realized_variances_are_refused():
    other = pair()["both"].copy(deep=True)
    other["series"]["realized"].values[:] *= 1.1
    named = {"one": pair()["both"], "two": other}
    assert set(sv.compare(named, **QUIET)["scale"]) == {"returns"}
    with pytest.raises(sv.InputError, match="different realized variances"):
        sv.compare(named, returns_only=False)
    with pytest.raises(sv.InputError, match="all the data"):
        sv.compare(named, "evidence", returns_only=True)


@pytest.mark.slow
def test_leave_future_out_scores_the_returns():
    table = sv.compare(pair(), "lfo", start=100, sample_options={"cores": 1}, **QUIET)
    assert set(zip(table["scale"], table["dates"], strict=True)) == {("returns", 20)}
    assert table["elpd_diff"].min() > -10


def test_a_jump_models_return_is_scored_without_its_realized_variance():
    spec, rng, y = sv.GammaOU(), np.random.default_rng(0), both()[:40]
    params = check_params(spec, fits.TRUTH | {"rv_bias": 0.0, "rv_df": 10.0}, "exact", y)
    posterior = Posterior(Recipe(spec, y, "exact", {}, {}), [params] * 4)
    found = leave_one_out.computed_terms(posterior, 5000, True, rng)
    rows = np.flatnonzero(~np.isnan(y.values))
    hidden = [bind(spec, leave_one_out.without_realized(y, row)) for row in rows]
    expected = [each.left_out(params, 5000, rng)[r] for each, r in zip(hidden, rows, strict=True)]
    gaps, errors = found.mean(axis=1) - expected, found.std(axis=1, ddof=1)
    assert np.linalg.norm(gaps) < 3 * np.linalg.norm(errors)
