"""The true density without particles: a closed form, or the grid solver, refined enough.

Runs are made at ever finer *levels* of local accuracy. Two successive ones have their own meshes
and steps, so their gap stands for the error of the finer one, and mostly overstates it.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from mvdensity.core import checks
from mvdensity.core.checks import Array
from mvdensity.core.domains import LINE, Axis, domain_of, fold, inside
from mvdensity.core.model import Model, draw_trial_sample, into_domain, require_model
from mvdensity.diagnostics.inputs import warn_of_start_outside
from mvdensity.reference import boundary, exits
from mvdensity.reference.coefficients import FIRST_PIECE, Problem
from mvdensity.reference.elements import Law
from mvdensity.reference.evolution import Run
from mvdensity.reference.initial_density import require_initial_density
from mvdensity.reference.refusal import NO_AGREEMENT, parted, refusal

TOLERANCE = 1e-5  # relative to the peak
TRIAL_PARTICLES = 64  # that show the dimension, and a start outside the domain

ACCURACIES = 1e-2 / 16.0 ** np.arange(8)  # by level: each shortens the steps by 16^(1/5) ≈ 1.7
FIRST_ACCURACY = 5  # times the tolerance, at most, so that the first two runs usually agree
MORE_STEPS = 1.7  # per level, also where no error shows, as one may grow later
LEAST_GAP = 3  # times the finer run's accuracy, as two runs may agree by chance
LEAST_TOLERANCE = 1.2e-10  # LEAST_GAP times the finest accuracy, rounded up
COMPARED = np.linspace(0.002, 0.998, 499)  # levels of the quantiles at which they are compared

# Two runs *part* if their centres are ever further apart than the sum of these two.
APART = 0.02  # of the law's scale
BETWEEN_STEPS = 1 / 4  # of the centre's move in a step, as it is interpolated
MOST_PARTINGS = 3

# Where the noise dies out at a wall, the density follows a power of the distance to it.
WALL_DISTANCES = np.array([1e-9, 1e-8, 1e-7])  # over the law's scale
SAME_POWER = 0.1  # relative, in both decades
LEAST_POWER = 1e-3


def reference_density(
    model: Model, x: ArrayLike, *, horizon: float, tolerance: float = TOLERANCE
) -> Array:
    """The density of μ_T without particles: from a closed form, or from the Fokker-Planck equation.

    Parameters
    ----------
    model : Model
        Unless it knows its density, it must have d ≤ 2 and start from `Normal`, `Dirac`,
        `Density` or a continuous `scipy.stats` distribution.
        For d = 2 it needs smooth coefficients and no walls, and a coordinate without
        noise must not start from a point. Jumps need a closed form, and common noise is refused.
    x : array_like of shape (n,) or (n, d)
        The points at which the density is wanted.
    horizon : float
        The time T.
    tolerance : float
        The largest error that is allowed, relative to the density's peak. Without a closed form it
        must be at least 1.2e-10.

    Returns
    -------
    ndarray of shape (n,)
        With absorbing walls it is the density of the survivors, and has their mass.

    Raises
    ------
    ValueError
        If the tolerance cannot be reached, with the cause and any tolerance that was. Also if
        the loss at a wall blows up before the horizon.

    Notes
    -----
    It solves equation (1.1) of [1]_, with no flux through a reflecting wall::

        ∂p/∂t = −Σ_k ∂_k (b_k p) + ½ Σ_kl ∂_k ∂_l ((σσᵀ)_kl p),   with b and σ at μ = p(x) dx.

    At an absorbing or resetting wall p = 0, and ``mu.flux`` is the flux through such walls. A reset
    puts its flux back as a point source.

    For d = 1 it takes adaptive spectral elements of degree 6, and time steps of order 5. For d = 2
    it takes a Fourier series on a rectangle that follows the law, and exponential Runge-Kutta steps
    of order 4. There σ may be degenerate, as in a kinetic model.

    Runs are made ever finer until two agree within the tolerance. So the error is estimated, and
    not bounded. It is absolute, and far tails have no correct digits.

    References
    ----------
    .. [1] M. Hoffmann and Y. Liu, A statistical approach for simulating the density solution of a
       McKean-Vlasov equation, arXiv:2305.06876.

    Examples
    --------
    Brownian motion has the density 1 / √(2π) = 0.3989 at x = 0 and T = 1.

    >>> import mvdensity as mv
    >>> brownian = mv.Model(lambda t, x, mu: 0 * x, diffusion=1.0, initial=mv.Dirac(0))
    >>> mv.reference_density(brownian, [0.0], horizon=1).round(4)
    array([0.3989])

    A damped oscillator with noise in its velocity alone keeps the law N(0, I), whose density is
    1 / 2π = 0.1592 at the origin.

    >>> def force(t, x, mu):
    ...     return np.column_stack([x[:, 1], -x[:, 0] - x[:, 1]])
    >>> oscillator = mv.Model(force, diffusion=[[0], [2**0.5]], initial=mv.Normal([0, 0]))
    >>> mv.reference_density(oscillator, [[0, 0]], horizon=1).round(4)
    array([0.1592])
    """
    return reference_with_error(model, x, horizon, tolerance)[0]


def reference_with_error(
    model: Model, x: ArrayLike, horizon: float, tolerance: float = TOLERANCE
) -> tuple[Array, float]:
    """The density and its estimated largest error, which is 0 for a closed form."""
    require_model(model)
    require_deterministic_equation(model)
    horizon = checks.positive("horizon", horizon)
    tolerance = checks.positive("tolerance", tolerance)
    sample = draw_trial_sample(model, TRIAL_PARTICLES)
    d = into_domain(model, sample).shape[1]
    warn_of_start_outside(model, sample)
    domain = domain_of(model.domain, d)
    points = checks.points("x", x, d)
    is_inside = inside(domain, points)
    points = fold(domain, points)
    if model.exact_density is not None:
        checks.takes("the exact density", model.exact_density, "t", "x")
        values = checks.finite("the exact density", model.exact_density(horizon, points))
        if values.shape not in ((len(points),), (len(points), 1)):
            raise ValueError(
                f"the exact density must have shape ({len(points)},); got {values.shape}"
            )
        return np.where(is_inside, values.reshape(-1), 0), 0.0
    if d > 2:
        raise ValueError(f"the grid solver needs dimension 1 or 2, and this model has {d}")
    if tolerance < LEAST_GAP * ACCURACIES[-1]:
        raise ValueError(
            f"the grid solver can prove no tolerance under {LEAST_TOLERANCE:g}; got {tolerance:g}"
        )
    require_initial_density(model)
    if d == 2:
        from mvdensity.reference.plane import solver as plane  # SciPy's FFT is slow to import

        with np.errstate(all="ignore"):
            return plane.solve(model, points, horizon, tolerance)
    problem = Problem(model, domain.get(0, LINE), horizon)
    boundary.require_known(problem.axis)
    density = np.zeros(len(points))
    with np.errstate(all="ignore"):
        density[is_inside], error = _solve(problem, points[is_inside, 0], tolerance)
    return density, error


def require_deterministic_equation(model: Model) -> None:
    """Refuse a model whose law is random, or has no Fokker-Planck equation that could be solved."""
    if model.common_noise is not None:
        raise ValueError(
            "with common noise the density is random, so there is no one true density. Compare "
            "systems of different sizes on the same path, with `convergence`"
        )
    if model.jumps and model.exact_density is None:
        raise ValueError(
            "the grid solver cannot treat jumps, whose law it knows only by a sampler. Give the "
            "model's with_exact_density, or measure the errors with `convergence`"
        )


def _solve(problem: Problem, x: Array, tolerance: float) -> tuple[Array, float]:
    """Refine until two runs agree. After a run has failed, coarser ones show what can be had."""
    first = int(np.clip(np.sum(FIRST_ACCURACY * tolerance < ACCURACIES), 0, len(ACCURACIES) - 2))
    level = first
    runs: dict[int, Run] = {}
    has_failed = False
    partings = 0
    reached = math.inf
    cause = NO_AGREEMENT
    while 0 <= level < len(ACCURACIES):
        # Two successive levels must differ in their steps, also below the first.
        refinements = (level - first) % 2 if has_failed else level - first
        parts = math.ceil(MORE_STEPS**refinements)
        try:
            runs[level] = Run(problem, ACCURACIES[level], parts).finish()
        except ArithmeticError as error:
            if not has_failed:
                if isinstance(error, exits.BlowUp):
                    raise ValueError(str(error)) from None
                cause = str(error)
            has_failed = True
        finer = level + 1 if has_failed else level
        if finer - 1 in runs and finer in runs:
            coarse, fine = runs[finer - 1], runs[finer]
            if not fine.law.mass:
                return np.zeros(len(x)), 0.0
            density, gap, peak = _compare(coarse.law, fine.law, problem.axis, x)
            gap = max(gap, LEAST_GAP * fine.accuracy * peak)
            if (time := _parting(coarse, fine)) is not None:
                partings += 1
                if partings == MOST_PARTINGS:
                    cause = parted(time)
                    break
            elif gap <= tolerance * peak:
                return density, gap
            else:
                reached = min(reached, gap / peak)
        if has_failed and reached < math.inf:
            break
        level = min(level, first) - 1 if has_failed else level + 1
    raise refusal(tolerance, cause, reached, has_band=not problem.axis.exits)


def _parting(coarse: Run, fine: Run) -> float | None:
    """The first time at which the two laws' centres are apart, though they may meet again.

    On a circle that compares how concentrated they are. Their angles count only at the horizon,
    where the densities are compared.
    """
    times, centres, scales = np.transpose(coarse.path)
    fine_times, fine_centres, _ = np.transpose(fine.path)
    moves = np.pad(np.abs(np.diff(fine_centres)), 2, mode="edge")
    largest_nearby = np.maximum.reduce([moves[:-2], moves[1:-1], moves[2:]])
    allowed = APART * scales + BETWEEN_STEPS * largest_nearby[np.searchsorted(fine_times, times)]
    is_apart = np.abs(centres - np.interp(times, fine_times, fine_centres)) > allowed
    is_apart &= times > max(fine_times[0], FIRST_PIECE * fine.horizon)  # runs start differently
    return float(times[is_apart][0]) if is_apart.any() else None


def _compare(coarse: Law, fine: Law, axis: Axis, x: Array) -> tuple[Array, float, float]:
    """The finer density at x, the largest gap, and the peak.

    If the density is unbounded at a wall, the gap and the peak are those at x alone.
    """
    points = np.append(x, axis.fold(fine.quantiles(COMPARED)))
    values = np.array([law.at(boundary.on_mesh(axis, law.mesh, points)) for law in (coarse, fine)])
    values *= [[coarse.mass], [fine.mass]]
    peak = fine.mass * fine.values.max()
    for wall in axis.wall_positions:
        power = _power_at_wall(fine, wall, inward=1 if wall == axis.lower else -1)
        if power > LEAST_POWER:
            values[:, points == wall] = 0
        elif power < -LEAST_POWER:
            if (x == wall).any():
                raise ValueError(
                    f"the density is unbounded at the wall x = {wall:g}, where it grows as the "
                    f"distance to the power {power:.2f}. Leave that point out"
                )
            points = x
            values = values[:, : len(x)]
            peak = values[1].max(initial=0)
    return values[1, : len(x)].clip(0), float(np.abs(values[0] - values[1]).max(initial=0)), peak


def _power_at_wall(law: Law, wall: float, inward: int) -> float:
    """The a for which the density goes as distance^a there, or 0 if it follows no such law."""
    power, again = np.diff(np.log10(law.at(wall + inward * law.scale * WALL_DISTANCES)))
    return power if abs(power - again) < SAME_POWER * abs(power) else 0.0
