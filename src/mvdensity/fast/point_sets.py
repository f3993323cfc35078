"""Sets of points: a product grid, a few rows that stand for a weighted cloud, and its quantiles."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from mvdensity.core.checks import Array

ENOUGH = 2**17  # particles for a quantile that only sets a scale


def product_grid(ticks: Iterable[Array]) -> Array:
    """All points with these ticks on the axes, (points, d). The last coordinate varies fastest."""
    columns = np.meshgrid(*ticks, indexing="ij", copy=False)
    return np.stack(columns, axis=-1).reshape(-1, len(columns))


def quantiles(points: Array, weights: Array, levels: ArrayLike) -> Array:
    """The weighted quantiles of each coordinate, shape (levels, d). Of a large sample, roughly."""
    if len(points) > ENOUGH:
        points, weights = representatives(points, weights, ENOUGH), np.ones(ENOUGH)
    columns = []
    for column in points.T:
        order = np.argsort(column)
        middles = (weights[order].cumsum() - weights[order] / 2) / weights.sum()
        columns.append(np.interp(np.asarray(levels), middles, column[order]))
    return np.column_stack(columns)


def interquartile_range(points: Array, weights: Array) -> Array:
    """Of each coordinate, shape (d,)."""
    return np.ptp(quantiles(points, weights, [0.25, 0.75]), axis=0)


def representatives(points: Array, weights: Array, count: int) -> Array:
    """Equally weighted rows that stand for the sample, by systematic resampling."""
    levels = (np.arange(count) + 0.5) / count
    return points[np.searchsorted(weights.cumsum(), levels * weights.sum())]
