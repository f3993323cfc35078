"""Laws with a known density, for the comparison of estimators.

Within each family the laws alternate: the first, third, ... served to choose the constants of
`estimate`, and the others were held out.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special, stats

from mvdensity import Circle, Interval
from mvdensity.core.checks import Array
from mvdensity.core.domains import Axis
from mvdensity.fast.point_sets import product_grid

REACH = 4.5  # half the side of the box for a law of unit scale: a normal one has 7e-6 outside
MASS_CELLS = 1000  # per axis, of the midpoint rule that finds the mass of a cut law

# A cut law is drawn by rejection, in one go. So many times the expected number of draws, and so
# many more for a small n, make too few survivors all but impossible.
DRAW_FACTOR = 2
SPARE_DRAWS = 100


@dataclass(frozen=True)
class Law:
    """A law to draw from, with its density. `draw` gives (n, d), and `density` takes that shape.

    Errors are integrated over `box`, which has a pair of ends per coordinate. `domain` is what an
    estimator is told about each coordinate.
    """

    draw: Callable[[np.random.Generator, int], Array]
    density: Callable[[Array], Array]
    box: list[tuple[float, float]]
    domain: list[Axis | None]


def _product(*factors: tuple[Any, float, float, Axis | None]) -> Law:
    """Independent coordinates. Each is a SciPy law, the two ends of its box, and its domain."""
    laws = [law for law, _, _, _ in factors]
    return Law(
        lambda rng, n: np.column_stack([law.rvs(n, rng) for law in laws]),
        lambda x: np.prod([law.pdf(column) for law, column in zip(laws, x.T, strict=True)], axis=0),
        [(low, high) for _, low, high, _ in factors],
        [axis for _, _, _, axis in factors],
    )


def _mixture(*components: tuple[float, Any, Any]) -> Law:
    """A mixture of normal laws.

    Each component is a relative weight, a mean, and a standard deviation or, for d = 2, a
    covariance matrix.
    """
    given = [weight for weight, _, _ in components]
    weights = np.array(given) / sum(given)
    parts = [
        stats.multivariate_normal(mean, scale if np.ndim(scale) else scale**2)
        for _, mean, scale in components
    ]

    def draw(rng: np.random.Generator, n: int) -> Array:
        counts = rng.multinomial(n, weights)
        drawn = [p.rvs(k, rng).reshape(k, p.dim) for p, k in zip(parts, counts, strict=True) if k]
        return rng.permutation(np.concatenate(drawn))

    def density(x: Array) -> Array:
        return weights @ np.array([part.pdf(x) for part in parts])

    return Law(draw, density, [(-REACH, REACH)] * parts[0].dim, [None] * parts[0].dim)


def _pair(first: float, second: float, correlation: float = 0) -> Array:
    """The covariance matrix of two coordinates with these standard deviations."""
    shared = correlation * first * second
    return np.array([[first**2, shared], [shared, second**2]])


def _ring(width: float) -> Law:
    """A uniform point on the circle of radius 2, plus normal noise of standard deviation s.

    At the distance ρ from 0, its density is exp(−(ρ² + 4) / 2s²) I₀(2ρ / s²) / (2π s²). The Bessel
    function I₀(z) would overflow, so this uses i0e(z) = exp(−z) I₀(z). `width` is s.
    """

    def draw(rng: np.random.Generator, n: int) -> Array:
        angle = rng.uniform(0, 2 * np.pi, n)
        return rng.normal(2 * np.column_stack([np.cos(angle), np.sin(angle)]), width)

    def density(x: Array) -> Array:
        r = np.hypot(*x.T) / width
        shape = np.exp(-((r - 2 / width) ** 2) / 2) * special.i0e(2 * r / width)
        return shape / (2 * np.pi * width**2)

    return Law(draw, density, [(-4, 4)] * 2, [None] * 2)


def _bent(law: Law, shift: Callable[[Array], Array], box: tuple[float, float]) -> Law:
    """The law of (X₁, X₂ + shift(X₁)), with `box` as the new ends of the second coordinate.

    That map keeps areas, so the density is f(x₁, x₂ − shift(x₁)).
    """

    def moved(x: Array, sign: int) -> Array:
        return np.column_stack([x[:, 0], x[:, 1] + sign * shift(x[:, 0])])

    return Law(
        lambda rng, n: moved(law.draw(rng, n), 1),
        lambda x: law.density(moved(x, -1)),
        [law.box[0], box],
        law.domain,
    )


def _cut(law: Law, side: float) -> Law:
    """A law in the plane, given that it lies in the square [0, side]², which is its domain."""
    ticks = (np.arange(MASS_CELLS) + 0.5) * side / MASS_CELLS
    mass = law.density(product_grid([ticks, ticks])).mean() * side**2

    def draw(rng: np.random.Generator, n: int) -> Array:
        x = law.draw(rng, int(DRAW_FACTOR * n / mass) + SPARE_DRAWS)
        return x[((x >= 0) & (x <= side)).all(axis=1)][:n]

    return Law(draw, lambda x: law.density(x) / mass, [(0, side)] * 2, [Interval(0, side)] * 2)


# Marron and Wand, Exact mean integrated squared error, Annals of Statistics 20 (1992), table 1.
# Each component is a weight, a mean and a standard deviation.
MARRON_WAND: dict[str, list[tuple[float, float, float]]] = {
    "normal": [(1, 0, 1)],
    "skewed": [(1, 0, 1), (1, 1 / 2, 2 / 3), (3, 13 / 12, 5 / 9)],
    "strongly skewed": [(1, 3 * ((2 / 3) ** k - 1), (2 / 3) ** k) for k in range(8)],
    "kurtotic": [(2, 0, 1), (1, 0, 0.1)],
    "outlier": [(1, 0, 1), (9, 0, 0.1)],
    "bimodal": [(1, -1, 2 / 3), (1, 1, 2 / 3)],
    "separated bimodal": [(1, -1.5, 0.5), (1, 1.5, 0.5)],
    "skewed bimodal": [(3, 0, 1), (1, 1.5, 1 / 3)],
    "trimodal": [(9, -1.2, 0.6), (9, 1.2, 0.6), (2, 0, 0.25)],
    "claw": [(5, 0, 1), *[(1, k / 2 - 1, 0.1) for k in range(5)]],
    "double claw": [(49, -1, 2 / 3), (49, 1, 2 / 3), *[(2 / 7, k / 2, 0.01) for k in range(-3, 4)]],
    "asymmetric claw": [(1 / 2, 0, 1)]
    + [(2 ** (1 - k) / 31, k + 0.5, 2.0**-k / 10) for k in range(-2, 3)],
    "asymmetric double claw": [(138, -1, 2 / 3), (138, 1, 2 / 3)]
    + [part for k in (1, 2, 3) for part in ((1, -k / 2, 0.01), (7, k / 2, 0.07))],
    "smooth comb": [(2 ** (5 - k), (65 - 96 / 2**k) / 21, 32 / 63 / 2**k) for k in range(6)],
    "discrete comb": [(6.0, (12 * k - 15) / 7, 2 / 7) for k in range(3)]
    + [(1.0, 2 * k / 7, 1 / 21) for k in (8, 9, 10)],
}
UNIT = Interval(0, 1)
POSITIVE = Interval(0, np.inf)
CIRCLE = Circle(-np.pi, np.pi)

# Factors for `_product` that several laws share.
NORMAL = (stats.norm(), -REACH, REACH, None)
EXPONENTIAL = (stats.expon(), 0, 10, POSITIVE)
UNIFORM = (stats.uniform(), 0, 1, UNIT)
RAMP = (stats.beta(2, 1), 0, 1, UNIT)
GAMMA = (stats.gamma(2), 0, 13, POSITIVE)
WRAPPED = (stats.wrapcauchy(0.5), 0, 2 * np.pi, Circle(0, 2 * np.pi))

FAMILIES: dict[str, dict[str, Law]] = {
    "Marron-Wand": {
        f"{k} {name}": _mixture(*parts) for k, (name, parts) in enumerate(MARRON_WAND.items(), 1)
    },
    "bounded": {
        "exponential": _product(EXPONENTIAL),
        "Beta(1, 3)": _product((stats.beta(1, 3), 0, 1, UNIT)),
        "half-normal": _product((stats.halfnorm(), 0, 5, POSITIVE)),
        "Gamma(2)": _product(GAMMA),
        "uniform": _product(UNIFORM),
        "ramp": _product(RAMP),
        "Beta(2, 5)": _product((stats.beta(2, 5), 0, 1, UNIT)),
        "Lomax(3)": _product((stats.lomax(3), 0, 20, POSITIVE)),
        "cut normal": _product((stats.truncnorm(-0.5, 2), -0.5, 2, Interval(-0.5, 2))),
        "cut exponential": _product((stats.truncexpon(2), 0, 2, Interval(0, 2))),
        "von Mises": _product((stats.vonmises(1, 3), -np.pi, np.pi, CIRCLE)),
        "wrapped Cauchy": _product(WRAPPED),
    },
    "heavy-tailed": {
        "Cauchy": _product((stats.cauchy(), -50, 50, None)),
        "Student(3)": _product((stats.t(3), -15, 15, None)),
        "log-normal": _product((stats.lognorm(1), -1, 25, None)),
        "Laplace": _product((stats.laplace(), -10, 10, None)),
        "exponential, no domain": _product((stats.expon(), -2, 10, None)),
        "Fréchet(2)": _product((stats.invweibull(2), -1, 30, None)),
    },
    "plane": {
        "normal pair": _product(NORMAL, NORMAL),
        "correlation 0.99": _mixture((1, [0, 0], _pair(1, 1, 0.99))),
        "ring": _ring(0.25),
        "banana": _bent(_product(NORMAL, NORMAL), np.square, (-4, 16)),
        "two modes, across": _mixture(*[(1, [m, m], _pair(0.6, 0.6, -0.7)) for m in (-1.2, 1.2)]),
        "three modes": _mixture(
            (3, [-1.2, 0], _pair(0.6, 0.6, 0.6)),
            (3, [1.2, 0.8], _pair(0.6, 0.6)),
            (1, [1, -1.2], _pair(0.3, 0.5, -0.4)),
        ),
        "Student(3) pair": _product(*[(stats.t(3), -10, 10, None)] * 2),
        "cross": _mixture(*[(1, [0, 0], _pair(1, 1, r)) for r in (-0.9, 0.9)]),
    },
    "bounded plane": {
        "exponential pair": _product(EXPONENTIAL, EXPONENTIAL),
        "ramp and Beta(2, 5)": _product(RAMP, (stats.beta(2, 5), 0, 1, UNIT)),
        "exponential and normal": _product(EXPONENTIAL, NORMAL),
        "sheared half plane": _bent(_product(EXPONENTIAL, NORMAL), lambda x: 3 * x, (-4, 26)),
        "uniform square": _product(UNIFORM, UNIFORM),
        "Gamma(2) and uniform": _product(GAMMA, UNIFORM),
        "cut pair, correlation 0.8": _cut(_mixture((1, [1, 1], _pair(1, 1, 0.8))), 4),
        "cylinder": _product(WRAPPED, RAMP),
        "cut pair, correlation 0.95": _cut(_mixture((1, [0.5, 0.5], _pair(1, 1, 0.95))), 4),
        "two cut modes": _cut(
            _mixture(*[(1, m, _pair(0.7, 0.7)) for m in ([0.3, 1], [2.5, 2.6])]), 3
        ),
    },
}
LAWS = {name: law for family in FAMILIES.values() for name, law in family.items()}
HELD_OUT = {name for family in FAMILIES.values() for name in list(family)[1::2]}
