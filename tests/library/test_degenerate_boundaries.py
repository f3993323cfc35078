"""Boundaries at which σ vanishes, against the moments and hitting probabilities in closed form."""

import numpy as np
import pytest
from scipy import special, stats

import mvdensity as mv
from mvdensity.core.degenerate_boundaries import draw_distance

pytestmark = pytest.mark.filterwarnings("error")
Z, N = 4.5, 20_000
HALF_LINE = mv.Interval(0, np.inf)
RUN = {"horizon": 1, "steps": 100}


def assert_mean(values, expected, bias=0.0):
    assert abs(np.mean(values) - expected) < Z * stats.sem(np.ravel(values)) + bias


def own_euler(step, x):
    mu = step.measure(x)
    shock = np.einsum("ndm,nm->nd", step.diffusion(step.t, x, mu), step.dW)
    return x + step.h * step.drift(step.t, x, mu) + shock


def build_cir(rate, noise):
    return mv.Model(
        lambda t, x, mu: rate * (0.04 - x),
        lambda t, x, mu: noise * np.sqrt(x),
        mv.Dirac(0.04),
        HALF_LINE,
    )


def build_wright_fisher(walls):
    return mv.Model(
        lambda t, x, mu: 0 * x,
        lambda t, x, mu: np.sqrt(x * (1 - x)),
        mv.Dirac(0.1),
        mv.Interval(0, 1, walls),
    )


@pytest.mark.parametrize("std", [0, 0.3, 1.2, 1.3, 5])
def test_the_step_has_the_moments_of_eulers(std):
    n = 10**6
    z, ones = stats.norm.ppf((np.arange(n) + 0.5) / n), np.ones(n)
    distance = draw_distance(ones, ones, std * ones, z, np.zeros(n, bool))
    assert distance.min() >= 0
    assert [distance.mean(), distance.std()] == pytest.approx([1, std], rel=1e-3, abs=1e-9)


@pytest.mark.parametrize("scheme", ["euler", "heun", "milstein", "split_step", own_euler])
@pytest.mark.parametrize(("rate", "noise"), [(0.5, 1), (1, 0.4)])
def test_cox_ingersoll_ross_keeps_its_mean_and_variance(rate, noise, scheme, seed):
    x = mv.simulate(build_cir(rate, noise), N, **RUN, scheme=scheme, seed=seed)
    variance = 0.04 * noise**2 / (2 * rate) * -np.expm1(-2 * rate)
    assert_mean(x, 0.04)
    assert_mean((x - 0.04) ** 2, variance, bias=0.02 * variance)  # that of order h


@pytest.mark.parametrize("noise", ["independent", "stratified", "coupled"])
@pytest.mark.parametrize("walls", ["reflecting", "absorbing"])
def test_wright_fisher_is_a_martingale(walls, noise, seed):
    x = mv.simulate(build_wright_fisher(walls), N, **RUN, noise=noise, seed=seed)
    assert_mean(x, 0.1)
    assert_mean(x * (1 - x), 0.09 * np.exp(-1), bias=0.09 * 0.01)


def test_an_upper_boundary_with_another_power_and_a_correlated_coordinate(seed):
    def diffusion(t, x, mu):
        size = (2 - x[:, 1:]) ** 0.3
        return np.stack([np.broadcast_to([0.6, 0.8], x.shape), size * [1, 0]], axis=1)

    domain = [None, mv.Interval(-np.inf, 2)]
    model = mv.Model(lambda t, x, mu: [0, 1.9] - x * [0, 1], diffusion, mv.Dirac([0, 1.9]), domain)
    x = mv.simulate(model, N, **RUN, seed=seed)
    assert_mean(x[:, 1], 1.9)
    assert np.corrcoef(x.T)[0, 1] > Z / N**0.5


@pytest.mark.parametrize("nu", [-0.5, 0, 0.3, 1, 1.5])
def test_the_loss_of_a_squared_bessel_process(nu, seed):
    """dX = ν/2 dt + √X dB reaches 0 by t = 1 with the probability Q(1 − ν, 2 X₀), if ν < 1."""
    domain = mv.Interval(0, np.inf, walls="absorbing")
    model = mv.Model(
        lambda t, x, mu: 0 * x + nu / 2, lambda t, x, mu: x**0.5, mv.Dirac(0.3), domain
    )
    is_lost = mv.simulate(model, N, **RUN, seed=seed) == 0
    assert_mean(is_lost, special.gammaincc(1 - nu, 0.6) if nu < 1 else 0, bias=2e-3)


def test_a_drift_that_points_outwards_is_reflected_without_delay():
    """The particles rest at 0 until t = ½, and then rise with the mean velocity 1."""
    model = mv.Model(
        lambda t, x, mu: 0 * x + (1 if t >= 0.5 else -9),
        lambda t, x, mu: 0.1 * np.sqrt(x),
        mv.Dirac(0.1),
        HALF_LINE,
    )
    assert_mean(mv.simulate(model, 2000, **RUN), 0.5)


def solve_stiff_cir_implicitly(step, x):
    shock = step.diffusion(step.t, x, step.measure(x))[..., 0] * step.dW
    return (x + step.h * 500 * 0.04 + shock) / (1 + step.h * 500)


@pytest.mark.parametrize("scheme", ["split_step", solve_stiff_cir_implicitly])
@pytest.mark.parametrize("noise", [2, 6])
def test_an_implicit_scheme_stays_stable_on_a_stiff_drift(scheme, noise, seed):
    assert_mean(mv.simulate(build_cir(500, noise), 5000, **RUN, scheme=scheme, seed=seed), 0.04)


def test_a_scheme_that_stays_inside_by_itself_is_left_alone():
    model = build_cir(0.5, 1)
    x = mv.simulate(model, 100, horizon=1, steps=4, scheme=lambda step, x: x / 2)
    np.testing.assert_array_equal(x, 0.04 / 16)


def test_a_lipschitz_sigma_keeps_the_schemes_own_step(seed):
    def run(domain):
        model = mv.Model(lambda t, x, mu: x - x**3, lambda t, x, mu: x, mv.Dirac(10), domain)
        return mv.simulate(model, 5000, horizon=1, steps=20, scheme="split_step", seed=seed)

    free = run(None)
    assert_mean(run(HALF_LINE), free.mean(), bias=Z * stats.sem(free.ravel()))


@pytest.mark.parametrize(
    "diffusion",
    [
        lambda x: np.linspace(0.5, 1, 10)[(10 * x).astype(int)],
        lambda x: (1 - np.exp(-x)) / x,
        lambda x: np.sin(x - 1) / (x - 1),
    ],
)
def test_sigma_is_not_evaluated_on_the_boundary(diffusion):
    domain = mv.Interval(0, 1)
    model = mv.Model(lambda t, x, mu: 0 * x, lambda t, x, mu: diffusion(x), mv.Dirac(0.5), domain)
    assert domain.contains(mv.simulate(model, 500, **RUN)).all()
