"""The values that stand for a run: a few from each of its tables.

Each has a key of three parts: the experiment, the *quantity*, which fixes the tolerance, and the
*case*, which says where in the table it lies, such as "order 3 n 128". Users' reference files hold
these keys, so their spelling must not change.
"""

import math
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from mvdensity.stepping.orders import FITTED
from mvdensity_workflow.config.settings import Config
from mvdensity_workflow.tables.columns import (
    Table,
    columns_before,
    combinations,
    coordinates,
    points_of,
    where,
)
from mvdensity_workflow.tables.parquet import read_table

# For each quantity, a relative and an absolute tolerance, which are added. Rounding differs between
# processors. It can move a tie in a count, and the grid solver's answer within its own accuracy.
TOLERANCES = {
    "peak": (1e-6, 0),
    "mean_error": (5e-3, 0),
    "slope": (0, 1e-3),
    "count": (0, 2),
    "band_peak": (1e-6, 0),
    "observable": (1e-6, 1e-12),
    "error": (1e-4, 0),  # of a convergence study: a small difference of two runs
}
TIMES = 5  # at which each observable is checked: the start, the quarters and the horizon

Key = tuple[str, str, str]  # experiment, quantity, case
Values = Iterator[tuple[str, str, float]]  # quantity, case, value


def measure(files: list[str], results: Path, config: Config) -> dict[Key, float]:
    """Read the finite values from these tables, which lie under the folder `results`."""
    found = {}
    for path in map(Path, files):
        run = path.parent.relative_to(results)  # the experiment, and the point if it has a sweep
        experiment = config.experiments.get(run.parts[0])
        if experiment is None or path.stem not in VALUES:
            continue
        if path.stem == "marginals" and not experiment.marginals:
            continue  # a default corner plot, whose values a released reference need not have
        for quantity, case, value in VALUES[path.stem](read_table(path)):
            if math.isfinite(value):
                found[run.as_posix(), quantity, case] = float(value)
    return found


def bar(order: int, x_min: float, x_max: float, penalty: float, candidate: int) -> str:
    """The case of one bar in a histogram of `bandwidth_counts`."""
    return f"order {order} x {x_min:g}..{x_max:g} penalty {penalty:g} candidate {candidate}"


def _cases(rows: Table, *columns: str) -> list[str]:
    """The case of each row: the names of these columns, each followed by its value."""
    cells = zip(*(map(_cell_text, rows[column].tolist()) for column in columns), strict=True)
    return [" ".join(f"{c} {v}" for c, v in zip(columns, row, strict=True)) for row in cells]


def _cell_text(value: object) -> str:
    """Write 1.0 as 1, so that a swept 1 keeps its case when a fraction is added to the sweep."""
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)


def _every_row(rows: Table, quantity: str, column: str, case_columns: list[str]) -> Values:
    """The value of `column` in each row, whose case is named by the `case_columns`."""
    for case, value in zip(_cases(rows, *case_columns), rows[column], strict=True):
        yield quantity, case, value


def _peaks(rows: Table, case_columns: list[str]) -> Values:
    """The largest value of each density, at the smallest and the largest number of particles."""
    for cells, density in combinations(rows, *case_columns):
        if cells["n"] in (rows["n"].min(), rows["n"].max()):
            case = " ".join(f"{column} {value}" for column, value in cells.items())
            yield "peak", case, density["density"].max()


def _band(rows: Table) -> Values:
    yield "band_peak", "upper", rows["upper"].max()


def _counts(rows: Table) -> Values:
    """The table's columns are the arguments of `bar`, and then the count."""
    for *case, count in zip(*(column.tolist() for column in rows.values()), strict=True):
        yield "count", bar(*case), count


def _observables(rows: Table) -> Values:
    """Each observable's mean at a few evenly spaced times, in each run of a sweep."""
    case_columns = columns_before(rows, "repeats")
    for _, run in combinations(rows, *columns_before(rows, "time")):
        times = np.unique(run["time"])
        positions = np.linspace(0, len(times) - 1, TIMES).round().astype(int)
        is_checked = np.isin(run["time"], times[positions])
        checked = {name: column[is_checked] for name, column in run.items()}
        yield from _every_row(checked, "observable", "value", case_columns)


def _sweep(rows: Table) -> Values:
    """Each observable's standard deviation over the repeats. `_observables` checks its mean.

    The rows of errors are left out, as the true density is less accurate than this tolerance.
    """
    case_columns = columns_before(rows, "repeats")
    for quantity, case, value in _every_row(rows, "observable", "value_deviation", case_columns):
        is_error = " name error" in f" {case}"
        if not is_error:
            yield quantity, f"{case} deviation", value


def _step_slopes(rows: Table) -> Values:
    """The slope of the error against the time step."""
    return _every_row(rows, "slope", "slope", columns_before(rows, "steps"))


def _level_errors(rows: Table) -> Values:
    """The errors that are fitted. Another may be rounding error, which differs between machines."""
    case_columns = columns_before(rows, "time_step")
    return _every_row(where(rows, status=FITTED), "error", "error", case_columns)


def _path_ends(rows: Table) -> Values:
    """The mean of each coordinate over the sample paths, at the horizon."""
    ends = where(rows, time=rows["time"].max())
    for column, values in coordinates(points_of(ends)).items():
        yield "observable", f"paths {column}", values.mean()


# For each table, by the name of its file, the function that takes its values. `step_check` has
# none: it is made without being asked for, so an older reference would lack them.
VALUES: dict[str, Callable[[Table], Values]] = {
    "densities": lambda rows: _peaks(rows, ["order", "n"]),
    "mean_errors": lambda rows: _every_row(rows, "mean_error", "mean_error", ["order", "n"]),
    "slopes": lambda rows: _every_row(rows, "slope", "slope", ["order"]),
    "bandwidth_counts": _counts,
    "band": _band,
    "evolution": lambda rows: _peaks(rows, ["time", "marginal", "order", "n"]),
    "marginals": lambda rows: _peaks(rows, ["marginal", "order", "n"]),
    "mean_observables": _observables,
    "mean_sweep": _sweep,
    "step_errors": _step_slopes,
    "convergence": _level_errors,
    "orders": lambda rows: _every_row(rows, "slope", "order", columns_before(rows, "order")),
    "paths": _path_ends,
}
