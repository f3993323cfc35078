"""Where a coordinate lives: on a circle, or between walls.

The paper has neither. A model without a domain has the empty `Domain`, for which every function
here leaves its argument as it is. The methods of an axis take one coordinate, of shape (n,).

An *exit* is a wall that absorbs or resets. See `walls`.

References
----------
D. Lépingle, Euler scheme for reflected stochastic differential equations, Mathematics and Computers
in Simulation 38 (1995).
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import Literal, Self

import numpy as np

from mvdensity.core.checks import Array
from mvdensity.core.walls import Exit, Wall, exits_of, least_distance

# A Brownian bridge of variance v between points at distances a and b from a wall meets it with
# probability exp(−2ab / v). Where ab / v is larger than this, that is below rounding error.
OUT_OF_REACH = 20


@dataclass(frozen=True)
class _Range:
    lower: float
    upper: float

    def __post_init__(self) -> None:
        ends = self.lower, self.upper
        if not (all(isinstance(end, Real) for end in ends) and self.lower < self.upper):
            raise ValueError(f"a domain needs two numbers, lower < upper; got {ends}")
        object.__setattr__(self, "lower", float(self.lower))
        object.__setattr__(self, "upper", float(self.upper))

    @property
    def length(self) -> float:
        """upper − lower."""
        return self.upper - self.lower

    @property
    def exits(self) -> list[Exit]:
        """The walls that absorb or reset."""
        return []

    def rescaled(self, centre: float, unit: float) -> Self:
        """The domain of (x − centre) / unit, for an axis without exits."""
        return replace(self, lower=(self.lower - centre) / unit, upper=(self.upper - centre) / unit)


@dataclass(frozen=True)
class Circle(_Range):
    """The domain of a periodic coordinate, such as an angle.

    Parameters
    ----------
    lower, upper : float
        The two ends, which are the same point. Positions lie in [lower, upper).

    Notes
    -----
    In ``mu.convolve(f, x)``, the difference x − y is the shortest way from y to x. Kernels wrap
    around the circle.

    Examples
    --------
    >>> import mvdensity as mv
    >>> rotation = mv.Model(lambda t, x, mu: 0 * x + 100, 0.0, mv.Dirac(300), mv.Circle(0, 360))
    >>> mv.simulate(rotation, 2, horizon=1, steps=4)
    array([[40.],
           [40.]])
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        if not math.isfinite(self.length):
            raise ValueError(f"a circle needs finite ends; got {self.lower} and {self.upper}")

    @property
    def period(self) -> float:
        """The distance after which the `images` of a point repeat."""
        return self.length

    @property
    def wall_positions(self) -> list[float]:
        """A circle has none."""
        return []

    def contains(self, x: Array) -> np.ndarray:
        """Every number names a point of the circle."""
        return np.ones(len(x), bool)

    def fold(self, x: Array) -> Array:
        """lower + (x − lower) mod length. Points within the ends keep every digit."""
        outside = np.flatnonzero((x < self.lower) | (x >= self.upper))
        wrapped = self.lower + np.mod(x[outside] - self.lower, self.length)
        folded = x.copy()
        folded[outside] = np.where(wrapped < self.upper, wrapped, self.lower)
        return folded

    def nearest(self, z: Array) -> Array:
        """The shortest of the differences z + k · length."""
        return z - self.length * np.rint(z / self.length)

    def images(self, x: Array, reach: float) -> Array:
        """The points x + k · length, shape (k, n): at least all within `reach` of the ends."""
        laps = math.ceil(reach / self.length)
        return x + self.length * np.arange(-laps, laps + 1)[:, None]

    def resultant(self, x: Array, weights: Array | float = 1.0) -> np.ndarray:
        """Σ w exp(iθ) along the first axis, for the angles θ = 2π (x − lower) / length."""
        return (weights * np.exp(2j * np.pi * (x - self.lower) / self.length)).sum(axis=0)

    def mean(self, x: Array) -> Array:
        """The circular mean along the first axis: the point in the direction of `resultant`."""
        direction = self.lower + self.length * np.angle(self.resultant(x)) / (2 * np.pi)
        return self.fold(np.atleast_1d(direction)).reshape(direction.shape)


