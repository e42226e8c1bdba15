"""Independence Metropolis-Hastings, for posteriors of a few continuous parameters."""

from collections.abc import Iterator
from typing import Any, ClassVar, override

import numpy as np
import pymc as pm
from pymc.blocking import DictToArrayBijection, RaveledVars
from pymc.step_methods.compound import BlockedStep

from svzoo.graph.proposal import fit_proposal

_BATCH = 256


class IndependenceMetropolis(BlockedStep):
    """Updates all of a model's variables at once, from a proposal fitted to the posterior.

    The proposal is fitted when the step is made and never changes, so each draw costs one
    evaluation of the density, and the chain is exact however good or bad the fit is.

    Attributes
    ----------
    efficiency : float
        The effective share of an importance sample from the proposal, from 0 to 1.
    """

    name = "independence"
    stats_dtypes_shapes: ClassVar[dict[str, Any]] = {"accepted": (bool, []), "lp": (float, [])}

    def __init__(self, vars: Any = None, *, model: Any = None, **kwargs: Any) -> None:
        model = pm.modelcontext(model)
        self.vars = model.value_vars
        initial = model.initial_point(random_seed=0)
        self._target = model.logp_dlogp_function(ravel_inputs=True, initial_point=initial)
        self._target.set_extra_values({})
        self._start = self._ravel(initial).data
        self.adapt()

    def adapt(self) -> None:
        """Fit the proposal to the model's present data."""
        # The fit is part of the sampler's design, so it is the same whatever the user's seed.
        rng = np.random.default_rng(0)
        self.proposal, self.efficiency = fit_proposal(self._target, self._start, rng)
        self.setup_chain(rng, 0, 0)

    @override
    def setup_chain(self, rng: Any, tune: int, draws: int) -> None:
        super().setup_chain(rng, tune, draws)
        self._scatter = tune > 0
        self._candidates: Iterator[tuple[np.ndarray, float]] = iter([])
        self._at, self._logp, self._log_weight = np.empty(0), 0.0, 0.0

    @override
    def step(self, point: dict[str, np.ndarray]) -> tuple[dict[str, np.ndarray], list[dict]]:
        here = self._ravel(point)
        if not np.array_equal(here.data, self._at):
            self._move_to(here.data, self.proposal.log_density(here.data[None])[0])
        candidate, log_density = self._next_candidate()
        logp = float(self._target(candidate)[0])
        # A chain that may tune starts from a draw of its own, so that R-hat means something.
        bar = -np.inf if self._scatter else self._log_weight - self.rng.standard_exponential()
        accepted = bool(logp - log_density > bar)
        self._scatter = False
        if accepted:
            self._move_to(candidate, log_density, logp)
            point = DictToArrayBijection.rmap(RaveledVars(candidate, here.point_map_info), point)
        return point, [{"accepted": accepted, "lp": self._logp}]

    def _ravel(self, point: dict[str, np.ndarray]) -> RaveledVars:
        return DictToArrayBijection.map({var.name: point[var.name] for var in self.vars})

    def _move_to(self, position: np.ndarray, log_density: float, logp: float | None = None) -> None:
        self._at = position
        self._logp = float(self._target(position)[0]) if logp is None else logp
        self._log_weight = self._logp - log_density

    def _next_candidate(self) -> tuple[np.ndarray, float]:
        if (candidate := next(self._candidates, None)) is not None:
            return candidate
        points = self.proposal.draw(_BATCH, self.rng)
        self._candidates = zip(points, self.proposal.log_density(points), strict=True)
        return next(self._candidates)
