"""Independence Metropolis-Hastings, for posteriors of a few continuous parameters.

The target is the model's posterior π, in its unconstrained coordinates. A candidate x' is drawn
from a fixed proposal q, and replaces x with probability min(1, w(x') / w(x)), where w = π / q.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any, ClassVar, override

import numpy as np
import pymc as pm

from svzoo.mcmc.latent_step import Point
from svzoo.mcmc.pymc_internals import (
    BlockedStep,
    DictToArrayBijection,
    RaveledVars,
    join_nonshared_inputs,
)
from svzoo.numerics.modes import Density

#: Fits a proposal to a density from a starting point, and returns it with its efficiency.
type Fit = Callable[[Density, np.ndarray, np.random.Generator], tuple[Any, float]]

# Candidates are drawn this many at a time, which spreads the cost of the Python calls.
_BATCH = 256
# A cheap draw follows enough proposals to amount to this many independent ones, within limits.
_WORTH = 3.0


class IndependenceMetropolis(BlockedStep):
    """Updates all of a model's variables at once, from a proposal that ``fit`` makes.

    The proposal is fitted when the step is made and never changes, so the chain is exact however
    good or bad the fit is. ``tries`` holds the fewest and the most proposals for one draw.

    Attributes
    ----------
    efficiency : float
        The effective share of an importance sample from the proposal, from 0 to 1.
    """

    name = "independence"
    # No trajectory is integrated, so none diverges; ArviZ's plots and checks look for the flag.
    stats_dtypes_shapes: ClassVar[dict[str, Any]] = {
        "acceptance_rate": (float, []),
        "lp": (float, []),
        "diverging": (bool, []),
    }

    def __init__(
        self,
        vars: Any = None,
        *,
        fit: Fit,
        tries: tuple[int, int] = (1, 1),
        model: Any = None,
        **kwargs: Any,
    ) -> None:
        model = pm.modelcontext(model)
        self.vars, self._fit, self._limits = model.value_vars, fit, tries
        initial = model.initial_point(random_seed=0)
        (logp,), joined = join_nonshared_inputs(initial, [model.logp()], self.vars)
        self._target = pm.pytensorf.compile([joined], logp, trust_input=True)
        self._start = self._ravel(initial).data
        self.adapt()

    def adapt(self) -> None:
        """Fit the proposal to the model's present data."""
        # The fit is part of the sampler's design, so it is the same whatever the user's seed.
        rng = np.random.default_rng(0)
        self.proposal, self.efficiency = self._fit(self._density, self._start, rng)
        self._tries = int(np.clip(math.ceil(_WORTH / (self.efficiency + 1e-9)), *self._limits))
        self.setup_chain(rng, 0, 0)

    @override
    def setup_chain(self, rng: Any, tune: int, draws: int) -> None:
        super().setup_chain(rng, tune, draws)
        self._scatter = tune > 0
        self._candidates: Iterator[tuple[np.ndarray, float]] = iter([])
        self._at, self._logp, self._log_weight = np.empty(0), 0.0, 0.0

    @override
    def step(self, point: Point) -> tuple[Point, list[dict]]:
        here = self._ravel(point)
        if not np.array_equal(here.data, self._at):
            log_density = self.proposal.log_density(here.data[None])[0]
            self._move_to(here.data, log_density, self._density(here.data))
        accepted = 0
        for slack in self.rng.standard_exponential(self._tries):
            candidate, log_density = self._next_candidate()
            logp = self._density(candidate)
            # A chain that may tune starts from a draw of its own, so that R-hat means something.
            if logp - log_density > (-np.inf if self._scatter else self._log_weight - slack):
                self._move_to(candidate, log_density, logp)
                accepted, self._scatter = accepted + 1, False
        point = DictToArrayBijection.rmap(RaveledVars(self._at, here.point_map_info), point)
        rate = accepted / self._tries
        return point, [{"acceptance_rate": rate, "lp": self._logp, "diverging": False}]

    def _density(self, position: np.ndarray) -> float:
        value = float(self._target(position))
        return value if value < np.inf else -np.inf

    def _ravel(self, point: Point) -> RaveledVars:
        return DictToArrayBijection.map({var.name: point[var.name] for var in self.vars})

    def _move_to(self, position: np.ndarray, log_density: float, logp: float) -> None:
        self._at, self._logp, self._log_weight = position, logp, logp - log_density

    def _next_candidate(self) -> tuple[np.ndarray, float]:
        if (candidate := next(self._candidates, None)) is not None:
            return candidate
        points = self.proposal.draw(_BATCH, self.rng)
        self._candidates = zip(points, self.proposal.log_density(points), strict=True)
        return next(self._candidates)


def sampler_keywords(least_efficiency: float, tune: int, **options: Any) -> dict[str, Any]:
    """Set ``pm.sample`` to this step, or to NUTS if its proposal fits the current model badly."""
    if not pm.modelcontext(None).free_RVs:
        return {}
    step = IndependenceMetropolis(**options)
    if step.efficiency < least_efficiency:
        return {"target_accept": 0.9}
    return {"step": step, "tune": tune}
