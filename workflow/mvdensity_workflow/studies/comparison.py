"""Study 3: `estimate` beside other packages and the best fixed bandwidth, on the laws of `laws`.

All methods get the same independent samples. The measure is the integrated squared error
∫ (f̂ − f)², by the midpoint rule. For d = 1 the modes are counted too, as a small error can hide
many false ones.
"""

import itertools
import math
import warnings

import numpy as np
from scipy import stats

from mvdensity import estimate, kde
from mvdensity.adaptive.estimate import ORDER
from mvdensity.core.checks import Array
from mvdensity.core.domains import domain_of, fold
from mvdensity.fast.point_sets import product_grid
from mvdensity_workflow.analyses.streams import stream
from mvdensity_workflow.config.settings import StudySettings
from mvdensity_workflow.studies import cases, laws, peers
from mvdensity_workflow.studies.ratios import ratio_of_means
from mvdensity_workflow.tables.columns import Table, stack, table

# Cells of the midpoint rule per axis, by dimension. For d = 1, four of them span the standard
# deviation of the narrowest mode of Marron and Wand's laws. The plane's are fewer, for speed.
CELLS = {1: 4000, 2: 160}
# The fixed bandwidths that are tried, in interquartile ranges: from 1/64 to 2.8, in steps of 19%.
LADDER = 2 ** np.arange(-6, 1.6, 0.25)
FIXED = "best fixed bandwidth"


def run(settings: StudySettings, cores: int) -> Table:
    """A row for each law, size and method. `ratio` is the error of `estimate` over the method's."""
    if missing := [name for name in peers.PEERS if name not in peers.installed()]:
        warnings.warn(f"left out {', '.join(missing)}, of the `comparison` extra", stacklevel=1)
    named = [(family, name) for family, members in laws.FAMILIES.items() for name in members]
    tasks = [(settings, *law, n) for law, n in itertools.product(named, settings.sizes)]
    return stack(cases.in_parallel(_compare, tasks, cores))


def modes(density: Array) -> int:
    """The number of local maxima along a line, ends included. A negative value counts as 0."""
    slopes = np.sign(np.diff(np.maximum(density, 0), prepend=0, append=0))
    return int((np.diff(slopes[slopes != 0]) < 0).sum())


def _compare(settings: StudySettings, family: str, name: str, n: int) -> Table:
    """The rows of one law and size. A method is judged on the samples that it did not give up."""
    law = laws.LAWS[name]
    d = len(law.box)
    ticks = [low + (high - low) * (np.arange(CELLS[d]) + 0.5) / CELLS[d] for low, high in law.box]
    cell_volume = math.prod(axis[1] - axis[0] for axis in ticks)
    truth = law.density(product_grid(ticks))
    samples = []
    for repeat in range(settings.repeats):
        rng = np.random.default_rng(stream(settings.seed, settings.study, name, n, repeat))
        samples.append(fold(domain_of(law.domain, d), law.draw(rng, n)))
    estimates = _estimates(law, samples, ticks, truth)
    errors = {
        method: np.square(densities - truth).sum(axis=1) * cell_volume
        for method, densities in estimates.items()
    }
    rows = []
    for method, theirs in errors.items():
        done = np.isfinite(theirs)
        if done.sum() < 2:  # too few for a standard error
            continue
        ratio, standard_error = ratio_of_means(errors["estimate"][done], theirs[done])
        rows.append(
            table(
                family=family,
                law=name,
                half="held out" if name in laws.HELD_OUT else "tuning",
                n=n,
                method=method,
                runs=done.sum(),
                mean_error=theirs[done].mean(),
                ratio=ratio,
                standard_error=standard_error,
                modes=np.mean([modes(f) for f in estimates[method][done]]) if d == 1 else np.nan,
                true_modes=float(modes(truth)) if d == 1 else np.nan,
            )
        )
    return stack(rows)


def _estimates(
    law: laws.Law, samples: list[Array], ticks: list[Array], truth: Array
) -> dict[str, Array]:
    """Each method's densities on the grid of these ticks, as (samples, points)."""
    x = product_grid(ticks)
    found = {"estimate": np.array([estimate(p, x, domain=law.domain).density for p in samples])}
    for peer in peers.installed():
        found[peer] = np.array([peers.run(peer, p, ticks, law.domain) for p in samples])
    if len(ticks) == 1:
        found[FIXED] = _at_best_fixed_bandwidth(law, samples, x, truth)
    return found


def _at_best_fixed_bandwidth(law: laws.Law, samples: list[Array], x: Array, truth: Array) -> Array:
    """The estimates at the one bandwidth with the least error over all samples, in hindsight."""
    widths = LADDER * stats.iqr(np.concatenate(samples))
    orders = [ORDER] * len(LADDER)
    found = np.array(  # (samples, bandwidths, points)
        [kde(p, x, order=orders, bandwidth=widths, domain=law.domain) for p in samples]
    )
    best = np.square(found - truth).sum(axis=(0, 2)).argmin()
    return found[:, best]
