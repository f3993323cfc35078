"""Stratified noise and starts, the order of the particles, and the bandwidth for them."""

import numpy as np
import pytest
from scipy import stats

import mvdensity as mv
from mvdensity.fast.ordering import in_order
from mvdensity.stepping.stratified import _cells, _quantiles

Z = 5
GOLDEN = (5**0.5 - 1) / 2
X = np.linspace(-3, 3, 61)


def still(initial, diffusion=0.0, domain=None):
    return mv.Model(lambda t, x, mu: 0 * x, diffusion, initial, domain)


def stratified(model, n, seed, **run):
    return mv.simulate(model, n, seed=seed, noise="stratified", **{"horizon": 1, "steps": 1} | run)


@pytest.mark.parametrize(
    "values",
    [
        lambda rng: rng.standard_normal(2),
        lambda rng: rng.standard_cauchy(100_001),
        lambda rng: rng.integers(5, size=5000) * 1.0,
        lambda rng: rng.integers(3, size=20_000) + 1e-13 * rng.random(20_000),  # keys cannot tell
        lambda rng: 1e300 * rng.standard_normal(100),
        lambda rng: np.zeros(70),
    ],
)
def test_on_a_line_the_order_is_that_of_a_stable_sort(values, rng):
    x = values(rng)
    np.testing.assert_array_equal(in_order(x[:, None]), np.argsort(x, kind="stable"))


@pytest.mark.parametrize(("d", "side"), [(2, 64), (3, 16), (5, 4)])
def test_the_curve_goes_from_each_cell_to_a_neighbour(d, side, rng):
    """The 33 rows that set the centre and the scale are put so that a row falls in each cell."""
    cells = rng.permutation(np.indices([side] * d).reshape(d, -1).T)
    v = (2 * cells + 1) / side - 1
    setting = (2 * np.arange(33) + 1) * (len(v) + 33) // 66
    scale = np.linspace(-1, 1, 33)[:, None]
    x = np.insert(1.25 * v / (1 - abs(v)), setting - np.arange(33), scale, axis=0)
    ranks = np.delete(np.argsort(in_order(x * 10.0 ** np.arange(d))), setting)
    assert (abs(np.diff(cells[np.argsort(ranks)], axis=0)).sum(axis=1) == 1).all()


def test_rank_i_gets_the_quantile_of_its_kronecker_point(seed):
    paths = stratified(still(mv.Normal(), 1.0), 50_000, seed, horizon=3, steps=3, times=range(4))
    shifts = []
    for before, after in zip(paths[:-1, :, 0], paths[1:, :, 0], strict=True):
        levels = stats.norm.cdf(after - before)[np.argsort(before)]
        np.testing.assert_allclose(np.diff(levels) % 1, GOLDEN, rtol=0, atol=1e-13)
        shifts.append(levels[0])
    assert len(set(np.round(shifts, 9))) == 3


def test_the_quantiles_are_right_to_rounding_error_in_both_tails(rng):
    low = np.append(0, 2.0 ** rng.uniform(11, 63, 10**5)).astype(np.uint64)
    points, found = np.concatenate([low, ~low]), np.empty((1, 2 * len(low)))
    _quantiles(np.zeros(1, np.int64), points, points, _cells(), found)
    exact = stats.norm.ppf(((points >> np.uint64(12)) + 0.5) * 2.0**-52)
    np.testing.assert_allclose(found[0], exact, rtol=2e-15, atol=1e-15)


@pytest.mark.parametrize("sigma", [1.0, [[1, 0.5, 0], [0, 1, 2]], lambda t, x, mu: 0 * x + [1, 2]])
def test_one_row_is_a_brownian_path_from_the_initial_law(sigma, seed):
    runs, model = 500, still(mv.Normal([0, 0], 1), sigma)
    root = np.diag([1, 2]) if callable(sigma) else np.eye(2) if sigma == 1 else np.array(sigma)
    paths = np.array(
        [
            stratified(model, 5, runs * seed + r, horizon=2, steps=2, times=range(3))
            for r in range(runs)
        ]
    )[:, :, 0]
    moves = np.diff(paths, axis=1) @ np.linalg.inv(np.linalg.cholesky(root @ root.T)).T
    values = np.hstack([paths[:, 0], moves.reshape(runs, -1)])
    assert stats.kstest(values, "norm").pvalue.min() > 1e-6
    assert abs(np.corrcoef(values.T) - np.eye(6)).max() < Z / runs**0.5


@pytest.mark.parametrize(
    ("initial", "law", "bound"),
    [
        (mv.Normal(1, 2), stats.norm(1, 2), 1),
        (mv.Density(lambda x: x, 0, 1), stats.beta(2, 1), 1.1),
        (lambda rng, n: rng.exponential(size=n), stats.expon(), 2.7 * (2**14 / 64) ** 0.5 + 3),
    ],
)
def test_a_start_is_close_to_its_law_and_in_no_order(initial, law, bound, seed):
    """In ranks. Independent particles are 110 off."""
    x = stratified(still(initial), 2**14, seed)[:, 0]
    assert stats.kstest(x, law.cdf).statistic * len(x) <= bound
    assert stats.kstest(x[:500], law.cdf).pvalue > 1e-6


