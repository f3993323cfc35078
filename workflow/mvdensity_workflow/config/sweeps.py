"""The values of a `sweep`, and the name of the run at each.

A sweep lists values for some of the model's parameters, or for `steps`. A *point* is one
combination of them, and the experiment is run once at each point.
"""

import hashlib
import itertools
import math
import re
from typing import Any

from mvdensity_workflow.config.letter_case import on_disk

MAX_RUNS = 1000  # each adds several jobs, all of which Snakemake plans before it starts one

# A swept key becomes a column of the tables, so it may not have the name of another column.
COLUMNS = {"n", "repeat", "repeats", "name", "time", "curve", "value"}
COLUMNS |= {"value_deviation", "value_low", "value_high", "circle_length"}
STEP_ERROR_COLUMNS = {"time_step", "mean_error", "standard_error", "fitted", "intercept", "theory"}
STEP_ERROR_COLUMNS |= {"slope", "slope_low", "slope_high"}

# Text that was meant as numbers, such as 1/2, 2*pi or 0.5 1 2.
ARITHMETIC = re.compile(
    r"(?=.*\d)"  # it has a digit,
    r"(?=.*[ ,;:*/^])"  # and a separator or an operator,
    r"([-+\d\s.,;:*/^()eE]|pi)+"  # and no word but pi
)

MAX_LABEL = 80  # characters, which leaves most of a file name to the name of a figure
DIGEST_DIGITS = 12  # hexadecimal: two of MAX_RUNS labels then agree with a chance of 2e-9
WIDE_RATIO = 30  # of the largest value to the least, from which a linear axis crowds the small ones
INT64_END = 2**63

Value = bool | int | float | str
Point = dict[str, Value]


def checked(sweep: Any) -> dict[str, list[Value]]:
    """A config's `sweep`, with a list for each key. Raises a ValueError if it cannot be run."""
    if not isinstance(sweep, dict) or not sweep:
        raise ValueError("must give a parameter and its values, as in {coupling: [0.5, 1, 2]}")
    lists = {key: v if isinstance(v, list) else [v] for key, v in sweep.items()}
    taken = (COLUMNS | STEP_ERROR_COLUMNS) if "steps" in sweep else COLUMNS
    for key, values in lists.items():
        if not str(key).isidentifier() or key in taken:
            raise ValueError(f"`{key}` cannot name a column of the tables; rename the parameter")
        if not values:
            raise ValueError(f"{key}: the list must not be empty")
        for value in values:
            _check_value(key, value)
        has_equal_values = len(set(values)) < len(values)  # such as 1 and 1.0
        labels = {on_disk(str(value)) for value in values}  # 1 and "1" would share a folder
        has_equal_labels = len(labels) < len(values)
        if has_equal_values or has_equal_labels:
            raise ValueError(f"{key}: the list has an entry twice")
    if math.prod(map(len, lists.values())) > MAX_RUNS:
        raise ValueError(f"a sweep may have at most {MAX_RUNS:,} combinations of values")
    return lists


def _check_value(key: str, value: Any) -> None:
    if not isinstance(value, Value) or (type(value) is float and not math.isfinite(value)):
        raise ValueError(
            f"{key}: a value must be a finite number, true, false or text; got "
            f"{value!r:.60}. A list for the model goes under `parameters`"
        )
    if isinstance(value, str) and ARITHMETIC.fullmatch(value):
        raise ValueError(
            f"{key}: {value!r:.60} is text, and YAML computes nothing. Write each number "
            "out, as in [0.5, 1, 2]"
        )


def points(sweep: dict[str, list[Value]] | None) -> list[Point]:
    """Every combination; the last key varies fastest. Without a sweep there is one empty point."""
    lists = sweep or {}
    return [dict(zip(lists, each, strict=True)) for each in itertools.product(*lists.values())]


def parameters(point: Point) -> Point:
    """The values that go to the model's function."""
    return {key: value for key, value in point.items() if key != "steps"}


def steps(point: Point, unswept: int) -> int:
    """The number of time steps at this point."""
    return int(point.get("steps", unswept))


def label(point: Point) -> str:
    """The name of a point in folders and file names, such as coupling=0.5,noise=1.

    If that would be too long, or hold characters that are unsafe there, it is a digest instead.
    """
    items = sorted(point.items())
    text = ",".join(f"{key}={value}" for key, value in items)
    is_safe = all(re.fullmatch(r"[\w.+-]+", f"{key}{value}", re.ASCII) for key, value in items)
    if is_safe and len(text) <= MAX_LABEL:
        return text
    digest = hashlib.sha256(repr(items).encode()).hexdigest()
    return f"values={digest[:DIGEST_DIGITS]}"


def is_numeric(values: list[Value]) -> bool:
    """Whether all the values are numbers. True and false do not count as such."""
    return all(type(value) in (int, float) for value in values)


def is_wide(numbers: Any) -> bool:
    """Whether the numbers are positive, and spread widely enough for a logarithmic axis."""
    return bool(0 < WIDE_RATIO * min(numbers) <= max(numbers))


def cells(sweep: dict[str, list[Value]] | None, point: Point) -> Point:
    """The point's values as a table holds them, where all those of one key share a type."""
    return {key: _column_type(values)(point[key]) for key, values in (sweep or {}).items()}


def _column_type(values: list[Value]) -> type[int] | type[float] | type[str]:
    if all(type(value) is int and abs(value) < INT64_END for value in values):
        return int
    return float if is_numeric(values) else str
