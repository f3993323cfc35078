"""A density as a trigonometric polynomial on a rectangle, and the rectangle that it needs.

Along a line, the rectangle is a *window* so wide that the density is negligible at its ends, and
can be taken for periodic. Along a circle it is such a window too, until that closes on itself.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import fft

from mvdensity.core.checks import Array
from mvdensity.core.domains import Circle
from mvdensity.fast.mesh import fft_length
from mvdensity.fast.point_sets import product_grid

# A new window leaves room for the law to change, and is outgrown when most of that is used up.
NEW_MARGIN = 0.12  # of the law's extent, on each side
LEAST_MARGIN = 0.03  # of the window
NEW_BAND = 0.7  # the law's highest wavenumber, over that of the grid
MOST_BAND = 0.85

MODE_SHARE = 0.1  # of the accuracy, under which a mode is negligible: several such modes add up
BLOCK = 2**12  # points at which the law is evaluated at a time; it bounds the memory


@dataclass(frozen=True)
class Need:
    """Along one axis: the stretch outside which a law is negligible, and its highest wavenumber."""

    low: float
    high: float
    wavenumber: float

    def __or__(self, other: Need) -> Need:
        wavenumber = max(self.wavenumber, other.wavenumber)
        return Need(min(self.low, other.low), max(self.high, other.high), wavenumber)


@dataclass(frozen=True)
class Window:
    """An even `count` of equal cells from `low` on, with a node in the middle of each."""

    low: float
    width: float
    count: int
    circle: Circle | None

    @classmethod
    def fitted(cls, need: Need, circle: Circle | None, fewest: int) -> Window:
        """The window that meets this need with room to spare, and has at least so many nodes."""
        width = (1 + 2 * NEW_MARGIN) * (need.high - need.low)
        if circle:
            width = min(width, circle.length)
        count = max(math.ceil(width * need.wavenumber / (NEW_BAND * np.pi)), fewest)
        return cls((need.low + need.high - width) / 2, width, fft_length(count), circle)

    @property
    def spacing(self) -> float:
        return self.width / self.count

    @property
    def nyquist(self) -> float:
        """The highest wavenumber of the grid."""
        return np.pi / self.spacing

    @property
    def is_closed(self) -> bool:
        """Whether it is the whole of a circle."""
        return self.circle is not None and self.width == self.circle.length

    @property
    def nodes(self) -> Array:
        """They may lie past the ends of a circle."""
        return self.low + (np.arange(self.count) + 0.5) * self.spacing

    @property
    def positions(self) -> Array:
        """The nodes as points of the domain."""
        return self.circle.fold(self.nodes) if self.circle else self.nodes

    def meets(self, need: Need) -> bool:
        margin = min(need.low - self.low, self.low + self.width - need.high)
        is_wide = self.is_closed or margin >= LEAST_MARGIN * self.width
        return is_wide and self.resolves(need)

    def resolves(self, need: Need) -> bool:
        return need.wavenumber <= MOST_BAND * self.nyquist

    def moved(self, distance: float) -> Window:
        return replace(self, low=self.low + distance)

    def basis(self, x: Array) -> Array:
        """The weights of the nodes in the interpolant at x, (n, count). Outside, they are 0.

        At u cells from a node, that is the periodic sinc function sin(πu) / (count tan(πu/count)).
        """
        offsets = np.mod(x - self.low, self.circle.length) if self.circle else x - self.low
        is_inside = (offsets >= 0) & (offsets <= self.width)
        u = np.where(is_inside, offsets, 0)[:, None] / self.spacing - (np.arange(self.count) + 0.5)
        u -= self.count * np.rint(u / self.count)
        weights = np.sinc(u) * np.cos(np.pi * u / self.count) / np.sinc(u / self.count)
        return weights * is_inside[:, None]


Grid = tuple[Window, ...]


def points_of(grid: Grid) -> Array:
    """All the nodes, shape (n, d), in the order of a flattened array of values."""
    points = product_grid(window.positions for window in grid)
    points.flags.writeable = False
    return points


def interpolated(values: Array, old: Grid, new: Grid) -> Array:
    """The trigonometric interpolant of values at the nodes of one grid, at those of another."""
    first, second = (a.basis(b.nodes) for a, b in zip(old, new, strict=True))
    return first @ values @ second.T


def wavenumbers(grid: Grid) -> tuple[Array, Array]:
    """Those of each axis, shaped to multiply the result of `rfft2`."""
    first, second = grid
    return (
        2 * np.pi * fft.fftfreq(first.count, first.spacing)[:, None],
        2 * np.pi * fft.rfftfreq(second.count, second.spacing)[None, :],
    )


@dataclass(frozen=True)
class Law:
    """A probability law, by the `rfft2` of the masses of the grid's cells."""

    grid: Grid
    spectrum: np.ndarray

    @classmethod
    def normal(cls, grid: Grid, mean: Array, covariance: Array) -> Law:
        """From the characteristic function, so that it wraps around a circle by itself."""
        k = wavenumbers(grid)
        phase = sum(k[i] * (mean[i] - grid[i].nodes[0]) for i in range(2))
        decay = sum(covariance[i, j] * k[i] * k[j] for i in range(2) for j in range(2))
        return cls(grid, np.exp(-1j * phase - decay / 2))

    @cached_property
    def masses(self) -> Array:
        return fft.irfft2(self.spectrum)

    @property
    def density(self) -> Array:
        """At the nodes."""
        return self.masses / self._cell_area

    @property
    def _cell_area(self) -> float:
        return math.prod(window.spacing for window in self.grid)

    def at(self, x: Array) -> Array:
        """The density at any points, from shape (n, 2) to (n,)."""
        first, second = self.grid
        density = self.density
        blocks = np.split(x, range(BLOCK, len(x), BLOCK))
        rows = [((first.basis(p[:, 0]) @ density) * second.basis(p[:, 1])).sum(1) for p in blocks]
        return np.concatenate(rows)

    def on(self, grid: Grid) -> Law:
        """Interpolated to another grid, and scaled to a mass of 1."""
        masses = interpolated(self.masses, self.grid, grid)
        return Law(grid, fft.rfft2(masses / masses.sum()))

    def moved(self, distances: Array) -> Law:
        """Carried along with its grid."""
        first, second = self.grid
        return Law((first.moved(distances[0]), second.moved(distances[1])), self.spectrum)

    def quantile_nodes(self, levels: Array) -> np.ndarray:
        """The rows of `points_of` at which the running sum of the masses reaches these levels."""
        return np.searchsorted(self.masses.clip(0).cumsum(), levels)

    def spread(self) -> Array:
        """The standard deviation along each window, shape (2,)."""
        spreads = []
        for axis, window in enumerate(self.grid):
            masses = self.masses.clip(0).sum(axis=1 - axis)
            spreads.append(np.sqrt(masses @ (window.nodes - masses @ window.nodes) ** 2))
        return np.array(spreads)

    def need(self, axis: int, accuracy: float) -> Need:
        """Negligible is what lies under `accuracy`, relative to the peak."""
        window = self.grid[axis]
        # An average with the neighbours removes the ripple that an unresolved law has everywhere.
        masses = self.masses
        smooth = (np.roll(masses, 1, axis) + 2 * masses + np.roll(masses, -1, axis)) / 4
        support = window.nodes[np.abs(smooth).max(axis=1 - axis) > accuracy * smooth.max()]
        sizes = np.abs(self.spectrum).sum(axis=1 - axis)
        modes = np.abs(wavenumbers(self.grid)[axis].ravel())
        wavenumber = modes[sizes > MODE_SHARE * accuracy * sizes.sum()].max()
        if window.is_closed:
            return Need(window.low, window.low + window.width, wavenumber)
        return Need(support[0] - window.spacing / 2, support[-1] + window.spacing / 2, wavenumber)
