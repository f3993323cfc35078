"""Multiplicative bias correction, averaged over bandwidths by estimated risk. For d ≤ 2, on a mesh.

With a smooth, positive pilot estimate p, the two-stage estimate is

    p(x) · Σ_n w_n K(x − X_n) / p(X_n).

The law's ratio to p is nearly flat, so it bears a wider kernel than the law does. That can halve
the squared error, and leaves no ripple where there is no mass (Jones, Linton and Nielsen).

Which bandwidth is best, whether the pilot helps, and whether the walls have slopes, is not known.
So each `Choice` gets a risk like Mallows's Cp: its squared distance from a narrow estimate, plus a
price for its variance. The choices are averaged with weights exp(−risk / T) (Leung and Barron).

References
----------
M. C. Jones, O. Linton and J. P. Nielsen, A simple bias reduction method for density estimation,
Biometrika 82 (1995).

G. Leung and A. R. Barron, Information theory and mixing least-squares regressions, IEEE
Transactions on Information Theory 52 (2006).
"""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mvdensity.adaptive.nodes import binned, cells_of, graded_nodes
from mvdensity.adaptive.sample import Sample
from mvdensity.adaptive.walls import kinks
from mvdensity.core.checks import Array
from mvdensity.core.domains import LINE, Axis, Domain
from mvdensity.fast.floats import TINY
from mvdensity.fast.kernel_sums import table
from mvdensity.fast.point_sets import product_grid

# Bandwidths, where a single kernel would have 1.
PILOT = 0.6  # of the Gaussian pilot
CORRECTION = 1.5  # of the kernel that smooths the ratio
NARROW = 0.7  # of the estimate that the choices are compared with

PENALTY = 3.0  # on the variance; 2 would be unbiased, but unsteady
ONE_STAGE_PENALTY = 1.5  # times that without a pilot, which confines the noise to where mass is
TEMPERATURE = 4.0  # T, in units of ∫ f² / N
LEAST_ODDS = 0.02  # a choice with less, beside the best, is left out of the average

# The search. A choice's bandwidth along each axis is √2 to the power of its level.
MOVES = 0, 1, -1, 2, 3  # the risk is noisy, so it looks past the next level
LOWEST_LEVEL = -1
WIDEST_OBLIQUE = 8  # bandwidth, between walls that do not run along the axes

MAX_TILT = 1  # of the log-pilot, by a slope at a wall
LEAST_PILOT = 1e-200  # so that it can be divided by
LEAST_INSIDE = 0.1  # share of a kernel's mass within oblique walls, likewise
SUBCELLS = -1 / 3, 0, 1 / 3  # places in a cell that tell how much of it is within those

# The mesh.
FEWEST_PER_BANDWIDTH = 5  # nodes
PER_BANDWIDTH = 0.5  # or this times N^(1/4), which keeps the error of binning under the noise
AROUND = 16.0  # cells are fine while so many to either side hold
HOLD = 0.5  # so many particles
MOST_NODES = 1200  # per axis. With more, the last three are relaxed by these factors:
RELAXED = 1.1, 0.9, 2
LEAST_AROUND = 3
PILOT_CELLS = 1.5  # where nodes are few, a Gaussian kernel is at least so many cells wide,
KERNEL_CELLS = 3  # and one of a higher order so many


class Kind(NamedTuple):
    has_pilot: bool
    has_slopes: bool  # or else it is only mirrored at the walls


ONE_STAGE = Kind(has_pilot=False, has_slopes=True)
KINDS = ONE_STAGE, Kind(has_pilot=True, has_slopes=True), Kind(has_pilot=True, has_slopes=False)


class Choice(NamedTuple):
    kind: Kind
    levels: tuple[int, ...]


