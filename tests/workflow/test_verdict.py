"""The verdict's intervals against their level, and its measurements against known answers."""

import numpy as np
import pytest
from scipy import stats

import mvdensity as mv
from mvdensity_workflow.config.settings import StudySettings
from mvdensity_workflow.studies import cases
from mvdensity_workflow.studies.verdict import equations, experiments, theorems
from mvdensity_workflow.studies.verdict.evidence import Claim, Evidence, log_slope, of_means, share
from mvdensity_workflow.tables.columns import stack

CLAIM = Claim("here", "It holds", "a number")


def settings_of(seed, **given):
    return StudySettings(study="verdict", seed=seed, steps=[4], penalties=[23], **given)


@pytest.mark.parametrize(
    ("low", "high", "verdict"),
    [
        (1.1, 1.9, "yes"),
        (0.1, 0.9, "no"),
        (2.1, 2.9, "no"),
        (0.9, 1.1, "undecided"),
        (1.9, 2.1, "undecided"),
        (np.nan, np.nan, "undecided"),
    ],
)
def test_only_a_whole_interval_decides(low, high, verdict):
    row = CLAIM.judge("a", Evidence((low + high) / 2, low, high, 9), least=1, most=2)
    assert row["reproduced"] == verdict


def test_the_interval_of_a_share_that_is_never_seen():
    found = share(np.zeros(100, bool))
    assert (found.value, found.low) == (0, 0)
    assert found.high == pytest.approx(1 - 0.025 ** (1 / 100))


@pytest.mark.parametrize("p", [1, 2, 4])
def test_the_interval_of_a_slope_covers_for_each_moment(p, rng):
    """As in the dearest case: 40 runs, whose errors are about as ten independent ones."""
    sizes = 4.0 ** np.arange(4, 9)
    trials = 300
    hits = 0
    for _ in range(trials):
        errors = rng.standard_normal((40, len(sizes), 10)) * sizes[:, None] ** -0.4
        found = of_means(lambda means: log_slope(sizes, means), (abs(errors) ** p).mean(axis=2))
        hits += found.low <= -0.4 * p <= found.high
    assert abs(hits / trials - 0.95) < 4 * np.sqrt(0.95 * 0.05 / trials)


def errors_that_fall_as(exponent, sizes):
    """Two runs, alike, with the same error for each order and point."""
    errors = np.broadcast_to(sizes[:, None, None] ** -exponent, (2, len(sizes), 3, 5))
    return theorems.Errors(errors, errors, errors * [[3], [0.5], [2]], errors[:, :, 0])


@pytest.mark.parametrize(
    ("name", "theory"),
    [
        ("general, d = 1", [2 / 5, 4 / 9, 10 / 21]),
        ("nonlinear, d = 2", [2 / 6, 4 / 10, 10 / 22]),
        ("tent", [2 / 5] * 3),
    ],
)
def test_a_rate_is_judged_against_the_corollarys_exponent(name, theory):
    sizes = np.array([100.0, 1000, 50_000])
    rows = stack(theorems._rates(CLAIM, {name: errors_that_fall_as(0.38, sizes)}, sizes))
    shares = np.repeat(0.38 / np.array(theory), 3)
    np.testing.assert_allclose(rows["value"], shares)
    assert list(rows["reproduced"]) == ["yes" if value > 0.9 else "no" for value in shares]


def test_the_noise_is_judged_without_the_bias():
    sizes = np.array([100.0, 1000, 50_000])
    errors = errors_that_fall_as(0.3, sizes).at_rate * np.reshape([1, -1], (2, 1, 1, 1))
    errors = np.vstack([errors, errors]) + 7
    rows = stack(theorems._noise({"tent": theorems.Errors(*[errors] * 4)}, sizes))
    np.testing.assert_allclose(rows["value"], 0.3 / 0.4)


