"""The initial law on a mesh."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from mvdensity.core.checks import Array
from mvdensity.core.distributions import Distribution
from mvdensity.core.domains import LINE, without_exits
from mvdensity.core.laws import Density
from mvdensity.reference import boundary, exits
from mvdensity.reference.coefficients import Problem, require_finite
from mvdensity.reference.elements import Law
from mvdensity.reference.initial_density import find_support_box
from mvdensity.reference.remeshing import Remesher

Function = Callable[[Array], Array]

TAIL_MASS = 1e-3  # times the accuracy: what the mesh of a distribution leaves out on each side
MASS_ERROR = 30  # times the accuracy: the largest error of its mass
FIRST_LOOK = 509  # elements for a `Density`: a prime, so that no edge falls on a round number
MOST_ELEMENTS = 10_000  # a start that needs more is left to the run to refuse
ROUNDING = 1e-13  # relative: a node may miss the end of a `Density` by this much

# The mesh of a normal law. It differs between runs, so that they share no edge and no cut tail.
ELEMENTS = 9  # and one more per digit of accuracy
REACH = 6  # standard deviations,
DIGITS_PER_REACH = 3  # and one more for so many digits

# A point mass takes one Euler step, whose error goes as the square of its length.
FIRST_STEP = 1 / 30  # of the horizon, times √accuracy
FIRST_SPREAD = 1.5  # standard deviations over which the coefficients are averaged,
FIRST_POINTS = 8  # at so many points, and with one atom fewer, so that the inner ones differ
NARROWEST = 1e-9  # standard deviation, relative to the mean, that a mesh has digits for
CLEAR = 8  # standard deviations from an exit, which is then met with a probability of 1e-15;
EARLIER = 4  # or else the step is shortened by this factor,
EARLIEST = 1e-18  # down to this share of the horizon


def start(problem: Problem, accuracy: float) -> tuple[float, Law]:
    """The first time, and the law then. A point mass starts a little later, as a normal law."""
    t, law = _ignoring_exits(problem, accuracy)
    return t, exits.at_time_zero(problem.axis, law, accuracy)


def _ignoring_exits(problem: Problem, accuracy: float) -> tuple[float, Law]:
    law = problem.model.initial
    remesher = Remesher(without_exits({0: problem.axis}).get(0, LINE), accuracy)
    if isinstance(law, Density):
        given = _restrict(law.function, law.lower, law.upper)
        return 0.0, _meshed(given, law.lower, law.upper, FIRST_LOOK, remesher)[0]
    if isinstance(law, Distribution):
        return 0.0, _mesh_distribution(law, accuracy, remesher)
    t = 0.0
    mean, std = (float(value[0]) for value in law.moments())
    if std == 0:
        t = math.sqrt(accuracy) * FIRST_STEP * problem.horizon
        t, mean, std = _clear_of_exits(problem, mean, t)

    def normal(x: Array) -> Array:
        return np.exp(-(((x - mean) / std) ** 2) / 2)

    digits = -math.log10(accuracy)
    reach = (REACH + digits / DIGITS_PER_REACH) * std
    return t, _meshed(normal, mean - reach, mean + reach, ELEMENTS + round(digits), remesher)[0]


def _restrict(function: Callable[[Array], ArrayLike], low: float, high: float) -> Function:
    """Return the density that is `function` on [`low`, `high`], and 0 elsewhere."""
    slack = ROUNDING * max(high - low, abs(low), abs(high))

    def evaluate(x: Array) -> Array:
        values = np.asarray(function(x.clip(low + slack, high - slack)), float)
        return np.where((x >= low - slack) & (x <= high + slack), values, 0)

    return evaluate


def _mesh_distribution(law: Distribution, accuracy: float, remesher: Remesher) -> Law:
    """Return `law` on a mesh. Its mass is known to be 1, which shows if the mesh has missed any."""
    (low,), (high,) = find_support_box(law, TAIL_MASS * accuracy)
    density = _restrict(lambda x: law.evaluate_density(x[:, None]), low, high)
    meshed, mass = _meshed(density, low, high, FIRST_LOOK, remesher)
    if not abs(mass - 1) <= MASS_ERROR * accuracy:
        raise ArithmeticError(
            f"the mesh holds the mass {mass:.8g} of the initial distribution, whose density is "
            "unbounded, or has a very narrow peak or very heavy tails"
        )
    return meshed


def _clear_of_exits(problem: Problem, point: float, t: float) -> tuple[float, float, float]:
    """t or an earlier time, at which the law from the point has met no exit; and its moments."""
    while True:
        mean, std = _from_point(problem, point, t)
        distances = [wall.inward * (mean - wall.position) for wall in problem.axis.exits]
        if min(distances, default=math.inf) > CLEAR * std:
            return t, mean, std
        t /= EARLIER
        if t < EARLIEST * problem.horizon:
            raise ValueError(
                f"the grid solver needs a Dirac start off the absorbing and resetting walls, and "
                f"{point:g} is on one or too near it"
            )


def _from_point(problem: Problem, point: float, t: float) -> tuple[float, float]:
    """The mean, point + b t, and the standard deviation √(2 D t), at a small time t."""
    mean, std = point, 0.0
    for _ in range(2):  # the second time, with the law that the first has found
        x, y = (
            problem.axis.fold(mean + std * np.linspace(-FIRST_SPREAD, FIRST_SPREAD, count))
            for count in (FIRST_POINTS, FIRST_POINTS - 1)
        )
        values = problem.coefficients(t / 2, x, problem.atoms(y))
        drift, diffusivity = require_finite(values, t, x).mean(axis=1)
        mean = point + t * drift
        std = math.sqrt(2 * t * diffusivity)
    if std == 0:
        raise ValueError("the grid solver needs a diffusion that is not 0 at a Dirac start")
    return mean, max(std, NARROWEST * abs(mean))


def _meshed(
    density: Callable[[Array], Array], low: float, high: float, count: int, remesher: Remesher
) -> tuple[Law, float]:
    """A density on [low, high], folded into the domain, normalised, and on a mesh that suits it.

    The second result is its mass before the normalisation.
    """
    axis = remesher.axis
    reach = max(axis.lower - low, high - axis.upper, 0)
    mesh = boundary.covering(axis, low, high, count)
    while True:
        images = axis.images(axis.fold(mesh.nodes), reach)
        values = density(images.ravel()).reshape(images.shape).sum(axis=0)
        mass = float(values @ mesh.sizes)
        law = Law(mesh, values / mass)
        mesh = remesher.refined(law)
        if len(mesh.edges) == len(law.mesh.edges) or len(mesh.edges) > MOST_ELEMENTS:
            return law, mass