class MeshEstimates:
    """The estimates of a sample, in units of the bandwidth that its spectrum gave.

    `within` marks the points, (n, d), of a domain whose walls do not run along the axes. Each
    kernel sum is then divided by the kernel's mass within those walls.
    """

    def __init__(
        self, sample: Sample, domain: Domain, order: int, within: Callable[[Array], Array] | None
    ) -> None:
        self.order = order
        self.size = sample.size
        self.axes = [domain.get(k, LINE) for k in range(sample.points.shape[1])]
        self.has_walls = any(axis.wall_positions for axis in self.axes)
        self.is_oblique = within is not None
        self.nodes = [_nodes(sample, k, axis) for k, axis in enumerate(self.axes)]
        self.cells = [cells_of(nodes) for nodes in self.nodes]
        self.masses = binned(self.nodes, sample.points, sample.weights)
        self.areas = np.asarray(math.prod(np.ix_(*self.cells)))
        if within:
            self.areas = self.areas * self._share_of_cells(within)
        self._matrices: dict[tuple[int, int, float, bool], Array] = {}

    def best(self) -> tuple[Array, Array]:
        """The density on the nodes, of mass 1, and its bandwidth along each axis."""
        narrow = self._smoothed(self.masses, self.order, np.full(len(self.axes), NARROW), True)
        risks = self._search(narrow)
        temperature = TEMPERATURE * (narrow**2 * self.areas).sum() / self.size
        least = min(risks.values())
        odds = {choice: math.exp((least - risk) / temperature) for choice, risk in risks.items()}
        kept = [choice for choice in odds if odds[choice] >= LEAST_ODDS]
        shares = np.array([odds[choice] for choice in kept]) / sum(odds[choice] for choice in kept)
        density = np.tensordot(shares, [self._density(choice) for choice in kept], 1)
        return density, 2 ** (shares @ np.array([choice.levels for choice in kept]) / 2)

    def _search(self, narrow: Array) -> dict[Choice, float]:
        """The risk of each choice that a descent from level 0 looks at, for each kind."""
        risks: dict[Choice, float] = {}

        def risk(choice: Choice) -> float:
            if choice not in risks:
                distance = ((self._density(choice) - narrow) ** 2 * self.areas).sum()
                risks[choice] = distance + PENALTY * self._variance(choice)
            return risks[choice]

        # Each axis with a domain moves alone, and the others together.
        d = len(self.axes)
        bounded = [k for k, axis in enumerate(self.axes) if axis != LINE]
        directions = [*np.eye(d, dtype=int)[bounded], 1 - np.isin(range(d), bounded)]
        highest = 2 * np.log2([self._widest(axis) for axis in self.axes])
        for kind in KINDS:
            if not (kind.has_slopes or self.has_walls):  # it would be the same as with slopes
                continue
            choice, before = Choice(kind, (0,) * d), None
            while choice != before:
                levels = [np.add(choice.levels, k * way) for way in directions for k in MOVES]
                allowed = [n for n in levels if n.min() >= LOWEST_LEVEL and (n <= highest).all()]
                near = [Choice(kind, tuple(each.tolist())) for each in allowed]
                choice, before = min(near, key=risk), choice
        return risks

    def _widest(self, axis: Axis) -> float:
        """The largest bandwidth that the search may take, in units of the spectrum's.

        Only the ends of a domain make that too narrow. So a free axis has just the levels −1 and 0.
        """
        if self.is_oblique:
            return WIDEST_OBLIQUE
        return 1 if axis == LINE else max(axis.period, 1)

    def _density(self, choice: Choice) -> Array:
        """On the nodes: cut off at 0, and with a mass of 1."""
        widths = 2 ** (np.array(choice.levels) / 2)
        pilot = np.ones(())
        if choice.kind.has_pilot:
            pilot = self._pilot(PILOT * widths, choice.kind.has_slopes)
            widths *= CORRECTION
        ratio = self._smoothed(self.masses / pilot, self.order, widths, choice.kind.has_slopes)
        values = pilot * np.maximum(ratio, 0)
        return values / (values * self.areas).sum()

    def _pilot(self, widths: Array, slopes: bool) -> Array:
        """The mirrored estimate p; or p exp(q/p − 1), which is about the sloped q but positive."""
        pilot = self._smoothed(self.masses, 1, widths, False) + LEAST_PILOT
        if slopes and self.has_walls:
            sloped = self._smoothed(self.masses, 1, widths, True)
            pilot *= np.exp(np.clip(sloped / pilot - 1, -MAX_TILT, MAX_TILT))
        return pilot

    def _variance(self, choice: Choice) -> float:
        """(1/N) Σ_n w_n ∫ K(x, X_n)² dx, for the last kernel alone."""
        factor = CORRECTION if choice.kind.has_pilot else 1.0
        total = self.masses
        for k, level in enumerate(choice.levels):
            matrix = self._matrix(k, self.order, factor * 2 ** (level / 2), choice.kind.has_slopes)
            total = np.tensordot(self.cells[k] @ matrix**2, total, 1)
        variance = float(total) / self.size
        return variance if choice.kind.has_pilot else ONE_STAGE_PENALTY * variance

    def _smoothed(self, masses: Array, order: int, widths: Array, slopes: bool) -> Array:
        """The kernel sum of these masses, on the nodes."""

        def apply(values: Array) -> Array:
            for k, width in enumerate(widths.tolist()):
                values = np.tensordot(values, self._matrix(k, order, width, slopes), (0, 1))
            return values

        if self.is_oblique:
            return apply(masses) / np.maximum(apply(self.areas), LEAST_INSIDE)
        return apply(masses)

    def _matrix(self, k: int, order: int, width: float, slopes: bool) -> Array:
        """From masses to a density, along axis k. It gives a flat law exactly."""
        axis, nodes, cells = self.axes[k], self.nodes[k], self.cells[k]
        slopes = slopes and bool(axis.wall_positions)
        key = k, order, width, slopes
        if key in self._matrices:
            return self._matrices[key]
        if slopes:
            shapes, shares = kinks(axis, nodes, nodes, order, width)
            # A flat law has no slope, but the nodes do not integrate the cusp of the shares.
            shares -= np.abs(shares) * (shares @ cells / (np.abs(shares) @ cells + TINY))[:, None]
            matrix = self._matrix(k, order, width, False) + shapes.T @ shares
        else:
            least = (PILOT_CELLS if order == 1 else KERNEL_CELLS) * cells
            rows = table(axis, nodes, nodes, order, np.maximum(width, least)[:, None])
            matrix = rows / (rows @ cells)[:, None]
        self._matrices[key] = matrix
        return matrix

    def _share_of_cells(self, within: Callable[[Array], Array]) -> Array:
        counts = np.zeros(self.masses.shape)
        for shifts in itertools.product(SUBCELLS, repeat=2):
            ticks = [t + s * c for t, s, c in zip(self.nodes, shifts, self.cells, strict=True)]
            counts += within(product_grid(ticks)).reshape(counts.shape)
        return counts / len(SUBCELLS) ** 2


def _nodes(sample: Sample, k: int, axis: Axis) -> Array:
    """So close that interpolation adds little to the noise, unless that would take too many."""
    order = np.argsort(sample.points[:, k])
    column, weights = sample.points[order, k], sample.weights[order]
    spacing = 1 / max(FEWEST_PER_BANDWIDTH, PER_BANDWIDTH * sample.size ** (1 / 4))
    around = AROUND
    least = HOLD / sample.size
    while len(nodes := graded_nodes(column, weights, axis, spacing, least, around)) > MOST_NODES:
        spacing, around, least = np.multiply([spacing, around, least], RELAXED)
        around = max(around, LEAST_AROUND)
    return nodes
