"""The tables of the studies, against closed forms and against direct sums on their particles."""

import itertools
import sys
from types import SimpleNamespace

import naive
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import mvdensity as mv
from mvdensity import Dirac
from mvdensity_workflow.config.settings import StudySettings
from mvdensity_workflow.studies import (
    baselines,
    cases,
    coverage,
    error_split,
    hard_cases,
    oracle,
    rates,
    speed,
    tails,
)
from mvdensity_workflow.tables.columns import table, where

X = np.linspace(-4, 4, 41)
PULLS = {"weak": 0.8, "strong": 1.0}
LINE = np.linspace(-12, 12, 2401)


@pytest.fixture
def from_a_point(monkeypatch):
    """Linear models from δ₀: the law moves, so a wrong horizon or step shows."""
    added = {
        name: cases.Case(mv.models.linear(rate=pull, initial=Dirac()), X[:, None])
        for name, pull in PULLS.items()
    }
    monkeypatch.setattr(cases, "CASES", cases.CASES | added)
    monkeypatch.setattr(cases, "PAPER", added)
    monkeypatch.setattr(error_split, "NAMES", tuple(added))


def true_law(pull):
    return stats.norm(0, np.sqrt(-np.expm1(-2 * pull) / (2 * pull)))


def euler_law(n, steps, start=0.0, pull=1.0):
    """At T = 1 the linear system is exactly Y_i + Z, all independent and normal: their scales."""
    kept = (1 - pull / steps) ** 2
    own = start * kept**steps + (1 - kept**steps) / (1 - kept) / steps
    return own**0.5, ((start + 1 - own) / n) ** 0.5


def smoothed(x, scale, order, width, power=1):
    """E K_η(x − Y)^power for Y ~ N(0, scale²)."""
    density = stats.norm.pdf(np.subtract.outer(x, width * LINE), scale=scale)
    return np.trapezoid(density * (naive.kernel(LINE, order) / width) ** power, width * LINE)


def moments(x, n, steps, order, width, d=1):
    """The mean and variance of the estimate, and the mean square of a term, from N(0, ½)."""
    own, shared = euler_law(n, steps, start=0.5)
    z, weights = np.polynomial.hermite_e.hermegauss(21)
    first, second = (smoothed(x - shared * z, own, order, width, power) for power in (1, 2))
    mean, pair, square = np.average([first, first**2, second], axis=1, weights=weights) ** d
    return mean, square / n + (1 - 1 / n) * pair - mean**2, square


def systems(settings, name, n, steps):
    return [cases.particles(settings, name, n, steps, r)[:, 0] for r in range(settings.repeats)]


def squared_sup(estimates, truth):
    return np.square(np.subtract(estimates, truth)).max(axis=-1)


def burgers_cdf(x):
    """Cole and Hopf's solution at T = 1, for σ² = 0.2."""
    right = np.exp((0.5 - x) / 0.2) * stats.norm.cdf(x, 1, 0.2**0.5)
    return right / (right + stats.norm.sf(x, 0, 0.2**0.5))


def test_the_particles_of_a_study_have_the_euler_law(from_a_point, seed):
    n, settings = 50, StudySettings(seed=seed, study="oracle", repeats=400)
    drawn, (own, shared) = np.array(systems(settings, "strong", n, 3)), euler_law(n, 3)
    means = drawn.mean(axis=1) / (shared**2 + own**2 / n) ** 0.5
    assert stats.kstest(means, "norm").pvalue > 1e-5
    assert stats.kstest(n * drawn.var(axis=1) / own**2, stats.chi2(n - 1).cdf).pvalue > 1e-5


def test_the_split_finds_the_known_biases_and_the_rate_of_1(from_a_point, seed):
    n, steps, repeats = 2**16, np.array([2, 4, 8]), 24
    settings = StudySettings(
        seed=seed, study="error_split", sizes=[64, n], steps=steps.tolist(), repeats=repeats
    )
    found = error_split.run(settings, cores=1)
    for name, pull in PULLS.items():
        rows, law = where(found, case=name, n=n), true_law(pull)
        assert_allclose(rows["h"], 1 / steps)
        width, scales = rows["bandwidth"][0], [np.hypot(*euler_law(n, s, 0, pull)) for s in steps]
        limit = smoothed(X, law.std(), 9, width)
        assert_allclose(rows["kernel_bias"], np.abs(limit - law.pdf(X)).max(), atol=2e-6)
        bias = np.array([np.abs(smoothed(X, s, 9, width) - limit).max() for s in scales])
        error = rows["resolution"]  # no less than the standard error at any point
        assert (np.abs(rows["euler_bias"] - bias) < 4 * error).all()
        exact = stats.linregress(np.log(1 / steps), np.log(bias)).slope
        spread = np.hypot(*(error / bias)[[0, -1]]) / np.log(4)
        assert_allclose(rows["euler_rate"], 1, atol=abs(exact - 1) + 4 * spread)
        fitted = stats.linregress(np.log(1 / steps), np.log(rows["euler_bias"])).slope
        assert_allclose(rows["euler_rate"], fitted)


