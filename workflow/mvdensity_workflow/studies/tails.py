"""Study 2b: whether the error at one point has the tail that the deviation theorem allows.

The theorem has the form of Bernstein's inequality,

    P(|μ̂ − E μ̂| ≥ ε) ≤ 2 κ₁ exp(−κ₂ u),  where  u = N ε² / (|K_η|²_L²(μ_T) + |K_η|_∞ ε).

The table has the observed probability against u, which it calls `exponent`.
"""

import itertools

import numpy as np

from mvdensity.core import kernels
from mvdensity.core.kde import rate_bandwidth
from mvdensity_workflow.config.settings import StudySettings
from mvdensity_workflow.studies import cases
from mvdensity_workflow.tables.columns import Table, stack, table

ORDER = 3
POINTS = {"linear": 3.7, "burgers": 1.0}  # on the flanks, where the particles' dependence shows

LEVELS = 16  # values of ε at most, evenly spaced in the logarithm of their probability
FEWEST_EXCEEDING = 5  # runs at the largest ε; a probability from fewer would be mostly noise


def run(settings: StudySettings, cores: int) -> Table:
    """A row for each model, size and value of ε."""
    tasks = itertools.product([settings], POINTS, settings.sizes)
    return stack(cases.in_parallel(_tail, tasks, cores))


def _tail(settings: StudySettings, name: str, n: int) -> Table:
    """The rows of one model and size. The k-th largest of R deviations has the probability k / R.

    `largest_kappa_2` is the least of log(2 / probability) / u, and so the largest κ₂ that the
    data allow with κ₁ = 1. `variance_over_independent` is 1 for independent particles.
    """
    width = rate_bandwidth(n, ORDER, 1)
    moments = []
    for repeat in range(settings.repeats):
        particles = cases.particles(settings, name, n, settings.steps[0], repeat)
        terms = kernels.kernel((POINTS[name] - particles) / width, ORDER) / width
        moments.append((terms.mean(), np.square(terms).mean()))
    estimates, mean_squares = np.transpose(moments)
    squared_norm = mean_squares.mean()  # |K_η|²_L²(μ_T)
    height = kernels.kernel(np.zeros(1), ORDER)[0] / width  # |K_η|_∞

    deviations = np.sort(np.abs(estimates - estimates.mean()))[::-1]
    first_rank = min(FEWEST_EXCEEDING, settings.repeats)
    ranks = np.unique(np.geomspace(first_rank, settings.repeats, LEVELS).astype(int))
    epsilon = deviations[ranks - 1]
    probability = ranks / settings.repeats
    exponent = n * epsilon**2 / (squared_norm + height * epsilon)
    variance_of_a_term = squared_norm - estimates.mean() ** 2
    return table(
        case=name,
        n=n,
        epsilon=epsilon,
        exponent=exponent,
        probability=probability,
        largest_kappa_2=(np.log(2 / probability) / exponent).min(),
        variance_over_independent=n * estimates.var() / variance_of_a_term,
    )
