"""The top level of the config. The keys of an experiment are in `experiment`.

The text below each key is Markdown, from which docs/config.md is generated.
"""

from typing import Annotated, Literal

from pydantic import Field, model_validator

from mvdensity_workflow.config.experiment import Experiment
from mvdensity_workflow.config.keys import PAPERS_PENALTY
from mvdensity_workflow.config.letter_case import on_disk
from mvdensity_workflow.config.sections import Figure
from mvdensity_workflow.config.values import (
    Axis,
    Name,
    Order,
    Positive,
    Repeats,
    Section,
    Several,
    Size,
    Steps,
    Text,
    Whole,
)

# Particle-steps per simulation job. They take several seconds, so that starting a job costs little
# beside them, and yet the paper's experiments split into enough jobs for all cores.
DEFAULT_BATCH = 200_000_000
# These lie beside the experiments' folders, and some file systems ignore case.
RESERVED_NAMES = ("illustrations", "studies", "readme.md", "provenance.json")


class Illustration(Section):
    """A figure of one of the paper's closed formulas, which needs no particles."""

    plot: Literal["kernels", "potential", "burgers"]
    """`kernels`, `potential` or `burgers`."""
    grid: Axis
    """An [Axis](#axis)."""
    orders: Several[Order] = Field(default=[1])
    """The kernel orders ℓ, for `kernels`."""
    horizon: Positive = 1.0
    """T, for `burgers`."""
    diffusion: Positive = 1.0
    """σ, for `burgers`."""


class Study(Section):
    """The effort that one of [the numerical studies](studies.md) spends."""

    sizes: Several[Size]
    """The values of N. `error_split` and the i.i.d. band of `coverage` take the last. `verdict`
    tests the theorems at these, and the paper's experiments at their own, up to the largest."""
    repeats: Annotated[Repeats, Field(ge=2)]
    """The number of independent runs. `coverage` takes a quarter of them on its hard cases."""
    steps: Several[Steps] = Field(default=[100])
    """`error_split` and `speed` take all of these, and the others the first. `verdict` takes √N / 2
    if that is more."""
    penalties: Several[Positive] = Field(default=[PAPERS_PENALTY])
    """`oracle` takes all of these, and `baselines`, `speed` and `verdict` the first."""
    tolerance: Positive = 0.02
    """That of `solve`, for `coverage`. Those of its hard cases change in proportion."""


StudyName = Literal[
    "error_split",
    "rates",
    "tails",
    "oracle",
    "comparison",
    "baselines",
    "coverage",
    "speed",
    "verdict",
]


class Config(Section):
    """The top level of a config."""

    seed: Annotated[Whole, Field(ge=0, lt=2**64)] = 0
    """With the experiment's name, N and the repeat, it fixes the random numbers of each system."""
    output: Text | None = None
    """The folder for `results/`, `figures/` and `logs/`. If unset, it is `runs/` and the config
    file's name. It may hold no braces and no `<name>`."""
    batch: Annotated[Whole, Field(ge=1)] = DEFAULT_BATCH
    """The particle-steps of one simulation job. It changes no number."""
    checkpoint: Positive | None = None
    """The seconds between [saves within one system](outputs.md#after-a-fault). If unset, only
    finished systems are kept."""
    reference: str | None = None
    """The CSV file of expected values that [`verify`](ci.md) checks."""
    style: Text | None = None
    """A [matplotlib style file](own-figures.md#style), which is applied over ours."""
    experiments: Annotated[dict[Name, Experiment], Field(min_length=1)]
    """An [Experiment](#experiment) under each name."""
    illustrations: dict[Name, Illustration] = Field(default={})
    """An [Illustration](#illustration) under each figure's name."""
    studies: dict[StudyName, Study] = Field(default={})
    """A [Study](#study) under any of `error_split`, `rates`, `tails`, `oracle`, `comparison`,
    `baselines`, `coverage`, `speed` and `verdict`."""

    @model_validator(mode="after")
    def _check_folders_differ(self) -> "Config":
        taken = set(RESERVED_NAMES)
        for name in self.experiments:
            if name.lower() in taken:
                raise ValueError(f"experiments.{name}: that name is reserved, or used twice")
            taken.add(name.lower())
        return self

    @model_validator(mode="after")
    def _check_figures_differ(self) -> "Config":
        """All figures and illustrations are saved in one folder, which may ignore case."""
        keys = [("illustrations", name) for name in self.illustrations]
        for name in self.experiments:
            keys += [(f"experiments.{name}.figures", figure) for figure in self.figures_of(name)]
        taken = set()
        for section, figure in keys:
            if on_disk(figure) in taken:
                raise ValueError(f"{section}.{figure}: the name is used twice")
            taken.add(on_disk(figure))
        return self

    def figures_of(self, name: str) -> dict[str, Figure]:
        """An experiment's figures by file name: those that it lists, or else the default ones."""
        experiment = self.experiments[name]
        if experiment.figures is not None:
            return experiment.figures
        plots = experiment.default_plots()
        return {f"{name}_{plot}": Figure.model_validate({"plot": plot}) for plot in plots}
