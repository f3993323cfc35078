"""Equations on which a confidence band is easily fooled, each with its true density.

They have features that a coarse time step or a wide kernel misses, such as ripples, pulses and
narrow modes, or they have walls or a noise that varies. The constants of `solve` were chosen on
those in TUNING, and none on those in HELD_OUT. The numbers in a case only define its equation.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import linalg, stats

from mvdensity import Circle, Density, Dirac, Interval, Model, Normal, models, reference_density
from mvdensity.core.checks import Array
from mvdensity_workflow.studies.cases import line

CIRCLE = Circle(-math.pi, math.pi)
HALF_LINE = Interval(0, math.inf)


@dataclass(frozen=True)
class Problem:
    """What `solve` is asked: a model's density at the points `x`, to within `tolerance`.

    The model has an exact density, or else it must suit the Fokker-Planck solver.
    """

    model: Model
    x: Array
    tolerance: float
    horizon: float = 1.0


@cache
def truth(name: str) -> Array:
    """A problem's true density at its horizon, on its grid."""
    problem = PROBLEMS[name]
    return reference_density(problem.model, problem.x, horizon=problem.horizon)


def _known(model: Model, density: Callable[[Array], Array]) -> Model:
    """The model, for d = 1, with `density` as its exact one. That is right at the horizon only."""
    return model.with_exact_density(lambda t, x: density(x[:, 0]))


def _at_rest(drift: Callable, sigma: Callable | float, shape: Callable, end: float) -> Model:
    """A model that starts from its stationary law, and so keeps it.

    That law is `shape` up to a constant, and negligible outside [−end, end]. For the drift b, it
    is proportional to exp(∫ 2b / σ²) / σ².
    """
    law = Density(shape, -end, end)
    mass = shape(law.table[0]).mean() * 2 * end
    return _known(Model(drift, sigma, law), lambda x: shape(x) / mass)


def pushed(force: Callable, shift: float, rate: float = 1, variance: float = 0.5) -> Model:
    """dX = (force(t) + rate (E X − X)) dt + σ dB, from the normal law of this variance.

    With σ² = 2 rate variance, the law keeps its shape and only moves. `shift` must be the integral
    of the force up to the horizon.
    """
    start = Normal(0, variance**0.5)
    sigma = (2 * rate * variance) ** 0.5
    model = Model(lambda t, x, mu: force(t) + rate * (mu.mean() - x), sigma, start)
    return _known(model, stats.norm(shift, variance**0.5).pdf)


def _mixture(rate: float, sigma: float, modes: list[tuple[float, float, float]]) -> Model:
    """dX = rate (E X − X) dt + σ dB from a mixture of normal laws, with its density at time 1.

    Each mode is a mass, a mean m and a standard deviation s, and stays normal. With k = exp(−rate)
    and the overall mean c, it ends with the mean c + k (m − c) and the variance
    k² s² + σ² (1 − k²) / (2 rate).
    """
    masses, means, deviations = np.transpose(modes)

    def start(rng: np.random.Generator, n: int) -> Array:
        k = rng.choice(len(masses), n, p=masses)
        return rng.normal(means[k], deviations[k])

    kept = math.exp(-rate)
    centre = masses @ means
    variances = (kept * deviations) ** 2 + sigma**2 * (1 - kept**2) / (2 * rate)
    end = stats.norm(centre + kept * (means - centre), variances**0.5)
    model = Model(lambda t, x, mu: rate * (mu.mean() - x), sigma, start)
    return _known(model, lambda x: end.pdf(x[:, None]) @ masses)


