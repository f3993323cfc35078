"""The sections within an experiment. docs/config.md is generated from their docstrings."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field, field_validator, model_validator

from mvdensity.stepping.differences import checked_sizes, checked_steps
from mvdensity_workflow.config.values import (
    Bandwidth,
    Ends,
    Function,
    Grid,
    Label,
    Numbers,
    Order,
    Position,
    Positive,
    Real,
    SchemeName,
    Section,
    Several,
    Size,
    Steps,
    Text,
)

# A side of a figure. Below the least no label fits. The most catches a size given in pixels.
Inches = Annotated[Real, Field(ge=1, le=50)]
Scale = Literal["linear", "log"]
MAX_NOTE = 500  # characters: about six lines below a single panel


class Initial(Section):
    """A normal initial law with independent coordinates, in place of the model's own."""

    mean: Numbers = Field(default=[0.0])
    """One for all the coordinates, or one for each."""
    std: Numbers
    """The standard deviation, likewise. 0 gives a Dirac mass."""


class Published(Section):
    """Values from a publication, which `verify` compares with those of the run."""

    values: Numbers
    """What `verify` expects."""
    tolerance: Numbers
    """The largest absolute difference, for all the values or for each."""

    def require(self, count: int, of: str) -> None:
        """Check that there are `count` values: one for each of the things that `of` names."""
        if len(self.values) != count or len(self.tolerance) not in (1, count):
            raise ValueError(f"published needs a value for each of the {count} {of}")


class Coordinate(Section):
    """The domain of one coordinate of the user's own particles. It takes one of these keys."""

    circle: Ends | None = None
    """`[lower, upper]`, for a periodic coordinate."""
    interval: Ends | None = None
    """`[lower, upper]`, for one between walls. An end may be `inf` or `-inf`."""

    @model_validator(mode="after")
    def _one_kind(self) -> "Coordinate":
        if (self.circle is None) == (self.interval is None):
            raise ValueError("needs either `circle` or `interval`")
        if self.circle and None in self.circle:
            raise ValueError("a circle needs finite ends")
        return self


class Errors(Section):
    """How the estimates are compared with the true density."""

    bandwidth: Bandwidth | None = None
    """Another rule than the experiment's, for the errors alone."""
    tolerance: Annotated[Real, Field(gt=0, lt=1)] | None = None
    """That of [the true density](api.md#reference_density), relative to its peak. If unset, it is
    1e-5."""
    smoothness: Positive | None = None
    """The number k of bounded derivatives that the true density has. The theory's slope then has
    min(k, ℓ + 1) in place of ℓ + 1. It changes no bandwidth. If unset, the density is smooth."""
    published: Published | None = None
    """[Published](#published) slopes, one per order."""


class Histogram(Section):
    """A count of how often Lepski's rule chooses each of its candidate bandwidths."""

    order: Order
    """The kernel order ℓ."""
    grid: Grid
    """The points over which the choices are counted, for the first system of each size. It has the
    form of the experiment's `grid`."""
    penalties: Several[Positive]
    """The values of ϖ."""
    published: Published | None = None
    """[Published](#published) counts of the largest candidate, one per penalty."""
    published_smaller: list[list[Annotated[Real, Field(ge=0)]]] | None = None
    """The published counts of the ℓ other candidates, from the smallest up, in a list per penalty.
    The figure marks them with those of `published`, and `verify` does not check them."""

    @model_validator(mode="after")
    def _consistent(self) -> "Histogram":
        if self.published:
            self.published.require(len(self.penalties), "penalties")
        if self.published_smaller is not None:
            if not self.published:
                raise ValueError("`published_smaller` needs `published`")
            if list(map(len, self.published_smaller)) != [self.order] * len(self.penalties):
                raise ValueError(
                    f"`published_smaller` needs a list of {self.order} counts for each of the "
                    f"{len(self.penalties)} penalties"
                )
        return self

    def published_counts(self) -> list[tuple[float, int, float]]:
        """The penalty, the candidate and the count of each bar that has a published one."""
        if not self.published:
            return []
        smaller = self.published_smaller or [[] for _ in self.penalties]
        bars = []
        for penalty, counts, largest in zip(
            self.penalties, smaller, self.published.values, strict=True
        ):
            bars += [(penalty, candidate, count) for candidate, count in enumerate(counts, 1)]
            bars.append((penalty, self.order + 1, largest))
        return bars


class Band(Section):
    """The width and the level of a simultaneous confidence band, as `solve` takes them."""

    tolerance: Positive
    """The largest half-width, in the units of the density."""
    confidence: Annotated[Real, Field(ge=0.5, le=0.9999)] = 0.95
    """From 0.5 to 0.9999."""


class Convergence(Section):
    """The levels of a [convergence study](convergence.md). It needs `steps`, `sizes` or both."""

    steps: Annotated[Several[Steps], AfterValidator(checked_steps)] | None = None
    """Numbers of steps, each of which doubles the last, for the errors against the step. They are
    run at the experiment's largest size."""
    sizes: Annotated[Several[Size], AfterValidator(checked_sizes)] | None = None
    """Even numbers of particles, for the errors against N. They are run at the experiment's
    `steps`."""
    schemes: Several[SchemeName] | None = None
    """The schemes to compare. If unset, the experiment's."""
    exact: dict[Label, Function] | None = None
    """A `file.py:function` under `strong`, `wasserstein` or an observable's name, which gives its
    [known error](convergence.md#known-errors)."""

    @model_validator(mode="after")
    def _has_levels(self) -> "Convergence":
        if not (self.steps or self.sizes):
            raise ValueError("needs `steps` or `sizes`, as in {steps: [16, 32, 64, 128]}")
        return self


class Figure(Section):
    """One figure of an experiment: which plot it is, what that plot shows, and how."""

    plot: Literal[
        "densities",
        "errors",
        "slopes",
        "bandwidth_counts",
        "band",
        "evolution",
        "observables",
        "sweep",
        "step_errors",
        "marginals",
        "convergence",
        "paths",
    ]
    """`densities` (for d ≥ 3, a corner plot), `errors`, `slopes`, `bandwidth_counts`, `band`,
    `evolution`, `observables`, `sweep`, `step_errors`, `marginals`, `convergence` or `paths`. With
    a single kernel order, `slopes` draws the errors with their fitted line and the theory's."""
    sizes: Several[Size] | None = None
    """The numbers of particles to draw. If unset, the smallest, the middle and the largest; but for
    `observables` in a sweep, only the largest."""
    histograms: Several[Position] | None = None
    """For `bandwidth_counts`: positions in that list, counted from 1. If unset, all."""
    names: Several[Label] | None = None
    """For `observables` and `sweep`: the observables to draw. For `convergence`, also `strong`
    and `wasserstein`."""
    xscale: Scale | None = None
    """`linear` or `log`, for each panel of curves. If unset, the plot chooses."""
    yscale: Scale | None = None
    """Likewise."""
    size: list[Inches] | None = None
    """`[width, height]` of the whole figure, in inches from 1 to 50."""
    note: Annotated[Text, Field(max_length=MAX_NOTE)] | None = None
    """A paragraph of plain text, printed below the figure and in its caption in the report."""

    @field_validator("size", mode="before")
    @classmethod
    def _is_a_pair(cls, size: Any) -> Any:
        if size is not None and (not isinstance(size, list) or len(size) != 2):
            raise ValueError(
                "must be [width, height] in inches; `sizes` has the numbers of particles"
            )
        return size
