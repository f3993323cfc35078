"""Gather the observables of all systems, and take their mean and spread over the repeats."""

import warnings
from collections.abc import Iterator
from itertools import islice

import numpy as np

from mvdensity import Circle
from mvdensity_workflow.analyses.observables import directions
from mvdensity_workflow.analyses.repeats import over_repeats
from mvdensity_workflow.config import sweeps
from mvdensity_workflow.config.recording import recorded
from mvdensity_workflow.config.settings import Settings
from mvdensity_workflow.jobs.frame import Job, run
from mvdensity_workflow.tables import domains
from mvdensity_workflow.tables.columns import Table, stack, table
from mvdensity_workflow.tables.parquet import read_chunks, write_table


def observables(paths: list[str], settings: Settings, means: list[Table]) -> Iterator[Table]:
    """A table per system. Their means are added to that list, a table per run and size.

    `paths` has the parts of one run after another.
    """
    waiting = iter(paths)
    for point, count in zip(sweeps.points(settings.sweep), settings.parts, strict=True):
        parts = list(islice(waiting, count))
        found = {(c["n"][0], c["repeat"][0]): c["value"] for c in read_chunks(parts)}
        swept = sweeps.cells(settings.sweep, point)
        times = list(recorded(settings.horizon, sweeps.steps(point, settings.steps)).values())
        time = np.repeat(times, len(settings.names))
        name = np.tile(settings.names, len(times))
        circles = _directions(name, parts[0], settings.dimension)
        for n in sorted(settings.sizes or []):
            values = np.array([found[n, repeat] for repeat in range(settings.repeats)])
            for repeat, row in enumerate(values):
                yield table(**swept, time=time, n=n, repeat=repeat, name=name, value=row)
            means.append(table(**swept, n=n, time=time, name=name, **over_repeats(values, circles)))


def _directions(name: np.ndarray, part: str, d: int) -> list[tuple[np.ndarray, Circle]]:
    """For each periodic coordinate, a mask of the rows that hold its mean, and its circle."""
    circles = directions(domains.of_particles(part, d), d)
    return [(name == mean, circle) for mean, circle in circles.items()]


def main(job: Job, settings: Settings) -> None:
    means: list[Table] = []
    write_table(job.output.observables, observables(job.input.observed, settings, means), settings)
    rows = stack(means)
    write_table(job.output.means, rows, settings)
    gaps = ~np.isfinite(rows["value"])
    for name in dict.fromkeys(rows["name"][gaps].tolist()):
        times = rows["time"][gaps & (rows["name"] == name)]
        warnings.warn(
            f"`{name}` is not finite in some systems, from time {times.min():g} to "
            f"{times.max():g}. The figures leave a gap there",
            stacklevel=1,
        )


if __name__ == "__main__":
    run(main)
