"""Equations that people publish on, against what is known of them."""

import warnings

import naive
import numpy as np
import pytest
from scipy import stats

import mvdensity as mv
from mvdensity.diagnostics.step_size import StepSizeWarning

pytestmark = [
    pytest.mark.filterwarnings("error::mvdensity.fast.convolution.SlowPathWarning"),
    pytest.mark.usefixtures("early_cells"),
]


def pulled_by(f):
    return lambda t, x, mu: mu.convolve(f, x)


def square(z):
    return (z**2).sum(axis=1, keepdims=True)


def vortex(z):
    return z[:, ::-1] * [-1, 1] / (2 * np.pi * square(z))


@pytest.mark.parametrize("domain", [None, mv.Interval(0, 1), mv.Circle(0, 1)])
def test_hegselmann_krause_follows_the_direct_sum_into_its_clusters(domain, rng):
    def f(z):
        return -5 * z * (abs(z) <= 0.15)

    start = rng.random((1600, 1))
    model = mv.Model(pulled_by(f), 0.0, lambda rng, n: start, domain)
    path = mv.simulate(model, 1600, horizon=20, steps=200, times=np.arange(201) / 10)
    turn = isinstance(domain, mv.Circle)
    for x, moved in zip(path[::20], path[1::20], strict=False):
        gap = (
            moved[:99] - x[:99] - 0.1 * naive.convolve(lambda z: f(z - turn * z.round()), x[:99], x)
        )
        assert abs(gap - turn * gap.round()).max() < 1e-8
    assert turn or path[-1].mean() == pytest.approx(start.mean(), abs=1e-7)


def granular_equilibrium(x):
    """ρ ∝ exp(−W ∗ ρ) with W = |z|³/3, by iteration."""
    density, potential = stats.norm.pdf(x), abs(x[:, None] - x) ** 3 / 3 * (x[1] - x[0])
    for _ in range(100):
        new = np.exp(-potential @ density)
        density = (density + new / np.trapezoid(new, x)) / 2
    return density


def test_granular_media_settle_on_their_equilibrium(seed):
    x, n = np.linspace(-5, 5, 1001), 2**15
    density = granular_equilibrium(x)
    second, fourth = (np.trapezoid(density * x**k, x) for k in (2, 4))
    model = mv.Model(pulled_by(lambda z: -z * abs(z)), 2**0.5, mv.Normal())
    end = mv.simulate(model, n, horizon=3, steps=100, scheme="heun", seed=seed)
    assert end.var() == pytest.approx(second, abs=4.5 * ((fourth - second**2) / n) ** 0.5)


@pytest.mark.slow
def test_granular_media_on_the_grid():
    x = np.linspace(-5, 5, 1001)
    model = mv.Model(pulled_by(lambda z: -z * abs(z)), 2**0.5, mv.Normal())
    naive.assert_close(mv.reference_density(model, x, horizon=6), granular_equilibrium(x), 1e-5)


def dyson(t, x, mu):
    return mu.convolve(lambda z: 1 / z, x) - x


def test_dysons_semicircle_stays_one(seed):
    n, shares = 128, (np.arange(128) + 0.5) / 128
    start = stats.semicircular.ppf(shares, scale=2)[:, None]
    model, variance = mv.Model(dyson, n**-0.5, lambda rng, n: start), (1 + np.exp(-1)) / 2
    end = mv.simulate(model, n, horizon=0.5, steps=10_000, scheme="tamed", seed=seed)[:, 0]
    error = (4 * 0.5 / n**2) ** 0.5  # of the mean of ∫ 2σ X dB, with a variance under 1
    assert end.var() == pytest.approx(variance, abs=4.5 * error)
    assert stats.kstest(end, stats.semicircular(scale=2 * variance**0.5).cdf).statistic < 4 / n


@pytest.mark.parametrize("steps", [100, 1000])
def test_dysons_variance_is_right_or_comes_with_a_warning(steps, seed):
    start = stats.semicircular.ppf((np.arange(1024) + 0.5) / 1024, scale=2)[:, None]
    model = mv.Model(dyson, 1 / 32, lambda rng, n: start)
    with warnings.catch_warnings(record=True, action="always") as caught:
        end = mv.simulate(model, 1024, horizon=0.5, steps=steps, seed=seed)
    said = [str(w.message) for w in caught if w.category is StepSizeWarning]
    if end.var() != pytest.approx(0.684, rel=0.15):
        assert len(said) == 1
        assert "thrown far" in said[0] or "rate of change" in said[0]


def test_dysons_variance_without_noise():
    n = 1600
    start = stats.semicircular.ppf((np.arange(n) + 0.5) / n, scale=2)[:, None]
    model = mv.Model(dyson, 0.0, lambda rng, n: start)
    end = mv.simulate(model, n, horizon=0.1, steps=200, scheme="heun")
    limit = (1 - 1 / n) / 2  # a particle does not push itself
    assert end.var() == pytest.approx(limit + (start.var() - limit) * np.exp(-0.2), abs=1e-6)


@pytest.mark.slow
def test_dysons_variance_on_the_grid():
    x = np.linspace(-9, 9, 3601)
    density = mv.reference_density(mv.Model(dyson, 1.0, mv.Normal(0, 0.5)), x, horizon=1)
    assert np.trapezoid(density * x**2, x) == pytest.approx(1 - 0.75 * np.exp(-2), abs=1e-5)


