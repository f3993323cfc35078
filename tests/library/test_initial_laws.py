"""Arrays and `scipy.stats` distributions as `initial`, and restarts from the end of a run."""

import numpy as np
import pytest
from scipy import integrate, stats

import mvdensity as mv

Z = 4.5
COVARIANCE = np.array([[1, 0.5], [0.5, 2]])


def build_brownian(initial, diffusion=1.0, **terms):
    return mv.Model(lambda t, x, mu: 0 * x, diffusion, initial, **terms)


def get_start(initial, n, **options):
    return mv.System(build_brownian(initial), n, step=1, **options).x


@pytest.mark.parametrize("noise", ["independent", "stratified", "coupled"])
@pytest.mark.parametrize(
    ("initial", "marginals"),
    [
        (stats.gamma(2), [stats.gamma(2)]),
        (stats.norm([0, 5], [1, 2]), [stats.norm(), stats.norm(5, 2)]),
        (stats.multivariate_normal([0, 1], COVARIANCE), [stats.norm(), stats.norm(1, 2**0.5)]),
        (stats.multivariate_normal(3, 4), [stats.norm(3, 2)]),
        (stats.dirichlet([1, 2]), [stats.beta(1, 2), stats.beta(2, 1)]),
        (stats.gaussian_kde([0, 1e-3], 1e3 * 2**0.5), [stats.norm()]),
        (stats.Normal(mu=1, sigma=2), [stats.norm(1, 2)]),
        (stats.Uniform(a=0, b=[1, 3]), [stats.uniform(), stats.uniform(0, 3)]),
    ],
)
def test_a_distribution_is_sampled_with_the_seed(initial, marginals, noise, seed):
    start = get_start(initial, 2000, seed=seed, noise=noise)
    np.testing.assert_array_equal(start, get_start(initial, 2000, seed=seed, noise=noise))
    for column, marginal in zip(start.T, marginals, strict=True):
        assert stats.kstest(column, marginal.cdf).pvalue > 1e-6


def test_parameters_per_coordinate_are_not_taken_per_particle():
    assert get_start(stats.norm([0, 100], 1e-9), 2).round().tolist() == [[0, 100], [0, 100]]


@pytest.mark.parametrize(
    "initial",
    [
        stats.gamma(2),
        stats.Uniform(a=0, b=1),
        pytest.param(stats.cauchy(), marks=pytest.mark.slow),
        pytest.param(stats.gamma(0.5), marks=pytest.mark.slow),
        pytest.param(stats.rv_histogram(([1, 2], [0, 1, 2])), marks=pytest.mark.slow),
    ],
)
def test_reference_density_uses_the_pdf(initial):
    x = np.linspace(-2, 5, 8)
    low, high = np.clip(initial.support(), -15, 15)
    expected = [
        integrate.quad(lambda y, a=a: initial.pdf(y) * stats.norm.pdf(a - y), low, high)[0]
        for a in x
    ]
    density = mv.reference_density(build_brownian(initial), x, horizon=1)
    np.testing.assert_allclose(density, expected, atol=1e-5 * max(expected))


def test_reference_density_takes_the_periodic_pdf_of_von_mises():
    """That law is stationary under the drift −sin x."""
    circle, law = mv.Circle(-np.pi, np.pi), stats.vonmises(2)
    model = mv.Model(lambda t, x, mu: -np.sin(x), 1.0, law, circle)
    np.testing.assert_allclose(
        mv.reference_density(model, [0, 3], horizon=1), law.pdf([0, 3]), atol=1e-5
    )


