"""Direct sums over all pairs of points."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from mvdensity.core import checks
from mvdensity.core.checks import Array

BLOCK_PAIRS = 2**15  # pairs at a time. It bounds the memory, and changes only the rounding

Interaction = Callable[[Array], Array]  # (m, d) -> (m, k); it may write into its argument


def pair_sum(
    on_block: Callable[[Array, Array], ArrayLike], x: Array, y: Array, weights: Array | None
) -> Array:
    """Σ_j w_j g(x_i, y_j) for each i, shape (n, k). Without weights, w_j = 1/N.

    `on_block(xs, ys)` gives g at all pairs of two blocks of points, those of the first x first.
    """
    width = min(len(y), BLOCK_PAIRS)
    height = BLOCK_PAIRS // width
    sums = np.empty(0)
    for top in range(0, len(x), height):
        rows = slice(top, top + height)
        for left in range(0, len(y), width):
            columns = slice(left, left + width)
            xs, ys = x[rows], y[columns]
            values = checks.rows(on_block(xs, ys), len(xs) * len(ys)).reshape(len(xs), len(ys), -1)
            if top == left == 0:  # only now is k known
                sums = np.zeros((len(x), values.shape[2]))
            for k in range(values.shape[2]):
                if weights is None:
                    sums[rows, k] += values[..., k].sum(axis=1)
                else:
                    sums[rows, k] += np.einsum("ij,j->i", values[..., k], weights[columns])
    return sums / len(y) if weights is None else sums


def differences(x: Array, y: Array) -> Array:
    """x_i − y_j, shape (n·N, d), those of the first x first. They are stored by column."""
    z = np.subtract(x.T[:, :, None], np.ascontiguousarray(y.T)[:, None], order="C")
    return z.reshape(len(z), -1).T


def difference_sum(f: Interaction, x: Array, y: Array, weights: Array | None = None) -> Array:
    """Σ_j w_j f(x_i − y_j) for each i, shape (n, k). Without weights, w_j = 1/N."""
    return pair_sum(lambda xs, ys: f(differences(xs, ys)), x, y, weights)


def singular_columns(f: Callable[[Array], ArrayLike], d: int) -> np.ndarray:
    """The components of f that are not finite at 0."""
    at_zero = checks.rows(f(np.zeros((d + 1, d))), d + 1)[0]  # not square, so a transpose shows
    return (~np.isfinite(at_zero)).nonzero()[0]


def interaction(
    f: Callable[[Array], ArrayLike], singular: np.ndarray, takes_columns: bool = False
) -> Interaction:
    """A user's f with its shape checked, and with 0 at z = 0 in the `singular` components.

    So a particle does not act on itself through a force such as 1/z. Unless f `takes_columns`, its
    argument is stored by row, as NumPy's arrays usually are.
    """

    def checked(z: Array) -> Array:
        return checks.rows(f(z if takes_columns else np.ascontiguousarray(z)), len(z))

    def without_singularity(z: Array) -> Array:
        zeros = (z[:, 0] == 0).nonzero()[0]
        for axis in range(1, z.shape[1]):
            zeros = zeros[z[zeros, axis] == 0]
        values = checked(z)
        if not values.flags.writeable:
            values = values.copy()
        for k in singular:
            values[zeros, k] = 0
        return values

    return without_singularity if len(singular) else checked
