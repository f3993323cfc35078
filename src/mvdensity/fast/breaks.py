"""For d = 1: two cells whose differences hold one jump or kink of f, summed in linear time.

In the multipole method, the differences x − y of a target cell and a source cell form a *patch*
(see `patches`). Suppose that f has one jump or kink on it, its *break*.

The break is bracketed, and f is replaced by a polynomial on each side of it. For the places u and
v of a target and a source in their cells, such a polynomial is Σ_ab C_ab u^a v^b. So its sum over
the sources on one side needs only their moments Σ w v^b. The points are sorted, so as the target
moves on, one source after another changes sides. The few pairs within the bracket are left to the
direct sum.

Without this, the cells around each break would be halved down to a few points.
"""

import math
from dataclasses import dataclass

import numpy as np

from mvdensity.core.checks import Array
from mvdensity.fast.cells import Level
from mvdensity.fast.compiled import compiled
from mvdensity.fast.interaction import with_sign
from mvdensity.fast.patches import Patches

TERMS = 8  # of each polynomial, as for the nodes of a cell
BLOCK = 120  # targets at a time, in vectorised loops; rows of 128 would collide in the cache

# The search: in each round, the bracket shrinks to the 5 of these points where f is roughest.
ZOOM = np.linspace(0, 1, 129)
ROUNDS = 5  # by 32 each, to 6e-8 of a cell
MOST_WITHIN = 8  # pairs per point in a bracket. With more, as in a tight cluster, halving goes on
SAMPLED = 256  # targets at which they are counted

# Distances from the bracket, in cells. A side is fitted over a patch's whole width, however little
# of it lies on the patch, so that its coefficients stay small.
FITTED = 1 - np.cos(np.pi * (np.arange(TERMS) + 0.5) / TERMS)  # Chebyshev's nodes
PATCH_WIDTH = 2
CLOSING_IN = 4.0 ** -np.arange(3, 13)  # down to the bracket's width, as f may be singular there
CHECKED = np.append(np.linspace(0, PATCH_WIDTH, 4 * TERMS + 1), CLOSING_IN)
SIDES = np.array([-1.0, 1.0])


