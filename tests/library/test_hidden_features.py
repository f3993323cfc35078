"""What a sampled f could hide from the fast sums. Each test fails without one of their checks."""

import warnings

import naive
import numpy as np
import pytest
from clouds import CLOUDS
from sums import check, cloud, square

import mvdensity as mv
from mvdensity import Measure
from mvdensity.fast.cell_sum import cell_sum
from mvdensity.fast.convolution import Convolver, SlowPathWarning
from mvdensity.fast.measure import measure_of
from mvdensity.fast.mesh import Box
from mvdensity.fast.patches import Patches
from mvdensity.fast.probes import ACCURACY, suspects, true_differences

pytestmark = [pytest.mark.filterwarnings("error"), pytest.mark.usefixtures("early_cells")]


def excess(f, offsets, width):
    """Of patches on their own, with 1e-8 of 1 + |f| allowed."""
    offsets, none = np.array(offsets, float), np.empty((0, len(offsets[0])))
    patches = Patches(f, lambda values: 1e-8 * (1 + abs(values)), none)
    return patches.tabulate(offsets, np.full(offsets.shape[1], width))[1]


def in_cells(f, x, y):
    """The result of the cells alone, and the sizes of the calls of f."""
    calls, weights = [], np.full(len(y), 1 / len(y))
    with np.errstate(all="ignore"):
        accuracy = ACCURACY[x.shape[1]]
        found = cell_sum(
            lambda z: calls.append(len(z)) or f(z), x, y, weights, accuracy, 0 * y[:1], []
        )
    return found and found[0], calls


def test_a_spike_at_0_that_is_0_there(rng):
    y = cloud("outlier", rng, 5000, 1)
    y[1], y[2] = 0.1 + 1e-12, 0.1
    check(lambda z: (z > 1) + z / 1e-12 * np.exp(-((z / 1e-12) ** 2)), y, rows=[1, 2])


@pytest.mark.parametrize(
    ("kind", "size", "zone"),
    [("outlier", 1, (5, 5.5)), ("normal", 1, (5, 5.03)), ("normal", 1000, (1, 1.01))],
)
def test_a_zone_that_few_pairs_fall_in(kind, size, zone, rng):
    y = size * cloud(kind, rng, 5000, 1)
    y[:2] = y[2:4] + np.mean(zone) * np.array([[1], [-1]])
    check(lambda z: np.sign(z) * (abs(z) > zone[0]) * (abs(z) < zone[1]), y, rows=np.arange(2000))


def test_a_narrow_cone_across_the_seams_of_a_torus(rng):
    def f(z):
        return 1.0 * (z[:, 0] > 0.95 * np.hypot(*z.T)) * (np.hypot(*z.T) < 2)

    y, circle = rng.uniform(0, 100, (8000, 2)), mv.Circle(0, 100)
    rows = (abs(y - 50) > 49).any(axis=1)
    found = Measure(y, domain=circle).convolve(f, y)
    exact = naive.convolve(lambda z: f((z + 50) % 100 - 50), y[rows], y)
    naive.assert_close(found[rows], exact, 1e-6, size=1)


@pytest.mark.parametrize("outlier", [200, 2000])
def test_a_small_disc_that_cells_would_be_too_long_to_see(outlier, rng):
    y = np.vstack([cloud("normal", rng, 5000, 2), [[20, outlier]]])

    def f(z):
        return np.tanh(z[:, :1]) + (square(z - [1, 4.5]) < 0.15)

    with warnings.catch_warnings(action="ignore", category=SlowPathWarning):  # it may fall back
        check(f, y, rows=np.arange(1500))


@pytest.mark.parametrize(("d", "width"), [(1, 0.06), (2, 0.03)])
def test_a_zone_that_appears_in_a_linear_f_is_seen_at_once(d, width, rng):
    y = cloud("normal", rng, 1000, d)
    for low in rng.uniform(2, 4, 12):
        convolver = Convolver()
        for height in (0, 0, 1):

            def f(z, low=low, height=height):
                return height * (abs(square(z) ** 0.5 - low) < width / 2) - z

            found = measure_of(y, convolver).convolve(f, y)
        naive.assert_close(found[:50], naive.convolve(f, y[:50], y), 1e-5, size=1)


def test_a_spike_that_only_the_search_for_a_mesh_meets(rng):
    y = cloud("normal", rng, 4000, 1)
    (at,) = true_differences(y, y, 2**15)[-1]
    rows = np.flatnonzero((y - y.T == at).any(axis=1))
    check(lambda z: np.sin(z) + (abs(z - at) < 1e-9), y, rows=rows)


