"""Densities beside absorbing and resetting walls: from particles, and from the grid solver."""

import itertools

import numpy as np
import pytest
from scipy import integrate, optimize, stats

import mvdensity as mv
from mvdensity.core.kernels import kernel
from mvdensity.terms.survivors import tail_of_kernel

FLOOR = mv.Interval(0, np.inf, walls="absorbing")
BOX = mv.Interval(0, 1, walls="absorbing")
THRESHOLD = mv.Interval(-np.inf, 2, walls=mv.Reset(1))
X = np.linspace(0, 7, 1401)
phi, Phi = stats.norm.pdf, stats.norm.cdf
ESTIMATORS = {
    "kde": lambda p, x, **k: mv.kde(p, x, order=3, bandwidth=0.25, **k),
    "lepski": lambda p, x, **k: mv.lepski(p, x, order=9, penalty=23, **k).density,
    "estimate": lambda p, x, **k: mv.estimate(p, x, **k).density,
}


def still(t, x, mu):
    return 0 * x


def contagion(alpha, start):
    return mv.Model(lambda t, x, mu: np.full_like(x, -alpha * mu.flux), 1.0, start, FLOOR)


def network(b, start):
    return mv.Model(lambda t, x, mu: b * mu.flux - x, 2**0.5, start, THRESHOLD)


@pytest.mark.parametrize("name", ESTIMATORS)
def test_each_estimator_gives_the_survivors_density_with_their_mass(name, seed):
    model = mv.Model(still, 1.0, mv.Dirac(1), FLOOR)
    particles = mv.simulate(model, 2**17, horizon=1, steps=2, seed=seed)
    density = ESTIMATORS[name](particles, X, domain=FLOOR)
    assert np.trapezoid(density, X) == pytest.approx((particles > 0).mean(), abs=1e-3)
    # A standard error is about √(0.35 · 0.5 / (0.25 N)) = 0.0023. Mirroring would be 0.04 off.
    assert np.abs(density - phi(X - 1) + phi(X + 1)).max() < 0.015


@pytest.mark.parametrize("order", [1, 3, 9, 41])
def test_the_tail_of_a_kernel(order):
    for u in (0.0, 0.7, 3.0):
        known = integrate.quad(lambda v: kernel(np.array(v), order), u, 30, limit=200)[0]
        assert tail_of_kernel(np.array([u]), order) == pytest.approx(known, abs=1e-10)


def images(x, y, order, width, lower, upper):
    """The kernel between the walls 0 and 1, whose images have these signs."""
    total = 0
    for k in range(-20, 21):
        straight, mirrored = (kernel((x[:, None] + s * y + 2 * k) / width, order) for s in (-1, 1))
        total = total + (lower * upper) ** abs(k) * (straight + lower * mirrored) / width
    return total


@pytest.mark.parametrize(("order", "width"), [(1, 0.02), (1, 0.3), (5, 0.1), (9, 0.7)])
@pytest.mark.parametrize("signs", [(-1, -1), (-1, 1), (1, -1)])
def test_kde_is_the_sum_over_signed_images(signs, order, width, rng):
    domain = mv.Interval(0, 1, walls=["absorbing" if s < 0 else "reflecting" for s in signs])
    alive, weights = rng.random(300), rng.random(400)
    particles = np.append(alive, np.full(100, signs.index(-1)))
    nodes, cells = np.polynomial.legendre.leggauss(200)
    x = (nodes + 1) / 2
    direct = images(x, alive, order, width, *signs) @ weights[:300]
    direct *= weights[:300].sum() / weights.sum() / (direct @ cells / 2)
    found = mv.kde(particles, x, order=order, bandwidth=width, domain=domain, weights=weights)
    assert np.abs(found - direct).max() < 1e-7 * direct.max()


def test_kde_in_the_plane_is_zero_on_each_exit_and_keeps_the_mass(rng):
    domain = [BOX, mv.Interval(0, 1, walls=("reflecting", mv.Reset(0.5)))]
    particles = rng.random((500, 2))
    particles[:100, 0] = 1
    ticks = np.linspace(0, 1, 101)
    points = list(itertools.product(ticks, ticks))
    density = mv.kde(particles, points, order=1, bandwidth=0.1, domain=domain).reshape(101, 101)
    assert not density[[0, -1]].any() and not density[:, -1].any() and density[50, 0] > 0
    assert np.trapezoid(np.trapezoid(density, ticks), ticks) == pytest.approx(0.8, abs=1e-3)


