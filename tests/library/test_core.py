"""The core against the plain formulas, and each fast path against the core."""

import naive
import numpy as np
import pytest

import mvdensity as mv
from mvdensity.core import lepski
from mvdensity.core.domains import domain_of, fold
from mvdensity.core.kde import direct_kde
from mvdensity.core.measure import DirectMeasure
from mvdensity.core.noise import Noise, generator
from mvdensity.core.slopes import least_squares
from mvdensity.core.system import ParticleSystem
from mvdensity.fast import selection
from mvdensity.stepping.schemes import SCHEMES

DOMAINS = [None, mv.Circle(-2, 2), mv.Interval(-1, 2), mv.Interval(0, np.inf)]
ACCURACY = {1: 1e-8, 2: 1e-6, 3: 1e-12}


@pytest.mark.parametrize("d", [1, 3])
def test_the_estimator_and_its_bandwidth_are_the_papers(d, rng):
    particles, x = rng.laplace(size=(500, d)), rng.standard_normal((20, d))
    particles[:100] = x[0]  # an atom, at which the rule must take a small bandwidth
    estimates = np.array([direct_kde(particles, x, 5, h) for h in lepski.candidates(500, 5, d)])
    chosen = lepski.select(estimates, lepski.variance_terms(500, 5, d, 0.01))
    density, picks = naive.lepski(particles, x, 5, 0.01)
    assert len(set(picks)) > 1
    np.testing.assert_array_equal(chosen + 1, picks)
    naive.assert_close(estimates[chosen, np.arange(20)], density, 1e-12)


@pytest.mark.parametrize("select", [lepski.select, selection.select])
def test_the_smallest_bandwidth_wins_a_tie(select):
    assert not select(np.tile([[0.0], [2.0]], 2000), np.array([2.0, 1.0])).any()


def test_fast_selection(rng):
    estimates, variances = rng.standard_normal((10, 2000)), np.geomspace(4, 0.5, 10)
    chosen = lepski.select(estimates, variances)
    assert len(set(chosen)) > 5
    np.testing.assert_array_equal(selection.select(estimates, variances), chosen)


def test_the_least_squares_line(rng):
    x, y = rng.standard_normal((2, 9))
    np.testing.assert_allclose(least_squares(x, y), np.polyfit(x, y, 1))


def test_the_integrals_of_the_measure(rng):
    y, x = rng.integers(-5, 5, (2, 300, 1)).astype(float)
    w = rng.standard_normal(300)
    mu = DirectMeasure(y).weighted(lambda y: w)
    naive.assert_close(mu.convolve(np.reciprocal, x), naive.convolve(np.reciprocal, x, y, w), 1e-12)
    np.testing.assert_allclose(mu.cdf(x)[:, 0], (x >= y.T) @ w / 300, atol=1e-14)


@pytest.mark.parametrize("domain", DOMAINS)
@pytest.mark.parametrize("bandwidth", [0.1, 2])
@pytest.mark.parametrize(("d", "n"), [(1, 3000), (2, 1500), (3, 1500)])
def test_fast_sums_of_kernels(d, n, bandwidth, domain, rng):
    axes, weights = domain_of(domain, d), rng.random(n)
    particles, x = fold(axes, rng.standard_normal((n, d))), rng.uniform(-0.5, 1.5, (230, d))
    found = mv.kde(particles, x, order=7, bandwidth=bandwidth, domain=domain, weights=weights)
    exact = direct_kde(particles, x[:30], 7, bandwidth, axes, weights / weights.sum())
    naive.assert_close(found[:30], exact, ACCURACY[d], abs(found).max())


@pytest.mark.filterwarnings("ignore:mu.convolve is slow")
@pytest.mark.usefixtures("early_cells")
@pytest.mark.parametrize("domain", DOMAINS[:2])
@pytest.mark.parametrize("f", [np.sin, lambda z: 1.0 * (z[:, :1] > 0.5)])
@pytest.mark.parametrize("d", [1, 2])
def test_fast_integrals(d, f, domain, rng):
    axes = domain_of(domain, d)
    y = fold(axes, rng.standard_normal((3000, d)))
    fast, direct = mv.Measure(y, domain=domain), DirectMeasure(y, None, axes)
    naive.assert_close(fast.convolve(f, y)[:99], direct.convolve(f, y[:99]), ACCURACY[d], size=1)
    np.testing.assert_array_equal(*(mu.marginal([0]).cdf(y[:, 0]) for mu in (fast, direct)))


@pytest.mark.filterwarnings("ignore:the step")
@pytest.mark.parametrize("domain", DOMAINS)
@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("diffusion", [0.6, [[0.5, 0.2]], lambda t, x, mu: 1 + np.sin(x) / 3])
def test_fast_steps_and_noise(diffusion, scheme, domain, seed):
    def drift(t, x, mu):
        return mu.convolve(lambda z: -np.sin(np.pi * z / 2), x) + t

    model, noise = mv.Model(drift, diffusion, mv.Normal(0.5, 0.5), domain), Noise(generator(seed))
    system = ParticleSystem(model, noise.start(model.initial, 300), noise)
    for k in range(10):
        system.take_step(SCHEMES[scheme], k / 10, 0.1)
    found = mv.simulate(model, 300, horizon=1, steps=10, seed=seed, scheme=scheme)
    naive.assert_close(found, system.x, 1e-7)
