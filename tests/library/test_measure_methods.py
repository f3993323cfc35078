"""`cov`, `normalize`, `tilt`, `points` and `weights`, with particles and in both PDE solvers."""

import tracemalloc

import numpy as np
import pytest
from scipy import special, stats

import mvdensity as mv
from mvdensity.core.contract import is_probing
from mvdensity.fast import spline_table

Z = 4.5
FLOOR = mv.Interval(0, np.inf, walls="absorbing")


@pytest.mark.parametrize("is_weighted", [False, True])
def test_cov_is_numpys_also_far_from_the_origin(is_weighted, rng):
    y = rng.normal(size=(500, 3)) @ rng.normal(size=(3, 3))
    weights = rng.random(500) if is_weighted else None
    mu, expected = mv.Measure(y + 1e6, weights), np.cov(y.T, aweights=weights, bias=True)
    mu.cov()[:] = 0  # the result is the caller's own
    np.testing.assert_allclose(mu.cov(), expected, atol=1e-8)
    np.testing.assert_allclose(mu.marginal([2, 0]).cov(), expected[::-2, ::-2], atol=1e-8)
    np.testing.assert_allclose(mu.weighted(lambda y: 0 * y[:, 0] + 3).cov(), expected, atol=1e-8)


def test_points_and_weights_are_read_only():
    mu = mv.Measure([0, 1, 3, 0], domain=FLOOR)
    assert (mu.points.tolist(), mu.weights.tolist()) == ([[1], [3]], [0.25, 0.25])
    assert mu.normalize().weights.tolist() == [0.5, 0.5]
    assert mv.Measure([1, 2]).weights.tolist() == [0.5, 0.5]
    assert not (mu.points.flags.writeable or mu.weights.flags.writeable)


@pytest.mark.parametrize("offset", [-1e4, 0, 1e4])
def test_tilt_is_the_softmax(offset, rng):
    y, weights = rng.normal(size=(300, 2)), rng.random(300)
    weights[y[:, 0].argmax()] = 0
    tilted = mv.Measure(y, weights).tilt(lambda y: offset + 1000 * y[:, 0])
    with np.errstate(divide="ignore"):
        expected = special.softmax(1000 * y[:, 0] + np.log(weights))
    np.testing.assert_allclose(tilted.weights, expected, atol=1e-10)


def test_a_log_weight_of_minus_infinity_conditions_the_measure():
    mu = mv.Measure([-1, 1, 3])
    assert mu.tilt(lambda y: np.where(y > 0, 0, -np.inf)).mean() == 2


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda mu: mu.weighted(lambda y: np.exp(-1e4 * y**2)).normalize(), "mass 0.*mu.tilt"),
        (lambda mu: mu.weighted(lambda y: y).tilt(np.sin), "negative weights"),
        (lambda mu: mu.tilt(lambda y: -np.inf + y), "−inf at every point"),
        (lambda mu: mu.tilt(lambda y: y * np.nan), "log_weight of mu.tilt is not finite"),
        (lambda mu: mu.tilt(np.linalg.norm), r"log_weight of mu.tilt must return shape \(3, 1\)"),
    ],
)
def test_an_undefined_measure_is_rejected(call, message):
    with pytest.raises((ValueError, FloatingPointError), match=message):
        call(mv.Measure([-1, 1, 3]))


def test_without_survivors_the_normalised_integrals_are_nan():
    mu = mv.Measure([0, 0], domain=FLOOR)
    assert np.isnan([mu.normalize().mean(), mu.cov()[0], mu.tilt(np.sin).mean()]).all()


@pytest.mark.parametrize("d", [1, 2])
def test_the_pde_solvers_give_the_moments_of_a_normal_law(d):
    """Tilting N(2, 1) by exp(−y²/2) gives N(1, ½), and tilting it by exp(y/2) gives N(2.5, 1)."""
    errors = []

    def drift(t, x, mu):
        is_solvers_own = len(mu.weights) > 50 and not is_probing()  # not a stand-in of a few atoms
        if is_solvers_own and len(errors) < 20:
            tilted = mu.tilt(lambda y: -5000 - (y**2).sum(axis=1) / 2)
            values = [
                mu.cov() - np.eye(d),
                mu.weights @ mu.points - 2,
                mu.weights.sum() - 1,
                tilted.mean() - 1,
                tilted.cov() - np.eye(d) / 2,
                tilted.marginal([0]).cdf([1.0]) - 0.5,
                mu.tilt(lambda y: y[:, 0] / 2).mean()[0] - 2.5,
                mu.weighted(lambda y: 3 + 0 * y[:, 0]).normalize().mean(np.square) - 5,
            ]
            errors.append(max(np.abs(value).max() for value in values))
        return 2 - x

    mv.reference_density(mv.Model(drift, 2**0.5, mv.Normal([2] * d)), [[2] * d], horizon=0.02)
    assert np.median(errors) < 1e-4


