"""Standard errors along the ridge on which noise stands in for variance."""

import numpy as np

from svzoo.engines.kalman.likelihood import QuasiLikelihood
from svzoo.estimation.sandwich import long_run_covariance
from svzoo.estimation.search import TIE, Optimum, maximize
from svzoo.numerics.arrays import Params

# The shares of the series' mean that the noise is given.
_SHARES = (0.0, 0.3, 0.6, 0.95)


def ridge_errors(
    likelihood: QuasiLikelihood, best: Optimum, fixed: Params, errors: Params
) -> Params:
    """Widen the errors until two of them reach every size of noise that the data allow.

    The sandwich describes one point, and that is often an end of the ridge. Here the model is
    fitted again along it. A quadratic log-likelihood that is z errors from its peak has fallen by
    z/2 times the sd of that fall, so a fall of under one sd is within two errors.
    """
    peak, errors = likelihood.terms(best.params), dict(errors)
    for share in _SHARES:
        noise = share * likelihood.level / (2 * likelihood.data.m)
        other = maximize(likelihood, fixed | {"noise_var": noise}).params
        falls = (peak - likelihood.terms(other))[likelihood.scored]
        if falls.sum() < TIE + np.sqrt(long_run_covariance(falls[:, None]).item()):
            for name in "xi", "noise_var":
                reach = abs(other[name] - best.params[name]) / 2
                errors[name] = float(np.fmax(errors[name], reach)) if reach else errors[name]
    return errors
