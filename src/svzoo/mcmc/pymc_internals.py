"""What svzoo takes from beneath PyMC's public API: look here first when PyMC is upgraded."""

from pymc.blocking import DictToArrayBijection, RaveledVars
from pymc.distributions.custom import CustomDistRV
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.distribution import SymbolicRandomVariable, _support_point, support_point
from pymc.distributions.mixture import MixtureRV
from pymc.distributions.shape_utils import _change_dist_size, change_dist_size, convert_dims
from pymc.distributions.transforms import _default_transform
from pymc.distributions.truncated import TruncatedRV
from pymc.initial_point import make_initial_point_fn
from pymc.logprob.abstract import MeasurableOp, _logprob
from pymc.logprob.basic import conditional_logp
from pymc.logprob.transforms import IntervalTransform, LogTransform, Transform
from pymc.logprob.utils import CheckParameterValue
from pymc.pytensorf import join_nonshared_inputs, normalize_rng_param
from pymc.step_methods import STEP_METHODS
from pymc.step_methods.compound import BlockedStep, Competence

from svzoo.numerics.arrays import Tensor

register_logp, register_support_point = _logprob.register, _support_point.register
register_transform, register_resize = _default_transform.register, _change_dist_size.register


def default_transform(dist: Tensor) -> Transform | None:
    """Return the map by which PyMC would free a distribution of its bounds."""
    return _default_transform(dist.owner.op, dist)
