"""The split-step backward Euler scheme, solved by Newton's method. It uses only what a user's can.

References
----------
D. J. Higham, X. Mao and A. M. Stuart, Strong convergence of Euler-type methods for nonlinear
stochastic differential equations, SIAM Journal on Numerical Analysis 40 (2002).
"""

import math

import numpy as np

from mvdensity.core.checks import Array
from mvdensity.core.measure import DirectMeasure
from mvdensity.core.precision import measure_rounding
from mvdensity.core.step import Step, with_orders

# A residual counts as 0 below this share of the particle's move, its noise and the cloud's spread.
# The fast sums are no more accurate. One more Newton step follows, which about squares the error.
TOLERANCE = 1e-6
ROUNDING = 1e-12  # of |x|, for a cloud that has neither noise nor spread
# Far out on a cubic drift, an iteration takes a third off the distance. This allows for 1e30.
MOST_ITERATIONS = 200
FINITE_DIFFERENCE_STEP = 2.0**-26  # of |y|: the root of the rounding error
WIDE_STEP = 1000  # tolerances, or a thousandth of the spread: it spans many stairs of `mu.cdf`
ROUNDING_MARGIN = 4  # times the rounding error of y, which F′ magnifies in the residual
MIN_FLOAT32_STEP = 64  # the least difference for a drift in float32, in rounding errors of y
SPREAD_SAMPLE = 64  # particles that give the cloud's spread


@with_orders(weak=1, strong=0.5, additive_weak=1)
def split_step(step: Step, x: Array) -> Array:
    """Solve Y = X + h b(t, Y, μ), and then take Y + σ(t, Y, μ) ΔW.

    μ stays the measure of the cloud X, so each particle has an equation of its own. That has
    exactly one solution if b is continuous, and (y − z) · (b(y) − b(z)) ≤ L |y − z|² with hL < 1.
    """
    mu = step.measure(x)
    y = _solve(step, x, mu)
    return y + np.einsum("ndm,nm->nd", step.diffusion(step.t, y, mu), step.dW)


def _solve(step: Step, x: Array, mu: DirectMeasure) -> Array:
    """The root of F(y) = y − x − h b(t, y, μ) for each particle, by the damped Newton method.

    A trial y′ is accepted if |F(y′)| < |F(y)|. It is also accepted if F(y′) · F(y) > 0, as the root
    is then still ahead; that climbs the staircase of `mu.cdf`. Otherwise it has overshot, and the
    update is halved. Each coordinate of F is measured in units of its own tolerance.

    No y has a residual below |F′| |y| times the precision of the drift, so that is allowed too.
    """
    floor = _least_tolerance(step, x, mu)
    rounding = measure_rounding(lambda points: step.drift(step.t, points, mu), x)
    precision = float(np.finfo(float).eps) if rounding.is_float64 else rounding.error

    def get_offsets(y: Array, rows: np.ndarray | slice) -> Array:
        if rounding.is_float64:
            return FINITE_DIFFERENCE_STEP * _sizes(y)
        scale = floor[rows] / TOLERANCE
        return math.sqrt(precision) * scale + MIN_FLOAT32_STEP * precision * _sizes(y)

    y = x.copy()
    residual, jacobian = _linearised(step, x, y, mu, get_offsets(y, slice(None)))
    update = _newton_update(residual, jacobian)
    for _ in range(MOST_ITERATIONS):
        tolerance = TOLERANCE * np.abs(y - x) + floor
        least = ROUNDING_MARGIN * precision * np.einsum("nde,ne->nd", np.abs(jacobian), np.abs(y))
        least[~np.isfinite(least)] = 0
        is_solved = (np.abs(residual) <= tolerance + least).all(axis=1)
        if is_solved.all():
            _require_true_branch(step, x, y, mu, jacobian, tolerance)
            return y + update  # one more Newton step, which costs no call of the drift
        rows = np.flatnonzero(~is_solved)
        trial = y[rows] + update[rows]
        new_residual, new_jacobian = _linearised(step, x[rows], trial, mu, get_offsets(trial, rows))
        units = tolerance[rows] + TOLERANCE * np.abs(update[rows])
        old, new = residual[rows] / units, new_residual / units
        is_smaller = _length(new) < _length(old)
        is_ahead = (np.einsum("nd,nd->n", old, new) > 0) & np.isfinite(new).all(axis=1)
        accepted = (is_smaller | is_ahead)[:, None]
        y[rows] = np.where(accepted, trial, y[rows])
        residual[rows] = np.where(accepted, new_residual, residual[rows])
        jacobian[rows] = np.where(accepted[..., None], new_jacobian, jacobian[rows])
        update[rows] = np.where(
            accepted, _newton_update(new_residual, new_jacobian), update[rows] / 2
        )
    raise FloatingPointError(
        f"scheme='split_step' did not converge: at t = {step.t:.4g}, Newton's method found no "
        f"solution of y = x + h b(y) for {len(rows)} of the particles, such as that at "
        f"{x[rows[0]].round(6).tolist()}. There may be none if the drift jumps or is not finite "
        f"there, or pushes outwards at a rate over 1/h = {1 / step.h:.3g}. Take shorter steps, or "
        "scheme='tamed'"
    )


