"""What the reader of every format returns: columns whose values are read on demand."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from mvdensity.core import checks
from mvdensity.core.checks import Array

HEAD = 2000  # rows that show a file's layout
MAX_COLUMNS = 2**16  # in the file, chosen or not
BLOCK_VALUES = 2**17
CHOOSE = "choose the coordinates with --columns (in a config, `columns`)"
WEIGH = "--weights (in a config, `weights`)"
COUNT = "--counts (in a config, `counts`)"
ONE_SAMPLE = "save the one that you want to a file of its own"
TRANSPOSE = "a particle must be a row, so if the particles are the columns, transpose the data"
TEXT = "which holds text or dates"
EMPTY = "which is empty"
SINGLE_ROW = "read the single row as one coordinate"


class Block(NamedTuple):
    """Successive rows."""

    values: Array  # (n, k)
    places: Array  # the number of the line or of the row, from 1
    follows_gap: np.ndarray | bool = False  # whether an empty line or a comment is above the row


@dataclass(frozen=True)
class Columns:
    """`blocks(kept, watched)` reads those columns, some rows at a time.

    `watched` has any index, which is read only to see it restart. It may hold what is no number.
    """

    names: list[str]  # "" for a column without one
    head: Callable[[int], Array]  # a column's first values, with NaN for what is no number
    blocks: Callable[[list[int], list[int]], Iterator[Block]]
    unused: Mapping[int, str] = field(default_factory=dict)  # no coordinates, and why
    groups: Mapping[str, list[int]] = field(default_factory=dict)  # names of several columns
    place: str = "row {} (from 1)"

    def label(self, k: int) -> str:
        """Column k, as a message calls it."""
        return f"column {k + 1}" + (f" ({self.names[k]!r:.60})" if self.names[k] else "")

    def check_one_meaning(self, columns: list[str]) -> None:
        """Under a header of numbers, the user must give only names or only positions."""
        numbers = [
            column for column in columns if column.isdecimal() and int(column) <= len(self.names)
        ]
        names = [number for number in numbers if number in self.names]
        if 0 < len(names) < len(numbers):
            position = next(number for number in numbers if number not in names)
            raise ValueError(
                f"{names[0]} is the name of a column, but {position} can only be a position; "
                f"choose all of them by name, from {self.names!s:.400}"
            )

    def find(self, column: str) -> list[int]:
        """By name, or else by position from 1."""
        if self.names.count(column) > 1:
            raise ValueError(f"two columns are named {column!r}; choose by position")
        if column in self.names:
            return [self.names.index(column)]
        if column in self.groups:
            return self.groups[column]
        if column.isdecimal() and 1 <= int(column) <= len(self.names):
            return [int(column) - 1]
        alike = [k for k, name in enumerate(self.names) if name.lower() == column.lower()]
        if len(alike) == 1:
            return alike
        known = f"{self.names!s:.400}" if any(self.names) else f"1 to {len(self.names)}"
        raise ValueError(f"there is no column {column!r}, only {known}")


def check_width(width: int, most: int = MAX_COLUMNS) -> None:
    """Refuse too many columns."""
    if width > most:
        raise ValueError(f"there are {width:,} columns, and at most {most:,} are read; {TRANSPOSE}")


def check_values(count: int) -> None:
    """Refuse too many values."""
    if count > checks.MAX_PARTICLES:
        raise ValueError(f"at most {checks.MAX_PARTICLES:,} values are read, and there are more")
