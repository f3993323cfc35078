"""The tree of the multipole method: points in cells that are halved where needed, for d ≤ 2.

Each cell has a mesh of NODES evenly spaced nodes per axis, with the Lagrange basis L_a. Masses go
up the tree, m_a = Σ_j L_a(y_j) w_j, where the y_j are points or the nodes of a cell's halves.
Fields come down by the transpose, which is interpolation. Between levels both are exact.
"""

from functools import cache, cached_property, reduce

import numpy as np

from mvdensity.core.checks import Array
from mvdensity.fast.compiled import compiled
from mvdensity.fast.mesh import MARGIN, NODES, ONE_MESH, Mesh
from mvdensity.fast.ordering import in_order

GAP = 1 / (NODES - 1)  # between two nodes, in cells: the first and the last lie on the edges
CELL = {d: Mesh((MARGIN * GAP,) * d, (GAP,) * d, (NODES,) * d) for d in (1, 2)}  # the unit cell


def basis(u: Array) -> Array:
    """L_a(u) for places u in the cell [0, 1], shape (n, NODES)."""
    return CELL[1].gather_from(np.eye(NODES), ONE_MESH, u[:, None].copy())


@cache
def _to_halves(d: int, axis: int) -> Array:
    """L_a at the nodes of a cell's lower and upper half along this axis: (nodes, 2 · nodes)."""
    before, after = np.eye(NODES**axis), np.eye(NODES ** (d - 1 - axis))
    along = [basis((np.arange(NODES) * GAP + side) / 2).T for side in (0, 1)]
    return np.hstack([np.kron(np.kron(before, half), after) for half in along])


class Level:
    """Cells of equal `widths`, (d,). Each holds a span of successive rows of `points`."""

    def __init__(self, points: Array, spans: np.ndarray, corners: Array, widths: Array) -> None:
        self.points = points
        self.spans = spans  # (cells, 2): the first point of each, and the one after its last
        self.corners = corners  # (cells, d): the lower one
        self.widths = widths
        # The link to the next level, which `Cells.split` sets.
        self.halves = np.full(spans.shape, -1, np.int32)  # their numbers there; −1 is none
        self.halved = np.empty(0, np.intp)  # the cells that have halves
        self.axis = 0  # along which they were halved
        self.occupied = np.empty(0, bool)  # whether each of those halves holds points

    @cached_property
    def leaves(self) -> tuple[np.ndarray, np.ndarray, Array]:
        """The rows of the points in cells without halves, their cells, and their places there."""
        leaves = (np.maximum(*self.halves.T) < 0).nonzero()[0]
        starts, stops = self.spans.take(leaves, 0).T
        counts = stops - starts
        cells = leaves.repeat(counts)
        rows = np.arange(len(cells)) + (stops - counts.cumsum()).repeat(counts)
        return rows, cells, (self.points.take(rows, 0) - self.corners.take(cells, 0)) / self.widths

    def masses(self, weights: Array, below: Array) -> Array:
        """The masses, (cells, nodes), from the points' weights and the next level's masses."""
        d = len(self.widths)
        of_halves = np.zeros((len(self.occupied), NODES**d))
        of_halves[self.occupied] = below
        masses = np.zeros((len(self.spans), NODES**d))
        masses[self.halved] = of_halves.reshape(-1, 2 * NODES**d) @ _to_halves(d, self.axis).T
        rows, cells, places = self.leaves
        CELL[d].spread_to(masses, cells, places, weights[rows])
        return masses

    def hand_down(self, fields: Array, out: Array) -> Array:
        """The next level's fields, (k, cells, nodes). Cells that end here write theirs to `out`."""
        d = len(self.widths)
        rows, cells, places = self.leaves
        out[rows] = CELL[d].gather_from(fields, cells, places)
        of_halves = fields.take(self.halved, 1) @ _to_halves(d, self.axis)
        return of_halves.reshape(len(fields), -1, NODES**d).compress(self.occupied, 1)


class Cells:
    """The distinct rows of `points`, at first in one cell. Splitting reorders them."""

    def __init__(self, points: Array, corner: Array, widths: Array) -> None:
        self.count = len(points)
        order = in_order(points[:, -1:])
        if points.shape[1] == 2:  # lexicographic, so that equal points are neighbours
            order = order[in_order(points[order, :1])]
        points = points.take(order, 0)
        is_new = np.append(True, reduce(np.logical_or, (points[1:] != points[:-1]).T))
        self.points = points.compress(is_new, 0)
        self._distinct = np.empty_like(order)  # for each given row, which distinct point it is
        self._distinct[order] = is_new.cumsum() - 1
        self._order = np.arange(len(self.points))  # which distinct point each row of `points` is
        spans = np.array([[0, len(self.points)]], np.int32)
        self.levels = [Level(self.points, spans, corner[None], widths)]

    def split(self, cells: np.ndarray, axis: int) -> None:
        """Add a level: the halves of these cells of the last, as far as they hold points."""
        level = self.levels[-1]
        widths = level.widths.copy()
        widths[axis] /= 2
        halved = np.bincount(cells.ravel()).astype(bool).nonzero()[0]
        spans, corners = (a.take(halved.repeat(2), 0) for a in (level.spans, level.corners))
        _halve(self.points, self._order, spans, corners, axis, widths[axis])
        occupied = spans[:, 0] < spans[:, 1]
        level.halves[halved] = np.where(occupied, occupied.cumsum() - 1, -1).reshape(-1, 2)
        level.halved = halved
        level.axis = axis
        level.occupied = occupied
        spans, corners = spans.compress(occupied, 0), corners.compress(occupied, 0)
        self.levels.append(Level(self.points, spans, corners, widths))

    def rows(self) -> np.ndarray:
        """For each row that was given, its row in `points` now."""
        rows = np.empty_like(self._order)
        rows[self._order] = np.arange(len(rows))
        return rows[self._distinct]


@compiled("float64[:, ::1], int64[::1], int32[:, ::1], float64[:, ::1], int64, float64")
def _halve(
    points: Array, order: np.ndarray, spans: np.ndarray, corners: Array, axis: int, width: float
) -> None:
    """Turn two copies of each cell into its halves of this width, by partitioning its points."""
    for upper in range(1, len(spans), 2):
        start, stop = spans[upper, 0], spans[upper, 1]
        edge = corners[upper, axis]
        middle = edge + width if edge + width > edge else np.inf  # or rounding has lost the width
        cut = np.uint64(start)
        if points.shape[1] == 1:  # the points are sorted
            cut += np.uint64(np.searchsorted(points[start:stop, 0], middle))
        else:
            for i in range(cut, np.uint64(stop)):  # a swap each time costs less than a branch
                is_lower = points[i, axis] < middle
                for k in range(2):
                    points[i, k], points[cut, k] = points[cut, k], points[i, k]
                order[i], order[cut] = order[cut], order[i]
                cut += np.uint64(is_lower)
        spans[upper - 1, 1] = cut
        spans[upper, 0] = cut
        corners[upper, axis] = middle
