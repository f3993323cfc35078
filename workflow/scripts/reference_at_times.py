"""Tabulate the true density at each of `times`."""

from mvdensity_workflow.analyses.grids import grid_points
from mvdensity_workflow.analyses.truth import true_density_at
from mvdensity_workflow.config.settings import Settings
from mvdensity_workflow.jobs.frame import Job, run
from mvdensity_workflow.tables.columns import coordinates, table
from mvdensity_workflow.tables.parquet import write_table
from mvdensity_workflow.user_code.loading import build_model


def main(job: Job, settings: Settings) -> None:
    model = build_model(settings, job.folder)
    x = grid_points(settings.grid)
    rows = (
        table(time=t, **coordinates(x), density=true_density_at(model, x, t, settings.tolerance))
        for t in sorted(settings.times or [])
    )
    write_table(job.output.reference, rows, settings)


if __name__ == "__main__":
    run(main)
