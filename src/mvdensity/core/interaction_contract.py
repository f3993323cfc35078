"""The model contract for the functions that a measure integrates: the rows to probe them at.

Each check takes the function, and then the atoms `y` of the measure.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from mvdensity.core import checks
from mvdensity.core.checks import Array
from mvdensity.core.contract import select_probe_rows
from mvdensity.core.domains import Domain, nearest
from mvdensity.core.row_contract import check_rows

# The first row of a probe is within the range of an interaction, where the result is not zero. For
# a convolution it is this fraction of a typical difference.
NEAR_FRACTION = 1 / 64


def check_integrand(f: Callable[[Array], ArrayLike], y: Array, name: str) -> None:
    """Check a function of the atoms, which the error calls `name`.

    One that accepts only all the atoms at once, such as `lambda y: weights`, is accepted.
    """
    check_rows(name, lambda rows: _copy_rows(f(rows), rows), select_probe_rows(y))


def check_convolution(f: Callable[[Array], ArrayLike], y: Array, x: Array, circles: Domain) -> None:
    """Check a function of the differences x − y."""
    z = nearest(circles, select_probe_rows(x) - select_probe_rows(y)[::-1])
    z[0] = NEAR_FRACTION * z[np.abs(z).sum(axis=1).argsort()[len(z) // 2]]
    check_rows("the f of mu.convolve", lambda rows: _copy_rows(f(rows), rows), z)


def check_pair_function(f: Callable[[Array, Array], ArrayLike], y: Array, x: Array) -> None:
    """Check a function of the pairs (x, y). The first pair is a point and its nearest atom."""
    targets, sources = select_probe_rows(x), select_probe_rows(y)[::-1]
    distances = np.abs(targets[0] - y).sum(axis=1)
    pairs = np.hstack([targets, sources])
    pairs[0] = np.append(targets[0], y[np.where(distances > 0, distances, np.inf).argmin()])
    d = x.shape[1]

    def evaluate(rows: Array) -> Array:
        return _copy_rows(f(rows[:, :d].copy(), rows[:, d:].copy()), rows)

    check_rows("the f of mu.pairwise", evaluate, pairs)


def _copy_rows(values: ArrayLike, rows: Array) -> Array:
    return checks.rows(values, len(rows)).copy()
