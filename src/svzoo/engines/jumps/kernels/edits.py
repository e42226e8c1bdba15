"""Accepts or rejects a change to one or two jumps, touching only the periods that it alters."""

import math
from typing import NamedTuple

import numpy as np

from svzoo.engines.jumps.kernels.path import Row, Series, State, quick_exp
from svzoo.numerics.jit import VECTORIZE, piece

# A change is followed until it is this share of the path's lowest variance; what is left moves
# the log-likelihood by about that much, and each sweep ends by rebuilding the path exactly.
_NEGLIGIBLE = 1e-4
# After this many decay times a float holds nothing of it.
_LONGEST_REACH = 50.0


class Edit(NamedTuple):
    """An amount added to one factor's spot variance at one time."""

    factor: int
    lam: float
    time: float
    amount: float
    leverage: float  #: the change in that period's mean return


class Editor(NamedTuple):
    """What stays fixed while the jumps are edited."""

    series: Series
    weight: np.ndarray  #: the series' weight, or else its presence
    beta: float
    response: np.ndarray  #: (factor, k): the k-th later period's variance from a unit of spot
    negligible: float
    stream: np.ndarray


@piece
def fill_response(lam: float, response: np.ndarray) -> None:
    """Tabulate the integrated variance that a unit of spot variance leaves, period by period."""
    persistence, value = math.exp(-lam), -math.expm1(-lam) / lam
    for lag in range(response.size):
        response[lag] = value
        value = value * persistence if lam * lag < _LONGEST_REACH else 0.0


@piece
def negligible_change(variance: np.ndarray) -> float:
    """Return the size below which a change of variance is not followed."""
    lowest = math.inf
    for i in range(variance.size):
        lowest = min(lowest, variance[i])
    return _NEGLIGIBLE * lowest


@piece(forceinline=True)
def edit_of(row: Row, time: float, size: float) -> Edit:
    """Describe the addition of a jump, in the table's units; a negative size removes one."""
    amount = row.scale * size
    if row.is_history:
        return Edit(row.factor, row.lam, 0.0, amount * math.exp(-time), 0.0)
    return Edit(row.factor, row.lam, time, amount, row.rho * amount)


@piece(forceinline=True)
def reach(editor: Editor, edit: Edit) -> int:
    """Return the period from which an edit no longer matters."""
    decays = min(math.log(1 + abs(edit.amount) / editor.negligible), _LONGEST_REACH)
    return int(min(edit.time + 1 + decays / edit.lam, editor.series.target.size))


@piece(forceinline=True, fastmath=VECTORIZE)
def try_edits(
    editor: Editor, state: State, first: Edit, second: Edit, stop: int, threshold: float
) -> bool:
    """Apply two edits up to period ``stop`` if they add over ``threshold`` to the log-likelihood.

    The second must not come before the first, and may have amount 0.
    """
    start, later = int(first.time), int(second.time)
    change = state.scratch[start:stop]
    left = first.amount * quick_exp(first.lam * (first.time - start - 1))
    change[0] = (first.amount - left) / first.lam
    tail, response = change[1:], editor.response[first.factor]
    for i in range(tail.size):
        tail[i] = left * response[i]
    if second.amount != 0:
        left = second.amount * quick_exp(second.lam * (second.time - later - 1))
        change[later - start] += (second.amount - left) / second.lam
        tail, response = change[later - start + 1 :], editor.response[second.factor]
        for i in range(tail.size):
            tail[i] += left * response[i]

    series, run = editor.series, slice(start, stop)
    variance, presence, weight = state.variance[run], series.presence[run], editor.weight[run]
    gain = _variance_gain(
        variance, change, state.residual[run], presence, weight, series.power, editor.beta
    )
    if series.realized_target.size:
        roots, presence = series.realized_target[run], series.realized_presence[run]
        gain += _variance_gain(
            variance, change, roots, presence, presence, series.realized_power, 0.0
        )
    if first.leverage != 0 or second.leverage != 0:
        residual = state.residual[later] - (first.leverage if later == start else 0.0)
        gain += _mean_gain(editor, state, start, state.residual[start], first.leverage)
        gain += _mean_gain(editor, state, later, residual, second.leverage)
    if not gain > threshold:
        return False
    for i in range(change.size):
        variance[i] += change[i]
    state.residual[start] -= first.leverage
    state.residual[later] -= second.leverage
    return True


@piece(forceinline=True, fastmath=VECTORIZE)
def _variance_gain(
    variance: np.ndarray,
    change: np.ndarray,
    residual: np.ndarray,
    presence: np.ndarray,
    weight: np.ndarray,
    power: float,
    beta: float,
) -> float:
    """Sum the gain in log-likelihood with one division a period and one logarithm in all."""
    product, squares, total, invalid = 1.0, 0.0, 0.0, 0
    for i in range(change.size):
        new, counted = variance[i] + change[i], presence[i] * change[i]
        fall = counted / (variance[i] * new)
        product *= 1 + fall * new
        squares += fall * weight[i] * residual[i] ** 2
        total += weight[i] * change[i]
        invalid += new <= 0
    if invalid:
        return -math.inf
    log_product = math.log(product)
    if not 1e-250 < product < 1e250:
        log_product = 0.0
        for i in range(change.size):
            log_product += math.log1p(presence[i] * change[i] / variance[i])
    return 0.5 * (power * (squares - log_product) - beta**2 * total)


@piece(forceinline=True)
def _mean_gain(editor: Editor, state: State, period: int, residual: float, shift: float) -> float:
    """Return the gain from raising one period's mean, at its proposed variance."""
    variance = state.variance[period] + state.scratch[period]
    gain = shift * ((residual - 0.5 * shift) / variance - editor.beta)
    return editor.weight[period] * gain
