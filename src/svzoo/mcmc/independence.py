"""Independence Metropolis-Hastings, for posteriors of a few continuous parameters."""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterator
from typing import Any, ClassVar, override

import numpy as np
import pymc as pm

from svzoo.mcmc.latent_step import Point
from svzoo.mcmc.mixture_proposal import fit_mixture
from svzoo.mcmc.pymc_internals import (
    BlockedStep,
    DictToArrayBijection,
    RaveledVars,
    join_nonshared_inputs,
)
from svzoo.mcmc.shaped_proposal import fit_proposal

_BATCH = 256
# A cheap draw follows enough proposals to amount to this many independent ones, within limits.
_WORTH, _PROPOSALS = 3.0, (6, 40)


class IndependenceMetropolis(BlockedStep):
    """Updates all of a model's variables at once, from a proposal fitted to the posterior.

    The proposal is fitted when the step is made and never changes, so the chain is exact however
    good or bad the fit is. A subclass chooses the proposal.

    Attributes
    ----------
    efficiency : float
        The effective share of an importance sample from the proposal, from 0 to 1.
    """

    # No trajectory is integrated, so none diverges; ArviZ's plots and checks look for the flag.
    stats_dtypes_shapes: ClassVar[dict[str, Any]] = {
        "acceptance_rate": (float, []),
        "lp": (float, []),
        "diverging": (bool, []),
    }

    def __init__(self, vars: Any = None, *, model: Any = None, **kwargs: Any) -> None:
        model = pm.modelcontext(model)
        self.vars = model.value_vars
        initial = model.initial_point(random_seed=0)
        self._target = self._compile(model, initial)
        self._start = self._ravel(initial).data
        self.adapt()

    @abstractmethod
    def _compile(self, model: pm.Model, initial: Point) -> Callable[[np.ndarray], Any]:
        """Compile a function of a position whose first output is the log posterior."""

    @abstractmethod
    def _fit(self, rng: np.random.Generator) -> tuple[Any, float, int]:
        """Return a proposal, its efficiency, and how often to propose for one draw."""

    def adapt(self) -> None:
        """Fit the proposal to the model's present data."""
        # The fit is part of the sampler's design, so it is the same whatever the user's seed.
        rng = np.random.default_rng(0)
        self.proposal, self.efficiency, self._proposals = self._fit(rng)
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
        for slack in self.rng.standard_exponential(self._proposals):
            candidate, log_density = self._next_candidate()
            logp = self._density(candidate)
            # A chain that may tune starts from a draw of its own, so that R-hat means something.
            if logp - log_density > (-np.inf if self._scatter else self._log_weight - slack):
                self._move_to(candidate, log_density, logp)
                accepted, self._scatter = accepted + 1, False
        point = DictToArrayBijection.rmap(RaveledVars(self._at, here.point_map_info), point)
        rate = accepted / self._proposals
        return point, [{"acceptance_rate": rate, "lp": self._logp, "diverging": False}]

    def _density(self, position: np.ndarray) -> float:
        value = float(self._target(position)[0])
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


class ShapedMetropolis(IndependenceMetropolis):
    """For a costly posterior with one peak: each draw takes one evaluation of the density."""

    name = "shaped"

    @override
    def _compile(self, model: pm.Model, initial: Point) -> Callable[[np.ndarray], Any]:
        target = model.logp_dlogp_function(ravel_inputs=True, initial_point=initial)
        target.set_extra_values({})
        return target

    @override
    def _fit(self, rng: np.random.Generator) -> tuple[Any, float, int]:
        return *fit_proposal(self._target, self._start, rng), 1


class MixtureMetropolis(IndependenceMetropolis):
    """For a cheap posterior: several proposals a draw, from a mixture over every peak found.

    It moves between peaks in proportion to their mass, which NUTS cannot, and needs no gradient.
    """

    name = "mixture"

    @override
    def _compile(self, model: pm.Model, initial: Point) -> Callable[[np.ndarray], Any]:
        (logp,), joined = join_nonshared_inputs(initial, [model.logp()], self.vars)
        return pm.pytensorf.compile([joined], [logp], trust_input=True)

    @override
    def _fit(self, rng: np.random.Generator) -> tuple[Any, float, int]:
        mixture, efficiency = fit_mixture(self._density, self._start, rng)
        count = np.clip(math.ceil(_WORTH / (efficiency + 1e-9)), *_PROPOSALS)
        return mixture, efficiency, int(count)


def sampler_keywords(
    kind: type[IndependenceMetropolis], least_efficiency: float, tune: int
) -> dict[str, Any]:
    """Set ``pm.sample`` to this step, or to NUTS if its proposal fits the current model badly."""
    if not pm.modelcontext(None).free_RVs:
        return {}
    step = kind()
    if step.efficiency < least_efficiency:
        return {"target_accept": 0.9}
    return {"step": step, "tune": tune}
