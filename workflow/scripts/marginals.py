"""Estimate marginal densities from the first system of each size."""

from collections.abc import Iterator

from mvdensity_workflow.analyses.cloud import Cloud
from mvdensity_workflow.analyses.grids import Coverage
from mvdensity_workflow.analyses.marginals import marginal_rows
from mvdensity_workflow.config.settings import Settings
from mvdensity_workflow.jobs.frame import Job, run
from mvdensity_workflow.tables import domains
from mvdensity_workflow.tables.columns import Table
from mvdensity_workflow.tables.parquet import read_chunks, write_table


def marginals(paths: list[str], settings: Settings) -> Iterator[Table]:
    domain = domains.of_particles(paths[0], settings.dimension)
    seen = Coverage()
    for system in read_chunks(paths):
        if system["repeat"][0] == 0:
            yield from marginal_rows(Cloud.of(system), settings, domain, seen)
    seen.warn()


def main(job: Job, settings: Settings) -> None:
    write_table(job.output.marginals, marginals(job.input.particles, settings), settings)


if __name__ == "__main__":
    run(main)
