"""What the keys of an experiment ask for: its analyses, its plots, and the names in its tables.

An *analysis* turns particles into tables, and a *plot* draws the tables of the analysis of the same
name.
"""

import itertools
from typing import NamedTuple

from pydantic import (
    PrivateAttr,
)

from mvdensity.reference.solver import TOLERANCE
from mvdensity.stepping.differences import DISTANCES
from mvdensity_workflow.config.function_names import is_users
from mvdensity_workflow.config.keys import Keys
from mvdensity_workflow.config.recording import loss_names, moment_names

# Of the pair of `step_check`, at most. With half as many, a variance that the tamed scheme has 30%
# off went unannounced in one seed of 11. More would cost more than the fixed part of a step.
STEP_CHECK_PARTICLES = 2048
CORNER = 6  # coordinates in a corner plot by default; its 21 panels are still legible

# These analyses are made once for a whole sweep. The others are made at each of its points.
ACROSS_A_SWEEP = ("observables", "exact", "sweep", "step_errors", "step_check")


def corner_columns(d: int) -> list[list[int]]:
    """The marginals of a corner plot: each of the first coordinates, and then each pair of them."""
    first = range(1, min(d, CORNER) + 1)
    return [list(columns) for k in (1, 2) for columns in itertools.combinations(first, k)]


class Traits(NamedTuple):
    """What only the model itself can tell. Each holds if it does at some point of any sweep."""

    dimension: int = 0
    absorbs: bool = False
    resets: bool = False
    has_common_noise: bool = False
    model_class: int = 0  # the largest result of `classify_model`


class Analyses(Keys):
    """The keys, and all that follows from them."""

    _traits: Traits = PrivateAttr(default=Traits())

    @property
    def dimension(self) -> int:
        """d, from the grid. Without a grid it is 0, until `knowing` has told the model's."""
        return len(self.grid) or self._traits.dimension

    @property
    def has_exits(self) -> bool:
        """Whether a wall of the model absorbs or resets."""
        return self._traits.absorbs or self._traits.resets

    @property
    def traits(self) -> Traits:
        """Those that `knowing` was given."""
        return self._traits

    def depends_on_its_model(self) -> bool:
        """Whether the model must be built before the names and the figures can be checked."""
        return not self.grid or (is_users(self.model) and not self.particles)

    def analyses(self) -> list[str]:
        """The names of the analyses that the experiment asks for. Each has a rule of that name."""
        has_joint_density = self.has_joint_density()
        swept_steps = (self.sweep or {}).get("steps", [])
        asked_by = {
            "densities": has_joint_density,
            "errors": self.errors,
            "slopes": self.errors,
            "bandwidth_counts": self.bandwidth_counts,
            "band": self.band,
            "evolution": self.times,
            "observables": self.is_simulated() and self._records(),
            "exact": self.exact,
            "sweep": self.sweep,
            "step_errors": self.errors and len(swept_steps) > 1,
            "paths": self.paths,
            "convergence": self.convergence,
            "step_check": self.step_check and self.is_simulated(),
            # A density in three or more dimensions is drawn by its marginals.
            "marginals": self.marginals or (has_joint_density and self.dimension > 2),
        }
        return [name for name, is_asked in asked_by.items() if is_asked]

    def _records(self) -> bool:
        """Whether observables are recorded along the runs."""
        return bool(self.observables is not None or self.sweep or self.has_exits)

    def is_simulated(self) -> bool:
        """Whether the systems of `sizes` are run. A convergence study alone has no use for them."""
        has_use = self.grid or self.observables is not None or self.sweep or self.paths
        return bool(self.sizes and has_use)

    def step_check_size(self) -> int:
        """The number of particles in the pair of runs that measures the step's bias."""
        return min(max(self.sizes or []), STEP_CHECK_PARTICLES)

    def plots(self) -> list[str]:
        """The plots that a figure of this experiment may name."""
        left_out = {"exact", "step_check"}  # these go with the observables, and in the captions
        if len(self.sizes or []) == 1:
            left_out.add("slopes")
        return [name for name in self.analyses() if name not in left_out]

    def default_plots(self) -> list[str]:
        """The plots that are drawn if the experiment has no `figures`."""
        left_out = set()
        if self.sweep:  # these would be drawn again at each of its points
            left_out |= {"densities", "errors", "slopes"}
        for key in ("observables", "marginals"):
            if getattr(self, key) is None:  # then the analysis only serves another plot
                left_out.add(key)
        if self.has_exits:  # the loss curve
            left_out.discard("observables")
        return [name for name in self.plots() if name not in left_out]

    def has_joint_density(self) -> bool:
        """Whether the density of all coordinates together is estimated, on the whole grid.

        It is by default. But an experiment with a sweep or with marginals is about something else,
        and its law may have no joint density. Then only `errors` or a figure brings it back.
        """
        if not self.grid or not (self.sizes or self.particles):
            return False
        plots = [figure.plot for figure in (self.figures or {}).values()]
        if self.errors or "densities" in plots:
            return True
        if self.sweep:
            return False
        if self.marginals:  # up to d = 2, the default figures still include the joint density
            return self.dimension <= 2 and not plots
        return True

    def marginal_columns(self) -> list[list[int]]:
        """The coordinates of each marginal density, counted from 1."""
        return self.marginals or corner_columns(self.dimension)

    def evolving_columns(self) -> list[list[int]]:
        """The coordinates of each density that is estimated at the `times`, counted from 1."""
        coordinates = list(range(1, self.dimension + 1))
        if len(coordinates) <= 2:
            return [coordinates]
        return self.marginals or [[k] for k in coordinates[:CORNER]]

    def recorded_names(self) -> list[str]:
        """The names of the observables that are recorded: `leading_names`, and the moments."""
        return [*self.leading_names(), *moment_names(self.dimension)] if self._records() else []

    def leading_names(self) -> list[str]:
        """The user's observables, and then those of any loss at the walls."""
        own = self.observables or {}
        return [*own, *loss_names(own, self.has_exits)]

    def compared_names(self) -> list[str]:
        """Those of them that a convergence study shows. The flux of a single step is too noisy."""
        own = self.observables or {}
        return [name for name in self.leading_names() if name in own or name == "lost"]

    def measures(self) -> list[str]:
        """The names of the errors that `convergence` measures."""
        if not self.convergence:
            return []
        return [*DISTANCES, *self.leading_names(), *moment_names(self.dimension)]

    def error_names(self) -> list[str]:
        """The names under which the table of a sweep lists the errors, one per kernel order."""
        if not (self.errors and self.sweep):
            return []
        if len(self.orders) == 1:
            return ["error"]
        return [f"error_order_{order}" for order in self.orders]

    def error_bandwidth(self) -> str | float:
        """The bandwidth, or its rule, of the estimates whose errors are measured."""
        if self.errors and self.errors.bandwidth:
            return self.errors.bandwidth
        return self.bandwidth

    def reference_tolerance(self) -> float:
        """The accuracy to which the true density is solved, relative to its peak."""
        if self.errors and self.errors.tolerance:
            return self.errors.tolerance
        return TOLERANCE

    def true_smoothness(self) -> float | None:
        """The number of bounded derivatives of the true density, or None if it is smooth."""
        return self.errors.smoothness if self.errors else None

    def needs_estimates(self) -> bool:
        """Whether the errors need more than the densities from the first system of each size."""
        if not self.errors:
            return False
        may_have_repeats = self.repeats > 1 or bool(self.particles)
        return may_have_repeats or self.error_bandwidth() != self.bandwidth
