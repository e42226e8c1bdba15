"""The latent jumps of one series, in one Markov chain."""

import numpy as np

from svzoo.engines.jumps.kernels.carry import LARGEST_RATE_CHANGE, MOST_JUMPS_A_PERIOD
from svzoo.engines.jumps.kernels.pairs import Sorted
from svzoo.engines.jumps.kernels.path import (
    Process,
    Series,
    State,
    add_factor,
    describe_row,
    trace_path,
)
from svzoo.engines.jumps.kernels.sweep import JUMP_MOVES, Effort
from svzoo.engines.jumps.kernels.walk import HERE, THERE, Carrier, room_needed
from svzoo.errors import InputError
from svzoo.numerics.uniforms import new_stream


class JumpChain:
    """Ragged jumps with their workspace. They start as a draw from the prior."""

    state: State
    _spare: State
    _waiting: Sorted

    def __init__(self, series: Series, process: Process, rng: np.random.Generator) -> None:
        self.process, self.stream = process, new_stream(rng)
        self.periods, self.factors = series.target.size, process.values.lam.size
        #: Proposals and acceptances of each kind of jump move.
        self.tally = np.zeros((len(JUMP_MOVES), 2))
        rows = [describe_row(process, i, self.periods) for i in range(2 * self.factors)]
        expected = [row.rate * row.span for row in rows]
        if max(expected) > MOST_JUMPS_A_PERIOD * (self.periods + 1000):
            raise InputError(
                f"The priors imply about {max(expected):.1e} jumps, too many to sample: omega2 is "
                "tiny beside xi², or lam is huge. Check that they are in the series' own units."
            )
        counts = rng.poisson(expected)
        self._allocate(100 + int((LARGEST_RATE_CHANGE + 2) * counts.max()))
        self._response = np.empty((self.factors, self.periods))
        self.state.counts[:] = counts
        for index, (row, count) in enumerate(zip(rows, counts, strict=True)):
            self.state.times[index, :count] = row.span * rng.random(count)
            self.state.marks[index, :count] = rng.standard_exponential(count)
        self.condition_on(series)

    def condition_on(self, series: Series) -> None:
        """Replace the observations, keeping the jumps."""
        self.series = series
        self.log_likelihood = trace_path(self.process, series, self.state)

    def carrier(self, span: slice, effort: Effort) -> Carrier:
        """Lend the jumps to a walk whose vector holds this series' values at a span."""
        if room_needed(self.process, self.state) > self.state.times.shape[1]:
            self.take_jumps(self.state)
        tables = np.empty((2, 3 + self.process.table.sizes.size))
        self.process.table.write(tables[HERE])
        tables[THERE] = tables[HERE]
        states, heights = (self.state, self._spare), np.array([self.log_likelihood, 0.0])
        work = self.stream, effort, self._waiting, self._response, self.tally
        return Carrier(self.series, states, heights, tables, span.start, span.stop, *work)

    def take_back(self, carrier: Carrier, accepted: int, process: Process) -> None:
        """Go on from where a walk ended, after it accepted so many moves of the parameters."""
        side = accepted % 2
        self.state, self._spare = carrier.states[side], carrier.states[1 - side]
        self.process, self.log_likelihood = process, carrier.log_likelihoods[side]

    def paths(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return variance and jump mass, as (period, factor), and the last spot variance."""
        variance, mass = np.zeros((2, self.factors, self.periods))
        # The spare's arrays take the by-products, so the chain's own stay as they are.
        view = self.state._replace(residual=self._spare.residual)
        final = [add_factor(self.process, view, j, variance[j]) for j in range(self.factors)]
        for factor in range(self.factors):
            held = slice(self.state.counts[factor])
            sizes = self.process.table.at(self.state.marks[factor, held])
            periods = self.state.times[factor, held].astype(np.intp)
            mass[factor] = np.bincount(periods, sizes, self.periods)
        return variance.T, self.process.values.scale * mass.T, np.array(final)

    def _allocate(self, room: int) -> None:
        self.state, self._spare = self._blank_state(room), self._blank_state(room)
        self._waiting = Sorted(
            np.zeros(room), np.zeros(room), np.zeros(room + self.periods, np.int64)
        )

    def _blank_state(self, room: int) -> State:
        times, marks = np.zeros((2, 2 * self.factors, room))
        variance, residual, scratch = np.zeros((3, self.periods))
        return State(times, marks, np.zeros(len(times), np.int64), variance, residual, scratch)

    def take_jumps(self, state: State) -> None:
        """Copy the jumps of a state, into new room."""
        self._allocate(2 * int(room_needed(self.process, state)))
        held = slice(state.counts.max())
        self.state.times[:, held], self.state.marks[:, held] = (
            state.times[:, held],
            state.marks[:, held],
        )
        self.state.counts[:] = state.counts
        self.condition_on(self.series)
