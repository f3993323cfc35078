"""Fit log2 of the mean error on log2 N."""

from dataclasses import asdict

import numpy as np

from mvdensity.core.slopes import theoretical_slope
from mvdensity.stepping.slope_intervals import Slope, fit_slope
from mvdensity_workflow.config.settings import Settings
from mvdensity_workflow.jobs.frame import Job, run
from mvdensity_workflow.tables.columns import Table, groups, stack, table
from mvdensity_workflow.tables.parquet import read_table, write_table


def slopes(rows: Table, settings: Settings) -> Table:
    """The fitted slope for each kernel order, beside that of the theory."""
    fits = []
    for order, of_order in groups(rows, "order"):
        by_size = {n: r["error"] for n, r in groups(of_order, "n")}
        fit = fit_slope(by_size) if len(by_size) > 1 else Slope(*[np.nan] * 4)
        theory = theoretical_slope(order, len(settings.grid), settings.smoothness or np.inf)
        fits.append(table(order=order, **asdict(fit), theory=theory))
    return stack(fits)


def main(job: Job, settings: Settings) -> None:
    write_table(job.output.slopes, slopes(read_table(job.input.errors), settings), settings)


if __name__ == "__main__":
    run(main)
