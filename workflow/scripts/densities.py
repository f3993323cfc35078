"""Estimate the density from every system, or from the first of each size."""

from collections.abc import Iterable, Iterator

from mvdensity.core.domains import Domain
from mvdensity_workflow.analyses.cloud import Cloud
from mvdensity_workflow.analyses.densities import density_rows
from mvdensity_workflow.analyses.grids import Coverage, grid_points, has_died_out, warn_if_coarse
from mvdensity_workflow.config.settings import Settings
from mvdensity_workflow.jobs.frame import Job, run
from mvdensity_workflow.tables import domains
from mvdensity_workflow.tables.columns import Table
from mvdensity_workflow.tables.parquet import read_chunks, write_table


def densities(systems: Iterable[Table], settings: Settings, domain: Domain) -> Iterator[Table]:
    """Those of the first systems are drawn, so only they are checked against the grid."""
    x = grid_points(settings.grid)
    seen = Coverage()
    for system in systems:
        if settings.every_repeat or system["repeat"][0] == 0:
            cloud = Cloud.of(system)
            seen.add(settings.grid, domain, cloud)
            rows = density_rows(cloud, x, settings, domain, system["repeat"][0])
            is_drawn = not settings.every_repeat and len(settings.grid) <= 2
            if is_drawn and not has_died_out(domain, cloud):
                warn_if_coarse(settings.grid, domain, rows["density"], f" at N = {cloud.n}")
            yield rows
    if not settings.every_repeat:
        seen.warn()


def main(job: Job, settings: Settings) -> None:
    domain = domains.of_particles(job.input.particles[0], settings.dimension)
    rows = densities(read_chunks(job.input.particles), settings, domain)
    write_table(job.output.densities, rows, settings)


if __name__ == "__main__":
    run(main)
