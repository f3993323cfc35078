"""Adaptive refinement: keep the mesh over the law, and fine enough for it.

An element's error is estimated from its two highest Legendre coefficients, as a mass. It is given
in units of the run's `accuracy`, so an element is too coarse where it is over 1.

References
----------
C. Mavriplis, Adaptive mesh strategies for the spectral element method, Computer Methods in Applied
Mechanics and Engineering 116 (1994).
"""

from dataclasses import dataclass

import numpy as np

from mvdensity.core.checks import Array
from mvdensity.core.domains import Axis
from mvdensity.fast.floats import TINY
from mvdensity.reference import boundary
from mvdensity.reference.elements import NODES, TOP_MODES, Elements, Law

# The estimate.
MODE_WEIGHTS = [0.25, 1]  # the last coefficient alone vanishes where the density is odd
OVERSTATED = 10.0  # those coefficients are at least this much larger than the error
NARROW = 1 / 16  # of the law's scale: such an element lies at a kink or a wall,
AT_KINK = 50  # where they understate the error of the values by about this factor
MASS_POWER = 0.1  # no element holds more mass than accuracy to this power, so finer runs differ
MOST_CROWDING = 2  # so much mass counts as this error at most: it asks for a split, not a new step
RIPPLE_MASS = 1e-3  # an element with less, in which the density dips under 0, holds only ripples
LEAST_WIDTH = 1 / 2  # of the law's scale, as the elements' middles alone may show no variance

# Limits.
NARROWEST = 1e-11  # element, over the law's scale
LAST_DIGITS = 1e-12  # and over its distance from 0
FARTHEST = 1e12  # the mesh's length, over the law's scale

# Growing and shrinking. The gaps between the limits keep the mesh from going back and forth.
# Masses and errors are in units of the accuracy.
SPILL = 0.01  # an end with more mass gets another element,
GROWTH = 1.5  # which is so many times as wide
QUIET = 0.5  # two elements with less error are merged,
MERGED = 0.6  # if they have less than this together,
MAX_JUMP = 4.5  # and no neighbour is so many times narrower: the law may be about to move in
IDLE = 1e-3  # an end whose last two elements have less mass loses one,
IDLE_RIPPLES = 0.03  # or less than this, if they hold only ripples,
FEWEST = 8  # as long as more elements than this are left


def importance(law: Law) -> Array:
    """How much a mass in each element counts: 1 + (x − mean)² / (variance + (scale / 2)²).

    Far out, a small mass moves the variance. Ripples do not count so, or they would draw the mesh
    after them.
    """
    is_positive = law.local.min(axis=1) > 0
    masses = np.abs(law.masses)
    masses = np.where(is_positive | (masses > RIPPLE_MASS), masses, masses * TINY)
    squares = (law.mesh.middles - masses @ law.mesh.middles / masses.sum()) ** 2
    variance = masses @ squares + (LEAST_WIDTH * law.scale) ** 2
    return 1 + np.where(is_positive, squares, 0) / variance


def weighted_masses(law: Law) -> Array:
    """A bound on each element's mass, times its `importance`."""
    return np.abs(law.local).max(axis=1) * law.mesh.widths * importance(law)


def can_split(law: Law) -> np.ndarray:
    """The elements whose halves would still have digits enough."""
    mesh = law.mesh
    return mesh.widths > np.maximum(NARROWEST * law.scale, LAST_DIGITS * np.abs(mesh.edges[1:]))


def split(mesh: Elements, chosen: np.ndarray) -> Elements:
    """With these elements halved."""
    return Elements(np.sort(np.append(mesh.edges, mesh.middles[chosen])), mesh.closed)