def _gaussian(own: list, of_mean: list, sigma: list, start: Normal) -> Model:
    """dX = (A X + B E X) dt + σ dB, where A is `own` and B is `of_mean`. Its law stays normal.

    The mean is exp(t (A + B)) m₀, and the covariance is
    exp(tA) C₀ exp(tAᵀ) + ∫₀ᵗ exp(uA) σσᵀ exp(uAᵀ) du. The integral is read off the exponential of
    one block matrix (Van Loan, 1978).
    """
    a, b, s = (np.array(matrix, float) for matrix in (own, of_mean, sigma))
    mean, deviations = start.moments()
    d = len(a)

    def density(t: float, x: Array) -> Array:
        flow = linalg.expm(t * np.block([[-a, s @ s.T], [0 * a, a.T]]))
        kept = flow[d:, d:].T  # exp(tA)
        covariance = kept * deviations**2 @ kept.T + kept @ flow[:d, d:]
        return stats.multivariate_normal(linalg.expm(t * (a + b)) @ mean, covariance).pdf(x)

    return Model(lambda t, x, mu: x @ a.T + b @ mu.mean(), s, start).with_exact_density(density)


def _bell(t: float, centre: float, deviation: float) -> float:
    """The normal density in t: a pulse whose integral is 1."""
    return math.exp(-(((t - centre) / deviation) ** 2) / 2) / (deviation * math.sqrt(2 * math.pi))


def _geometric(sigma: float, d: int) -> Model:
    """dX = X (1 − E X) dt + σ X dB from 1, in each of d independent coordinates.

    The mean stays at 1, so each is a geometric Brownian motion: log X is N(−σ² t / 2, σ² t).
    """
    model = Model(lambda t, x, mu: x * (1 - mu.mean()), lambda t, x, mu: sigma * x, Dirac([1] * d))

    def density(t: float, x: Array) -> Array:
        return stats.lognorm.pdf(x, sigma * t**0.5, 0, math.exp(-t * sigma**2 / 2)).prod(axis=1)

    return model.with_exact_density(density)


def _cylinder() -> Model:
    """An angle and a height above a wall, which are independent and start at rest.

    The drift −sin θ has the stationary law ∝ exp(2 cos θ), and the drift −½ has exp(−y).
    """
    angle = stats.vonmises(2)
    height = stats.expon()
    model = Model(
        lambda t, x, mu: np.column_stack([-np.sin(x[:, 0]), np.full(len(x), -0.5)]),
        1.0,
        lambda rng, n: np.column_stack([rng.vonmises(0, 2, n), rng.exponential(1, n)]),
        [CIRCLE, HALF_LINE],
    )
    return model.with_exact_density(lambda t, x: angle.pdf(x[:, 0]) * height.pdf(x[:, 1]))


