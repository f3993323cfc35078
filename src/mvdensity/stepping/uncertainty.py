"""Standard errors and 95% intervals from independent repeats, which lie along the first axis."""

import numpy as np
from numpy.typing import ArrayLike

from mvdensity.core.checks import Array

CONFIDENCE = 0.95
NORMAL_95 = 1.96  # standard errors: the half-width of that interval for a normal mean


def standard_error_of_mean(values: Array) -> Array:
    """s / √r, for r repeats with the standard deviation s. One repeat gives NaN."""
    with np.errstate(invalid="ignore"):
        return np.sqrt(values.var(axis=0) / (len(values) - 1))


def means_without_one(values: Array) -> Array:
    """For each repeat, the mean of the others."""
    return (values.sum(axis=0) - values) / (len(values) - 1)


def jackknife_error(without_one: Array) -> Array:
    """The standard error of a statistic, from its r values that each leave one repeat out.

    Its square is r − 1 times their variance.
    """
    return np.sqrt((len(without_one) - 1) * without_one.var(axis=0))


def half_width(standard_error: ArrayLike, freedom: float) -> Array:
    """Of Student's 95% interval, with so many degrees of freedom."""
    from scipy.special import stdtrit

    return stdtrit(freedom, (1 + CONFIDENCE) / 2) * np.asarray(standard_error)
