"""The claims of the paper's section 2, in the range of N that the settings give.

The theorems bound E |μ̂(x) − μ_T(x)|^p uniformly on a compact set. Here it is averaged over the
points of one. They hold up to unknown constants, so no finite range of N can refute them. What is
tested is whether their rates show in that range. Throughout, s = min(k, ℓ + 1).
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from mvdensity import kde, lepski, reference_density
from mvdensity.core import kernels
from mvdensity.core.checks import Array
from mvdensity.core.lepski import candidates
from mvdensity.core.slopes import theoretical_slope
from mvdensity.reference.solver import reference_with_error
from mvdensity_workflow.config.settings import StudySettings
from mvdensity_workflow.studies import cases
from mvdensity_workflow.studies.verdict.equations import EQUATIONS, REACH, truth
from mvdensity_workflow.studies.verdict.evidence import (
    Claim,
    Evidence,
    log_slope,
    of_means,
    share,
    size_name,
)
from mvdensity_workflow.tables.columns import Table

ORDERS = (1, 3, 9)
MOMENTS = (1, 2, 4)  # p
# The bounds add h^p to the rate. With this many steps per √N, that term falls a little faster than
# any of the rates, so it neither flattens a slope nor steepens it much. Up to N = 2^16, N h ≤ 512.
STEPS_PER_ROOT = 0.5
NEARLY = 0.9  # an exponent counts as reached from this share of it on

COSTLY = "general, d = 2"  # its runs take most of the time, so it gets only a part of the repeats
COSTLY_SHARE = 0.25
FEWEST_RUNS = 3  # the jackknife of a variance leaves one out, and needs two

LEAST_U = 8  # u in the deviation inequality. Its bound is then 3.7%, and a normal tail has 0.5%
TAIL_ORDER = 3  # with the bandwidth of order 1, its bias is of a lower order than its noise

EULER_STEPS = np.array([4, 8, 16])  # few enough that the bias stands out of the noise
EULER_BANDWIDTH = 0.5
EULER_GRID = cases.line(-8, 8)  # for the quadrature of the smoothed true density

# The bias of the kernel alone, by quadrature against the true density.
BIAS_BANDWIDTHS = np.array([0.04, 0.02])  # the smallest at which the bias of order 3 can be told
BIAS_TOLERANCE = 1e-7
BIAS_GRID = np.linspace(-3, 3, 6001)  # 20 points per bandwidth, and far past the compact set
KERNEL_GRID = np.linspace(-12, 12, 2401)  # for ∫ |K|
BIAS_CASES = {"general, d = 1": (1, 3), "tent": ORDERS}


@dataclass(frozen=True)
class Errors:
    """μ̂ − μ_T of one equation. The axes are the runs, the sizes, then as given, then the points."""

    at_rate: Array  # by order, at the bandwidth N^(−1 / (2s + d))
    chosen: Array  # by order, with Lepski's rule
    of_candidates: Array  # by candidate of the highest order
    u: Array  # not an error, but its u in the deviation inequality


def rows(settings: StudySettings, cores: int) -> Iterator[Table]:
    sizes = np.array(settings.sizes)
    truths = cases.in_parallel(truth, [(name,) for name in EQUATIONS], cores)
    found = {n: _runs(settings, n, own, cores) for n, own in zip(EQUATIONS, truths, strict=True)}
    general = {name: found[name] for name in found if name.startswith("general")}
    nonlinear = {name: found[name] for name in found if name.startswith("nonlinear")}
    # Theorem 2.11 carries each statement over to the nonlinear drift.
    yield from _deviations(general | nonlinear, sizes)
    yield _euler_bias(settings, cores)
    yield from _noise(general | nonlinear, sizes)
    measure = "slope of the L^p error, over the theory's"
    yield from _rates(
        Claim("corollary 2.8", "The rate, for a general drift", measure), general, sizes
    )
    claim = Claim("theorem 2.11", "The rate, for a drift that is nonlinear in the law", measure)
    yield from _rates(claim, nonlinear, sizes)
    claim = Claim("corollary 2.8", "The rate, for a law of smoothness 2", measure)
    yield from _rates(claim, {"tent": found["tent"]}, sizes)
    yield from _saturation()
    yield from _oracle(general | nonlinear, sizes)
    yield from _adaptive_rates(general | nonlinear, sizes)


def _deviations(found: dict[str, Errors], sizes: Array) -> Iterator[Table]:
    """P(u ≥ LEAST_U) ≤ 2 κ₁ exp(−κ₂ LEAST_U), on average over the points.

    The constants are those of independent particles, κ₁ = 1 and κ₂ = ½.
    """
    claim = Claim("theorem 2.6", "Bernstein's inequality", f"probability that u ≥ {LEAST_U}")
    for (name, errors), k in itertools.product(found.items(), (sizes.argmin(), sizes.argmax())):
        shares = (errors.u[:, k] >= LEAST_U).mean(axis=1)
        case = f"{name}, {size_name(sizes[k])}"
        # With no event, the jackknife would claim certainty. A bound for whole runs holds instead.
        evidence = of_means(float, shares) if shares.any() else share(shares > 0)
        evidence = replace(evidence, low=max(evidence.low, 0.0))
        yield claim.judge(case, evidence, most=2 * math.exp(-LEAST_U / 2))


def _euler_bias(settings: StudySettings, cores: int) -> Table:
    """The mean estimate less the smoothed true density, in L², against h at the largest N."""
    name = "general, d = 1"
    tasks = itertools.product([settings], [name], range(settings.repeats), EULER_STEPS.tolist())
    estimates = np.array(cases.in_parallel(_coarse_estimate, tasks, cores))
    equation = EQUATIONS[name]
    y = EULER_GRID
    density = reference_density(equation.model, y, horizon=cases.HORIZON)
    biases = estimates - cases.smoothed(density, y[:, 0], equation.x[:, 0], 1, EULER_BANDWIDTH)

    def order(means: Array) -> float:
        return log_slope(1 / EULER_STEPS, np.linalg.norm(means, axis=1))

    found = of_means(order, biases.reshape(settings.repeats, len(EULER_STEPS), -1))
    claim = Claim("theorem 2.7", "The time step costs O(h)", "slope of the bias against h")
    return claim.judge(name, found, least=NEARLY)


def _noise(found: dict[str, Errors], sizes: Array) -> Iterator[Table]:
    """The variance alone, against (N η^d)^(−1). At the rate's bandwidth that has the rate too."""
    claim = Claim(
        "theorem 2.7",
        "The noise has its rate",
        "slope of the standard deviation, over the theory's",
    )
    for (name, errors), (k, order) in itertools.product(found.items(), enumerate(ORDERS)):
        theory = log_slope(sizes, sizes ** (-2 * _exponent(name, order)))

        def share_of_slope(means: Array, theory: float = theory) -> float:
            return log_slope(sizes, (means[1] - means[0] ** 2).mean(axis=1)) / theory

        own = errors.at_rate[:, :, k]
        evidence = of_means(share_of_slope, np.stack([own, own**2], axis=1))
        yield claim.judge(f"{name}, order {order}", evidence, least=NEARLY)


