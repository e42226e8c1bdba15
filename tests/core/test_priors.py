"""For many kinds of prior, a model's log density is that prior's, cut to the parameter's range."""

import dataclasses
import math
import pickle

import cloudpickle
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from support.fits import quick_fit, returns

import svzoo as sv
from svzoo.core import vocabulary
from svzoo.core.parameter import Parameter
from svzoo.core.priors import add_parameter, check_priors
from svzoo.core.spec import bind

PHI = Parameter("phi", "persistence", lambda *_: vocabulary.stretched_beta(5.0, 1.5), -1.0, 1.0)
RATES = vocabulary.decay_rates(3)
PHIS = dataclasses.replace(PHI, size=3, constraint="descending")
SHAPES = [
    vocabulary.XI,
    vocabulary.KAPPA4,
    vocabulary.MU,
    vocabulary.DF,
    PHI,
    dataclasses.replace(PHI, lower=0.0, upper=0.5),
    dataclasses.replace(PHI, size=2),
    RATES,
    PHIS,
]


def _triangle(x, a, b):
    return pt.switch((a < x) & (x < b), pt.log(2 * (x - a) / (b - a) ** 2), -np.inf)


def _stretched(a, b, size):
    return a + (b - a) * pm.Beta.dist(2, 3, size=size)


def _truncated(law, a, b):
    mass = law.cdf(b) - law.cdf(a)
    return lambda x: np.where((a <= x) & (x <= b), law.logpdf(x) - np.log(mass), -np.inf)


def _mixture(a, b):
    step = (b - a) / 3
    parts = [pm.Uniform.dist(a, a + step), pm.Uniform.dist(b - step, b)]
    laws = [stats.uniform(a, step), stats.uniform(b - step, step)]
    return (
        pm.Mixture.dist([0.5, 0.5], parts),
        lambda x: np.logaddexp(*(law.logpdf(x) for law in laws)) - math.log(2),
    )


#: Each kind makes a prior with mass on (a, b), and its log density by SciPy.
KINDS = {
    "normal": lambda a, b: (pm.Normal.dist(a, b - a), stats.norm(a, b - a).logpdf),
    "student": lambda a, b: (pm.StudentT.dist(3, mu=a, sigma=2.0), stats.t(3, a, 2).logpdf),
    "gamma": lambda a, b: (pm.Gamma.dist(2, 1 / (b - a)), stats.gamma(2, scale=b - a).logpdf),
    "uniform": lambda a, b: (pm.Uniform.dist(a, b), stats.uniform(a, b - a).logpdf),
    "shared bound": lambda a, b: (
        pm.Uniform.dist(a, pytensor.shared(np.array(b), shape=np.shape(b))),
        stats.uniform(a, b - a).logpdf,
    ),
    "truncated normal": lambda a, b: (
        pm.TruncatedNormal.dist(0, 2, lower=a),
        _truncated(stats.norm(0, 2), a, np.inf),
    ),
    "truncated": lambda a, b: (
        pm.Truncated.dist(pm.Laplace.dist(-5, 3), a, b),
        _truncated(stats.laplace(-5, 3), a, b),
    ),
    "mixture with a gap": _mixture,
    "custom density": lambda a, b: (
        pm.CustomDist.dist(a, b, logp=_triangle),
        stats.triang(1, a, b - a).logpdf,
    ),
    "custom expression": lambda a, b: (
        pm.CustomDist.dist(a, b, dist=_stretched),
        stats.beta(2, 3, a, b - a).logpdf,
    ),
}


def model_of(parameter, prior):
    checked = check_priors([parameter], {} if prior is None else {parameter.name: prior})
    with pm.Model(coords={"factor": range(parameter.size or 1)}) as model:
        add_parameter(parameter, checked.get(parameter.name), 1.0, {})
    return model


def in_python(inputs, outputs):
    return pm.pytensorf.compile(inputs, outputs, mode="FAST_COMPILE", on_unused_input="ignore")


