"""Milstein's scheme without derivatives, for commutative noise. It uses only what a user's can.

Write σ_j for column j of σ, and L_j σ_k for the derivative of σ_k along σ_j. The noise commutes if
L_j σ_k = L_k σ_j for all j and k. That holds for a single noise, and for a diagonal σ whose k-th
entry depends on no coordinate but x_k. Other noise would need Lévy's areas, and is refused.

References
----------
P. E. Kloeden and E. Platen, Numerical Solution of Stochastic Differential Equations, Springer
(1992), sections 10.3 and 11.1.
"""

import math

import numpy as np

from mvdensity.core.checks import Array
from mvdensity.core.measure import DirectMeasure
from mvdensity.core.precision import measure_rounding
from mvdensity.core.step import Step, with_orders

# The test of commutativity, which is made in every step. `test_further_schemes.py` has noises that
# each of these keeps from being refused wrongly.
TESTED = 32  # particles, so that the test costs little beside the step
BY_CHANCE = 2  # of them may fail it, as a difference can straddle a kink or a wall
FINITE_DIFFERENCE_STEP = 1e-4  # of a step's noise: a central difference errs by about 1e-8
ASYMMETRY = 1e-3  # of the largest derivative; well above the error of a σ from a fast sum
NEGLIGIBLE = 1e-6  # a change of σ over one step, relative to σ, that may be rounding error
FLOAT32_STEP = 0.03  # the same for a σ that is computed in float32
ROUNDING_MARGIN = 4  # times the typical rounding error of a difference


@with_orders(weak=1, strong=1, additive_weak=1)
def milstein(step: Step, x: Array) -> Array:
    """Euler's step, plus ½ Σ_jk L_j σ_k (ΔW_j ΔW_k − h δ_jk).

    L_j σ_k is taken as (σ_k(X + √h σ_j) − σ_k(X)) / √h, with μ held fixed.
    """
    mu = step.measure(x)
    sigma = step.diffusion(step.t, x, mu)
    moved = step.move(x, step.drift(step.t, x, mu), mu)
    if sigma.strides[0] == 0:  # one matrix serves for all x, so its derivatives are 0
        return moved
    noises = sigma.shape[2]
    if noises > 1:
        _require_commutative(step, x, sigma, mu)
    root = math.sqrt(step.h)
    dW = step.dW
    correction = np.zeros_like(x)
    for j in range(noises):
        derivative = (step.diffusion(step.t, x + root * sigma[:, :, j], mu) - sigma) / root
        products = dW[:, j, None] * dW
        products[:, j] -= step.h
        correction += np.einsum("ndk,nk->nd", derivative, products) / 2
    return step.correct(moved, correction / step.h)


def _find_noncommuting_coordinate(
    step: Step, x: Array, sigma: Array, mu: DirectMeasure, relative_step: float, negligible: float
) -> int | None:
    """Compare √h L_j σ_k with √h L_k σ_j at a few particles, in each coordinate's own units.

    Return the coordinate in which they differ most often, or None if they agree.
    """
    some = slice(None, None, math.ceil(len(x) / TESTED))
    n, d, m = sigma[some].shape
    offsets = relative_step * math.sqrt(step.h) * sigma[some].transpose(2, 0, 1)
    points = x[some] + np.array([offsets, -offsets])
    ahead, behind = step.diffusion(step.t, points.reshape(-1, d), mu).reshape(2, m, n, d, m)
    changes = (ahead - behind).transpose(1, 2, 0, 3) / (
        2 * relative_step
    )  # (particle, coordinate, j, k)
    asymmetry = np.abs(changes - changes.swapaxes(2, 3)).max(axis=(2, 3))
    allowed = ASYMMETRY * np.abs(changes).max(axis=(2, 3))
    allowed += negligible * np.abs(sigma[some]).max(axis=2)
    fails = asymmetry > allowed
    is_rejected = fails.any(axis=1).sum() > min(BY_CHANCE, n - 1)
    return int(fails.sum(axis=0).argmax()) if is_rejected else None


def _require_commutative(step: Step, x: Array, sigma: Array, mu: DirectMeasure) -> None:
    """Raise a ValueError unless the noise commutes, to the precision in which σ is computed."""
    coordinate = _find_noncommuting_coordinate(
        step, x, sigma, mu, FINITE_DIFFERENCE_STEP, NEGLIGIBLE
    )
    if coordinate is None:
        return
    rounding = measure_rounding(lambda points: step.diffusion(step.t, points, mu), x)
    if not rounding.is_float64:
        error = ROUNDING_MARGIN * rounding.error * rounding.condition
        negligible = NEGLIGIBLE + error / FLOAT32_STEP
        coordinate = _find_noncommuting_coordinate(step, x, sigma, mu, FLOAT32_STEP, negligible)
    if coordinate is not None:
        raise ValueError(
            f"scheme='milstein' needs commutative noise, but at t = {step.t:.4g} that of "
            f"coordinate {coordinate + 1} is not: its response to one Brownian "
            "motion is changed by another. Take scheme='euler', whose strong order ½ no scheme "
            "can then improve without Lévy's areas"
        )
