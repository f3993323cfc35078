import naive
import numpy as np
import pytest
from test_domains import folded_kde
from test_measure import CLOUDS

import mvdensity as mv
from mvdensity.core import kernels
from mvdensity.fast import kernel_spectrum
from mvdensity.fast import kernel_sums as direct

U = np.arange(-30, 30, 0.01)


@pytest.mark.parametrize("order", [1, 3, 5, 7, 9, 11, 21])
def test_kernel_is_the_hermite_sum_and_its_moments_vanish(order):
    k = kernels.kernel(U, order)
    naive.assert_close(k, naive.kernel(U, order), 1e-12)
    polynomial = np.polyval([float(c) for c in kernels.coefficients(order)[::-1]], U**2)
    naive.assert_close(k, polynomial * naive.kernel(U, 1), 1e-11)
    assert k.sum() * 0.01 == pytest.approx(1)
    relative = [abs((U**p * k).sum()) / np.abs(U**p * k).sum() for p in range(1, order + 2)]
    assert max(relative[:-1]) < 1e-10 < 1e-4 < relative[-1]


def test_table_1_and_the_norms():
    assert [384 * c for c in kernels.coefficients(9)] == [945, -1260, 378, -36, 1]
    norms = [0.2820947918, 0.4760349611, 0.6239694369, 0.7478507862, 0.8564800111]
    assert [kernels.squared_norm(o) for o in (1, 3, 5, 7, 9)] == pytest.approx(norms, abs=1e-10)


@pytest.mark.parametrize("order", [1, 3, 9, 41])
@pytest.mark.parametrize("bandwidth", [1e-4, 0.02, 0.5, 100])
def test_kde_matches_the_direct_sum(order, bandwidth, rng):
    particles = rng.standard_normal(1000)
    x = np.append(rng.uniform(-4, 4, 60), particles[:20])
    found = mv.kde(particles, x, order=order, bandwidth=bandwidth)
    naive.assert_close(found, naive.kde(particles, x, order, bandwidth), 1e-8)


@pytest.mark.parametrize(("d", "accuracy"), [(1, 1e-8), (2, 1e-6), (3, 1e-12)])
@pytest.mark.parametrize("cloud", CLOUDS)
def test_kde_on_awkward_particles(cloud, d, accuracy, rng):
    particles = np.column_stack([CLOUDS[cloud](rng, 3000) for _ in range(d)])
    bandwidth = 0.3 * {"tiny": 1e-12, "huge": 1e12}.get(cloud, 1)
    x = particles[-300:] + bandwidth * rng.standard_normal((300, d))
    found = mv.kde(particles, x, order=7, bandwidth=bandwidth)
    naive.assert_close(found[-60:], naive.kde(particles, x[-60:], 7, bandwidth), accuracy)


@pytest.mark.parametrize(("d", "accuracy"), [(1, 1e-8), (2, 1e-6)])
@pytest.mark.parametrize("span", [(0, 0), (0.5, 0.6), (-500, 500), (1.3, 2), (1.8, 3), (4, 5)])
def test_kde_where_the_points_see_part_of_the_data(span, d, accuracy, rng):
    particles, x = rng.uniform(-1, 1, (4000, d)), np.zeros((51, d))
    x[:, 0] = rng.permutation(np.linspace(*span, 51))
    found = mv.kde(particles, x, order=9, bandwidth=0.2)
    naive.assert_close(found, naive.kde(particles, x, 9, 0.2), accuracy)


def test_kde_on_a_plane_grid_with_a_bandwidth_a_coordinate(rng):
    particles = rng.standard_normal((3000, 2)) * [1, 1000]
    x = np.stack(np.meshgrid(np.linspace(-3, 3, 9), np.linspace(-3e3, 3e3, 11)), -1).reshape(-1, 2)
    found = mv.kde(particles, x, order=5, bandwidth=[0.4, 300])
    naive.assert_close(found, naive.kde(particles, x, 5, np.array([0.4, 300])), 1e-6)


@pytest.mark.parametrize(("d", "order", "penalty"), [(1, 1, 0.1), (1, 9, 0.05), (2, 3, 0.005)])
def test_lepski_is_the_papers_rule(d, order, penalty, rng):
    particles, x = 0.4 * rng.laplace(size=(2000, d)), rng.uniform(-1, 1, (60, d))
    found = mv.lepski(particles, x, order=order, penalty=penalty)
    density, candidate = naive.lepski(particles, x, order, penalty)
    assert len(set(candidate)) > 1
    np.testing.assert_array_equal(found.candidate, candidate)
    naive.assert_close(found.density, density, 1e-8 if d == 1 else 1e-6)
    np.testing.assert_allclose(found.bandwidth, (2000 / np.log(2000)) ** (-1 / (2 * candidate + d)))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"order": 2}, "odd"),
        ({"order": 1.5}, "whole"),
        ({"order": 10**9 + 1}, "at most"),
        ({"bandwidth": 0}, "bandwidth must be a positive"),
        ({"bandwidth": [1, 2]}, "one per coordinate"),
        ({"particles": []}, "empty"),
        ({"particles": [0, np.nan]}, "row 1"),
        ({"particles": ["a"]}, "real numbers"),
        ({"x": np.zeros((3, 2))}, "dimension is 1"),
    ],
)
def test_bad_arguments(change, message):
    with pytest.raises(ValueError, match=message):
        mv.kde(**{"particles": [0.0, 1.0], "x": [0.0], "order": 1, "bandwidth": 1.0, **change})