@dataclass(frozen=True)
class Interval(_Range):
    """The domain of a coordinate between walls, which reflect, absorb or reset.

    Parameters
    ----------
    lower, upper : float
        The walls. Either may be infinite.
    walls : {"reflecting", "absorbing"}, Reset or a pair of those
        What the walls do. A pair is for the lower and the upper one.

    Notes
    -----
    A reflecting wall adds the least push that keeps a path inside (Skorokhod's reflection). Time
    steps follow Lépingle [1]_, and kernels are mirrored at the wall. Near a wall where σ vanishes,
    as for Cox-Ingersoll-Ross, a step is instead drawn from a law inside the domain that has the
    mean and the variance of Euler's step. That law is the quadratic-exponential one of Andersen.

    An absorbed particle stays on the wall, and leaves `mu`, whose mass is then below 1. The
    survivors' mean is ``mu.normalize().mean()``. ``mu.lost`` is the
    mass that has met an absorbing or resetting wall so far, with each reset counted, and
    ``mu.flux`` is its rate over the last step. The Brownian bridge finds the paths that meet a wall
    between two steps [2]_. A particle that starts on or past such a wall meets it at time 0, which
    counts in `lost` but not in `flux`.

    References
    ----------
    .. [1] D. Lépingle, Euler scheme for reflected stochastic differential equations, Mathematics
       and Computers in Simulation 38 (1995).
    .. [2] E. Gobet, Weak approximation of killed diffusion using Euler schemes, Stochastic
       Processes and their Applications 87 (2000).

    Examples
    --------
    Reflected Brownian motion has the mean √(2t / π), which is 0.80 at t = 1.

    >>> import mvdensity as mv
    >>> model = mv.Model(lambda t, x, mu: 0 * x, 1.0, mv.Dirac(0), mv.Interval(0, np.inf))
    >>> print(mv.simulate(model, 100_000, horizon=1, steps=1).mean().round(1))
    0.8

    From 1, it meets the wall by then with the probability 2Φ(−1) = 0.317.

    >>> wall = mv.Interval(0, np.inf, walls="absorbing")
    >>> model = mv.Model(lambda t, x, mu: 0 * x, 1.0, mv.Dirac(1), wall)
    >>> print((mv.simulate(model, 10**6, horizon=1, steps=1) == 0).mean().round(2))
    0.32
    """

    walls: Wall | tuple[Wall, Wall] = "reflecting"

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.walls, list):
            object.__setattr__(self, "walls", tuple(self.walls))
        _ = self.exits  # wrong walls are refused now

    @cached_property
    def exits(self) -> list[Exit]:
        """The walls that absorb or reset."""
        return exits_of(self.lower, self.upper, self.walls)

    @property
    def period(self) -> float:
        """The distance after which the `images` of a point repeat: there and back."""
        return 2 * self.length

    @property
    def wall_positions(self) -> list[float]:
        """The finite ends."""
        return [end for end in (self.lower, self.upper) if math.isfinite(end)]

    def contains(self, x: Array) -> np.ndarray:
        """A mask of the points on or between the walls."""
        return (x >= self.lower) & (x <= self.upper)

    def fold(self, x: Array) -> Array:
        """The points, mirrored at the walls until they are inside."""
        outside = np.flatnonzero(~self.contains(x))
        folded = x.copy()
        if len(self.wall_positions) == 2:
            along = np.mod(x[outside] - self.lower, self.period)
            mirrored = self.lower + np.minimum(along, self.period - along)
            folded[outside] = np.minimum(mirrored, self.upper)  # against rounding
        elif self.wall_positions:
            folded[outside] = 2 * self.wall_positions[0] - x[outside]
        return folded

    def nearest(self, z: Array) -> Array:
        """A difference has no shorter form here."""
        return z

    def images(self, x: Array, reach: float) -> Array:
        """x and its mirror images, shape (k, n): at least all within `reach` of the walls."""
        both = np.array([x, *(2 * wall - x for wall in self.wall_positions[:1])])
        if len(self.wall_positions) < 2:
            return both
        laps = math.ceil(reach / self.period)
        return np.concatenate([both + k * self.period for k in range(-laps, laps + 2)])

    def reflect(
        self, x: Array, free: Array, variance: Array, exponentials: Callable[[np.ndarray], Array]
    ) -> Array:
        """Where a step from x ends if the walls push back along its path, and not at `free`.

        Let a and b be the distances of x and `free` from the wall nearer to x, negative beyond
        it. Between them the path is a Brownian bridge, whose minimum m is `least_distance`.

        The wall pushes by max(−m, 0), so the step ends at the distance max(b, b − m). If the other
        wall is out of reach, that is exact for constant coefficients (Lépingle, 1995). A step past
        the other wall is only mirrored.
        `exponentials(rows)` draws its E for those particles.
        """
        middle = (self.lower + self.upper) / 2
        end = free.copy()
        for wall in self.wall_positions:
            inward = 1 if wall == self.lower else -1
            rows = np.flatnonzero((x - wall) * (free - wall) <= OUT_OF_REACH * variance)
            rows = rows[x[rows] < middle] if wall == self.lower else rows[x[rows] >= middle]
            a = inward * (x[rows] - wall)
            b = inward * (free[rows] - wall)
            least = least_distance(a, b, variance[rows], exponentials(rows))
            end[rows] = wall + inward * np.maximum(b, b - least)
        return self.fold(end)


