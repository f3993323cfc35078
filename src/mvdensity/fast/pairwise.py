"""Σ_j w_j f(x_i, y_j) for a smooth f, by the particle-mesh method, for d ≤ 2.

Interpolating f in x and in y, each on a mesh of its own with the Lagrange basis L, gives

    Σ_j w_j f(x_i, y_j) ≈ Σ_a L_a(x_i) Σ_b f(x_a, y_b) Σ_j L_b(y_j) w_j.

This is the formula of `interaction_table`, but f is no function of x − y, so the sum over the nodes
is direct. A mesh covers only the bulk of its cloud. The few points outside stand for themselves, so
that tails and outliers need no nodes. The nodes and those points are the cloud's *proxies*.

Each interpolation is checked against f itself. Its other argument is then held at a few *anchors*,
most of them points of the other cloud. An *excess* is an error divided by what is allowed.

A sum is smoother than its terms, and their errors mostly cancel. So in the plane, where the cost
grows as the fourth power of the resolution, coarser meshes are tried first. Their result counts
only if the sum itself passes both checks: on the mesh, and against the direct sum at the anchors.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mvdensity.core import checks
from mvdensity.core.checks import Array
from mvdensity.core.contract import select_probe_rows
from mvdensity.core.sums import pair_sum
from mvdensity.fast.floats import TINY
from mvdensity.fast.interaction import takes_columns, with_sign
from mvdensity.fast.interaction_table import FIRST_CELLS, MOST_REFINED, SAFETY, UNDERSHOOT
from mvdensity.fast.mesh import MARGIN, NODES, ONE_MESH, Box, Mesh
from mvdensity.fast.point_sets import product_grid
from mvdensity.fast.probes import even, select_accuracy

PairFunction = Callable[[Array, Array], Array]  # two arrays (m, d) -> (m, k)

ANCHORS = 64  # beside the extreme points. They miss a region with 5% of a cloud 4% of the time
# More anchors, evenly spaced over the range, for the tails. In the plane they would cost too much.
EVEN_ANCHORS = {1: 48, 2: 0}
# The error of interpolation in the middle of its stencil, over the eighth difference of the values.
REMAINDER = math.prod(np.arange(NODES) - (NODES - 1) / 2) / math.factorial(NODES)

# By dimension: the factors by which single pairs may miss the accuracy, in the order of trial.
SLACKS = {1: [1], 2: [32, 1]}
SUM_SAFETY = 8  # the anchors miss the worst error of the sum

# By dimension. These decide only the speed.
FEW_POINTS = {1: 256, 2: 1024}  # so many cost less than the search for a mesh
OUTSIDE = {1: 0.25, 2: 1.0}  # times √N points stay outside a mesh, at each end of each axis
MOST_NODES = {1: 2**12, 2: 2**15}  # an f that needs more counts as rough


@dataclass(frozen=True)
class Proxies:
    """What stands for a cloud: the nodes of a mesh if there is one, then the points outside it."""

    points: Array
    mesh: Mesh | None = None
    is_inside: np.ndarray | None = None  # for each point of the cloud

    def masses(self, cloud: Array, weights: Array) -> Array:
        """Those of the proxies, from those of the cloud."""
        if self.mesh is None or self.is_inside is None:
            return weights
        masses = np.zeros(self.mesh.shape)
        inside = cloud.compress(self.is_inside, axis=0)
        self.mesh.spread_to(masses, ONE_MESH, inside, weights[self.is_inside])
        return np.append(masses, weights[~self.is_inside])

    def values(self, cloud: Array, sums: Array) -> Array:
        """The sums at the cloud, from those at the proxies."""
        if self.mesh is None or self.is_inside is None:
            return sums
        count = math.prod(self.mesh.shape)
        within = cloud.clip(self.points[0], self.points[count - 1])
        values = self.mesh.gather_from(sums[:count].T.copy(), ONE_MESH, within)
        values[~self.is_inside] = sums[count:]
        return values

    def predicted_excess(self, scaled: Array) -> float:
        """That of `values`, for sums at the proxies that are divided by their allowed error."""
        if self.mesh is None:
            return 0.0
        shape = self.mesh.shape
        return _predicted_excesses(
            scaled[: math.prod(shape)].T.reshape(-1, *shape), len(shape)
        ).sum()


def pair_function(f: Callable[[Array, Array], ArrayLike], x: Array) -> PairFunction:
    """A user's f with its shape checked. Its arguments are stored by column, if it allows that."""
    by_column = takes_columns(lambda z: f(z.copy("K"), z[::-1].copy("K")), x)

    def checked(xs: Array, ys: Array) -> Array:
        if not by_column:
            xs, ys = np.ascontiguousarray(xs), np.ascontiguousarray(ys)
        return checks.rows(f(xs, ys), len(xs))

    return checked


