"""The PyMC step method that owns a jump model's parameters and its ragged jumps."""

from typing import Any, ClassVar, override

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.traversal import ancestors

from svzoo.engines.jumps.kernels.carry import CARRIES
from svzoo.engines.jumps.kernels.sweep import JUMP_MOVES
from svzoo.engines.jumps.path_rv import JumpPathRV, JumpProblem, Path
from svzoo.engines.jumps.sampler import PARAMETRIZATIONS, JumpSampler
from svzoo.engines.jumps.start import starting_position
from svzoo.errors import InputError
from svzoo.mcmc.latent_step import LatentStep, Point
from svzoo.mcmc.pymc_internals import (
    STEP_METHODS,
    DictToArrayBijection,
    RaveledVars,
    join_nonshared_inputs,
)
from svzoo.numerics.arrays import Tensor


class ModelPrior:
    """A model's own compiled log prior, and the flat `Values`, of an unconstrained position.

    Variables that other step methods own enter at their values in the current point.
    """

    def __init__(self, model: pm.Model, path: Tensor, point: Point, compile_kwargs: Any) -> None:
        parameters = [rv for rv in model.free_RVs if rv is not path]
        parameters.sort(key=lambda rv: not JumpStep.owns(rv))
        self.variables = [model.rvs_to_values[rv] for rv in parameters]
        self.owned = [model.rvs_to_values[rv].name for rv in parameters if JumpStep.owns(rv)]
        extras = [rv for rv in model.observed_RVs if not JumpStep.owns(rv)] + model.potentials
        terms = parameters + extras
        log_prior = model.logp(terms) if terms else pt.zeros(())
        if model.rvs_to_values[path] in ancestors([log_prior]):
            raise InputError(
                "Another term of this model depends on the variance path, and the jump moves "
                "would ignore it. Let added terms depend on the parameters only."
            )
        (values,) = model.replace_rvs_by_values([path.owner.inputs[1]])
        outputs, position = (
            [pt.switch(pt.isnan(values.sum()), -np.inf, log_prior), values],
            pt.dvector(),
        )
        if self.variables:
            outputs, position = join_nonshared_inputs(point, outputs, self.variables)
        options = {"on_unused_input": "ignore", "trust_input": True} | (compile_kwargs or {})
        self._evaluate = pm.pytensorf.compile([position], outputs, **options)
        self.read(point)

    def read(self, point: Point) -> np.ndarray:
        """Note the other variables' values, and return the owned position."""
        self._layout = DictToArrayBijection.map({name: point[name] for name in self.owned})
        others = [point[v.name].ravel() for v in self.variables if v.name not in self.owned]
        self._others = np.concatenate(others, dtype=float) if others else None
        return self._layout.data.astype(float)

    def write(self, position: np.ndarray, point: Point) -> Point:
        """Return a copy of the point with the owned variables at a position."""
        return DictToArrayBijection.rmap(RaveledVars(position, self._layout.point_map_info), point)

    def __call__(self, position: np.ndarray) -> tuple[float, np.ndarray]:
        """Evaluate the log prior, which is −∞ outside the parameter space, and the values."""
        if self._others is not None:
            position = np.concatenate([position, self._others])
        log_prior, values = self._evaluate(position)
        return float(log_prior), values


class JumpStep(LatentStep):
    """Samples a jump model's parameters together with its jumps.

    Plain ``pm.sample`` chooses it for every model that a jump spec builds.
    """

    name = "jumps"
    stats_dtypes_shapes: ClassVar[dict[str, Any]] = {
        "jumps": (int, []),
        "sweeps": (int, []),
        **{f"accept_{move}": (float, []) for move in (*JUMP_MOVES, *CARRIES)},
    }

    def __init__(
        self,
        vars: Any = None,
        *,
        model: Any = None,
        initial_point: Point | None = None,
        compile_kwargs: Any = None,
        blocked: bool = True,
    ) -> None:
        model = pm.modelcontext(model)
        self.vars = self.owned_values(model)
        paths = [rv for rv in model.free_RVs if isinstance(rv.owner.op, JumpPathRV)]
        if len(paths) != 1 or (vars is not None and set(self.vars) - set(vars)):
            raise InputError(
                "JumpStep must sample one variance path together with all its parameters; another "
                "sampler would not see the jumps' prior. Leave `step` unset."
            )
        self.path_name = model.rvs_to_values[paths[0]].name
        self.problem: JumpProblem = paths[0].owner.op.problem
        _check_observations(model, self.problem)
        point = model.initial_point() if initial_point is None else initial_point
        self.prior = ModelPrior(model, paths[0], point, compile_kwargs)
        # One sweep here compiles the kernels once, instead of once in each worker.
        self.setup_chain(np.random.default_rng(0), 0, 0)
        self._start(point).sweep()

    @override
    def step(self, point: Point) -> tuple[Point, list[dict[str, Any]]]:
        if self._sampler is None:
            self._sampler = self._start(point)
        sampler, self._draw = self._sampler, self._draw + 1
        self.prior.read(point)
        sampler.log_prior = self.prior(sampler.position)[0]
        sampler.tuning = self._draw <= self._tune
        sweeps = self.problem.sweeps or sampler.sweeps
        # Tuning needs fewer sweeps than the draws do.
        sweeps = min(sweeps, 5 + sweeps // 4) if sampler.tuning else sweeps
        for _ in range(sweeps):
            sampler.sweep()
        if self._draw in self._reviews:
            sampler.review()

        chain = sampler.chain
        variance, jumps, final = (self.problem.level * part for part in chain.paths())
        path = Path(variance, jumps, final, chain.process.table.floor)
        stats = {f"accept_{move}": rate for move, rate in sampler.acceptance_rates().items()}
        stats |= {"jumps": chain.state.counts[: chain.factors].sum(), "sweeps": sweeps}
        return self.prior.write(sampler.position, point | {self.path_name: path.flat()}), [stats]

    def _start(self, point: Point) -> JumpSampler:
        problem = self.problem
        position, scales = starting_position(
            self.prior, self.prior.read(point), self._tune > 0, self.rng
        )
        schedule = PARAMETRIZATIONS[problem.parametrization]
        return JumpSampler(
            problem.series, problem.law, self.prior, position, scales, schedule, self.rng
        )


def _check_observations(model: pm.Model, problem: JumpProblem) -> None:
    """Refuse a model whose series was swapped or removed: the step holds its own copy."""
    held = [
        rv
        for rv in model.observed_RVs
        if JumpStep.owns(rv)
        and np.array_equal(getattr(model.rvs_to_values[rv], "data", ()), problem.observed)
    ]
    if not held:
        raise InputError("This model's observations were replaced; build it anew by spec.model(y).")


STEP_METHODS.append(JumpStep)
