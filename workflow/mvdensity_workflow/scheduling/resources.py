"""The cores, memory and time that a job asks for. benchmarks/resources.py checks the constants.

All jobs of an experiment ask for the same: what its largest system and its largest table need.
"""

import math
from collections.abc import Mapping, Sized
from dataclasses import dataclass

from mvdensity_workflow.config import batches
from mvdensity_workflow.config.experiment import Experiment
from mvdensity_workflow.config.limits import STEP_SECONDS
from mvdensity_workflow.config.recording import RECORDS
from mvdensity_workflow.config.values import MAX_GRID
from mvdensity_workflow.plan import Plan

MAX_THREADS = 8  # of a job on a cluster, which should not have to wait for a whole node

PROCESS_MB = 400  # Python with numba, SciPy and Arrow, or with matplotlib
BYTES_PER_NUMBER = 256  # room for 32 arrays of the largest size; `estimate` holds over 20
LEAST_NUMBERS = 2**21  # for the meshes of `estimate`, of the grid solver and of a convolution
FILE_BYTES_PER_NUMBER = 4  # of a particle file, at least

LEAST_MINUTES = 5
LONG_MINUTES = 240  # of a band or a study; `solve` refuses work that would take much longer
SAFETY = 10  # for a slower processor and a costlier model
WORK_PER_NUMBER = 100  # particle-steps that take as long as a number of a table or a file
WORK_PER_SOLUTION = 1e9  # the grid solver gives up after about as much


@dataclass(frozen=True)
class Demand:
    """A process holds arrays of so many `numbers`. `work` is in particle-steps, or as long."""

    numbers: float = 0
    work: float = 0

    def megabytes(self, threads: int, attempt: int) -> int:
        """Each thread is a process with arrays of its own. Each retry doubles the memory."""
        each = PROCESS_MB + (LEAST_NUMBERS + self.numbers) * BYTES_PER_NUMBER / 1e6
        return math.ceil(threads * each * 2 ** (attempt - 1))

    def minutes(self, attempt: int, least: float = LEAST_MINUTES) -> int:
        """Each retry has four times as long."""
        return math.ceil((least + SAFETY * self.work * STEP_SECONDS / 60) * 4 ** (attempt - 1))


def demand_of(plan: Plan, name: str | None) -> Demand:
    """Of the jobs of an experiment, a run of a sweep, or studies/<name>. Any other is small."""
    for key, study in plan.config.studies.items():
        if name == f"studies/{key}":
            return Demand(numbers=max(study.sizes))
    if name not in plan.experiments:
        return Demand()
    experiment = plan.experiments[name]
    d = experiment.dimension
    if name in plan.files:
        sizes = [(plan.folder / file).stat().st_size for file in plan.files[name]]
        system = max(sizes) / FILE_BYTES_PER_NUMBER
        work = WORK_PER_NUMBER * sum(sizes) / FILE_BYTES_PER_NUMBER
    else:
        sizes = experiment.sizes or []
        system = d * max(sizes, default=0)
        work = d * batches.cost(plan.parts.get(name, [[]])[0], experiment.steps)
    if parts := plan.comparisons.get(name):
        system = max(system, d * max(max(study.sizes) for study, _ in parts))
        work = max(work, d * max(study.cost() * len(repeats) for study, repeats in parts))
    if "step_check" in experiment.analyses():  # one job has a pair of runs for each swept point
        pair = [(experiment.step_check_size(), 0)]
        steps = sum(plan.experiments[run].steps for run in plan.runs_of(name))
        work += d * batches.cost(pair, steps + 2 * steps)
    times = len(experiment.times or [])
    table = _largest_table(experiment, len(sizes), len(plan.runs_of(name)))
    work += WORK_PER_NUMBER * (table * experiment.repeats + system * times)
    if experiment.errors:
        work += WORK_PER_SOLUTION * (1 + times)
    return Demand(system + table, work)


def share_of_cores(plan: Plan, parts: Mapping[str, Sized], run: str, cores: int) -> int:
    """A job's share of the cores, if its experiment has fewer such jobs than cores.

    `parts` has those jobs by run: the plan's `parts`, or its `comparisons`.
    """
    jobs = sum(len(parts[each]) for each in plan.runs_of(run.partition("/")[0]))
    return max(min(cores // jobs, plan.experiments[run].repeats), 1)


def _largest_table(experiment: Experiment, sizes: int, runs: int) -> int:
    """The numbers in a column of the largest table that a job holds at once."""
    d = experiment.dimension
    points = min(math.prod(axis.points for axis in experiment.grid), MAX_GRID)
    candidates = sum(order + 1 for order in experiment.orders)  # of the paper's bandwidth rule
    curves = len(experiment.orders) * max(sizes, len(experiment.times or []))
    densities = points * max(candidates, curves * d)
    recorded = (RECORDS + 1) * len(experiment.recorded_names()) * sizes
    return max(densities, recorded * (experiment.repeats + runs))