def direct_sum(f: PairFunction, x: Array, y: Array, weights: Array | None) -> Array:
    """Σ_j w_j f(x_i, y_j), shape (n, k). Without weights, w_j = 1/N."""
    return pair_sum(lambda xs, ys: f(*_all_pairs(xs, ys)), x, y, weights)


def smooth_sum(
    f: PairFunction, x: Array, y: Array, weights: Array | None
) -> tuple[Array, int] | None:
    """The same sum, and the number of pairs that it took. None if no mesh resolves f."""
    d = x.shape[1]
    masses = np.full(len(y), 1 / len(y)) if weights is None else weights
    pairs = 0
    trial = np.hstack([select_probe_rows(x), select_probe_rows(y)[::-1]])
    stated = select_accuracy(lambda rows: f(rows[:, :d].copy(), rows[:, d:].copy()), trial, d)
    for slack in SLACKS[d]:
        accuracy = slack * stated / SAFETY
        targets = _proxies(f, x, y, accuracy)
        sources = targets and _proxies(lambda ys, xs: f(xs, ys), y, x, accuracy)
        if not (targets and sources):
            return None
        on_proxies = sources.masses(y, masses)
        at_proxies, bounds = _sum_and_range(f, targets.points, sources.points, on_proxies)
        pairs += len(targets.points) * len(sources.points)
        if targets.mesh is None and sources.mesh is None:
            return at_proxies, pairs
        if not np.isfinite(at_proxies).all():
            return None
        sums = with_sign(targets.values(x, at_proxies), bounds, weights)
        total = np.abs(masses).sum()
        if slack == 1:  # a bump that no anchor has met may still show in the sums
            allowed = stated * np.abs(bounds).max(axis=0) * total + TINY
            return (sums, pairs) if targets.predicted_excess(at_proxies / allowed) <= 1 else None
        rows = _anchor_rows(x)
        exact, bounds = _sum_and_range(f, x[rows], y, masses)
        allowed = stated / SUM_SAFETY * np.abs(bounds).max(axis=0) * total + TINY
        is_resolved = targets.predicted_excess(at_proxies / allowed) <= 1
        if is_resolved and (np.abs(sums[rows] - exact) <= allowed).all():
            return sums, pairs
    return None


def _sum_and_range(
    f: PairFunction, x: Array, y: Array, weights: Array
) -> tuple[Array, tuple[Array, Array]]:
    """The direct sum, and the least and the largest value of each column of f in it."""
    lows, highs = [], []

    def watched(xs: Array, ys: Array) -> Array:
        values = f(xs, ys)
        lows.append([column.min() for column in values.T])
        highs.append([column.max() for column in values.T])
        return values

    return direct_sum(watched, x, y, weights), (np.min(lows, axis=0), np.max(highs, axis=0))


def _predicted_excesses(scaled: Array, d: int) -> Array:
    """For each axis of a mesh, which are the last d, from values over their allowed error."""
    return REMAINDER * np.array([np.abs(np.diff(scaled, NODES, k)).max() for k in range(-d, 0)])


