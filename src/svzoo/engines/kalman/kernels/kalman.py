"""The Gaussian log-likelihood of a series with exponential autocovariances, and its gradient.

The series has γ(0) = ``variance`` and γ(s) = Σ c_j φ_j^(s−1). The prediction of y_t − mean is 1ᵀa,
and S is the covariance of a. From a = 0 and S = 0, each step of the Kalman filter is

    f = variance − 1ᵀS1,  g = c − ΦS1,  v = y − mean − 1ᵀa,  a ← Φa + g v/f,  S ← ΦSΦ + ggᵀ/f.

A missing value has 1/f = 0. One term with c = 0 and φ = 1 stands for a random walk with a diffuse
start, whose steps have variance ``growth``; ``variance`` is then that of the noise around it.
"""

import numpy as np

from svzoo.numerics.jit import VECTORIZE, kernel

LOG_2PI = float(np.log(2 * np.pi))
# What is left to change in the gain is of the order of the square of this.
SETTLED = 1e-9

#: The log-likelihood, then its derivatives by mean, variance, c, phi and growth.
type Gradient = tuple[float, float, float, np.ndarray, np.ndarray, float]


def value_and_gradient(
    y: np.ndarray, mean: float, variance: float, c: np.ndarray, phi: np.ndarray, growth: float
) -> Gradient:
    """Return the log-likelihood and its gradient; −inf if the autocovariance is not valid."""
    route = general_gradient if needs_general(y, c, phi) else complete_gradient
    return route(y, mean, variance, c, phi, growth, True)


@kernel
def needs_general(y: np.ndarray, c: np.ndarray, phi: np.ndarray) -> bool:
    """Tell whether the series has gaps or a random walk, which `complete_gradient` cannot take."""
    gaps = 0
    for t in range(len(y)):
        gaps += y[t] != y[t]
    return gaps > 0 or first_step(y, c, phi) > 0


@kernel
def first_step(y: np.ndarray, c: np.ndarray, phi: np.ndarray) -> int:
    """Find where the filter starts: a random walk spends its first observation on its level."""
    if phi[0] == 1.0 and c[0] == 0.0:
        for t in range(len(y)):
            if y[t] == y[t]:
                return t + 1
    return 0


