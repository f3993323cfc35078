"""Absorbing and resetting walls, with the crossings between two steps found by the Brownian bridge.

A path may meet a wall and be back inside by the end of the step. To look only at the ends would
miss a share of order √h of the loss. With the bridge, a step is exact for constant coefficients and
one wall, and of weak order 1 otherwise (Gobet).

`cross` and `land` change the positions x in place. They put an absorbed particle on its wall, and
add to each row's count of `resets`.

References
----------
E. Gobet, Weak approximation of killed diffusion using Euler schemes, Stochastic Processes and their
Applications 87 (2000).
"""

from collections.abc import Callable

import numpy as np

from mvdensity.core.checks import Array
from mvdensity.core.domains import OUT_OF_REACH, Circle, Domain, fold, inside, without_exits
from mvdensity.core.walls import Exit, least_distance


def cross(
    domain: Domain,
    start: Array,
    x: Array,
    resets: Array,
    variances: dict[int, Array],
    exponentials: Callable[[np.ndarray], Array],
) -> None:
    """Apply the exits to steps from `start` that would end at x without them.

    `variances[k]` is that of the step in coordinate k, and `exponentials(rows)` draws the E of
    `least_distance`. A path has met a wall if its least distance m from it is at most 0.

    A path that is reset goes on with the same increments. So it is shifted by the gap g between the
    wall and its new start, once for each of the levels 0, −g, −2g, ... that m has reached.

    Each coordinate is tested on its own. Of its two walls a path meets at most one, and the lower
    is tested first. That is right if a step cannot reach both.
    """
    for k, axis in domain.items():
        has_met = np.zeros(len(x), bool)
        for wall in axis.exits:
            rows, least = _meetings(wall, start[:, k], x[:, k], variances[k], exponentials)
            is_first = ~has_met[rows]
            rows, least = rows[is_first], least[is_first]
            has_met[rows] = True
            if wall.to is None:
                x[rows, k] = wall.position
            else:
                count = np.floor(-least / abs(wall.to - wall.position)) + 1
                x[rows, k] += count * (wall.to - wall.position)
                resets[rows] += count
    is_inside = inside(domain, x)
    if not is_inside.all():  # a reset has led past the other wall
        rows = np.flatnonzero(~is_inside)
        x[rows] = fold(without_exits(domain), x[rows])
        land(domain, x, resets, rows)


def land(domain: Domain, x: Array, resets: Array, rows: np.ndarray) -> None:
    """Apply the domain to these rows, which have come to their positions by a jump.

    A circle wraps them. A wall stops those that are past it, and then absorbs or resets them if it
    is an exit. At a reflecting wall, that is the least push of Skorokhod's reflection.
    """
    for k, axis in domain.items():
        if isinstance(axis, Circle):
            x[rows, k] = axis.fold(x[rows, k])
            continue
        x[rows, k] = x[rows, k].clip(axis.lower, axis.upper)
        for wall in axis.exits:
            if wall.to is not None:
                on_wall = rows[x[rows, k] == wall.position]
                x[on_wall, k] = wall.to
                resets[on_wall] += 1


def _meetings(
    wall: Exit,
    start: Array,
    end: Array,
    variance: Array,
    exponentials: Callable[[np.ndarray], Array],
) -> tuple[np.ndarray, Array]:
    """The rows whose path meets the wall, and their least distances from it."""
    is_near = (start - wall.position) * (end - wall.position) <= OUT_OF_REACH * variance
    rows = np.flatnonzero(is_near)
    a = wall.inward * (start[rows] - wall.position)
    b = wall.inward * (end[rows] - wall.position)
    least = least_distance(a, b, variance[rows], exponentials(rows))
    least = np.minimum(least, b)  # against rounding
    met = np.flatnonzero(least <= 0)
    return rows[met], least[met]
