"""Spread rounded values over their cells again, and measure how noisy the cells' counts are.

A *tick* is a value to which the particles were rounded, and its *cell* is what is rounded to it.
"""

import numpy as np

from mvdensity.core.checks import Array
from mvdensity.core.domains import Axis

VOID = 1.5  # a gap this many times those beside it is a stretch of empty cells
# The density is tabulated on about one subcell per value, so that no sample resolves its steps.
FEWEST_SUBCELLS = 16  # per cell
MOST_SUBCELLS = 2**18  # in all
ADJUSTMENTS = 4  # of that density to the masses; each gains about a digit

FINE = 20  # cells; with fewer, their counts show the shape of the law and not its noise
DIFFERENCE = 4  # the order of the differences that take that shape out
DIFFERENCE_GAIN = 70  # their variance for unit noise: 1 + 16 + 36 + 16 + 1
OUTLIER = 20  # times the median square: a sharp feature, and no noise
PROOF = 6  # over √cells: about three standard errors of the dispersion of Poisson counts
LONGEST_REPEAT = 50  # times the dispersion. The longest of 10⁶ geometric repeats is about 7
CHANCE_EXCESS = 3  # the most that chance gives for e² / c in `overdispersion`


def spread(ticks: Array, masses: Array, axis: Axis, levels: Array) -> Array:
    """The quantiles of a smooth law that gives the cell of each tick its mass (histopolation).

    Its log-density is interpolated between the cells' centres, and adjusted to their masses.
    Akima's interpolant is exact for a parabola, and so for a normal law, and does not ring at a
    jump. `levels` says which quantiles are wanted, from 0 to the sum of the masses.
    """
    from scipy.interpolate import Akima1DInterpolator

    gaps = np.pad(np.diff(ticks), 1, "reflect")
    beside = np.maximum(gaps[:-2], gaps[2:])
    halves = np.pad(np.where(gaps[1:-1] < VOID * beside, gaps[1:-1], beside) / 2, 1, "edge")
    low, high = ticks - halves[:-1], ticks + halves[1:]
    if axis.wall_positions:
        low, high = np.maximum(low, axis.lower), np.minimum(high, axis.upper)
    subcells = max(FEWEST_SUBCELLS, min(len(levels), MOST_SUBCELLS) // len(ticks))
    edges = np.linspace(low, high, subcells + 1, axis=1)
    middles = (edges[:, 1:] + edges[:, :-1]) / 2
    log_heights = np.log(masses) - np.log(high - low)
    logs = log_heights
    for _ in range(ADJUSTMENTS):
        interpolated = Akima1DInterpolator((low + high) / 2, logs, extrapolate=True)(middles)
        tops = interpolated.max(axis=1)  # taken out of the exponential, against overflow
        shape = np.exp(interpolated - tops[:, None])
        logs = logs + log_heights - (tops + np.log(shape.mean(axis=1)))
    shares = np.pad(shape.cumsum(axis=1) / shape.sum(axis=1, keepdims=True), [(0, 0), (1, 0)])
    below_edges = (masses.cumsum() - masses)[:, None] + masses[:, None] * shares
    return axis.fold(np.interp(levels, below_edges.ravel(), edges.ravel()))


def dispersion(counts: Array) -> float:
    """The variance of the counts over Poisson's. It is above 1 if values were also repeated.

    For Poisson counts, 2√count has a variance of about 1, whatever its mean.
    """
    if len(counts) < FINE:
        return 1.0
    squares = np.diff(2 * np.sqrt(counts), DIFFERENCE) ** 2 / DIFFERENCE_GAIN
    squares = np.minimum(squares, OUTLIER * np.median(squares) + 1)
    weights = np.convolve(counts, np.ones(DIFFERENCE + 1), "valid")
    found = float(np.average(squares, weights=weights))
    return found if found > 1 + PROOF / len(counts) ** 0.5 else 1.0


def overdispersion(counts: Array) -> Array:
    """`dispersion` for each cell. What sticks out over both neighbours is one repeated value.

    A value that is repeated e times has the variance e², which is e² / c times that of the count c.
    An excess that no repeat of this sample could reach is a narrow peak, and adds no noise.
    """
    excess = np.zeros(len(counts))
    if len(counts) >= FINE:
        excess[2:-2] = np.maximum(counts[2:-2] - np.maximum(counts[1:-3], counts[3:-1]), 0)
    overall = dispersion(counts)
    excess[excess > LONGEST_REPEAT * overall] = 0
    return np.maximum(overall, excess**2 / counts - CHANCE_EXCESS)
