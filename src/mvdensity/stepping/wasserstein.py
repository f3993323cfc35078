"""The Wasserstein distance W₁ between two clouds of equally many points, exactly.

It is the least mean distance between partners, over all ways to pair the points of one cloud with
those of the other. Distances are Euclidean, and take the shortest way around a circle.

References
----------
J. Rabin, J. Delon and Y. Gousseau, Transportation distances on the circle, Journal of Mathematical
Imaging and Vision 41 (2011).
"""

import itertools

import numpy as np

from mvdensity.core.checks import Array
from mvdensity.core.domains import LINE, Axis, Circle, Domain

# For d ≥ 2. The assignment problem costs up to n³: a tenth of a second here, seconds at twice this.
MOST_ASSIGNED = 1024
# Of the test function of `lower_bound`. With more, a cell's sign is less sure; with fewer, it often
# changes within a cell. Between two smooth laws that differ in scale, the loss is about 1%.
CELLS = 16


def is_within_reach(n: int, d: int) -> bool:
    """Whether W₁ is computed for clouds of this shape."""
    return d == 1 or n <= MOST_ASSIGNED


def wasserstein(x: Array, y: Array, domain: Domain) -> float:
    """W₁ between the empirical measures of x and y, both of shape (n, d) and in the domain."""
    if x.shape[1] > 1:
        return _by_assignment(x, y, domain)
    axis = domain.get(0)
    if isinstance(axis, Circle):
        return _on_circle(x[:, 0], y[:, 0], axis)
    return float(np.abs(np.sort(x[:, 0]) - np.sort(y[:, 0])).mean())  # partners have equal ranks


def _on_circle(x: Array, y: Array, circle: Circle) -> float:
    """min over c of ∫ |F − G − c|, for the distribution functions F and G. A median attains it."""
    points = np.concatenate([x, y])
    order = points.argsort()
    gaps = np.where(order < len(x), 1, -1).cumsum() / len(x)  # F − G, from each point to the next
    lengths = np.diff(points[order], append=points.min() + circle.length)
    return float((lengths * np.abs(gaps - _median(gaps, lengths))).sum())


def _median(values: Array, weights: Array) -> float:
    rising = values.argsort()
    return values[rising][weights[rising].cumsum().searchsorted(weights.sum() / 2)]


def _by_assignment(x: Array, y: Array, domain: Domain) -> float:
    from scipy.optimize import linear_sum_assignment

    distances = np.zeros((len(x), len(y)))
    for k in range(x.shape[1]):
        distances = np.hypot(distances, domain.get(k, LINE).nearest(x[:, k, None] - y[:, k]))
    return float(distances[linear_sum_assignment(distances)].mean())


def lower_bound(x: Array, y: Array, halves: list[Array], domain: Domain) -> float:
    """An estimate from below of W₁ between the two *laws*, where row i of x and of y is one draw.

    Two clouds differ by chance even if they have one law, so their own W₁ errs upwards. But
    W₁ ≥ E f(X) − E f(Y) for any f whose slope is at most 1 (Kantorovich-Rubinstein). Here f has the
    slope ±1 on each of some cells. One of the two `halves` of the rows chooses the signs, and the
    other gives the means, so that chance adds nothing on average. A negative result counts as 0,
    which does add some where the laws are far closer than the clouds.

    For d ≥ 2, W₁ is at least the Euclidean norm of those of the single coordinates.
    """
    bounds = []
    for k in range(x.shape[1]):
        axis = domain.get(k, LINE)
        edges = np.quantile([x[:, k], y[:, k]], np.linspace(0, 1, CELLS + 1))
        if isinstance(axis, Circle):
            edges = np.array([axis.lower, *edges, axis.upper])
        edges = np.unique(edges)
        first, second = (_by_cell(x[rows, k], y[rows, k], edges, axis) for rows in halves)
        bounds.append(max(np.sign(first) @ second + np.sign(second) @ first, 0) / 2)
    return float(np.linalg.norm(bounds))


def _by_cell(x: Array, y: Array, edges: Array, axis: Axis) -> Array:
    """∫ (G − F) over each cell, which is the mean of f(x) − f(y) if f rises on that cell alone.

    On a circle the best constant is taken off G − F, as in `_on_circle`.
    """
    cells = itertools.pairwise(edges)
    integrals = np.array([(x.clip(*cell) - y.clip(*cell)).mean() for cell in cells])
    if isinstance(axis, Circle):
        lengths = np.diff(edges)
        integrals -= lengths * _median(integrals / lengths, lengths)
    return integrals
