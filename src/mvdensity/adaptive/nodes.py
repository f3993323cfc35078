"""A graded mesh along one coordinate: fine where there are particles, coarse in tails and gaps.

Lengths are in units of about a bandwidth.
"""

from collections.abc import Callable

import numpy as np

from mvdensity.core.checks import Array
from mvdensity.core.domains import Axis

ROOM = 16  # on each side, times the particles' range plus one: a widened tail must die out in it
FIRST_CELLS = 64
MOST_NEEDED = 0.7  # the mass that makes a cell worth halving, however few the particles are
BLOCK = 2**20  # particles at a time; it bounds the memory


def graded_nodes(
    points: Array,
    weights: Array,
    axis: Axis,
    spacing: Callable[[Array], Array] | float,
    least: float,
    around: float,
) -> Array:
    """Halve each cell down to `spacing`, while the mass within `around` cells is over `least`.

    The points, shape (n,), are increasing. `spacing` may be a function of the place.
    """
    below = np.append(0, weights.cumsum())
    room = ROOM * (points[-1] - points[0]) + ROOM
    low, high = max(axis.lower, points[0] - room), min(axis.upper, points[-1] + room)
    nodes = [np.linspace(low, high, FIRST_CELLS + 1)]
    width = (high - low) / FIRST_CELLS
    middles = nodes[0][1:] - width / 2
    while len(middles):
        first, last = (np.searchsorted(points, middles + s * around * width) for s in (-1, 1))
        has_mass = below[last] - below[first] > min(least, MOST_NEEDED)
        is_wide = width > (spacing(middles) if callable(spacing) else spacing)
        middles = middles[is_wide & has_mass]
        nodes.append(middles)
        middles = np.append(middles - width / 4, middles + width / 4)
        width /= 2
    return np.unique(np.concatenate(nodes))


def cells_of(nodes: Array) -> Array:
    """The length that each node stands for: the weights of the trapezoid rule."""
    return np.convolve(np.diff(nodes), [0.5, 0.5])


def binned(nodes: list[Array], points: Array, weights: Array) -> Array:
    """Linear binning: each weight is shared between the nodes around its point, of shape (n, d)."""
    shape = [len(axis) for axis in nodes]
    masses = np.zeros(np.prod(shape))
    for rows in (slice(start, start + BLOCK) for start in range(0, len(points), BLOCK)):
        corners = [(np.zeros(1, int), weights[rows])]  # each corner's flat index, and its weight
        for axis, column in zip(nodes, points[rows].T, strict=True):
            left = np.clip(np.searchsorted(axis, column) - 1, 0, len(axis) - 2)
            share = np.clip((column - axis[left]) / np.diff(axis)[left], 0, 1)
            sides = (left, 1 - share), (left + 1, share)
            corners = [(i * len(axis) + j, w * part) for i, w in corners for j, part in sides]
        masses += sum(np.bincount(i, w, len(masses)) for i, w in corners)
    return masses.reshape(shape)
