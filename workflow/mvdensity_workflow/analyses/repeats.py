"""The mean over independent repeats, with its uncertainty."""

from collections.abc import Sequence

import numpy as np

from mvdensity import Circle
from mvdensity.core.checks import Array
from mvdensity.stepping.uncertainty import half_width, standard_error_of_mean
from mvdensity_workflow.tables.columns import Table, table


def over_repeats(values: Array, circles: Sequence[tuple[np.ndarray, Circle]] = ()) -> Table:
    """A row for each column of (repeats, k), with Student's 95% interval for the mean.

    With r repeats of standard deviation s, that is the mean ± t s / √r, where t is the 97.5%
    quantile of Student's law with r − 1 degrees of freedom.

    Each of `circles` masks columns that hold angles. Those are averaged the short way round.
    """
    values = values.copy()
    repeats = len(values)
    period = np.full(values.shape[1], np.nan)
    for columns, circle in circles:
        # Unroll the circle about the mean direction, so that the mean of the result lies on it.
        centre = circle.mean(values[:, columns])
        offsets = circle.nearest(values[:, columns] - centre)
        shift = offsets.mean(axis=0)
        values[:, columns] = circle.fold(centre + shift) + offsets - shift
        period[columns] = circle.length
    with np.errstate(all="ignore"):  # one repeat has no spread, and gives NaN
        mean = values.mean(axis=0)
        standard_error = standard_error_of_mean(values)
        half = half_width(standard_error, repeats - 1)
        return table(
            repeats=repeats,
            value=mean,
            value_deviation=standard_error * repeats**0.5,
            value_low=mean - half,
            value_high=mean + half,
            circle_length=period,
        )
