"""Jumps, kinks and singularities: the cells against the direct sum, and each of their checks."""

import warnings

import naive
import numpy as np
import pytest
from sums import check, cloud, square

import mvdensity as mv
from mvdensity import Measure
from mvdensity.fast.breaks import Breaks
from mvdensity.fast.cells import Cells
from mvdensity.fast.convolution import Convolver, SlowPathWarning
from mvdensity.fast.measure import measure_of
from mvdensity.fast.patches import Patches

pytestmark = [pytest.mark.filterwarnings("error"), pytest.mark.usefixtures("early_cells")]


ROUGH = {
    "bounded confidence": lambda z: -z * (abs(z) <= 0.7),
    "sign": np.sign,
    "granular": lambda z: -z * abs(z),
    "morse": lambda z: z / abs(z) * (np.exp(-2 * abs(z)) - np.exp(-abs(z)) / 2),
    "zones": lambda z: np.select([abs(z) < 0.1, abs(z) < 0.25, abs(z) < 1], [z, 0, -z]),
    "1 / z": lambda z: 1 / z,
    "log": lambda z: np.log(abs(z)),
    "cusp off centre": lambda z: np.sqrt(abs(z - 0.3)),
}
SINGULAR = {
    "keller-segel": lambda z: -z / square(z),
    "vortex": lambda z: z[:, ::-1] * [-1, 1] / square(z),
    "riesz": lambda z: square(z) ** -0.75,
    "steep": lambda z: z / square(z) ** 2,
    "mollified": lambda z: z / (square(z) + 1e-4),
    "log": lambda z: np.log(square(z)),
    "jump along an axis": lambda z: np.sign(z[:, :1]) * (1 + z[:, 1:]),
}
KERNELS = [(1, name) for name in ROUGH] + [(2, name) for name in SINGULAR]


@pytest.mark.parametrize("kind", ["normal", "clusters", "lattice", "atom", "heavy tails"])
@pytest.mark.parametrize(("d", "name"), KERNELS)
def test_the_fields_kernels_match_the_direct_sum_in_linear_work(d, name, kind, rng):
    y = cloud(kind, rng, 10_000, d)
    assert check({1: ROUGH, 2: SINGULAR}[d][name], y) < {1: 150, 2: 1000}[d] * len(y)


@pytest.mark.parametrize(("d", "name"), KERNELS)
def test_signed_weights_and_other_targets(d, name, rng):
    y, x = cloud("clusters", rng, 5000, d), 1 + cloud("normal", rng, 3000, d)
    x[::3] = y[:1000]
    check({1: ROUGH, 2: SINGULAR}[d][name], y, x, rng.standard_normal(len(y)))


@pytest.mark.parametrize(("d", "name"), [(1, "1 / z"), (2, "vortex")])
def test_the_work_a_particle_does_not_grow(d, name, rng):
    few, many = (
        check({1: ROUGH, 2: SINGULAR}[d][name], cloud("normal", rng, n, d)) / n
        for n in (6000, 60_000)
    )
    assert many < 1.5 * few


@pytest.mark.parametrize("unit", [1e-60, 1e60])
def test_a_singular_f_in_any_units(unit, rng):
    assert check(lambda z: unit * z / square(z), unit * cloud("normal", rng, 6000, 2)) < 6e6


def test_each_axis_in_its_own_units(rng):
    y = cloud("normal", rng, 8000, 2) * [1e4, 1e-4]
    assert check(lambda z: square(z / [1e4, 1e-4]) ** -0.5, y) < 1000 * len(y)


def test_a_thin_sheet_of_vortices(rng):
    assert check(SINGULAR["vortex"], cloud("normal", rng, 8000, 2) * [1, 1e-5]) < 8e6


@pytest.mark.parametrize("f", [lambda z: 1 / np.tan(z / 2), ROUGH["bounded confidence"], np.sign])
def test_on_a_circle_with_a_cluster_across_its_ends(f, rng):
    def wrap(z):
        return z - 2 * np.pi * np.rint(z / (2 * np.pi))

    y = wrap(np.pi + rng.standard_normal((8000, 1)) * rng.choice([0.01, 3], (8000, 1)))
    found = Measure(y, domain=mv.Circle(-np.pi, np.pi)).convolve(f, y)
    naive.assert_close(found[:80], naive.convolve(lambda z: f(wrap(z)), y[:80], y), 1e-7)


def test_a_jump_along_a_curve_is_right_and_announced(rng):
    with pytest.warns(SlowPathWarning, match="jump along a curve"):
        work = check(lambda z: -z * (square(z) < 1), cloud("normal", rng, 16_000, 2))
    assert work < 16_000**2 / 3


@pytest.mark.parametrize("d", [1, 2])
def test_an_f_that_is_rough_everywhere_costs_little_more_than_the_direct_sum(d, rng):
    with pytest.warns(SlowPathWarning):
        work = check(lambda z: (z * 1e7).astype(int) % 2, cloud("normal", rng, 3000, d))
    assert work < 1.15 * 3000**2


