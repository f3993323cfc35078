"""Initial laws μ₀. Each is a sampler `(rng, n)` -> (n, d)."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mvdensity.core import checks
from mvdensity.core.checks import Array
from mvdensity.core.distributions import Distribution, is_distribution
from mvdensity.core.errors import ModelError
from mvdensity.core.values import ValueObject

Sampler = Callable[[np.random.Generator, int], ArrayLike]

# The resolution of `Density`: its table has this many cells, and none may hold more of the mass.
TABLE_CELLS = 2**18
MAX_CELL_MASS = 1e-3


@dataclass(frozen=True, eq=False)
class Normal(ValueObject):
    """The initial law with independent normal coordinates.

    Parameters
    ----------
    mean : float or sequence of d floats
        The mean of each coordinate.
    std : float or sequence of d floats
        The standard deviation of each, not the variance. A list for either sets the dimension.

    Examples
    --------
    >>> import mvdensity as mv
    >>> law = mv.Normal([0, 10], 0.5)
    >>> law(np.random.default_rng(0), 10_000).std(axis=0).round(1)
    array([0.5, 0.5])
    """

    mean: ArrayLike = 0.0
    std: ArrayLike = 1.0

    def __post_init__(self) -> None:
        _, std = self.moments()
        if (std < 0).any():
            raise ValueError(f"std must not be negative; got {self.std}")
        self._copy_array_fields("mean", "std")

    def moments(self) -> tuple[Array, Array]:
        """The mean and the standard deviation, each of shape (d,)."""
        mean = _vector("mean", self.mean)
        std = _vector("std", self.std)
        if len(mean) != len(std) and min(len(mean), len(std)) > 1:
            raise ValueError(f"mean has {len(mean)} coordinates but std has {len(std)}")
        d = max(len(mean), len(std))
        return np.full(d, mean), np.full(d, std)

    def __call__(self, rng: np.random.Generator, n: int) -> Array:
        """n independent points, shape (n, d)."""
        mean, std = self.moments()
        return mean + std * rng.standard_normal((n, len(mean)))


@dataclass(frozen=True, eq=False)
class Dirac(ValueObject):
    """The initial law that puts every particle at one point.

    Parameters
    ----------
    point : float or sequence of d floats
        The point. A list sets the dimension.

    Examples
    --------
    >>> import mvdensity as mv
    >>> mv.Dirac([1, 2])(np.random.default_rng(0), 2)
    array([[1., 2.],
           [1., 2.]])
    """

    point: ArrayLike = 0.0

    def __post_init__(self) -> None:
        _vector("point", self.point)
        self._copy_array_fields("point")

    def moments(self) -> tuple[Array, Array]:
        """The mean and the standard deviation, each of shape (d,)."""
        point = _vector("point", self.point)
        return point, np.zeros_like(point)

    def __call__(self, rng: np.random.Generator, n: int) -> Array:
        """n copies of the point, shape (n, d)."""
        return np.tile(_vector("point", self.point), (n, 1))


@dataclass(frozen=True)
class Density:
    """The initial law on an interval with a given density, for d = 1.

    Parameters
    ----------
    function : callable
        Maps points of shape (m,) to the density there, up to a constant factor.
    lower, upper : float
        The finite ends of the interval.

    Notes
    -----
    The density is tabulated at the centres of 2^18 equal cells, and taken as constant on each.
    An interval so wide that one cell holds over a thousandth of the mass is refused.

    Examples
    --------
    The density 3x² on [0, 1] has the mean 3/4.

    >>> import mvdensity as mv
    >>> law = mv.Density(lambda x: x**2, 0, 1)
    >>> print(law(np.random.default_rng(0), 100_000).mean().round(2))
    0.75
    """

    function: Callable[[Array], ArrayLike]
    lower: float
    upper: float

    def __post_init__(self) -> None:
        checks.positive("upper - lower", self.upper - self.lower)
        _ = self.table  # a bad function is refused now

    @cached_property
    def table(self) -> tuple[Array, Array]:
        """The centres of the cells and their masses, which add up to 1."""
        centres = np.linspace(self.lower, self.upper, 2 * TABLE_CELLS + 1)[1::2].copy()
        values = checks.finite("the initial density", self.function(centres))
        if values.shape != centres.shape:
            raise ValueError(f"the initial density must map (m,) to (m,); got {values.shape}")
        if values.min() < 0 or values.max() == 0:
            raise ValueError("the initial density must be non-negative, and positive somewhere")
        masses = values / values.sum()
        if masses.max() > MAX_CELL_MASS:
            raise ValueError(
                f"the initial density is too narrow to tabulate on [{self.lower}, {self.upper}]; "
                "give a tighter interval"
            )
        return centres, masses

    def __call__(self, rng: np.random.Generator, n: int) -> Array:
        """n independent points, shape (n, 1): a cell by its mass, and a uniform place in it."""
        centres, masses = self.table
        cell = (self.upper - self.lower) / TABLE_CELLS
        return (rng.choice(centres, n, p=masses) + cell * (rng.random(n) - 0.5))[:, None]


@dataclass(frozen=True, eq=False, repr=False)
class FixedParticles(ValueObject):
    """The initial law of a model whose `initial` is an array of `points`, shape (n, d)."""

    points: Array

    def __post_init__(self) -> None:
        object.__setattr__(self, "points", checks.points("initial", self.points))
        self._copy_array_fields("points")

    def __call__(self, rng: np.random.Generator, n: int) -> Array:
        """Return the points, whose number must be `n`."""
        if n != len(self.points):
            raise ValueError(
                f"initial is an array of {len(self.points):,} particles, but n={n:,} are needed. "
                "To sample from an array x, pass initial=lambda rng, n: rng.choice(x, n). For a "
                "single point, pass mv.Dirac(point)"
            )
        return self.points

    def __repr__(self) -> str:
        return "FixedParticles({:,} points in dimension {})".format(*self.points.shape)


# The laws that satisfy the model contract by construction.
LAW_TYPES = (Normal, Dirac, Density, FixedParticles, Distribution)


def convert_to_sampler(initial: Any) -> Sampler:
    """Return the sampler for any form of a model's `initial`."""
    if isinstance(initial, type):
        module = "mv" if initial in LAW_TYPES else "stats"
        raise ModelError(f"initial needs a law, such as {module}.{initial.__name__}(...)")
    if is_distribution(initial):
        return Distribution(initial)
    if callable(initial):
        return initial
    if np.iterable(initial) and not isinstance(initial, str):
        return FixedParticles(checks.real("initial", initial))
    raise ModelError(
        "initial must be Normal, Dirac, Density, an array of particles, a scipy.stats distribution "
        f"or a function of (rng, n), not {initial!r:.80}"
    )


def sample_of(law: Sampler, rng: np.random.Generator, n: int) -> Array:
    """n points from any sampler, checked, in a new array of shape (n, d)."""
    x = checks.points("the initial sample", law(rng, n))
    if len(x) != n:
        raise ModelError(f"initial must return shape (n, d) with n = {n}; got {x.shape}")
    return x.copy()


def _vector(name: str, value: ArrayLike) -> Array:
    vector = np.atleast_1d(checks.finite(name, value))
    if vector.ndim > 1 or not 1 <= len(vector) <= checks.MAX_DIMENSION:
        raise ValueError(
            f"{name} must be a number or a list of 1 to {checks.MAX_DIMENSION} numbers; "
            f"got shape {vector.shape}"
        )
    return vector
