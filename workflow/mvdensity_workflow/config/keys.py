"""The keys of an experiment. The text below each is Markdown, from which docs/config.md is made.

An experiment has one source of particles: a model to simulate, or the user's files.
"""

from typing import Annotated, Any, Literal

from pydantic import (
    BeforeValidator,
    Field,
    TypeAdapter,
    ValidationError,
    field_validator,
)

from mvdensity.adaptive.estimate import ORDER as ESTIMATE_ORDER
from mvdensity_workflow.config import sweeps
from mvdensity_workflow.config.sections import (
    Band,
    Convergence,
    Coordinate,
    Errors,
    Figure,
    Histogram,
    Initial,
)
from mvdensity_workflow.config.values import (
    MAX_CAPTION,
    Axis,
    AxisLabel,
    Bandwidth,
    Function,
    Label,
    Name,
    OneOrEach,
    Order,
    Position,
    Positive,
    Real,
    Repeats,
    SchemeName,
    Section,
    Several,
    Size,
    Steps,
    Text,
    Whole,
)

PAPERS_PENALTY = 23.0  # ϖ in Lepski's rule
MAX_PATHS = 1000  # more could not be told apart in a figure


def _switch(value: Any) -> Any:
    """In place of a section, `true` asks for it with its defaults, and `false` leaves it out."""
    return {"true": {}, "false": None}.get(str(value).lower(), value)


def _empty_if_null(value: Any) -> Any:
    return [] if value is None else value


Functions = Annotated[dict[Label, Function] | None, BeforeValidator(_switch)]


class Keys(Section):
    """Each key on its own. `Experiment` adds the checks between them."""

    model: str | None = None
    """`file.py:function`, for a function that returns a [`Model`](api.md#model). Or one of
    [the paper's](method.md#the-papers-four-models): `linear`, `double_layer`, `double_layer_tent`
    or `burgers`."""
    parameters: dict[str, Any] = Field(default={})
    """The keyword arguments of that function."""
    initial: Initial | None = None
    """An [Initial](#initial) law, which that function is given as `initial=`."""
    horizon: Positive = 1.0
    """The final time T."""
    steps: Steps = 100
    """The number of time steps, each of length T / steps."""
    scheme: SchemeName = "euler"
    """`euler`, `heun`, `milstein`, `tamed` or [`split_step`](choosing.md#which-scheme), or
    [your own](stepping.md#your-own-scheme) as `file.py:function`. A band chooses its own."""
    noise: Literal["independent", "stratified", "coupled"] = "independent"
    """`independent`, `stratified` or [`coupled`](choosing.md#which-noise). The bandwidth `estimate`
    allows for stratified noise, and the paper's rules do not."""
    step_check: bool = True
    """Whether to [measure the bias of the step](convergence.md#the-bias-of-an-experiments-step), on
    a small pair of runs."""
    sizes: Several[Size] | None = None
    """The numbers N of particles. They are not needed with `particles`, for a band, or for a
    `convergence` against N."""
    repeats: Repeats = 1
    """The number of independent systems of each size."""
    particles: Several[str] | None = None
    """[Files of particles](own-particles.md#in-an-experiment), in place of a simulation."""
    columns: Several[Text] | None = None
    """The coordinates in those files, by name or by position counted from 1."""
    weights: Text | None = None
    """The column of their weights. It cannot go with `lepski` or `bandwidth_counts`."""
    counts: Text | None = None
    """The column that says [how often each row was observed](own-particles.md#tables-of-counts).
    It cannot go with `lepski` or `bandwidth_counts` either."""
    domain: OneOrEach[Coordinate | None] | None = None
    """For `particles` without a model: a [Coordinate](#coordinate), or a list with one or `null`
    for each."""
    grid: Annotated[OneOrEach[Axis], BeforeValidator(_empty_if_null)] = Field(default=[])
    """The points at which a density is wanted: an [Axis](#axis), or a list with one per coordinate.
    `observables`, `sweep`, `paths` and `convergence` need none. A warning says if the grid misses
    much of the mass, or is too coarse for a density that is drawn."""
    bandwidth: Bandwidth = "estimate"
    """`estimate` for [`mv.estimate`](api.md#estimate), or a number, or one of
    [the paper's rules](method.md#the-bandwidth): `rate`, `lepski`, or `largest` for the largest of
    Lepski's candidates."""
    orders: Several[Order] = Field(default=[ESTIMATE_ORDER])
    """The kernel orders ℓ, which are odd. With `estimate` there is no choice."""
    penalty: Positive = PAPERS_PENALTY
    """The penalty ϖ of `lepski`."""
    errors: Annotated[Errors | None, BeforeValidator(_switch)] = None
    """`true`, or the settings [Errors](#errors). It gives the true density, the error against N,
    and the slope of that."""
    bandwidth_counts: Several[Histogram] | None = None
    """A list of [Histogram](#histogram) settings."""
    band: Band | None = None
    """A confidence [Band](#band)."""
    times: Several[Real] | None = None
    """The density [at these times](analyses.md#times), which are multiples of the step."""
    observables: Functions = None
    """A `file.py:function` under each name, to be
    [recorded along the run](analyses.md#observables). `true` records the means and variances
    alone. A model with absorbing or resetting walls always records `lost` and `flux`."""
    exact: dict[Label, Function] | None = None
    """A `file.py:function` under an observable's name, which gives its
    [known value](analyses.md#known-values)."""
    sweep: dict[str, list[Any]] | None = None
    """[A list of values](analyses.md#sweep) under a parameter of the model's function, or under
    `steps`."""
    marginals: Several[Several[Position]] | None = None
    """Lists of one or two coordinates, for [their densities](analyses.md#marginals). They are
    counted from 1, while `mu.marginal` counts from 0."""
    paths: Annotated[Whole, Field(ge=1, le=MAX_PATHS)] | None = None
    """The number of [sample paths](analyses.md#paths) to keep and to draw."""
    convergence: Convergence | None = None
    """The strong, weak and Wasserstein errors at the levels of a [Convergence](#convergence), with
    their orders."""
    figures: dict[Name, Figure] | None = None
    """A [Figure](#figure) under each file name. If unset, each analysis gets the figure
    `<experiment>_<plot>`."""
    labels: dict[Label, AxisLabel] = Field(default={})
    """An [axis label](own-figures.md#labels) under the name of an observable, a swept parameter, a
    coordinate (`x`, or `x1`, `x2`, ...), `time` or `density`. `$...$` is mathematics."""
    title: Annotated[Text, Field(max_length=MAX_CAPTION)] | None = None
    """Plain text above the figures. If unset, it is the experiment's name. `''` leaves it out."""

    @field_validator("sweep", mode="before")
    @classmethod
    def _check_sweep(cls, given: Any) -> Any:
        """Swept `steps` must pass the checks of the key `steps`. Parameters have no schema."""
        if given is None:
            return None
        sweep: dict[str, Any] = sweeps.checked(given)
        if "steps" in sweep:
            try:
                sweep["steps"] = TypeAdapter(list[Steps]).validate_python(sweep["steps"])
            except ValidationError as error:
                raise ValueError(f"steps: {error.errors()[0]['msg'].lower()}") from error
        return sweep