Axis = Circle | Interval
Domain = dict[int, Axis]  # by coordinate, from 0; those on the whole line are left out
DomainLike = Axis | Sequence[Axis | None] | None  # as a user gives it
LINE = Interval(-math.inf, math.inf)


def domain_of(given: DomainLike, dimension: int | None = None) -> Domain:
    """A user's domain, checked. A single circle or interval serves every coordinate."""
    axes = given if isinstance(given, list | tuple) else [given] * (dimension or 1)
    if not axes or not all(axis is None or isinstance(axis, Axis) for axis in axes):
        raise ValueError(
            "domain must be Circle(lower, upper), Interval(lower, upper), or a list with one of "
            f"those or None for each coordinate; got {given!r:.80}"
        )
    if dimension not in (None, len(axes)):
        raise ValueError(f"domain has {len(axes)} coordinates, but the dimension is {dimension}")
    return {k: axis for k, axis in enumerate(axes) if isinstance(axis, Axis) and axis != LINE}


def by_axis(
    domain: Mapping[int, Axis],
    x: Array,
    change: Callable[[Axis, Array], Array],
    order: Literal["C", "K"] = "C",
) -> Array:
    """The points x, (n, d), with `change(axis, column)` for each column that has a domain."""
    if not domain:
        return x
    changed = x.copy(order)
    for k, axis in domain.items():
        changed[:, k] = change(axis, changed[:, k])
    return changed


def fold(domain: Mapping[int, Axis], x: Array) -> Array:
    """The points x, wrapped around the circles and mirrored at the walls."""
    return by_axis(domain, x, lambda axis, column: axis.fold(column))


def nearest(domain: Domain, z: Array) -> Array:
    """The differences z, taken the shortest way around each circle."""
    return by_axis(domain, z, lambda axis, column: axis.nearest(column), "K")


def inside(domain: Domain, x: Array) -> np.ndarray:
    """A mask of the rows that lie between all the walls."""
    masks = [axis.contains(x[:, k]) for k, axis in domain.items()]
    return np.logical_and.reduce(masks) if masks else np.ones(len(x), bool)


def has_exits(domain: Domain) -> bool:
    """Whether a wall absorbs or resets."""
    return any(axis.exits for axis in domain.values())


def can_absorb(domain: Domain) -> bool:
    """Return whether a wall absorbs, so that the mass can fall below 1."""
    return any(wall.to is None for axis in domain.values() for wall in axis.exits)


def without_exits(domain: Domain) -> Domain:
    """The circles and the reflecting walls alone."""
    rest = dict(domain)
    for k, axis in domain.items():
        if sides := [wall.inward for wall in axis.exits]:
            lower = -math.inf if 1 in sides else axis.lower
            upper = math.inf if -1 in sides else axis.upper
            rest[k] = Interval(lower, upper)
    return {k: axis for k, axis in rest.items() if axis != LINE}


def survives(domain: Domain, x: Array) -> np.ndarray:
    """A mask of the rows that do not lie on an absorbing wall."""
    mask = np.ones(len(x), bool)
    for k, axis in domain.items():
        for wall in axis.exits:
            if wall.to is None:
                mask &= x[:, k] != wall.position
    return mask


def circles_of(domain: Domain) -> dict[int, Circle]:
    """The coordinates that lie on a circle."""
    return {k: axis for k, axis in domain.items() if isinstance(axis, Circle)}


def particles_in(domain: Domain, x: Array, weights: Array | None = None) -> Array:
    """A user's particles, wrapped around the circles. None with a weight may be past a wall."""
    if not domain:
        return x
    is_outside = ~inside(domain, x)
    if weights is not None:
        is_outside &= weights > 0
    if is_outside.any():
        row = is_outside.argmax()
        raise ValueError(
            f"{is_outside.sum()} of the particles lie outside the domain, the first in row "
            f"{row}: {x[row].tolist()}"
        )
    return fold(domain, x)


def rescaled(domain: Domain, centre: Array, units: Array) -> Domain:
    """The domain of (x − centre) / units."""
    return {k: axis.rescaled(centre[k], units[k]) for k, axis in domain.items()}