def valid(parameter, x):
    steps = np.diff(np.atleast_1d(x))
    order = {"ascending": steps >= 0, "descending": steps <= 0}.get(parameter.constraint, True)
    return np.all((parameter.lower < x) & (x < parameter.upper)) and np.all(order)


def check_density(parameter, prior, reference, candidates, constant=0.0):
    """The coordinates reach every valid candidate and no other, with the prior's density."""
    model = model_of(parameter, prior)
    (rv,), (point,) = model.free_RVs, model.value_vars
    transform, value = model.rvs_to_transforms[rv], rv.type()
    free = transform.forward(value, *rv.owner.inputs) if transform else value + 0
    forward = in_python([value], free)
    backward = in_python([point], model.replace_rvs_by_values([rv])[0])
    density, direct = in_python([point], model.logp()), in_python([value], pm.logp(rv, value).sum())
    assert np.isfinite(density(model.initial_point()[point.name]))
    reached = 0
    for x in candidates:
        expected = np.sum(reference(x)) + constant if valid(parameter, x) else -np.inf
        assert direct(x) == pytest.approx(expected, abs=1e-5)
        if np.isfinite(expected):
            at, reached = forward(x), reached + 1
            np.testing.assert_allclose(backward(at), x, atol=1e-9)
            steps = 1e-6 * np.eye(at.size).reshape(at.size, *at.shape)
            slopes = [np.ravel(backward(at + s) - backward(at - s)) / 2e-6 for s in steps]
            assert density(at) == pytest.approx(expected + np.linalg.slogdet(slopes)[1], abs=1e-4)
    assert reached
    for at in np.random.default_rng(0).normal(size=(5, *np.shape(candidates[0]))):
        assert valid(parameter, backward(at))


def check_kind(parameter, kind, by_element, seed):
    rng, size = np.random.default_rng(seed), parameter.size
    # The ends straddle an inner stretch, and often reach beyond the parameter's range.
    inner = max(parameter.lower, 0.0) + 0.1
    shape = (size,) if by_element and size else ()
    a, b = inner - rng.uniform(0.01, 1.5, shape), inner + 0.3 + rng.uniform(0.01, 1.5, shape)
    if kind == "mixture with a gap":
        a, b = np.full(shape, inner), np.full(shape, inner + 0.3)
    prior, reference = KINDS[kind](np.float64(a), np.float64(b))
    order = -1 if parameter.constraint == "descending" else 1
    inside = np.sort(rng.uniform(inner, inner + 0.3, (12, size or 1)))[:, ::order]
    candidates = np.concatenate([inside, rng.uniform(inner - 2, inner + 2, (12, size or 1))])
    is_sorted = parameter.constraint and (size or 1) > 1 and not shape
    constant = math.lgamma(size + 1) if is_sorted else 0.0
    with np.errstate(all="ignore"):
        check_density(
            parameter, prior, reference, candidates if size else candidates[:, 0], constant
        )


def every_parameter():
    specs = [sv.GammaOU(2, True, True), sv.LogNormalSV("student", leverage=True), sv.LongMemory()]
    specs += [sv.OU(2, price_jumps=True), sv.GIGOU(), sv.TemperedStableOU(), sv.CARMA()]
    found = [p for s in specs for name in s.likelihoods for p in s.list_parameters(name)]
    return [p for p in found if p.constraint != "simplex" and p.upper > max(p.lower, 0) + 0.4]


@pytest.mark.filterwarnings("ignore:No safe default transform")
@settings(max_examples=8)
@given(
    st.sampled_from(SHAPES + every_parameter()),
    st.sampled_from(list(KINDS)),
    st.booleans(),
    st.integers(0, 1000),
)
def test_the_density_is_the_priors_cut_to_the_range(parameter, kind, by_element, seed):
    check_kind(parameter, kind, by_element, seed)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:No safe default transform")
@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_of_prior_on_each_shape_of_parameter(kind):
    for seed, parameter in enumerate(SHAPES):
        for by_element in (False, True)[: 1 + bool(parameter.size)]:
            check_kind(parameter, kind, by_element, seed)


