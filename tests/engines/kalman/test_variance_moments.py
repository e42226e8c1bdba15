"""Each moment formula against simulation, and against the papers' tables."""

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import integrate
from support.sample_moments import moment_z_scores, z_score

import svzoo as sv
from svzoo.core.spec import check_params
from svzoo.engines.kalman import implied
from svzoo.engines.kalman.arma import arma
from svzoo.engines.kalman.variance_moments import (
    Mixture,
    averaged_variance,
    integrated_variance,
    measurement_variance,
    noise_component,
    realized_variance,
)

BASE = {"xi": 1.3, "omega2": 0.5}
TWO = {"lam": [0.2, 3.0], "w": [0.4, 0.6]}
CARMA = {"lam_slow": 0.3, "lam_gap": 0.5, "ma_ratio": 0.1}
SIMULATED = {
    "OU": (sv.OU(), {"lam": 0.4}),
    "jumps": (sv.OU(2, price_jumps=True), TWO | {"kappa4": 0.7}),
    "noise": (sv.OU(2, noise=True), TWO | {"noise_var": 0.2, "noise_sq_var": 0.3}),
    "CARMA": (sv.CARMA(), CARMA),
    "CARMA, equal roots": (sv.CARMA(), CARMA | {"lam_gap": 0.0}),
    "CARMA and OU": (sv.CARMA(1), CARMA | {"w_carma": 0.6, "lam": 2.0}),
}


@pytest.mark.parametrize(("spec", "values"), SIMULATED.values(), ids=SIMULATED)
def test_moments_match_simulation(spec, values):
    params = check_params(spec, BASE | values, "quasi")
    simulated = spec.simulate(params, n=500_000, m=3, random_seed=1)
    paths = dict(simulated.data_vars) | {"squared_returns": simulated["returns"] ** 2}
    found = implied.symmetric(params, spec.autocorrelation.shape(params), lags=3, m=3)
    for name, (mean, autocovariances) in found.series.items():
        assert abs(moment_z_scores(paths[name], mean, autocovariances)).max() < 4, name
    fourth = found.cumulants[1] + 3 * found.series["returns"][1][0] ** 2
    assert abs(z_score(paths["returns"].to_numpy() ** 4, fourth)) < 4
    assert abs(moment_z_scores(paths["spot_variance"], 1.3, [0.5])).max() < 4


@pytest.mark.parametrize(
    ("spec", "values"),
    [
        (sv.CARMA(), CARMA | {"lam_slow": 0.01}),
        (sv.LongMemory(1), {"alpha": 2.0, "H": 0.2, "w_long": 0.7, "lam": 1.0}),
    ],
)
def test_simulation_is_stationary_from_the_start(spec, values):
    params, rng = check_params(spec, BASE | values, "quasi"), np.random.default_rng(2)
    runs = [spec.simulate(params, n=3, random_seed=rng)["integrated_variance"] for _ in range(400)]
    centred = np.array(runs) - 1.3
    expected = integrated_variance(1.3, 0.5, spec.autocorrelation.shape(params)).at_lags(
        np.arange(3)
    )
    assert abs(z_score(centred[:, 0], 0.0)) < 4
    for lag in range(3):
        assert abs(z_score(centred[:, 0] * centred[:, lag], expected[lag])) < 4


@pytest.mark.parametrize("x", [1e-12, 1e-6, 0.99e-3, 1.01e-3, 0.3, 50.0])
def test_averaged_variance_is_accurate_at_any_rate(x):
    expected = 2 * integrate.quad(lambda s: (1 - s) * np.exp(-x * s), 0, 1, epsrel=1e-13)[0]
    assert averaged_variance(np.float64(x)) == pytest.approx(expected, rel=1e-12)


def test_one_formula_serves_numbers_batches_and_graphs():
    spec = sv.LongMemory(2, price_jumps=True, noise=True)
    values = BASE | TWO | {"alpha": 2.0, "H": 0.2, "w_long": 0.7, "kappa4": 0.4}
    params = check_params(spec, values | {"noise_var": 0.01, "noise_sq_var": 0.02}, "quasi")

    def fields(params):
        return realized_variance(params, spec.autocorrelation.shape(params), 6)[:4]

    symbols = {name: pt.tensor(name, shape=np.shape(value)) for name, value in params.items()}
    graph = pytensor.function(list(symbols.values()), fields(symbols), mode="FAST_COMPILE")
    batch = fields({name: np.multiply.outer(value, np.ones(2)) for name, value in params.items()})
    for plain, symbolic, batched in zip(fields(params), graph(**params), batch, strict=True):
        np.testing.assert_allclose(symbolic, plain, rtol=1e-12)
        np.testing.assert_allclose(batched[..., 1], plain, rtol=1e-12)


@pytest.mark.parametrize(
    ("xi", "omega2", "kappa4", "lam", "w", "m", "printed"),
    [
        (0.0887, 0.00495, 0.135, [0.04], [1.0], 1, 0.0424),
        (0.616, 0.110, 0.0, [0.0196], [1.0], 1, 1.09),
        (0.525, 0.193, 0.130, [0.975, 0.0328], [0.543, 0.456], 288, 0.237),
    ],
)
def test_implied_variances_of_the_paper_on_jumps(xi, omega2, kappa4, lam, w, m, printed):
    params = {"xi": xi, "omega2": omega2, "kappa4": kappa4}
    variance = realized_variance(params, Mixture(np.array(w), np.array(lam)), m).variance
    # The inputs are cut to three digits, which is worth up to half a percent.
    assert variance == pytest.approx(printed, rel=0.005)


