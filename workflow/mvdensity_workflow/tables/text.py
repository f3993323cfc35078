"""Tables as CSV: plainly for programs, and as the table that goes with a figure for people.

The second kind is rounded, and is opened in spreadsheets. So it must keep rows apart that
rounding would merge, and keep a user's text from being run as a formula.
"""

import csv
import io
import math
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from mvdensity_workflow.tables.columns import Table, columns_before

SHOWN_DIGITS = 4  # more than a figure resolves, and few enough to read at a glance
EXACT_DIGITS = 17  # tell any two doubles apart

# Columns of real numbers that say which case a row is, and are not measured. So do all columns
# before `n`, which is where swept parameters stand. The two ends of a range share their digits.
LABEL_COLUMNS = (("time",), ("time_step",), ("h",), ("penalty",), ("x",), ("x_min", "x_max"))

# A spreadsheet takes a cell that starts with one of these characters for a formula, unless an
# apostrophe comes first. Text that has such apostrophes of its own gets one more, so that
# `read_shown` can always take one off.
FORMULA = re.compile(r"'*[=+\-@\t\r]")


def as_csv(rows: Table, digits: int = 6) -> str:
    """The table with text as it is, and real numbers to so many significant digits."""
    return _joined({name: _cells(column.tolist(), digits) for name, column in rows.items()})


def as_shown(rows: Table) -> str:
    """The CSV that goes with a figure."""
    digits = _digits_of_labels(rows)
    columns = {}
    for name, column in rows.items():
        values = [_guarded(value) for value in column.tolist()]
        columns[name] = _cells(values, digits.get(name, SHOWN_DIGITS))
    return _joined(columns)


def read_shown(path: str | Path) -> list[list[str]]:
    """The header and the rows of a file from `as_shown`, with all text as it was typed."""
    with Path(path).open(encoding="utf-8", newline="") as file:
        return [[_unguarded(cell) for cell in row] for row in csv.reader(file)]


def distinct_digits(values: Iterable[float], least: int) -> int:
    """The fewest significant digits, from `least` on, at which unequal values print unequally."""
    finite = {value for value in values if math.isfinite(value)}
    for digits in range(least, EXACT_DIGITS):
        if len({f"{value:.{digits}g}" for value in finite}) == len(finite):
            return digits
    return EXACT_DIGITS


def _digits_of_labels(rows: Table) -> dict[str, int]:
    """For each real column that labels the rows, the digits that tell its values apart."""
    digits: dict[str, int] = {}
    for group in [*LABEL_COLUMNS, *((name,) for name in columns_before(rows, "n"))]:
        names = [name for name in group if name in rows and rows[name].dtype.kind == "f"]
        values = [value for name in names for value in rows[name].tolist()]
        digits |= dict.fromkeys(names, distinct_digits(values, SHOWN_DIGITS))
    return digits


def _guarded(value: Any) -> Any:
    return f"'{value}" if isinstance(value, str) and FORMULA.match(value) else value


def _unguarded(cell: str) -> str:
    return cell.removeprefix("'") if FORMULA.match(cell) else cell


def _cells(values: list[Any], digits: int) -> list[str]:
    return [f"{value:.{digits}g}" if isinstance(value, float) else str(value) for value in values]


def _joined(columns: dict[str, list[str]]) -> str:
    """The header and the rows, each ended by a line feed."""
    lines = []
    for row in [list(columns), *zip(*columns.values(), strict=True)]:
        line = io.StringIO()
        # Before Python 3.13, a lone CR or LF in a cell is quoted only if the line ends with it.
        csv.writer(line, lineterminator="\r\n").writerow(row)
        lines.append(line.getvalue().removesuffix("\r\n") + "\n")
    return "".join(lines)
