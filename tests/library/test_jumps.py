"""Jumps: their law, their seeds, the domain, and their coupling."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import mvdensity as mv
from mvdensity.stepping.noises import NOISES
from mvdensity.stepping.schemes import SCHEMES

Z = 4.5  # standard errors
N = 50_000
pytestmark = pytest.mark.filterwarnings("error")


def still(t, x, mu):
    return 0 * x


def unit(rng, t, x, mu):
    return np.ones_like(x)


def normal(rng, t, x, mu):
    return rng.normal(size=x.shape)


def pure(rate, size=unit, start=0, domain=None):
    return mv.Model(still, 0.0, mv.Dirac(start), domain, jumps=mv.Jumps(rate, size))


def assert_mean(values, expected, bias=0.0):
    assert abs(values.mean() - expected) < Z * stats.sem(values.ravel()) + bias


def assert_law(counts, law):
    top = int(law.ppf(0.99))
    expected = np.append(law.pmf(np.arange(top)), law.sf(top - 1)) * len(counts)
    found = np.bincount(counts.ravel().astype(int).clip(max=top), minlength=top + 1)
    assert stats.chisquare(found[expected > 0], expected[expected > 0]).pvalue > 1e-5


@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize("steps", [1, 7])
def test_the_count_is_poisson_also_in_one_step(steps, noise, seed):
    assert_law(
        mv.simulate(pure(4), N, horizon=1, steps=steps, seed=seed, noise=noise), stats.poisson(4)
    )


def test_each_jump_of_a_step_has_the_rate_that_the_last_one_left(seed):
    """Yule's process is geometric."""
    x = mv.simulate(pure(lambda t, x, mu: x, start=1), N, horizon=1, steps=1, seed=seed)
    assert_law(x, stats.geom(np.exp(-1)))


@pytest.mark.parametrize("noise", ["independent", "coupled"])
def test_each_jump_of_a_step_has_the_size_that_the_last_one_left(noise, seed):
    doubling = pure(3, lambda rng, t, x, mu: x, start=1)
    x = mv.simulate(doubling, N, horizon=1, steps=1, seed=seed, noise=noise)
    assert_law(np.log2(x), stats.poisson(3))


def test_the_rate_and_the_size_may_depend_on_the_time_and_the_law(seed):
    run = {"n": N, "horizon": 1, "seed": seed}
    assert_mean(mv.simulate(pure(lambda t, x, mu: 6 * t), steps=3, **run), 3)
    assert_mean(mv.simulate(pure(2, lambda rng, t, x, mu: t + 0 * x), steps=3, **run), 1)
    by_rate = pure(lambda t, x, mu: mu.mean(), start=1)
    by_size = pure(1, lambda rng, t, x, mu: mu.mean() + 0 * x, start=1)
    for model in (by_rate, by_size):  # m′ = m, and the mean's variance is under e³ / N
        assert abs(mv.simulate(model, steps=100, **run).mean() - 1.01**100) < Z * np.sqrt(20 / N)


@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_linear_model_has_its_cumulants(scheme, noise, seed):
    jumps = mv.Jumps(2.0, lambda rng, t, x, mu: rng.exponential(0.5, len(x)))
    model = mv.Model(lambda t, x, mu: mu.mean() / 2 - x, 1.0, mv.Dirac(0), jumps=jumps)
    x = mv.simulate(model, 10_000, horizon=1, steps=50, seed=seed, scheme=scheme, noise=noise)
    exact = 2 * -np.expm1(-0.5), -np.expm1(-2), -np.expm1(-3) / 2
    for k, cumulant in enumerate(exact, 1):
        assert_mean((x - x.mean()) ** k if k > 1 else x, cumulant, bias=2 * k / 50 * cumulant)


@pytest.mark.parametrize("noise", ["independent", "coupled"])
def test_jumps_follow_the_seed_and_leave_the_brownian_motions(noise, seed):
    plain = mv.Model(still, 1.0, mv.Normal())
    run = {"n": 500, "horizon": 1, "steps": 8, "noise": noise}
    x, again = (
        mv.simulate(replace(plain, jumps=mv.Jumps(2, unit)), seed=seed, **run) for _ in "ab"
    )
    counts = mv.simulate(pure(2), seed=seed, **run)
    np.testing.assert_array_equal(x, again)
    np.testing.assert_allclose(x, mv.simulate(plain, seed=seed, **run) + counts, atol=1e-12)
    assert (counts != mv.simulate(pure(2), seed=seed + 1, **run)).mean() > 0.5
    assert not mv.simulate(pure(0), seed=seed, **run).any()


def test_a_generator_of_the_users_own_is_rejected():
    own = np.random.default_rng()
    with pytest.raises(mv.ModelError, match="Draw only from `rng`"):
        mv.simulate(pure(9, lambda rng, t, x, mu: own.normal(size=x.shape)), 9, horizon=1, steps=1)


