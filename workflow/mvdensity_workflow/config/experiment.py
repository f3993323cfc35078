"""An experiment: its `keys`, the `analyses` that those ask for, and here the checks between them.

The checks run in the order in which they are written.
"""

import textwrap

from pydantic import (
    model_validator,
)

from mvdensity.adaptive.estimate import ORDER as ESTIMATE_ORDER
from mvdensity.public.system import steps_at
from mvdensity.results import coordinate_names
from mvdensity.stepping.differences import DISTANCES
from mvdensity_workflow.config import sweeps
from mvdensity_workflow.config.analyses import Analyses, Traits
from mvdensity_workflow.config.recording import moment_names
from mvdensity_workflow.config.values import (
    MAX_CAPTION,
    MAX_SYSTEMS,
    within_limit,
)

MAX_TIMES = 100  # each costs a density estimate, and a place in the figure


class Experiment(Analyses):
    """One equation, or one set of particle files, and the analyses that are wanted of it."""

    def knowing(self, traits: Traits) -> "Experiment":
        """A copy that knows this of its model, and so can check its names and its figures."""
        copy = self.model_copy()
        copy._traits = traits
        copy._check_names()
        copy._check_figures()
        return copy

    def at(self, point: sweeps.Point) -> "Experiment":
        """The experiment at one combination of its sweep's values."""
        parameters = self.parameters | sweeps.parameters(point)
        update = {"parameters": parameters, "steps": sweeps.steps(point, self.steps)}
        return self.model_copy(update=update)

    @model_validator(mode="after")
    def _check_source(self) -> "Experiment":
        """The particles come from files or from a simulation, and each has keys of its own."""
        needing_a_simulation = {
            key
            for key in ("times", "observables", "sweep", "paths", "convergence")
            if getattr(self, key) is not None
        }
        if self.particles:
            given = self.model_fields_set & {"sizes", "repeats", "steps", "scheme", "noise"}
            if unused := given | needing_a_simulation:
                raise ValueError(f"`{min(unused)}` has no meaning with `particles`")
            return self
        if not self.model:
            raise ValueError("needs `model` or `particles`")
        if self.convergence and not self.convergence.steps and not self.exact:
            needing_a_simulation -= {"convergence", "observables"}  # it has sizes of its own
        uses_sizes = self.errors or self.bandwidth_counts or self.marginals or needing_a_simulation
        if not self.sizes and (uses_sizes or not (self.band or self.convergence)):
            raise ValueError("needs `sizes`, the numbers of particles")
        if self.paths and self.paths > max(self.sizes or []):
            raise ValueError("`paths` must be at most the largest of `sizes`")
        for key in ("columns", "weights", "counts"):
            if getattr(self, key):
                raise ValueError(f"`{key}` needs `particles`")
        return self

    @model_validator(mode="after")
    def _check_grid_is_given(self) -> "Experiment":
        """Observables, paths and a convergence study can do without points for a density."""
        if self.grid:
            return self
        needed = "needs `grid`, the points of the density, as in {min: -3, max: 3, points: 200}"
        for key in ("particles", "errors", "bandwidth_counts", "band", "times", "marginals"):
            if getattr(self, key):
                raise ValueError(f"`{key}` {needed}")
        if self.observables is None and not (self.sweep or self.paths or self.convergence):
            raise ValueError(f"{needed}; or else `observables`, `paths` or `convergence`")
        return self

    @model_validator(mode="after")
    def _check_domain_and_model(self) -> "Experiment":
        if self.domain and self.model:
            raise ValueError("a model carries its own domain; `domain` is for `particles` alone")
        if self.domain and len(self.domain) not in (1, self.dimension):
            raise ValueError("`domain` needs one entry, or one for each axis of `grid`")
        for key in ("errors", "band", "parameters", "initial"):
            if getattr(self, key) and not self.model:
                raise ValueError(f"`{key}` needs `model`")
        return self

    @model_validator(mode="after")
    def _check_number_of_systems(self) -> "Experiment":
        systems = len(self.sizes or []) * self.repeats * len(sweeps.points(self.sweep))
        if systems > MAX_SYSTEMS:
            values = " × the values of `sweep`" if self.sweep else ""
            raise ValueError(f"sizes × repeats{values} must be at most {MAX_SYSTEMS:,}")
        return self

    @model_validator(mode="after")
    def _check_estimators(self) -> "Experiment":
        """Each bandwidth rule in use must be able to take the orders, weights and counts."""
        rules = {self.bandwidth, self.error_bandwidth()}
        if "estimate" in rules and self.orders != [ESTIMATE_ORDER]:
            raise ValueError(
                f"bandwidth `estimate` has order {ESTIMATE_ORDER}; for other `orders` set "
                "`bandwidth`"
            )
        for key in ("weights", "counts"):
            if getattr(self, key) and ("lepski" in rules or self.bandwidth_counts):
                raise ValueError(f"the paper's rule, `lepski`, takes no `{key}`; use `estimate`")
        if self.errors and self.errors.published:
            self.errors.published.require(len(self.orders), "orders")
        return self

    @model_validator(mode="after")
    def _check_histograms(self) -> "Experiment":
        """All histograms share a table, in which their order and range tell them apart."""
        histograms = self.bandwidth_counts or []
        if len({(h.order, h.grid[0].min, h.grid[0].max) for h in histograms}) < len(histograms):
            raise ValueError("two `bandwidth_counts` have the same order and range")
        if any(len(h.grid) != self.dimension for h in histograms):
            raise ValueError("the grids of `bandwidth_counts` need as many axes as `grid`")
        return self

    @model_validator(mode="after")
    def _check_times(self) -> "Experiment":
        """Each time must fall on a step of its own, for every number of steps in a sweep."""
        if not self.times:
            return self
        if len(self.times) > MAX_TIMES:
            raise ValueError(f"`times` may have at most {MAX_TIMES} entries")
        for steps in (self.sweep or {}).get("steps", [self.steps]):
            stops = steps_at(self.times, self.horizon, steps)
            if len(set(stops)) < len(stops):
                raise ValueError("`times` has two entries at the same step")
        return self

    @model_validator(mode="after")
    def _check_published(self) -> "Experiment":
        sections = [self.errors, *(self.bandwidth_counts or [])]
        if self.sweep and any(section and section.published for section in sections):
            raise ValueError("`published` values have no meaning with `sweep`")
        return self

    @model_validator(mode="after")
    def _check_names_if_known(self) -> "Experiment":
        if not self.depends_on_its_model():
            self._check_names()
        return self

    def _check_names(self) -> None:
        """The keys that name observables or coordinates. Which of those exist depends on d."""
        built_in = {*moment_names(self.dimension), *self.error_names()}
        if self.convergence:
            built_in.update(DISTANCES)
            if unknown := set(self.convergence.exact or {}) - set(self.measures()):
                raise ValueError(
                    f"convergence.exact.{min(unknown)}: nothing of that name is measured. There "
                    f"are: {textwrap.shorten(', '.join(self.measures()), MAX_CAPTION)}"
                )
        if taken := set(self.observables or {}) & built_in:
            raise ValueError(f"observables.{min(taken)}: that name is recorded already")
        if unknown := set(self.exact or {}) - set(self.recorded_names()):
            known = ", ".join(self.recorded_names()) or "none; add `observables: true`"
            raise ValueError(
                f"exact.{min(unknown)}: there is no observable of that name. Recorded are: {known}"
            )
        for name, figure in (self.figures or {}).items():
            drawable = self.measures() if figure.plot == "convergence" else self.recorded_names()
            if figure.plot == "sweep":
                drawable += self.error_names()
            if unknown := set(figure.names or []) - set(drawable):
                raise ValueError(f"figures.{name}.names: there is no observable `{min(unknown)}`")
        on_axes = ["time", "density", *(self.sweep or {}), *self.error_names()]
        on_axes += [*coordinate_names(self.dimension), *self.recorded_names()]
        on_axes += [name for name in self.measures() if name not in (*on_axes, *DISTANCES)]
        if unknown := set(self.labels) - set(on_axes):
            known = textwrap.shorten(", ".join(on_axes), MAX_CAPTION)
            raise ValueError(f"labels.{min(unknown)}: no axis has that name. There are: {known}")

    @model_validator(mode="after")
    def _check_grids(self) -> "Experiment":
        """Limit the points of each marginal, and those of the whole grid if that is used."""
        d = self.dimension
        for columns in self.marginals or []:
            if max(columns) > d:
                raise ValueError(f"marginals: {columns} is not among the coordinates 1 to {d}")
            if len(columns) > 2:
                raise ValueError(f"marginals: each has one or two coordinates, unlike {columns}")
            within_limit([self.grid[k - 1] for k in columns])
        if self.has_joint_density() or self.band or d <= 2:
            try:
                within_limit(self.grid)
            except ValueError as error:
                remedy = "; take fewer, or ask for `marginals` alone" if d > 2 else ""
                raise ValueError(f"grid: {error}{remedy}") from error
        return self

    @model_validator(mode="after")
    def _check_figures_if_known(self) -> "Experiment":
        if not self.depends_on_its_model():
            self._check_figures()
        return self

    def _check_figures(self) -> None:
        """A figure can show only what the experiment computes."""
        histograms = self.bandwidth_counts or []
        for name, figure in (self.figures or {}).items():
            if figure.plot not in self.plots():
                raise ValueError(f"figures.{name}: this experiment has no {figure.plot} to plot")
            if self.sizes and not set(figure.sizes or []) <= set(self.sizes):
                raise ValueError(f"figures.{name}.sizes: must be among the experiment's sizes")
            if figure.histograms and max(figure.histograms) > len(histograms):
                raise ValueError(f"figures.{name}.histograms: there are only {len(histograms)}")
