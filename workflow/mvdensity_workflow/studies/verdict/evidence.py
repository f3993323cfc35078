"""A measured value with its 95% interval, and what that says of a claim.

A claim is stated as a range for some value. It is reproduced if the whole interval lies in that
range, and not reproduced if none of it does. Otherwise it is undecided.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import stats

from mvdensity.core.checks import Array
from mvdensity.core.slopes import least_squares
from mvdensity.stepping.uncertainty import (
    CONFIDENCE,
    half_width,
    jackknife_error,
    means_without_one,
)
from mvdensity_workflow.tables.columns import Table, table


@dataclass(frozen=True)
class Evidence:
    """A value and its interval, from so many independent runs. A quadrature has 0 runs."""

    value: float
    low: float
    high: float
    runs: int


@dataclass(frozen=True)
class Claim:
    """What the paper says at the place `source`, and the `measure` by which that is tested."""

    source: str
    claim: str
    measure: str

    def judge(
        self, case: str, found: Evidence, least: float = -math.inf, most: float = math.inf
    ) -> Table:
        """The row of one case, in which the claim puts the value between `least` and `most`."""
        reproduced = "undecided"
        if least <= found.low and found.high <= most:
            reproduced = "yes"
        elif found.high < least or most < found.low:
            reproduced = "no"
        return table(
            **vars(self),
            case=case,
            **vars(found),
            claimed_low=float(least),
            claimed_high=float(most),
            reproduced=reproduced,
        )


def share(events: np.ndarray) -> Evidence:
    """The share of the runs in which something happens, with the Clopper-Pearson interval."""
    test = stats.binomtest(int(events.sum()), len(events))
    low, high = test.proportion_ci(CONFIDENCE)
    return Evidence(test.statistic, low, high, len(events))


def of_means(statistic: Callable[[Array], float], runs: Array) -> Evidence:
    """A smooth function of the mean of `runs` along its first axis, with a jackknife interval."""
    value = float(statistic(runs.mean(axis=0)))
    without_one = np.array([statistic(means) for means in means_without_one(runs)])
    reach = float(half_width(jackknife_error(without_one), len(runs) - 1))
    return Evidence(value, value - reach, value + reach, len(runs))


def log_slope(x: Array, y: Array) -> float:
    """The least-squares slope of log y on log x. It is NaN if all x are equal."""
    if not np.ptp(x):
        return math.nan
    slope, _ = least_squares(np.log(x), np.log(y))
    return float(slope)


def size_name(n: int) -> str:
    """Such as "N = 2^10", or "N = 100"."""
    power = int(n).bit_length() - 1
    return f"N = 2^{power}" if n == 2**power else f"N = {n}"
