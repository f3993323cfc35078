"""The first lines of a text file: what parts their fields, and the shape that most of them have."""

import re
from dataclasses import dataclass
from statistics import mode

from mvdensity_workflow.readers.fields import NUMBER, SPACES, is_like_number, split_all

SAMPLE = 100  # lines with digits. The last of the first lines are taken, as past any preamble
SAMPLE_CHARACTERS = 10**4  # of each
WIDE = 500  # fields that show what kind of line it is

# A row in which each comma could be a decimal mark, with spaces between the columns.
DECIMAL_COMMAS = re.compile(r"(?:(?:[-+]?\d+,\d+(?:[eE][-+]?\d+)?|[^\s,]+)(?:\s+|$))++")
# These show that a comma is within a number: a second column, a leading zero, or a negative zero.
ONLY_DECIMAL = re.compile(r"\d\s+\S|,0\d|-0,")


class Row:
    """A line that is neither empty nor a comment."""

    def __init__(self, line: int, text: str, fields: list[str]) -> None:
        self.line = line
        self.text = text
        self.fields = fields
        self.filled = max((k + 1 for k, field in enumerate(self.fields) if field), default=1)
        self.numeric = {k for k, field in enumerate(self.fields[:WIDE]) if is_like_number(field)}


@dataclass(frozen=True)
class Shape:
    """Rows have `width` fields. Those after the first `filled` are empty, and may be missing."""

    delimiter: str
    width: int
    filled: int
    numeric: set[int]  # the columns in which most rows have a number

    def fits(self, row: Row) -> bool:
        """Whether the row has this shape."""
        return len(row.fields) >= self.filled and row.filled <= self.width


def column(rows: list[Row], k: int) -> list[str]:
    """Field k of each row. It is empty where the row is too short."""
    return [row.fields[k] if k < len(row.fields) else "" for row in rows]


def shaped(lines: dict[int, str]) -> tuple[list[Row], Shape]:
    """The lines, given by their number, as rows; and the shape of most, or in a tie the later."""
    delimiter = _delimiter(lines)
    rows = list(map(Row, lines, lines.values(), split_all(lines.values(), delimiter)))
    data = [row for row in reversed(rows) if row.numeric][:SAMPLE]
    if not data:
        last = rows[-1]
        raise ValueError(f"no line of numbers was found; line {last.line} is {last.text!r:.60}")
    width = mode(len(row.fields) for row in data)
    data = [row for row in data if len(row.fields) == width]
    numeric = {k for k in range(WIDE) if 2 * sum(k in row.numeric for row in data) > len(data)}
    return rows, Shape(delimiter, width, max(row.filled for row in data), numeric)


def _delimiter(lines: dict[int, str]) -> str:
    """The first of semicolon, tab, bar and comma that most rows have, or else white space."""
    texts = [text[:SAMPLE_CHARACTERS].strip(" ") for text in lines.values()]
    rows = [text for text in texts if re.search(r"\d", text)][-SAMPLE:]
    if not any("\t" in row.rstrip() for row in rows):  # tabs at the ends alone part nothing
        rows = [row.rstrip() for row in rows]
    common = (mark for mark in ";\t|," if 2 * sum(mark in row for row in rows) > len(rows))
    delimiter = next(common, SPACES)
    titles = [text.rstrip() for text in texts[:SAMPLE] if re.search(r"[^\W\deE]", text)]
    header = titles[-1] if 0 < len(titles) < len(texts[:SAMPLE]) else ""

    if delimiter == "\t" and header.count("\t") != rows[-1].rstrip().count("\t"):
        # Spaces may part columns as well.
        cells = [field.split() for field in rows[-1].split("\t")]
        if any(len(words) > 1 and all(map(NUMBER.fullmatch, words)) for words in cells):
            return SPACES
    decimal = [row for row in rows if "," in row and DECIMAL_COMMAS.fullmatch(row)]
    if delimiter != "," or 2 * len(decimal) <= len(rows):
        return delimiter
    if any(map(ONLY_DECIMAL.search, decimal)):
        return SPACES
    if titles:
        return "," if "," in titles[-1] else SPACES
    line, text = next((line, text) for line, text in lines.items() if "," in text)
    raise ValueError(
        f"line {line}: {text.strip()!r:.60} may be one number with a decimal comma or two whole "
        "numbers; add a header line that names the columns"
    )
