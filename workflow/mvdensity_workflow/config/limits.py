"""Refuse a config that cannot finish, though each of its keys is within its own limit.

It may ask for more time or storage than any cluster has, for a sum that the library refuses (see
`direct_sums`), or for a file whose name is too long (see `file_names`).
"""

import math

from mvdensity.core.checks import MAX_SYSTEM_WORK
from mvdensity_workflow.config import batches, levels, sweeps
from mvdensity_workflow.config.direct_sums import refuse_long_direct_sums
from mvdensity_workflow.config.experiment import Experiment
from mvdensity_workflow.config.file_names import refuse_long_names
from mvdensity_workflow.config.function_names import is_users
from mvdensity_workflow.config.recording import recorded_steps
from mvdensity_workflow.config.schema import Config

# Work is counted in particle-steps times d. The limits are meant to catch a mistyped exponent.
STEP_SECONDS = 2e-8  # for one unit of work, with the paper's models
MAX_TOTAL_WORK = 1e14  # of the whole config: about three weeks of one core

MAX_NUMBERS = 1e12  # in all tables: 8 TB
TERABYTES_PER_NUMBER = 8e-12
OTHER_COLUMNS = 5  # beside the coordinates in a table: order, n, repeat, density and bandwidth
SECONDS_PER_DAY = 86_400


def refuse_absurd(config: Config) -> None:
    """Raise a ValueError that names the key at fault, the limit and a remedy."""
    _refuse_too_much_work(config)
    _refuse_too_many_numbers(config)
    refuse_long_names(config)
    for name, experiment in config.experiments.items():
        # No built-in model has a domain. That of a user's model is known only once it is built.
        is_built_in = not is_users(experiment.model)
        try:
            refuse_long_direct_sums(experiment, {} if is_built_in else None)
        except ValueError as error:
            raise ValueError(f"experiments.{name}.{error}") from error


def _refuse_too_much_work(config: Config) -> None:
    work: dict[str, float] = {}
    for name, experiment in config.experiments.items():
        key = f"experiments.{name}"
        steps = _steps_of_each_run(experiment)
        d = experiment.dimension
        work[key] = _checked_work(key, experiment.sizes or [], experiment.repeats, steps, d)
        for each in levels.studies_of(experiment):
            _checked_work(f"{key}.convergence", each.sizes, 1, each.steps, d)
            work[key] += d * experiment.repeats * len(steps) * each.cost()
    for name, study in config.studies.items():
        key = f"studies.{name}"
        work[key] = _checked_work(key, study.sizes, study.repeats, study.steps, 1)
    total = sum(work.values())
    if total > MAX_TOTAL_WORK:
        raise ValueError(
            f"{_largest(work)}: the config asks for {_in_words(total)}; the limit is "
            f"{MAX_TOTAL_WORK:.0e}. Take fewer `sizes`, `steps`, `repeats` or values of `sweep`"
        )


def _checked_work(key: str, sizes: list[int], repeats: int, steps: list[int], d: int) -> float:
    """The work of all these systems. Raises if the largest alone is too much."""
    largest = d * max(sizes, default=0) * max(steps)
    if largest > MAX_SYSTEM_WORK:
        raise ValueError(
            f"{key}: one system would take {_in_words(largest)}, and no job can share it; the "
            f"limit is {MAX_SYSTEM_WORK:.0e}. Take fewer particles in `sizes`, or fewer `steps`"
        )
    one_of_each_size = [(n, 0) for n in sizes]
    return d * repeats * batches.cost(one_of_each_size, sum(steps))


def _refuse_too_many_numbers(config: Config) -> None:
    stored = {f"experiments.{name}": _numbers_stored(e) for name, e in config.experiments.items()}
    total = sum(stored.values())
    if total > MAX_NUMBERS:
        raise ValueError(
            f"{_largest(stored)}: the tables would hold {total:.1e} numbers, about "
            f"{TERABYTES_PER_NUMBER * total:.0f} TB; the limit is {MAX_NUMBERS:.0e}. Take fewer "
            "`sizes`, `repeats` or points of `grid`"
        )


def _numbers_stored(experiment: Experiment) -> float:
    """Roughly, in the tables that grow with the repeats: particles, observables and estimates."""
    sizes = experiment.sizes or []
    d = experiment.dimension
    steps = _steps_of_each_run(experiment)
    rows_per_system = len(experiment.recorded_names()) * len(recorded_steps(max(steps)))
    if experiment.errors:
        points = math.prod(axis.points for axis in experiment.grid)
        rows_per_system += points * len(experiment.orders)
    per_repeat = d * sum(sizes) + (d + OTHER_COLUMNS) * rows_per_system * len(sizes)
    return len(steps) * experiment.repeats * per_repeat


def _steps_of_each_run(experiment: Experiment) -> list[int]:
    return [sweeps.steps(point, experiment.steps) for point in sweeps.points(experiment.sweep)]


def _largest(amounts: dict[str, float]) -> str:
    """The key that contributes most, at which a message should point."""
    return max(amounts, key=amounts.__getitem__)


def _in_words(work: float) -> str:
    days = work * STEP_SECONDS / SECONDS_PER_DAY
    return f"{work:.1e} particle-steps, some {days:,.0f} days of one core"
