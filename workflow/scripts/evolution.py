"""Follow the first system of the largest size: densities at `times`, and histograms throughout."""

import math
from collections.abc import Iterator

import numpy as np

from mvdensity import Model
from mvdensity.core.checks import Array
from mvdensity.core.domains import LINE, Domain, domain_of, nearest, survives
from mvdensity.core.step import Scheme
from mvdensity.public.system import steps_at
from mvdensity.terms.snapshot import Snapshot
from mvdensity_workflow.analyses.cloud import Cloud
from mvdensity_workflow.analyses.grids import Coverage
from mvdensity_workflow.analyses.marginals import marginal_rows
from mvdensity_workflow.analyses.rotation import RotationWatch
from mvdensity_workflow.analyses.truth import true_density_at
from mvdensity_workflow.config.recording import recorded
from mvdensity_workflow.config.settings import Settings
from mvdensity_workflow.jobs.frame import Job, run
from mvdensity_workflow.jobs.systems import Checkpoints, Trajectory, follow, resumed, system_of
from mvdensity_workflow.tables.columns import Table, points_of, stack, table, where
from mvdensity_workflow.tables.parquet import read_table, write_table
from mvdensity_workflow.tracking.kept import EVOLUTION
from mvdensity_workflow.user_code.instances import InstanceFactory
from mvdensity_workflow.user_code.loading import within

CELLS = 200  # of a histogram, at most; as many as the map has time slices


def evolution(
    model: Model,
    scheme: Scheme,
    settings: Settings,
    histograms: list[Table],
    checkpoints: Checkpoints | None = None,
) -> Iterator[Table]:
    """The estimates at each of `times`. The histograms at each record are added to that list."""
    ((n, repeat),) = settings.systems
    times = settings.times or []
    asked = dict(zip(steps_at(times, settings.horizon, settings.steps), times, strict=True))
    records = recorded(settings.horizon, settings.steps)
    domain = domain_of(model.domain, settings.dimension)

    def read(steps: int, now: Snapshot) -> tuple[list[Table], list[Table]]:
        x = now.x
        cells = list(_histograms(records[steps], x, settings, domain)) if steps in records else []
        estimates = _estimates(asked[steps], x, settings, domain) if steps in asked else []
        return cells, estimates

    def start() -> Trajectory:
        mapped = {k: axis for k, axis in domain.items() if [k + 1] in settings.wanted}
        watch = RotationWatch(mapped, settings.steps)
        system = system_of(model, scheme, settings, n, repeat, [watch])
        return Trajectory(system, read, sorted({*records, *asked}))

    for cells, estimates in follow(resumed(checkpoints, start), checkpoints):
        histograms += cells
        yield from estimates


def _estimates(time: float, x: Array, settings: Settings, domain: Domain) -> list[Table]:
    coverage = Coverage()
    when = f" at time {time:g}"
    with within(f"at time {time:g}: "):
        marginals = list(marginal_rows(Cloud(x), settings, domain, coverage, when))
    coverage.warn(when)
    return [table(time=time, **rows) for rows in marginals]


def _histograms(time: float, x: Array, settings: Settings, domain: Domain) -> Iterator[Table]:
    """Of each coordinate that is drawn, with about √N cells. Absorbed particles are left out."""
    n = len(x)
    x = x.compress(survives(domain, x), axis=0)
    low, high = np.array([(axis.min, axis.max) for axis in settings.grid]).T
    cells = min(math.isqrt(n) + 1, CELLS)
    middle = (low + high) / 2
    x = middle + nearest(domain, x - middle)  # a grid may span the ends of a circle
    for k in sorted({k - 1 for columns in settings.wanted for k in columns}):
        axis = domain.get(k, LINE)
        if axis.wall_positions:
            ends = axis.lower, axis.upper
        else:
            ends = middle[k] - axis.length / 2, middle[k] + axis.length / 2
        extent = np.clip([low[k], high[k]], *ends)  # a cell past an end would look depleted
        counts, edges = np.histogram(x[:, k], cells, tuple(extent))
        density = counts / (n * np.diff(edges))
        yield table(time=time, coordinate=k + 1, x=(edges[:-1] + edges[1:]) / 2, density=density)


def with_truth(rows: Table, model: Model, solved: Table | None, settings: Settings) -> Table:
    """Adds the density that was solved for `errors`, or else a closed form, or else NaN."""
    time = float(rows["time"][0])
    truth: Array | float = np.nan
    if solved is not None:
        truth = np.tile(where(solved, time=time)["density"], len(settings.orders))
    elif model.exact_density and settings.dimension <= 2:
        truth = true_density_at(model, points_of(rows), time, settings.tolerance)
    return table(**rows, true_density=truth)


def main(job: Job, settings: Settings) -> None:
    model, scheme = InstanceFactory(settings, job.folder).get_model_and_scheme()
    solved = read_table(job.input.reference[0]) if job.input.reference else None
    histograms: list[Table] = []
    checkpoints = Checkpoints.if_asked(job.kept, EVOLUTION)
    estimates = evolution(model, scheme, settings, histograms, checkpoints)
    rows = (with_truth(each, model, solved, settings) for each in estimates)
    write_table(job.output.evolution, rows, settings)
    write_table(job.output.spacetime, stack(histograms), settings)


if __name__ == "__main__":
    run(main)
