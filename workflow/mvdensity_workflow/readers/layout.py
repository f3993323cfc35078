"""Describe a text file by its first lines: a preamble, the names, and a body of one shape."""

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from mvdensity_workflow.readers.columns import EMPTY, HEAD, TEXT, check_width
from mvdensity_workflow.readers.fields import SPACES, is_text, to_floats
from mvdensity_workflow.readers.lines import Lines
from mvdensity_workflow.readers.names import find_names, is_numbered_header
from mvdensity_workflow.readers.rows import WIDE, Row, Shape, column, shaped

HEAD_CHARACTERS = 2**21  # of very long lines, fewer than HEAD are looked at,
FEWEST_LINES = 4  # but enough for a title, a header and two rows
MOST_SETTINGS = 10  # lines of numbers in a preamble, such as a time and a box. More are a table
COUNT_LINE = re.compile(r"([2-9]|[1-9]\d{1,10})( +\d{1,10})? *")  # the rows, and perhaps columns
IN_RANGE = 4  # a particle is at most this many times as large as all others


@dataclass(frozen=True)
class Layout:
    """All that the first lines say of the file."""

    preamble: dict[int, str]  # the text of each line, by its number
    count_lines: list[Row]  # those of them that may count the rows
    names: list[str]  # "" for a column without one
    shape: Shape
    body: list[Row]  # its first rows
    unused: dict[int, str]  # the columns that are no coordinates, and why


def describe(blocks: Iterable[Lines], asked: Collection[str], notes: list[str]) -> Layout:
    """`asked` has the columns that the user chose by name."""
    lines, comments = _head(blocks)
    rows, shape = shaped(lines)
    start = _start_of_body(rows, shape)
    body = rows[start:]
    preamble = {line: text for line, text in (lines | comments).items() if line < body[0].line}
    titles = {row.line: row for row in rows[:start] if not counts_in(row)}

    line, names = find_names(list(titles.values()), preamble, body, shape, asked)
    if names:
        notes.append(f"line {line} is the header: {names!s:.400}")
        titles.pop(line, None)
    if titles:
        first, *others = titles.values()
        more = f", and {len(others)} more up to line {others[-1].line}" if others else ""
        notes.append(f"skipped line {first.line}, a title: {first.text.strip()!r:.60}{more}")
    if len(body) > 1:
        check_width(shape.width)
        _refuse_split_numbers(body, shape, preamble.get(max(preamble, default=0), ""), names)

    shape = replace(shape, filled=max(shape.filled, len(names)))
    names += [""] * (shape.filled - len(names))
    count_lines = [row for row in rows[:start] if counts_in(row)]
    return Layout(preamble, count_lines, names, shape, body, _unused(names, body))


def counts_in(row: Row) -> list[int]:
    """[n] or [n, d] if this line could count the rows and the columns, and otherwise nothing."""
    text = " ".join(row.fields)
    return [int(word) for word in text.split()] if COUNT_LINE.fullmatch(text) else []


def is_count(row: Row, rows: int, shape: Shape) -> bool:
    """Whether this line counts so many rows. Its number of columns may leave out an index."""
    return counts_in(row) in ([rows], [rows, shape.filled], [rows, shape.filled - 1])


def _head(blocks: Iterable[Lines]) -> tuple[dict[int, str], dict[int, str]]:
    """The first lines with content, and the first comments, by their number."""
    lines: dict[int, str] = {}
    comments: dict[int, str] = {}
    characters = 0
    for block in blocks:
        for i in np.flatnonzero(block.is_comment)[: HEAD - len(comments)]:
            comments[int(block.numbers[i])] = block.text[i].as_py()
        for i in np.flatnonzero(~block.is_comment & ~block.is_empty):
            if len(lines) == HEAD or (characters > HEAD_CHARACTERS and len(lines) >= FEWEST_LINES):
                return lines, comments
            lines[int(block.numbers[i])] = text = block.text[i].as_py()
            characters += len(text)
    if not lines:
        raise ValueError("the file has no data")
    return lines, comments


