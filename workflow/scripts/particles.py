"""Simulate one batch of particle systems, a row group each, and record any observables."""

from collections.abc import Iterator

from mvdensity_workflow.config.settings import Settings
from mvdensity_workflow.jobs.frame import Job, run
from mvdensity_workflow.jobs.simulator import Simulator
from mvdensity_workflow.jobs.workers import share
from mvdensity_workflow.tables import domains
from mvdensity_workflow.tables.columns import Table, coordinates, table
from mvdensity_workflow.tables.parquet import write_table


def particles(simulator: Simulator, settings: Settings, observed: list[Table]) -> Iterator[Table]:
    """The positions of one system after another. What each has recorded is added to `observed`."""
    for n, repeat in settings.systems:
        x, *records = simulator((n, repeat))
        observed += [table(n=n, repeat=repeat, value=values) for values in records]
        yield table(n=n, repeat=repeat, **coordinates(x))


def main(job: Job, settings: Settings) -> None:
    assert job.kept
    simulator = Simulator(settings, job.kept)
    if job.threads > 1:  # the largest first, so that all processes end at about the same time
        share(reversed(settings.systems), simulator, job.threads - 1)
    about = domains.as_metadata(simulator.domain, settings.dimension)
    observed: list[Table] = []
    write_table(job.output.particles, particles(simulator, settings, observed), settings, **about)
    if observed:
        write_table(job.output.observed, observed, settings, **about)


if __name__ == "__main__":
    run(main)