def _rates(claim: Claim, found: dict[str, Errors], sizes: Array) -> Iterator[Table]:
    """(E |μ̂ − μ_T|^p)^(1/p) against the theory's N^(−s / (2s + d))."""
    for (name, errors), (k, order), p in itertools.product(
        found.items(), enumerate(ORDERS), MOMENTS
    ):
        theory = sizes ** (-p * _exponent(name, order))
        moments = (np.abs(errors.at_rate[:, :, k]) ** p).mean(axis=2)
        case = f"{name}, order {order}, p = {p}"
        yield claim.judge(case, _share_of_slope(sizes, moments, theory), least=NEARLY)


def _adaptive_rates(found: dict[str, Errors], sizes: Array) -> Iterator[Table]:
    """E (μ̂ − μ_T)² with Lepski's rule against the theory's (ln N / N)^(2s / (2s + d))."""
    claim = Claim(
        "corollary 2.10", "Lepski's rule has the rate", "slope of the L² error, over the theory's"
    )
    for (name, errors), (k, order) in itertools.product(found.items(), enumerate(ORDERS)):
        theory = (np.log(sizes) / sizes) ** (2 * _exponent(name, order))
        moments = (errors.chosen[:, :, k] ** 2).mean(axis=2)
        case = f"{name}, order {order}"
        yield claim.judge(case, _share_of_slope(sizes, moments, theory), least=NEARLY)


def _share_of_slope(sizes: Array, moments: Array, theory: Array) -> Evidence:
    return of_means(lambda means: log_slope(sizes, means) / log_slope(sizes, theory), moments)


