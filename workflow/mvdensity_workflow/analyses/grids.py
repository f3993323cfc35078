"""The points of a grid in the config, and what it misses."""

import warnings
from collections import defaultdict

import numpy as np

from mvdensity.adaptive.estimate import too_few_survive
from mvdensity.core.checks import Array
from mvdensity.core.domains import Domain, inside, nearest, survives
from mvdensity.diagnostics.inputs import OutsideWarning
from mvdensity.fast.point_sets import product_grid
from mvdensity.messages import warn
from mvdensity_workflow.analyses.cloud import Cloud
from mvdensity_workflow.config.settings import Axis

MUCH = 0.05  # the share of the mass outside the grid from which a figure misleads
STANDARD_ERRORS = 2  # by which a count must exceed that share, so that chance seldom warns
# A second difference of this share of the peak is too sharp to draw. A normal density has about
# as much where it is sampled one standard deviation apart.
SHARP = 0.75


class CoarseGridWarning(RuntimeWarning):
    """The values are right at the grid's points, but a picture of them is not."""


def grid_points(axes: list[Axis]) -> Array:
    """(points, d); the last coordinate varies fastest."""
    return product_grid(np.linspace(axis.min, axis.max, axis.points) for axis in axes)


def beyond(axes: list[Axis], domain: Domain, particles: Array) -> np.ndarray:
    """A mask of the particles that the grid does not cover. It may span the ends of a circle.

    An absorbed particle is no part of the density, and so is not missed.
    """
    low, high = np.array([(axis.min, axis.max) for axis in axes]).T
    offsets = np.abs(nearest(domain, particles - (low + high) / 2))
    return (offsets > (high - low) / 2).any(axis=1) & survives(domain, particles)


class Coverage:
    """Counts the particles that a grid misses, to warn if they are more than chance explains."""

    def __init__(self) -> None:
        # For each grid, the particles that it has missed and all that it has seen.
        self.counts: dict[object, Array] = defaultdict(lambda: np.zeros(2))

    def add(self, axes: list[Axis], domain: Domain, cloud: Cloud, grid: str = "") -> None:
        share = np.average(beyond(axes, domain, cloud.points), weights=cloud.shares)
        self.counts[grid] += share * cloud.n, cloud.n

    def warn(self, when: str = "") -> None:
        """Of the grid that misses most. A count with mean m has a standard error of about √m."""
        shares = [
            missed / count
            for missed, count in self.counts.values()
            if missed > MUCH * count + STANDARD_ERRORS * (MUCH * count) ** 0.5
        ]
        if shares:
            warn_of_mass_outside(max(shares), when)


def has_died_out(domain: Domain, cloud: Cloud) -> bool:
    """Whether the walls have left too few particles for a density, whatever the grid."""
    survivors = cloud.select(survives(domain, cloud.points))
    return too_few_survive(survivors.n, cloud.n, cloud.points.shape[1])


def warn_if_coarse(axes: list[Axis], domain: Domain, density: Array, when: str = "") -> None:
    """`density` is on the grid, for one order after another. A jump at a wall does not count."""
    x = grid_points(axes)
    values = np.where(inside(domain, x), density[-len(x) :], np.nan)
    values = values.reshape([axis.points for axis in axes])
    peak = np.abs(density).max()
    if any((np.abs(np.diff(values, 2, axis=k)) >= SHARP * peak).any() for k in range(len(axes))):
        warnings.warn(
            f"the density{when} changes too fast for the points of `grid`, so a figure can miss a "
            "peak or split it. Take more `points`, or a narrower range",
            CoarseGridWarning,
            stacklevel=1,
        )


def warn_of_mass_outside(share: float, when: str = "") -> None:
    warn(
        f"{share:.0%} of the mass lies outside the grid{when}, where no table or figure shows it. "
        "Widen `grid`; or, if the law is meant to stay within it, make that the model's `domain`",
        OutsideWarning,
        severity=share,
    )
