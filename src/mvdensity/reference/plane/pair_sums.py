"""S(x) = Σ_j w_j f(x, y_j) at all nodes x of a grid, from few of the pairs of its nodes.

All the pairs would be 1e7 or more, for each stage of each step. But f is smooth, so

- the sum over y is taken by a product Gauss rule, whose nodes are those of the law's two marginals;
- S is computed at a product of Chebyshev nodes, and interpolated.

The result is compared with the whole sum at a few nodes. An approximation that fails is left out.

References
----------
G. H. Golub and J. H. Welsch, Calculation of Gauss quadrature rules, Mathematics of Computation 23
(1969).
"""

import numpy as np
from numpy.polynomial import chebyshev
from scipy import fft

from mvdensity.core.checks import Array
from mvdensity.fast.floats import TINY
from mvdensity.fast.pairwise import PairFunction, direct_sum
from mvdensity.fast.point_sets import product_grid
from mvdensity.fast.probes import even
from mvdensity.reference.plane.grid import Grid, points_of

# Both are relative to the run's accuracy.
PAIR_ERROR = 10  # of S, relative to its largest value; less than the test of the integrals allows
NEGLIGIBLE = 0.1  # the mass of the lightest atoms, which the whole sum leaves out

TESTED = 16  # nodes at which the whole sum is taken: half of them anywhere,
LEVELS = np.linspace(0.01, 0.99, TESTED // 2)  # and half where the mass is
FLOOR = 1e-30  # added to each share of a marginal's mass, so that none is 0
SAFETY = 4  # by which each of the two approximations must pass alone
SPARE = 2  # Chebyshev coefficients that must be negligible: an even and an odd one
FEWEST = 24  # Chebyshev nodes per axis, so that a bump between the LINES shows in those

# These decide only the speed.
GAUSS_NODES = 6, 9, 13, 18, 24, 32, 44  # per axis, in the order of trial
LINES = np.array([0.2, 0.45, 0.7])  # of a window: where the degree along the other axis is found
MOST_DEGREE = 96


def sums_at_nodes(f: PairFunction, grid: Grid, weights: Array, accuracy: float) -> Array:
    """S at `points_of(grid)`, shape (n, k). `weights` has the shape of the grid."""
    nodes = points_of(grid)
    whole = heavy_atoms(nodes, weights.ravel(), accuracy)
    rows = (even(1, TESTED + 2)[0, 2:] * len(nodes)).astype(np.intp)
    rows[::2] = np.searchsorted(np.abs(weights).cumsum(), LEVELS * np.abs(weights).sum())
    exact = direct_sum(f, nodes[rows], *whole)
    allowed = PAIR_ERROR * accuracy * np.abs(exact).max(axis=0) + TINY

    atoms = whole
    for count in GAUSS_NODES:
        if count**2 >= len(whole[0]) or count >= min(weights.shape):
            break
        rule = _gauss_rule(grid, weights, count)
        if (np.abs(direct_sum(f, nodes[rows], *rule) - exact) <= allowed / SAFETY).all():
            atoms = rule
            break
    counts = [_chebyshev_count(f, grid, axis, atoms, allowed / SAFETY) for axis in range(2)]
    if counts[0] * counts[1] < len(nodes):
        sums, tail = _interpolated(f, grid, counts, atoms)
        if (tail <= allowed).all() and (np.abs(sums[rows] - exact) <= allowed).all():
            return sums
    return direct_sum(f, nodes, *atoms)


def heavy_atoms(points: Array, weights: Array, accuracy: float) -> tuple[Array, Array]:
    """The points and their weights, without the lightest."""
    rows = np.abs(weights).argsort()
    sizes = np.abs(weights[rows])
    rows = rows[sizes.cumsum() >= NEGLIGIBLE * accuracy * sizes.sum()]
    return points[rows], weights[rows]


def _gauss_rule(grid: Grid, weights: Array, count: int) -> tuple[Array, Array]:
    """count² points, and the masses Σ_ij L_a(y_i) w_ij L_b(y_j) for the Lagrange polynomials L."""
    sizes = np.abs(weights)
    (u, first), (v, second) = (_gauss_nodes(sizes.sum(axis=1 - k), count) for k in range(2))
    return _product(grid, u, v), (first.T @ weights @ second).ravel()


def _gauss_nodes(masses: Array, count: int) -> tuple[Array, Array]:
    """Those of masses at even places u in [−1, 1]; and their Lagrange polynomials at the places.

    Lanczos's process gives the orthonormal polynomials p_k, as the vectors √masses p_k(u). The
    nodes are the eigenvalues of multiplication by u, and L_a = Σ_k V_0a V_ka p_k for its
    eigenvectors V.
    """
    u = np.linspace(-1, 1, len(masses))
    roots = np.sqrt(masses / (masses.sum() + TINY) + FLOOR)
    vectors = np.zeros((count, len(u)))
    vector = roots
    for k in range(count):
        for _ in range(2):  # once is not enough against rounding
            vector = vector - (vectors @ vector) @ vectors
        vectors[k] = vector / np.linalg.norm(vector)
        vector = u * vectors[k]
    nodes, v = np.linalg.eigh((vectors * u) @ vectors.T)
    return nodes, (vectors / vectors[0]).T @ (v * v[0])


def _chebyshev_count(
    f: PairFunction, grid: Grid, axis: int, atoms: tuple[Array, Array], allowed: Array
) -> int:
    """How many Chebyshev coefficients of S along this axis matter, on a few lines."""
    places = [2 * LINES - 1] * 2
    places[axis] = chebyshev.chebpts1(MOST_DEGREE)
    sums = direct_sum(f, _product(grid, *places), *atoms).reshape(*map(len, places), -1)
    sizes = np.abs(fft.dct(sums / allowed, axis=axis)).max(axis=(1 - axis, 2)) / MOST_DEGREE
    return max(int((sizes[::-1].cumsum() > 1).sum()) + SPARE, FEWEST)


def _interpolated(
    f: PairFunction, grid: Grid, counts: list[int], atoms: tuple[Array, Array]
) -> tuple[Array, Array]:
    """S at the nodes; and by column the size of the last SPARE coefficients of an axis."""
    places = [chebyshev.chebpts1(count) for count in counts]
    sums = direct_sum(f, _product(grid, *places), *atoms).T.reshape(-1, *counts)
    first, second = (np.linalg.inv(chebyshev.chebvander(u, len(u) - 1)) for u in places)
    series = first @ sums @ second.T
    tails = [np.abs(part).sum(axis=(1, 2)) for part in (series[:, -SPARE:], series[..., -SPARE:])]
    first, second = (
        chebyshev.chebvander(np.linspace(-1, 1, window.count), count - 1)
        for window, count in zip(grid, counts, strict=True)
    )
    return (first @ series @ second.T).reshape(len(sums), -1).T, np.maximum(*tails)


def _product(grid: Grid, *places: Array) -> Array:
    """All points with these places along each axis, where −1 and 1 are the outermost nodes."""
    axes = []
    for window, u in zip(grid, places, strict=True):
        x = window.low + window.width / 2 + u * (window.width - window.spacing) / 2
        axes.append(window.circle.fold(x) if window.circle else x)
    return product_grid(axes)