def _linearised(
    step: Step, x: Array, y: Array, mu: DirectMeasure, offsets: Array
) -> tuple[Array, Array]:
    """F(y), and its Jacobian F′(y) of shape (n, d, d), by differences over these `offsets`.

    The drift is called once for y and its d neighbours, so that a fast sum errs alike at them all.
    """
    n, d = y.shape
    points = np.tile(y, (d + 1, 1, 1))
    for k in range(d):
        points[k + 1, :, k] += offsets[:, k]
    pushes = step.h * step.drift(step.t, points.reshape(-1, d), mu).reshape(d + 1, n, d)
    jacobian = np.eye(d) - (pushes[1:] - pushes[0]).transpose(1, 2, 0) / offsets[:, None, :]
    return y - x - pushes[0], jacobian


def _newton_update(residual: Array, jacobian: Array) -> Array:
    """−F′⁻¹ F. Where F′ is singular it is −F, and where F is not finite it is 0."""
    d = residual.shape[1]
    if d == 1:  # a division is many times faster
        update = -residual / jacobian[:, 0]
    else:
        is_singular = np.linalg.slogdet(jacobian).sign == 0
        regular = np.where(is_singular[:, None, None], np.eye(d), jacobian)
        update = -np.linalg.solve(regular, residual[:, :, None])[:, :, 0]
    update = np.where(np.isfinite(update), update, -residual)
    return np.where(np.isfinite(update), update, 0.0)


def _require_true_branch(
    step: Step, x: Array, y: Array, mu: DirectMeasure, jacobian: Array, tolerance: Array
) -> None:
    """Refuse a root at which F′ = I − h b′ has an eigenvalue with a negative real part.

    The drift repels there at a rate over 1/h, and the scheme would make that point attract.
    Gershgorin's discs clear most particles. The others get a wider difference, to the other side,
    as the first may have straddled a small jump.
    """
    margins = 2 * np.einsum("nkk->nk", jacobian) - np.abs(jacobian).sum(axis=2)
    rows = np.flatnonzero((margins <= 0).any(axis=1))
    if not len(rows):
        return
    _, secant = _linearised(step, x[rows], y[rows], mu, -WIDE_STEP * tolerance[rows])
    least = np.linalg.eigvals(np.nan_to_num(secant)).real.min(axis=1)
    if least.min() < 0:
        raise FloatingPointError(
            f"scheme='split_step' did not converge to the true solution: at t = {step.t:.4g} the "
            f"drift pushes outwards from {y[rows[least.argmin()]].round(6).tolist()} at the rate "
            f"{(1 - least.min()) / step.h:.3g}. The step {step.h:.3g} must be below 1 over that"
        )


def _least_tolerance(step: Step, x: Array, mu: DirectMeasure) -> Array:
    """The part of the tolerance that does not depend on the move, in each coordinate's units."""
    some = np.sort(x[:: math.ceil(len(x) / SPREAD_SAMPLE)], axis=0)
    quarter = len(some) // 4
    spread = some[-1 - quarter] - some[quarter]
    noise = math.sqrt(step.h) * np.abs(step.diffusion(step.t, x, mu)).max(axis=2)
    return TOLERANCE * (spread + noise) + ROUNDING * _sizes(x)


def _sizes(x: Array) -> Array:
    """|x|, or 1 where that is 0 or nearly underflows."""
    return np.where(np.abs(x) > np.finfo(float).tiny / ROUNDING, np.abs(x), 1.0)


def _length(vectors: Array) -> Array:
    return np.hypot.reduce(np.abs(vectors), axis=1)
