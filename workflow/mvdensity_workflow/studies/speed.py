"""Study 6: what accuracy a given CPU time buys, in one, two and three dimensions.

Each method simulates one system, chooses a bandwidth and estimates the density, and all of that is
timed. It runs at every size and number of steps, since the best balance of the two is not known.
"""

import itertools
import time
import warnings
from typing import NamedTuple

import numpy as np

from mvdensity import estimate, lepski, simulate
from mvdensity.adaptive.estimate import ORDER
from mvdensity.core.checks import Array
from mvdensity.stepping.uncertainty import standard_error_of_mean
from mvdensity_workflow.analyses.streams import stream
from mvdensity_workflow.config.settings import StudySettings
from mvdensity_workflow.studies import cases, hard_cases
from mvdensity_workflow.tables.columns import Table, stack, table

NAMES = ("double layer", "kinetic, d = 2", "linear, d = 3")


class Method(NamedTuple):
    """How the particles are simulated, and whether `lepski` or `estimate` sets the bandwidth."""

    scheme: str
    noise: str
    uses_lepski: bool


METHODS = {
    "the paper's method": Method("euler", "independent", uses_lepski=True),
    "estimate": Method("euler", "independent", uses_lepski=False),
    "stratified Heun": Method("heun", "stratified", uses_lepski=False),
}


def run(settings: StudySettings, cores: int) -> Table:
    """A row for each model, method, size and number of steps."""
    tasks = itertools.product([settings], NAMES, METHODS, settings.sizes, settings.steps)
    return stack(cases.in_parallel(_measured, tasks, cores))


def _measured(settings: StudySettings, name: str, method: str, n: int, steps: int) -> Table:
    """One row, with the mean sup error and the median CPU time over the repeats."""
    truth = hard_cases.truth(name)
    errors = []
    seconds = []
    for repeat in range(settings.repeats):
        started = time.process_time()
        density = _density(settings, name, method, n, steps, repeat)
        seconds.append(time.process_time() - started)
        errors.append(np.abs(density - truth).max())
    return table(
        case=name,
        method=method,
        n=n,
        steps=steps,
        error=np.mean(errors),
        standard_error=standard_error_of_mean(np.array(errors)),
        seconds=np.median(seconds),  # the first repeat may load the compiled loops
    )


def _density(
    settings: StudySettings, name: str, method: str, n: int, steps: int, repeat: int
) -> Array:
    """One run of a method, from the model to the density on its grid."""
    problem = hard_cases.PROBLEMS[name]
    seed = stream(settings.seed, "speed", name, n, steps, repeat)
    scheme, noise, uses_lepski = METHODS[method]
    with warnings.catch_warnings(action="ignore"):  # few steps and few particles, on purpose
        x = simulate(
            problem.model,
            n,
            horizon=problem.horizon,
            steps=steps,
            seed=seed,
            scheme=scheme,
            noise=noise,
        )
        if uses_lepski:
            return lepski(x, problem.x, order=ORDER, penalty=settings.penalties[0]).density
        return estimate(x, problem.x, noise=noise).density
