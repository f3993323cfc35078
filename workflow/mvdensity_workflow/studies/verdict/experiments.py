"""The claims of the paper's section 3, on its own models, sizes and step, but for many seeds.

A *run* is one system of each size, which is what the paper draws a figure from.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mvdensity import kde, lepski
from mvdensity.core.checks import Array
from mvdensity.core.kde import rate_bandwidth
from mvdensity_workflow.config.keys import PAPERS_PENALTY
from mvdensity_workflow.config.settings import StudySettings
from mvdensity_workflow.studies import cases
from mvdensity_workflow.studies.verdict.evidence import (
    Claim,
    log_slope,
    of_means,
    share,
    size_name,
)
from mvdensity_workflow.tables.columns import Table

# The paper's settings.
ORDERS = (1, 3, 5, 7, 9)
POWERS = range(5, 17)  # N = 2^5 to 2^16
SMALL, MIDDLE, LARGE = (POWERS.index(power) for power in (5, 10, 15))  # those of its densities
LINEAR = slice(POWERS.index(7), LARGE + 1)  # those of figure 1
STEPS = 100
HISTOGRAM_POINTS = 100
CENTRE = (-0.5, 0.5)  # the range of figures 7 and 8
SHOWN_PENALTIES = (0.05, 1)  # two of the histograms' five. The least spreads the choices most
STABLE_PENALTIES = (20, 200)  # the paper's bound, and ten times that

# Where the paper's words need a number.
MOSTLY = 0.5  # of the runs, or of the points: the weakest reading of "always" and of "peaked"
SAME_SHARE = 0.05  # a difference of two shares under this is not "significant"
SELDOM = 0.05  # of the runs

MORE_RUNS = 8  # times the repeats, for the cheap systems of figure 4, whose shares lie near a half

STARTS = {"": "from N(0, 1)", "_dirac": "from 0"}  # as stated, and as published


@dataclass(frozen=True)
class Found:
    """What was seen of one model. The first two axes of each array are the runs and the sizes."""

    errors: Array  # the sup error, for each order
    order_gap: Array  # the sup distance between the estimates of the first and the last order
    largest: Array  # the share of points with the largest candidate, by penalty and range
    changes: Array  # whether any choice differs between the STABLE_PENALTIES


def rows(settings: StudySettings, cores: int) -> Iterator[Table]:
    """Sizes over the largest of the settings are cut down to it."""
    sizes = np.minimum(2 ** np.array(POWERS), max(settings.sizes))
    found = {name: _runs(settings, name, sizes, settings.repeats, cores) for name in cases.PAPER}
    yield from _slopes(found["linear"], sizes)
    yield from _small_systems(settings, sizes[[SMALL, MIDDLE]], cores)
    yield from _orders(found, sizes)
    yield from _bandwidths(found)


def _slopes(linear: Found, sizes: Array) -> Iterator[Table]:
    claim = Claim("figure 2", "A higher order steepens the slope", "change of the slope")
    for k, (lower, higher) in enumerate(itertools.pairwise(ORDERS)):

        def change(means: Array, k: int = k) -> float:
            return log_slope(sizes[LINEAR], means[LINEAR, k + 1] / means[LINEAR, k])

        case = f"linear, order {lower} to {higher}"
        yield claim.judge(case, of_means(change, linear.errors**2), most=0)


def _small_systems(settings: StudySettings, sizes: Array, cores: int) -> Iterator[Table]:
    claim = Claim(
        "figure 4", "Higher orders always perform better", "share of runs where 9 beats 1"
    )
    for suffix, start in STARTS.items():
        found = _runs(settings, "double_layer" + suffix, sizes, MORE_RUNS * settings.repeats, cores)
        wins = found.errors[..., -1] < found.errors[..., 0]
        for n, own in zip(sizes, wins.T, strict=True):
            yield claim.judge(f"{start}, {size_name(n)}", share(own), least=MOSTLY)


def _orders(found: dict[str, Found], sizes: Array) -> Iterator[Table]:
    claim = Claim(
        "figure 5",
        "The order matters less at a large N",
        f"gap of orders 1 and 9 at {size_name(sizes[LARGE])}, over {size_name(sizes[MIDDLE])}",
    )
    for suffix, start in STARTS.items():
        gaps = found["double_layer" + suffix].order_gap
        yield claim.judge(start, of_means(lambda gap: gap[LARGE] / gap[MIDDLE], gaps), most=1)

    claim = Claim("figure 10", "Order 9 fits Burgers best", "share of runs where 9 is the best")
    for size in (SMALL, MIDDLE, LARGE):
        best = found["burgers"].errors[:, size].argmin(axis=1)
        yield claim.judge(size_name(sizes[size]), share(best == len(ORDERS) - 1), least=MOSTLY)


def _bandwidths(found: dict[str, Found]) -> Iterator[Table]:
    """A histogram pools all sizes. The two ranges are the whole one and CENTRE."""
    shares = {name: each.largest.mean(axis=1) for name, each in found.items()}
    shown = {"double_layer" + suffix: start for suffix, start in STARTS.items()}

    claim = Claim(
        "figures 6, 11", "The rule mostly takes its largest bandwidth", "share of the points"
    )
    for name, case in (shown | {"burgers": "Burgers"}).items():
        yield claim.judge(case, of_means(float, shares[name][:, 0, 0]), least=MOSTLY)

    claim = Claim(
        "section 3.2",
        f"The choice is stable from a penalty of {STABLE_PENALTIES[0]} on",
        f"share of runs with any change at {STABLE_PENALTIES[1]}",
    )
    for name, start in shown.items():
        yield claim.judge(start, share(found[name].changes.max(axis=1)), most=SELDOM)

    claim = Claim(
        "figure 7", "The centre gives the same histogram", "change in the share of the largest"
    )
    for (name, start), (k, penalty) in itertools.product(shown.items(), enumerate(SHOWN_PENALTIES)):
        change = of_means(float, shares[name][:, k, 1] - shares[name][:, k, 0])
        yield claim.judge(f"{start}, penalty {penalty}", change, -SAME_SHARE, SAME_SHARE)

    claim = Claim(
        "figure 8", "A rougher drift gets smaller bandwidths", "change in the share of the largest"
    )
    for suffix, start in STARTS.items():
        change = shares["double_layer_tent" + suffix] - shares["double_layer" + suffix]
        yield claim.judge(start, of_means(float, change[:, 0, 1]), most=0)


def _runs(settings: StudySettings, name: str, sizes: Array, repeats: int, cores: int) -> Found:
    tasks = itertools.product([settings], [name], range(repeats), sizes.tolist())
    return Found(*cases.by_run_and_size(cases.in_parallel(_system, tasks, cores), repeats))


def _system(settings: StudySettings, name: str, repeat: int, n: int) -> tuple:
    """The fields of `Found` for one system. The linear model has the rate bandwidth."""
    x = cases.CASES[name].x
    particles = cases.particles(settings, name, n, STEPS, repeat)
    if name == "linear":
        widths = [rate_bandwidth(n, order, 1) for order in ORDERS]
        estimates = kde(particles, x, order=ORDERS, bandwidth=widths)
    else:
        estimates = lepski(particles, x, order=ORDERS, penalty=PAPERS_PENALTY).density
    errors = np.abs(estimates - cases.truth(name)).max(axis=1)

    order = 7 if name == "burgers" else 5  # as in figures 11 and 7
    points = np.array([np.linspace(a, b, HISTOGRAM_POINTS) for a, b in (x[[0, -1], 0], CENTRE)])
    penalties = [*SHOWN_PENALTIES, *STABLE_PENALTIES]
    chosen = lepski(particles, points.ravel(), order=order, penalty=penalties).candidate
    shown, stable = np.split(chosen, [len(SHOWN_PENALTIES)])
    is_largest = shown == order + 1  # the candidates are m = 1, ..., ℓ + 1
    largest = is_largest.reshape(-1, *points.shape).mean(axis=2)
    order_gap = np.abs(estimates[-1] - estimates[0]).max()
    return errors, order_gap, largest, (stable[0] != stable[1]).any()
