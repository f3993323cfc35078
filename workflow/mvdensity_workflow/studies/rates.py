"""Study 2a: whether the mean squared error at one point falls with N as the theory says.

With a kernel of order ℓ at the bandwidth N^(−1 / (2(ℓ + 1) + d)), the theory's exponent of N is
−2(ℓ + 1) / (2(ℓ + 1) + d). The model is the linear one, and the point is its mode. Errors are
taken against the law of the Euler scheme, which is normal, to leave out the theorem's term in h².
"""

import itertools
from dataclasses import asdict

import numpy as np

from mvdensity import Normal, kde, models, simulate
from mvdensity.core.checks import Array
from mvdensity.core.kde import rate_bandwidth
from mvdensity.core.slopes import theoretical_slope
from mvdensity.fast.kernel_spectrum import transform
from mvdensity.stepping.slope_intervals import fit_slope, mean_with_error
from mvdensity_workflow.analyses.streams import stream
from mvdensity_workflow.config.settings import StudySettings
from mvdensity_workflow.studies import cases
from mvdensity_workflow.tables.columns import Table, stack, table

ORDERS = (1, 3, 9)
DIMENSIONS = (1, 2)
START_VARIANCE = 0.5  # that of the model's stationary law

# The quadrature of the Fourier inversion. At the last frequency the law's transform is about
# exp(−100), and the spacing adds copies of the law only 2π / 0.05 = 126 away.
LAST_FREQUENCY = 20
FREQUENCY_STEP = 0.05


def run(settings: StudySettings, cores: int) -> Table:
    """A row for each dimension, order and size, with the slope that is fitted over the sizes."""
    keys = list(itertools.product(DIMENSIONS, settings.sizes))
    found = cases.in_parallel(_errors, [(settings, d, n) for d, n in keys], cores)
    errors = dict(zip(keys, found, strict=True))
    rows = []
    for d, (k, order) in itertools.product(DIMENSIONS, enumerate(ORDERS)):
        by_size = {n: errors[d, n][:, k] for n in settings.sizes}
        fit = fit_slope(by_size)
        rows += [
            table(
                d=d,
                order=order,
                n=n,
                **mean_with_error(by_size[n]),
                squared_bias=_bias(settings, d, order, n) ** 2,
                **asdict(fit),
                theory=theoretical_slope(order, d),
            )
            for n in settings.sizes
        ]
    return stack(rows)


def _variance(steps: int) -> float:
    """The variance v of the Euler scheme's law at the horizon. A step maps v to (1 − h)² v + h."""
    h = cases.HORIZON / steps
    variance = START_VARIANCE
    for _ in range(steps):
        variance = (1 - h) ** 2 * variance + h
    return variance


def _bias(settings: StudySettings, d: int, order: int, n: int) -> float:
    """The kernel's exact bias at the mode, by Fourier inversion.

    In one coordinate the smoothed law is (1 / 2π) ∫ K̂(ηω) exp(−v ω² / 2) dω there, and the law
    itself is that without K̂. Kernel and law are products, so d coordinates give d-th powers.
    """
    frequency = np.arange(-LAST_FREQUENCY, LAST_FREQUENCY, FREQUENCY_STEP)
    spectrum = np.exp(-_variance(settings.steps[0]) * frequency**2 / 2)
    terms = spectrum * FREQUENCY_STEP / (2 * np.pi)
    damping = transform(rate_bandwidth(n, order, d) * frequency, order)
    return float((damping * terms).sum() ** d - terms.sum() ** d)


def _errors(settings: StudySettings, d: int, n: int) -> Array:
    """The squared errors at the mode, where the law is (2π v)^(−d/2), as (repeats, orders)."""
    steps = settings.steps[0]
    model = models.linear(initial=Normal([0] * d, START_VARIANCE**0.5))
    widths = [[rate_bandwidth(n, order, d)] for order in ORDERS]
    estimates = []
    for repeat in range(settings.repeats):
        seed = stream(settings.seed, "rates", d, n, repeat)
        particles = simulate(model, n, horizon=cases.HORIZON, steps=steps, seed=seed)
        estimates.append(kde(particles, np.zeros((1, d)), order=ORDERS, bandwidth=widths)[:, 0])
    truth = (2 * np.pi * _variance(steps)) ** (-d / 2)
    return np.square(np.array(estimates) - truth)
