"""Tabulate the known values of observables: against time, and against the sweep's first key."""

from collections.abc import Iterator

import numpy as np

from mvdensity_workflow.config import sweeps
from mvdensity_workflow.config.settings import Settings
from mvdensity_workflow.jobs.frame import Job, run
from mvdensity_workflow.tables.columns import Table, stack, table
from mvdensity_workflow.tables.parquet import write_table
from mvdensity_workflow.user_code.functions import Number, defaults, user_functions
from mvdensity_workflow.user_code.loading import Files

POINTS = 201  # of a curve


def exact(known: dict[str, Number], settings: Settings, real: set[str]) -> Iterator[Table]:
    """`real` names the parameters that the model declares as real numbers."""
    sweep = settings.sweep or {}
    horizon = settings.horizon
    curves = [("time", sweep, np.linspace(0, horizon, POINTS))]
    if sweep:
        first = next(iter(sweep))
        dense = sweep | {first: _between(sweep[first], first in real)}
        curves.append(("sweep", dense, np.array([horizon])))
    for curve, values, times in curves:
        for point in sweeps.points(values):
            # With NumPy's numbers, a pole of the formula is a gap in the curve, and no error.
            given = {k: np.float64(v) if isinstance(v, float) else v for k, v in point.items()}
            for name, function in known.items():
                found = [function(**given | {"t": time}) for time in times.tolist()]
                yield table(
                    curve=curve, **sweeps.cells(values, point), time=times, name=name, value=found
                )


def _between(values: list[sweeps.Value], is_real: bool) -> list[sweeps.Value]:
    """The swept values, with points for a curve between them if the parameter is a real number.

    Whole numbers may be a count, which has no values between.
    """
    if not sweeps.is_numeric(values) or not (is_real or float in map(type, values)):
        return values
    numbers = np.array(values, float)
    spaced = np.geomspace if sweeps.is_wide(numbers) else np.linspace
    return np.union1d(numbers, spaced(numbers.min(), numbers.max(), POINTS)).tolist()


def main(job: Job, settings: Settings) -> None:
    files: Files = {}
    real = {k for k, v in defaults(settings, job.folder, files).items() if isinstance(v, float)}
    with np.errstate(all="ignore"):
        rows = stack(exact(user_functions("exact", settings, job.folder, files), settings, real))
    write_table(job.output.exact, rows, settings)


if __name__ == "__main__":
    run(main)
