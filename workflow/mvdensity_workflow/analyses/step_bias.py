"""The bias that the time step leaves in the moments and the loss, from one coupled pair of runs.

A scheme of weak order p gives a moment the value m(h) = m + C h^p. By Richardson's extrapolation,
the bias at h is then (m(h) − m(h/2)) / (1 − 2^−p). The two runs share their starts and their
Brownian paths, so that most of the sampling noise cancels.
"""

import numpy as np

from mvdensity.core.checks import Array
from mvdensity.core.domains import domain_of, has_exits
from mvdensity.fast.convolution import Convolver
from mvdensity.stepping.differences import ROUNDING, CoupledRuns, Observables
from mvdensity.stepping.schemes import classify_model, get_weak_order
from mvdensity.stepping.uncertainty import jackknife_error
from mvdensity.terms.snapshot import Snapshot
from mvdensity_workflow.analyses.observables import directions, moments
from mvdensity_workflow.config.recording import moment_names
from mvdensity_workflow.tables.columns import Table, table

# A rough interaction is summed directly for some thousands of particles, which then cost as much as
# a system of ten times as many. The pair has this many instead.
FEW_PARTICLES = 256
TRIAL_STEPS = 2  # to see that: in the first, all particles may still be at one point
GROUPS = 32  # of particles, which the jackknife leaves out in turn
# A bias is large from this share of the variance on, or of the standard deviation for a mean.
# Either moves a normal density by 5 to 6% of its peak. A loss is compared with itself.
LARGE = 0.1
TRIMMED = 16  # one group in so many is left out at each end, for the test against chance
CERTAIN = 0.998  # Student's level; a sweep checks many moments, and should not warn by chance


def affordable_size(runs: CoupledRuns, n: int, steps: int) -> int:
    """n, or fewer if the first steps of so many particles sum over all their pairs."""
    if n <= FEW_PARTICLES:
        return n
    convolver = runs.run(runs.start(n), steps, stop=min(TRIAL_STEPS, steps)).convolver
    is_quadratic = convolver.direct_pairs + convolver.rough_pairs >= n * n
    return FEW_PARTICLES if is_quadratic else n


def step_bias(runs: CoupledRuns, n: int, steps: int) -> Table:
    """A row for each coordinate's mean and variance at the horizon, and for any loss."""
    start = runs.start(n)
    d = start.shape[1]
    domain = domain_of(runs.model.domain, d)
    losses = ["lost"] if has_exits(domain) else []

    def read(now: Snapshot) -> list[float]:
        return moments(now.x, domain) + [now.measure(domain, Convolver()).lost for _ in losses]

    names = [*moment_names(d), *losses]
    observables = Observables(names, read, directions(domain, d))
    coarse = runs.end(start, steps)
    fine = runs.end(start, 2 * steps)
    order = get_weak_order(runs.scheme, classify_model(runs.model))
    factor = 1 / (1 - 2**-order)

    def bias_of(rows: Array | slice) -> Array:
        at_h, at_half = (np.array(read(end.part(rows))) for end in (coarse, fine))
        return factor * observables.difference(at_h, at_half)

    bias = bias_of(slice(None))
    groups = min(GROUPS, n)
    without_one = np.array([bias_of(np.arange(n) % groups != k) for k in range(groups)])
    standard_error = jackknife_error(without_one)
    if runs.model.common_noise is not None:  # all of the bias may be the chance of this one path
        standard_error = np.hypot(standard_error, bias)
    scales, in_words = _scales(np.array(read(fine)), start)
    relative = bias / scales
    is_large = (np.abs(relative) > LARGE) & _is_certain(groups * bias - (groups - 1) * without_one)
    return bias_rows(names, bias, standard_error, relative, in_words, order, is_large)


def bias_rows(
    names: list[str],
    bias: Array | float = np.nan,
    standard_error: Array | float = np.nan,
    relative: Array | float = np.nan,
    relative_to: Array | str = "",
    weak_order: float = np.nan,
    is_large: Array | bool = False,
) -> Table:
    """The columns of the table. By default they say that nothing could be measured."""
    return table(
        name=names,
        step_bias=bias,
        standard_error=standard_error,
        relative_bias=relative,
        relative_to=relative_to,
        weak_order=float(weak_order),
        is_large=is_large,
    )


def _is_certain(by_group: Array) -> Array:
    """Whether the bias is no chance, from the jackknife's pseudo-values, a row per group.

    A step that is too long throws a few particles far. They add as much to the standard error as to
    the bias, and would hide it. So this is Yuen's test, on the mean without the outermost groups.
    """
    from scipy.special import stdtrit

    count = len(by_group)
    cut = count // TRIMMED
    ordered = np.sort(by_group, axis=0)
    inner = ordered[cut : count - cut]
    winsorised = ordered.clip(inner[0], inner[-1])
    error = np.sqrt(count * winsorised.var(axis=0) / (len(inner) * (len(inner) - 1)))
    return np.abs(inner.mean(axis=0)) > stdtrit(len(inner) - 1, CERTAIN) * error


def _scales(values: Array, start: Array) -> tuple[Array, Array]:
    """What each bias is compared with, and its name: the standard deviation, or the variance.

    A coordinate without any spread follows an ordinary differential equation. Its mean is compared
    with its size, and its variance with nothing. Any loss comes last, and is its own scale.
    """
    of_moments, losses = np.split(values, [2 * start.shape[1]])
    mean, variance = of_moments[::2], of_moments[1::2]
    size = np.maximum(np.abs(mean), np.abs(start).mean(axis=0))
    has_spread = np.sqrt(variance) > ROUNDING * size
    of_means = np.where(has_spread, np.sqrt(variance), np.where(size > 0, size, np.inf))
    scales = np.column_stack([of_means, np.where(has_spread, variance, np.inf)])
    names = np.where(has_spread[:, None], ["standard deviation", "variance"], ["size", "variance"])
    of_losses = np.where(losses > 0, losses, np.inf)
    return np.append(scales, of_losses), np.append(names, ["loss"] * len(losses)).astype(str)
