"""From the bytes of a text file to its numbered lines, block by block."""

import io
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mvdensity.core.checks import Array
from mvdensity_workflow.config.encoding import encoding_of
from mvdensity_workflow.readers.columns import TRANSPOSE

BLOCK_CHARACTERS = 2**18  # few enough to stay in the cache, and enough to hide the cost of a call
MAX_LINE = 2**22
FIRST_BYTES = 1000  # that show the encoding, and by any control character that it is not text
CELL_ERROR = r"#(?:[A-Z/0]+[!?]?|n/a)"  # a spreadsheet's #N/A is a missing value and no comment

# Between quotes, a separator or a line break parts nothing. It is masked by a control character,
# so that lines and fields can be split without regard to quotes.
SEPARATORS = ",;|\t "
MASKED_BREAK = "\x06"
MASKS = "\x01\x02\x03\x04\x05" + MASKED_BREAK
MASK = str.maketrans(SEPARATORS + "\n", MASKS)
UNMASK = str.maketrans(MASKS, SEPARATORS + "\n")
MAX_QUOTED = 2**13  # characters of such a field that are sure to be found
QUOTED = re.compile(
    r"""
    "(?<![^\s,;|\#]")      # a quote at the start of a field,
    (?:[^"\s,;|]+|"")*+    # any text up to a separator or a line break,
    [\s,;|](?:[^"]+|"")*+  # that, and the rest of the text,
    "(?![^\s,;|])          # and a quote at the end of the field
    """,
    re.VERBOSE,
)

# An odd space that groups digits must not part columns. It is marked, and the number is refused.
ODD_SPACES = "\v\f\x85\xa0\u2002\u2003\u2007\u2009\u202f\u3000"
GROUPING_SPACE = re.compile(rf"[{ODD_SPACES}](?<=\d.)(?=\d{{3}}(?!\d))")
GROUP_MARK = "␣"


@dataclass(frozen=True)
class Lines:
    """Successive lines. A line is empty if it has nothing but separators."""

    text: pa.StringArray
    numbers: Array  # from 1, as an editor shows them
    is_empty: np.ndarray
    is_comment: np.ndarray


def read_lines(file: IO[bytes]) -> Iterator[Lines]:
    """All lines, from the start of the file."""
    first = 1
    for block in _blocks(file):
        text = pc.split_pattern(pa.array([block]), "\n").flatten()
        heights = np.ones(len(text), int)
        if MASKED_BREAK in block:
            heights += pc.count_substring(text, MASKED_BREAK).to_numpy()
        is_empty = np.asarray(pc.equal(pc.ascii_ltrim(text, SEPARATORS), ""))
        is_comment = np.zeros(len(text), bool)
        if "#" in block:
            bare = pc.ascii_ltrim_whitespace(text)
            is_error = pc.match_substring_regex(bare, rf"^{CELL_ERROR}([,;\s]|$)")
            is_comment = np.asarray(pc.and_not(pc.starts_with(bare, "#"), is_error))
        yield Lines(text, first + heights.cumsum() - heights, is_empty, is_comment)
        first += int(heights.sum())


def _blocks(file: IO[bytes]) -> Iterator[str]:
    """Whole lines with a line feed between them, and with what is quoted masked."""
    file.seek(0)
    encoding = encoding_of(file.read(FIRST_BYTES))
    file.seek(0)
    # A legacy code page can only affect words: a number with an undecodable byte is refused.
    stream = io.TextIOWrapper(file, encoding, errors="replace")
    rest = stream.read(FIRST_BYTES)
    if re.search("[\x00-\x08]", rest):
        raise ValueError("this is not text; save it as CSV, .npy or Parquet")
    try:
        while True:
            more = stream.read(BLOCK_CHARACTERS)
            text = QUOTED.sub(_masked, rest + more)
            if not more:
                break
            cut = text.rfind("\n", 0, -MAX_QUOTED)  # a later line may end within quotes
            rest = text[cut + 1 :]
            if len(rest) > MAX_LINE:
                raise ValueError(f"a line is longer than {MAX_LINE >> 20} MiB; {TRANSPOSE}")
            if cut >= 0:
                yield _plain(text[:cut])
        yield _plain(text.rstrip("\x1a\n "))  # DOS ends a file with \x1a
    finally:
        if not file.closed:
            stream.detach()  # or it would close the file, which is read twice


def _plain(text: str) -> str:
    """With one kind of space and of minus sign."""
    for space in ODD_SPACES:
        if space in text:
            text = GROUPING_SPACE.sub(GROUP_MARK, text).replace(space, " ")
    return text.replace("\u2212", "-")


def _masked(quoted: re.Match[str]) -> str:
    """A quote in a comment opens nothing, or it could swallow the rows below."""
    line_start = quoted.string.rfind("\n", 0, quoted.start()) + 1
    if "\n" in quoted[0] and quoted.string[line_start : quoted.start()].lstrip().startswith("#"):
        return quoted[0]
    return quoted[0].translate(MASK)
