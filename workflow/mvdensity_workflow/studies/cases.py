"""The paper's models with their true densities, and the ways in which the studies run them."""

import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from joblib import Parallel, delayed, parallel_config

from mvdensity import Dirac, Model, Normal, estimate, models, reference_density, simulate
from mvdensity.core import kernels
from mvdensity.core.checks import Array
from mvdensity.diagnostics.step_size import StepSizeWarning
from mvdensity_workflow.analyses.grids import grid_points
from mvdensity_workflow.analyses.streams import stream
from mvdensity_workflow.config.settings import StudySettings
from mvdensity_workflow.config.values import Axis

HORIZON = 1.0  # as in the paper


@dataclass(frozen=True)
class Case:
    """A model, and the points `x` at which estimates are compared with its true density."""

    model: Model
    x: Array


def line(low: float, high: float, points: int = 401, d: int = 1) -> Array:
    """The even grid on [low, high]^d with so many points per axis, as (points^d, d)."""
    return grid_points([Axis(min=low, max=high, points=points)] * d)


PAPER = {
    "linear": Case(models.linear(), line(0, 6)),
    "double_layer": Case(models.double_layer(), line(-4, 4)),
    "double_layer_dirac": Case(models.double_layer(initial=Dirac()), line(-4, 4)),
    "double_layer_tent": Case(models.double_layer_tent(), line(-4, 4)),
    "double_layer_tent_dirac": Case(models.double_layer_tent(initial=Dirac()), line(-4, 4)),
    "burgers": Case(models.burgers(), line(-3, 4)),
}
PLANE = Case(models.linear(initial=Normal([0, 0], [1, 0.5])), line(-3, 3, 31, d=2))
CASES = PAPER | {"linear_2d": PLANE}


@cache
def truth(name: str) -> Array:
    """A case's true density at the horizon, on its grid."""
    return reference_density(CASES[name].model, CASES[name].x, horizon=HORIZON)


def smoothed(density: Array, y: Array, x: Array, order: int, bandwidth: float) -> Array:
    """K_η ∗ μ_T at the points x of the line, as a Riemann sum of the density on the even grid y."""
    kernel = kernels.kernel((x[:, None] - y) / bandwidth, order)
    return (kernel * density).sum(axis=1) * (y[1] - y[0]) / bandwidth


def particles(
    settings: StudySettings,
    name: str,
    n: int,
    steps: int,
    repeat: int | str,
    among: Mapping[str, Case] | None = None,
) -> Array:
    """One system at the horizon, as (n, d). Its case is one of `among`, or else of CASES.

    Its seed follows from the arguments alone, so it does not matter which process simulates it.
    """
    model = (among or CASES)[name].model
    seed = stream(settings.seed, settings.study, name, n, steps, repeat)
    with warnings.catch_warnings(action="ignore", category=StepSizeWarning):  # long on purpose
        return simulate(model, n, horizon=HORIZON, steps=steps, seed=seed)


def typical_bandwidth(settings: StudySettings, name: str, n: int, steps: int) -> Array:
    """A bandwidth per coordinate, to be kept fixed over the repeats.

    It is the median over the grid of what `estimate` takes for a pilot system, which is
    independent of the repeats.
    """
    pilot = particles(settings, name, n, steps, "pilot")
    return np.median(estimate(pilot, CASES[name].x).bandwidth, axis=0)


def in_parallel(function: Callable[..., Any], tasks: Iterable[tuple], cores: int) -> list[Any]:
    """The list of `function(*task)` for each task, computed on so many cores.

    Each worker has one thread, so that the number of cores changes no bit of a result.
    """
    with parallel_config("loky", inner_max_num_threads=1):
        return Parallel(cores)(delayed(function)(*task) for task in tasks)


def by_run_and_size(systems: list[tuple], runs: int) -> list[Array]:
    """One array per entry of the tuples, which come run by run, with the axes (run, size, ...)."""
    columns = [np.array(column) for column in zip(*systems, strict=True)]
    return [column.reshape(runs, -1, *column.shape[1:]) for column in columns]
