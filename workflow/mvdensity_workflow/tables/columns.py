"""A table in memory is a dict of columns of equal length."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from mvdensity.core.checks import Array
from mvdensity.results import coordinate_names

Table = dict[str, Array]


def table(**columns: Any) -> Table:
    """A table from columns and constants."""
    arrays = np.broadcast_arrays(*map(np.atleast_1d, columns.values()))
    return dict(zip(columns, arrays, strict=True))


def stack(tables: Iterable[Table]) -> Table:
    """The rows of all these tables, which have the same columns."""
    parts = list(tables)
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def where(rows: Table, /, **values: Any) -> Table:
    """The rows in which these columns have these values."""
    keep = np.logical_and.reduce([rows[name] == value for name, value in values.items()])
    return {name: column[keep] for name, column in rows.items()}


def groups(rows: Table, name: str) -> Iterator[tuple[Any, Table]]:
    """The rows of each value of a column, in order of first appearance."""
    for value in dict.fromkeys(rows[name].tolist()):
        yield value, where(rows, **{name: value})


def combinations(rows: Table, *names: str) -> Iterator[tuple[dict[str, Any], Table]]:
    """As `groups`, for each combination of the values of several columns, given as a dict."""
    if not names:
        yield {}, rows
        return
    for value, part in groups(rows, names[0]):
        for others, inner in combinations(part, *names[1:]):
            yield {names[0]: value} | others, inner


def ordered(rows: Table, *names: str) -> Table:
    """Sorted by the first of these columns, and then by the next."""
    order = np.lexsort([rows[name] for name in reversed(names)])
    return {name: column[order] for name, column in rows.items()}


def coordinates(points: Array) -> Table:
    """(n, d) as the column x, or x1 to xd."""
    return dict(zip(coordinate_names(points.shape[1]), points.T, strict=True))


def coordinates_among(rows: Table) -> list[str]:
    """The names of the table's coordinates."""
    return [name for name in rows if name.rstrip("0123456789") == "x"]


def columns_before(names: Iterable[str], column: str) -> list[str]:
    """A table begins with the columns that identify a row, and a sweep's keys come before `n`."""
    names = list(names)
    return names[: names.index(column)] if column in names else []


def points_of(rows: Table) -> Array:
    """The inverse of `coordinates`."""
    return np.column_stack([rows[name] for name in coordinates_among(rows)])
