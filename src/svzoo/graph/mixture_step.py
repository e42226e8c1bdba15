"""Independence Metropolis-Hastings for posteriors that are cheap, but curved or multimodal."""

import math
from typing import Any, ClassVar, override

import numpy as np
import pymc as pm
from pymc.blocking import DictToArrayBijection, RaveledVars
from pymc.pytensorf import compile as compile_graph
from pymc.pytensorf import join_nonshared_inputs

from svzoo.graph.independence import IndependenceMetropolis
from svzoo.graph.mixture_proposal import fit_mixture

# Each draw follows enough proposals to amount to this many independent ones, within limits.
_WORTH, _PROPOSALS = 3.0, (6, 40)


class MixtureMetropolis(IndependenceMetropolis):
    """Makes several proposals a draw, from a mixture that covers every peak that was found.

    It moves between peaks in proportion to their mass, which NUTS cannot, and needs no gradient.
    """

    name = "mixture"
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
        (logp,), joined = join_nonshared_inputs(initial, [model.logp()], self.vars)
        self._target = compile_graph([joined], [logp], trust_input=True)
        self._start = self._ravel(initial).data
        self.adapt()

    def _density(self, point: np.ndarray) -> float:
        value = float(self._target(point)[0])
        return value if value < np.inf else -np.inf

    @override
    def adapt(self) -> None:
        rng = np.random.default_rng(0)
        mixture, self.efficiency = fit_mixture(self._density, self._start, rng)
        self.proposal: Any = mixture
        self._proposals = int(np.clip(math.ceil(_WORTH / (self.efficiency + 1e-9)), *_PROPOSALS))
        self.setup_chain(rng, 0, 0)

    @override
    def step(self, point: dict[str, np.ndarray]) -> tuple[dict[str, np.ndarray], list[dict]]:
        here = self._ravel(point)
        if not np.array_equal(here.data, self._at):
            self._move_to(here.data, self.proposal.log_density(here.data[None])[0])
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