def test_thinning_favours_no_rank(seed):
    model = still(lambda rng, n: rng.random(n))
    means = [stratified(model, 2, 200 * seed + run).mean() for run in range(200)]
    assert abs(np.mean(means) - 0.5) < Z * stats.sem(means)


def test_given_particles_keep_their_rows(rng):
    given = rng.standard_normal((100, 2))
    np.testing.assert_array_equal(stratified(still(lambda rng, n: given), 100, 0), given)


@pytest.mark.parametrize(
    ("model", "exact", "variance", "gain"),
    [
        (still(mv.Dirac(), 1.0), np.exp(-1 / 2), (1 + np.exp(-2)) / 2 - np.exp(-1), 20),
        (still(mv.Dirac([0, 0]), 1.0), np.exp(-1), (1 + np.exp(-4)) / 2 - np.exp(-2), 4),
        # cos is even, so its mean is that of the free motion
        (still(mv.Dirac(), 1.0, mv.Interval(0, np.inf)), np.exp(-1 / 2), 0.2, 8),
    ],
)
def test_the_noise_is_far_below_that_of_independent_particles(model, exact, variance, gain, seed):
    n, runs = 2**14, 16
    means = [
        np.cos(stratified(model, n, runs * seed + r, steps=4).sum(1)).mean() for r in range(runs)
    ]
    assert np.square(means - exact).mean() < variance / n / gain**2


def test_a_wall_leaves_no_layer_empty_under_heun(seed):
    """The correction is inwards there, and about 0.02 long."""
    law = stats.halfnorm(scale=0.5)
    model = mv.Model(lambda t, x, mu: -2 * x, 1.0, mv.Normal(0, 0.5), mv.Interval(0, np.inf))
    x = stratified(model, 2**17, seed, steps=16, scheme="heun")
    assert (x < 0.002).mean() == pytest.approx(law.cdf(0.002), rel=0.1 + Z / 400**0.5)


@pytest.mark.parametrize(("d", "n", "gain"), [(1, 2**14, 6), (2, 2**16, 3)])
def test_estimate_reaches_below_the_noise_of_independent_particles(d, n, gain, seed):
    points = np.column_stack([X] + [X[::-1] / 2] * (d - 1))
    x = stratified(still(mv.Dirac([0] * d), 1.0), n, seed, steps=8)
    found, truth = mv.estimate(x, points, noise="stratified"), stats.norm.pdf(points).prod(axis=1)
    independent = (truth.max() * 0.86**d / (n * found.bandwidth[0].prod())) ** 0.5
    assert abs(found.density - truth).max() < 2 * independent / gain
    assert found.density.min() >= 0


def test_that_bandwidth_keeps_a_narrow_mode(seed):
    """Wide kernels differ by little, as the mode has little mass."""

    def density(x):
        return 0.99 * stats.norm.pdf(x) + 0.01 * stats.norm.pdf(x, 0.8, 0.01)

    x = stratified(still(mv.Density(density, -6, 6), 1e-3), 2**16, seed, steps=20)
    assert mv.estimate(x, [0.8], noise="stratified").density == pytest.approx(density(0.8), rel=0.1)


def test_that_bandwidth_is_not_alarmed_by_the_noise_of_narrow_kernels(seed):
    model = mv.Model(
        lambda t, x, mu: 0 * x - 1,
        1.0,
        mv.Density(lambda x: np.exp(-2 * x), 0, 9),
        mv.Interval(0, np.inf),
    )
    for run in range(6):
        x = stratified(model, 4096, 6 * seed + run, steps=50)
        found = mv.estimate(x, [0.0], domain=model.domain, noise="stratified")
        assert found.density == pytest.approx(2, abs=0.08)


def test_that_bandwidth_is_not_alarmed_by_the_spikes_of_the_lattice(seed):
    """At four standard errors, one run in twenty here would take a bandwidth of 0.02."""
    model = mv.Model(lambda t, x, mu: -x, 1.0, mv.Normal(2, 0.5))
    for run in range(100 * seed, 100 * seed + 100):
        x = mv.simulate(model, 10_000, horizon=2, steps=10, noise="stratified", seed=run)
        assert mv.estimate(x, [0.0], noise="stratified").bandwidth > 0.1


def test_an_unknown_noise_is_refused():
    with pytest.raises(ValueError, match="noise must be one of independent, stratified"):
        mv.simulate(mv.models.linear(), 9, horizon=1, steps=1, noise="sobol")
    with pytest.raises(ValueError, match="noise must be one of"):
        mv.estimate(np.random.default_rng(0).random(99), X, noise=True)