@pytest.mark.parametrize("domain", [None, mv.Interval(0, 1), mv.Circle(0, 1)])
@pytest.mark.parametrize("bandwidth", [0.03, 0.5])
@pytest.mark.parametrize("d", [1, 2, 3])
def test_whole_weights_are_repeated_rows(d, bandwidth, domain, rng):
    particles, x, counts = rng.random((400, d)), rng.random((60, d)), rng.integers(0, 5, 400)
    options = {"order": 5, "bandwidth": bandwidth, "domain": domain}
    repeated = mv.kde(np.repeat(particles, counts, axis=0), x, **options)
    naive.assert_close(mv.kde(particles, x, weights=0.1 * counts, **options), repeated, 2e-6)


@pytest.mark.parametrize("axis", [mv.Circle(0, 1), mv.Interval(0, 1), mv.Interval(0, np.inf)])
@pytest.mark.parametrize("bandwidth", [0.003, 0.03, 0.08, 0.5])
@pytest.mark.parametrize("span", [0.02, 1])
@pytest.mark.parametrize(("d", "accuracy"), [(1, 1e-8), (2, 1e-6)])
def test_meshes_sum_the_images_at_both_ends(d, accuracy, span, bandwidth, axis, rng):
    particles, x = rng.normal(0, 0.03, (400, d)) % 1, span * rng.random((1100, d))
    x[:2] = [[0], [span]]
    found = mv.kde(particles, x, order=5, bandwidth=bandwidth, domain=axis)
    exact = folded_kde(particles, x[:6], 5, bandwidth, [axis] * d)
    naive.assert_close(found[:6], exact, accuracy, abs(found).max())


@pytest.mark.parametrize(
    ("axis", "order", "bandwidth", "place", "corner"),
    [
        (mv.Interval(0, 1), 9, 0.89437, [0.21069, 0.0067], [0.931, 0.0003]),
        (mv.Interval(0, 1), 9, 0.17411, [0.18307, 0.00254], [0.0003, 0.0329]),
        (mv.Interval(0, np.inf), 3, 0.32008, [0.5716], [0.001]),
    ],
)
def test_meshes_keep_their_digits_near_a_zero_of_the_kernel(axis, order, bandwidth, place, corner):
    """The errors of equal particles, and of their images, add up where the values cancel."""
    d, place = len(place), np.array([place])
    x, weights = corner + np.linspace(0, 0.01, 60)[:, None], np.append(np.ones(2000), 0)
    exact = folded_kde(place, x, order, bandwidth, [axis] * d)
    for share in np.linspace(0.3, 0.6, 31):  # a particle without weight shifts the mesh
        particles = np.vstack([place.repeat(2000, axis=0), share * place])
        found = mv.kde(particles, x, order=order, bandwidth=bandwidth, domain=axis, weights=weights)
        naive.assert_close(found, exact, 1e-8 if d == 1 else 1e-6)


def test_a_bandwidth_whose_square_underflows():
    with np.errstate(all="ignore"):
        assert mv.kde([[0.0, 0.0]], [[1.0, 1.0]], order=1, bandwidth=1e-200) == 0


@pytest.mark.parametrize("order", [1, 5, 9, 11])
@pytest.mark.parametrize("on_grid", [False, True])
def test_large_direct_sums_keep_every_digit(on_grid, order, rng):
    particles, x = rng.standard_normal((5000, 3)), rng.standard_normal((80, 3))
    if on_grid:
        x = np.indices((4, 4, 5)).reshape(3, -1).T - 1.5
    found = mv.kde(particles, x, order=order, bandwidth=0.3)
    naive.assert_close(found, naive.kde(particles, x, order, 0.3), 1e-12)


@pytest.mark.parametrize("axis", [mv.Circle(0, 1), mv.Interval(0, 1), mv.Interval(0, np.inf)])
@pytest.mark.parametrize("bandwidth", [0.03, 0.15])
@pytest.mark.parametrize("start", [0, 0.6])
def test_large_direct_sums_on_a_domain_take_the_compiled_loop(
    start, bandwidth, axis, rng, monkeypatch
):
    monkeypatch.delattr(direct, "table")
    axes, particles = [axis, None, mv.Interval(0, np.inf)], 0.1 * rng.random((5000, 3))
    x = rng.uniform([start, 0, 0], [1, 0.1, 0.1], (80, 3))
    found = mv.kde(particles, x, order=9, bandwidth=bandwidth, domain=axes)
    rows = np.append(abs(found).argmax(), range(5))
    naive.assert_close(found[rows], folded_kde(particles, x[rows], 9, bandwidth, axes), 1e-11)


