"""From a band that is too wide to the design that should do.

Each bias is brought to its share of the tolerance by the power law that it seems to follow. The
noise must fit into what is left, its *room*, by more particles or more replicates.

This decides the cost of a band, but its coverage depends on it too, in two ways. The design sets
how far the runs are from their asymptotic orders, on which the bias estimates rest. And the rounds
stop as soon as a band fits, which favours one whose width came out too small by chance, the more so
when a round is only topped up. Neither effect is corrected for. The coverage is measured with both
(docs/studies.md), and must be measured again after a change here.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from mvdensity.band.half_width import SLOW, Assessment, step_gain
from mvdensity.band.replicates import COARSE, FINITE_N, HALF, SMALL_SYSTEMS, WIDENING, WIDER, Design

SHARES = {"time_step": 0.3, "smoothing": 0.25, "finite_n": 0.1}  # of the tolerance, as aims
SURE = 3  # standard errors, from which on a difference is planned for as a bias

# More replicates. The noise falls a little faster than 1/√count, as Student's quantile falls too.
TOP_UP = 1.5  # noise within this factor of its room gets more replicates, and no new design
REPLICATE_RATE = 0.6
TOP_UP_POWER = 1.7  # about 1 / REPLICATE_RATE
SPARE = 2  # replicates on top, so that one top-up usually does

# The steps.
NOISY = 2  # with this many times the tolerance in noise, a low order may be due to that noise
OPEN_ORDER = 1 / 4  # of the range of orders is added, as more steps also lower the gain
FIRST_ORDER = 0.8, 1.5  # an order surely between these is extrapolated,
WORTH = 6  # if the bias is this far over its aim,
EXTRAPOLATED_NOISE = 2.2  # as that multiplies the noise by about √5

# The bandwidth.
MOST_WIDER = 1.15  # in one round
SMOOTH_BIAS_ORDER = 7  # in the bandwidth, which is assumed where only the wider kernel shows a bias
BIAS_ORDERS = np.linspace(0.1, 8)  # those that can be measured
STEEPER = 1.2  # an order grows by about so much as the bandwidth shrinks
HIDDEN = 2  # times the change at half the bandwidth: narrower ones then show a new feature
FALLS = 0.3  # the least order that counts as falling
PAST_LEAP = 0.9  # marks a bandwidth that is to shrink by more than one round allows

# The particles. The noise of stratified ones falls as N^−rate.
EXTRA_RATE = 0.4  # over √d: the most by which that is over ½
LEAST_REDUCTION = 1.15  # by which a new design lowers the noise
MAX_VALUES = 2**20  # in a system, unless the finite-N bias needs more

# A far aim rests on little, so it is approached.
LEAP = 4  # the most by which a round changes the steps or the bandwidth,
REDUCTION_WHILE_LEAPING = 1.5  # and lowers the noise while either is still further off
MAX_GROWTH = 16  # of the particles in one round
LEFT_FOR_LAST = 0.7  # the power of that round's reduction that is left for the next
ROUNDING = 0.01  # of a replicate


@dataclass(frozen=True)
class Plan:
    """The next round and its replicates, and the round that the tolerance seems to need."""

    design: Design
    count: int
    last: Design
    last_count: float
    stuck: str | None = None  # the bias that does not fall


def plan(
    design: Design, count: int, least: int, found: Assessment, tolerance: float, quadratic: bool
) -> Plan:
    """After `count` replicates; a round has at least `least`. To keep the design is to add more.

    A system costs N² if it is `quadratic`, and then it stays small.
    """
    is_stuck = math.isinf(found.gains["time_step"])
    # An infinite gain would leave no room to plan with. Such a bias counts as its row alone, and
    # `_step_factor` or `_bandwidth_factor` takes a full leap for it.
    gains = {name: gain if math.isfinite(gain) else 1.0 for name, gain in found.gains.items()}
    biases, noise = _biases_and_noise(found, gains)
    room = tolerance - sum(biases.values())
    if math.isfinite(found.half_width) and noise < TOP_UP * room and count == least:
        more = math.ceil(count * ((noise / room) ** TOP_UP_POWER - 1)) + SPARE
        return Plan(design, more, design, more)

    # Each bias has an excess, max(bias / aim, 1), by which the new design is to divide it.
    if noise > NOISY * tolerance:
        _, high = found.orders
        biases["time_step"] *= min(step_gain((high, high), design.counts) / gains["time_step"], 1)
    excess = {name: max(biases[name] / (SHARES[name] * tolerance), 1) for name in SHARES}
    room = tolerance - sum(biases[name] / excess[name] for name in SHARES)
    finer, extrapolates = _step_factor(design, found, excess["time_step"])
    wider, falls = _bandwidth_factor(found, SHARES["smoothing"] * tolerance)

    # The noise at the new bandwidth, with `least` replicates, must be divided by `reduction`.
    d = len(design.bandwidth)
    rate, bandwidth_rate = _noise_rates(found, d)
    if extrapolates and not design.extrapolates:
        noise *= EXTRAPOLATED_NOISE
    noise *= wider**-bandwidth_rate * (count / least) ** REPLICATE_RATE
    reduction = max(noise / room, LEAST_REDUCTION)

    def sized(finer: float, wider: float, reduction: float) -> tuple[Design, float]:
        """The design with these factors, and its number of replicates.

        N grows by reduction^(1/rate) if it may. Replicates give the rest, at the safe rate of ½.
        """
        for_bias = design.n * min(excess["finite_n"], MAX_GROWTH)  # as it usually falls as 1/N
        for_noise = 0 if quadratic else min(design.n * reduction ** (1 / rate), MAX_VALUES / d)
        n = SMALL_SYSTEMS * math.ceil(max(for_bias, for_noise) / SMALL_SYSTEMS)
        steps = math.ceil(design.steps * finer)
        widths = design.bandwidth * wider
        better = replace(design, n=n, steps=steps, bandwidth=widths, extrapolates=extrapolates)
        return better, least * max(reduction / (n / design.n) ** rate, 1) ** 2

    last = sized(finer, wider, reduction)
    affordable = MAX_GROWTH ** (0.5 if quadratic else rate)  # the reduction that this growth buys
    if is_stuck or finer > LEAP or wider < 1 / LEAP:
        reduction = min(reduction, REDUCTION_WHILE_LEAPING)
    elif reduction > affordable:
        reduction = min(reduction / affordable**LEFT_FOR_LAST, affordable)
    better, replicates = sized(min(finer, LEAP), max(wider, 1 / LEAP), reduction)
    stuck = "smoothing" if not falls else "time_step" if is_stuck else None
    return Plan(better, math.ceil(replicates - ROUNDING), *last, stuck)


def _step_factor(design: Design, found: Assessment, excess: float) -> tuple[float, bool]:
    """The factor on the steps that divides their bias by `excess`, and whether to extrapolate.

    For a bias of order p it is excess^(1/p). Extrapolation has order 2, and adds a run with twice
    as many steps, so it needs only √excess / 2.
    """
    low, high = found.orders
    is_first_order = FIRST_ORDER[0] < low and high < FIRST_ORDER[1]
    if is_first_order and excess > WORTH and not design.extrapolates:
        return max(excess**0.5 / 2, 1), True
    if math.isinf(found.gains["time_step"]):
        return LEAP, design.extrapolates
    order = max(high + OPEN_ORDER * (high - low), SLOW)
    return excess ** (1 / order), design.extrapolates


def _biases_and_noise(found: Assessment, gains: dict[str, float]) -> tuple[dict[str, float], float]:
    """Split the half-width into what is surely bias, and what more particles would remove."""
    sure = np.where(found.sizes > SURE * found.errors, found.sizes - found.errors, 0)
    biases = {name: gains[name] * sure[k] for name, k in found.rows.items()}
    noise = sum(gains[name] * (found.sizes[k] - sure[k]) for name, k in found.rows.items())
    return biases, noise + found.parts["sampling"]


def _noise_rates(found: Assessment, d: int) -> tuple[float, float]:
    """a and b, for a noise that goes as N^−a η^−b. They are read off the rows' standard errors.

    Four systems of N/4, pooled, have 4^(2a − 1) times the variance of one of N. The row FINITE_N is
    the difference of the two, so its variance is 1 + 4^(2a − 1) times that of COARSE. The row HALF
    is mostly the noise at η/2, which is 2^b times that at η.

    Those readings are noisy. So a is kept in [½, ½ + EXTRA_RATE / √d], and b in [d/2, d/2 + 1]. The
    lower ends are the rates of independent particles.
    """
    relative = found.errors / found.errors[COARSE]
    a = 0.5 + math.log(max(relative[FINITE_N] ** 2 - 1, 1), SMALL_SYSTEMS) / 2
    b = math.log2(relative[HALF])
    return min(a, 0.5 + EXTRA_RATE / d**0.5), np.clip(b, d / 2, d / 2 + 1)


def _bandwidth_factor(found: Assessment, aim: float) -> tuple[float, bool]:
    """The factor that brings the smoothing part to its aim, and whether that bias falls at all.

    For a bias of order p, the row WIDER over the row HALF is (2^(p/2) − 1) / (1 − 2^−p). That is
    solved for p, and the factor is (aim / part)^(1 / max(STEEPER · p, 1)), up to MOST_WIDER. If the
    part is lost in noise, the bias is scaled down from the wider kernel's, at SMOOTH_BIAS_ORDER.
    """
    if math.isinf(found.gains["smoothing"]):
        return PAST_LEAP / LEAP, False
    row = found.rows["smoothing"]
    parts = found.gains["smoothing"] * found.sizes
    is_sure = found.sizes > SURE * found.errors
    if not is_sure[row]:
        factor = min(WIDENING * (aim / parts[WIDER]) ** (1 / SMOOTH_BIAS_ORDER), MOST_WIDER)
        return factor if is_sure[WIDER] else max(factor, 1), True
    order = 0.0
    if parts[row] < HIDDEN * parts[HALF]:
        ratios = (2 ** (BIAS_ORDERS / 2) - 1) / (1 - 2**-BIAS_ORDERS)
        order = np.interp(parts[WIDER] / parts[HALF], ratios, BIAS_ORDERS)
    factor = min((aim / parts[row]) ** (1 / max(STEEPER * order, 1)), MOST_WIDER)
    return factor, order > FALLS or factor >= 1