@pytest.mark.parametrize("d", [1, 2])
def test_the_pde_solvers_solve_the_ensemble_kalman_sampler(d):
    """For the target N(0, I), each variance solves v′ = 2v (1 − v)."""
    model = mv.Model(
        lambda t, x, mu: -x @ mu.cov(),
        lambda t, x, mu: np.linalg.cholesky(2 * mu.cov()),
        mv.Normal([0] * d, 0.5),
    )
    variance = 1 / (1 + 3 * np.exp(-1))
    density = mv.reference_density(model, [[0] * d], horizon=0.5)
    assert density == pytest.approx((2 * np.pi * variance) ** (-d / 2), rel=1e-5)


def test_the_ensemble_kalman_sampler_in_fifty_dimensions_is_the_written_out_step(rng):
    start, precision = rng.normal(size=(2000, 50)), np.diag(np.linspace(1, 2, 50))
    model = mv.Model(lambda t, x, mu: -x @ precision @ mu.cov(), 0.0, start)
    expected = start - 0.01 * start @ precision @ np.cov(start.T, bias=True)
    np.testing.assert_allclose(mv.simulate(model, 2000, horizon=0.01, steps=1), expected)


def test_consensus_based_optimisation_finds_the_minimum_of_rastrigins_function(seed):
    def rastrigin(x):
        return (x**2 - 10 * np.cos(2 * np.pi * x) + 10).sum(axis=1)

    def gap(x, mu):
        return x - mu.tilt(lambda y: -100 * rastrigin(y - 1)).mean()

    model = mv.Model(
        lambda t, x, mu: -gap(x, mu), lambda t, x, mu: 7 * gap(x, mu), mv.Normal([0] * 20, 2)
    )
    system = mv.System(model, 500, step=0.01, seed=seed)
    system.advance(1000)
    assert np.abs(system.mu.tilt(lambda y: -100 * rastrigin(y - 1)).mean() - 1).max() < 0.25


@pytest.mark.parametrize(
    "call",
    [
        lambda model: mv.simulate(model, 100, horizon=1, steps=10),
        lambda model: mv.reference_density(model, [1], horizon=1),
        lambda model: mv.Measure([1, 2], domain=FLOOR).marginal([0]).mean(),
    ],
)
def test_a_bare_mean_is_rejected_where_mass_can_be_lost(call):
    with pytest.raises(mv.ModelError, match=r"mu.normalize\(\).mean\(\)"):
        call(mv.Model(lambda t, x, mu: mu.mean() - x, 1.0, mv.Dirac(1), FLOOR))


def test_a_reset_loses_no_mass():
    assert mv.Measure([0, 1], domain=mv.Interval(-1, 2, walls=mv.Reset(0))).mean() == 0.5


@pytest.mark.parametrize("wall", [0, 10])
def test_the_loss_does_not_depend_on_the_origin(wall, seed):
    domain = mv.Interval(wall, np.inf, walls="absorbing")
    model = mv.Model(lambda t, x, mu: mu.normalize().mean() - x, 1.0, mv.Dirac(wall + 1), domain)
    x, n = np.linspace(wall, wall + 7, 701), 20_000
    solved = 1 - np.trapezoid(mv.reference_density(model, x, horizon=1, tolerance=1e-3), x)
    lost = (mv.simulate(model, n, horizon=1, steps=200, seed=seed) == wall).mean()
    assert solved == pytest.approx(0.217, abs=2e-3)  # that figure is from particles
    assert lost == pytest.approx(solved, abs=Z * stats.bernoulli(solved).std() / n**0.5)


def test_repeated_convolutions_reuse_one_table_in_constant_memory(rng, monkeypatch):
    y, searches = rng.uniform(-1, 1, (3000, 3)), []
    resolve = spline_table.resolve
    monkeypatch.setattr(spline_table, "resolve", lambda *args: searches.append(1) or resolve(*args))
    mu = mv.Measure(y)

    def measure_memory(widths):
        for width in widths:
            mu.convolve(lambda z, w=width: np.exp(-(z**2).sum(axis=1) / w), y)
        return tracemalloc.get_traced_memory()[0]

    measure_memory([4] * 5)
    assert len(searches) == 1
    tracemalloc.start()
    try:
        early, late = measure_memory([4.1, 4.2, 4.3]), measure_memory(np.linspace(4.4, 5, 9))
    finally:
        tracemalloc.stop()
    assert late < 1.2 * early


@pytest.mark.parametrize("d", [1, 2])
def test_the_pde_solvers_reject_points_without_their_weights(d):
    def solve(get_mean):
        model = mv.Model(lambda t, x, mu: get_mean(mu) - x, 2**0.5, mv.Normal([1] * d))
        return mv.reference_density(model, [[1] * d], horizon=0.1, tolerance=1e-3)

    with pytest.raises(mv.ModelError, match=r"the drift reads mu\.points without mu\.weights"):
        solve(lambda mu: mu.points.mean(axis=0))
    for get_mean in (lambda mu: mu.weights @ mu.points, lambda mu: np.ones(mu.points.shape[1])):
        assert solve(get_mean) == pytest.approx((2 * np.pi) ** (-d / 2), rel=1e-3)
