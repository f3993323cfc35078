"""Study 1: how the error splits into its three causes, and how fast the Euler bias falls with h.

At a fixed bandwidth, the error of an estimate μ̂ is

    μ̂ − μ_T = (μ̂ − E μ̂) + (E μ̂ − K_η ∗ μ_T) + (K_η ∗ μ_T − μ_T),

which are the noise, the Euler bias and the kernel bias. The Euler bias includes that of a finite
N. Each is measured in the sup norm, with the mean over the repeats in place of E μ̂.
"""

import itertools

import numpy as np

from mvdensity import kde
from mvdensity.adaptive.estimate import ORDER
from mvdensity.core.slopes import least_squares, squared_sup_error
from mvdensity_workflow.config.settings import StudySettings
from mvdensity_workflow.studies import cases
from mvdensity_workflow.tables.columns import Table, groups, stack, table

NAMES = ("double_layer_dirac", "double_layer_tent_dirac", "burgers")

# A bias enters the fit if it is so many times the noise that is left in it. Smaller ones are
# largely noise, which does not fall with h and would flatten the slope.
CLEAR_OF_NOISE = 3


def run(settings: StudySettings, cores: int) -> Table:
    """A row for each model and number of steps, at the last of the sizes."""
    tasks = itertools.product([settings], NAMES, settings.sizes[-1:], settings.steps)
    rows = stack(cases.in_parallel(_split, tasks, cores))
    return stack(table(**of_case, euler_rate=_rate(of_case)) for _, of_case in groups(rows, "case"))


def _split(settings: StudySettings, name: str, n: int, steps: int) -> Table:
    """One row. The random errors, `total` and `noise`, are root mean squares over the repeats."""
    x = cases.CASES[name].x
    truth = cases.truth(name)
    width = cases.typical_bandwidth(settings, name, n, max(settings.steps))[0]
    smoothed = cases.smoothed(truth, x[:, 0], x[:, 0], ORDER, width)
    systems = (cases.particles(settings, name, n, steps, r) for r in range(settings.repeats))
    estimates = np.array([kde(system, x, order=ORDER, bandwidth=width) for system in systems])
    mean = estimates.mean(axis=0)
    noise = np.sqrt(np.square(estimates - mean).max(axis=1).sum() / (len(estimates) - 1))
    return table(
        case=name,
        n=n,
        h=cases.HORIZON / steps,
        bandwidth=width,
        total=np.sqrt(squared_sup_error(estimates, truth).mean()),
        noise=noise,
        euler_bias=np.abs(mean - smoothed).max(),
        kernel_bias=np.abs(smoothed - truth).max(),
        resolution=noise / np.sqrt(len(estimates)),  # the noise left in `euler_bias`
    )


def _rate(rows: Table) -> float:
    """The least-squares slope of log(Euler bias) on log h, or NaN if noise hides the biases."""
    clear = rows["euler_bias"] > CLEAR_OF_NOISE * rows["resolution"]
    if clear.sum() < 2:
        return np.nan
    return float(least_squares(np.log(rows["h"][clear]), np.log(rows["euler_bias"][clear]))[0])