def test_the_split_is_the_direct_sum(from_a_point, seed):
    settings = StudySettings(seed=seed, study="error_split", sizes=[300], steps=[2, 5], repeats=4)
    found, law = error_split.run(settings, cores=1), true_law(1.0)
    pilot = cases.particles(settings, "strong", 300, 5, "pilot")
    width = np.median(mv.estimate(pilot, X).bandwidth)
    for steps in settings.steps:
        row = where(found, case="strong", h=1 / steps)
        drawn = systems(settings, "strong", 300, steps)
        estimates = np.array([naive.kde(particles, X, 9, width) for particles in drawn])
        mean = estimates.mean(axis=0)
        noise = np.sqrt(squared_sup(estimates, mean).sum() / 3)
        expected = {
            "bandwidth": width,
            "total": np.sqrt(squared_sup(estimates, law.pdf(X)).mean()),
            "noise": noise,
            "resolution": noise / 2,
            "euler_bias": np.abs(mean - smoothed(X, law.std(), 9, width)).max(),
        }
        assert {key: row[key].item() for key in expected} == pytest.approx(expected, abs=1e-6)


def test_the_euler_rate_leaves_out_a_bias_lost_in_noise():
    rows = table(h=[0.4, 0.2, 0.1], euler_bias=[0.16, 0.04, 0.025], resolution=0.01)
    assert error_split._rate(rows) == pytest.approx(2)
    assert np.isnan(error_split._rate(rows | {"resolution": np.full(3, 0.02)}))


@pytest.mark.filterwarnings("ignore:the step 0.5 is too long")
def test_the_rates_have_the_exact_mean_squared_error(seed):
    sizes, repeats = np.array([64, 1024]), 300
    settings = StudySettings(
        seed=seed, study="rates", sizes=sizes.tolist(), steps=[2], repeats=repeats
    )
    found = rates.run(settings, cores=1)
    for d, order in itertools.product((1, 2), (1, 3, 9)):
        rows, widths = where(found, d=d, order=order), sizes ** (-1 / (2 * order + 2 + d))
        assert_allclose(rows["n"], sizes)
        assert_allclose(rows["theory"], np.log(widths ** (2 * order + 2)) / np.log(sizes))
        scale = euler_law(np.inf, 2, start=0.5)[0]
        mode = stats.norm.pdf(0, scale=scale) ** d
        limits = np.array([smoothed(0, scale, order, width) ** d for width in widths])
        assert_allclose(rows["squared_bias"], (limits - mode) ** 2, rtol=1e-6)
        mean, variance, _ = np.transpose(
            [moments(0, n, 2, order, width, d) for n, width in zip(sizes, widths, strict=True)]
        )
        exact = (mean - mode) ** 2 + variance
        error = np.sqrt((2 * variance + 4 * (mean - mode) ** 2) * variance / repeats)  # if normal
        assert (np.abs(rows["mean_error"] - exact) < 5 * error).all()
        # The square of a normal has a kurtosis of at most 15.
        assert (np.abs(np.log(rows["standard_error"] / error)) < 5 * (3.5 / repeats) ** 0.5).all()
        slope = stats.linregress(np.log(sizes), np.log(exact)).slope
        assert_allclose(rows["slope"], slope, atol=5 * np.hypot(*error / exact) / np.log(16))


def test_the_tail_of_the_linear_model_is_normal_with_the_exact_variance(monkeypatch, seed):
    monkeypatch.setattr(tails, "POINTS", {"linear": 3.7})
    n, repeats = 512, 2000
    settings = StudySettings(seed=seed, study="tails", sizes=[n], steps=[3], repeats=repeats)
    rows = tails.run(settings, cores=1)
    mean, variance, square = moments(0.7, n, 3, 3, n ** (-1 / 9))
    ratio = n * variance / (square - mean**2)
    assert_allclose(rows["variance_over_independent"], ratio, rtol=5 * (2 / repeats) ** 0.5)
    tail, ranks = 2 * stats.norm.sf(rows["epsilon"] / variance**0.5), rows["probability"] * repeats
    low, high = stats.beta(ranks, repeats + 1 - ranks).interval(1 - 1e-6)  # order statistics
    assert ((low < tail) & (tail < high)).all()


