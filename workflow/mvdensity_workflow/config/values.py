"""The kinds of value in a config, and their limits.

Each kind is a type that pydantic checks. A `BeforeValidator` sees the value as it was written, and
an `AfterValidator` sees it once it has the type. The message of a ValueError is shown to the user
after the key's path (see `loading.explain`).
"""

import math
import re
import unicodedata
from typing import Annotated, Any, TypeVar

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from mvdensity.core import checks
from mvdensity.stepping.schemes import SCHEMES
from mvdensity_workflow.config.function_names import is_users

MAX_GRID = 2**20  # points: a job holds the estimates of every candidate bandwidth at all of them
MAX_SYSTEMS = 10**5  # of an experiment: each is listed in the plan, and in the settings of its job
MAX_NAME = 80  # characters; `file_names` checks the bytes that a name takes on disk
MAX_CAPTION = 200  # characters of a title or a label, which is already wider than a figure
RULES = ("estimate", "rate", "lepski", "largest")  # that choose a bandwidth

T = TypeVar("T")


def as_number(value: Any) -> Any:
    """Text that spells a number becomes one: `--config` hands nested values over as text."""
    if not isinstance(value, str):
        return value
    for kind in (int, float):
        try:
            return kind(value)
        except ValueError:
            continue
    return value


def _number(value: Any) -> Any:
    """Refuse true and false, which pydantic would take for 1 and 0."""
    if isinstance(value, bool):
        raise ValueError("must be a number, not true or false")
    return as_number(value)


def _distinct(values: list[T]) -> list[T]:
    if not values:
        raise ValueError("the list must not be empty")
    if len(set(map(repr, values))) < len(values):
        raise ValueError("the list has an entry twice")
    return values


def _listed(value: Any) -> Any:
    """Where a list is expected, a single value will do."""
    return value if isinstance(value, list) else [value]


def _plain_name(value: Any) -> str:
    """Accept a name that can be part of a path, and that leads out of no folder."""
    name = str(value)
    if len(name) > MAX_NAME or not re.fullmatch(r"\w[\w.-]*", name):
        raise ValueError(
            f"must be a plain file name: up to {MAX_NAME} letters, digits, '_', '-' and '.'"
        )
    return name


def _text(value: Any) -> Any:
    """YAML reads a title such as 2024, or a column's position, as a number."""
    return str(value) if type(value) is int else value


def _one_line(text: str) -> str:
    r"""Within double quotes, YAML reads the \t of \theta as a tab, and the \n of \nu likewise."""
    if any(unicodedata.category(character) in ("Cc", "Zl", "Zp") for character in text):
        raise ValueError(
            "must be one line without control characters. Put a backslash in single quotes, as in "
            rf"'$\theta$'; got {text!r:.60}"
        )
    return text


def bandwidth_rule(value: Any) -> str | float:
    """Accept the name of a rule, or a fixed bandwidth."""
    value = _number(value)
    is_positive = isinstance(value, int | float) and 0 < value < math.inf
    if value not in RULES and not is_positive:
        raise ValueError(f"must be a positive number or one of {', '.join(RULES)}; got {value!r}")
    return value


def _ends(value: Any) -> list[float | None]:
    """Check [lower, upper]. An infinite end becomes None, as JSON has no infinity."""
    if not isinstance(value, list) or len(value) != 2:
        raise ValueError(f"must be [lower, upper]; got {value!r:.60}")
    lower = _end(value[0], if_null=-math.inf)
    upper = _end(value[1], if_null=math.inf)
    if not (isinstance(lower, int | float) and isinstance(upper, int | float) and lower < upper):
        raise ValueError(f"must be two numbers, lower < upper; got {value!r:.60}")
    return [end if math.isfinite(end) else None for end in (lower, upper)]


def _end(value: Any, if_null: float) -> Any:
    if value is None:
        return if_null
    if isinstance(value, str):  # from `--config`, YAML's .inf arrives as text
        value = value.replace(".inf", "inf")
    return _number(value)


def within_limit(axes: list["Axis"]) -> list["Axis"]:
    """Return the axes, unless their grid has too many points."""
    if math.prod(axis.points for axis in axes) > MAX_GRID:
        raise ValueError(f"a grid may have at most {MAX_GRID:,} points in all")
    return axes


def _function(value: Any) -> str:
    """Check the form file.py:function. The file is looked for when the run is planned."""
    if not isinstance(value, str) or not re.fullmatch(r"(?s).+:\w+", value):
        raise ValueError(f"must be file.py:function; got {value!r:.60}")
    return value


def _scheme(value: Any) -> str:
    if isinstance(value, str) and value in SCHEMES:
        return value
    if isinstance(value, str) and is_users(value):
        return _function(value)
    raise ValueError(f"must be {', '.join(SCHEMES)} or file.py:function; got {value!r:.60}")


# Numbers.
Whole = Annotated[int, BeforeValidator(_number)]
Real = Annotated[float, BeforeValidator(_number), Field(allow_inf_nan=False)]
Positive = Annotated[Real, Field(gt=0)]
Size = Annotated[Whole, Field(ge=2, le=checks.MAX_PARTICLES)]
Steps = Annotated[Whole, Field(ge=1, le=checks.MAX_STEPS)]
Repeats = Annotated[Whole, Field(ge=1, le=MAX_SYSTEMS)]
Position = Annotated[Whole, Field(ge=1)]  # in a list or among the coordinates, counted from 1
Order = Annotated[Whole, AfterValidator(checks.odd_order)]
Bandwidth = Annotated[str | float, BeforeValidator(bandwidth_rule)]

# Text.
Name = Annotated[str, BeforeValidator(_plain_name)]  # of a file or a folder
Text = Annotated[str, BeforeValidator(_text)]
Label = Annotated[Text, Field(min_length=1, max_length=MAX_NAME)]  # of an observable
AxisLabel = Annotated[Text, Field(max_length=MAX_CAPTION), AfterValidator(_one_line)]
Function = Annotated[str, BeforeValidator(_function)]
SchemeName = Annotated[str, BeforeValidator(_scheme)]

# Lists. `Several` has one or more distinct entries, and `OneOrEach` has one for all coordinates or
# one for each.
Several = Annotated[list[T], BeforeValidator(_listed), AfterValidator(_distinct)]
OneOrEach = Annotated[list[T], BeforeValidator(_listed)]
Ends = Annotated[list[float | None], BeforeValidator(_ends)]
Numbers = Annotated[list[Real], BeforeValidator(_listed), Field(min_length=1)]


class Section(BaseModel):
    """A mapping in the config. It refuses unknown keys, and cannot be changed once checked."""

    model_config = ConfigDict(extra="forbid", frozen=True)


class Axis(Section):
    """Evenly spaced points along one coordinate, with both ends included."""

    min: Real
    """The first point."""
    max: Real
    """The last point."""
    points: Annotated[Whole, Field(ge=2, le=MAX_GRID)]
    """Their number."""

    @model_validator(mode="after")
    def _increasing(self) -> "Axis":
        if self.min >= self.max:
            raise ValueError(f"the grid is reversed or empty: min {self.min}, max {self.max}")
        return self


Grid = Annotated[OneOrEach[Axis], Field(min_length=1), AfterValidator(within_limit)]
