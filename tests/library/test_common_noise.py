"""One Brownian motion for all particles."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import mvdensity as mv
from mvdensity.stepping.noises import NOISES
from mvdensity.stepping.schemes import SCHEMES

Z = 4.5  # standard errors


def still(t, x, mu):
    return 0 * x


def own_euler(step, x):
    mu = step.measure(x)
    shock = np.einsum("ndm,nm->nd", step.diffusion(step.t, x, mu), step.dW)
    return x + step.h * step.drift(step.t, x, mu) + shock


def path(n=2, steps=1, d=1, **run):
    """B⁰ at time 1, as the manual reads it."""
    model = mv.Model(still, 0.0, mv.Dirac([0] * d), common_noise=1.0)
    x = mv.simulate(model, n, horizon=1, steps=steps, **run)
    assert not np.ptp(x, axis=0).any()
    return x[0]


def interbank(a=1.0, rho=0.5):
    own = np.sqrt(1 - rho**2)
    return mv.Model(lambda t, x, mu: a * (mu.mean() - x), own, mv.Dirac(0), common_noise=rho)


@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize("scheme", [*SCHEMES, own_euler])
def test_given_the_path_the_interbank_law_is_normal(scheme, noise, seed):
    n, steps, a = 20_000, 64, 1.0
    run = {"seed": seed + 1, "common_seed": seed + 7, "scheme": scheme, "noise": noise}
    x = mv.simulate(interbank(a), n, horizon=1, steps=steps, **run)
    variance = 0.75 * (1 - np.exp(-2 * a)) / (2 * a)
    assert abs(x.mean() - 0.5 * path(common_seed=seed + 7)[0]) < Z * np.sqrt(0.75 / n)
    assert abs(x.var() / variance - 1) < Z * np.sqrt(2 / n) + 2 * a / steps


def test_the_path_depends_on_the_common_seed_alone(seed):
    first = path(common_seed=seed)
    for run in ({"n": 999}, {"steps": 16}, {"seed": 5}, *({"noise": name} for name in NOISES)):
        assert path(common_seed=seed, **run) == pytest.approx(first, abs=1e-12)
    assert path(seed=seed) == first != path(seed=seed + 1)
    assert path(seed=seed, common_seed=seed + 1) == path(seed=seed + 1)


@pytest.mark.parametrize("noise", NOISES)
def test_the_common_seed_leaves_the_own_noise_as_it_is(noise, seed):
    plain = mv.Model(still, 1.0, mv.Normal())
    run = {"horizon": 1, "steps": 8, "seed": seed, "noise": noise}
    x = mv.simulate(replace(plain, common_noise=2.0), 50, common_seed=seed + 3, **run)
    expected = mv.simulate(plain, 50, **run) + 2 * path(common_seed=seed + 3)
    np.testing.assert_allclose(x, expected, atol=1e-12)


@pytest.mark.parametrize("noise", ["independent", "coupled"])
def test_the_path_is_brownian_and_is_no_particles_own(noise, seed):
    """With one seed for both, the first particle's noise must not be the common one."""
    model = mv.Model(still, [[1.0], [0.0]], mv.Dirac([0, 0]), common_noise=[[0.0], [1.0]])
    run = {"horizon": 1, "steps": 2, "times": [0.5, 1], "noise": noise}
    ends = np.array([mv.simulate(model, 2, seed=1000 * seed + k, **run)[:, 0] for k in range(500)])
    increments = np.diff(ends, axis=1, prepend=0).reshape(500, 4) * np.sqrt(2)
    assert np.abs(np.cov(increments.T) - np.eye(4)).max() < Z * np.sqrt(2 / 500)


@pytest.mark.parametrize(
    ("form", "columns", "matrix"),
    [
        (2.0, 2, 2 * np.eye(2)),
        ([[1.0], [3.0]], 1, [[1], [3]]),
        (lambda t, x, mu: 2.0, 2, 2 * np.eye(2)),
        (lambda t, x, mu: np.ones_like(x) * [1, 3], 2, np.diag([1, 3])),
        (lambda t, x, mu: np.ones((len(x), 2, 3)), 3, np.ones((2, 3))),
        (lambda t, x, mu: np.array([[1.0], [3.0]]), 1, [[1], [3]]),
    ],
)
def test_it_has_the_forms_of_the_diffusion(form, columns, matrix, seed):
    model = mv.Model(still, lambda t, x, mu: 0 * x, mv.Dirac([0, 0]), common_noise=form)
    x = mv.simulate(model, 5, horizon=1, steps=4, seed=seed)
    np.testing.assert_allclose(x, np.tile(matrix @ path(d=columns, seed=seed), (5, 1)), atol=1e-12)