def test_a_spike_that_only_whole_rows_meet(rng):
    y = cloud("normal", rng, 60_000, 1)
    y[1] = y[10_000] - 0.37
    y[2:4] = y[[10_000, 1]] + 0.5
    check(lambda z: (z > 3) + 1.0 * (abs(z - 0.37) < 1e-9), y, rows=[2, 10_000])


@pytest.mark.parametrize("at", [1.37, 1.91, 2.23, 2.77])
def test_a_spike_that_few_rows_meet(at, rng):
    x, y = rng.uniform(1, 3, (2**17, 1)), 1e-6 * cloud("normal", rng, 2**17, 1)
    found, _ = in_cells(lambda z: 1.0 * (abs(z - at) < 1e-3), x, y)
    np.testing.assert_allclose(found[abs(x - at) < 9e-4], 1)


def test_a_small_jump_in_the_corner_of_a_patch():
    assert excess(lambda z: 5e-8 * (z < 0.3).all(axis=1)[:, None], [[1, 1]], 1e5) > 1


@pytest.mark.parametrize("height", [0.43, 0.51, 0.59, 0.68])
def test_a_jump_that_cuts_a_patch_between_two_lags(height, rng):
    """The disc's tip reaches 1e-6 past z₁ = 1, and one pair lies there."""

    def f(z):
        return 1.0 * (square(z - [0.5 + 1e-6, height]) < 0.25)

    x, y = (rng.uniform(0.01, 3.9, (6000, 2)) for _ in range(2))
    x[0], y[0] = (2 + 1e-7, 1.2 + height), (1 - 1e-7, 1.2)
    naive.assert_close(in_cells(f, x, y)[0][:1], naive.convolve(f, x[:1], y), 1e-6, size=1)


def test_points_that_lie_where_a_growing_f_is_smallest(rng):
    x, y = (
        np.column_stack([CLOUDS[kind](rng, 4000) for kind in kinds])
        for kinds in (("outlier", "normal"), ("tiny", "two far clusters"))
    )
    check(lambda z: -z[:, :1] * z[:, :1] * z[:, :1], y, x, rows=np.arange(50))


def test_pairs_that_rounding_puts_on_one_side_of_a_jump(rng):
    y = rng.choice([-1, 1], (6000, 1)) * np.exp(-rng.uniform(30, 42, (6000, 1)))
    x = np.vstack([rng.uniform(-1, 1, (3000, 1)), [[0.5], [-0.5]]])
    check(lambda z: 1.0 * (abs(z) < 0.5), y, x, rows=[0, -2, -1])


def test_a_jump_of_three_times_the_accuracy(rng):
    x, y = cloud("outlier", rng, 5000, 1), 1e-6 * cloud("normal", rng, 5000, 1)
    check(lambda z: 1 + 3e-8 * (z > 0.3), y, x)


def test_rounding_counts_where_f_is_smallest():
    assert excess(lambda z: z**3, [[0]], 2.0**20) > 1 > excess(lambda z: z**3, [[0]], 1.0)


def test_what_one_patch_finds_holds_for_its_neighbour():
    found = np.array(
        [
            excess(lambda z, at=at: 1.0 * (abs(z - at) < 0.005), [[1], [2]], 1.0) > 1
            for at in np.linspace(1.02, 1.98, 100)
        ]
    )
    assert 5 < found[:, 0].sum() < 95
    assert (found[:, 0] == found[:, 1]).all()


def test_the_scan_leaves_no_direction_out(rng):
    y = cloud("normal", rng, 100, 2)
    for angle in rng.uniform(0, 2 * np.pi, 12):

        def cone(z, angle=angle):
            return (
                1.0
                * (abs(np.angle(z @ [[1], [1j]] / np.exp(1j * angle))) < 0.005)
                * (square(z) > 1e-6)
            )

        assert cone(suspects(cone, y, y, Box((-5, -5), (5, 5)), np.zeros((1, 2)))).any()


def test_cells_give_up_early_on_an_f_that_is_rough_everywhere(rng):
    y = cloud("normal", rng, 2100, 2)
    found, calls = in_cells(lambda z: np.sin(1e7 * z), y, y)
    assert found is None
    assert sum(calls) < 0.1 * len(y) ** 2


def test_cells_give_up_where_no_halving_parts_the_points(rng):
    y = cloud("normal", rng, 20_000, 2) * [1, 0]
    found, calls = in_cells(lambda z: np.sign(z[:, 1:]), y, y)
    assert found is None
    assert len(calls) < 300
