"""Tabulate the band of `solve`, and one row with its parts and its effort."""

import warnings

from mvdensity import simulate, solve
from mvdensity.core.domains import domain_of
from mvdensity_workflow.analyses.grids import MUCH, beyond, grid_points, warn_of_mass_outside
from mvdensity_workflow.analyses.streams import stream
from mvdensity_workflow.config.settings import Settings, as_json
from mvdensity_workflow.jobs.frame import Job, run
from mvdensity_workflow.tables.columns import coordinates, table
from mvdensity_workflow.tables.parquet import write_table
from mvdensity_workflow.user_code.loading import build_model

TRIAL_PARTICLES = 1024  # show the mass outside the grid to about 1%


def main(job: Job, settings: Settings) -> None:
    assert settings.band
    x = grid_points(settings.grid)
    asked = as_json(settings.band)
    model = build_model(settings, job.folder)
    found = solve(
        model,
        x,
        horizon=settings.horizon,
        seed=stream(settings.seed, settings.experiment, "band"),
        cores=job.threads,
        **asked,
    )
    with warnings.catch_warnings(action="ignore"):  # `solve` has given any
        some = simulate(
            model, TRIAL_PARTICLES, horizon=settings.horizon, steps=found.effort["steps"]
        )
    missed = beyond(settings.grid, domain_of(model.domain, x.shape[1]), some).mean()
    if missed > MUCH:
        warn_of_mass_outside(missed)
    band = table(**coordinates(x), density=found.density, lower=found.lower, upper=found.upper)
    parts = table(**asked, half_width=sum(found.parts.values()), **found.parts, **found.effort)
    write_table(job.output.band, band, settings)
    write_table(job.output.parts, parts, settings)


if __name__ == "__main__":
    run(main)
