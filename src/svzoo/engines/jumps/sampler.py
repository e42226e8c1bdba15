"""One chain over parameters and jumps: the schedule of moves, and its tuning.

The target is prior(θ) × p(jumps | θ) × L(θ, jumps). A sweep moves the jumps at fixed θ
(`kernels.moves`, `kernels.pairs`), and then θ by symmetric random walks that carry the jumps along
(`kernels.carry`). The walks adapt only while tuning.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from arviz_stats.base import array_stats

from svzoo.engines.jumps.chain import JumpChain
from svzoo.engines.jumps.kernels.carry import CARRIES, CENTRED, RESCALED, SERIES, THINNING
from svzoo.engines.jumps.kernels.moves import TAKEN, TRIED
from svzoo.engines.jumps.kernels.path import Process, Series, Values
from svzoo.engines.jumps.kernels.sweep import JUMP_MOVES, Effort
from svzoo.engines.jumps.levy_laws import LevyLaw
from svzoo.mcmc.adaptive_walk import AdaptiveWalk

# Maps an unconstrained position to its log prior density and its flat `Values`.
type Prior = Callable[[np.ndarray], tuple[float, np.ndarray]]


class Schedule(NamedTuple):
    """One sweep: moves of the jumps, then a parameter move for each listed carry."""

    effort: Effort
    carries: tuple[int, ...]


# The efforts were set by hand, for effective draws a second on Roberts' case and the S&P 500.
_PLAIN = Effort(birth_death=1.0, resize=0.3, hand_over=0.1, shift=0.5)
PARAMETRIZATIONS = {
    "interweaved": Schedule(
        Effort(0.4, 0.25, 0.2, shift=0.5, split_merge=0.9, transfer=0.15, sparse_bonus=0.02),
        (SERIES, RESCALED, SERIES),
    ),
    "centred": Schedule(_PLAIN, (CENTRED,) * 3),
    "thinning": Schedule(_PLAIN, (THINNING,) * 3),
    "series": Schedule(_PLAIN, (SERIES,) * 3),
}

# Tuning sets the sweeps in a draw so as to reach this autocorrelation time, in draws ...
_AUTOCORRELATION_TIME = 3.2
# ... unless a draw would then cost more than this many visits to a jump: about 0.1 s.
_MOST_WORK = 150_000
_FEWEST_SWEEPS, _FIRST_SWEEPS = 3, 20


class JumpSampler:
    """Parameters and jumps of one series, with proposals that adapt until `tuning` is cleared."""

    def __init__(
        self,
        series: Series,
        law: LevyLaw,
        prior: Prior,
        position: np.ndarray,
        scales: np.ndarray,
        schedule: Schedule,
        rng: np.random.Generator,
    ) -> None:
        self.law, self.prior, self.schedule, self.rng = law, prior, schedule, rng
        self.position = position
        self.log_prior, values = prior(position)
        self.chain = JumpChain(series, self.process_at(values), rng)
        self.walks = {scheme: AdaptiveWalk(scales, rng) for scheme in sorted(set(schedule.carries))}
        self.tuning = True
        #: Sweeps in one draw, as tuning last chose.
        self.sweeps = _FIRST_SWEEPS
        self._history: list[np.ndarray] = []
        self._tally = np.zeros((len(CARRIES), 2))

    def sweep(self) -> None:
        """Run through the schedule once."""
        self.chain.sweep(self.schedule.effort)
        if self.position.size:
            # More parameters need more steps to cross the conditional law.
            for scheme in self.schedule.carries * math.ceil(self.position.size / 4):
                self._move_parameters(scheme)
        if self.tuning:
            self._history.append(self.position)

    def review(self) -> None:
        """Re-aim the proposals, and set the sweeps a draw, from the later sweeps so far."""
        recent = np.array(self._history[len(self._history) // 3 :])
        if len(recent) < 200 or not recent.size or not np.ptp(recent, axis=0).all():
            return
        for walk in self.walks.values():
            walk.aim(np.atleast_2d(np.cov(recent.T)))
        effective = array_stats.ess(recent.T[:, None, :], method="mean").min()
        wanted = math.ceil(len(recent) / effective / _AUTOCORRELATION_TIME)
        work = 200 + self.chain.periods / 10 + self.chain.state.counts.sum()
        affordable = max(int(_MOST_WORK / work), _FIRST_SWEEPS)
        self.sweeps = min(max(wanted, _FEWEST_SWEEPS), affordable)

    def acceptance_rates(self) -> dict[str, float]:
        """Return each move's acceptance rate since the last call; NaN if it was not tried."""
        counts = zip((*JUMP_MOVES, *CARRIES), (*self.chain.tally, *self._tally), strict=True)
        rates = {name: taken / tried if tried else math.nan for name, (tried, taken) in counts}
        self.chain.tally[:], self._tally = 0, np.zeros((len(CARRIES), 2))
        return rates

    def process_at(self, flat: np.ndarray) -> Process:
        """Pair flat values with their jump law."""
        values = Values.of(flat)
        return Process(values, self.law.table(values.shape))

    def _move_parameters(self, scheme: int) -> None:
        position = self.position + self.walks[scheme].step()
        log_prior, values = self.prior(position)
        acceptance = 0.0
        if log_prior > -math.inf:
            carried = self.chain.propose(scheme, self.process_at(values))
            log_ratio = log_prior - self.log_prior + carried.log_ratio
            acceptance = 0.0 if math.isnan(log_ratio) else math.exp(min(log_ratio, 0.0))
        if self.rng.random() < acceptance:
            self.chain.accept(carried)
            self.position, self.log_prior = position, log_prior
        self._tally[scheme, TRIED] += 1
        self._tally[scheme, TAKEN] += acceptance
        if self.tuning:
            self.walks[scheme].learn(acceptance)
