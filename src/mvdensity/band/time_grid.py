"""Where the steps fall in time: closer where the coefficients bend in t, and on their jumps.

The grid is found by equidistribution. Time gets a new measure, its *length*, and the steps are
equally long in that. The trapezoid rule errs by h³ b″ in a step, so the total error is least if the
steps' density is proportional to |b″|^(1/3). That is added to the length of plain time.

References
----------
C. de Boor, Good approximation by splines with variable knots, in Spline Functions and Approximation
Theory, Birkhäuser (1973).
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from mvdensity.core.checks import Array
from mvdensity.core.domains import domain_of
from mvdensity.core.model import Model
from mvdensity.fast.convolution import Convolver
from mvdensity.fast.measure import measure_of
from mvdensity.fast.ordering import in_order
from mvdensity.reference.time_scan import SCAN, TimeScan

# Lengths, where the whole horizon has 1 if nothing depends on t.
BEND_LENGTH = 0.7  # of a cell of the scan, times the cube root of its bend
PIECE_LENGTH = 0.2  # of each piece between two jumps, so that even a short one is refined
ROUNDING = 1e-6  # of a step, which must not add another

# The scan sees each cloud at a few points, evenly spaced in rank, and with a few atoms.
OVERLAP = 2  # cells that it shares with the next cloud's, as a jump is told by its neighbours
POINTS = 24  # few, as they are evaluated at each of the SCAN times
POINT_MARGIN = 2  # ranks that are left out at each end, as an outlier would set the rates
ATOM_MARGIN = 9  # another number, which shifts the atoms off the points
POINTS_PER_ATOM = 3  # so a sum over all pairs stays cheap
ONE_DEVIATION = [0.15, 0.85]  # these quantiles are about two standard deviations apart


@dataclass(frozen=True)
class TimeGrid:
    """The length from 0 to each of the `knots`. `ends` indexes the knots at which pieces end."""

    knots: Array
    lengths: Array
    ends: Array

    @staticmethod
    def even(horizon: float) -> "TimeGrid":
        return TimeGrid(np.array([0, horizon]), np.array([0.0, 1.0]), np.array([0, 1]))

    @property
    def length(self) -> float:
        return self.lengths[-1]

    def times(self, steps: int) -> Array:
        """From 0 to the horizon, in about so many steps: each jump may add one."""
        pieces = [
            np.linspace(a, b, math.ceil(steps * (b - a) / self.length - ROUNDING) + 1)[1:]
            for a, b in itertools.pairwise(self.lengths[self.ends])
        ]
        return np.interp(np.concatenate([[0], *pieces]), self.lengths, self.knots)


def time_grid_of(model: Model, clouds: list[Array], horizon: float) -> TimeGrid:
    """`clouds` are particles at the ends of equal spans of time, whose number divides SCAN."""
    jumps = []
    bends = np.zeros(SCAN)
    for cloud, own in zip(clouds, np.split(np.arange(SCAN), len(clouds)), strict=True):
        cells = np.arange(max(own[0] - OVERLAP, 0), min(own[-1] + OVERLAP + 1, SCAN))
        found, bends[cells[1:-1]] = _scan(model, cloud, horizon).jumps_and_bends(cells)
        jumps += found
    bends[[0, -1]] = bends[[1, -2]]
    edges = np.linspace(0, horizon, SCAN + 1)
    ends = np.unique([0, *jumps, horizon])
    knots = np.union1d(edges, ends)
    of_bends = np.append(0, (BEND_LENGTH * np.cbrt(bends)).cumsum())
    lengths = knots / horizon + np.interp(knots, edges, of_bends)
    if jumps:
        lengths += PIECE_LENGTH * np.interp(knots, ends, np.arange(len(ends)))
    return TimeGrid(knots, lengths, np.searchsorted(knots, ends))


def _scan(model: Model, cloud: Array, horizon: float) -> TimeScan:
    ordered = cloud[in_order(cloud)]
    x, others = (
        ordered[np.linspace(margin, len(cloud) - margin, POINTS).astype(int)]
        for margin in (POINT_MARGIN, ATOM_MARGIN)
    )
    atoms = others[POINTS_PER_ATOM // 2 :: POINTS_PER_ATOM]
    mu = measure_of(atoms, Convolver(), domain_of(model.domain, x.shape[1]))
    spread = np.ptp(np.quantile(cloud, ONE_DEVIATION, axis=0), axis=0) / 2
    return TimeScan(model, x, mu, np.where(spread > 0, spread, np.inf), horizon)
