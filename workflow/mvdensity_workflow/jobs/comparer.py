"""The repeats of one job of a convergence study. Each is put in .kept as it is finished."""

from functools import cached_property

import numpy as np

from mvdensity.stepping import differences
from mvdensity.stepping.differences import CoupledRuns, Differences, Observables
from mvdensity.terms.snapshot import Snapshot
from mvdensity_workflow.analyses.observables import directions
from mvdensity_workflow.analyses.streams import common_stream, stream
from mvdensity_workflow.config.recording import loss_names, moment_names
from mvdensity_workflow.jobs.work import Work
from mvdensity_workflow.tracking.kept import repeat_name


class Comparer(Work):
    """Gives the `Differences` of a repeat, from .kept if they are there."""

    _has_state = False  # whether a system has changed the model, the scheme or their files

    @cached_property
    def observables(self) -> Observables:
        """The user's, then any loss, and then the moments."""
        d = self._settings.dimension
        own = self._settings.observables or {}
        names = [*own, *loss_names(own, self._settings.has_exits), *moment_names(d)]
        return Observables(names, self._read, directions(self.domain, d))

    def __call__(self, repeat: int) -> Differences:
        name = repeat_name(self._settings.part_number, repeat)
        if arrays := self._kept.load(name):
            values, floors, diverged, failure = arrays
            return Differences(values, floors, diverged, str(failure[0]))
        # A repeat has many small systems, and few models have state. So the systems first share
        # one instance, and the repeat is run again only if they have changed it.
        if not self._has_state:
            found = self._compare(repeat)
            self._has_state = self._instances.may_have_changed()
        if self._has_state:
            found = self._compare(repeat)
        self._kept.save(
            name, [found.values, found.floors, found.diverged, np.array([found.failure])]
        )
        return found

    def _compare(self, repeat: int) -> Differences:
        """The seeds do not depend on the scheme, so all schemes get the same Brownian paths."""
        settings = self._settings
        common = common_stream(settings.seed, settings.experiment, repeat)
        model, scheme = self._instance.model, self._instance.scheme
        build_instance = self._start_system if self._has_state else None
        runs, other = (
            CoupledRuns(model, scheme, settings.horizon, seed, common, build_instance)
            for seed in stream(settings.seed, settings.experiment, "convergence", repeat).spawn(2)
        )
        sizes, steps = settings.sizes or [], settings.step_counts
        if settings.against == "steps":
            return differences.against_steps(runs, sizes[0], steps, self.observables)
        return differences.against_sizes(runs, other, sizes, steps[0], self.observables)

    def _read(self, now: Snapshot) -> list[float]:
        assert self._recorder
        self._recorder.forget()
        return self._recorder(self._settings.horizon, now)
