"""From replicates to a band. Its half-width is the sum of four parts:

- sampling: a quantile of the largest deviation of the mean, by the multiplier bootstrap, and at
  least the density that all particles may have missed;
- time_step: the bias of the finest run, from the runs' differences and the order that they show;
- smoothing: the bias of the kernel, from the change at narrower bandwidths;
- finite_n: the bias of a system of N particles, from the change at N/4.

Each bias is a *gain* times the size of one row of the replicates' mean, which is its largest
absolute value over x. If a bias is C s^p at the scale s, and the row is its change from s to rs,
the gain is 1 / |r^p − 1|. The noise of a row counts as bias, which makes the band conservative.

References
----------
V. Chernozhukov, D. Chetverikov and K. Kato, Gaussian approximations and multiplier bootstrap for
maxima of sums of high-dimensional random vectors, Annals of Statistics 41 (2013).
"""

import math
from dataclasses import dataclass

import numpy as np

from mvdensity.adaptive.estimate import ORDER
from mvdensity.band.replicates import ESTIMATE, FINITE_N, HALF, SHARP_STEPS, STEPS, Design
from mvdensity.core import kernels
from mvdensity.core.checks import Array
from mvdensity.fast.floats import TINY

# The bootstrap.
DRAWS = 2000  # at least,
TAIL_DRAWS = 20  # and so many that this number lie beyond the quantile
BATCH = 100  # at a time; it bounds the memory
KEPT = 2048  # points, at most, at which it sees the replicates; more are sampled at random

DIGITS = 1e-7  # the accuracy of the sums of kernels, which counts as noise
CLEAR = 4  # times the largest standard error: a row of this size is no noise

# The order of the bias in the step.
LOWEST, HIGHEST = 0.01, 2  # that are measured; Heun's scheme has 2 at best
ORDER_TABLE = 200  # values between them
SLOW = 0.5  # that of a coefficient that jumps. It is believed unless the runs show otherwise
DOUBT = 0.25  # is taken off a measured order, as it may not last
FAST = 1.4  # no higher one is believed
NOT_FALLING = 0.25  # at this order or less, the bias counts as not falling
SAFETY = 1.5  # on the gain
NOISE_FLOOR = 1.5  # standard errors: a smaller late difference proves no higher order
NOISE_ALLOWANCE = 2  # standard errors by which it may overstate the true one,
LEAST_LATE = 1e-3  # down to this many
TOO_FAST = 1.5  # times the highest order's ratio of differences

# The other gains.
KINK_GAIN = 2.0  # for a Lipschitz density: p = 1 and r = 1/2
POINT_MASS = 1.75  # the growth from one bandwidth to its half: up to 1.5 at a kink, 2^d at an atom
FINITE_N_GAIN = 1.0  # p = 1/2 and r = 4

OWN = 2.5  # times a point's own parts is the least half-width there, as those are noisy


class Tally:
    """The running mean of the rows, and their squared deviations, by Welford's updates."""

    def __init__(self) -> None:
        self.curves: list[Array] = []  # the estimates, at some of the points

    def add(self, rows: Array) -> None:
        if not self.curves:
            self.mean = np.zeros_like(rows)
            self.squares = np.zeros_like(rows)
        points = rows.shape[1]  # a stride could fall on one edge of a grid
        kept = np.random.default_rng(0).choice(points, min(points, KEPT), replace=False)
        self.curves.append(rows[ESTIMATE, kept])
        for row, mean, squares in zip(rows, self.mean, self.squares, strict=True):
            squares += (row - mean) ** 2 * (1 - 1 / self.count)
            mean += (row - mean) / self.count

    @property
    def count(self) -> int:
        return len(self.curves)


@dataclass(frozen=True)
class Assessment:
    """What the replicates show."""

    sizes: Array  # of each row
    errors: Array  # its standard error, also the largest over x
    sampling: float
    rare: float  # the density that the particles may all have missed
    orders: tuple[float, float]  # the order of the bias in the step lies between these
    rows: dict[str, int]  # for each bias, the row that shows it
    gains: dict[str, float]  # and its gain

    @property
    def parts(self) -> dict[str, float]:
        biases = {name: float(self.gains[name] * self.sizes[k]) for name, k in self.rows.items()}
        return {"sampling": max(self.sampling, self.rare), **biases}

    @property
    def half_width(self) -> float:
        return sum(self.parts.values())