@dataclass(frozen=True)
class Breaks:
    """For some patches of one level: the bracket of each one's break, and the two polynomials."""

    offsets: Array  # (patches,), in cells
    brackets: Array  # (patches, 2), as differences
    polynomials: Array  # (patches, k, side, TERMS), in powers of the distance from the bracket
    bounds: tuple[Array, Array]  # the least and the largest value of each column of f

    @classmethod
    def fitted(
        cls, patches: Patches, offsets: Array, targets: Level, sources: Level
    ) -> tuple["Breaks", np.ndarray]:
        """The breaks of these patches, and for each whether it can serve.

        Its polynomials must pass all probes, and its bracket must hold few pairs of points.
        """
        width = targets.widths[0]
        brackets = _brackets(patches, (offsets[:, None] + SIDES) * width)
        z = brackets[..., None] + SIDES[:, None] * np.append(FITTED, CHECKED) * width
        values = _values(patches, z)
        polynomials = values[..., :TERMS] @ np.linalg.inv(_powers(FITTED)).T
        exact = values[..., TERMS:]
        passes = patches.excess(polynomials @ _powers(CHECKED).T - exact, exact).max((1, 2)) <= 1
        x = targets.points[:: len(targets.points) // SAMPLED + 1, 0]
        ranks = sources.points[:, 0].searchsorted(x - brackets[..., None])
        passes &= (ranks[:, 0] - ranks[:, 1]).mean(axis=1) <= MOST_WITHIN
        for patch in passes.nonzero()[0]:
            for side, sign in enumerate(SIDES):
                distances = sign * (patches.probes[:, 0] - brackets[patch, side]) / width
                is_on = (distances >= 0) & (distances <= PATCH_WIDTH)
                exact = patches.values[:, is_on]
                errors = polynomials[:, patch, side] @ _powers(distances[is_on]).T - exact
                passes[patch] &= not is_on.any() or patches.excess(errors, exact).max() <= 1
        seen = values[:, passes].reshape(len(values), -1)
        bounds = seen.min(axis=1, initial=0), seen.max(axis=1, initial=0)
        return cls(offsets, brackets, polynomials.swapaxes(0, 1), bounds), passes

    def sums(
        self, pairs: np.ndarray, targets: Level, sources: Level, weights: Array
    ) -> tuple[Array, np.ndarray]:
        """What the pairs of cells, rows of (target, source, patch), add at each target, (n, k).

        It also returns the pairs of points within the brackets, as spans for the direct sum.
        """
        width = targets.widths[0]
        spans = np.hstack([targets.spans[pairs[:, 0]], sources.spans[pairs[:, 1]], pairs[:, 2:]])
        centres = (
            np.hstack([targets.corners[pairs[:, 0]], sources.corners[pairs[:, 1]]]) + width / 2
        )
        sums = np.zeros((len(targets.points), self.polynomials.shape[1]))
        x, y = targets.points[:, 0], sources.points[:, 0]
        near = _sweep(
            x, y, weights, spans, centres, width, self.brackets, self._expanded(width), sums
        )
        return with_sign(sums, self.bounds, weights), near

    def _expanded(self, width: float) -> Array:
        """C_ab, shape (patches, k, 2 · TERMS²), for places u and v from the cells' centres.

        The distance from the bracket is ±(u − v + e), whose powers expand by the multinomial
        theorem.
        """
        e = self.offsets[:, None] - self.brackets / width
        expansion = np.zeros((*e.shape, TERMS, TERMS, TERMS))
        a, b, c = TRIPLES.T
        signs = SIDES[:, None] ** (a + b + c) * (-1.0) ** b
        expansion[..., a + b + c, a, b] = MULTINOMIALS * signs * e[..., None] ** c
        expanded = np.einsum("pksn,psnab->pksab", self.polynomials, expansion, order="C")
        return expanded.reshape(*expanded.shape[:2], -1)


TRIPLES = np.array([abc for abc in np.ndindex(TERMS, TERMS, TERMS) if sum(abc) < TERMS])
MULTINOMIALS = np.array([math.comb(a + b + c, a) * math.comb(b + c, b) for a, b, c in TRIPLES])


def _brackets(patches: Patches, ends: Array) -> Array:
    """Shrink each stretch of differences, (patches, 2), around its largest fourth difference."""
    rows = np.arange(len(ends))[:, None]
    units = None
    for _ in range(ROUNDS):
        z = ends[:, :1] + (ends[:, 1:] - ends[:, :1]) * ZOOM
        values = _values(patches, z)
        if units is None:  # so that the units of a column have no say
            units = patches.allowed(np.abs(values).max(axis=2))[..., None]
        first = np.abs(np.diff(values, 4) / units).max(axis=0).argmax(axis=1)
        ends = z[rows, first[:, None] + (0, 4)]
    return ends


def _values(patches: Patches, z: Array) -> Array:
    """f at differences of any shape, with its columns as the first axis."""
    return patches.f(z.reshape(-1, 1).copy()).T.reshape(-1, *z.shape).copy()


def _powers(distances: Array) -> Array:
    return np.vander(distances, TERMS, increasing=True)


@compiled("in1, in1, in1, int32[:, ::1], in2, float64, in2, in3, float64[:, ::1]")
def _sweep(
    x: Array,
    y: Array,
    weights: Array,
    spans: np.ndarray,
    centres: Array,
    width: float,
    brackets: Array,
    expanded: Array,
    sums: Array,
) -> np.ndarray:
    """For each pair of cells, add to each target Σ_side Σ_ab C_ab u^a moments[side, b].

    The sources before `above` have a difference over the bracket, and those from `below` on have
    one under it. Those between are returned, in rows of (target, target + 1, above, below).
    """
    index = np.uint64
    near = np.empty(((spans[:, 1] - spans[:, 0]).sum(), 4), np.int32)
    nears = 0
    prefix = np.zeros(((spans[:, 3] - spans[:, 2]).max() + 1, TERMS))
    moments = np.empty((2, TERMS, BLOCK))
    u = np.empty(BLOCK)
    total = np.empty(BLOCK)
    for pair in range(len(spans)):
        first, last, start, stop, patch = spans[pair]
        for j in range(stop - start):  # the moments of the first j sources
            term = weights[index(start + j)]
            v = (y[index(start + j)] - centres[pair, 1]) / width
            for b in range(TERMS):
                prefix[index(j + 1), b] = prefix[index(j), b] + term
                term *= v
        low, high = brackets[patch]
        above = below = np.int64(start)
        for top in range(first, last, BLOCK):
            count = min(BLOCK, last - top)
            for i in range(count):
                own = x[index(top + i)]
                while below < stop and own - y[index(below)] >= low:
                    below += 1
                while above < below and own - y[index(above)] > high:
                    above += 1
                if above < below:
                    near[nears, 0], near[nears, 1] = top + i, top + i + 1
                    near[nears, 2], near[nears, 3] = above, below
                    nears += 1
                u[i] = (own - centres[pair, 0]) / width
                for b in range(TERMS):
                    moments[0, b, i] = (
                        prefix[index(stop - start), b] - prefix[index(below - start), b]
                    )
                    moments[1, b, i] = prefix[index(above - start), b]
            for k in range(sums.shape[1]):
                total[:] = 0
                for a in range(TERMS - 1, -1, -1):  # Horner's scheme in u
                    for i in range(count):
                        total[i] *= u[i]
                    for b in range(TERMS - a):
                        under = expanded[patch, k, a * TERMS + b]
                        over = expanded[patch, k, (TERMS + a) * TERMS + b]
                        for i in range(count):
                            total[i] += under * moments[0, b, i] + over * moments[1, b, i]
                for i in range(count):
                    sums[index(top + i), k] += total[i]
    return near[:nears]