def test_the_oracle_takes_the_best_candidate():
    sizes = np.array([32, 100])
    rows = stack(theorems._oracle({"a": errors_that_fall_as(0.4, sizes)}, sizes))
    np.testing.assert_allclose(rows["value"], 4)
    assert list(rows["reproduced"]) == ["no", "yes"]  # ln 32 < 4 < ln 100


@pytest.fixture
def brownian(monkeypatch):
    """Brownian motion in place of the general drift: the particles are independent and N(0, 2)."""
    model = mv.Model(lambda t, x, mu: 0 * x, 1.0, mv.Normal())
    x = np.array([[0.0], [2.0]])
    monkeypatch.setitem(equations.EQUATIONS, "general, d = 1", equations.Equation(model, x))
    return stats.norm.pdf(x[:, 0], scale=2**0.5)


def test_the_errors_have_the_known_bias_and_variance(brownian, seed):
    n, repeats = 2000, 400
    found = theorems._runs(
        settings_of(seed, sizes=[n], repeats=repeats), "general, d = 1", brownian, 1
    )
    width = n**-0.2
    mean = stats.norm.pdf([0, 2], scale=np.sqrt(2 + width**2))
    square = stats.norm.pdf([0, 2], scale=np.sqrt(2 + width**2 / 2)) / (2 * np.sqrt(np.pi) * width)
    scores = (found.at_rate[:, 0, 0] + brownian - mean) / np.sqrt((square - mean**2) / n)
    assert abs(scores.mean(axis=0)).max() < 4 / np.sqrt(repeats)
    assert abs(scores.var(axis=0) - 1).max() < 4 * np.sqrt(2 / repeats)
    # u is about the square of a standard score, less the share of the mean in the mean square.
    assert found.u.mean() == pytest.approx(0.85, abs=0.1 + 4 * np.sqrt(1 / repeats))


def test_the_step_shrinks_faster_than_any_rate(monkeypatch, brownian):
    taken = {}

    def simulate(model, n, horizon, steps, seed):
        taken[n] = steps
        return np.random.default_rng(seed).standard_normal((n, 1))

    monkeypatch.setattr(cases, "simulate", simulate)
    theorems._runs(settings_of(0, sizes=[16, 10_000], repeats=2), "general, d = 1", brownian, 1)
    assert taken == {16: 4, 10_000: 50}


def test_the_bias_of_a_smooth_law_has_the_order_of_the_kernel(brownian, monkeypatch):
    monkeypatch.setattr(theorems, "BIAS_CASES", {"general, d = 1": (1,)})
    rows = stack(theorems._saturation())
    peaks = stats.norm.pdf(0, scale=np.sqrt(2 + np.array([0, 0.04, 0.02]) ** 2))
    exact = np.log2((peaks[0] - peaks[1]) / (peaks[0] - peaks[2])) / 2
    assert rows["low"] <= exact <= rows["high"] < rows["low"] + 0.01


def test_higher_orders_win_from_the_point_mass_and_lose_from_the_stated_start(seed):
    """The shares that an independent computation found at N = 32: 73% and 1% of 100 runs."""
    repeats = 60
    for name, known in {"double_layer_dirac": 0.73, "double_layer": 0.01}.items():
        found = experiments._runs(settings_of(seed), name, np.array([32]), repeats, 1)
        wins = (found.errors[:, 0, -1] < found.errors[:, 0, 0]).mean()
        assert abs(wins - known) < 4 * np.sqrt(
            max(known * (1 - known), 0.03) * (1 / repeats + 0.01)
        )


def test_the_counts_are_those_of_figures_6_and_7(seed):
    """Against Lepski's rule on each of the two ranges by itself."""
    settings = settings_of(seed)
    _, _, largest, _ = experiments._system(settings, "double_layer_dirac", 0, 4096)
    particles = cases.particles(settings, "double_layer_dirac", 4096, 100, 0)
    for found, end in zip(largest[0], [4, 0.5], strict=True):
        chosen = mv.lepski(particles, np.linspace(-end, end, 100), order=5, penalty=0.05)
        assert found == pytest.approx((chosen.candidate == 6).mean(), abs=0.011)  # a tie may turn