@kernel(fastmath=VECTORIZE)
def complete_gradient(
    y: np.ndarray,
    mean: float,
    variance: float,
    c: np.ndarray,
    phi: np.ndarray,
    growth: float,
    slopes: bool,
) -> Gradient:
    """Filter a stationary series without gaps at O(J) a step, then run the filter backwards.

    Here each step adds only uuᵀ/f to S, so S is never formed (Chandrasekhar's recursions). With
    the partial autocorrelation ρ = 1ᵀu/f:  f ← f(1 − ρ²),  g ← g − ρΦu,  u ← Φu − ρg.
    A name that ends in ``_bar`` holds the derivative of the log-likelihood by that quantity.
    With ``slopes=False`` only the value means anything, and two rows of history take turns.
    """
    n, terms = len(y), len(c)
    wrap = -1 if slopes else 1
    history = np.empty((3, n + 1 if slopes else 2, terms))  # one block, which malloc reuses
    a, g, u = history[0], history[1], history[2]
    errors, precisions, partials = np.empty(n), np.empty(n), np.empty(n)
    a_bar, g_bar, u_bar = np.empty(terms), np.empty(terms), np.empty(terms)
    phi_bar = np.empty(terms)
    f, predicted, u_sum, u_size = variance, 0.0, 0.0, np.inf
    for j in range(terms):
        a[0, j], g[0, j], u[0, j] = 0.0, c[j], c[j]
        a_bar[j] = g_bar[j] = u_bar[j] = phi_bar[j] = 0.0
        u_sum += c[j]

    settled, squares, log_det, product = 0, 0.0, 0.0, 1.0
    while settled < n and u_size > SETTLED * f and f > 0.0:
        t, now, then, precision = settled, settled & wrap, (settled + 1) & wrap, 1.0 / f
        v, rho = y[t] - mean - predicted, u_sum * precision
        errors[t], precisions[t], partials[t] = v, precision, rho
        squares += v * v * precision
        product *= f / variance  # one logarithm serves many steps
        if product < 1e-200:
            log_det, product = log_det + np.log(product), 1.0
        f -= rho * u_sum
        predicted = u_sum = u_size = 0.0
        for j in range(terms):
            gain, decayed = g[now, j], phi[j] * u[now, j]
            state, change = phi[j] * a[now, j] + gain * (v * precision), decayed - rho * gain
            a[then, j], g[then, j], u[then, j] = state, gain - rho * decayed, change
            predicted += state
            u_sum += change
            u_size += abs(change)
        settled += 1
    if not 0.0 < f < np.inf:
        return -np.inf, 0.0, 0.0, g_bar, phi_bar, 0.0

    gains, precision, late_squares = g[settled & wrap], 1.0 / f, 0.0
    for t in range(settled, n):
        errors[t] = v = y[t] - mean - predicted
        late_squares += v * v
        now, then, predicted = t & wrap, (t + 1) & wrap, 0.0
        for j in range(terms):
            a[then, j] = state = phi[j] * a[now, j] + gains[j] * precision * v
            predicted += state
    log_det += np.log(product) + settled * np.log(variance) + (n - settled) * np.log(f)
    value = -0.5 * (n * LOG_2PI + log_det + squares + late_squares * precision)
    if not slopes:
        return value, 0.0, 0.0, g_bar, phi_bar, 0.0

    mean_bar, f_bar = _settled_back(errors, settled, f, gains, phi, a, a_bar, g_bar, phi_bar)
    for t in range(settled - 1, -1, -1):
        precision, rho = precisions[t], partials[t]
        e, e_bar, rho_bar = errors[t] * precision, 0.0, 0.0
        for j in range(terms):
            e_bar += a_bar[j] * g[t, j]
            rho_bar -= g_bar[j] * phi[j] * u[t, j] + u_bar[j] * g[t, j]
        v_bar, sum_bar = e_bar * precision - e, rho_bar * precision - 2.0 * rho * f_bar
        f_bar = f_bar * (1.0 - rho * rho) - sum_bar * rho
        f_bar += 0.5 * e * e - (e_bar * e + 0.5) * precision
        mean_bar -= v_bar
        for j in range(terms):
            decayed_bar = u_bar[j] - rho * g_bar[j]
            phi_bar[j] += a_bar[j] * a[t, j] + decayed_bar * u[t, j]
            g_bar[j] += a_bar[j] * e - rho * u_bar[j]
            u_bar[j] = phi[j] * decayed_bar + sum_bar
            a_bar[j] = phi[j] * a_bar[j] - v_bar
    for j in range(terms):
        g_bar[j] += u_bar[j]
    return value, mean_bar, f_bar, g_bar, phi_bar, 0.0


@kernel(fastmath=VECTORIZE)
def _settled_back(
    errors: np.ndarray,
    start: int,
    f: float,
    g: np.ndarray,
    phi: np.ndarray,
    a: np.ndarray,
    a_bar: np.ndarray,
    g_bar: np.ndarray,
    phi_bar: np.ndarray,
) -> tuple[float, float]:
    """Run back over the steps with a constant gain; return mean_bar and f_bar."""
    precision, mean_bar, f_bar, pulled = 1.0 / f, 0.0, 0.0, 0.0
    for t in range(len(errors) - 1, start - 1, -1):
        e = errors[t] * precision
        v_bar = pulled - e
        f_bar += e * (0.5 * e - pulled)
        mean_bar -= v_bar
        pulled = 0.0
        for j in range(len(phi)):
            phi_bar[j] += a_bar[j] * a[t, j]
            g_bar[j] += a_bar[j] * e
            a_bar[j] = state_bar = phi[j] * a_bar[j] - v_bar
            pulled += state_bar * (g[j] * precision)
    return mean_bar, f_bar - 0.5 * (len(errors) - start) * precision


