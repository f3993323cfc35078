"""From lines to fields, and from fields to numbers. Most of it works on whole Arrow arrays."""

import re
from collections.abc import Callable, Iterable
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mvdensity.core.checks import Array
from mvdensity_workflow.readers.lines import CELL_ERROR, GROUP_MARK, MASKS, SEPARATORS, UNMASK

SPACES = " "  # as a delimiter, any run of white space. It also serves a single column

# Fortran may write D for E, and leaves the letter out before an exponent of three digits.
BARE_EXPONENT = r"([-+]?\d?\.\d{2,})([-+][1-3]\d\d)"
NUMBER = re.compile(rf"[-+]?(\d+([.,]\d*)?|[.,]\d+)([eEdD][-+]?\d+)?|{BARE_EXPONENT}", re.ASCII)
MISSING = re.compile(rf"[-+]?(?i:nan|inf|infinity|n/?a|null|none)|{CELL_ERROR}|[-?.]+")
# As in "1.5x", "1'234.5" and "O.52".
DAMAGED = re.compile(rf"\W{{0,2}}\d[\d.,'’{GROUP_MARK}]*\S{{0,3}}|\W{{0,2}}\w?\d*[.,．]\d\S*")
DATE = re.compile(r"\d+([-/.])\w+\1\d+([ T].*)?|\d{4}(-\d\d|Q\d)|-?\d+ days( .*)?|\d+:\d\d.*")
WORD = re.compile(r"(?!.*\d[.,]\d)[^\W\d].*", re.DOTALL)  # "EUR 1.5" is no word
THOUSANDS = r"^[-+]?[1-9]\d{0,2},\d{3}$"


def is_like_number(field: str) -> bool:
    """Whether it stands for a number, which may be missing or damaged."""
    return any(kind.fullmatch(field) for kind in (NUMBER, MISSING, DAMAGED))


def is_text(fields: list[str]) -> bool:
    """Whether a column holds words or dates, and not numbers that are damaged or stored as text."""
    labels = [DATE.fullmatch(f) or (WORD.fullmatch(f) and not is_like_number(f)) for f in fields]
    return 2 * sum(map(bool, labels)) > len(fields) and not any(map(NUMBER.fullmatch, fields))


def split(lines: pa.StringArray, delimiter: str) -> pa.ListArray:
    """The fields of each line, as they are written."""
    if delimiter == SPACES:
        return pc.ascii_split_whitespace(pc.ascii_rtrim(pc.ascii_ltrim(lines, " \t"), SEPARATORS))
    return pc.split_pattern(lines, delimiter)


def split_all(lines: Iterable[str], delimiter: str) -> list[list[str]]:
    """The same as plain lists, and `bare`."""
    rows = split(pa.array(lines, pa.string()), delimiter)
    return pa.ListArray.from_arrays(rows.offsets, bare(rows.values)).to_pylist()


def column_of(rows: pa.ListArray, k: int) -> pa.StringArray:
    """Field k of each row, `bare`. It is empty where the row is too short."""
    offsets = rows.offsets.to_numpy()
    at = offsets[:-1] + k
    return bare(rows.values.take(pa.array(at, mask=at >= offsets[1:])).fill_null(""))


def bare(fields: pa.StringArray) -> pa.StringArray:
    """Without the spaces and the pair of quotes around each."""
    fields = pc.ascii_trim_whitespace(fields)
    if b'"' not in _content(fields):
        return fields
    is_quoted = pc.and_(pc.starts_with(fields, '"'), pc.ends_with(fields, '"'))
    fields = pc.if_else(is_quoted, pc.ascii_trim(fields, '"'), fields)
    return pc.ascii_trim_whitespace(_translated(fields, MASKS, MASKS.translate(UNMASK)))


def to_floats(fields: pa.StringArray | Iterable[str]) -> Array:
    """Correctly rounded, and NaN for each field that is no `NUMBER`."""
    fields = fields if isinstance(fields, pa.Array) else pa.array(fields, pa.string())
    fields = _translated(fields, ",dD", ".ee")
    if not _content(fields).translate(None, b"0123456789+-.eE"):  # Arrow would also read "inf"
        with suppress(pa.ArrowInvalid):
            return fields.cast(pa.float64()).to_numpy()
    numbers = pc.if_else(pc.match_substring_regex(fields, f"^({NUMBER.pattern})$"), fields, None)
    numbers = pc.replace_substring_regex(numbers, f"^{BARE_EXPONENT}$", r"\1e\2")
    return numbers.cast(pa.float64()).to_numpy(zero_copy_only=False)


class Numbers:
    """Converts the fields of one file, whose decimal marks must all agree."""

    def __init__(self, delimiter: str, hint: str) -> None:
        self._commas_are_decimal = delimiter == ";"
        self._hint = hint
        self._first_with: dict[str, str] = {}  # for each mark, a field and its place

    def convert(self, fields: pa.StringArray, place: Callable[[int], str]) -> Array:
        """`place` says where field i stands in the file."""
        values = to_floats(fields)
        if not (is_finite := np.isfinite(values)).all():
            i = int(is_finite.argmin())
            text = fields[i].as_py()
            fault = "too large" if np.isinf(values[i]) else "not a finite number"
            cause = f"{text!r:.40} is {fault}" if text else "is empty"
            raise ValueError(f"{place(i)}: {cause}{self._hint}")
        marks = [mark for mark in ".," if mark.encode() in _content(fields)]
        for mark in marks:
            if mark not in self._first_with:
                i = pc.index(pc.match_substring(fields, mark), True).as_py()
                self._first_with[mark] = f"{place(i)} has {fields[i].as_py()!r:.40}"
        if len(self._first_with) == 2:
            earlier, later = self._first_with.values()
            raise ValueError(f"{later} but {earlier}: two decimal marks")
        if "," in marks and not self._commas_are_decimal:
            may_group = pc.match_substring_regex(fields, THOUSANDS)
            is_decimal = pc.and_not(pc.match_substring(fields, ","), may_group)
            self._commas_are_decimal = pc.any(is_decimal).as_py()
        return values

    def finish(self) -> None:
        """Refuse a file in which every comma has three digits after it."""
        if "," in self._first_with and not self._commas_are_decimal:
            raise ValueError(
                f"{self._first_with[',']}, whose comma may mark decimals or thousands; "
                "save the file with decimal points"
            )


def _content(fields: pa.StringArray) -> bytes:
    """All the strings, end to end. A search in these is much faster than one in each string."""
    _, offsets, data = fields.buffers()
    start, end = np.frombuffer(offsets, np.int32)[[fields.offset, fields.offset + len(fields)]]
    return data[start:end].to_pybytes() if data else b""


def _translated(fields: pa.StringArray, old: str, new: str) -> pa.StringArray:
    """With each ASCII character of `old` replaced by that of `new`."""
    content = _content(fields)
    if not any(letter in content for letter in old.encode()):
        return fields
    offsets = np.append(0, pc.binary_length(fields).to_numpy().cumsum()).astype(np.int32)
    content = content.translate(bytes.maketrans(old.encode(), new.encode()))
    return pa.StringArray.from_buffers(len(fields), pa.py_buffer(offsets), pa.py_buffer(content))