def test_bounds_for_each_factor_order_the_values_and_not_their_positions():
    lower, upper = np.array([0.001, 0.2]), np.array([0.1, 2.0])
    prior, reference = KINDS["uniform"](lower, upper)
    # The first lies high in its interval, and the second low in its own.
    check_density(vocabulary.decay_rates(2), prior, reference, np.array([[0.09, 0.25]]))


def test_a_truncated_prior_starts_within_its_bounds():
    prior = pm.Truncated.dist(pm.Beta.dist(20, 1.5), 0.95, 0.999)
    check_density(PHI, prior, _truncated(stats.beta(20, 1.5), 0.95, 0.999), np.array([0.9, 0.97]))


def test_a_default_prior_descends():
    law = stats.beta(5, 1.5, -1, 2)
    candidates = np.array([[0.99, 0.5, -0.2], [0.5, 0.9, 0.1]])
    check_density(PHIS, None, law.logpdf, candidates, math.log(6))
    draws = pm.draw(model_of(PHIS, None)["phi"], 500, random_seed=1, mode="FAST_COMPILE")
    assert stats.kstest(draws[:, 0], lambda x: law.cdf(x) ** 3).pvalue > 0.001


def test_prior_draws_follow_the_cut_density():
    def draws(parameter, prior):
        rv = model_of(parameter, prior)[parameter.name]
        return pm.draw(rv, 500, random_seed=1, mode="FAST_COMPILE")

    assert stats.kstest(draws(vocabulary.XI, pm.Normal.dist()), stats.halfnorm.cdf).pvalue > 0.001
    # With rates 1 and 3, the smaller of the two given that it is the first has rate 4.
    rates = draws(vocabulary.decay_rates(2), pm.Exponential.dist([1.0, 3.0]))
    assert stats.kstest(rates[:, 1] - rates[:, 0], stats.expon(scale=1 / 3).cdf).pvalue > 0.001


@pytest.mark.parametrize(
    ("parameter", "prior"),
    [
        (vocabulary.XI, pm.Uniform.dist(-2, 0)),
        (vocabulary.DF, pm.Beta.dist(2, 2)),
        (vocabulary.decay_rates(2), pm.Uniform.dist([1.0, 0.1], [2.0, 0.5])),
    ],
)
def test_a_prior_with_no_valid_values_is_refused(parameter, prior):
    with pytest.raises(sv.InputError, match="no mass on valid values"):
        model_of(parameter, prior)


def test_any_joint_prior_on_weights_stays_on_the_simplex():
    prior = pm.CustomDist.dist(
        np.ones(3), logp=lambda w, a: -(a * w**2).sum(), signature="(k)->(k)"
    )
    model = model_of(vocabulary.weights(3), prior)
    weights = in_python(model.value_vars, model.replace_rvs_by_values([model["w"]])[0])
    assert weights([0.3, -2.0]).sum() == pytest.approx(1)
    assert np.isfinite(model.initial_point()["w_simplex__"]).all()


def test_a_cut_prior_survives_pickling_and_cloning():
    model = model_of(RATES, pm.Uniform.dist([-1.0, 0.1, 0.2], [0.5, 1.0, 3.0]))
    point = [0.1, -0.5, 1.0]
    expected = in_python(model.value_vars, model.logp())(point)
    for copy in (pickle.loads(cloudpickle.dumps(model)), model.copy()):
        assert in_python(copy.value_vars, copy.logp())(point) == pytest.approx(expected)


def test_a_cut_prior_may_depend_on_the_users_variables():
    with pm.Model() as model:
        top = pm.Normal("top", 1.0)
        add_parameter(vocabulary.XI, pm.Uniform.dist(-1.0, top + 2), 1.0, {})
    density = in_python(model.value_vars, model.logp(jacobian=False))
    assert density(0.5, 0.3) == pytest.approx(stats.norm(1).logpdf(0.5) - math.log(3.5))
    assert model.initial_point()["xi_interval__"] == pytest.approx(math.log(1 / 2))


