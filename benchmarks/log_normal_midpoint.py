"""How far LogNormalOU's midpoint rule moves the estimates, on long simulated series."""

import numpy as np
from scipy import optimize

import svzoo as sv
from svzoo.core.spec import bind

SPEC, LENGTH, USUAL_LENGTH = sv.LogNormalOU(), 200_000, 3000


def estimates(variance, lam):
    """Return the error in the logs of (ξ, ω²_log, λ), and its standard error."""

    def params(logs):
        xi, v, rate = np.exp(logs)
        return {"xi": xi, "omega2": xi**2 * np.expm1(v), "lam": np.array([rate])}

    truth = np.log([1.0, variance, lam])
    likelihood = bind(
        SPEC, SPEC.simulate(params(truth), n=LENGTH, random_seed=1).returns.to_numpy()
    )

    def terms(logs):
        return likelihood.one_step_log_densities(params(logs))

    point = truth
    for _ in range(3):
        scores = optimize.approx_fprime(point, terms, 1e-5)
        covariance = np.linalg.inv(scores.T @ scores)
        point = point + covariance @ scores.sum(axis=0)
    return point - truth, np.sqrt(np.diag(covariance))


if __name__ == "__main__":
    print("omega2_log, lam: % error of xi, omega2_log, lam (its s.e.) [s.e. at 3000 returns]")
    for variance, lam in [(0.5, 0.03), (0.87, 0.2), (0.87, 0.5), (0.87, 1.0)]:
        errors, spreads = 100 * np.array(estimates(variance, lam))
        usual = spreads * np.sqrt(LENGTH / USUAL_LENGTH)
        cells = [
            f"{e:+.1f} ({s:.1f}) [{u:.0f}]" for e, s, u in zip(errors, spreads, usual, strict=True)
        ]
        print(f"{variance}, {lam}:", ", ".join(cells))
