"""Study 4: how our estimator and the paper's compare with the simpler ones that the paper names.

All methods get the same particles. The table has the mean squared sup error of each: for the
density, and on the Burgers model also for the distribution function.
"""

import itertools

import numpy as np

from mvdensity import estimate, kde, lepski
from mvdensity.adaptive.estimate import ORDER
from mvdensity.core.checks import Array
from mvdensity.fast.ranking import fraction_at_or_below
from mvdensity.stepping.slope_intervals import mean_with_error
from mvdensity_workflow.config.settings import StudySettings
from mvdensity_workflow.studies import cases
from mvdensity_workflow.tables.columns import Table, stack, table

NAMES = ("linear", "double_layer_tent_dirac", "burgers")

# For a normal law of standard deviation s, the Epanechnikov kernel has its least asymptotic
# integrated squared error at the bandwidth (40 √π)^(1/5) s N^(−1/5). This is that factor.
EPANECHNIKOV_FACTOR = 2.345


def run(settings: StudySettings, cores: int) -> Table:
    """A row for each model, size, estimated function and method."""
    tasks = itertools.product([settings], NAMES, settings.sizes)
    return stack(cases.in_parallel(_errors, tasks, cores))


def epanechnikov(particles: Array, x: Array, width: float) -> Array:
    """The estimate with the kernel K(u) = ¾ (1 − u²) on [−1, 1]. Both arrays have one axis.

    It is the direct sum over the particles within `width` of each point.
    """
    ordered = np.sort(particles)
    firsts, lasts = np.searchsorted(ordered, [x - width, x + width])
    sums = [
        (1 - ((ordered[first:last] - point) / width) ** 2).sum()
        for point, first, last in zip(x, firsts, lasts, strict=True)
    ]
    return 0.75 * np.array(sums) / (len(particles) * width)


def _errors(settings: StudySettings, name: str, n: int) -> Table:
    """The rows of one model and size."""
    x = cases.CASES[name].x[:, 0]
    truth = cases.truth(name)
    errors: dict[tuple[str, str], list[float]] = {}
    for repeat in range(settings.repeats):
        particles = cases.particles(settings, name, n, settings.steps[0], repeat)[:, 0]
        densities = _estimates(settings, particles, x)
        gaps = {("density", method): density - truth for method, density in densities.items()}
        if name == "burgers":  # whose solution is the distribution function
            for method in ("estimate", "paper's rule"):
                gaps["cdf", method] = _integral(densities[method] - truth, x)
            gaps["cdf", "empirical"] = fraction_at_or_below(particles, x) - _integral(truth, x)
        for key, gap in gaps.items():
            errors.setdefault(key, []).append(np.square(gap).max())
    return stack(
        table(case=name, target=target, method=method, n=n, **mean_with_error(np.array(values)))
        for (target, method), values in errors.items()
    )


def _estimates(settings: StudySettings, particles: Array, x: Array) -> dict[str, Array]:
    """The density by each method.

    Scott's rule is η = s N^(−1/5). The paper names a Gaussian kernel "of bandwidth h", which is
    tried with h as its variance and as its standard deviation.
    """
    h = cases.HORIZON / settings.steps[0]
    scott = particles.std(ddof=1) * len(particles) ** -0.2
    return {
        "estimate": estimate(particles, x).density,
        "paper's rule": lepski(particles, x, order=ORDER, penalty=settings.penalties[0]).density,
        "Epanechnikov": epanechnikov(particles, x, EPANECHNIKOV_FACTOR * scott),
        "Scott's rule": kde(particles, x, order=1, bandwidth=scott),
        "Gaussian, η = √h": kde(particles, x, order=1, bandwidth=h**0.5),
        "Gaussian, η = h": kde(particles, x, order=1, bandwidth=h),
    }


def _integral(values: Array, x: Array) -> Array:
    """The integral from the first point of an even grid to each point, by the trapezoidal rule."""
    return (values.cumsum() - values / 2 - values[0] / 2) * (x[1] - x[0])
