"""Tell an index, a label or weights from a coordinate, by a column's name and values."""

import re
from collections.abc import Iterable

import numpy as np

from mvdensity.core.checks import Array
from mvdensity_workflow.readers.columns import CHOOSE, COUNT, HEAD, WEIGH, Columns

UNNAMED = re.compile(r"unnamed_\d+(_level_\d+)?|index_level_\d+")
INDEX = re.compile(r"(\w+_)?(index|idx|id)|level_\d+")
TIME = re.compile(r"(t|time|times|timestamp|date)(_[a-zµ]{1,7})?")
LABEL = re.compile(
    r"(run|chain|label|class|group|cluster|category|type|species|seed|repeat|rep|replica|replicate"
    r"|trial|batch|particle|walker|row|draw|frame|epoch|step|time_?step|iter|iteration)"
    r"(_?(no|nr|num|number|id))?"
)
WEIGHT = re.compile(r"(\w+_)?(weights?|wts?|wgts?)(_?\d+|_norm\w*)?|w|w_i|importance")
LOG_WEIGHT = re.compile(r"(\w+_)?(log|ln|l)(10)?_?(weights?|wts?|wgts?|w)|(weights?|w)_log")
COUNTS = re.compile(r"counts?|freq|frequency|multiplicity")

ENOUGH = 8  # rows; fewer can fall into a pattern by chance
ENOUGH_IF_NAMED = 3  # the same under the name of a time or a label
INDEX_COLUMNS = 10  # an index is among the first so many
SAME_STEP = 0.05  # steps this close, relatively, are equal but for the rounding of a printed time
OFF_LINE = 0.25  # of a step: so far may that rounding take a time from its even line
FEW = 20  # rows; in fewer, a coordinate may come near a line by chance
OFF_LINE_OF_FEW = 0.02  # in place of OFF_LINE, for so few rows
LABEL_VALUES = 10  # a label takes at most so many values
ROWS_PER_LABEL = 4  # a label takes each value at least so many times on average


def plain(name: str) -> str:
    """`logWeight`, `Log weight` and `.log_weight` are all `log_weight`."""
    return re.sub(r"[\W_]+", "_", re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name)).strip("_").lower()


def reason_to_leave_out(table: Columns, k: int, is_first: bool) -> str | None:
    """Only what the first rows put beyond doubt; `check_coordinates` asks about the rest."""
    name = plain(table.names[k])
    if UNNAMED.fullmatch(name):
        return "an index" if is_first or not name.startswith("unnamed") else None
    is_index, is_time, is_label = (kind.fullmatch(name) for kind in (INDEX, TIME, LABEL))
    # Beside counts, a first column that counts up may be the cells of a histogram, such as ages.
    may_number_rows = is_first and not any(COUNTS.fullmatch(plain(n)) for n in table.names)
    if not (is_index or is_time or is_label or may_number_rows):
        return None
    head = table.head(k)
    counts_up = len(head) > 2 and _whole(head) and (np.diff(head) == 1).all()
    if counts_up or (is_index and _whole(head)):
        return "an index"
    if is_label and _whole(head):
        return "a label"
    if is_index or is_time or is_label:
        return "which rises evenly" if _even(head) else None
    return None


def index_among(table: Columns, taken: list[int]) -> list[int]:
    """The first column that counts up and is not `taken`, if there is one."""
    others = [k for k in range(min(len(table.names), INDEX_COLUMNS)) if k not in taken]
    return next(([k] for k in others if _counts_up(table.head(k))), [])


def may_be_counts(weights: Array) -> bool:
    """Whether they are whole numbers, and more than a mask of zeros and ones."""
    return bool(weights.max() > 1) and _whole(weights)


