"""Tabulate the true density of an experiment's model."""

from pathlib import Path

from mvdensity.reference.solver import reference_with_error
from mvdensity_workflow.analyses.grids import grid_points
from mvdensity_workflow.config.settings import Settings
from mvdensity_workflow.jobs.frame import Job, run
from mvdensity_workflow.tables.columns import Table, coordinates, table
from mvdensity_workflow.tables.parquet import write_table
from mvdensity_workflow.user_code.loading import build_model


def true_density(settings: Settings, folder: Path) -> Table:
    model = build_model(settings, folder)
    x = grid_points(settings.grid)
    density, error = reference_with_error(model, x, settings.horizon, settings.tolerance)
    return table(**coordinates(x), density=density, estimated_error=error)


def main(job: Job, settings: Settings) -> None:
    write_table(job.output.reference, true_density(settings, job.folder), settings)


if __name__ == "__main__":
    run(main)
