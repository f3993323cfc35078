"""Find the names of a text file's columns, in its preamble."""

import re
from collections.abc import Collection

import numpy as np

from mvdensity_workflow.readers.fields import DATE, SPACES, is_text, split_all, to_floats
from mvdensity_workflow.readers.lines import MASK, SEPARATORS, UNMASK
from mvdensity_workflow.readers.rows import SAMPLE, Row, Shape, column

# What may come before the names, as in "ITEM: ATOMS x y": anything up to a colon or an equals sign,
# and then one word. A single letter is rather a name, and more words are rather a sentence.
LEAD = re.compile(r"(.*[:=])?\s*(\W|\S\S+)?")
PROSE = {"and", "at", "by", "for", "from", "in", "of", "the", "with"}  # no names, after a lead
LETTER = r"[^\W\d]"
BEFORE_UNIT = re.compile(r"(?<=\w) +(?=[(\[])")  # "x (mm)" is one name


def find_names(
    titles: list[Row],
    preamble: dict[int, str],
    body: list[Row],
    shape: Shape,
    asked: Collection[str],
) -> tuple[int, list[str]]:
    """A line and its names: the header, or else the last line of words, which may be a comment.

    An earlier line is taken only if it alone has the names that the user `asked` for.
    """
    header = _header(titles[-1], body, shape) if titles else []
    found = [(titles[-1].line, header)] if header else []
    worded = [line for line in sorted(preamble, reverse=True) if re.search(LETTER, preamble[line])]
    found += [(line, _last_words(preamble[line], shape)) for line in worded[:SAMPLE]]
    wanted = set(map(str.lower, asked))
    having = (pair for pair in found if wanted <= set(map(str.lower, pair[1])))
    return next(having, found[0] if found else (0, []))


def _header(title: Row, body: list[Row], shape: Shape) -> list[str]:
    """The fields of a line that is split as the rows are, if there is one for each column."""
    names = title.fields[: title.filled]
    if len(title.fields) == shape.width or shape.filled <= len(names) <= shape.width:
        return names
    if len(names) != shape.filled - 1:
        return []
    # R gives its row names no header field. But a title may have that many words by chance.
    labels = column(body, 0)
    first = body[0].text.strip(SEPARATORS)
    is_listed = shape.delimiter != SPACES and len(names) > 1 and " " not in title.text.strip()
    is_quoted = first.startswith('"') and not first.endswith('"')
    if is_listed or is_quoted or is_text(labels):
        return ["", *names]
    if not all(map(str.isdecimal, labels)):
        return []
    if len(set(labels)) < len(labels):
        raise ValueError(
            f"line {title.line} may be a title, or a header above row names; "
            "name every column, or start a title with #"
        )
    return ["", *names]


def _last_words(text: str, shape: Shape) -> list[str]:
    """One for each column, if only a `LEAD` comes before them."""
    text = text.lstrip("#! \t").rstrip(SEPARATORS)
    (words,) = split_all([text], shape.delimiter)
    if len(words) != shape.filled and (len(words) == 1 or shape.delimiter == SPACES):
        text = BEFORE_UNIT.sub(" ".translate(MASK), re.sub("[,;]", " ", text))
        words = [word.translate(UNMASK) for word in split_all([text], SPACES)[0]]
        lead, words = " ".join(words[: -shape.filled]), words[-shape.filled :]
        if not LEAD.fullmatch(lead) or (lead and PROSE & set(words)):
            return []
    # In "# seed 1", the 1 is no name. Taken for one, it would hide the position 1.
    is_position = (to_floats(words) <= shape.width).any()
    return (
        words[: shape.filled]
        if shape.filled <= len(words) <= shape.width and not is_position
        else []
    )


def is_numbered_header(first: Row, below: list[Row]) -> bool:
    """pandas calls unnamed columns 0, 1, ..., after the names of its index, if that is written."""
    fields = first.fields[: first.filled]
    start = min(first.numeric, default=0)
    below = below[:SAMPLE]
    if not below or fields[start:] != [str(k) for k in range(len(fields) - start)]:
        return False
    for k, name in enumerate(fields[:start]):
        index = column(below, k)
        is_over_numbers = not np.isnan(to_floats(index)).any()
        if is_over_numbers or not name or (name.isalpha() and DATE.fullmatch(index[0])):
            return True
    if all(re.search(r"[.,eE]", f) for row in below for f in row.fields[start : row.filled]):
        raise ValueError(
            f"line {first.line} may be a particle or the numbered header that pandas writes; "
            "name the columns, or write the values with a decimal point"
        )
    return False