def check_for_weights(table: Columns, kept: list[int]) -> None:
    """A weight may be a particle's, or a measured body weight."""
    names = [plain(table.names[k]) for k in kept]
    for k, name in zip(kept, names, strict=True):
        is_velocity = name == "w" and bool({"u", "v"} & {*names})
        if (WEIGHT.fullmatch(name) or LOG_WEIGHT.fullmatch(name)) and not is_velocity:
            first = "save their exponentials and " if LOG_WEIGHT.fullmatch(name) else ""
            raise ValueError(
                f"{table.label(k)} may hold weights or a coordinate; for weights, {first}name the "
                f"column with {WEIGH}; otherwise {CHOOSE}"
            )


def check_coordinates(table: Columns, kept: list[int], points: Array, notes: list[str]) -> None:
    """Ask about a column that looks made by a program rather than measured."""
    spread = points[:: max(1, len(points) // HEAD)]
    all_whole = _whole(spread)
    for k, values, sample in zip(kept, points.T, spread.T, strict=True):
        name = plain(table.names[k])
        stands_out = _whole(sample) and not all_whole
        if doubt := _doubt(name, values, sample, stands_out):
            raise ValueError(
                f"{table.label(k)} {doubt}, so it may be an index or a label; {CHOOSE}"
                + option_for(table, kept)
            )
        hint = option_for(table, [k])
        is_named = any(kind.fullmatch(name) for kind in (TIME, LABEL, WEIGHT, LOG_WEIGHT, COUNTS))
        if stands_out:
            notes.append(f"read {table.label(k)}, of whole numbers, as a coordinate{hint}")
        elif is_named and name != "w":
            notes.append(f"read {table.label(k)} as a coordinate{hint}")


def option_for(table: Columns, columns: Iterable[int]) -> str:
    """The end of a message, if one of these columns is named like counts or weights."""
    for k in columns:
        if COUNTS.fullmatch(plain(table.names[k])):
            return f". If {table.label(k)} says how often a row was observed, name it with {COUNT}"
        if WEIGHT.fullmatch(plain(table.names[k])) and plain(table.names[k]) != "w":
            return f". If {table.label(k)} holds weights, name it with {WEIGH}"
    return ""


def _doubt(name: str, values: Array, sample: Array, stands_out: bool) -> str | None:
    """Why a column may be no coordinate. It `stands_out` if it is whole, and not all are."""
    n = len(values)
    low, high = values.min(), values.max()
    is_named = bool(TIME.fullmatch(name) or LABEL.fullmatch(name))
    if INDEX.fullmatch(name) or UNNAMED.fullmatch(name):
        return "has the name of an index"
    if low == high and (n > 2 or is_named):
        return "is constant"
    if n < (ENOUGH_IF_NAMED if is_named else ENOUGH):
        return None
    if _even(sample) or _even(-sample):
        return "changes evenly"
    if not (is_named or stands_out):
        return None
    if (values[1:] >= values[:-1]).all():
        return "never falls"
    if _counts_up(values[:HEAD]):
        return "counts up in runs, and restarts as over several chains, variables or frames"
    distinct = len(np.unique(sample))
    if stands_out and distinct == len(sample) and high - low == n - 1:
        return "numbers the rows"
    # A count with a name of its own, such as `children`, may well have few values.
    has_own_name = name and not is_named and not name.isdecimal()
    if distinct <= min(len(sample) / ROWS_PER_LABEL, 2 if has_own_name else LABEL_VALUES):
        return f"has only {distinct} values"
    return None


def _counts_up(values: Array) -> bool:
    """Whether at least half of its steps are one and the same rise."""
    steps = np.diff(values[np.isfinite(values)])
    if len(steps) < 2 or np.median(steps) <= 0:
        return False
    return bool(np.isclose(steps, np.median(steps), rtol=SAME_STEP, atol=0).mean() >= 1 / 2)


def _whole(values: Array) -> bool:
    return bool((values == np.round(values)).all())


def _even(values: Array) -> bool:
    """Within the rounding of a printed time."""
    if len(values) < 3 or not np.isfinite(values).all():
        return False
    line, step = np.linspace(values[0], values[-1], len(values), retstep=True)
    allowed = OFF_LINE if len(values) >= FEW else OFF_LINE_OF_FEW
    return bool(np.abs(values - line).max() < allowed * step)
