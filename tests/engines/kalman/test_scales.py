import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import stats

import svzoo as sv
from svzoo.engines.kalman.scales import MEMBERS, ScalesTransform
from svzoo.estimation.estimators.qml import bind_quasi

Y = sv.RealizedVariance(np.random.default_rng(0).gamma(3.0, size=100), m=12)


@pytest.mark.parametrize("names", [MEMBERS[:2], MEMBERS[:3], MEMBERS, (*MEMBERS[:2], "noise_var")])
def test_transform_inverts_and_has_the_right_jacobian(names):
    transform, point, inputs = ScalesTransform(names), pt.dvector(), (pt.constant(0.375), 12.0)
    value = transform.backward(point, *inputs)
    outputs = [value, transform.forward(value, *inputs), transform.log_jac_det(point, *inputs)]
    function = pytensor.function([point], outputs, mode="FAST_COMPILE")
    at = np.random.default_rng(1).normal(size=len(names))
    _, back, log_det = function(at)
    steps = 1e-6 * np.eye(len(names))
    jacobian = [(function(at + step)[0] - function(at - step)[0]) / 2e-6 for step in steps]
    np.testing.assert_allclose(back, at, atol=1e-6)
    assert log_det == pytest.approx(np.linalg.slogdet(jacobian)[1], abs=1e-6)


def test_the_model_density_is_the_priors_plus_the_quasi_likelihood():
    spec = sv.OU(price_jumps=True)
    model = spec.model(Y, priors={"xi": pm.Gamma.dist(3, 2), "lam": 0.1})
    assert [rv.name for rv in model.free_RVs] == ["scales"]
    outputs = [model.logp(jacobian=False), *model.replace_rvs_by_values([model["scales"]])]
    function = model.compile_fn(outputs, inputs=model.value_vars, mode="FAST_COMPILE")
    logp, (xi, omega2, kappa4) = function({"scales_shares__": np.array([1.0, -0.3, 0.4])})
    level = Y.variance_level
    expected = (
        stats.gamma(3, scale=0.5).logpdf(xi)
        + stats.lognorm(1.5, scale=level**2 / 2).logpdf(omega2)
        + stats.lognorm(2.0, scale=level / 2).logpdf(kappa4)
        + sv.loglik(spec, Y, {"xi": xi, "omega2": omega2, "kappa4": kappa4, "lam": 0.1})
    )
    assert logp == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("prior", [pm.Beta.dist(2, 2), pm.Normal.dist(0.4, 0.2)])
def test_a_prior_that_reaches_past_a_bound_is_cut_there(prior):
    model = sv.LongMemory().model(Y, priors={"H": prior, "xi": 3.0, "omega2": 1.0, "alpha": 1.0})
    outputs = [model.logp(), *model.replace_rvs_by_values([model["H"]])]
    function = model.compile_fn(outputs, inputs=model.value_vars, mode="FAST_COMPILE")
    for coordinate in (-9.0, 9.0):
        logp, h = function({model.value_vars[0].name: np.array(coordinate)})
        assert np.isfinite(logp)
        assert 0 < h < 0.5


def test_a_prior_on_kappa4_with_its_own_transform_is_cut_at_zero():
    priors = {"kappa4": pm.TruncatedNormal.dist(0.0, 1.0, lower=-1.0, upper=1.0)}
    model = sv.OU(price_jumps=True).model(Y, priors=priors)
    assert list(model.coords["scale_parameter"]) == ["xi", "omega2"]
    assert pm.draw(model["kappa4"], 50, random_seed=0, mode="FAST_COMPILE").min() >= 0


def test_a_starting_value_of_xi_reaches_the_vector_in_which_it_is_sampled():
    likelihood = bind_quasi(sv.OU(price_jumps=True), Y)
    values = likelihood.as_free_values({"xi": 7.0, "kappa4": 0.25, "lam": [0.3]}, {})
    assert values.keys() == {"scales", "lam"}
    assert (values["scales"][0], values["scales"][2]) == (7.0, 0.25)
    assert likelihood.as_free_values({"omega2": 2.0}, {"xi": 1.0}) == {"omega2": 2.0}
    with pytest.raises(sv.InputError, match="xi"):
        likelihood.as_free_values({"xi": -1.0}, {})


@pytest.mark.parametrize("prior", [1.0, pm.Uniform.dist(0.5, 5.0)])
def test_a_fixed_or_bounded_xi_keeps_plain_coordinates(prior):
    free = {rv.name for rv in sv.OU().model(Y, priors={"xi": prior}).free_RVs}
    assert "omega2" in free
    assert "scales" not in free
