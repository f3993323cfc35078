"""Columns from CSV or plain text. Each line is checked against the layout of the first ones."""

import re
from collections.abc import Collection, Iterator
from functools import partial
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mvdensity.core.checks import Array
from mvdensity_workflow.readers.columns import CHOOSE, EMPTY, ONE_SAMPLE, SINGLE_ROW, Block, Columns
from mvdensity_workflow.readers.fields import Numbers, column_of, split, to_floats
from mvdensity_workflow.readers.layout import Layout, counts_in, describe, is_count
from mvdensity_workflow.readers.lines import read_lines
from mvdensity_workflow.readers.rows import column

NUMERAL = re.compile(r"[-+]?\d[-+.\deE]*")  # the preambles of frames differ only in these
COUNT_REMEDY = "delete a count line, or write a particle's values with decimals"


def text_columns(
    file: IO[bytes], asked: Collection[str], is_chosen: bool, notes: list[str]
) -> Columns:
    """`asked` has the columns that the user gave, and `is_chosen` says if any is a coordinate."""
    layout = describe(read_lines(file), [name for name in asked if not name.isdecimal()], notes)
    if len(layout.body) == 1 < layout.shape.filled and not any(layout.names):
        return _single_row(layout, notes)

    def blocks(kept: list[int], watched: list[int]) -> Iterator[Block]:
        hint = f"; if that is no coordinate, {CHOOSE}" if len(kept) > 1 else ""
        numbers = Numbers(layout.shape.delimiter, hint)
        count = 0
        for text, lines, follows_gap in _body(file, layout, notes):
            try:
                rows = _split_to_shape(text, lines, layout, is_chosen)
                values = [numbers.convert(column_of(rows, k), partial(_at, lines, k)) for k in kept]
            except ValueError:
                _refuse_second_preamble(text, lines, layout)
                raise
            values += [to_floats(column_of(rows, k)) for k in watched]
            count += len(lines)
            yield Block(np.column_stack(values), lines, follows_gap)
        numbers.finish()
        _check_count(layout, count, notes)

    def head(k: int) -> Array:
        return to_floats(column(layout.body, k))

    # The first name may have a word before it, as in "# FIELDS t,x".
    alias = {word: [0] for word in layout.names[0].split()[1:][-1:] if word.isidentifier()}
    return Columns(layout.names, head, blocks, layout.unused, alias, place="line {}")


def _body(
    file: IO[bytes], layout: Layout, notes: list[str]
) -> Iterator[tuple[pa.StringArray, Array, np.ndarray]]:
    """The text of the rows, their line numbers, and which of them follow a skipped line."""
    start = layout.body[0].line
    skipped: dict[str, tuple[int, int]] = {}  # for each kind, how many, and the first
    was_skipped = False
    for block in read_lines(file):
        for kind, found in (("empty", block.is_empty), ("comment", block.is_comment)):
            if found.any():
                count, first = skipped.get(kind, (0, block.numbers[found.argmax()]))
                skipped[kind] = count + found.sum(), first
        is_row = ~block.is_empty & ~block.is_comment & (block.numbers >= start)
        follows_gap = np.append(was_skipped, ~is_row[:-1])
        was_skipped = not is_row[-1]
        is_inner = block.is_comment & (block.numbers > start)
        _refuse_second_preamble(block.text.filter(is_inner), block.numbers[is_inner], layout)
        if is_row.any():
            yield block.text.filter(is_row), block.numbers[is_row], follows_gap[is_row]
    for kind, (count, first) in skipped.items():
        notes.append(f"skipped {count} {kind} line(s), the first at line {first}")


def _split_to_shape(
    text: pa.StringArray, lines: Array, layout: Layout, is_chosen: bool
) -> pa.ListArray:
    """The fields of each row. Unless the user chose the columns, an empty one must stay so."""
    shape = layout.shape
    most = shape.width if is_chosen else shape.filled
    rows = split(text, shape.delimiter)
    written = filled = rows.value_lengths().to_numpy()
    if written.max() > most:
        trimmed = pc.ascii_rtrim(text, shape.delimiter + ' \t"')
        filled = split(trimmed, shape.delimiter).value_lengths().to_numpy()
    if (is_wrong := (written < shape.filled) | (filled > most)).any():
        i = is_wrong.argmax()
        raise ValueError(
            f"line {lines[i]} has {filled[i]} fields where others have {shape.filled}; mend it, or "
            f"if another block or frame starts there, {ONE_SAMPLE}"
        )
    for k in [k for k, why in layout.unused.items() if why == EMPTY and not is_chosen]:
        if (i := pc.index(pc.not_equal(column_of(rows, k), ""), True).as_py()) >= 0:
            raise ValueError(f"{_at(lines, k, i)}: a value in a column that starts empty; {CHOOSE}")
    return rows


def _at(lines: Array, k: int, i: int) -> str:
    return f"line {lines[i]}, column {k + 1}"


def _refuse_second_preamble(text: pa.StringArray, lines: Array, layout: Layout) -> None:
    """None of these lines may have the words of a line of the preamble."""
    words = {NUMERAL.sub("", above).strip(): line for line, above in layout.preamble.items()}
    for distinct in pc.unique(text).to_pylist() if words else []:
        key = NUMERAL.sub("", distinct).strip()
        if key in words and re.search(r"\w", key):
            raise ValueError(
                f"line {lines[pc.index(text, distinct).as_py()]}, {distinct.strip()!r:.60}, is "
                f"like line {words[key]} above the rows, so the file has several blocks, such as "
                f"frames, variables or restarts; {ONE_SAMPLE}"
            ) from None


def _check_count(layout: Layout, rows: int, notes: list[str]) -> None:
    """One of any count lines must count the rows, and the first row must not count the others."""
    first, *below = layout.body
    if right := [row for row in layout.count_lines if is_count(row, rows, layout.shape)]:
        notes.append(f"skipped line {right[-1].line}, which counts the {rows} rows")
    elif layout.count_lines:
        last = layout.count_lines[-1]
        claim = counts_in(last)[0]
        fault = "its number of columns is not theirs" if claim == rows else f"{rows} follow"
        raise ValueError(
            f"line {last.line} looks like a count of {claim} rows, but {fault}; the file may be "
            f"truncated. If it is whole, {COUNT_REMEDY}"
        )
    elif is_count(first, rows - 1, layout.shape):
        raise ValueError(f"line {first.line} may be a particle or count the rows; {COUNT_REMEDY}")
    elif len(counts_in(first)) == 1 and (to_floats(column(below, 0)) % 1).any():
        notes.append(f"read line {first.line} as a particle: it does not count the rows")


def _single_row(layout: Layout, notes: list[str]) -> Columns:
    """A file of one row holds one coordinate."""
    (row,) = layout.body
    numbers = Numbers(layout.shape.delimiter, "")
    fields = pa.array(row.fields[: row.filled])
    values = numbers.convert(fields, lambda k: f"line {row.line}, column {k + 1}")
    numbers.finish()
    _check_count(layout, len(values), notes)
    notes.append(SINGLE_ROW)
    block = Block(values[:, None], np.full(len(values), row.line))
    return Columns([""], lambda _: values, lambda *_: iter([block]), place="line {}")
