"""The systems of one simulation job. Each is put in .kept as it is finished."""

from functools import partial

import numpy as np

from mvdensity import Model
from mvdensity.core.checks import Array
from mvdensity.core.step import Scheme
from mvdensity.terms.snapshot import Snapshot
from mvdensity_workflow.analyses.observables import Recorder
from mvdensity_workflow.analyses.rotation import RotationWatch
from mvdensity_workflow.config.batches import SystemId
from mvdensity_workflow.config.recording import recorded
from mvdensity_workflow.config.settings import Settings
from mvdensity_workflow.jobs.systems import Checkpoints, Trajectory, follow, resumed, system_of
from mvdensity_workflow.jobs.work import Work
from mvdensity_workflow.tracking.kept import system_name


def simulate_system(
    model: Model,
    scheme: Scheme,
    settings: Settings,
    system: SystemId,
    recorder: Recorder | None = None,
    checkpoints: Checkpoints | None = None,
) -> list[Array]:
    """The positions at the horizon. With a recorder, also its values, one time after another."""
    n, repeat = system

    def start() -> Trajectory:
        if recorder is None:
            particles = system_of(model, scheme, settings, n, repeat)
            return Trajectory(particles, lambda steps, now: None, [settings.steps])
        times = recorded(settings.horizon, settings.steps)
        watches = [RotationWatch(recorder.domain, settings.steps)] if repeat == 0 else []
        particles = system_of(model, scheme, settings, n, repeat, watches)
        return Trajectory(particles, partial(_record, recorder, times), list(times))

    trajectory = resumed(checkpoints, start)
    values = list(follow(trajectory, checkpoints))
    return [trajectory.system.x] if recorder is None else [trajectory.system.x, np.ravel(values)]


def _record(recorder: Recorder, times: dict[int, float], steps: int, now: Snapshot) -> list[float]:
    with np.errstate(all="ignore"):  # a value that is not finite is recorded as it is
        return recorder(times[steps], now)


class Simulator(Work):
    """Gives the result of `simulate_system`, from .kept if it is there."""

    def __call__(self, system: SystemId) -> list[Array]:
        name = system_name(*system)
        arrays = self._kept.load(name)
        if arrays is None:
            checkpoints = Checkpoints.if_asked(self._kept, name)
            model, scheme = self._start_system()
            arrays = simulate_system(
                model, scheme, self._settings, system, self._recorder, checkpoints
            )
            self._kept.save(name, arrays)
            if checkpoints:
                checkpoints.discard()
        return arrays
