"""Refuse a joint density that the library would refuse only after the simulation.

In dimensions that no mesh serves, a kernel estimate is a direct sum over all points and particles.
The library limits each such sum to `MAX_WORK` terms, counted as points × particles × d. The limit
is per kernel, so the numbers of orders, candidates and repeats do not matter.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mvdensity.core.domains import Domain
from mvdensity.fast.binned_kernels import SPACING
from mvdensity.fast.kernel_sums import MAX_WORK
from mvdensity_workflow.config.experiment import Experiment
from mvdensity_workflow.config.values import Axis

MESH_DIMENSIONS = set(SPACING)


class _Estimate(NamedTuple):
    """A joint density that an experiment asks for, and what a message about it should say."""

    key: str
    grid: list[Axis]
    bandwidth: str | float
    way_out: str


def refuse_long_direct_sums(experiment: Experiment, domain: Domain | None) -> None:
    """Raise a ValueError whose message begins with a key of the experiment.

    `domain` is the model's, or None if the model has not been built. Then only those sums are
    checked whose length cannot depend on it.
    """
    d = experiment.dimension
    if d in MESH_DIMENSIONS or not experiment.sizes:  # the size of a particle file is not known yet
        return
    n = max(experiment.sizes)
    for estimate in _joint_estimates(experiment):
        if estimate.bandwidth == "estimate":  # it mirrors the points beyond a wall, and sums at all
            points = _points_within(estimate.grid, {})
        elif domain is not None:  # `kde` and `lepski` leave those points out
            points = _points_within(estimate.grid, domain)
        else:
            continue
        if points * n * d > MAX_WORK:
            raise ValueError(
                f"{estimate.key}: {points:,} points and {n:,} particles in dimension {d} need "
                f"{points * n * d:.3g} terms of a direct sum, and the limit is {MAX_WORK:.0e}. "
                f"Take at most {MAX_WORK // (n * d):,} points in all, or `sizes` up to "
                f"{MAX_WORK // (points * d):,}, or {estimate.way_out}"
            )


def _joint_estimates(experiment: Experiment) -> Iterator[_Estimate]:
    grid = experiment.grid
    if experiment.errors:
        way_out = "ask for `marginals` alone, without `errors`"
        yield _Estimate("grid", grid, experiment.error_bandwidth(), way_out)
        yield _Estimate("grid", grid, experiment.bandwidth, way_out)
    elif experiment.has_joint_density():
        yield _Estimate("grid", grid, experiment.bandwidth, "ask for `marginals` alone")
    for position, histogram in enumerate(experiment.bandwidth_counts or []):
        key = f"bandwidth_counts[{position}].grid"
        yield _Estimate(key, histogram.grid, "lepski", "leave this histogram out")


def _points_within(grid: list[Axis], domain: Domain) -> int:
    """How many points of the grid lie between all the walls."""
    counts = [axis.points for axis in grid]
    for k, bounded in domain.items():
        ticks = np.linspace(grid[k].min, grid[k].max, grid[k].points)
        counts[k] = int(bounded.contains(ticks).sum())
    return math.prod(counts)