def _proxies(f: PairFunction, cloud: Array, other: Array, accuracy: float) -> Proxies | None:
    """Refine a mesh for the first argument of f until it passes. None if none does.

    Eighth differences of f on the mesh predict its error, cheaply and axis by axis. Once they pass,
    the error is measured on true pairs.
    """
    n, d = cloud.shape
    if n <= FEW_POINTS[d]:
        return Proxies(cloud)
    whole = Box.around(cloud)
    bulk, is_inside = _bulk(cloud)
    anchors = other[_anchor_rows(other)]
    evenly = np.linspace(anchors.min(axis=0), anchors.max(axis=0), EVEN_ANCHORS[d])
    anchors = np.vstack([anchors, evenly])
    spacing = np.array(bulk.widths) / FIRST_CELLS
    while True:
        mesh, nodes = _mesh_over(bulk, whole, spacing)
        values = (
            f(*_all_pairs(anchors, nodes)[::-1]).T.copy().reshape(-1, len(anchors), *mesh.shape)
        )
        # A far anchor may make f huge. That allows a larger error to its own pairs alone.
        sizes = np.abs(values).max(axis=tuple(range(2, d + 2)))
        sizes = np.maximum(sizes, sizes[:, :ANCHORS].max(axis=1, keepdims=True))
        allowed = accuracy * sizes + TINY
        by_axis = _predicted_excesses(values / allowed.reshape(*allowed.shape, *[1] * d), d)
        excess = by_axis.sum()
        if excess <= 1:
            excess = _on_true_pairs(f, cloud, is_inside, anchors, mesh, values, allowed)
            by_axis = np.full(d, excess / d)
        if excess <= 1:
            points = np.vstack([nodes, cloud[~is_inside]])
            return Proxies(points, mesh, is_inside) if len(points) < n else Proxies(cloud)
        factors = np.minimum(UNDERSHOOT * (d * by_axis) ** (-1 / NODES), 1)
        if not len(nodes) / factors.prod() <= MOST_NODES[d]:  # also if f is not finite
            return None
        spacing = spacing * np.maximum(factors, MOST_REFINED[d])
        if not spacing.any():
            return None


def _on_true_pairs(
    f: PairFunction,
    cloud: Array,
    is_inside: np.ndarray,
    anchors: Array,
    mesh: Mesh,
    values: Array,
    allowed: Array,
) -> float:
    """The largest excess, when every point in the mesh is paired with one anchor, in turn."""
    partners = np.resize(np.arange(len(anchors)), len(cloud))[is_inside]
    inside = cloud.compress(is_inside, axis=0)
    interpolated = mesh.gather_from(values, partners, inside).T
    exact = f(inside.copy("F"), anchors.T.take(partners, axis=1).T).T
    return float((np.abs(interpolated - exact) / allowed.take(partners, axis=1)).max())


def _anchor_rows(cloud: Array) -> np.ndarray:
    """Rows from all over the cloud, and then the extreme ones of each axis.

    `_on_true_pairs` pairs row i with the anchor i modulo their count. Anchor k is taken from a row
    that is k modulo that. So if x and y are one cloud, pairs with x = y are checked, where f is
    most often sharp.
    """
    n, d = cloud.shape
    count = ANCHORS + 2 * d + EVEN_ANCHORS[d]
    rounds = (even(1, ANCHORS + 1)[0, 1:] * (n // count)).astype(np.intp)
    rows = (rounds * count + np.arange(ANCHORS)) % n
    extremes = [end(column) for column in cloud.T for end in (np.argmin, np.argmax)]
    return np.append(rows, extremes)


def _bulk(cloud: Array) -> tuple[Box, np.ndarray]:
    """The box that a mesh must cover, and which points lie in it."""
    n, d = cloud.shape
    outside = int(OUTSIDE[d] * math.sqrt(n))
    low, high = np.sort(cloud.T)[:, [outside, -1 - outside]].T
    is_inside = np.logical_and.reduce(
        [(c >= low[k]) & (c <= high[k]) for k, c in enumerate(cloud.T)]
    )
    return Box(tuple(low), tuple(high)), is_inside


def _mesh_over(bulk: Box, whole: Box, spacing: Array) -> tuple[Mesh, Array]:
    """A mesh of at most this spacing, and its nodes, (count, d).

    They stay within the whole cloud's box, as f need not be defined beyond it.
    """
    first = np.maximum(bulk.low - MARGIN * spacing, whole.low)
    last = np.minimum(bulk.high + MARGIN * spacing, whole.high)
    cells = np.maximum(np.ceil((last - first) / (spacing + TINY)), NODES).astype(int)
    spacing = np.maximum((last - first) / cells, TINY)
    mesh = Mesh(tuple(first + MARGIN * spacing), tuple(spacing), tuple((cells + 1).tolist()))
    axes = map(np.linspace, first, last, cells + 1)
    return mesh, product_grid(axes)


def _all_pairs(x: Array, y: Array) -> tuple[Array, Array]:
    """Two arrays (n·N, d), stored by column, with the pairs of the first x first."""
    return np.repeat(x.T, len(y), axis=1).T, np.tile(np.ascontiguousarray(y.T), len(x)).T