@pytest.mark.parametrize("noise", ["independent", "coupled"])
def test_jumps_respect_each_kind_of_domain(noise, seed):
    def end(domain):
        system = mv.System(pure(3, domain=domain), N, step=1, seed=seed, noise=noise)
        system.advance()
        return system.x, system.mu.lost

    count, _ = end(None)
    for domain, place, losses in [
        (mv.Circle(0, 2.5), lambda k: k % 2.5, lambda k: 0 * k),
        (mv.Interval(-1, 2.5), lambda k: np.minimum(k, 2.5), lambda k: 0 * k),
        (mv.Interval(-1, 2.5, "absorbing"), lambda k: np.minimum(k, 2.5), lambda k: k >= 3),
        (mv.Interval(-1, 2.5, mv.Reset(0)), lambda k: k % 3, lambda k: k // 3),
    ]:
        x, lost = end(domain)
        np.testing.assert_array_equal(x, place(count))
        assert lost == pytest.approx(losses(count).mean())


@pytest.mark.parametrize("noise", ["independent", "coupled"])
def test_an_absorbed_particle_jumps_no_more_and_leaves_the_measure(noise, seed):
    def back(rng, t, x, mu):
        assert x.min() > 0
        assert mu.mean(np.ones_like) + mu.lost == pytest.approx(1)
        return np.full_like(x, 1e-9)

    model = replace(pure(5, back, 1, mv.Interval(0, np.inf, "absorbing")), diffusion=1.0)
    x = mv.simulate(model, N, horizon=1, steps=4, seed=seed, noise=noise)
    assert_mean(x == 0, 2 * stats.norm.cdf(-1))


def test_coupled_jumps_are_the_same_for_any_size_and_any_step(seed):
    def size(rng, t, x, mu):
        return rng.gamma(2.0, size=x.shape) * rng.choice([-1, 1], (len(x), 1))

    def end(n, steps):
        model = pure(5, size, start=[0, 0])
        return mv.simulate(model, n, horizon=1, steps=steps, seed=seed, noise="coupled")

    whole = end(5000, 1)
    for n, steps in [(5000, 16), (3, 2), (1500, 7)]:
        np.testing.assert_allclose(end(n, steps), whole[:n], atol=1e-12)
    assert_mean(whole**2, 5 * 6)
    assert_mean(whole[::2] * whole[1::2], 0)


@pytest.mark.parametrize(
    ("sigma", "size", "order"),
    [
        (1.0, normal, 1),
        (lambda t, x, mu: x, normal, 0.5),
        (1.0, lambda rng, t, x, mu: -x / 2, 0.5),
        (1.0, lambda rng, t, x, mu: rng.random(x.shape) < np.exp(-(x**2)), 0.25),
    ],
)
def test_the_strong_order_with_jumps(sigma, size, order, seed):
    model = replace(pure(4, size), drift=lambda t, x, mu: (mu.mean() - x) / 4, diffusion=sigma)
    run = {"horizon": 0.5, "n": 2000, "steps": [8, 16, 32, 64], "scheme": "milstein", "seed": seed}
    assert abs(mv.convergence(model, **run).orders["strong"].order - order) < 0.15


def test_heun_has_the_weak_order_one_and_is_judged_so(seed):
    model = replace(pure(4), drift=lambda t, x, mu: -x, diffusion=0.3)
    run = {"n": 4000, "scheme": "heun", "seed": seed}
    mean = {"mean": lambda mu: mu.mean()}
    study = mv.convergence(model, horizon=1, steps=[16, 32, 64], observables=mean, **run)
    assert abs(study.orders["mean"].order - 1) < 0.15
    with pytest.warns(RuntimeWarning, match="too long"):
        mv.simulate(model, horizon=30, steps=40, **run)


def test_the_halves_of_a_system_have_its_jumps(seed):
    rows = mv.convergence(pure(3, normal), horizon=1, n=[8, 2000], steps=2, seed=seed).to_frame()
    assert rows.query("measure == 'strong'").error.max() < 1e-12


@pytest.mark.parametrize(
    ("rate", "size", "message"),
    [
        (-1, unit, "not negative"),
        (np.inf, unit, "finite number"),
        ([1, 2], unit, "finite number"),
        (1, 0.5, "size of jumps must be a function"),
        (1, lambda rng, x: x, r"function of \(rng, t, x, mu\)"),
        (1, lambda t, x, mu, rng: x, "the order matters"),
        (lambda x: x, unit, r"function of \(t, x, mu\)"),
        (lambda t, x, mu: x - 1, unit, "must not be negative or NaN"),
        (lambda t, x, mu: x / x, unit, "must not be negative or NaN"),
        (lambda t, x, mu: np.ones((len(x), 2)), unit, r"have shape \(9, 1\)"),
        (99, lambda rng, t, x, mu: rng.normal(), "Draw one for each row"),
        (99, lambda rng, t, x, mu: rng.normal() - x, "the same random number"),
    ],
)
def test_a_wrong_rate_or_size_is_named(rate, size, message):
    with pytest.raises(ValueError, match=message):
        mv.simulate(pure(rate, size), 9, horizon=1, steps=1)


def test_jumps_must_be_jumps():
    with pytest.raises(ValueError, match=r"jumps must be mv\.Jumps"):
        mv.Model(still, 1.0, mv.Dirac(0), jumps=(1, unit))


@pytest.mark.parametrize(
    ("model", "noise", "message"),
    [
        (pure(1e9), "independent", "times in one step"),
        (pure(1e9), "coupled", "times in one step"),
        (pure(lambda t, x, mu: x**2, start=5), "independent", "may explode"),
        (pure(99, lambda rng, t, x, mu: x / x), "independent", "a jump is not finite"),
    ],
)
def test_an_explosion_stops_the_run_at_the_last_whole_step(model, noise, message):
    system = mv.System(model, 9, step=1, noise=noise)
    start = system.x.copy()
    with pytest.raises(FloatingPointError, match=message):
        system.advance()
    assert system.t == 0
    np.testing.assert_array_equal(system.x, start)