@pytest.mark.filterwarnings("ignore:.*step")
@pytest.mark.parametrize("chi", [4 * np.pi, 12 * np.pi])
@pytest.mark.slow
def test_keller_segels_second_moment(chi, seed):
    n, horizon, h = 4096, 0.2, 0.01
    model = mv.Model(
        pulled_by(lambda z: -chi * z / (2 * np.pi * square(z))), 2**0.5, mv.Normal([0, 0])
    )
    start, end = mv.simulate(model, n, horizon=horizon, steps=20, seed=seed, times=[0, horizon])
    error = (8 * 2.4 * horizon / n) ** 0.5  # of ∫ 2√2 X·dB, with E|X|² under 2.4
    bias = h * horizon * (chi / (2 * np.pi)) ** 2 / 4  # Euler adds h² |b|² a step
    change = square(end).mean() - square(start).mean()
    assert change == pytest.approx((4 - chi / (2 * np.pi)) * horizon, abs=4.5 * error + bias)


def test_two_vortices_turn_about_each_other(rng):
    """Round patches of mass 1/2 act as points, 2 apart, up to the fourth power of their size."""
    count = np.arange(1500) + 0.5
    patch = 0.2 * (count / 1500) ** 0.5 * np.exp(2.399963j * count)
    points = np.append(patch - patch.mean() + 1, patch.mean() - patch - 1)
    model = mv.Model(pulled_by(vortex), 0.0, lambda rng, n: points.view(float).reshape(-1, 2))
    end = mv.simulate(model, 3000, horizon=1, steps=20, scheme="heun")
    centre = end[:1500].mean(axis=0) @ [1, 1j]
    assert np.angle(centre) == pytest.approx(1 / (8 * np.pi), rel=1e-3)
    assert abs(centre) == pytest.approx(1, abs=1e-4)


def test_the_velocity_of_a_lamb_oseen_vortex(seed):
    n, velocities = 2**15, []

    def drift(t, x, mu):
        velocities.append((x, mu.convolve(vortex, x)))
        return velocities[-1][1]

    mv.simulate(mv.Model(drift, 0.0, mv.Normal([0, 0])), n, horizon=1e-3, steps=1, seed=seed)
    x, found = velocities[0]  # the others are from the contract check
    exact = vortex(x) * (1 - np.exp(-square(x) / 2))
    error = (np.log(n) / n) ** 0.5 / (2 * np.pi)  # E|K|² grows with the log of the nearest gap
    assert np.median(square(found - exact)) ** 0.5 < 2 * error


def test_cucker_smale_keeps_its_mean_velocity_and_follows_the_direct_sum(seed):
    def weight(z):
        return 1 / (1 + square(z))

    def drift(t, x, mu):
        def near(measure):
            return measure.marginal([0, 1]).convolve(weight, x[:, :2])

        flow = np.hstack([near(mu.weighted(lambda y, k=k: y[:, [k]])) for k in (2, 3)])
        return np.hstack([x[:, 2:], flow - x[:, 2:] * near(mu)])

    model = mv.Model(drift, 0.0, mv.Normal([0, 0, 1, -2], [1, 1, 0.5, 0.5]))
    start, x, end = mv.simulate(model, 3000, horizon=2, steps=20, seed=seed, times=[0, 1.9, 2])
    np.testing.assert_allclose(end[:, 2:].mean(axis=0), start[:, 2:].mean(axis=0), atol=2e-6)
    pull = naive.convolve(lambda z: -z[:, 2:] * weight(z[:, :2]), x[:50], x)
    naive.assert_close((end - x)[:50, 2:] / 0.1, pull, 1e-5, size=1)


def test_vlasov_poisson_has_the_same_field_by_cdf_and_by_convolve(seed):
    def field(t, x, mu):
        line = mu.marginal([0])
        return np.hstack([line.cdf(x[:, :1]) - 0.5, line.convolve(np.sign, x[:, :1]) / 2])

    model = mv.Model(field, 0.0, mv.Normal([0, 0]))
    x, moved = mv.simulate(model, 4000, horizon=1, steps=1, seed=seed, times=[0, 1])
    ranks = stats.rankdata(x[:, 0])[:, None]
    np.testing.assert_allclose(moved - x, (ranks - [0, 0.5]) / 4000 - 0.5, atol=1e-8)


@pytest.mark.filterwarnings("ignore:.*step")
def test_local_stochastic_volatility_prices_the_call_as_black_and_scholes(seed):
    """x is S and log V. With the mean of V for E[V | S], the price is 0.071."""

    def noise(t, x, mu):
        def near(measure):
            return measure.marginal([0]).convolve(lambda z: np.exp(-((z / 0.02) ** 2)), x[:, :1])

        given = near(mu.weighted(lambda y: np.exp(y[:, 1:]))) / near(mu)
        return np.hstack([0.2 * x[:, :1] * np.sqrt(np.exp(x[:, 1:]) / given), 0.5 + 0 * given])

    n, model = 2**17, mv.Model(lambda t, x, mu: x * [0, -0.1], noise, mv.Normal([1, 0], [1e-9, 1]))
    payoff = abs(mv.simulate(model, n, horizon=1, steps=100, seed=seed)[:, 0] - 1) / 2  # by parity
    bias = 0.079656 / 100  # of first order in the step
    assert payoff.mean() == pytest.approx(0.079656, abs=4.5 * payoff.std() / n**0.5 + bias)
