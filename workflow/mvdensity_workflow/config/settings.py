"""What a job is given: its slice of the checked config, with the types of the schema.

At run time these are plain records of the same values. Importing pydantic would cost a tenth of a
second in each job, and most jobs last under a second.
"""

import json
from typing import TYPE_CHECKING, Any, Self

__all__ = ["Axis", "Config", "Experiment", "Histogram", "Illustration"]


class Record:
    """Values by name. Reading one that was not given is an AttributeError."""

    def __init__(self, **values: Any) -> None:
        vars(self).update({key: _plain(value) for key, value in values.items()})

    def __repr__(self) -> str:
        """Snakemake's report has this within a <script>, which a user's text must not end."""
        return json.dumps(as_json(self), ensure_ascii=False).replace("<", "\\u003c")

    @classmethod
    def of(cls, section: Any, **more: Any) -> Self:
        return cls(**vars(section), **more)


if TYPE_CHECKING:
    from mvdensity_workflow.config.experiment import Experiment
    from mvdensity_workflow.config.schema import Config, Illustration, Study
    from mvdensity_workflow.config.sections import Histogram
    from mvdensity_workflow.config.values import Axis
else:
    Axis, Config, Experiment, Histogram, Illustration, Study = [type("Section", (), {})] * 6


class Settings(Record, Experiment):
    """The keys of an experiment that a rule names, and no others.

    So a script cannot depend on a key whose change would not rerun it.
    """

    experiment: str
    seed: int
    systems: list[tuple[int, int]]  # n and repeat, of one part
    files: list[str]  # that `particles` matches
    dimension: int
    every_repeat: bool
    histograms: list[Histogram]
    nonnegative: bool
    tolerance: float  # of the true density
    smoothness: float | None  # of the true density
    parts: list[int]  # how many each run of a sweep has
    names: list[str]  # of the errors in a sweep
    wanted: list[list[int]]  # the coordinates of each marginal, from 1
    is_refined: bool
    model_class: int  # which decides the weak order of a scheme
    against: str  # "steps" or "n", in one part of a convergence study
    step_counts: list[int]  # of that study
    part_number: int
    repeat_numbers: list[int]  # of that part


class StudySettings(Record, Study):
    study: str
    seed: int


class Illustrations(Record):
    items: dict[str, Illustration]


class Drawing(Record):
    """One figure. `tables` maps arguments of its plot to tables, and `options` has the others."""

    plot: str
    tables: dict[str, str]
    title: str | None
    options: dict[str, Any]
    case: dict[str, Any] | None = None  # the swept values, which the title names
    labels: dict[str, str] | None = None
    xscale: str | None = None
    yscale: str | None = None
    size: list[float] | None = None
    note: str | None = None


class Drawings(Record):
    figures: dict[str, Drawing]
    style: str | None  # the user's file, as the config names it


def as_json(settings: Any) -> dict[str, Any]:
    return json.loads(
        json.dumps(_plain(settings), default=lambda v: vars(v) if isinstance(v, Record) else str(v))
    )


def _plain(value: Any) -> Any:
    if hasattr(value, "model_dump"):
        return Record.of(value)
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    return [_plain(item) for item in value] if isinstance(value, list) else value