def test_milstein_follows_a_common_geometric_motion(seed):
    model = mv.Model(still, 0.0, mv.Dirac(1), common_noise=lambda t, x, mu: x / 2)
    x = mv.simulate(model, 2, horizon=1, steps=1024, seed=seed, scheme="milstein")
    assert x[0] == pytest.approx(np.exp(path(seed=seed) / 2 - 1 / 8), rel=1e-3)


def half(t, x, mu):
    return x / 2


@pytest.mark.parametrize(
    ("scheme", "own", "common", "order"),
    [
        *((scheme, 0.5, 0.5, 1) for scheme in SCHEMES),
        ("euler", half, half, 0.5),
        ("milstein", half, half, 1),
        ("milstein", 0.0, lambda t, x, mu: mu.mean() + 0 * x, 0.5),  # μ is held fixed
    ],
)
def test_the_strong_orders_are_those_of_the_manual(scheme, own, common, order, seed):
    model = mv.Model(lambda t, x, mu: (mu.mean() - x) / 2 - x / 4, own, mv.Normal(1, 0.3))
    model = replace(model, common_noise=common)
    run = {"horizon": 0.25, "n": 16, "steps": [4, 8, 16, 32], "scheme": scheme, "seed": seed}
    assert abs(mv.convergence(model, repeats=60, **run).orders["strong"].order - order) < 0.35


def test_heun_keeps_the_weak_order_two_in_the_conditional_variance(seed):
    variance = {"variance": lambda mu: mu.mean(lambda y: y**2) - mu.mean() ** 2}
    run = {"horizon": 1, "n": 20_000, "steps": [4, 8, 16], "scheme": "heun", "seed": seed}
    found = mv.convergence(interbank(2.0), observables=variance, **run).orders["variance"]
    assert abs(found.order - 2) < 0.4


def test_milstein_refuses_a_common_noise_that_does_not_commute():
    model = mv.Model(still, 1.0, mv.Normal(), common_noise=half)
    with pytest.raises(ValueError, match="commutative"):
        mv.simulate(model, 100, horizon=1, steps=10, scheme="milstein")


def test_chaos_propagates_given_the_path(seed):
    """Systems on different paths would stay a distance of order 1 apart."""
    study = mv.convergence(interbank(), horizon=1, n=[16, 64, 256], steps=4, repeats=100, seed=seed)
    for measure in ("strong", "wasserstein"):
        assert abs(study.orders[measure].order - 0.5) < 0.15


def test_a_wall_sees_the_whole_variance(seed):
    wall = mv.Interval(0, np.inf, walls="absorbing")
    model = mv.Model(still, 0.6, mv.Dirac(1), wall, common_noise=0.8)
    run = {"horizon": 1, "steps": 1}
    lost = [(mv.simulate(model, 50, seed=10**4 * seed + k, **run) == 0).mean() for k in range(1500)]
    assert abs(np.mean(lost) - 2 * stats.norm.cdf(-1)) < Z * stats.sem(lost)


@pytest.mark.parametrize(
    ("form", "message"),
    [
        ([1.0, 2.0], "common_noise must be a number"),
        (np.nan, "common_noise must be finite"),
        (np.ones((3, 1)), r"the common noise must have shape \(1, m\)"),
        (lambda x: x, r"the common noise must be a function of \(t, x, mu\)"),
    ],
)
def test_a_wrong_form_is_named(form, message):
    with pytest.raises(ValueError, match=message):
        mv.simulate(mv.Model(still, 1.0, mv.Dirac(0), common_noise=form), 9, horizon=1, steps=1)


def test_a_wrong_seed_is_named():
    with pytest.raises(ValueError, match="common_seed must be"):
        path(common_seed=-1)


def test_a_diagonal_sigma_takes_memory_linear_in_the_dimension():
    """A matrix per particle would take as much as 100 copies of the positions."""
    model = mv.Model(
        lambda t, x, mu: -x, lambda t, x, mu: x / 2, mv.Normal([0] * 50), common_noise=0.5
    )
    system = mv.System(model, 5000, step=0.01)
    system.advance()
    tracemalloc.start()
    try:
        system.advance(3)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 15 * system.x.nbytes
