"""The observables at the horizon, and any errors, at each value of the sweep."""

from collections.abc import Iterator

from mvdensity_workflow.analyses.repeats import over_repeats
from mvdensity_workflow.config import sweeps
from mvdensity_workflow.config.settings import Settings
from mvdensity_workflow.jobs.frame import Job, run
from mvdensity_workflow.tables.columns import Table, combinations, stack, table, where
from mvdensity_workflow.tables.parquet import read_chunks, read_table, write_table


def at_horizon(path: str, horizon: float) -> Iterator[Table]:
    for chunk in read_chunks([path]):
        yield {key: cells for key, cells in where(chunk, time=horizon).items() if key != "time"}


def errors(paths: list[str], settings: Settings) -> Iterator[tuple[Table, Table]]:
    """The rows of each run, order and size, and their mean."""
    names = dict(zip(settings.orders, settings.names, strict=False))
    for point, path in zip(sweeps.points(settings.sweep), paths, strict=False):
        keys = sweeps.cells(settings.sweep, point)
        for case, rows in combinations(read_table(path), "order", "n"):
            n = case["n"]
            name = names[case["order"]]
            value = rows["error"]
            yield (
                table(**keys, n=n, repeat=rows["repeat"], name=name, value=value),
                table(**keys, n=n, name=name, **over_repeats(value[:, None])),
            )


def main(job: Job, settings: Settings) -> None:
    more = list(errors(job.input.errors, settings))
    rows = [*at_horizon(job.input.observables, settings.horizon), *(each for each, _ in more)]
    means = [*at_horizon(job.input.means, settings.horizon), *(mean for _, mean in more)]
    write_table(job.output.sweep, stack(rows), settings)
    write_table(job.output.means, stack(means), settings)


if __name__ == "__main__":
    run(main)