# Nagakura and Watanabe's Table 3: m, then κ and ω² by factor, σ², 100 σ²_ε and 1000 ω²_ε.
TABLE_3 = [
    (1440, [0.9352], [0.0308], 0.2905, 0.0087, 0.0067),
    (288, [0.8783], [0.0292], 0.3523, 0.0102, 0.0339),
    (144, [0.8859], [0.0265], 0.3565, 0.0107, 0.0756),
    (96, [0.9075], [0.0230], 0.3549, 0.0105, 0.1153),
    (1440, [0.9814, 0.2890], [0.0240, 0.0308], 0.3323, 0.0074, 0.0044),
    (288, [0.9786, 0.5621], [0.0152, 0.0219], 0.3509, 0.0105, 0.0295),
    (144, [0.9757, 0.4418], [0.0148, 0.0249], 0.3577, 0.0105, 0.0608),
    (96, [0.9773, 0.4206], [0.0140, 0.0230], 0.3555, 0.0101, 0.0911),
]
# Table 4: c_IV, the AR and MA coefficients, σ²_η, c_u, θ_u, σ²_ξ, σ²_d.
TABLE_4 = [
    [0.0188, 0.9352, 0.2679, 0.0024, 0.2450, 0.0002, 0.0391, 0.0002],
    [0.0429, 0.8783, 0.2677, 0.0041, 0.0586, 0.0009, 0.0393, 0.0011],
    [0.0407, 0.8859, 0.2677, 0.0035, 0.0308, 0.0017, 0.0437, 0.0023],
    [0.0328, 0.9075, 0.2678, 0.0025, 0.0201, 0.0026, 0.0444, 0.0031],
    [0.0044, 1.2704, -0.2836, -0.6271, -0.2154, 0.0183, 0.2121, 0.0002, 0.0255, 0.0002],
    [0.0033, 1.5407, -0.5501, -0.6470, -0.2394, 0.0101, 0.0604, 0.0009, 0.0342, 0.0011],
    [0.0049, 1.4175, -0.4311, -0.6368, -0.2311, 0.0133, 0.0293, 0.0017, 0.0352, 0.0023],
    [0.0047, 1.3979, -0.4110, -0.6376, -0.2300, 0.0125, 0.0196, 0.0026, 0.0351, 0.0034],
]
# Table 5: Var(IV), its first five autocorrelations, Var(u), and the two shares of Var(RV).
TABLE_5 = [
    [0.0301, 0.9566, 0.8946, 0.8367, 0.7825, 0.7318, 0.0391, 0.4341, 0.5637],
    [0.0279, 0.9180, 0.8062, 0.7081, 0.6219, 0.5462, 0.0393, 0.4089, 0.5755],
    [0.0254, 0.9232, 0.8178, 0.7245, 0.6419, 0.5686, 0.0437, 0.3568, 0.6133],
    [0.0223, 0.9378, 0.8511, 0.7724, 0.7010, 0.6361, 0.0444, 0.3195, 0.6360],
    [0.0450, 0.7469, 0.5776, 0.5220, 0.4993, 0.4863, 0.0255, 0.6365, 0.3603],
    [0.0333, 0.8259, 0.6499, 0.5470, 0.4853, 0.4467, 0.0342, 0.4851, 0.4987],
    [0.0340, 0.7666, 0.5650, 0.4704, 0.4232, 0.3971, 0.0352, 0.4752, 0.4922],
    [0.0314, 0.7616, 0.5622, 0.4728, 0.4299, 0.4066, 0.0351, 0.4492, 0.5022],
]


# Three values of c_u contradict 2 m σ²_ε from their Table 3, and one σ²_d the shares of Table 5.
MISPRINTS = {
    0: (4, 2 * 1440 * 0.0087e-2),
    2: (7, 0.0437 * (1 - 0.3568 - 0.6133) / 0.6133),
    6: (6, 2 * 144 * 0.0105e-2),
    7: (6, 2 * 96 * 0.0101e-2),
}


def tables_4_and_5(m, printed):
    kappa, omega2 = np.split(printed[:-3], 2)
    params = {"xi": printed[-3], "omega2": omega2.sum()}
    params |= {"noise_var": printed[-2] / 100, "noise_sq_var": printed[-1] / 1000}
    shape = Mixture(omega2 / omega2.sum(), -np.log(kappa))
    signal, noise = (
        integrated_variance(printed[-3], omega2.sum(), shape),
        noise_component(params, m),
    )
    iv, u, total = arma(signal), arma(noise), realized_variance(params, shape, m).variance
    four = [iv.intercept, iv.ar, iv.ma, iv.variance, u.intercept, u.ma, u.variance]
    five = [signal.variance, signal.at_lags(np.arange(1, 6)) / signal.variance, noise.variance]
    shares = [signal.variance / total, noise.variance / total]
    return np.hstack([*four, measurement_variance(params, shape, m), *five, *shares])


def table_gaps(column):
    """Return ours, the printed figures, and how far the printed rounding alone can part them."""
    m, *rest = TABLE_3[column]
    inputs = np.hstack(rest)
    ours = tables_4_and_5(m, inputs)
    moves = [abs(tables_4_and_5(m, inputs + 5e-5 * step) - ours) for step in np.eye(len(inputs))]
    return ours, np.array(TABLE_4[column] + TABLE_5[column]), 5e-5 + sum(moves)


@pytest.mark.parametrize("column", range(8))
def test_tables_of_nagakura_and_watanabe(column):
    ours, printed, rounding = table_gaps(column)
    if column in MISPRINTS:
        position, implied_by_their_other_figures = MISPRINTS[column]
        assert abs(ours - printed)[position] > rounding[position]
        printed[position] = implied_by_their_other_figures
    np.testing.assert_array_less(abs(ours - printed), rounding)
