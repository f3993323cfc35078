"""Count how often the paper's rule picks each candidate, over the points and the sizes."""

from collections.abc import Iterable

import numpy as np

from mvdensity import lepski
from mvdensity.core.domains import Domain
from mvdensity_workflow.analyses.grids import grid_points
from mvdensity_workflow.config.settings import Histogram, Settings
from mvdensity_workflow.jobs.frame import Job, run
from mvdensity_workflow.tables import domains
from mvdensity_workflow.tables.columns import Table, points_of, stack, table
from mvdensity_workflow.tables.parquet import read_chunks, write_table


def bandwidth_counts(
    systems: Iterable[Table], histograms: list[Histogram], domain: Domain
) -> Table:
    """As in the paper, one system of each size counts: the first repeat."""
    totals = [np.zeros((len(h.penalties), h.order + 1), np.int64) for h in histograms]
    for particles in (points_of(system) for system in systems if system["repeat"][0] == 0):
        axes = [domain.get(k) for k in range(particles.shape[1])]
        for histogram, total in zip(histograms, totals, strict=True):
            order = histogram.order
            x = grid_points(histogram.grid)
            chosen = lepski(particles, x, order=order, penalty=histogram.penalties, domain=axes)
            total += [np.bincount(row - 1, minlength=order + 1) for row in chosen.candidate]
    return stack(
        table(
            order=histogram.order,
            x_min=histogram.grid[0].min,
            x_max=histogram.grid[0].max,
            penalty=penalty,
            candidate=np.arange(1, len(counts) + 1),
            count=counts,
        )
        for histogram, total in zip(histograms, totals, strict=True)
        for penalty, counts in zip(histogram.penalties, total, strict=True)
    )


def main(job: Job, settings: Settings) -> None:
    domain = domains.of_particles(job.input.particles[0], settings.dimension)
    rows = bandwidth_counts(read_chunks(job.input.particles), settings.histograms, domain)
    write_table(job.output.counts, rows, settings)


if __name__ == "__main__":
    run(main)
