"""Numbers that are read off the particles' measure along a run."""

from pathlib import Path

import numpy as np

from mvdensity import Circle
from mvdensity.core.checks import Array
from mvdensity.core.domains import Domain, circles_of, has_exits, survives
from mvdensity.fast.convolution import Convolver
from mvdensity.terms.snapshot import Snapshot
from mvdensity_workflow.config.recording import loss_names, moment_names
from mvdensity_workflow.config.settings import Experiment
from mvdensity_workflow.user_code.functions import user_functions
from mvdensity_workflow.user_code.loading import Files


class Recorder:
    """Gives the user's observables, then any loss, and then each coordinate's mean and variance.

    It has a `Convolver` of its own: the run's remembers its meshes, and so could change a step.
    """

    def __init__(self, settings: Experiment, domain: Domain, folder: Path, files: Files) -> None:
        self.domain = domain
        self.convolver = Convolver()
        self.functions = user_functions("observables", settings, folder, files)
        self.losses = loss_names(self.functions, getattr(settings, "has_exits", False))

    def __call__(self, time: float, now: Snapshot) -> list[float]:
        if time == 0:  # a new system, which must not depend on those before it in its batch
            self.forget()
        now.x.flags.writeable = False
        mu = now.measure(self.domain, self.convolver)
        level = {"steps": now.steps} if now.steps else {}
        own = [function(mu, t=time, **level) for function in self.functions.values()]
        return own + [getattr(mu, name) for name in self.losses] + moments(now.x, self.domain)

    def forget(self) -> None:
        """Drop the meshes of the clouds so far."""
        self.convolver = Convolver()


def moments(x: Array, domain: Domain) -> list[float]:
    """Each coordinate's mean and variance, in the order of `moment_names`.

    They are those of the survivors, and NaN if there are none.
    """
    if has_exits(domain):
        x = x.compress(survives(domain, x), axis=0)
        if not len(x):
            return [np.nan] * (2 * x.shape[1])
    values = []
    for k, column in enumerate(x.T):
        axis = domain.get(k)
        values += _on_circle(column, axis) if isinstance(axis, Circle) else _on_line(column)
    return values


def directions(domain: Domain, d: int) -> dict[str, Circle]:
    """The names of the moments that are points of a circle, each with that circle."""
    means = moment_names(d)[::2]
    return {means[k]: axis for k, axis in circles_of(domain).items()}


def _on_line(column: Array) -> list[float]:
    return [column.mean(), column.var()]


def _on_circle(column: Array, circle: Circle) -> list[float]:
    """The mean direction, and the mean square of the shortest way to it."""
    mean = circle.mean(column)
    return [float(mean), np.square(circle.nearest(column - mean)).mean()]
