"""Coupled noise: one start and one Brownian path per particle, whatever the run."""

import pickle
import tracemalloc

import numpy as np
import pytest
from scipy import stats

import mvdensity as mv
from mvdensity.stepping import coupled

pytestmark = pytest.mark.filterwarnings("error")


def still(t, x, mu):
    return 0 * x


def brownian(initial=None, domain=None):
    return mv.Model(still, 1.0, initial or mv.Dirac(0), domain)


def run(model, n, steps, seed, horizon=1, **more):
    return mv.simulate(model, n, horizon=horizon, steps=steps, seed=seed, noise="coupled", **more)


@pytest.mark.parametrize("horizon", [1, 0.3, 1e-7, 700])
@pytest.mark.parametrize("steps", [1, 3, 25])
def test_step_counts_that_differ_by_a_power_of_two_share_the_whole_path(horizon, steps, seed):
    model = brownian(mv.Normal([0, 0], horizon**0.5))
    times = np.linspace(0, horizon, steps + 1)
    paths = [run(model, 5, steps * k, seed, horizon, times=times) for k in (1, 2, 16)]
    for path in paths[1:]:
        np.testing.assert_allclose(path, paths[0], atol=1e-13 * horizon**0.5)


@pytest.mark.parametrize(("horizon", "steps"), [(1, 16), (0.7, 11), (40, 13), (3000, 5)])
def test_the_increments_are_independent_and_normal(horizon, steps, seed):
    n, times = 20_000, np.linspace(0, horizon, steps + 1)
    path = run(brownian(mv.Normal([0, 0], 1)), n, steps, seed, horizon, times=times)
    z = np.hstack([path[0], *np.diff(path, axis=0) / (horizon / steps) ** 0.5])
    assert abs(z.T @ z / n - np.eye(z.shape[1])).max() < 5.5 * (2 / n) ** 0.5
    assert abs((z[1:] * z[:-1]).mean()) < 5 / z.size**0.5  # of neighbouring particles
    assert stats.kstest(z.ravel(), "norm").pvalue > 1e-5


def two_groups(rng, n):
    return np.where(np.arange(n) < n // 2, -5.0, 5.0) + rng.standard_normal(n)


@pytest.mark.parametrize(
    "domain", [None, mv.Circle(-9, 9), mv.Interval(-9, 9), mv.Interval(-20, 6)]
)
@pytest.mark.parametrize("initial", [mv.Normal(), mv.Density(np.exp, 0, 1), two_groups])
def test_a_particle_does_not_depend_on_the_size(initial, domain, seed):
    ends = [run(brownian(initial, domain), n, 6, seed, horizon=9) for n in (7, 300, 1500)]
    for end in ends[:2]:
        np.testing.assert_array_equal(end, ends[2][: len(end)])


def test_a_sampler_that_lists_its_groups_in_turn_keeps_its_law(seed):
    start = run(brownian(two_groups), 100, 1, seed, times=[0])
    assert (start > 0).mean() == pytest.approx(0.5, abs=4.5 * 0.05)


def test_given_particles_stay_as_they_are(seed):
    cloud = np.linspace(0, 1, 600)[:, None]
    for initial in (
        lambda rng, n: cloud,
        lambda rng, n: np.linspace(0, 1, n),
        lambda rng, n: cloud + 1e-9 * rng.standard_normal((n, 1)),
    ):
        start = run(brownian(initial), 600, 1, seed, times=[0])[0]
        np.testing.assert_allclose(start, cloud, atol=1e-8)
    with pytest.raises(ValueError, match=r"function of \(rng, n\)"):
        run(brownian(lambda n: cloud), 600, 1, seed)


def test_another_model_has_the_same_path_and_eulers_error_is_the_known_one(seed):
    """dX = −X m dt + X dW / 2 has the path exp(W/2 − t/8) / (1 + t), and the error 0.100 √h."""
    model = mv.Model(lambda t, x, mu: -x * mu.mean(), lambda t, x, mu: x / 2, mv.Dirac(1))
    n = 40_000
    exact = np.exp(run(brownian(), n, 1, seed) / 2 - 1 / 8) / 2
    gaps = run(model, n, 256, seed) - exact
    # The error of the particles' mean shifts them all alike, and is no fault of the scheme.
    gaps -= exact * (gaps * exact).mean() / np.square(exact).mean()
    assert np.square(gaps).mean() ** 0.5 == pytest.approx(0.100 / 16, rel=0.06)


def test_legs_and_pickles_give_the_numbers_of_one_run(seed):
    model = brownian(mv.Normal(), mv.Interval(-3, 3))
    system = mv.System(model, 50, step=0.1, seed=seed, noise="coupled")
    system.advance(5)
    system = pickle.loads(pickle.dumps(system))
    system.advance(18)
    np.testing.assert_allclose(system.x, run(model, 50, 23, seed, horizon=2.3), atol=1e-12)


def test_a_scheme_that_skips_some_increments_stays_on_the_path(seed):
    def late(step, x):
        return x + step.dW if step.t >= 3 / 8 else x

    early, end = run(brownian(), 9, 8, seed, times=[3 / 8, 1])
    np.testing.assert_allclose(run(brownian(), 9, 8, seed, scheme=late), end - early, atol=1e-14)


def test_walls_give_the_reflected_law_and_the_levels_approach_each_other(seed):
    model = brownian(mv.Dirac([0, 0]), [mv.Interval(0, np.inf), mv.Interval(-np.inf, 0)])
    ends = {steps: run(model, 20_000, steps, seed) for steps in (2, 4, 64, 128)}
    assert stats.kstest(abs(ends[2]).ravel(), "halfnorm").pvalue > 1e-5
    assert abs(np.corrcoef(ends[2].T)[0, 1]) < 4.5 / 20_000**0.5
    coarse, fine = ((ends[k] - ends[2 * k]).std() for k in (2, 64))
    assert np.log(coarse / fine) / np.log(32) == pytest.approx(0.5, abs=0.1)


def test_a_run_draws_little_more_than_its_own_steps_and_keeps_few_arrays(monkeypatch):
    draws, draw = [], coupled.normals_from
    monkeypatch.setattr(coupled, "normals_from", lambda *a: draws.append(1) or draw(*a))
    run(brownian(), 2, 256, 0)
    assert 256 <= len(draws) <= 256 + 9 * 10 / 2  # it goes down from [0, 1] again at each doubling
    tracemalloc.start()
    system = mv.System(brownian(), 20_000, step=1e-9, noise="coupled")
    tracemalloc.reset_peak()
    system.advance(256)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < (8 + 10) * 20_000 * 8  # an array per level, and some for the step


def test_an_absurd_step_is_refused():
    with pytest.raises(ValueError, match="coupled noise needs a step within"):
        run(brownian(), 2, 1, 0, horizon=1e-300)
