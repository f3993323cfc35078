"""A confidence interval for a rate of convergence: the jackknife, with Welch's degrees of freedom.

The slope is a weighted sum Σ wₙ log₂ Eₙ of independent terms, one per size. Their variances differ
widely, as an error that is mostly bias varies less than one that is mostly noise. So each size's
variance comes from its own repeats, and never from the residuals about the line.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from mvdensity.core.checks import Array
from mvdensity.core.slopes import least_squares
from mvdensity.stepping.uncertainty import (
    half_width,
    jackknife_error,
    means_without_one,
    standard_error_of_mean,
)

# One run shows neither its own variance nor the bias of its logarithm, which changes with the size.
FEWEST_REPEATS = 2


@dataclass(frozen=True)
class Slope:
    """The least-squares line, with a 95% interval for its slope, or NaN in place of one."""

    slope: float
    slope_low: float
    slope_high: float
    intercept: float


def mean_with_error(values: Array) -> dict[str, float]:
    """E_N and its standard error, from the error of each repeat."""
    return {"mean_error": values.mean(), "standard_error": float(standard_error_of_mean(values))}


def fit_slope(errors: Mapping[int, Array]) -> Slope:
    """The line of log₂ E_N on log₂ N, where `errors[n]` has the error of each repeat at size n.

    The interval is for the slope that infinitely many repeats would give at these sizes. It is NaN
    if a size has a single repeat.
    """
    if len(errors) < 2:
        raise ValueError("a slope needs errors at two sizes or more")
    means = np.array([values.mean() for values in errors.values()])
    if not (means > 0).all():
        raise ValueError("a slope needs positive errors; does the grid cover the law?")
    x = np.log2(list(errors))
    slope, intercept = map(float, least_squares(x, np.log2(means)))
    reach = _half_width(x, list(errors.values()))
    return Slope(slope, slope - reach, slope + reach, intercept)


def _half_width(x: Array, errors: list[Array]) -> float:
    """Student's quantile times √Σ vₙ, where vₙ is the variance of the term wₙ log₂ Eₙ.

    The degrees of freedom are (Σ vₙ)² / Σ (vₙ² / (rₙ − 1)), for rₙ repeats (Welch-Satterthwaite).
    """
    if min(map(np.count_nonzero, errors)) < FEWEST_REPEATS:  # an error of 0 has no logarithm
        return np.nan
    weights, _ = least_squares(x, np.eye(len(x)))
    of_logarithms = [jackknife_error(np.log2(means_without_one(values))) for values in errors]
    variances = (weights * of_logarithms) ** 2
    if not variances.any():
        return 0.0
    repeats = np.array([len(values) for values in errors])
    freedom = variances.sum() ** 2 / (variances**2 / (repeats - 1)).sum()
    return float(half_width(np.sqrt(variances.sum()), freedom))