def _start_of_body(rows: list[Row], shape: Shape) -> int:
    """The body starts with the run of data in which the first sound row stands.

    A line of words above that run closes the preamble, which may hold a few lines of numbers. In
    this file the body starts at line 4, which is then refused as damaged:

        1  t 0.5 1.5 2.5    data, as it has the shape and some numbers; but words come below it
        2  a title          words
        3  id x y z         words
        4  1 0.3 oops 0.1   data
        5  2 0.7 0.2 0.9    the first sound row
    """
    sound = (i for i, pair in enumerate(pairwise(rows)) if _is_sound(*pair, shape))
    start = next(sound, len(rows) - 1)
    data = [i for i in range(start) if _is_data(rows[i], rows[i - 1] if i else None, shape)]
    while data and data[-1] == start - 1:
        start = data.pop()
    if len(data) > MOST_SETTINGS:
        return data[0]
    has_header = start > 0 and rows[start - 1].filled == shape.filled
    if rows[start + 1 :] and not _is_particle(rows[start], rows[start + 1 :], shape, has_header):
        start += 1
    return start + 1 if is_numbered_header(rows[start], rows[start + 1 :]) else start


def _is_sound(row: Row, below: Row, shape: Shape) -> bool:
    """Whether it has numbers where most rows do, and is no count line above a header."""
    if not row.numeric or (counts_in(row) and not below.numeric):
        return False
    return shape.fits(row) and row.numeric >= shape.numeric


def _is_data(row: Row, above: Row | None, shape: Shape) -> bool:
    """A damaged row counts as data, so that it is refused and not skipped as a title."""
    numbers = len(row.numeric)
    others = sum(map(bool, row.fields[:WIDE])) - numbers
    is_mostly_numbers = 0 in row.numeric and numbers > max(2, others)
    is_in_place = shape.fits(row) or (above is not None and len(above.fields) == shape.width)
    return not others or is_mostly_numbers or bool(counts_in(row)) or (numbers > 0 and is_in_place)


def _is_particle(first: Row, below: list[Row], shape: Shape, has_header: bool) -> bool:
    """A first row such as `300` could be a count line. As a particle, it needs two of three signs.

    It is of the size of the values below; some of those are whole numbers too; and it is no count.
    """
    counts = counts_in(first)
    if not first.filled == len(counts) == shape.filled:
        return not counts
    columns = [column(below, k) for k in range(len(counts))]
    largest = [np.nanmax(np.abs(to_floats(fields)), initial=0) for fields in columns]
    is_in_range = all(n <= IN_RANGE * most for n, most in zip(counts, largest, strict=True))
    is_spelt_alike = all(any(f.lstrip("+-").isdecimal() for f in fields) for fields in columns)
    is_far_too_few = 2 * counts[0] < len(below)  # truncation cannot explain that
    is_no_count = has_header or is_far_too_few or not is_count(first, counts[0], shape)
    return is_in_range + is_spelt_alike + is_no_count >= 2


def _refuse_split_numbers(body: list[Row], shape: Shape, above: str, names: list[str]) -> None:
    """A delimiter may stand within numbers, unless the line above names just so many columns."""
    mark = shape.delimiter
    named = len(re.findall(r"[^#,\s][^,]*" if mark == "," else r"[^#\s]+", above))
    if mark not in (",", SPACES) or (names and all(names) and named <= len(names)):
        return
    if mark == "," and 2 < 2 * named == shape.filled and not any("." in row.text for row in body):
        raise ValueError(
            f"line {body[0].line} has twice as many fields as the header, as if commas marked "
            "both decimals and columns; save the file with decimal points"
        )
    thousands = re.compile(rf"[-+]?[1-9]\d{{0,2}}{mark}\d{{3}}[.,]\d+")
    has_index = len(body) > 2 and (np.diff(to_floats(column(body, 0))) == 1).all()
    for k in range(int(has_index), min(shape.filled - 1, WIDE)):
        numbers = ((mark.join(row.fields[k : k + 2]), row.text) for row in body)
        if all(thousands.fullmatch(number) and number in text for number, text in numbers):
            raise ValueError(
                f"line {body[0].line}: {mark.join(body[0].fields[k : k + 2])!r} may be one number "
                "with a thousands separator or two; remove the separators, or add a header line "
                "that names the columns"
            )


def _unused(names: list[str], body: list[Row]) -> dict[int, str]:
    """The columns that are no coordinates, and why."""
    first_named = next((k for k, name in enumerate(names) if name), 0)
    unused = dict.fromkeys(range(first_named), "an index")
    for k, name in enumerate(names[:WIDE] if len(names) > 1 else []):
        # After a number, a word may be its unit, which may differ between the rows.
        may_be_unit = re.search(r"(?i)units?$", name) if name else set(range(k)) - set(unused)
        if not name and not any(column(body, k)):
            unused[k] = EMPTY
        elif not may_be_unit and is_text(column(body, k)):
            unused.setdefault(k, TEXT)
    return unused
