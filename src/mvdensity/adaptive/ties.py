"""Repeated values. They have three causes, which are told apart coordinate by coordinate.

- Rounding puts values on a lattice. They are spread over their cells again (`rounding`).
- An atom is one value that is far more frequent than those around it. It is named and set aside.
- Any other repeat, as of a Markov chain or of resampling, is one observation with more weight.

A *row* is a row of the points, which for a table of counts is one of its `pieces`. It has a weight
w, and stands for o observations. Its noise, in the sense of `Sample`, is the largest that applies:

====================================================  ===========================================
independent observations                              w² / o
on a lattice whose counts vary D times Poisson's      D w² / o
spread as one of m pieces of a row of the table       w² / m, as they fill the cell to within one
repeats of a value, whose weights add up to W         w W, which adds up to W²
====================================================  ===========================================

The constants here and in `lattices` were chosen on the samples of `test_ties.py`.
"""

from dataclasses import dataclass

import numpy as np

from mvdensity.adaptive.lattices import explain, nearby_high
from mvdensity.adaptive.pieces import Pieces
from mvdensity.adaptive.rounding import overdispersion, spread
from mvdensity.adaptive.sample import Sample
from mvdensity.core.checks import Array
from mvdensity.core.domains import LINE, Axis, Domain

SHUFFLE = 0xD1B54A32D192ED03  # a seed that the sample itself is not drawn with
FEWEST_VALUES = 5  # with fewer, each taken twice or more on average, there is no density
NAMED = 10  # findings in a warning, at most
WHOLE = 1 - 1e-9  # a mass that is 1 but for rounding
COARSE = 0.55  # of the standard deviation: a lattice this wide may be the law itself
# A lattice is below any bandwidth, and is left as it is, if step · √N ≤ INVISIBLE · range and no
# cell holds more than CROWDED values.
INVISIBLE = 0.01
CROWDED = 100

# Values count as equal if their gap is a small share of the wide gaps nearby.
FEWEST_TO_MERGE = 8
GAPS_NEARBY = 50  # on each side
WIDEST_SKIPPED = 3  # of those gaps, as they may be voids
ROUND_OFF = 1e-5  # the usual share
JITTER = 0.02  # the share for jittered copies. Independent particles have 94% of their gaps over it
MOST_APART = 0.6  # jittered copies have at most this part of their gaps over it
FEWEST_CLUSTERS = 100  # of jittered copies; fewer may be the modes of the law


def untie(
    points: Array,
    weights: Array,
    domain: Domain,
    origin: Array | float = 0.0,
    pieces: Pieces | None = None,
) -> tuple[Sample, float, list[str]]:
    """The part of the sample that has a density, its mass, and what the user should be told.

    The points are measured from `origin`, which only the messages need. Each is one observation,
    unless they are the `pieces` of a table of counts.
    """
    rows = _Rows(points, weights, weights**2, pieces).select(weights > 0)
    rows.noise[:] /= rows.observations
    caveats: list[str] = []
    origins = np.broadcast_to(origin, points.shape[1])
    for k in range(points.shape[1]):
        values, row_counts = _distinct(rows.points[:, k])
        if row_counts.max() == 1 == rows.observations.max():
            continue
        kept = _TiedColumn(rows, k, origins, values, row_counts).untie(domain.get(k, LINE), caveats)
        if not kept.all():
            rows = rows.select(kept)
    mass = float(rows.weights.sum())
    if mass < WHOLE:
        caveats = [*caveats[:NAMED], f"the estimate is of the rest, and has mass {mass:.3g}"]
    return Sample(rows.points, rows.weights / mass, rows.noise / mass**2), mass, caveats


@dataclass(frozen=True)
class _Rows:
    """A `Sample` in the making."""

    points: Array
    weights: Array
    noise: Array
    pieces: Pieces | None

    @property
    def observations(self) -> Array:
        """How many each row stands for."""
        return self.pieces.observations if self.pieces else np.broadcast_to(1, len(self.points))

    def select(self, kept: np.ndarray) -> "_Rows":
        pieces = self.pieces.select(kept) if self.pieces else None
        return _Rows(self.points[kept], self.weights[kept], self.noise[kept], pieces)