@pytest.mark.parametrize("laps", [[0], [-2, -1, 0, 1, 2]])
def test_reference_density_uses_the_pdf_in_the_plane_and_on_a_cylinder(laps):
    domain = [mv.Circle(-np.pi, np.pi), None] if len(laps) > 1 else None
    model = build_brownian(stats.multivariate_normal([4, 1], COVARIANCE), domain=domain)
    x, end = np.array([[3, 0], [-1, 1]]), stats.multivariate_normal([4, 1], COVARIANCE + np.eye(2))
    expected = sum(end.pdf(x + np.array([2 * np.pi * lap, 0])) for lap in laps)
    np.testing.assert_allclose(mv.reference_density(model, x, horizon=1), expected, atol=1e-6)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: build_brownian(stats.gamma), r"with its parameters, such as stats.gamma\(2\)"),
        (lambda: build_brownian(stats.Normal), r"such as stats.Normal\(...\)"),
        (lambda: build_brownian(stats.wishart(3, np.eye(2))), "numbers or vectors"),
        (lambda: build_brownian(3.0), "an array of particles, a scipy.stats distribution"),
        (lambda: build_brownian([1, np.nan]), "initial must be finite, but row 1"),
        (lambda: get_start(np.arange(5), 6), "array of 5 particles, but n=6"),
        (
            lambda: mv.solve(build_brownian(np.arange(5)), [0], horizon=1, tolerance=0.1),
            "cannot be an array",
        ),
        *(
            (lambda law=law: mv.reference_density(build_brownian(law), [0], horizon=1), "a density")
            for law in (np.arange(5), stats.poisson(2))
        ),
    ],
)
def test_an_unusable_initial_is_rejected(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("noise", ["independent", "stratified", "coupled"])
def test_an_array_is_copied_and_keeps_its_order(noise, rng):
    points = rng.normal(size=(300, 2))
    model, expected = build_brownian(points), points.copy()
    points[:] = 0
    np.testing.assert_array_equal(mv.System(model, 300, step=1, noise=noise).x, expected)


@pytest.mark.parametrize("noise", ["independent", "stratified", "coupled"])
@pytest.mark.parametrize(
    "restart",
    [
        lambda x: x,
        lambda x: lambda rng, n: x,
        lambda x: lambda rng, n: x[:n],
        lambda x: lambda rng, n: np.resize(x, (n, 1)),
        lambda x: lambda rng, n: x + 1e-6 * rng.normal(size=(n, 1)),
        lambda x: lambda rng, n: x[:n] + 1e-3 * rng.normal(size=(n, 1)),
    ],
)
def test_ten_legs_with_one_seed_have_the_variance_ten(restart, noise, seed):
    n, initial = 2000, mv.Dirac()
    for _ in range(10):
        x = mv.simulate(build_brownian(initial), n, horizon=1, steps=2, seed=seed, noise=noise)
        initial = restart(x)
    assert x.var() == pytest.approx(10, rel=Z * (2 / n) ** 0.5)


def test_a_restart_replays_neither_the_jumps_nor_the_common_noise(seed):
    jumps = mv.Jumps(5.0, lambda rng, t, x, mu: rng.normal(size=x.shape) * [1, 0])
    n, legs = 2000, [np.zeros((2000, 2))]
    for _ in range(3):
        model = build_brownian(legs[-1], 0.0, jumps=jumps, common_noise=[[0], [1]])
        legs.append(mv.simulate(model, n, horizon=1, steps=4, seed=seed))
    moves = np.diff(legs, axis=0)
    assert np.abs(np.corrcoef(moves[..., 0]) - np.eye(3)).max() < Z / n**0.5
    assert np.abs(np.diff(moves[:, 0, 1])).min() > 1e-9


def test_a_constant_array_is_a_dirac_start_and_the_seed_still_matters(rng):
    def run(initial, seed):
        return mv.simulate(build_brownian(initial), 50, horizon=1, steps=2, seed=seed)

    np.testing.assert_array_equal(run(np.ones(50), 3), run(mv.Dirac(1), 3))
    points = rng.normal(size=50)
    np.testing.assert_array_equal(run(points, 3), run(lambda rng, n: points, 3))
    assert (run(points, 3) != run(points, 4)).all()
