"""Σ_j w_j f(x_i − y_j) where no single mesh serves: a black-box fast multipole method.

The points are sorted into cells that are halved where needed (`cells`). Two cells interact through
a few interpolation nodes each (`far_field`) if those resolve f on their differences (`patches`).
The pairs that remain are summed directly (`near_field`). Unlike in the usual method, what is far is
not decided by distance, but by testing f (`cell_pairs`). So a jump anywhere is treated as a
singularity at 0 would be. On the line, a lone jump or kink has a shortcut (`breaks`).

A few rows of the sum are computed directly. They set the scale of the error, and check the result.

References
----------
W. Fong and E. Darve, The black-box fast multipole method, Journal of Computational Physics 228
(2009).
"""

from dataclasses import dataclass

import numpy as np

from mvdensity.core.checks import Array
from mvdensity.core.sums import Interaction, differences
from mvdensity.fast.cell_pairs import pair_up
from mvdensity.fast.cells import Cells
from mvdensity.fast.far_field import far_field
from mvdensity.fast.floats import HUGE, TINY
from mvdensity.fast.interaction import rounding_noise
from mvdensity.fast.mesh import Box, lags_of
from mvdensity.fast.near_field import span_sum
from mvdensity.fast.patches import Patches
from mvdensity.fast.probes import bulk, suspects, true_differences

# The rows that are summed directly: ROWS, or more while they are few pairs and a small share.
ROWS = 3
ROW_PAIRS = 2**15
ROW_SHARE = 64  # one row in so many
POINTS_PER_PROBE = {1: 16, 2: 64}  # true pairs are probed too; more would cost much of the sum
GROUPS = 5  # of a median of means; it bears two groups with an outlier or a close pair

POINTWISE = 10  # the accuracy relative to |f| and its typical size, over that relative to max |f|
SAFETY = 4  # the probes can miss the worst error
SLACK = 2  # of the final check, in allowed errors: still within the stated accuracy
ATTEMPTS = 2  # the second one probes all the differences of the rows that failed
MOST_DIRECT = 1 / 3  # with a larger share of the pairs left, it is faster to sum them all
WIDEST = 1e200  # cells wider than this, or narrower than its inverse, could not be halved safely


@dataclass(frozen=True)
class Tolerance:
    """The error allowed in a value v of f. Each array has one row per column of f, shape (k, 1).

    It is accuracy · min(max(|v|, peak), POINTWISE · (|v| + typical)) + noise. The second bound is
    there as the peak says little of a singular f.
    """

    accuracy: float
    peak: Array  # max |f| over the rows that were summed directly
    typical: Array  # the mean of |f| there, by a median of means
    noise: Array  # the rounding error of f itself

    def __call__(self, values: Array) -> Array:
        """The error allowed at these values of f, shape (k, n)."""
        size = np.abs(values)
        # A component of a force is 0 along an axis, where the force is no smaller. So each column
        # counts as being as many times its typical size as any is.
        times = (size / (self.typical + self.noise / self.accuracy + TINY)).max(axis=0)
        local = np.fmax(size, np.minimum(times, HUGE) * self.typical)
        scale = np.minimum(POINTWISE * (local + self.typical), np.maximum(size, self.peak))
        return self.accuracy * scale + self.noise + TINY


def cell_sum(
    f: Interaction,
    x: Array,
    y: Array,
    weights: Array,
    accuracy: float,
    origins: Array,
    hard: list[Array],
) -> tuple[Array, int] | None:
    """The sums, (n, k), and the number of pairs summed directly. None if cells gain nothing.

    `origins` is as in `suspects`, and `hard` has more differences at which f may be sharp.
    """
    d = x.shape[1]
    root = _root_cell(x, y)
    if root is None:
        return None
    corner, widths = root
    count = max(ROWS, min(ROW_PAIRS // len(y), len(x) // ROW_SHARE))
    rows = (2 * np.arange(count) + 1) * len(x) // (2 * count)
    exact, slack, allowed = _direct_rows(f, x[rows], y, weights, accuracy / SAFETY)

    lags = lags_of(Box.around(x), Box.around(y))
    pairs = true_differences(x, y, (len(x) + len(y)) // POINTS_PER_PROBE[d])
    probes = np.vstack([suspects(f, x, y, lags, origins), pairs, *hard])
    for _ in range(ATTEMPTS):
        targets = Cells(x, corner, widths)
        sources = targets if y is x else Cells(y, corner, widths)
        patches = Patches(f, allowed, probes)
        far, broken, near = pair_up(patches, targets, sources, bulk(x, y, widths))
        direct = int((near[:, 1] - near[:, 0]).astype(np.int64) @ (near[:, 3] - near[:, 2]))
        if direct > MOST_DIRECT * len(x) * len(y):
            break
        merged = np.bincount(sources.rows(), weights)  # equal points count as one
        sums = far_field(far, targets, sources, merged)
        for level, cells, breaks in broken:
            added, within = breaks.sums(cells, targets.levels[level], sources.levels[level], merged)
            sums += added
            near = np.vstack([near, within])
        span_sum(f, targets.points, sources.points, merged, near, sums)
        sums = sums.take(targets.rows(), axis=0)
        if not (np.abs(sums[rows].T - exact) > slack).any():
            return sums, direct
        probes = np.vstack([probes, differences(x[rows], y)])  # f has detail between the probes
    return None


def _direct_rows(
    f: Interaction, x: Array, y: Array, weights: Array, accuracy: float
) -> tuple[Array, Array, Tolerance]:
    """The exact sums at these few x, (k, n); how far those of cells may differ; the tolerance."""
    values = f(differences(x, y)).T.reshape(-1, len(x), len(y))
    exact = values @ weights
    sizes = np.abs(values)
    if not np.isfinite(sizes.sum()):
        sizes[~np.isfinite(sizes)] = 0
    mass = np.abs(weights) + TINY
    groups = [slice(i, None, GROUPS) for i in range(GROUPS)]
    means = np.hstack([sizes[..., group] @ mass[group] / mass[group].sum() for group in groups])
    typical = np.sort(means)[:, means.shape[1] // 2]
    noise = rounding_noise(f, x[0] - y[:: len(y) // ROW_PAIRS + 1], typical, accuracy)
    allowed = Tolerance(accuracy, sizes.max(axis=(1, 2))[:, None], typical[:, None], noise[:, None])
    total = mass.sum()
    return exact, SLACK * total * allowed(sizes @ mass / total), allowed


def _root_cell(x: Array, y: Array) -> tuple[Array, Array] | None:
    """The corner and the widths of a cell around all points. Powers of 2 halve without rounding."""
    box = Box.around(np.vstack([x, y]))
    widths = 2 * 2 ** np.ceil(np.log2([width or max(box.widths) for width in box.widths]))
    if not ((widths > 1 / WIDEST) & (widths < WIDEST)).all():
        return None
    return box.low - box.low % (widths / 2), widths