@pytest.mark.parametrize("width", [2.0, 1e9])
def test_a_kernel_far_wider_than_the_domain_is_refused(width):
    with pytest.raises(ValueError, match="far too wide"):
        mv.kde([0.3, 0.5], [0.5], order=1, bandwidth=width, domain=BOX)


def test_too_many_axes_with_exits_are_refused():
    with pytest.raises(ValueError, match="at most 8 coordinates"):
        mv.kde(np.full((20, 9), 0.5), np.full((1, 9), 0.5), order=1, bandwidth=0.1, domain=BOX)


@pytest.mark.parametrize("name", ESTIMATORS)
def test_without_survivors_the_density_is_zero(name):
    assert not ESTIMATORS[name](np.zeros(100), X, domain=FLOOR).any()


def test_estimate_says_that_it_leaves_out_a_few_survivors():
    with pytest.warns(RuntimeWarning, match="They are 2, with the mass 0.02"):
        assert not mv.estimate([0] * 98 + [1, 2], X, domain=FLOOR).density.any()


def assert_solves(model, x, horizon, exact):
    found = mv.reference_density(model, x, horizon=horizon)
    assert np.abs(found - exact).max() < 1e-5 * exact.max()


@pytest.mark.parametrize(("start", "drift", "horizon"), [(1, 0, 1), (1e-4, 0, 1), (1, -2, 2)])
def test_the_solver_absorbs_brownian_motion(start, drift, horizon):
    model = mv.Model(lambda t, x, mu: 0 * x + drift, 1.0, mv.Dirac(start), FLOOR)
    free, image = (phi(X, s * start + drift * horizon, horizon**0.5) for s in (1, -1))
    assert_solves(model, X, horizon, free - np.exp(-2 * drift * start) * image)


@pytest.mark.slow
def test_the_solver_is_relative_to_the_peak_of_a_tiny_remainder():
    x = np.linspace(0, 1, 101)
    exact = 2 * np.sin(0.3 * np.pi) * np.sin(np.pi * x) * np.exp(-(np.pi**2) * 1.5)
    assert_solves(mv.Model(still, 1.0, mv.Dirac(0.3), BOX), x, 3, exact)


@pytest.mark.slow
@pytest.mark.parametrize("alpha", [8, 14])  # from 16 on it blows up
def test_the_solver_gives_stefans_similarity_solution(alpha):
    kappa = optimize.brentq(lambda k: k * Phi(-k) / phi(k) - alpha / 16, 0, 9)
    exact = (1 - Phi(-X - kappa) / Phi(-kappa)) / 16
    assert_solves(contagion(alpha, mv.Density(np.ones_like, 0, 16)), X, 1, exact)


@pytest.mark.parametrize(("b", "start"), [(0.5, mv.Dirac(1)), (-2, mv.Normal(1, 1))])
def test_the_solver_gives_the_stationary_law_of_the_network(b, start):
    x = np.linspace(-7, 2, 181)

    def law(rate, v):
        def integrand(w):
            return np.exp(((w - b * rate) ** 2 - (v - b * rate) ** 2) / 2)

        return rate * integrate.quad(integrand, max(v, 1), 2)[0]

    def mass(rate):
        return integrate.quad(lambda v: law(rate, v), -12, 2, points=[1])[0]

    rate = optimize.brentq(lambda rate: mass(rate) - 1, 0.01, 0.5)
    assert b != 0.5 or rate == pytest.approx(0.134775, abs=1e-6)
    assert_solves(network(b, start), x, 20, np.array([law(rate, v) for v in x]))


