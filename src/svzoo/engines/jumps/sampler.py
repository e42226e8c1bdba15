"""One chain over parameters and jumps: the schedule of moves, and its tuning.

The target is prior(θ) × Π p(jumps | θ) L(θ, jumps), over one series or several that share θ. A
sweep moves each series' jumps at fixed θ (`kernels.moves`, `kernels.pairs`), and then θ by
symmetric random walks, block by block. A step of the variance's parameters carries the jumps along
(`kernels.carry`). A step of the observation equation's leaves them, and is accepted by prior × L
alone (`observer`). The walks adapt only while tuning.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from arviz_stats.base import array_stats

from svzoo.engines.jumps.chain import JumpChain
from svzoo.engines.jumps.kernels.carry import CARRIES, CENTRED, RESCALED, SERIES, THINNING
from svzoo.engines.jumps.kernels.moves import TAKEN, TRIED
from svzoo.engines.jumps.kernels.path import Process, Series, Values
from svzoo.engines.jumps.kernels.sweep import JUMP_MOVES, Effort
from svzoo.engines.jumps.levy_laws import LevyLaw
from svzoo.engines.jumps.observer import Observer, Readings
from svzoo.errors import InputError
from svzoo.mcmc.adaptive_walk import AdaptiveWalk

#: Maps an unconstrained position to its log prior density, and to the vector that holds each
#: member's flat `Values` and `ObservationValues`.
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
    # Efforts are rounded up, so this tries one birth or death a sweep, however long the series.
    "single": Schedule(Effort(birth_death=1e-9), (CENTRED,)),
    "thinning": Schedule(_PLAIN, (THINNING,) * 3),
    "series": Schedule(_PLAIN, (SERIES,) * 3),
}
#: The row of the tally, after the carries, that counts steps of the observation equation.
_OBSERVATION = len(CARRIES)
MOVES = (*JUMP_MOVES, *CARRIES, "observation")

# Tuning sets the sweeps in a draw so as to reach this autocorrelation time, in draws. Four chains
# of 1000 then give 800 effective draws, at which R-hat is usually under 1.01 ...
_AUTOCORRELATION_TIME = 5.0
# ... unless a draw would then cost more than this many visits to a jump: about 0.1 s.
_MOST_WORK = 150_000
_FEWEST_SWEEPS, _FIRST_SWEEPS = 3, 20


class Member(NamedTuple):
    """One series, and where the prior's vector holds its values."""

    data: Series | Readings
    law: LevyLaw
    schedule: Schedule
    process: slice = slice(None)
    #: None if ``data`` is already in the kernels' form.
    observation: slice | None = None

    def process_at(self, vector: np.ndarray) -> Process:
        """Pick out this series' values, and pair them with their jump law."""
        values = Values.of(vector[self.process])
        return Process(values, self.law.table(values.shape))


class Block(NamedTuple):
    """Coordinates that move together, and the members whose process or observation they set."""

    coordinates: np.ndarray
    carried: tuple[int, ...]
    observed: tuple[int, ...]
    walks: dict[int, AdaptiveWalk]


