"""Run some repeats of one scheme at all levels, and tabulate the differences between the levels."""

import numpy as np

from mvdensity.public.convergence import warn_of_divergence
from mvdensity.stepping.differences import DISTANCES
from mvdensity_workflow.config.settings import Settings
from mvdensity_workflow.jobs.comparer import Comparer
from mvdensity_workflow.jobs.frame import Job, run
from mvdensity_workflow.jobs.workers import share
from mvdensity_workflow.tables.columns import stack, table
from mvdensity_workflow.tables.parquet import write_table


def main(job: Job, settings: Settings) -> None:
    assert job.kept
    comparer = Comparer(settings, job.kept)
    share(settings.repeat_numbers, comparer, job.threads - 1)
    found = list(map(comparer, settings.repeat_numbers))

    sizes = settings.sizes or []
    steps = settings.step_counts[1:] if settings.against == "steps" else settings.step_counts
    levels = steps if settings.against == "steps" else sizes
    warn_of_divergence(settings.scheme, settings.against, levels, found)
    rows = (
        table(
            against=settings.against,
            scheme=settings.scheme,
            measure=measure,
            steps=steps,
            n=sizes,
            repeat=repeat,
            value=each.values[:, k],
            floor=each.floors[:, k],
            diverged=each.diverged.astype(np.int64),
        )
        for k, measure in enumerate([*DISTANCES, *comparer.observables.names])
        for repeat, each in zip(settings.repeat_numbers, found, strict=True)
    )
    write_table(job.output.differences, stack(rows), settings)


if __name__ == "__main__":
    run(main)
