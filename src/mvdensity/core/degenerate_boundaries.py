"""The step of a particle near a boundary at which σ vanishes, as for Cox-Ingersoll-Ross.

A Gaussian step would cross such a boundary, although the true path slows down before it. Pushing
the step back then adds to the mean, and that bias barely falls with h. So the new distance from the
boundary is drawn from a law on [0, ∞) with the mean m and the variance s² of Euler's step. It is a
function of the step's own standard normal z, so it works with every source of noise.

All distances are measured inwards from the boundary.

References
----------
L. Andersen, Simple and efficient simulation of the Heston stochastic volatility model, Journal of
Computational Finance 11 (2008): the quadratic-exponential scheme.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mvdensity.core.checks import Array
from mvdensity.core.domains import Interval

LAYER_WIDTH = 5  # standard deviations. From further away, a step arrives with a probability of 6e-7
# σ² ∼ distance^p is measured between these fractions of the layer's width. The boundary itself is
# avoided, as σ need not be defined on it.
OFFSETS = 1e-6, 1e-3
MIN_OFFSET = 1024  # floating-point spacings of the boundary's position
# The range of p that needs this module's step. For p = 0, σ does not vanish. For p ≥ 2 it is
# Lipschitz, and the probability that a Gaussian step crosses falls faster than any power of h.
MIN_POWER = 0.25
MAX_POWER = 1.9
MAX_QUADRATIC_RATIO = 1.5  # ψ = s²/m² up to which the quadratic form is used; it exists up to 2


class Layer(NamedTuple):
    """The particles near a boundary at which σ vanishes. Each array has one entry per particle."""

    rows: np.ndarray
    walls: Array  # the position of that boundary
    inward: np.ndarray  # the direction from it into the domain, 1 or −1
    std: Array  # of the step's noise


def find_layer(
    axis: Interval, x: Array, variance: Array, get_variance: Callable[[Array], Array]
) -> Layer | None:
    """Return the `Layer` among the coordinates `x`, whose steps have the given `variance` h σ².

    `get_variance(y)` returns h σ² with the coordinates `y` in place of `x`.
    """
    distances = np.minimum(x - axis.lower, axis.upper - x)
    rows = np.flatnonzero(distances**2 <= LAYER_WIDTH**2 * variance)
    if not len(rows):
        return None
    distances, variance = distances.take(rows), variance.take(rows)
    is_lower = x.take(rows) - axis.lower == distances
    walls, inward = np.where(is_lower, axis.lower, axis.upper), np.where(is_lower, 1, -1)
    spacing = np.spacing(max(map(abs, axis.wall_positions)))
    width = max(distances.max(), MIN_OFFSET * spacing / OFFSETS[0])

    def get_variance_at(offset: float) -> Array:
        moved = x.copy()
        moved[rows] = walls + inward * (offset * width)
        return get_variance(moved).take(rows)

    inner = get_variance_at(OFFSETS[0])
    if not inner.min() < OFFSETS[0] ** MIN_POWER * variance.max():  # spares the second call
        return None
    power = np.log(get_variance_at(OFFSETS[1]) / inner) / np.log(OFFSETS[1] / OFFSETS[0])
    kept = np.flatnonzero((power > MIN_POWER) & (power < MAX_POWER))
    return (
        Layer(rows[kept], walls[kept], inward[kept], np.sqrt(variance[kept])) if len(kept) else None
    )


def draw_distance(start: Array, mean: Array, std: Array, z: Array, is_exit: np.ndarray) -> Array:
    """Return the distances after a step from the distances `start`.

    `mean` and `std` are those of Euler's step. `is_exit` marks the particles whose boundary absorbs
    or resets.
    """
    distance = _draw_reflected_distance(mean, std, z)
    rows = np.flatnonzero(is_exit & (std > 0))
    distance[rows] = _draw_stopped_distance(start[rows], mean[rows], std[rows], z[rows])
    return distance


def _draw_reflected_distance(mean: Array, std: Array, z: Array) -> Array:
    """Return a distance X ≥ 0 with the given `mean` m and `std` s. It is 0 if m ≤ 0.

    With ψ = s²/m²::

        ψ ≤ 3/2:  X = m (√r + √(1 − r) z)²,              r = √(1 − ψ/2);
        ψ > 3/2:  X = (m / q) max(0, log(q / Φ(−z))),    q = 2 / (1 + ψ).
    """
    from scipy.special import ndtr

    distance = np.zeros(len(mean))
    ratio = np.square(std / mean)
    rows = np.flatnonzero((mean > 0) & (ratio <= MAX_QUADRATIC_RATIO))
    r = np.sqrt(1 - ratio[rows] / 2)
    distance[rows] = mean[rows] * np.square(np.sqrt(r) + np.sqrt(1 - r) * z[rows])
    rows = np.flatnonzero((mean > 0) & (ratio > MAX_QUADRATIC_RATIO) & (ratio < np.inf))
    q = 2 / (1 + ratio[rows])
    distance[rows] = mean[rows] / q * np.log(np.maximum(q / ndtr(-z[rows]), 1))
    return distance


def _draw_stopped_distance(start: Array, mean: Array, std: Array, z: Array) -> Array:
    """Return the distance from an absorbing or resetting boundary, which is 0 if it is reached.

    Near the boundary, the distance is modelled by dX = b dt + √(cX) dB from `start` = a. That
    reaches 0 within the step with the probability

        p = Q(1 − ν, 2a²/s²) for ν = 2b/c = 2a (m − a)/s² < 1, and 0 otherwise,

    where Q is the regularised upper incomplete gamma function. The path is stopped if Φ(z) ≤ p.
    The other paths get the moments that preserve E X = a + (1 − p)(m − a) and E X² = (E X)² + s².
    """
    from scipy.special import gammaincc, ndtr, ndtri

    nu = 2 * start * (mean - start) / std**2
    p = np.where(nu < 1, gammaincc(np.maximum(1 - nu, 0), 2 * np.square(start / std)), 0)
    level = (ndtr(z) - p) / (1 - p)
    expected = start + (1 - p) * (mean - start)
    survivor_mean = expected / (1 - p)
    ratio = (1 - p) * (1 + np.square(std / expected)) - 1
    survivor_std = survivor_mean * np.sqrt(ratio.clip(0, 1))  # at most that of an exponential law
    survivor_z = np.where(p > 0, ndtri(level.clip(max=1 - np.finfo(float).eps)), z)
    return np.where(level > 0, _draw_reflected_distance(survivor_mean, survivor_std, survivor_z), 0)