@dataclass(frozen=True)
class Remesher:
    """`lasting` is the share of each element's pointwise error that will last to the horizon."""

    axis: Axis
    accuracy: float
    lasting: Array | float = 0.0

    def errors(self, law: Law, first: np.ndarray | None = None) -> Array:
        """Of each element; or, if it were merged with the next one, of each of `first`.

        For an element of width w whose last Legendre coefficients are a₅ and a₆, it is

            (|a₅| / 4 + |a₆|) · max(w · importance, lasting · κ / max p) / (OVERSTATED · accuracy).

        So an error of the values counts by the mass that it misplaces, or relative to the peak. κ
        is AT_KINK in a narrow element, and otherwise 1. The result is at least the element's
        *crowding*, its mass over accuracy^MASS_POWER, as the integrals of `mu` need elements where
        the mass is, however smooth the density.
        """
        local, widths = law.local, law.mesh.widths
        pointwise = self.lasting * np.where(widths < NARROW * law.scale, AT_KINK, 1)
        extent = np.maximum(widths * importance(law), pointwise / law.values.max())
        if first is not None:
            widths = widths[first] + widths[first + 1]
            extent = extent[first] + extent[first + 1]
            x = law.mesh.edges[first, None] + np.outer(widths, (NODES + 1) / 2)
            local = law.within(*law.mesh.locate(x))
        errors = np.abs(local @ TOP_MODES.T) @ MODE_WEIGHTS * extent / (OVERSTATED * self.accuracy)
        crowding = (local.mean(axis=1) * widths / self.accuracy**MASS_POWER).clip(0, MOST_CROWDING)
        return np.maximum(errors, crowding)

    def spills(self, law: Law) -> Array:
        """|p| · w · importance / accuracy at each open end of the mesh, for its element's width w.

        It is 0 at a wall, and where that element holds only ripples. Raises ArithmeticError if a
        mesh that may grow no further still has mass at an end.
        """
        mesh = law.mesh
        ends = [0, -1]
        masses = np.abs(law.values[ends]) * mesh.widths[ends] / self.accuracy
        masses = np.where(boundary.open_ends(self.axis, mesh), masses, 0)
        if mesh.edges[-1] - mesh.edges[0] < FARTHEST * law.scale:
            return np.where(law.local[ends].min(axis=1) > 0, masses * importance(law)[ends], 0)
        if masses.max() > 1:
            raise ArithmeticError("the law escapes to infinity, or its tails are too heavy")
        return np.zeros(2)

    def refined(self, law: Law) -> Elements:
        """With the elements that are too coarse split, and one more at an end with mass."""
        mesh = split(law.mesh, (self.errors(law) > 1) & can_split(law))
        added = np.where(self.spills(law) > SPILL, GROWTH * law.mesh.widths[[0, -1]], 0)
        return boundary.extended(self.axis, mesh, added)

    def coarsened(self, law: Law, mesh: Elements, needed: np.ndarray, parity: int) -> Elements:
        """`mesh` without those of the law's edges that serve nothing.

        `needed` elements keep theirs. Only the pairs that begin at an index of this `parity` are
        merged, so that no two overlap.
        """
        edges = law.mesh.edges
        first = np.arange(parity, len(needed) - 1, 2)
        is_busy = needed | (self.errors(law) > QUIET)
        merges = (self.errors(law, first) < MERGED) & ~is_busy[first] & ~is_busy[first + 1]
        padded = np.pad(law.mesh.widths, 1, constant_values=np.inf)
        neighbour = np.minimum(padded[first], padded[first + 3])
        merges &= edges[first + 2] - edges[first] < MAX_JUMP * neighbour
        spare = list(edges[first[merges] + 1])
        if not mesh.closed and len(needed) > FEWEST:
            little = np.where(law.local.min(axis=1) > 0, IDLE, IDLE_RIPPLES) * self.accuracy
            is_idle = weighted_masses(law) < little
            if is_idle[:2].all():
                spare.append(edges[0])
            if is_idle[-2:].all():
                spare.append(edges[-1])
        return Elements(np.setdiff1d(mesh.edges, spare), mesh.closed)
