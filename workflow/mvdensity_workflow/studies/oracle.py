"""Study 3, on the paper's models: what a rule for the bandwidth loses against an oracle.

The oracle knows the true density, and takes the fixed bandwidth with the least mean squared sup
error. A rule's `ratio` is its own such error over the oracle's. It can be below 1, as a rule may
choose by sample and by point.
"""

import itertools

import numpy as np

from mvdensity import estimate, kde, lepski
from mvdensity.adaptive.estimate import ORDER
from mvdensity.core.slopes import squared_sup_error
from mvdensity_workflow.config.settings import StudySettings
from mvdensity_workflow.studies import cases
from mvdensity_workflow.studies.ratios import ratio_of_means
from mvdensity_workflow.tables.columns import Table, stack, table

# The oracle's choices. The error is flat near its minimum, so steps of 7% lose little.
LADDER = np.geomspace(0.015, 1.6, 72)


def run(settings: StudySettings, cores: int) -> Table:
    """For each model and size, a row per penalty of the paper's rule, and one for `estimate`."""
    tasks = itertools.product([settings], cases.PAPER, settings.sizes)
    return stack(cases.in_parallel(_ratios, tasks, cores))


def _ratios(settings: StudySettings, name: str, n: int) -> Table:
    """The rows of one model and size."""
    x = cases.CASES[name].x
    truth = cases.truth(name)
    penalties = settings.penalties
    errors = []
    for repeat in range(settings.repeats):
        particles = cases.particles(settings, name, n, settings.steps[0], repeat)
        fixed = kde(particles, x, order=[ORDER] * len(LADDER), bandwidth=LADDER)
        theirs = lepski(particles, x, order=ORDER, penalty=penalties).density
        estimates = np.array([*fixed, *theirs, estimate(particles, x).density])
        errors.append(squared_sup_error(estimates, truth))
    of_fixed, of_rules = np.split(np.transpose(errors), [len(LADDER)])  # each (methods, repeats)
    best = of_fixed.mean(axis=1).argmin()
    ratio, standard_error = ratio_of_means(of_rules, of_fixed[best])
    return table(
        case=name,
        n=n,
        rule=["lepski"] * len(penalties) + ["estimate"],
        penalty=[*penalties, np.nan],
        ratio=ratio,
        standard_error=standard_error,
        best_bandwidth=LADDER[best],
        best_error=of_fixed[best].mean(),
    )
