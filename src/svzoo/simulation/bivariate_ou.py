"""Two OU variances whose jumps come together (Barndorff-Nielsen and Shephard 2001, Example 8)."""

import numpy as np
import xarray as xr
from scipy import special

from svzoo.core.simulation import ou_path
from svzoo.engines.jumps.kernels.path import HISTORY
from svzoo.engines.jumps.levy_laws import LevyLaw
from svzoo.numerics.arrays import Params


def bivariate_paths(
    law: LevyLaw, shape: float, params: Params, dependence: float, n: int, rng: np.random.Generator
) -> xr.Dataset:
    """Split each jump r of a one-factor process into r (cos a, sin a), with 2a/π ~ Beta(φ, φ)."""
    table, lam, scale = law.table(shape), params["lam"][0], params["omega2"] / params["xi"]
    rate = params["xi"] / scale * table.mass

    def jumps(span: float) -> tuple[np.ndarray, np.ndarray]:
        count = rng.poisson(rate * span)
        angles = np.pi / 2 * rng.beta(dependence, dependence, count)
        sizes = scale * table.at(rng.standard_exponential(count))
        return rng.random(count), sizes * np.array([np.cos(angles), np.sin(angles)])

    (ages, earlier), (times, later) = jumps(HISTORY), jumps(lam * n)
    floor = params["xi"] * table.floor * mean_cosine(dependence)
    starts = earlier @ np.exp(-HISTORY * ages)
    paths = [ou_path(n * times, *one, lam, n) for one in zip(later, starts, strict=True)]
    integrated, spot, mass = np.moveaxis(np.array(paths), 0, -1)
    variables = {
        "returns": rng.normal(0.0, np.sqrt(integrated + floor)),
        "integrated_variance": integrated + floor,
        "spot_variance": spot + floor,
        "jump_size": mass,
    }
    return xr.Dataset(
        {name: (("time", "asset"), values) for name, values in variables.items()},
        coords={"time": np.arange(n), "asset": ["0", "1"]},
        attrs={"source": "simulated"},
    )


def mean_cosine(dependence: float) -> float:
    """Return E cos a, each variance's share of ξ, by the beta law's characteristic function."""
    return float(special.hyp0f1(dependence + 0.5, -((np.pi / 8) ** 2)) / np.sqrt(2))
