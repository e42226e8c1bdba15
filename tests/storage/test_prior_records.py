import json

import numpy as np
import pymc as pm
import pytensor
import pytest
from pymc.distributions.transforms import _default_transform
from pytensor.compile.mode import Mode

from svzoo import InputError
from svzoo.storage.prior_records import _KEYWORDS, rebuild_prior, record_prior

PRIORS = [
    pm.Beta.dist(mu=0.6, sigma=0.1),
    pm.Cauchy.dist(0.1, 2),
    pm.ChiSquared.dist(3),
    pm.Dirichlet.dist([2, 3]),
    pm.Exponential.dist(3),
    pm.Flat.dist(),
    pm.Gamma.dist(mu=0.5, sigma=0.2),
    pm.Gumbel.dist(0.1, 2),
    pm.HalfCauchy.dist(2),
    pm.HalfFlat.dist(),
    pm.HalfNormal.dist(tau=9),
    pm.HalfStudentT.dist(3, 2),
    pm.InverseGamma.dist(2.5, 0.025),
    pm.Kumaraswamy.dist(3, 2),
    pm.Laplace.dist(0.1, 2),
    pm.Logistic.dist(0.1, 2),
    pm.LogNormal.dist(pm.math.log([0.01, 0.5]), 2),
    pm.Normal.dist(0.1, 2),
    pm.Pareto.dist(3, 0.2),
    pm.SkewNormal.dist(alpha=3, mu=0.1, sigma=2),
    pm.StudentT.dist(3, mu=0.1, sigma=2),
    pm.Triangular.dist(lower=0.1, upper=2, c=0.5),
    pm.TruncatedNormal.dist(0.1, 2, lower=0),
    pm.Uniform.dist(0.1, 2),
    pm.Wald.dist(mu=3, lam=2, alpha=0.1),
    pm.Weibull.dist(3, 2),
    pm.Truncated.dist(pm.Gamma.dist(3, 2), upper=0.9),
    pm.Truncated.dist(pm.LogNormal.dist([0, 1], 2), lower=0.1, upper=[0.9, np.inf]),
    pm.Mixture.dist([0.3, 0.7], [pm.Gamma.dist(3, 2), pm.HalfNormal.dist(2)]),
    pm.NormalMixture.dist([0.3, 0.7], mu=[0, 1], sigma=[1, 2]),
]


def log_density(prior):
    return pm.logp(prior, np.array([0.3, 0.7])).eval(mode=Mode("py", None))


@pytest.mark.parametrize("prior", PRIORS, ids=lambda prior: type(prior.owner.op).__name__)
def test_a_prior_comes_back_from_strict_json_with_its_density_and_transform(prior):
    rebuilt = rebuild_prior(json.loads(json.dumps(record_prior(prior), allow_nan=False)))
    assert np.isfinite(log_density(prior)).all()
    # PyTensor holds small whole numbers as int8, whose logarithms it takes in single precision.
    np.testing.assert_allclose(log_density(rebuilt), log_density(prior), rtol=1e-6)
    before, after = (_default_transform(p.owner.op, p) for p in (prior, rebuilt))
    assert type(before) is type(after)


def test_every_known_distribution_is_tested():
    assert {record_prior(prior)["distribution"] for prior in PRIORS} >= _KEYWORDS.keys()


def test_a_record_uses_the_public_keywords():
    assert record_prior(pm.Gamma.dist(3, 2)) == {"distribution": "Gamma", "alpha": 3, "beta": 2}


@pytest.mark.parametrize(
    "prior",
    [
        pm.CustomDist.dist(dist=lambda size: 2 * pm.Beta.dist(20, 1.5, size=size) - 1),
        pm.Normal.dist(pm.Normal.dist(), 1),
        pm.Normal.dist(pytensor.shared(1.0), 1),
        pm.Truncated.dist(pm.Moyal.dist(), lower=0),
    ],
)
def test_other_priors_are_marked_as_unrecorded(prior):
    assert record_prior(prior) is None


def test_a_record_cannot_name_just_anything():
    with pytest.raises(InputError, match="unknown prior, 'CustomDist'"):
        rebuild_prior({"distribution": "CustomDist"})
