"""The density to a stated tolerance, with a simultaneous confidence band."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mvdensity.band.budget import Budget
from mvdensity.band.half_width import Assessment, Tally, assess, half_widths
from mvdensity.band.pilot import pilot
from mvdensity.band.planning import plan
from mvdensity.band.replicates import ESTIMATE, MAX_STEPS, Design, replicate
from mvdensity.band.workers import each_result, one_blas_thread
from mvdensity.core import checks
from mvdensity.core.checks import Array
from mvdensity.core.laws import FixedParticles
from mvdensity.core.model import Model, draw_trial_sample, further_terms, require_model
from mvdensity.core.noise import Seed, generator
from mvdensity.messages import progress, summary
from mvdensity.results import Result

CONFIDENCES = 0.5, 0.9999  # beyond, the bootstrap and the normal law of the mean are not credible
FEWEST_REPLICATES = 8  # with fewer, Student's quantile is over 2.4, and their variance is erratic
REPLICATES_PER_LOG = 2.6  # times −ln(1 − confidence), which keeps Student's quantile moderate
TRIAL_PARTICLES = 16  # that show the dimension
PARALLEL_COST = 3e7  # particle-steps; a smaller round would not win back the start of processes
MOST_RETRIED = MAX_STEPS / 8  # the steps of a run that blows up are doubled, up to so many


@dataclass(frozen=True)
class Solution(Result):
    """The result of `solve`."""

    density: Array
    lower: Array
    upper: Array
    parts: dict[str, float]
    effort: dict[str, int]
    bandwidth: Array
    x: Array

    def __repr__(self) -> str:
        return summary(self, f"half-width up to {sum(self.parts.values()):.3g}")

    def _columns(self) -> dict[str, Any]:
        band = {"density": self.density, "lower": self.lower, "upper": self.upper}
        return self._coordinates() | band


def solve(
    model: Model,
    x: ArrayLike,
    *,
    horizon: float,
    tolerance: float,
    confidence: float = 0.95,
    seed: Seed = 0,
    cores: int = 1,
) -> Solution:
    """The density of μ_T from particles, with a confidence band for all the points x at once.

    It chooses the number of particles, the time steps and the bandwidth itself.

    Parameters
    ----------
    model : Model
        Without common noise, jumps, and absorbing or resetting walls.
    x : array_like of shape (n,) or (n, d)
        The points at which the density is wanted.
    horizon : float
        The time T.
    tolerance : float
        The largest half-width that the band may have, in the units of the density.
    confidence : float
        The probability with which the band should hold μ_T at every point, from 0.5 to 0.9999.
    seed : int or numpy.random.SeedSequence
    cores : int
        The number of processes. It changes no digit of the result.

    Returns
    -------
    Solution
        With the methods `to_frame` and `plot`, and these fields:

        - `x`: the points, as given.
        - `density`, `lower`, `upper`: arrays of shape (n,). The band is narrower where the density
          is small. All three are cut off at 0.
        - `parts`: the four terms of the largest half-width, named "sampling", "time_step",
          "smoothing" and "finite_n".
        - `effort`: the "particles" per system, the number of independent replicates as
          "systems", the most "steps", and the "particle_steps" of all rounds together.
        - `bandwidth`: that of the kernel of order 9, per coordinate.

    Raises
    ------
    ValueError
        If a bias does not fall, as at a jump of the density, or the tolerance would take over
        40,000 steps or 2e10 particle-steps, about twenty minutes of a core.

    See Also
    --------
    reference_density : for d ≤ 2, usually cheaper and far more accurate.

    Notes
    -----
    The estimate is the mean of independent replicates, with stratified noise and Heun's scheme.
    Where the error in the step is large and of order 1, Richardson's extrapolation takes it out.
    The sampling part is from a multiplier bootstrap [1]_. The three biases are estimated from runs
    with fewer steps, narrower kernels and smaller systems. So the band is asymptotic, and not
    proven. Rounds with more effort follow until the sum of the parts is within the tolerance.

    ===========  ==========================================  ====================================
    part         is estimated from                           and assumes
    ===========  ==========================================  ====================================
    sampling     eight or more independent replicates        that their mean is about normal
    time_step    runs of about M, 2M and 4M steps, and the   that this order lasts. Where noise
                 order that their differences show           hides it, it is taken as ½
    smoothing    the estimate at half the bandwidth, and at  a Lipschitz density near x
                 any narrower one that shows more
    finite_n     systems of N/4 particles                    a bias that falls as 1/√N or faster
    ===========  ==========================================  ====================================

    References
    ----------
    .. [1] V. Chernozhukov, D. Chetverikov and K. Kato, Gaussian approximations and multiplier
       bootstrap for maxima of sums of high-dimensional random vectors, Annals of Statistics 41
       (2013).

    Examples
    --------
    The linear model has the density 1 / √π at x = 3.

    >>> import mvdensity as mv
    >>> band = mv.solve(mv.models.linear(), [3.0], horizon=1, tolerance=0.02)
    >>> print(band.lower[0] < 1 / np.sqrt(np.pi) < band.upper[0])
    True
    """
    require_model(model)
    require_band(model)
    horizon = checks.positive("horizon", horizon)
    tolerance = checks.positive("tolerance", tolerance)
    lowest, highest = CONFIDENCES
    if not lowest <= checks.positive("confidence", confidence) <= highest:
        raise ValueError(f"confidence must lie between {lowest} and {highest}, not {confidence}")
    cores = checks.whole("cores", cores, 1)
    rng = generator(seed)
    d = draw_trial_sample(model, TRIAL_PARTICLES).shape[1]
    points = checks.points("x", x, d)
    budget = Budget(points)
    with one_blas_thread:
        with np.errstate(all="ignore"):
            design = pilot(model, points, horizon, tolerance, rng)
        design, tally, found = _rounds(model, design, budget, tolerance, confidence, rng, cores)
    density = tally.mean[ESTIMATE].clip(0)
    widths = half_widths(tally, found)
    effort = {
        "particles": design.n,
        "systems": tally.count,
        "steps": design.counts[-1],
        "particle_steps": budget.particle_steps,
    }
    lower, upper = (density - widths).clip(0), density + widths
    asked = points.reshape(np.shape(x)).copy()
    return Solution(density, lower, upper, found.parts, effort, design.bandwidth, asked)


def require_band(model: Model) -> None:
    """The estimates of the biases are made for a diffusion whose law is fixed and has mass 1."""
    if terms := further_terms(model):
        raise ValueError(
            f"solve has no band for a model with {' and '.join(terms)}. Use simulate and estimate, "
            "and measure their errors with convergence"
        )
    if isinstance(model.initial, FixedParticles):
        raise ValueError(
            "solve chooses the number of particles, so initial cannot be an array. To start from "
            "the empirical law of an array x, pass initial=lambda rng, n: rng.choice(x, n)"
        )


def _rounds(
    model: Model,
    design: Design,
    budget: Budget,
    tolerance: float,
    confidence: float,
    rng: np.random.Generator,
    cores: int,
) -> tuple[Design, Tally, Assessment]:
    """The first round whose band is within the tolerance. A new design starts a new tally."""
    least = max(math.ceil(-REPLICATES_PER_LOG * math.log(1 - confidence)), FEWEST_REPLICATES)
    count = least
    tally = Tally()
    while True:
        try:
            _add_replicates(model, design, count, tally, budget, rng, cores)
        except FloatingPointError:
            if 2 * design.counts[-1] > MOST_RETRIED:
                raise
            design = replace(design, steps=2 * design.steps)
            count = least
            tally = Tally()
            continue
        found = assess(tally, design, confidence, rng)
        if found.half_width <= tolerance:
            return design, tally, found
        ahead = plan(design, tally.count, least, found, tolerance, budget.is_quadratic(design))
        if cause := budget.obstacle(ahead):
            parts = ", ".join(f"{name} {value:.2g}" for name, value in found.parts.items())
            raise ValueError(
                f"a tolerance of {tolerance:g} is out of reach: {cause}. The half-width so far "
                f"is {found.half_width:.2g} ({parts}). Ask for a larger tolerance or other "
                "points, or for d ≤ 2 use reference_density"
            )
        if ahead.design is not design:
            tally = Tally()
        design, count = ahead.design, ahead.count


def _add_replicates(
    model: Model,
    design: Design,
    count: int,
    tally: Tally,
    budget: Budget,
    rng: np.random.Generator,
    cores: int,
) -> None:
    jobs = cores if count * budget.cost(design) > PARALLEL_COST else 1
    seeds = map(np.random.SeedSequence, rng.integers(2**63, size=(count, 2)).tolist())
    results = each_result(partial(replicate, model, budget.x, design), seeds, jobs)
    label = f"solve: N = {design.n}, {design.counts[-1]} steps"
    for rows, pairs in progress(results, label, count):
        tally.add(rows)
        budget.charge(design, *pairs)
        del rows  # or they would be held while the next are made