def test_the_tails_are_the_direct_sum(seed):
    settings = StudySettings(seed=seed, study="tails", sizes=[40, 90], steps=[5], repeats=30)
    found = tails.run(settings, cores=1)
    for (name, x), n in itertools.product(tails.POINTS.items(), settings.sizes):
        rows, width = where(found, case=name, n=n), n ** (-1 / 9)
        terms = naive.kernel((x - np.array(systems(settings, name, n, 5))) / width, 3) / width
        deviations, epsilon = np.abs(terms.mean(axis=1) - terms.mean()), rows["epsilon"]
        probability = (deviations >= epsilon[:, None] - 1e-12).mean(axis=1)
        assert_allclose(rows["probability"], probability)
        assert_allclose(probability[[0, -1]], [5 / 30, 1])
        height = np.abs(naive.kernel(LINE, 3)).max() / width
        exponent = n * epsilon**2 / (np.mean(terms**2) + height * epsilon)
        assert_allclose(rows["exponent"], exponent)
        bound = 2 * np.exp(-rows["largest_kappa_2"] * exponent)
        assert (probability / bound).max() == pytest.approx(1)  # it holds, and touches
        assert_allclose(rows["variance_over_independent"], n * np.mean(deviations**2) / terms.var())


def test_the_oracle_ratios_are_the_direct_sum(from_a_point, monkeypatch, seed):
    ladder, penalties = np.geomspace(0.1, 3.2, 6), [0.01, 23]
    monkeypatch.setattr(oracle, "LADDER", ladder)
    settings = StudySettings(
        seed=seed, study="oracle", sizes=[200], steps=[10], repeats=4, penalties=penalties
    )
    found = oracle.run(settings, cores=1)
    for name, pull in PULLS.items():
        rows, truth = where(found, case=name, n=200), true_law(pull).pdf(X)
        drawn = systems(settings, name, 200, 10)
        fixed = squared_sup([[naive.kde(p, X, 9, width) for p in drawn] for width in ladder], truth)
        width, best = min(zip(ladder, fixed, strict=True), key=lambda pair: pair[1].mean())
        theirs = [[naive.lepski(p, X, 9, penalty)[0] for p in drawn] for penalty in penalties]
        errors = squared_sup([*theirs, [mv.estimate(p, X).density for p in drawn]], truth)
        ratios = errors.mean(axis=1) / best.mean()
        assert rows["rule"].tolist() == ["lepski", "lepski", "estimate"]
        assert_allclose(rows["penalty"], [*penalties, np.nan])
        assert_allclose(rows["best_bandwidth"], width)
        assert_allclose(rows["best_error"], best.mean(), rtol=1e-5)
        assert_allclose(rows["ratio"], ratios, rtol=1e-5)
        gradients = np.column_stack([np.ones(3), -ratios]) / best.mean()  # the delta method
        variances = [g @ np.cov(e, best) @ g / 4 for g, e in zip(gradients, errors, strict=True)]
        assert_allclose(rows["standard_error"], np.sqrt(variances), rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize("name", ["linear", "burgers"])
def test_the_baselines_are_scipy_and_the_direct_sum(name, monkeypatch, seed):
    monkeypatch.setattr(baselines, "NAMES", (name,))
    settings = StudySettings(
        seed=seed, study="baselines", sizes=[150], steps=[8], repeats=2, penalties=[0.1]
    )
    found, x, errors = baselines.run(settings, cores=1), cases.CASES[name].x[:, 0], {}
    cdf = burgers_cdf if name == "burgers" else stats.norm(3, 0.5**0.5).cdf
    truth = (cdf(x + 1e-5) - cdf(x - 1e-5)) / 2e-5
    for p in systems(settings, name, 150, 8):
        width = 2.345 * stats.tstd(p) * 150**-0.2
        densities = {
            "estimate": mv.estimate(p, x).density,
            "paper's rule": naive.lepski(p, x, 9, 0.1)[0],
            "Epanechnikov": stats.beta(2, 2, p - width, 2 * width).pdf(x[:, None]).mean(axis=1),
            "Scott's rule": stats.gaussian_kde(p, "scott")(x),
            "Gaussian, η = √h": stats.norm(p, 8**-0.5).pdf(x[:, None]).mean(axis=1),
            "Gaussian, η = h": stats.norm(p, 1 / 8).pdf(x[:, None]).mean(axis=1),
        }
        gaps = {("density", method): density - truth for method, density in densities.items()}
        if name == "burgers":
            gaps["cdf", "empirical"] = stats.ecdf(p).cdf.evaluate(x) - cdf(x)
            for method in ("estimate", "paper's rule"):
                integral = integrate.cumulative_simpson(densities[method], x=x, initial=0)
                gaps["cdf", method] = integral - cdf(x)
        for key, gap in gaps.items():
            errors.setdefault(key, []).append(np.square(gap).max())
    assert len(found["method"]) == len(errors)
    for (target, method), values in errors.items():
        row = where(found, case=name, n=150, target=target, method=method)
        accuracy = (3e-3 if target == "cdf" else 1e-5) * np.mean(values)  # the study's trapezoids
        assert row["mean_error"].item() == pytest.approx(np.mean(values), abs=accuracy)
        assert row["standard_error"].item() == pytest.approx(stats.sem(values), abs=accuracy)


@pytest.mark.parametrize(
    "name",
    [
        "rippled drift",
        "drift jumps",
        "rippled noise",
        "barrier",
        "pulse",
        "geometric",
        "fast force",
    ],
)
@pytest.mark.slow
def test_the_exact_densities_of_the_hard_cases_solve_their_equations(name):
    problem = hard_cases.PROBLEMS[name]
    model = mv.Model(problem.model.drift, problem.model.diffusion, problem.model.initial)
    found = mv.reference_density(model, problem.x, horizon=problem.horizon, tolerance=1e-3)
    assert_allclose(found, hard_cases.truth(name), atol=3e-3)


def test_coverage_counts_a_miss_at_one_point_and_a_refusal(from_a_point, monkeypatch, seed):
    """The bands are made up. The i.i.d. band of independent particles has about its level."""
    truth, shifts = true_law(1).pdf(X), iter([0.5, 0.9, 1.5, None] * 25)

    def made_up(model, x, **asked):
        if (shift := next(shifts)) is None:
            raise ValueError
        widths = np.linspace(0.01, 0.02, len(X))
        density = truth + shift * widths * (X[3] == X)
        return SimpleNamespace(
            density=density, upper=density + widths, effort={"particle_steps": 7}
        )

    free = mv.Model(lambda t, x, mu: -x, 1.0, Dirac())
    cases.CASES["free"] = cases.Case(free, X[:, None])
    monkeypatch.setattr(coverage, "NAMES", ("free",))
    monkeypatch.setattr(coverage, "solve", made_up)
    monkeypatch.setattr(hard_cases, "PROBLEMS", {})
    given = {"sizes": [8192], "repeats": 100, "steps": [3], "tolerance": 0.02}
    rows = coverage.run(StudySettings(study="coverage", seed=seed, **given), 1)
    ours = where(rows, band="solve")
    assert (ours["coverage"], ours["refused"], ours["particle_steps"]) == (0.5, 25, 7)
    assert_allclose([ours["half_width"], ours["error_over_half_width"]], [[0.02], [1.2]], rtol=0.01)
    misses = 100 * (1 - where(rows, target="its own mean")["coverage"])
    assert misses <= stats.binom.isf(1e-5, 100, 0.05)
    assert where(rows, band="i.i.d.", target="true density")["coverage"] < 0.1  # three steps


def test_speed_has_the_known_bias_of_each_scheme(monkeypatch, seed):
    """Two steps of dX = −X dt + dB from δ₀ give normal laws of known variance."""
    model = mv.models.linear(initial=Dirac())
    monkeypatch.setattr(hard_cases, "PROBLEMS", {"two": hard_cases.Problem(model, X[:, None], 1)})
    monkeypatch.setattr(speed, "NAMES", ("two",))
    given = {"sizes": [2**16], "repeats": 3, "steps": [2], "penalties": [23]}
    rows = speed.run(StudySettings(study="speed", seed=seed, **given), 1)
    euler, heun = 0.5 * (1 + 0.5**2), 0.5 * 0.75**2 * (1 + 0.625**2)
    biases = [abs(stats.norm(0, v**0.5).pdf(X) - true_law(1).pdf(X)).max() for v in (euler, heun)]
    noise = 5 * (0.5 * 0.86 / (3 * 2**16 * 0.3)) ** 0.5
    assert_allclose(rows["error"][:2], biases[0], atol=noise)
    assert_allclose(rows["error"][2], biases[1], atol=noise / 20)
    if sys.platform != "win32":  # which counts CPU time in ticks of 16 ms
        assert (rows["seconds"] > 0).all()