# A damped oscillator whose force pulls towards the mean position. Only its velocity has noise.
KINETIC = _gaussian([[0, 1], [-1, -1]], [[0, 0], [1, 0]], [[0], [1]], Normal([0, 0], 1))
TUNING = {
    "double layer": Problem(models.double_layer(), line(-4, 4), 2e-3),
    "tent": Problem(models.double_layer_tent(initial=Dirac()), line(-4, 4), 0.02),
    "Burgers": Problem(models.burgers(), line(-3, 4), 0.01),
    "rippled drift": Problem(
        _at_rest(
            lambda t, x, mu: mu.mean() / 2 - x - np.sin(10 * x),
            1.0,
            lambda x: np.exp(0.2 * np.cos(10 * x) - x**2),
            6,
        ),
        line(-3, 3),
        0.03,
    ),
    "drift jumps": Problem(
        _at_rest(lambda t, x, mu: -np.sign(x), 1.0, lambda x: np.exp(-2 * np.abs(x)), 12),
        line(-3, 3),
        0.05,
    ),
    "narrow mode": Problem(
        _mixture(0.1, 0.01, [(0.99, 0, 1), (0.01, 0.8, 0.01)]), line(-3, 3, 1201), 0.02
    ),
    "periodic force": Problem(
        pushed(lambda t: 0.1 * math.cos(2 * math.pi * t), 0, 0.05, 2), line(-6, 6), 0.02, 28
    ),
    "pulse": Problem(pushed(lambda t: _bell(t, 0.375, 0.005), 1), line(-2, 4), 0.03),
    "geometric": Problem(_geometric(0.5, 1), line(0, 4), 0.01),
    "wall": Problem(
        Model(lambda t, x, mu: -mu.mean() - x, 1.0, Dirac(0.5), HALF_LINE), line(0, 3), 0.02
    ),
    "rippled noise": Problem(
        _at_rest(
            lambda t, x, mu: -x * (1 + 0.2 * np.sin(12 * x)),
            lambda t, x, mu: np.sqrt(1 + 0.2 * np.sin(12 * x)),
            lambda x: np.exp(-(x**2)) / (1 + 0.2 * np.sin(12 * x)),
            6,
        ),
        line(-3, 3),
        0.05,
        0.5,
    ),
    "kinetic, d = 2": Problem(KINETIC, line(-3, 3, 31, d=2), 0.01),
    "linear, d = 3": Problem(
        models.linear(initial=Normal([0, 0, 0], [1, 0.5, 2])), line(-2, 2, 9, d=3), 0.02
    ),
}
HELD_OUT = {
    "Kuramoto": Problem(
        Model(lambda t, x, mu: mu.convolve(lambda z: -2 * np.sin(z), x), 1.0, Normal(2.5), CIRCLE),
        line(-math.pi, math.pi),
        0.01,
        3,
    ),
    "square root noise": Problem(
        Model(lambda t, x, mu: 1 + mu.mean() - 2 * x, lambda t, x, mu: x**0.5, Dirac(1), HALF_LINE),
        line(0, 4),
        0.02,
    ),
    "two walls": Problem(
        Model(lambda t, x, mu: 2 * mu.cdf(x), 0.7, Dirac(0.2), Interval(0, 1)),
        line(0, 1),
        0.05,
        0.5,
    ),
    "double well": Problem(
        Model(lambda t, x, mu: 3 * x - 2 * x**3 + mu.mean() / 2, 0.8, Normal(0.1, 0.5)),
        line(-2.5, 2.5),
        0.02,
        2,
    ),
    "barrier": Problem(
        _at_rest(
            lambda t, x, mu: 200 * x * np.exp(-200 * x**2) - x,
            1.0,
            lambda x: np.exp(-np.exp(-200 * x**2) - x**2),
            6,
        ),
        line(-3, 3),
        0.05,
        0.5,
    ),
    "box pulse": Problem(
        pushed(lambda t: 10.0 if 7.2 < t < 7.3 else 0.0, 1), line(-2, 4), 0.02, 10
    ),
    "fast force": Problem(
        pushed(lambda t: 20 * math.cos(110.5 * math.pi * t), 20 / (110.5 * math.pi)),
        line(-3, 3),
        0.02,
    ),
    "switch by the law": Problem(
        _known(
            Model(lambda t, x, mu: (mu.mean() < 0.6) + mu.mean() - x, 1.0, Normal(0, 0.5**0.5)),
            stats.norm(0.6, 0.5**0.5).pdf,
        ),
        line(-2, 3),
        0.02,
    ),
    "comb": Problem(
        _mixture(0.2, 0.02, [(0.94, 0, 1), *((0.02, m, 0.02) for m in (-1, 0.3, 1.7))]),
        line(-3, 3, 1201),
        0.03,
    ),
    "noise from the law": Problem(
        Model(
            lambda t, x, mu: -x,
            lambda t, x, mu: 0.3 + mu.convolve(lambda z: np.exp(-(z**2)), x),
            Normal(1, 0.3),
        ),
        line(-3, 4),
        0.01,
    ),
    "geometric, d = 2": Problem(_geometric(0.4, 2), line(0.1, 3, 30, d=2), 0.1),
    "cylinder, d = 2": Problem(_cylinder(), line(0, 3, 21, d=2), 0.05),
    "chain, d = 3": Problem(
        _gaussian(
            [[-1, 1, 0], [-1, 0, 1], [0, -1, -1]],
            [[0.5, 0, 0], [0, 0, 0], [0, 0, 0.5]],
            [[1, 0], [0, 0], [0.5, 1]],
            Normal([0.5, 0, 0], 0.8),
        ),
        line(-2, 2, 9, d=3),
        0.02,
    ),
}
PROBLEMS = TUNING | HELD_OUT
