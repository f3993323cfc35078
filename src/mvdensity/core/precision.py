"""Measure the rounding error of a user's function, which may compute in float32.

The dtype of the result does not show that, as a float64 term converts it.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mvdensity.core.checks import Array
from mvdensity.core.contract import probing, subsample_rows

RELATIVE_SPACING = 2.0**-20  # several float32 spacings, over which a smooth function is a cubic
STENCIL = np.arange(1, 6)  # beside each point, where a discontinuity or a boundary may lie
MAX_FLOAT64_ERROR = 1e-11  # the largest `Rounding.error` that counts as float64 arithmetic


class Rounding(NamedTuple):
    """The rounding error of a function f at x is about `error` · (|f| + |x f′|).

    `error` is about 1e-7 in float32 and 1e-16 in float64. `condition` is the largest value of
    |f| + |x f′| over that of |f|.
    """

    error: float
    condition: float

    @property
    def is_float64(self) -> bool:
        """Whether the function has about the precision of float64."""
        return self.error <= MAX_FLOAT64_ERROR


def measure_rounding(function: Callable[[Array], Array], x: Array) -> Rounding:
    """Estimate the `Rounding` of `function` from its fourth differences around some rows of `x`.

    The upper quartile over the rows ignores a discontinuity, and rounding errors that cancel.
    """
    points = subsample_rows(x)
    fractions = RELATIVE_SPACING * np.linspace(1, 2, len(points))
    spacings = fractions[:, None] * np.where(points.any(axis=1, keepdims=True), points, 1)
    stencils = points + STENCIL[:, None, None] * spacings
    with probing():
        values = function(stencils.reshape(-1, x.shape[1])).reshape(len(STENCIL), len(points), -1)
        sizes = np.abs(values[2]).sum(axis=1)
        scales = sizes + np.abs(values[3] - values[1]).sum(axis=1) / (2 * fractions)
        errors = np.abs(np.diff(values, 4, axis=0)[0]).sum(axis=1) / scales
    is_valid = np.isfinite(errors) & (sizes > np.finfo(np.float32).tiny)
    if not is_valid.any():
        return Rounding(0.0, 1.0)
    error = np.sort(errors[is_valid])[3 * is_valid.sum() // 4]
    return Rounding(float(error), float(scales[is_valid].max() / sizes[is_valid].max()))