class JumpSampler:
    """Parameters and jumps, with proposals that adapt until `tuning` is cleared."""

    def __init__(
        self,
        members: Sequence[Member],
        prior: Prior,
        position: np.ndarray,
        scales: np.ndarray,
        rng: np.random.Generator,
    ) -> None:
        self.members, self.prior, self.position, self.rng = members, prior, position, rng
        self.log_prior, self.vector = prior(position)
        self.observers: dict[int, Observer] = {}
        self.chains: list[JumpChain] = []
        for index, member in enumerate(members):
            series: Any = member.data
            if member.observation is not None:
                self.observers[index] = Observer(series, self.vector[member.observation], rng)
                series = self.observers[index].series(self.vector[member.observation])
            self.chains.append(JumpChain(series, member.process_at(self.vector), rng))
        self.blocks = self._find_blocks(scales)
        self.tuning = True
        #: Sweeps in one draw, as tuning last chose.
        self.sweeps = _FIRST_SWEEPS
        self._history: list[np.ndarray] = []
        self._tally = [[0.0, 0.0] for _ in range(_OBSERVATION + 1)]

    @property
    def chain(self) -> JumpChain:
        """The jumps of the first series, which is often the only one."""
        return self.chains[0]

    @property
    def affordable_sweeps(self) -> int:
        """The most sweeps that one draw should take."""
        work = sum(200 + chain.periods / 10 + chain.state.counts.sum() for chain in self.chains)
        return max(int(_MOST_WORK / work), _FIRST_SWEEPS)

    def sweep(self) -> None:
        """Run through the schedule once."""
        for member, chain in zip(self.members, self.chains, strict=True):
            chain.sweep(member.schedule.effort)
        stale = {index for index, observer in self.observers.items() if observer.is_augmented}
        for block in self.blocks:
            if block.observed:
                self._move_observation(block)
                stale.update(block.observed)
        self.refresh(sorted(stale))
        for block in self.blocks:
            if not block.observed:
                # More parameters need more steps to cross the conditional law.
                for scheme in self._carries(block.carried) * math.ceil(block.coordinates.size / 4):
                    self._move_process(block, scheme)
        if self.tuning:
            self._history.append(self.position)

    def refresh(self, indices: Sequence[int]) -> None:
        """Condition these members on the present observation values, with new auxiliaries."""
        for index in indices:
            flat = self.vector[self.members[index].observation]
            self.observers[index].refresh(flat, self.chains[index])

    def move_to(self, position: np.ndarray) -> None:
        """Take another position, keeping the jumps' times and marks."""
        self.position = position
        self.log_prior, self.vector = self.prior(position)
        for member, chain in zip(self.members, self.chains, strict=True):
            chain.process = member.process_at(self.vector)

    def review(self, set_sweeps: bool = True) -> None:
        """Re-aim the proposals, and set the sweeps a draw, from the later sweeps so far."""
        recent = np.array(self._history[len(self._history) // 3 :])
        if len(recent) < 200 or not recent.size or not np.ptp(recent, axis=0).all():
            return
        for block in self.blocks:
            for walk in block.walks.values():
                walk.aim(np.atleast_2d(np.cov(recent[:, block.coordinates].T)))
        if not set_sweeps:
            return
        effective = array_stats.ess(recent.T[:, None, :], method="mean").min()
        wanted = math.ceil(len(recent) / effective / _AUTOCORRELATION_TIME)
        self.sweeps = min(max(wanted, _FEWEST_SWEEPS), self.affordable_sweeps)

    def acceptance_rates(self) -> dict[str, float]:
        """Return each move's acceptance rate since the last call; NaN if it was not tried."""
        jumps = np.sum([chain.tally for chain in self.chains], axis=0).tolist()
        counts = zip(MOVES, jumps + self._tally, strict=True)
        rates = {name: taken / tried if tried else math.nan for name, (tried, taken) in counts}
        self._tally = [[0.0, 0.0] for _ in self._tally]
        for chain in self.chains:
            chain.tally[:] = 0
        return rates

    def _carries(self, carried: tuple[int, ...]) -> tuple[int, ...]:
        return self.members[carried[0] if carried else 0].schedule.carries

    def _find_blocks(self, scales: np.ndarray) -> list[Block]:
        """Group the coordinates by what they change, at a point where no term is 0 by chance."""
        groups: dict[tuple, list[int]] = {}
        point = self.position + 1e-4 * scales * np.sqrt(np.arange(2, scales.size + 2))
        point = point if self.prior(point)[0] > -math.inf else self.position
        before = self.prior(point)[1]
        for coordinate, nudge in enumerate(np.diag(1e-4 * scales)):
            log_prior, after = self.prior(point + nudge)
            changed = before != (after if log_prior > -math.inf else self.prior(point - nudge)[1])
            carried = tuple(i for i, m in enumerate(self.members) if changed[m.process].any())
            observed = tuple(
                i for i in self.observers if changed[self.members[i].observation].any()
            )
            if carried and observed:
                raise InputError(
                    "One variable sets both a jump model's variance (or mu, beta or rho) and its "
                    "errors, price jumps or regression, which are sampled apart. Give each its own."
                )
            groups.setdefault((carried, observed), []).append(coordinate)
        blocks = []
        for (carried, observed), chosen in groups.items():
            kinds = [_OBSERVATION] if observed else sorted(set(self._carries(carried)))
            walks = {kind: AdaptiveWalk(scales[chosen], self.rng) for kind in kinds}
            blocks.append(Block(np.array(chosen), carried, observed, walks))
        return blocks

    def _move_process(self, block: Block, scheme: int) -> None:
        position, log_prior, vector = self._propose(block, scheme)
        log_ratio, moved = log_prior - self.log_prior, []
        for index in block.carried if log_prior > -math.inf else ():
            moved.append(self.chains[index].propose(scheme, self.members[index].process_at(vector)))
            log_ratio += moved[-1].log_ratio
        if self._decide(block, scheme, log_ratio):
            self.position, self.log_prior, self.vector = position, log_prior, vector
            for index, carried in zip(block.carried, moved, strict=True):
                self.chains[index].accept(carried)

    def _move_observation(self, block: Block) -> None:
        paths = {i: self.observers[i].path_of(self.chains[i]) for i in block.observed}

        def score(vector: np.ndarray) -> float:
            return sum(
                self.observers[i].log_likelihood(vector[self.members[i].observation], *path)
                for i, path in paths.items()
            )

        height = self.log_prior + score(self.vector)
        for _ in range(math.ceil(block.coordinates.size / 2)):
            position, log_prior, vector = self._propose(block, _OBSERVATION)
            new = log_prior + score(vector) if log_prior > -math.inf else log_prior
            if self._decide(block, _OBSERVATION, new - height):
                self.position, self.log_prior, self.vector, height = (
                    position,
                    log_prior,
                    vector,
                    new,
                )

    def _propose(self, block: Block, kind: int) -> tuple[np.ndarray, float, np.ndarray]:
        position = self.position.copy()
        position[block.coordinates] += block.walks[kind].step()
        return position, *self.prior(position)

    def _decide(self, block: Block, kind: int, log_ratio: float) -> bool:
        acceptance = 0.0 if math.isnan(log_ratio) else math.exp(min(log_ratio, 0.0))
        self._tally[kind][TRIED] += 1
        self._tally[kind][TAKEN] += acceptance
        if self.tuning:
            block.walks[kind].learn(acceptance)
        return self.rng.random() < acceptance
