"""A Student-t mixture fitted to a cheap posterior that may have several peaks and curved ridges."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from svzoo.mcmc.rounds import Rounds
from svzoo.numerics.modes import Density, climb, laplace_root, with_slopes

# The constants were set by hand, on quasi-posteriors of real series with up to three factors.
_DF = 7.0
# A peak this far below the highest, in log density, holds no mass worth visiting.
_DEPTH = 15.0
# A chain sticks at a point whose importance weight is this many times the mean.
_STICKY = 25.0
_MOST_COMPONENTS, _EM_STEPS, _EM_POINTS = 14, 15, 4000
_REACHING_SHARE, _SCOUT_SHARE = 0.2, 0.15
# Standard deviations of a logarithm that the data have pinned down, and that they have not.
_TIGHT, _LOOSE = 0.2, 2.5


class Effort(NamedTuple):
    """How hard `fit_mixture` looks; the defaults suit a density that takes microseconds."""

    #: Searches for further peaks, from points scattered this far about the start.
    searches: int = 12
    spread: float = 2.0
    #: The fewest and the most. Each reaches further along a ridge, long after the bulk is matched.
    rounds: tuple[int, int] = (7, 14)
    draws_per_dimension: int = 300
    scouts: int = 4
    #: The mass that stays on the peaks, however little the rounds have found near them.
    peak_share: float = 0.04


@dataclass(frozen=True)
class StudentMixture:
    """Component k is ``centres[k] + roots[k] @ t``, for a standard multivariate Student t."""

    weights: np.ndarray
    centres: np.ndarray
    roots: np.ndarray

    def draw(self, size: int, rng: np.random.Generator) -> np.ndarray:
        """Return points, one a row."""
        chosen = rng.choice(len(self.weights), size, p=self.weights)
        shocks = rng.standard_normal((size, self.centres.shape[1]))
        shocks /= np.sqrt(rng.chisquare(_DF, (size, 1)) / _DF)
        return self.centres[chosen] + np.einsum("nij,nj->ni", self.roots[chosen], shocks)

    def symmetric_step(self, rng: np.random.Generator) -> np.ndarray:
        """Return a random-walk step, shaped as a component picked at random."""
        root = self.roots[np.searchsorted(self.weights.cumsum()[:-1], rng.random())]
        return root @ rng.standard_normal(len(root)) * (1.7 / np.sqrt(len(root)))

    def log_parts(self, points: np.ndarray) -> np.ndarray:
        """Return each component's weighted log density, (components, points), less a constant."""
        white = np.linalg.inv(self.roots) @ (points.T - self.centres[:, :, None])
        decay = (_DF + points.shape[1]) / 2 * np.log1p(np.einsum("kin,kin->kn", white, white) / _DF)
        return (np.log(self.weights) - np.linalg.slogdet(self.roots)[1])[:, None] - decay

    def log_density(self, points: np.ndarray) -> np.ndarray:
        """Return the log density at each row, less a constant that all mixtures share."""
        parts = self.log_parts(points)
        top = parts.max(axis=0)
        return top + np.log(np.exp(parts - top).sum(axis=0))

    def reaching(self) -> "StudentMixture":
        """Stretch each component along its loose axes, where a ridge may run on unseen."""
        axes, spreads, _ = np.linalg.svd(self.roots)
        stretched = spreads * (1.2 + 2 * spreads**2 / (spreads**2 + _TIGHT**2))
        capped = np.minimum(stretched, np.maximum(1.2 * spreads, _LOOSE))
        return StudentMixture(self.weights, self.centres, axes * capped[:, None, :])

    def mixed_with(self, other: "StudentMixture", share: float) -> "StudentMixture":
        """Give ``share`` of the mass to another mixture."""
        return StudentMixture(
            np.concatenate([(1 - share) * self.weights, share * other.weights]),
            np.concatenate([self.centres, other.centres]),
            np.concatenate([self.roots, other.roots]),
        )


def fit_mixture(
    density: Density, start: np.ndarray, rng: np.random.Generator, effort: Effort | None = None
) -> tuple[StudentMixture, float]:
    """Find the peaks, then refine a mixture around them by rounds of importance sampling.

    ``start`` is a point, or has further rows: outposts on ridges that the mixture should cover.
    Also returns the effective share of a fresh importance sample from the mixture, from 0 to 1.
    """
    effort, starts = effort or Effort(), np.atleast_2d(start)
    start = starts[0]
    proposal = peaks = _around_peaks(density, starts, effort, rng)
    rounds = Rounds(density, start.size, effort.draws_per_dimension * (start.size + 1))
    # Fitting a power of the posterior keeps the proposal's tails outside the posterior's. This one
    # costs a quarter of the efficiency in any dimension.
    power = max(0.5, 1 - 0.75 / np.sqrt(start.size))
    calm, (fewest, most) = 0, effort.rounds
    while (ratios := rounds.run(proposal, rng)) is not None:
        calm = calm + 1 if ratios.max() * rounds.size < _STICKY else 0
        if len(rounds.used) == most or (len(rounds.used) >= fewest and calm >= 2):
            return proposal, _effective_size(ratios) / rounds.size
        weights = special.softmax(power * rounds.heights - rounds.pooled)
        proposal = _refitted(density, rounds.points, weights, effort.scouts, rng).mixed_with(
            peaks, effort.peak_share
        )
    return proposal, 0.0