def test_many_scattered_points_in_the_plane(rng):
    particles, x = rng.standard_normal((500, 2)), rng.standard_normal((3000, 2))
    found = mv.kde(particles, x, order=9, bandwidth=0.5)
    naive.assert_close(found[:100], naive.kde(particles, x[:100], 9, 0.5), 1e-6)


def test_an_endless_direct_sum_is_refused():
    with pytest.raises(ValueError, match=r"3e\+12 terms of a direct sum"):
        mv.kde(np.zeros((10**6, 3)), np.zeros((10**6, 3)), order=1, bandwidth=1)


@pytest.mark.parametrize(("scale", "harm"), [(1e-3, "far too smooth"), (1e3, "noisy")])
def test_lepski_keeps_its_numbers_far_from_unit_scale_and_warns(scale, harm, rng):
    particles = scale * rng.standard_normal(500)
    with pytest.warns(RuntimeWarning, match=f"unit scale.*{harm}"):
        found = mv.lepski(particles, [0.0], order=3, penalty=23).density
    np.testing.assert_allclose(found, naive.lepski(particles, [0.0], 3, 23)[0], atol=1e-9)


@pytest.mark.parametrize("order", [1, 3, 9])
def test_many_particles_just_out_of_reach_count_beside_a_faint_one(order):
    for near in np.arange(3, 5, 0.05):
        particles = np.append(np.full(9999, kernel_spectrum.reach(order) + 1e-6), near)
        exact = naive.kernel(particles, order).mean()
        found = mv.kde(particles, [0.0], order=order, bandwidth=1)
        assert found == pytest.approx(exact, rel=1e-8, abs=0)


def test_lepski_prints_as_a_summary():
    particles, x = np.linspace(-1, 1, 1000), np.linspace(-2, 2, 5000)
    found = mv.lepski(particles, x, order=3, penalty=0.01)
    low, high = (1000 / np.log(1000)) ** (-1 / np.array([3, 9]))
    assert str(found) == repr(found)
    assert repr(found).splitlines() == [
        f"LepskiEstimate at 5,000 points: peak {found.density.max():.3g}, "
        f"bandwidth {low:.3g} to {high:.3g}, candidate 1 to 4",
        "fields: density, bandwidth, candidate, x",
    ]
    alone = mv.lepski(particles, [0.0], order=3, penalty=23)
    assert f"1 point: peak {alone.density[0]:.3g}, bandwidth {high:.3g}, candidate 4" in str(alone)


@pytest.mark.parametrize(
    ("d", "bandwidth", "each"),
    [
        (1, 0.3, [0.3] * 3),
        (1, [0.2, 0.3, 0.4], [0.2, 0.3, 0.4]),
        (2, [0.2, 0.5], [[0.2, 0.5]] * 3),
        (3, [[0.2], [0.3], [0.4]], [0.2, 0.3, 0.4]),
        (3, [[0.2, 0.3, 0.4]], [[0.2, 0.3, 0.4]] * 3),
        (2, [[0.2, 0.3], [0.4, 0.5], [0.6, 0.7]], [[0.2, 0.3], [0.4, 0.5], [0.6, 0.7]]),
    ],
)
def test_several_orders_in_one_call(d, bandwidth, each, rng):
    particles, x = rng.standard_normal((2000, d)), rng.standard_normal((30, d))
    found = mv.kde(particles, x, order=np.array([5, 1, 9]), bandwidth=bandwidth)
    for row, order, width in zip(found, [5, 1, 9], each, strict=True):
        naive.assert_close(row, naive.kde(particles, x, order, np.array(width)), 1e-6)


@pytest.mark.parametrize(
    ("order", "bandwidth", "cause"),
    [([1, 3], [1, 2], "one per order or one per"), ([1, 3], [1, 2, 3], "shape"), ([], 1, "empty")],
)
def test_bandwidths_that_do_not_fit_the_orders(order, bandwidth, cause):
    with pytest.raises(ValueError, match=cause):
        mv.kde(np.eye(2), np.eye(2), order=order, bandwidth=bandwidth)


def test_several_orders_and_penalties_of_lepskis_rule(rng):
    particles, x = rng.laplace(size=3000), np.linspace(-2, 2, 25)
    found = mv.lepski(particles, x, order=[5, 3], penalty=[0.02, 1, 23])
    for i, order in enumerate([5, 3]):
        for j, penalty in enumerate([0.02, 1, 23]):
            density, picks = naive.lepski(particles, x, order, penalty)
            naive.assert_close(found.density[i, j], density, 1e-8)
            np.testing.assert_array_equal(found.candidate[i, j], picks)
    np.testing.assert_allclose(
        found.bandwidth, (3000 / np.log(3000)) ** (-1 / (2 * found.candidate + 1))
    )
    assert mv.lepski(particles, x, order=3, penalty=[1]).density.shape == (1, 25)
    assert mv.lepski(particles, x, order=3, penalty=np.array([1.0])).density.shape == (25,)