@kernel(fastmath=VECTORIZE)
def run_filter(
    y: np.ndarray,
    mean: float,
    variance: float,
    c: np.ndarray,
    phi: np.ndarray,
    growth: float,
    groups: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Filter any series at O(J²) a step.

    Returns a (n + 1, J), g (n, J), v (0 where missing), f, and S times each row of ``groups``
    (n, rows, J). The first row of ``groups`` must be ones.
    """
    n, terms, first = len(y), len(c), first_step(y, c, phi)
    a, g, state_cov = np.zeros((n + 1, terms)), np.zeros((n, terms)), np.zeros((terms, terms))
    v, f, sums = np.zeros(n), np.zeros(n), np.zeros((n, len(groups), terms))
    if first:
        a[first, 0], state_cov[0, 0] = y[first - 1] - mean, -(variance + growth)
    for t in range(first, n):
        for row in range(len(groups)):
            for i in range(terms):
                total = 0.0
                for j in range(terms):
                    total += state_cov[i, j] * groups[row, j]
                sums[t, row, i] = total
        spread, error, precision = variance, y[t] - mean, 0.0
        for j in range(terms):
            spread -= sums[t, 0, j]
            error -= a[t, j]
            g[t, j] = c[j] - phi[j] * sums[t, 0, j]
        f[t] = spread
        if y[t] == y[t]:
            v[t], precision = error, 1.0 / spread
        for i in range(terms):
            decay, gain = phi[i], g[t, i] * precision
            a[t + 1, i] = decay * a[t, i] + gain * v[t]
            for j in range(terms):
                state_cov[i, j] = decay * phi[j] * state_cov[i, j] + gain * g[t, j]
        state_cov[0, 0] -= growth
    return a, g, v, f, sums


@kernel(fastmath=VECTORIZE)
def general_gradient(
    y: np.ndarray,
    mean: float,
    variance: float,
    c: np.ndarray,
    phi: np.ndarray,
    growth: float,
    slopes: bool,
) -> Gradient:
    """Differentiate `run_filter` in reverse.

    The derivative by φ needs Σ_t S̄_{t+1} ∘ S_t. S_t is a discounted sum of past updates, so a
    discounted sum of later S̄ (``later``) gives it without storing any S_t.
    """
    n, terms, first = len(y), len(c), first_step(y, c, phi)
    a, g, v, f, sums = run_filter(y, mean, variance, c, phi, growth, np.ones((1, terms)))
    a_bar, c_bar, phi_bar = np.zeros(terms), np.zeros(terms), np.zeros(terms)
    pulled, sum_bar = np.zeros(terms), np.zeros(terms)
    cov_bar, later = np.zeros((terms, terms)), np.zeros((terms, terms))
    value = mean_bar = variance_bar = growth_bar = 0.0
    for t in range(n - 1, first - 1, -1):
        precision = 0.0
        if y[t] == y[t]:
            if not 0.0 < f[t] < np.inf:
                return -np.inf, 0.0, 0.0, np.zeros(terms), np.zeros(terms), 0.0
            precision = 1.0 / f[t]
            value -= 0.5 * (LOG_2PI + np.log(f[t]) + v[t] * v[t] * precision)
        if not slopes:
            continue
        e, e_bar, quadratic = v[t] * precision, 0.0, 0.0
        for i in range(terms):
            total = discounted = 0.0
            for j in range(terms):
                total += cov_bar[i, j] * g[t, j]
                discounted += later[i, j] * phi[j] * g[t, j]
            pulled[i] = total * precision
            phi_bar[i] += 2.0 * discounted * g[t, i] * precision
            quadratic += pulled[i] * g[t, i]
            e_bar += a_bar[i] * g[t, i]
        v_bar = e_bar * precision - e
        f_bar = 0.5 * e * e - (quadratic + e_bar * e + 0.5) * precision
        mean_bar -= v_bar
        variance_bar += f_bar
        growth_bar -= cov_bar[0, 0]
        for j in range(terms):
            g_bar = a_bar[j] * e + 2.0 * pulled[j]
            c_bar[j] += g_bar
            phi_bar[j] += a_bar[j] * a[t, j] - g_bar * sums[t, 0, j]
            sum_bar[j] = -0.5 * (phi[j] * g_bar + f_bar)
            a_bar[j] = phi[j] * a_bar[j] - v_bar
        for i in range(terms):
            for j in range(terms):
                decay = phi[i] * phi[j]
                later[i, j] = cov_bar[i, j] + decay * later[i, j]
                cov_bar[i, j] = decay * cov_bar[i, j] + sum_bar[i] + sum_bar[j]
    if first:
        mean_bar -= a_bar[0]
        variance_bar -= cov_bar[0, 0]
        growth_bar -= cov_bar[0, 0]
        c_bar[0] = phi_bar[0] = 0.0  # they mark the random walk, and are not parameters of it
    return value, mean_bar, variance_bar, c_bar, phi_bar, growth_bar