@pytest.mark.parametrize(("n", "d"), [(50, 1), (50, 2), (50, 3), (3000, 1), (3000, 2)])
def test_only_what_is_not_finite_at_0_counts_as_0(n, d, rng):
    y = cloud("atom", rng, n, d)
    y[1::4, 0] = 0  # one coordinate of 0 is not a difference of 0

    def f(z):
        z /= square(z)  # in place, and NaN at 0
        return np.hstack([z, np.ones((len(z), 1))])

    with warnings.catch_warnings(action="ignore", category=SlowPathWarning):
        found = Measure(y).convolve(f, y)
    naive.assert_close(found[:50], naive.convolve(f, y[:50], y), 1e-5)
    np.testing.assert_allclose(found[:, -1], 1, rtol=1e-6)


@pytest.mark.parametrize("n", [50, 3000])
def test_what_is_not_finite_elsewhere_stays_so(n):
    y = np.arange(n)[:, None] / 8
    found = Measure(y).convolve(lambda z: 1 / (z - 1) ** 2, y)
    assert np.isfinite(found[:8]).all()
    assert np.isinf(found[8:]).all()


def test_a_start_in_one_point_meets_only_itself():
    y = np.ones((5000, 2))
    assert not Measure(y).convolve(SINGULAR["vortex"], y).any()


@pytest.mark.parametrize("n", [100, 3000])
@pytest.mark.parametrize(
    "f",
    [
        lambda z: (1j / z.view(complex).conj()).view(float),
        lambda z: z.ravel("K").reshape(-1, 2)[:, ::-1] * [-1, 1] / square(z),
    ],
)
def test_an_f_that_needs_its_argument_stored_by_row(f, n, rng):
    y = cloud("normal", rng, n, 2)
    exact = naive.convolve(SINGULAR["vortex"], y[:50], y)
    naive.assert_close(Measure(y).convolve(f, y)[:50], exact, 1e-5)
    for x in (y[:1], y[:1].repeat(20, axis=0)):  # their own differences show nothing of f
        naive.assert_close(Measure(y).convolve(f, x)[:1], exact[:1], 1e-5)


def test_a_sum_keeps_the_sign_of_f_unless_the_weights_have_both(rng):
    y, x = cloud("outlier", rng, 5000, 1), np.linspace(-30, 30, 5000)[:, None]
    assert Measure(y).convolve(lambda z: np.exp(-(z**2)), x).min() >= 0
    for points in (y, y[:-1]):
        check(lambda z: np.exp(-(z**2)), points, weights=np.sin(points[:, 0]))


def test_a_run_returns_to_the_mesh_when_f_becomes_smooth(rng):
    convolver, y, work = Convolver(), cloud("normal", rng, 2000, 1), []
    for step in range(70):
        before = convolver.rough_pairs
        measure_of(y, convolver).convolve(
            lambda z, step=step: np.tanh(z) + (step == 0) * (z > 1), y
        )
        work.append(convolver.rough_pairs - before)
    assert work[0] > 0 == work[-1] == convolver.direct_pairs


def seven_jumps(z):
    pulls = [z, -np.sin(z), -np.sign(z) / 2]
    return np.select([abs(z) <= 0.25, abs(z) < 1, abs(z) < 2], pulls) + np.sign(z)


@pytest.mark.parametrize("kind", ["normal", "lattice", "atom", "far from 0"])
@pytest.mark.parametrize(
    "f", [seven_jumps, lambda z: np.hstack([1e-9 * abs(z - 0.5), 1e9 * (z >= 1)])]
)
def test_jumps_and_kinks_on_the_line_need_no_sums_over_pairs(f, kind, rng):
    """On the lattice, many differences lie exactly on a jump."""
    y = cloud(kind, rng, 2**15, 1)
    assert check(f, y, weights=rng.standard_normal(len(y))) < 40 * len(y)


@pytest.mark.parametrize(
    "f",
    [
        lambda z: np.sign(z) + (abs(z - 0.04) < 4e-4),  # a zone that only a loose probe meets
        lambda z: (
            np.sign(z - 0.3) * (1 + 1e-3 * np.sqrt(abs(z - 0.3)))
        ),  # a side that is not smooth
    ],
)
def test_a_jump_is_not_taken_for_a_lone_one_if_it_is_not(f, rng):
    check(f, cloud("normal", rng, 2**15, 1))


@pytest.mark.parametrize(("cusp", "is_lone"), [(0, True), (1e-3, False)])
def test_the_sides_of_a_break_are_checked_without_any_loose_probe(cusp, is_lone):
    def f(z):
        return np.sign(z - 0.3) * (1 + cusp * np.sqrt(abs(z - 0.3)))

    patches = Patches(f, lambda values: np.full_like(values, 1e-8), np.array([[99.0]]))
    cell = Cells(np.array([[0.1], [0.9]]), np.zeros(1), np.ones(1)).levels[0]
    breaks, passes = Breaks.fitted(patches, np.zeros(1), cell, cell)
    assert breaks.brackets[0, 0] < 0.3 < breaks.brackets[0, 1] < 0.3 + 1e-7
    assert passes[0] == is_lone


def test_a_tight_cluster_within_the_bracket_of_a_jump_is_not_summed_directly(rng):
    y = cloud("normal", rng, 20_000, 1)
    y[::2] *= 1e-11
    assert check(np.sign, y) < 150 * len(y)
