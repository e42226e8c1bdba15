"""A slow, plain reference for the log-normal likelihood: a dense, fixed grid and SciPy's laws."""

import numpy as np
from scipy import special, stats


def law(mean=0.0, phi=0.95, sigma=0.25, rho=0.0, df=np.inf):
    start_sd = sigma if phi == 1 else sigma / np.sqrt(1 - phi**2)
    return np.array([mean, phi, sigma, rho, df, start_sd])


def dense_filter(y, law, low=-9.0, high=9.0, cells=300):
    """Return the grid, the one-step log densities, and the predicted and filtered laws."""
    mean, phi, sigma, rho, df, start_sd = law
    h, step = np.linspace(mean + low, mean + high, cells, retstep=True)
    errors = stats.norm() if np.isinf(df) else stats.t(df, scale=np.sqrt(1 - 2 / df))

    def transition(shock, sd):
        gap = (h - (mean + phi * (h - mean) + shock)[:, None]) / sd
        return np.exp(-0.5 * gap**2) * step / (sd * np.sqrt(2 * np.pi))

    plain = transition(0.0, sigma)
    standardized = np.outer(y, np.exp(-h / 2))
    densities = errors.pdf(standardized) * np.exp(-h / 2)
    scores = standardized
    if rho and np.isfinite(df):
        scores = -np.sign(standardized) * special.ndtri(errors.sf(np.abs(standardized)))
    mass = stats.norm(mean, start_sd).pdf(h) * step
    log_densities, predicted, filtered = np.zeros(len(y)), [], []
    for t, value in enumerate(y):
        predicted.append(mass)
        if not np.isnan(value):
            mass = mass * densities[t]
            log_densities[t] = np.log(mass.sum())
            mass = mass / mass.sum()
        filtered.append(mass)
        if rho and not np.isnan(value):
            mass = mass @ transition(sigma * rho * scores[t], sigma * np.sqrt(1 - rho**2))
        else:
            mass = mass @ plain
    return h, log_densities, np.array(predicted), np.array(filtered)


def dense_loglik(y, law, **grid):
    return dense_filter(y, law, **grid)[1].sum()