class _TiedColumn:
    """Coordinate k of the points, whose rows are dealt out to the three causes."""

    def __init__(
        self, rows: _Rows, k: int, origin: Array, values: Array, row_counts: Array
    ) -> None:
        n, d = rows.points.shape
        self.rows = rows
        self.k = k
        self.origin = origin
        self.values = values
        self.row_counts = row_counts
        self.where = f" of coordinate {k + 1}" if d > 1 else ""
        # The rows by value, and otherwise in an order in which any few are a fair choice.
        if rows.pieces:
            value = np.searchsorted(values, rows.points[:, k], "right")
            self.order = np.lexsort([rows.pieces.places(k, d), value])
        else:
            shuffled = np.random.default_rng([SHUFFLE, k]).permutation(n)
            self.order = shuffled[np.argsort(rows.points[shuffled, k])]
        self.counts = _sums(rows.observations[self.order], row_counts)  # observations of each value
        self.left = self.counts.copy()  # those that are not yet dealt out

    def untie(self, axis: Axis, caveats: list[str]) -> np.ndarray:
        """Change the column and the noise in place. The result masks the rows in no atom."""
        lattices, atoms = explain(self.values, self.counts, axis)
        is_few = np.count_nonzero(self.counts - atoms) < FEWEST_VALUES
        if is_few and self.counts.mean() >= 2:
            raise ValueError(
                f"the particles have only {len(self.values)} value(s){self.where}, so their law "
                "has no density to estimate"
            )
        kept = np.ones(len(self.order), bool)
        for j in np.flatnonzero(atoms).tolist():
            taken, _ = self._take(np.where(np.arange(len(atoms)) == j, atoms, 0))
            if len(taken):
                kept[taken] = False
                mass = self.rows.weights[taken].sum()
                caveats.append(f"the {self._place(j, taken)} is an atom of mass {mass:.3g}")
        for counts in lattices:
            self._spread(counts, axis, caveats)
        self._pool_repeats()
        return kept

    def _take(self, counts: Array) -> tuple[np.ndarray, Array]:
        """Deal out so many observations of each value: their rows, and how many rows per value.

        A value's rows go from the last one on, in proportion. If 10 rows stand for its 1,000
        observations, then 300 of those take the last 3 rows.
        """
        rows_per_observation = self.row_counts / self.counts
        before = np.rint(self.left * rows_per_observation).astype(int)
        self.left = self.left - counts
        after = np.rint(self.left * rows_per_observation).astype(int)
        lengths = before - after
        firsts = self.row_counts.cumsum() - self.row_counts + after
        offsets = np.arange(lengths.sum()) - np.repeat(lengths.cumsum() - lengths, lengths)
        return self.order[np.repeat(firsts, lengths) + offsets], lengths

    def _place(self, j: int, taken: np.ndarray) -> str:
        points = self.rows.points[taken]
        if self.where and not np.ptp(points, axis=0).any():
            return f"point {[float(f'{v:.12g}') for v in points[0] + self.origin]}"
        return f"value {self.values[j] + self.origin[self.k]:g}{self.where}"

    def _spread(self, counts: Array, axis: Axis, caveats: list[str]) -> None:
        """Spread so many observations of each value over the cells of their lattice."""
        taken, per_tick = self._take(counts)
        is_tick = counts > 0
        ticks, counts, per_tick = self.values[is_tick], counts[is_tick], per_tick[is_tick]
        column = self.rows.points[:, self.k]
        observations = self.rows.observations[taken]
        step = np.median(np.diff(ticks))
        if 2 * counts.sum() > self.counts.sum() and step > COARSE * column.std():
            caveats.append(f"the values{self.where} lie {step:g} apart, and were taken as rounded")
        weights = self.rows.weights[taken]
        noise = weights**2 / observations * np.repeat(overdispersion(counts), per_tick)
        is_visible = (
            step * counts.sum() ** 0.5 > INVISIBLE * np.ptp(ticks) or counts.max() > CROWDED
        )
        if is_visible and np.count_nonzero(per_tick) > 2:
            masses = _sums(weights, per_tick)
            middles = weights.cumsum() - weights / 2
            column[taken] = spread(ticks[masses > 0], masses[masses > 0], axis, middles)
            if pieces := self.rows.pieces:
                noise = np.maximum(noise, (self.rows.weights**2 / pieces.siblings)[taken])
        self.rows.noise[taken] = np.maximum(self.rows.noise[taken], noise)

    def _pool_repeats(self) -> None:
        """The rows that are left of a value are one observation: their noise adds up to (Σw)²."""
        taken, per_value = self._take(self.left)
        weights = self.rows.weights[taken]
        noise = weights * np.repeat(_sums(weights, per_value), per_value)
        self.rows.noise[taken] = np.maximum(self.rows.noise[taken], noise)


def _sums(values: Array, lengths: Array) -> Array:
    """The sums of successive runs of the values, which have these lengths."""
    sums = np.zeros(len(lengths), values.dtype)
    sums[lengths > 0] = np.add.reduceat(values, (lengths.cumsum() - lengths)[lengths > 0])
    return sums


def _distinct(column: Array) -> tuple[Array, Array]:
    """The values and their counts. Those that differ only by round-off or a jitter are one."""
    values, counts = np.unique(column, return_counts=True)
    if len(values) < FEWEST_TO_MERGE:
        return values, counts
    gaps = np.diff(values)
    wide = nearby_high(gaps, min(GAPS_NEARBY, len(gaps) // 2), WIDEST_SKIPPED)
    interquartile = values[3 * len(values) // 4] - values[len(values) // 4]
    wide = np.minimum(wide, interquartile)  # the gaps to outliers say nothing
    is_apart = gaps > JITTER * wide
    if is_apart.mean() > MOST_APART or is_apart.sum() < FEWEST_CLUSTERS:
        is_apart = gaps > ROUND_OFF * wide
    starts = np.flatnonzero(np.append(True, is_apart))
    return values[starts], np.add.reduceat(counts, starts)