def assess(tally: Tally, design: Design, confidence: float, rng: np.random.Generator) -> Assessment:
    """The parts of the half-width."""
    count = tally.count
    # The rule of three: a mass of −ln(1 − confidence) / N may hold none of N particles, where N
    # counts those of all replicates. It would add that mass times K_η(0) to the estimate.
    height = (kernels.kernel(np.zeros(1), ORDER) / design.bandwidth).prod()
    rare = float(-math.log(1 - confidence) * height / (design.n * count))
    sizes = np.array([np.abs(row).max() for row in tally.mean]) + TINY
    errors = np.sqrt(tally.squares.max(axis=1) / (count * (count - 1)))
    errors += DIGITS * (sizes[ESTIMATE] + rare)
    is_clear = sizes > CLEAR * errors
    sampling = float(critical_value(np.array(tally.curves), confidence, rng) * errors[ESTIMATE])

    # A wide kernel hides a bias at the scale of a step, and makes its order look higher.
    looks = [STEPS, SHARP_STEPS] if design.jumps or is_clear[SHARP_STEPS].any() else [STEPS]
    orders, step_row = max(
        ((_orders(sizes[k], errors[k], design), k[sizes[k].argmax()]) for k in looks),
        key=lambda look: step_gain(look[0], design.counts) * sizes[look[1]],
    )
    # A narrower bandwidth counts if it clearly shows more than the half. If the narrowest still
    # grows as at an atom, nothing bounds the peak.
    narrower = [HALF, *(k for k in range(HALF, len(sizes)) if is_clear[k])]
    is_unbounded = is_clear[-1] and sizes[-1] > POINT_MASS * sizes[-2]
    rows = {
        "time_step": step_row,
        "smoothing": max(narrower, key=lambda k: sizes[k]),
        "finite_n": FINITE_N,
    }
    gains = {
        "time_step": step_gain(orders, design.counts),
        "smoothing": math.inf if is_unbounded else KINK_GAIN,
        "finite_n": FINITE_N_GAIN,
    }
    return Assessment(sizes, errors, sampling, rare, orders, rows, gains)


def _orders(sizes: Array, errors: Array, design: Design) -> tuple[float, float]:
    """The order that the runs show, which noise lowers, and the highest that their noise allows.

    With M_1 < M_2 < M_3 steps and a bias of order p, the early difference over the late one is
    (M_1^−p − M_2^−p) / (M_2^−p − M_3^−p). That is solved for p. Where a coefficient jumps, any
    order over ½ is an effect of the kernel.

    The sizes are those of f_2 − f_1 (early), f_3 − f_2 (late) and f_3 − f_1 (outer). For one power
    law, outer − late is the early one again. It is less if the two peak at different x or differ in
    sign, so the smaller reading counts.
    """
    orders = np.linspace(LOWEST, SLOW if design.jumps else HIGHEST, ORDER_TABLE)
    first, second, third = np.array(design.counts[-3:])[:, None] ** -orders
    ratios = (first - second) / (second - third)
    early, late, outer = sizes
    early_noise, noise, _ = errors
    is_clear = late > CLEAR * noise
    shown = min(early, outer - late) / max(late, NOISE_FLOOR * noise)
    # Two terms cancel if the differences change their sign, or fall faster than the scheme can.
    if (is_clear and outer < early) or early > TOO_FAST * ratios[-1] * (late + noise):
        shown = 0
    allowed = (early + early_noise) / max(late - NOISE_ALLOWANCE * noise, LEAST_LATE * noise)
    low, high = np.interp([shown, allowed], ratios, orders).tolist()
    return low, high if is_clear else max(high, SLOW)


def step_gain(orders: tuple[float, float], counts: list[int]) -> float:
    """The last run's bias over the runs' largest difference: SAFETY / ((M_3 / M_1)^p − 1).

    The order p is the lower of `orders`, less DOUBT. It is raised to SLOW, but never above FAST or
    the higher of `orders`. If that leaves NOT_FALLING or less, the gain is infinite: the runs then
    put no bound on the bias.
    """
    low, high = orders
    believed = min(max(low - DOUBT, SLOW), FAST, high)
    if believed <= NOT_FALLING:
        return math.inf
    return SAFETY / ((counts[-1] / counts[-3]) ** believed - 1)


def critical_value(curves: Array, confidence: float, rng: np.random.Generator) -> float:
    """A quantile of sup |mean − expectation| of independent curves, in largest standard errors.

    It is that of sup |Σ_r g_r e_r| for the scaled residuals e_r and standard normal g_r. As the
    variance is estimated too, it is then widened to Student's quantile of the same tail mass. It
    is never less than Student's two-sided quantile for a single point.
    """
    from scipy.special import ndtr, stdtrit

    count = len(curves)
    residuals = curves - curves.mean(axis=0)
    residuals /= np.abs(residuals).max() + TINY  # far tails would underflow in their squares
    residuals /= np.linalg.norm(residuals, axis=0).max() + TINY
    batches = math.ceil(max(DRAWS, TAIL_DRAWS / (1 - confidence)) / BATCH)
    sups = [
        np.abs(rng.standard_normal((BATCH, count)) @ residuals).max(axis=1) for _ in range(batches)
    ]
    tail = min(ndtr(-np.quantile(sups, confidence)), (1 - confidence) / 2)
    return float(-stdtrit(count - 1, tail))


def half_widths(tally: Tally, found: Assessment) -> Array:
    """At each point: min(H, max(H √(f(x) / max f), OWN · h(x) + rare)).

    H is the largest half-width, and f the estimate, as whose root the noise falls. h(x) is the sum
    of the four parts with the rows and the standard error at x, in place of their largest values.
    """
    density = tally.mean[ESTIMATE].clip(0)
    squares = tally.squares[ESTIMATE]
    own = found.sampling * np.sqrt(squares / (squares.max() + TINY))
    for name, rows in {"time_step": STEPS, "smoothing": [HALF], "finite_n": []}.items():
        own += found.gains[name] * np.abs(tally.mean[[*rows, found.rows[name]]]).max(axis=0)
    shaped = found.half_width * np.sqrt(density / (density.max() + TINY))
    return np.minimum(np.maximum(shaped, OWN * own + found.rare), found.half_width)