@pytest.mark.parametrize(
    ("walls", "exact"),
    [
        (("reflecting", mv.Reset(0)), lambda x: 2 - 2 * x),
        (mv.Reset(0.5), lambda x: 2 - abs(4 * x - 2)),
    ],
)
def test_the_solver_resets_between_two_walls(walls, exact):
    x = np.linspace(0, 1, 101)
    assert_solves(mv.Model(still, 1.0, mv.Dirac(0.3), mv.Interval(0, 1, walls)), x, 5, exact(x))


def test_the_solver_gives_the_coefficients_the_loss_and_the_mass():
    """These terms cancel only if `lost`, `flux` and the mass are those of Brownian motion."""

    def drift(t, x, mu):
        flux = phi(t**-0.5) * t**-1.5 if t else 0.0
        lost = 2 * Phi(-(t**-0.5)) if t else 0.0
        return (
            0 * x + (mu.lost - lost) + (mu.mean(np.ones_like) - 1 + lost) / 2 + (mu.flux - flux) / 4
        )

    assert_solves(mv.Model(drift, 1.0, mv.Dirac(1), FLOOR), X, 1, phi(X - 1) - phi(X + 1))


@pytest.mark.parametrize(
    "domain",
    [FLOOR, mv.Interval(0, np.inf, mv.Reset(1)), mv.Interval(0, 2, ("absorbing", mv.Reset(1)))],
)
def test_solver_and_particles_agree_from_a_start_across_the_wall(domain, seed):
    model = mv.Model(
        lambda t, x, mu: mu.mean(lambda y: y) - x - mu.lost, 1.0, mv.Normal(0.5, 1), domain
    )
    density = mv.reference_density(model, X, horizon=0.25, tolerance=1e-3)
    system = mv.System(model, 100_000, step=0.0025, seed=seed)
    system.advance(100)
    below = integrate.cumulative_trapezoid(density, X, initial=0)
    assert np.abs(system.mu.cdf(X)[:, 0] - below).max() < 2.5 / 100_000**0.5 + 0.002  # and O(h)


@pytest.mark.parametrize(
    ("model", "time"),
    [
        (contagion(3, mv.Dirac(1)), r"0\.25"),
        (contagion(2, mv.Density(np.ones_like, 0, 1)), r"\S+e-"),
        (network(3, mv.Normal(1, 0.3)), r"0\.14"),
    ],
)
def test_the_solver_refuses_at_a_blow_up(model, time):
    with pytest.raises(ValueError, match=f"blows up near t = {time}"):
        mv.reference_density(model, [1.0], horizon=1)


def test_the_solver_goes_up_to_just_before_a_blow_up():
    density = mv.reference_density(contagion(3, mv.Dirac(1)), X, horizon=0.24)
    assert 0.8 < np.trapezoid(density, X) < 1 - 2 * Phi(-(0.24**-0.5))


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (
            mv.Model(still, lambda t, x, mu: np.sqrt(x), mv.Dirac(0.3), FLOOR),
            "no noise at the wall",
        ),
        (mv.Model(still, 1.0, mv.Dirac(0), FLOOR), "is on one or too near"),
        (mv.Model(still, 1.0, mv.Normal([3, 3]), FLOOR), "cannot treat walls, only .* circles$"),
    ],
)
def test_what_the_solver_refuses(model, message):
    with pytest.raises(ValueError, match=message):
        mv.reference_density(model, np.ones((1, len(model.initial.moments()[0]))), horizon=1)


def test_a_start_wholly_past_the_wall_leaves_nothing():
    with pytest.warns(RuntimeWarning, match="meets a wall at time 0"):
        assert not mv.reference_density(contagion(1, mv.Normal(-30)), X, horizon=1).any()


@pytest.mark.slow
def test_the_solver_finds_a_short_pulse_that_acts_through_the_loss():
    def with_pulse(loss):
        def drift(t, x, mu):
            return np.full_like(x, 300 * loss(t, mu) if 0.731 < t < 0.732 else 0)

        return mv.reference_density(mv.Model(drift, 1.0, mv.Dirac(1), FLOOR), X, horizon=1)

    known = with_pulse(lambda t, mu: 2 * Phi(-(t**-0.5)))
    assert np.abs(known - phi(X - 1) + phi(X + 1)).max() > 0.01
    assert np.abs(with_pulse(lambda t, mu: mu.lost) - known).max() < 1e-4
