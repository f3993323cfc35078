"""Estimates on a ladder of ever narrower bandwidths, and where two rungs differ significantly.

This is the test behind Lepski's method (see `core.lepski`): if an estimate differs from one with a
narrower bandwidth by more than noise can explain, it is biased there. Here that noise is estimated.
For independent particles with the density f, the difference has the variance f ‖K_η − K_η′‖₂² / N.
"""

import math
from functools import cache

import numpy as np

from mvdensity.adaptive.sample import Sample
from mvdensity.adaptive.walls import sloped
from mvdensity.core.domains import Domain
from mvdensity.core.kernels import GRID, GRID_STEP, kernel
from mvdensity.fast.ordering import in_order
from mvdensity.fast.point_sets import representatives
from mvdensity.fast.smoothing import smooth_on

THRESHOLD = 4.0  # standard errors,
PER_OCTAVE = 0.4  # and more further down, where there are more chances of a false alarm
WALL_NOISE = 11.0  # a slope makes the variance on a wall larger by this many times,
WALL_DEPTH = 0.3  # which falls off by e over this many bandwidths


class Ladder:
    """Rung k has the bandwidth `widest · ratio^k`. `estimates` has a row for each rung.

    They are taken at the `probes`: so many of the particles, evenly spaced in rank.
    """

    def __init__(
        self, sample: Sample, domain: Domain, order: int, widest: float, ratio: float, probes: int
    ) -> None:
        self._sample = sample
        self._domain = domain
        self._order = order
        self._widest = widest
        self._ratio = ratio
        rows = in_order(sample.points)
        count = min(len(rows), probes)
        self.probes = representatives(sample.points[rows], sample.weights[rows], count)
        self.estimates = np.empty((0, count))
        self._noise = np.empty((0, count))  # f / N, by a Gaussian kernel of each rung's bandwidth

    def width(self, rung: float) -> float:
        return self._widest * self._ratio**rung

    def extend(self, rungs: int) -> None:
        """Add so many rungs at the narrow end."""
        sample, domain = self._sample, self._domain
        widths = [self.width(len(self.estimates) + k) for k in range(rungs)]
        estimates = sloped(domain, sample, self.probes, self._order, widths)
        gaussians = [(1, width) for width in widths]
        noise = smooth_on(domain, sample.points, self.probes, gaussians, sample.noise)
        self.estimates = np.vstack([self.estimates, estimates])
        self._noise = np.vstack([self._noise, np.maximum(noise, 0)])

    def differ(self, wide: int, narrow: int) -> np.ndarray:
        """A mask of the probes at which these two rungs differ by more than noise can explain."""
        d = self.probes.shape[1]
        width = self.width(wide)
        at_zero, squared_norm = _difference(self._order, self._ratio ** (narrow - wide), d)
        near_walls = np.ones(len(self.probes))
        for k, axis in self._domain.items():
            for wall in axis.wall_positions:
                depth = np.abs(self.probes[:, k] - wall) / (WALL_DEPTH * width)
                near_walls *= 1 + WALL_NOISE * np.exp(-depth)
        own = at_zero / (self._sample.size * width**d) * near_walls  # a probe is itself a particle
        gap = np.abs(self.estimates[narrow] - self.estimates[wide]) - own
        variance = self._noise[narrow] * squared_norm / width**d * near_walls
        threshold = THRESHOLD - PER_OCTAVE * (narrow - 1) * math.log2(self._ratio)
        return gap > threshold * variance**0.5


@cache
def _difference(order: int, r: float, d: int) -> tuple[float, float]:
    """For the product kernel and r < 1: the value of K_r − K_1 at 0, and its squared norm."""
    values = kernel(GRID, order)
    square = values @ values * GRID_STEP
    cross = values @ kernel(r * GRID, order) * GRID_STEP  # ⟨K_r, K_1⟩ in one dimension
    return values.max() ** d * (r**-d - 1), square**d * (r**-d + 1) - 2 * cross**d
