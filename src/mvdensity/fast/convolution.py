"""Σ_j w_j f(x_i − y_j) for any f: choose the cheapest method that keeps the accuracy.

1. Few pairs: the core's direct sum. For d ≥ 4 it takes any number, with a warning.
2. One mesh (`interaction_table`, or `spline_table` for d = 3), if it passes its check. That serves
   a smooth f.
3. Too few pairs to repay the setting up of cells: the direct sum.
4. For d ≤ 2, cells (`cell_sum`). They serve a jump, a kink, a singularity, outliers and heavy
   tails.
5. Otherwise the direct sum, with a warning.

Costs are counted in pairs of a direct sum with a cheap f. The constants that compare them come from
`benchmarks/interactions.py`, and decide only the speed.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np

from mvdensity.core.checks import Array
from mvdensity.core.contract import PROBE_ROW_COUNT, CheckSchedule
from mvdensity.core.sums import Interaction, difference_sum
from mvdensity.fast import pairwise, spline_table
from mvdensity.fast.cell_sum import cell_sum
from mvdensity.fast.interaction_table import LagTable, resolve, table_size, tabulate
from mvdensity.fast.mesh import Box, lags_of
from mvdensity.fast.probes import sample, select_accuracy, true_differences
from mvdensity.messages import warn

Entry = TypeVar("Entry")

MESH_PAIRS = 2**15  # fewer pairs cost less than the check of a mesh
MESH_POINTS = 4  # and so do this many targets or sources, with any number of the others
CELL_PAIRS = {1: 2048**2, 2: 5000**2}  # by dimension: fewer pairs cost less than setting up cells
CELL_WORK = {1: 50, 2: 500}  # the cost of cells per point, beside the pairs that they leave
CELL_GAIN = 4  # cells are tried if the direct sum costs this many times that
SPLINE_PAIRS = 2**21  # for d = 3, fewer pairs cost less than the check of a mesh
SPLINE_VALUE = 4  # and a value of its table costs as much as so many
SLOW = 1000  # directly summed pairs per point, from which on the user is told

SEARCH_EVERY = 64  # calls that keep the spacing of a mesh before the dearer search is made again
ROOM = 1 / 16  # of a cloud's width, left around it so that one table serves for several steps
SPLINE_ROOM = 1 / 32  # the same for d = 3, where the cost grows as its cube
RESIZED = 4  # a table that has grown or shrunk by this factor gets a new search
CACHE_SIZE = 64  # convolutions whose meshes a run remembers
STRAY = 64  # a cloud this many times wider than the differences of a `sample` has outliers

NO_MESH = "there is no mesh for dimension {}, so the direct O(N²) sum is used"
NOT_SMOOTH = (
    "no mesh resolves f, so the direct O(N²) sum is used. f has a jump, a kink or a singularity, "
    "or the cloud is too wide for its detail, as with outliers"
)


class SlowPathWarning(RuntimeWarning):
    """A sum over pairs is made directly, wholly or in good part. The result is still right."""


@dataclass
class _Search:
    """What the search for a mesh found for one convolution, and what has served since."""

    origins: Array  # the differences that stand for 0
    accuracy: float
    hard: list[Array] = field(default_factory=list)  # differences at which a mesh failed
    spacing: tuple[float, ...] | None = None  # of the mesh that passed, if one did
    size: float = 0  # of its table
    uses: int = 0
    last: tuple[Box, Box, LagTable] | None = None  # the latest table, with the boxes it covers
    cells_gain: bool = True  # false once cells have failed

    def table_for(self, f: Interaction, x: Array, y: Array) -> LagTable | None:
        """The last table if it still holds, or else a new one of that spacing if it passes."""
        if not self.spacing:
            return None
        targets = Box.around(x)
        sources = targets if y is x else Box.around(y)
        if self.last:
            x_box, y_box, table = self.last
            if targets.fills(x_box) and sources.fills(y_box) and table.describes(f):
                return table
        targets = targets.widened(ROOM)
        sources = targets if y is x else sources.widened(ROOM)
        growth = table_size(lags_of(targets, sources), self.spacing) / self.size
        if not 1 / RESIZED < growth < RESIZED:
            return None
        table = tabulate(f, targets, sources, self.spacing, self.accuracy)
        if table.excess > 1:
            return None
        self.last = (targets, sources, table)
        return table


class Convolver:
    """The convolutions of one run. It remembers their meshes, and warns at most once."""

    def __init__(self, warns: bool = True, cache_size: int = CACHE_SIZE) -> None:
        self.schedule = CheckSchedule()  # of the interactions' contract checks
        self._cache_size = cache_size
        self.direct_pairs = 0  # summed for want of a fast path: they grow as N²
        self.rough_pairs = 0  # other work that a mesh would have saved: as N, past CELL_PAIRS
        self.singular = False  # whether some f was not finite at 0
        self._searches: dict[Hashable, _Search] = {}
        self._splines: dict[Hashable, spline_table.SplineTable] = {}
        self._warns = warns

    def sum(
        self,
        f: Interaction,
        x: Array,
        y: Array,
        weights: Array | None,
        call: Hashable,
        origins: Callable[[], Array],
    ) -> Array:
        """Σ_j w_j f(x_i − y_j), shape (n, k). Without weights, w_j = 1/N.

        `call` tells the convolutions of a step apart. `origins` gives the differences that stand
        for 0, where f is most often sharp.
        """
        pairs = len(x) * len(y)
        d = x.shape[1]
        if pairs <= MESH_PAIRS or min(len(x), len(y)) <= MESH_POINTS:
            return difference_sum(f, x, y, weights)
        if d == 3:
            return self._in_space(f, x, y, weights, call)
        if d > 3:
            self._slow(pairs, NO_MESH.format(d))
            return difference_sum(f, x, y, weights)

        known = self._searches.get(call)
        if known and known.uses < SEARCH_EVERY:
            known.uses += 1
            if not known.spacing:
                return self._without_mesh(f, x, y, weights, known)
            if table := known.table_for(f, x, y):
                return table.convolve(x, y, weights)

        targets, sources = Box.around(x), Box.around(y)
        if not any(targets.widths + sources.widths):  # all pairs have the same difference
            return _one_difference(f, x, y, weights)
        search = _Search(origins(), _select_convolution_accuracy(f, x, y))
        if not _has_outliers(x, y, targets, sources):
            self._store(self._searches, call, search)
            if table := resolve(f, x, y, search.accuracy, search.origins, search.hard):
                search.spacing = table.targets.spacing
                search.size = table_size(lags_of(targets, sources), search.spacing)
                return table.convolve(x, y, weights)
        return self._without_mesh(f, x, y, weights, search)

    def smooth_pairs(
        self, f: pairwise.PairFunction, x: Array, y: Array, weights: Array | None
    ) -> Array:
        """Σ_j w_j f(x_i, y_j) for an f that is said to be smooth, shape (n, k)."""
        pairs = len(x) * len(y)
        d = x.shape[1]
        if pairs > MESH_PAIRS and min(len(x), len(y)) > MESH_POINTS:
            if d > 2:
                self._slow(pairs, NO_MESH.format(d), "pairwise")
            elif found := pairwise.smooth_sum(f, x, y, weights):
                self.rough_pairs += found[1]
                return found[0]
            else:
                self._slow(pairs, NOT_SMOOTH, "pairwise")
        return pairwise.direct_sum(f, x, y, weights)

    def _in_space(
        self, f: Interaction, x: Array, y: Array, weights: Array | None, call: Hashable
    ) -> Array:
        """For d = 3. The first table fits the clouds, and later ones leave them room to move."""
        pairs = len(x) * len(y)
        targets, sources = Box.around(x), Box.around(y)
        if not any(targets.widths + sources.widths):
            return _one_difference(f, x, y, weights)
        last = self._splines.pop(call, None)
        candidates = [last] if last else reversed(self._splines.values())
        table = next((each for each in candidates if each.serves(f, targets, sources)), None)
        if not table and pairs > SPLINE_PAIRS:
            if not _has_outliers(x, y, targets, sources):
                room = SPLINE_ROOM if last else 0
                boxes = targets.widened(room), sources.widened(room)
                table = spline_table.resolve(f, x, y, _select_convolution_accuracy(f, x, y), *boxes)
            if not table:
                self._slow(pairs, NOT_SMOOTH)
                return difference_sum(f, x, y, weights)
        if not table or SPLINE_VALUE * table.size > pairs:
            self.direct_pairs += pairs
            return difference_sum(f, x, y, weights)
        self._store(self._splines, call, table)
        self.rough_pairs += table.size
        return table.convolve(f, x, y, weights)

    def _without_mesh(
        self, f: Interaction, x: Array, y: Array, weights: Array | None, search: _Search
    ) -> Array:
        pairs = len(x) * len(y)
        points = max(len(x), len(y))
        d = x.shape[1]
        if pairs <= CELL_PAIRS[d] or pairs <= CELL_GAIN * CELL_WORK[d] * points:
            self.rough_pairs += pairs
            return difference_sum(f, x, y, weights)
        found = None
        if search.cells_gain:
            masses = np.full(len(y), 1 / len(y)) if weights is None else weights
            found = cell_sum(f, x, y, masses, search.accuracy, search.origins, search.hard)
            search.cells_gain = found is not None
        sums, direct = found or (difference_sum(f, x, y, weights), pairs)
        if direct > SLOW * points:
            self._slow(
                direct,
                f"{direct // points:,} pairs per particle are summed directly, as f has fine "
                "detail at many differences, such as a fast oscillation, or a jump along a curve",
            )
        else:
            self.rough_pairs += direct + CELL_WORK[d] * points
        return sums

    def _store(self, cache: dict[Hashable, Entry], call: Hashable, entry: Entry) -> None:
        """Put `entry` into `cache`, and evict the oldest entry if the cache is full."""
        cache[call] = entry
        if len(cache) > self._cache_size:
            del cache[next(iter(cache))]

    def _slow(self, pairs: int, reason: str, method: str = "convolve") -> None:
        self.direct_pairs += pairs
        if self._warns:
            self._warns = False
            warn(f"mu.{method} is slow: {reason}", SlowPathWarning)


def _select_convolution_accuracy(f: Interaction, x: Array, y: Array) -> float:
    return select_accuracy(f, true_differences(x, y, PROBE_ROW_COUNT), x.shape[1])


def _one_difference(f: Interaction, x: Array, y: Array, weights: Array | None) -> Array:
    """The sum, if each cloud is one point."""
    mass = np.array([1.0 if weights is None else weights.sum()])
    return difference_sum(f, x[:1], y[:1], mass).repeat(len(x), axis=0)


def _has_outliers(x: Array, y: Array, targets: Box, sources: Box) -> bool:
    """One would set max |f| for a growing f, and on a mesh the other points would lose digits."""
    sampled_lags = np.ptp(sample(x), axis=0) + np.ptp(sample(y), axis=0)
    return not (np.maximum(targets.widths, sources.widths) <= STRAY * sampled_lags).all()