@pytest.mark.parametrize(
    ("parameter", "good", "bad"),
    [
        (vocabulary.XI, 0.5, [-0.5, 0.0]),
        (PHI, 0.9, [1.2]),
        (RATES, [0.1, 0.2, 0.3], [[0.2, 0.1, 0.3], [-0.1, 0.2, 0.3]]),
        (PHIS, [0.9, 0.5, -0.1], [[0.5, 0.9, -0.1], [1.1, 0.5, 0.1]]),
        (vocabulary.weights(2), [0.3, 0.7], [[0.3, 0.6], [-0.1, 1.1]]),
    ],
)
def test_a_users_own_variable_has_no_density_on_invalid_values(parameter, good, bad):
    with pm.Model(coords={"factor": range(np.size(good))}) as model:
        own = pm.Normal("own", shape=np.shape(good))
        prior = check_priors([parameter], {parameter.name: own}, model)[parameter.name]
        value = add_parameter(parameter, prior, 1.0, {})
        pm.Potential("likelihood", pt.log(value - parameter.lower).sum())
    density = in_python(model.value_vars, model.logp())
    expected = np.sum(stats.norm.logpdf(good) + np.log(np.subtract(good, parameter.lower)))
    assert density(good) == pytest.approx(expected)
    assert [density(value) for value in bad] == [-np.inf] * len(bad)


@pytest.mark.parametrize(
    ("spec", "likelihood", "name"),
    [
        (sv.LogNormalSV(), "exact", "sigma_eta"),
        (sv.LogNormalSV(), "quasi", "sigma_eta"),
        (sv.OU(), "quasi", "xi"),
    ],
)
@pytest.mark.slow
def test_a_spec_has_no_density_where_an_own_variable_is_invalid(spec, likelihood, name):
    with pm.Model() as model:
        spec.observe("y", returns(), likelihood=likelihood, priors={name: pm.Normal("own", 0.3)})
    density, point = model.compile_logp(mode="FAST_COMPILE"), model.initial_point()
    assert np.isfinite(density(point))
    assert density(point | {"own": np.array(-0.3)}) == -np.inf


def test_an_own_variable_that_is_always_valid_adds_no_term():
    with pm.Model(coords={"factor": range(2)}) as model:
        add_parameter(PHI, pm.Beta("own", 10, 1), 1.0, {})
        add_parameter(vocabulary.weights(2), pm.Dirichlet("shares", [1.0, 1.0]), 1.0, {})
    assert not model.potentials


@pytest.mark.slow
def test_a_quasi_posterior_under_a_cut_prior_matches_quadrature():
    spec, fixed = sv.LogNormalSV(), {"h_mean": -0.3, "phi": 0.9}
    priors = fixed | {"sigma_eta": pm.Uniform.dist(-1, 1)}
    fit = quick_fit(spec, returns(), likelihood="quasi", priors=priors, draws=1000, paths=False)
    draws = fit["posterior"]["sigma_eta"].to_numpy().ravel()
    likelihood, grid = bind(spec, returns(), "quasi"), np.linspace(0.0025, 0.9975, 200)
    logs = np.array([likelihood.evaluate(fixed | {"sigma_eta": s}) for s in grid])
    assert draws.min() > 0
    mean = np.average(grid, weights=np.exp(logs - logs.max()))
    assert draws.mean() == pytest.approx(mean, abs=4 * draws.std() / math.sqrt(draws.size / 2))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("spec", "options"),
    [(sv.GammaOU(2), {"sweeps": 2}), (sv.OU(2), {}), (sv.OU(2), {"nuts_sampler": "pymc"})],
)
def test_samplers_keep_to_bounds_for_each_factor(spec, options):
    priors = {"lam": pm.Uniform.dist([0.001, 0.2], [0.1, 2.0]), "xi": pm.Normal.dist(0, 2)}
    fit = quick_fit(spec, returns(), priors=priors, draws=200, tune=200, paths=False, **options)
    lam = fit["posterior"]["lam"].to_numpy().reshape(-1, 2)
    places = (lam - [0.001, 0.2]) / [0.099, 1.8]
    assert ((places > 0) & (places < 1)).all()
    assert (places[:, 0] > places[:, 1]).any()