def _oracle(found: dict[str, Errors], sizes: Array) -> Iterator[Table]:
    """The oracle takes the best candidate at each point.

    The theorem's bound has ln N times the oracle's variance, and an unknown constant. Here that
    constant is taken as 1, so the rule may have ln N times the oracle's squared error.
    """
    claim = Claim(
        "theorem 2.9", "Lepski's rule is nearly the oracle", "squared error, over the oracle's"
    )

    def ratio(means: Array) -> float:
        return means[0].sum() / means[1:].min(axis=0).sum()

    for (name, errors), (k, n) in itertools.product(found.items(), enumerate(sizes)):
        both = np.hstack([errors.chosen[:, k, -1:], errors.of_candidates[:, k]])
        yield claim.judge(f"{name}, {size_name(n)}", of_means(ratio, both**2), most=math.log(n))


def _saturation() -> Iterator[Table]:
    """The kernel's largest bias goes as η^s, so an order past the smoothness gains no rate.

    There is no randomness. The interval is what the error of the true density could do.
    """
    claim = Claim(
        "corollary 2.8", "The bias saturates at min(k, order + 1)", "its slope, over that number"
    )
    is_compact = np.abs(BIAS_GRID) <= REACH
    for name, orders in BIAS_CASES.items():
        equation = EQUATIONS[name]
        density, error = reference_with_error(
            equation.model, BIAS_GRID, cases.HORIZON, BIAS_TOLERANCE
        )
        x, at_x = BIAS_GRID[is_compact], density[is_compact]
        for order in orders:
            smoothed = [
                cases.smoothed(density, BIAS_GRID, x, order, eta) for eta in BIAS_BANDWIDTHS
            ]
            biases = np.abs(smoothed - at_x).max(axis=1)
            kernel_mass = np.trapezoid(np.abs(kernels.kernel(KERNEL_GRID, order)), KERNEL_GRID)
            # Each bias may be off by (1 + ∫ |K|) error. The slope moves most if the signs differ.
            worst = (1 + kernel_mass) * error * np.array([1, -1])
            s = equation.bias_order(order)
            slopes = [log_slope(BIAS_BANDWIDTHS, biases + k * worst) / s for k in (0, -1, 1)]
            found = Evidence(slopes[0], slopes[1], slopes[2], runs=0)
            yield claim.judge(f"{name}, order {order}", found, NEARLY, 1 / NEARLY)


def _exponent(name: str, order: int) -> float:
    """s / (2s + d)."""
    equation = EQUATIONS[name]
    return -theoretical_slope(order, equation.x.shape[1], equation.smoothness) / 2


def _runs(settings: StudySettings, name: str, true_density: Array, cores: int) -> Errors:
    repeats = (
        max(int(COSTLY_SHARE * settings.repeats), FEWEST_RUNS)
        if name == COSTLY
        else settings.repeats
    )
    tasks = itertools.product([settings], [name], [true_density], range(repeats), settings.sizes)
    return Errors(*cases.by_run_and_size(cases.in_parallel(_system, tasks, cores), repeats))


def _system(settings: StudySettings, name: str, true_density: Array, repeat: int, n: int) -> tuple:
    """The fields of `Errors` for one system."""
    x = EQUATIONS[name].x
    d = x.shape[1]
    steps = max(settings.steps[0], math.ceil(STEPS_PER_ROOT * math.sqrt(n)))
    particles = cases.particles(settings, name, n, steps, repeat, EQUATIONS)

    def errors_at(orders: list[int], widths: Array) -> Array:
        return kde(particles, x, order=orders, bandwidth=widths[:, None]) - true_density

    s = np.array([EQUATIONS[name].bias_order(order) for order in ORDERS])
    widths = n ** (-1 / (2 * s + d))
    at_rate = errors_at(list(ORDERS), widths)
    chosen = lepski(particles, x, order=ORDERS, penalty=settings.penalties[0]).density
    highest = ORDERS[-1]
    of_candidates = errors_at([highest] * (highest + 1), candidates(n, highest, d))

    # u = N ε² / (|K_η|²_L²(μ_T) + |K_η|_∞ ε). For a small η, the first norm is μ_T(x) |K|₂² / η^d.
    epsilon = np.abs(errors_at([TAIL_ORDER], widths[:1])[0])
    squared_norm = true_density * kernels.squared_norm(TAIL_ORDER) ** d
    height = kernels.kernel(np.zeros(1), TAIL_ORDER)[0] ** d
    u = n * widths[0] ** d * epsilon**2 / (squared_norm + height * epsilon)
    return at_rate, chosen - true_density, of_candidates, u


def _coarse_estimate(settings: StudySettings, name: str, repeat: int, steps: int) -> Array:
    particles = cases.particles(settings, name, max(settings.sizes), steps, repeat, EQUATIONS)
    return kde(particles, EQUATIONS[name].x, order=1, bandwidth=EULER_BANDWIDTH)