def covering(points: np.ndarray, weights: np.ndarray, rng: np.random.Generator) -> StudentMixture:
    """Fit a mixture to weighted points, which also reaches a little beyond them."""
    bulk = _clustered(points, weights, rng)
    return bulk.mixed_with(bulk.reaching(), _REACHING_SHARE)


def _refitted(
    density: Density, points: np.ndarray, weights: np.ndarray, count: int, rng: np.random.Generator
) -> StudentMixture:
    """Fit the bulk, and send scouts to the points that the proposals so far have most neglected."""
    capped = np.minimum(weights, 0.5 / np.sqrt(len(weights)))
    bulk = covering(points, capped / capped.sum(), rng)
    if not count:
        return bulk
    neglected = points[np.argsort(weights)[-count:]]
    roots = np.array([laplace_root(density, point, _LOOSE) for point in neglected])
    scouts = StudentMixture(np.full(count, 1 / count), neglected, roots)
    return bulk.mixed_with(scouts, _SCOUT_SHARE)


def _effective_size(weights: np.ndarray) -> float:
    return float(1 / (weights @ weights))


def _around_peaks(
    density: Density, starts: np.ndarray, effort: Effort, rng: np.random.Generator
) -> StudentMixture:
    """Put a wide component on each distinct local maximum."""
    start = starts[0]
    scattered = start + effort.spread * rng.standard_normal((effort.searches, start.size))
    box, target = np.column_stack([start - 15, start + 15]), with_slopes(density)
    search = partial(climb, target, scale=100, gtol=1e-4, ftol=1e-11)
    ends = [search(origin, box) for origin in (start, *scattered)]
    for outpost in starts[1:]:
        # Left free, the search would slide down the ridge that the outpost is there to watch.
        held = np.where((outpost != start)[:, None], outpost[:, None] + [-_TIGHT, _TIGHT], box)
        ends.append(search(np.where(outpost != start, outpost, ends[0][0]), held))
    ends.sort(key=lambda end: -end[1])
    peaks: list[tuple[np.ndarray, np.ndarray]] = []
    for point, height, _ in ends:
        is_new = all(np.linalg.norm(np.linalg.solve(root, point - x)) > 0.5 for x, root in peaks)
        if is_new and height >= ends[0][1] - _DEPTH:
            peaks.append((point, 1.3 * laplace_root(density, point, _LOOSE)))
    centres, roots = map(np.array, zip(*peaks, strict=True))
    return StudentMixture(np.full(len(peaks), 1 / len(peaks)), centres, roots)


def _clustered(points: np.ndarray, weights: np.ndarray, rng: np.random.Generator) -> StudentMixture:
    """Fit a mixture to weighted points by EM, with as many components as they can support."""
    dimension, effective = points.shape[1], min(_effective_size(weights), _EM_POINTS)
    count = int(np.clip(effective / (12 * dimension), 2, min(_MOST_COMPONENTS, 3 * dimension)))
    copies = rng.multinomial(_EM_POINTS, weights)
    points, weights = points[copies > 0], copies[copies > 0] / _EM_POINTS
    overall = np.atleast_2d(np.cov(points.T, aweights=weights)) + 1e-12 * np.eye(dimension)
    mixture = StudentMixture(
        np.full(count, 1 / count),
        points[rng.choice(len(points), count, p=weights)],
        np.repeat(np.linalg.cholesky(overall)[None] / 2, count, axis=0),
    )
    for _ in range(_EM_STEPS):
        shares = special.softmax(mixture.log_parts(points), axis=0) * weights + 1e-300
        masses = shares.sum(axis=1)
        centres = shares @ points / masses[:, None]
        gaps = points.T - centres[:, :, None]
        scatter = (gaps * shares[:, None]) @ gaps.transpose(0, 2, 1)
        # A few points' worth of the average component keeps a small one from collapsing.
        pull = dimension / effective
        covariances = (scatter + pull * scatter.sum(axis=0)) / (masses + pull)[:, None, None]
        roots = np.linalg.cholesky(0.8 * covariances + 1e-6 * overall)
        mixture = StudentMixture((masses + pull) / (masses + pull).sum(), centres, roots)
    return mixture
