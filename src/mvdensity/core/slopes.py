"""The error of an estimate, and its rate of convergence (section 3.1)."""

import math

import numpy as np

from mvdensity.core.checks import Array


def squared_sup_error(estimates: Array, truth: Array) -> Array:
    """max over the grid of (μ̂ − μ_T)², for each row of `estimates`.

    The paper's E_N is the mean of this over independent systems of N particles.
    """
    return np.square(estimates - truth).max(axis=-1)


def theoretical_slope(order: int, d: int, smoothness: float = math.inf) -> float:
    """−2s / (2s + d): the exponent of N in the squared error at a point, with the best bandwidth.

    Here s = min(k, ℓ + 1), for a kernel of order ℓ and a density with k bounded derivatives.
    """
    s = min(smoothness, order + 1)
    return -2 * s / (2 * s + d)


def least_squares(x: Array, y: Array) -> tuple[Array, Array]:
    """The slope and the intercept of the least-squares line of y on x, for each row of y.

    The slope is Σ (x − x̄) y / Σ (x − x̄)². The paper's rates are those of log₂ E_N on log₂ N.
    """
    centred = x - x.mean()
    slope = (centred / np.square(centred).sum() * y).sum(axis=-1)
    return slope, y.mean(axis=-1) - slope * x.mean()
