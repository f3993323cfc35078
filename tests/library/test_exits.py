"""Particles at absorbing and resetting walls."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, stats

import mvdensity as mv
from mvdensity.core.contract import is_probing
from mvdensity.stepping.noises import NOISES
from mvdensity.stepping.schemes import SCHEMES

Z = 4.5  # standard errors
N = 100_000
FLOOR = mv.Interval(0, np.inf, walls="absorbing")


def still(t, x, mu):
    return 0 * x


def constant(value):
    return lambda t, x, mu: np.full_like(x, value)


def contagion(alpha, start):
    return mv.Model(lambda t, x, mu: np.full_like(x, -alpha * mu.flux), 1.0, start, FLOOR)


def after(model, n, horizon, steps, **run):
    system = mv.System(model, n, step=horizon / steps, **run)
    system.advance(steps)
    return system


def assert_share(found, expected, n=N):
    assert abs(found - expected) < Z * np.sqrt(expected * (1 - expected) / n)


@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("steps", [1, 8])
def test_brownian_motion_is_absorbed_exactly_at_any_step(steps, scheme, noise, seed):
    model = mv.Model(still, 1.0, mv.Dirac(1), FLOOR)
    system = after(model, N, 1, steps, seed=seed, scheme=scheme, noise=noise)
    assert_share(system.mu.lost, 2 * stats.norm.cdf(-1))
    assert system.x.min() == 0
    assert system.mu.lost == pytest.approx((system.x == 0).mean())
    assert_share(system.mu.cdf([1]).item(), np.diff(stats.norm.cdf([-1, 0, 1, 2]))[::2] @ [1, -1])


def test_an_upper_wall_in_one_of_two_coordinates_with_a_drift(seed):
    domain = [None, mv.Interval(-np.inf, 1, walls="absorbing")]
    model = mv.Model(constant(0.5), [[3.0, 0], [1.2, 1.6]], mv.Dirac([0, 0]), domain)
    expected = stats.norm.cdf(-0.25) + np.exp(0.25) * stats.norm.cdf(-0.75)  # σ = 2
    assert_share(after(model, N, 1, 3, seed=seed).mu.lost, expected)


@pytest.mark.parametrize(
    ("walls", "start", "width"),
    [
        ("absorbing", 0.5, 1),
        (("absorbing", "reflecting"), 1, 2),
        (["reflecting", "absorbing"], 0, 2),
    ],
)
def test_two_walls_follow_the_eigenfunction_series(walls, start, width, seed):
    model = mv.Model(still, 1.0, mv.Dirac(start), mv.Interval(0, 1, walls=walls))
    k = np.arange(1, 20, 2) * np.pi
    survival = (4 / k * np.sin(k / 2) * np.exp(-((k / width) ** 2) * 0.3 / 2)).sum()
    assert_share(1 - after(model, N, 0.3, 30, seed=seed).mu.lost, survival)


def test_the_coefficients_see_the_survivors_and_the_loss(seed):
    seen = []

    def drift(t, x, mu):
        assert x.min() > 0
        if not is_probing():
            seen.append(
                [len(x) / 500, *mu.mean(np.ones_like), *mu.mean(lambda y: y), mu.lost, mu.flux]
            )
        return 0 * x

    model = mv.Model(drift, 1.0, mv.Dirac(0.5), FLOOR)
    x = mv.simulate(model, 500, horizon=1, steps=10, seed=seed, times=np.arange(11) / 10)[..., 0]
    lost = (x == 0).mean(axis=1)
    expected = np.c_[1 - lost, 1 - lost, x.mean(axis=1), lost, 10 * np.diff(lost, prepend=0)]
    np.testing.assert_allclose(seen, expected[:-1], atol=1e-12)
    assert ((x[:-1] > 0) | (x[1:] == 0)).all()


@pytest.mark.parametrize("scheme", SCHEMES)
def test_no_scheme_evaluates_a_coefficient_past_the_wall(scheme, seed):
    def root(t, x, mu):
        assert x.min() >= 0
        return np.sqrt(x + 1)

    assert after(mv.Model(root, root, mv.Dirac(0.3), FLOOR), 500, 0.5, 50, scheme=scheme).mu.lost


def test_a_measure_of_points_leaves_out_those_on_the_wall():
    mu = mv.Measure([0, 1, 3, 0], domain=FLOOR)
    assert (mu.lost, mu.flux, mu.mean(lambda y: y).item(), mu.cdf([9]).item()) == (0.5, 0, 1, 0.5)
    assert mu.convolve(np.abs, [0]).item() == 1
    assert mv.Measure([0, 1], [3, 1], FLOOR).lost == 0.75
    assert (mv.Measure([0, 1]).lost, mv.Measure([0, 1]).flux) == (0, 0)


@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize("scheme", ["euler", "heun", "milstein", "split_step"])
def test_a_system_that_loses_every_particle_goes_on(scheme, noise):
    def drift(t, x, mu):
        return mu.convolve(np.tanh, x) - 20

    system = after(
        mv.Model(drift, 1.0, mv.Dirac(1), FLOOR), 300, 1, 100, scheme=scheme, noise=noise
    )
    mu = system.mu
    assert (system.t, mu.lost, mu.flux) == (1, 1, 0)
    assert not system.x.any()
    sums = mu.mean(np.log), mu.cdf([5]), mu.convolve(np.cos, [1]), mu.pairwise(np.add, [1])
    assert [value.item() for value in sums] == [0] * 4


def test_the_last_two_survivors_in_the_plane_keep_their_matrix(seed):
    """With two rows, a (2, 2) matrix looks like a diagonal for each."""
    start = np.array([[0.0, 0], [9, 0], [9, 0]])
    model = mv.Model(still, lambda t, x, mu: np.ones((2, 2)), lambda rng, n: start, [FLOOR, None])
    x = mv.simulate(model, 3, horizon=1, steps=4, seed=seed)
    np.testing.assert_allclose(x[1:, 0] - 9, x[1:, 1], atol=1e-12)


def test_a_start_past_a_wall_meets_it_at_time_zero():
    def start(rng, n):
        return np.array([-1.0, 0, 1, 2, 3])

    system = mv.System(mv.Model(still, 1.0, start, FLOOR), 5, step=1, seed=0)
    assert (system.x.ravel().tolist(), system.mu.lost, system.mu.flux) == ([0, 0, 1, 2, 3], 0.4, 0)
    mixed = mv.Interval(-0.25, 2, walls=("reflecting", mv.Reset(1.5)))
    system = mv.System(mv.Model(still, 1.0, start, mixed), 5, step=1, seed=0)
    assert (system.x.ravel().tolist(), system.mu.lost) == ([0.5, 0, 1, 1.5, 1.5], 0.4)


@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize("steps", [1, 10])
def test_resets_are_exact_also_many_in_one_step(steps, noise, seed):
    """The k-th reset is when the free path first reaches k / 4."""
    model = mv.Model(still, 1.0, mv.Dirac(0), mv.Interval(-np.inf, 0.25, walls=mv.Reset(0)))
    system = after(model, N, 1, steps, seed=seed, noise=noise)
    expected = 2 * stats.norm.sf(np.arange(1, 40) / 4).sum()
    assert abs(system.mu.lost - expected) < Z * 2.5 / N**0.5  # the count's deviation is under 2.5
    assert abs(system.x.mean() + system.mu.lost / 4) < Z / N**0.5
    assert system.mu.mean(np.ones_like) == 1
    assert len(np.unique(system.x)) == N  # no atom at the place of the reset


def test_a_reset_onto_a_reflecting_wall_has_the_stationary_triangle(seed):
    domain = mv.Interval(0, 1, walls=("reflecting", mv.Reset(0)))
    x = mv.simulate(
        mv.Model(still, 1.0, mv.Dirac(0), domain), 20_000, horizon=2, steps=100, seed=seed
    )
    assert x.min() >= 0
    assert stats.kstest(x[:, 0], stats.triang(0).cdf).pvalue > 1e-5


@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_contagion_model_has_its_known_loss(scheme, seed):
    """The feedback doubles the noise, and 100 steps are 0.003 short. No bridge would be 0.018."""
    system = after(
        contagion(4, mv.Density(np.ones_like, 0, 8)), N, 1, 100, seed=seed, scheme=scheme
    )
    assert abs(system.mu.lost - 0.153 + 0.003) < Z * 2 * np.sqrt(0.153 * 0.847 / N)


@pytest.mark.parametrize("scheme", ["euler", "heun", "tamed"])
def test_a_blow_up_at_time_zero_settles_on_the_physical_jump(scheme, seed):
    """It is the least L > 0 with F(αL) = L, for the initial distribution function F."""
    jump = optimize.brentq(lambda loss: 1 - np.exp(-2 * loss) - loss, 0.1, 1)
    model = contagion(2, mv.Density(lambda x: np.exp(-x), 0, 20))
    for horizon in (1e-4, 1e-6):
        lost = after(model, N, horizon, 50, seed=seed, scheme=scheme).mu.lost
        assert abs(lost - jump) < Z * 2 * np.sqrt(jump * (1 - jump) / N) + horizon**0.5 / 10


def test_a_cascade_of_resets_that_never_ends_is_refused():
    wall = mv.Interval(-np.inf, 2, walls=mv.Reset(1))
    model = mv.Model(lambda t, x, mu: 3 * mu.flux - x, 1.0, mv.Normal(1.5, 0.2), wall)
    with pytest.raises(FloatingPointError, match="the resets explode"):
        after(model, 1000, 1, 100)


def test_coupled_particles_keep_their_noise_when_others_are_absorbed(seed):
    model = mv.Model(still, 1.0, mv.Normal(1, 0.2), FLOOR)
    run = {"horizon": 1, "steps": 16, "seed": seed, "noise": "coupled"}
    x = mv.simulate(model, 1000, **run)
    free = mv.simulate(replace(model, domain=None), 1000, **run)
    assert 0.2 < (x == 0).mean() < 0.5
    np.testing.assert_allclose(x[x > 0], free[x > 0], atol=1e-12)
    np.testing.assert_array_equal(mv.simulate(model, 300, **run), x[:300])


def test_convergence_reads_the_loss_and_finds_the_weak_order_one(seed):
    model = mv.Model(lambda t, x, mu: -2 * x, 1.0, mv.Dirac(1), FLOOR)
    lost = {"lost": lambda mu: mu.lost}
    study = mv.convergence(
        model, horizon=1, n=50_000, steps=[8, 16, 32], observables=lost, seed=seed
    )
    assert abs(study.orders["lost"].order - 1) < 0.35


def test_convergence_reads_the_resets_and_the_flux():
    clock = mv.Model(constant(1), 0.0, mv.Dirac(0), mv.Interval(-1, 0.45, walls=mv.Reset(0)))
    read = {"lost": lambda mu: mu.lost, "flux": lambda mu: mu.flux}
    rows = mv.convergence(clock, horizon=1, n=4, steps=[2, 4], observables=read).to_frame()
    assert rows.set_index("measure").difference[["lost", "flux"]].tolist() == [0, 2 - 4]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((0, 1, "absorb"), "walls must be"),
        ((0, 1, mv.Reset), "walls must be"),
        ((0, 1, ["absorbing"] * 3), "walls must be"),
        ((0, 1, np.ones(2)), "walls must be"),
        ((-np.inf, np.inf, "absorbing"), "only a finite end"),
        ((0, np.inf, ("reflecting", "absorbing")), "only a finite end"),
        ((0, 1, mv.Reset(2)), "must lead between the walls"),
        ((0, 1, mv.Reset(1)), "must lead between the walls"),
        ((0, 1, ("absorbing", mv.Reset(0))), "must lead between the walls"),
    ],
)
def test_wrong_walls_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        mv.Interval(*arguments)


@pytest.mark.parametrize("to", [np.nan, np.inf, "1", [1]])
def test_a_reset_needs_a_place(to):
    with pytest.raises(ValueError, match="Reset needs a finite number"):
        mv.Reset(to)


@pytest.mark.parametrize("absorbing", [0, 1])
def test_a_reset_of_one_coordinate_does_not_hide_the_absorption_of_another(absorbing, seed):
    domain = [mv.Interval(0.9, np.inf, walls=mv.Reset(1))] * 2
    domain[absorbing] = FLOOR
    x = after(mv.Model(still, 1.0, mv.Dirac([1, 1]), domain), N, 1, 4, seed=seed).x
    assert_share((x[:, absorbing] == 0).mean(), 2 * stats.norm.cdf(-1))


def test_the_strong_error_shows_the_order_of_a_quarter(seed):
    model = mv.Model(still, 1.0, mv.Dirac(1), FLOOR)
    study = mv.convergence(model, horizon=1, n=5000, steps=[8, 16, 32, 64], seed=seed)
    assert abs(study.orders["strong"].order - 0.25) < 0.12


def test_an_absorbed_particle_is_not_reset_by_the_other_wall(seed):
    domain = mv.Interval(0, 1, walls=("absorbing", mv.Reset(0.5)))
    mu = after(mv.Model(constant(-100), 5.0, mv.Dirac(0.5), domain), 1000, 1, 1, seed=seed).mu
    assert (mu.lost, mu.mean(np.ones_like).item()) == (1, 0)
