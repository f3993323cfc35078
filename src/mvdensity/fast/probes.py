"""Probes: the differences z at which an approximation of f is compared with f itself.

f is known only by its values, so a feature that no probe meets is missed. The sizes that the
constants below can find are listed in docs/limits.md and tested in `test_hidden_features.py`.
"""

import math
from functools import cache, lru_cache

import numpy as np

from mvdensity.core.checks import Array
from mvdensity.core.precision import measure_rounding
from mvdensity.core.sums import Interaction
from mvdensity.fast.mesh import Box

ACCURACY = {1: 1e-8, 2: 1e-6, 3: 1e-7}  # of a convolution, relative to max |f|, by dimension
# An f in float32 cannot be resolved so finely. Its accuracy is this multiple of its rounding error,
# which interpolation and the safety factors of the checks magnify, but at most MAX_ACCURACY.
ROUNDING_MARGIN = 25
MAX_ACCURACY = 1e-4

# The root of x^(d+1) = x + 1, whose powers give a Kronecker sequence of low discrepancy.
ROOTS = {1: 1.618033988749895, 2: 1.324717957244746, 3: 1.2207440846057596, 4: 1.1673039782614187}
GOLDEN_ANGLE = 2.399963229728653  # π (3 − √5): successive directions then stay far apart
SHORTEST_TABLE = 1023  # of a Kronecker sequence; they are cached by powers of 2

# The probes near 0, in cells of a mesh: 8 per octave from 4 down, and later one, down to 1e-17.
RADII = 4 * 0.5 ** np.append(np.arange(0, 10, 1 / 8), np.arange(10, 60))
DIRECTIONS = 4  # per radius, in the plane; few, as they turn from one radius to the next

# The scan for `suspects`, by dimension. A finer one finds narrower features, and costs more.
ARMS = {1: 2, 2: 64}
PER_OCTAVE = {1: 256, 2: 32}  # points on an arm
OCTAVES = {1: 24, 2: 14}  # below the width of the cloud's bulk
OUTER_OCTAVES = 60  # above it, at most, where outliers reach so far
STRETCH = 32  # successive points of an arm, of which the two roughest are kept

MAX_TRUE_PAIRS = 2**15  # to probe: they meet a feature that holds 1e-4 of the pairs 3 times
SAMPLED = 16  # points that show the width of a cloud's bulk


def select_accuracy(f: Interaction, arguments: Array, d: int) -> float:
    """Return ACCURACY[d], or a larger error if the rounding of `f` at `arguments` requires it."""
    arguments = arguments[arguments.any(axis=1)]  # a singularity at 0 would look like rounding
    if not len(arguments) or (rounding := measure_rounding(f, arguments)).is_float64:
        return ACCURACY[d]
    accuracy = ROUNDING_MARGIN * rounding.error * rounding.condition
    return min(max(accuracy, ACCURACY[d]), MAX_ACCURACY)


def even(d: int, count: int) -> Array:
    """Points of the unit cube, shape (d, count): two corners, then frac(i α) for i = 1, 2, ...

    However many of the first are taken, they are spread evenly.
    """
    return _kronecker(d, max(count - 1, SHORTEST_TABLE).bit_length())[:, :count]


@cache
def _kronecker(d: int, bits: int) -> Array:
    sequence = np.outer(ROOTS[d] ** -np.arange(1.0, d + 1), np.arange(-1, 2**bits - 1)) % 1
    sequence[:, 0] = 1
    return sequence


@cache
def near_zero(d: int) -> Array:
    """0, and points at the RADII on all sides of it, shape (n, d). There f is most often sharp."""
    radii = np.append(RADII, 0)
    if d == 1:
        return np.concatenate([radii, -radii])[:, None]
    radii = np.repeat(radii, DIRECTIONS)
    angles = GOLDEN_ANGLE * np.arange(len(radii))
    return np.column_stack([radii * np.cos(angles), radii * np.sin(angles)])


def suspects(f: Interaction, x: Array, y: Array, lags: Box, origins: Array) -> Array:
    """The differences within `lags` where f is roughest, by a scan on all scales around 0.

    A zone or a cone of interaction may hold so few of the pairs that no sample of them meets it.
    So f is evaluated along arms that close in on 0 geometrically, and its fourth differences along
    each arm are taken. At a jump, the highest and the lowest lie on its two sides. The result is
    repeated around each of the `origins`, (n, d), which stand for 0.
    """
    d = x.shape[1]
    reach = np.maximum(np.abs(lags.low), np.abs(lags.high))
    widths = bulk(x, y, otherwise=np.where(reach > 0, reach, reach.max()))
    outermost = 2 * (reach / widths).max()
    octaves = OCTAVES[d] + int(np.clip(np.log2(outermost), 0, OUTER_OCTAVES))
    z = _arms(d, octaves) * (outermost * widths)
    values = f(z.copy("F")).T.reshape(-1, ARMS[d], len(z) // ARMS[d])
    fourth = np.zeros(values.shape)
    fourth[..., 2:-2] = np.diff(values, 4)
    fourth = fourth.reshape(len(values), -1, STRETCH)
    extremes = np.vstack([fourth.argmax(axis=2), fourth.argmin(axis=2)])
    kept = np.zeros(len(z), bool)
    kept[extremes + STRETCH * np.arange(fourth.shape[1])] = True
    innermost = near_zero(d) * widths * 2.0 ** -OCTAVES[d]
    z = (np.vstack([z[kept], innermost]) + origins[:, None]).reshape(-1, d)
    return z[((z >= lags.low) & (z <= lags.high)).all(axis=1)]


@lru_cache(4)
def _arms(d: int, octaves: int) -> Array:
    """Arms from the radius 1 inwards, (n, d). In the plane they spiral, to meet every direction."""
    steps = np.arange(octaves * PER_OCTAVE[d])
    twist = steps / math.e if d == 2 else np.zeros(len(steps))  # in gaps between arms
    angles = 2 * np.pi / ARMS[d] * (np.arange(ARMS[d])[:, None] + twist)
    directions = np.array([np.cos(angles), np.sin(angles)])[:d]
    return (directions * 0.5 ** (steps / PER_OCTAVE[d])).reshape(d, -1).T


def true_differences(x: Array, y: Array, count: int) -> Array:
    """x_i − y_j for that many pairs, spread evenly over both sets of rows."""
    shares = even(2, min(count, MAX_TRUE_PAIRS) + 1)[:, 1:]
    i, j = (shares * [[len(x)], [len(y)]]).astype(np.intp)
    return x.take(i, 0) - y.take(j, 0)


def bulk(x: Array, y: Array, otherwise: Array) -> Array:
    """The width of the *bulk* by axis: the range of both `sample`s, or `otherwise` if it is 0."""
    widths = np.ptp(np.vstack([sample(x), sample(y)]), axis=0)
    return np.where(widths > 0, widths, otherwise)


def sample(points: Array) -> Array:
    """Evenly spaced rows: at least SAMPLED if there are so many, and fewer than twice that."""
    return points[len(points) // (2 * SAMPLED) :: max(len(points) // SAMPLED, 1)]
