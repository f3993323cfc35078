"""`pairwise(..., smooth=True)`, and `convolve` for d = 3, against the direct sum."""

import pickle
import warnings

import numpy as np
import pytest
from sums import check, cloud, square

import mvdensity as mv
from mvdensity.fast import pairwise
from mvdensity.fast.convolution import Convolver, SlowPathWarning
from mvdensity.fast.measure import measure_of

pytestmark = pytest.mark.filterwarnings("error")

SMOOTH = {
    "sine": lambda x, y: np.sin(y - x) / (1 + square(y) / 5),
    "bell": lambda x, y: (y - x) * np.exp(-square(x - y)) * (2 + np.tanh(x)),
    "cubic": lambda x, y: (y - x) * square(y - x) + x * y,
    "one column": lambda x, y: 1 / (2 + square(x) + square(x - y))[:, 0],
    "two units": lambda x, y: np.hstack([1e9 * np.cos(y[:, :1]), 1e-9 * np.exp(-square(x + y))]),
}


def check_pairs(f, y, x=None, weights=None):
    """The stated accuracy, at some rows and the extreme ones. It returns the values of f taken."""
    x = y if x is None else x
    w = np.ones(len(y)) if weights is None else weights
    counts = []
    mu = mv.Measure(y) if weights is None else mv.Measure(y).weighted(lambda y: w)
    found = mu.pairwise(lambda a, b: counts.append(len(a)) or f(a, b), x, smooth=True)
    rows = np.r_[1 : len(x) : max(len(x) // 150, 1), x.argmin(axis=0), x.argmax(axis=0)]
    terms = np.array([f(np.tile(point, (len(y), 1)), y.copy()) for point in x[rows]])
    terms = terms.reshape(len(rows), len(y), -1)
    allowed = {1: 1e-8}.get(y.shape[1], 1e-6) * abs(terms).max(axis=(0, 1)) * abs(w).mean()
    assert (abs(found[rows] - w @ terms / len(y)) <= allowed).all()
    return sum(counts)


@pytest.mark.parametrize("kind", ["normal", "clusters", "lattice", "atom", "all equal", "tiny"])
@pytest.mark.parametrize("name", SMOOTH)
@pytest.mark.parametrize("d", [1, 2])
def test_a_smooth_f_matches_the_direct_sum_in_far_less_work(d, name, kind, rng):
    y = cloud(kind, rng, 16_000, d)
    assert check_pairs(SMOOTH[name], y) < {1: 0.01, 2: 0.25}[d] * len(y) ** 2


@pytest.mark.parametrize("d", [1, 2])
@pytest.mark.parametrize("count", [5, 300, 5000])
def test_signed_weights_and_other_targets(d, count, rng):
    y = cloud("normal", rng, 8000, d)
    check_pairs(SMOOTH["bell"], y, 1 + cloud("normal", rng, count, d), rng.standard_normal(len(y)))


@pytest.mark.parametrize("d", [1, 2])
def test_outliers_need_no_nodes_and_cost_the_others_no_digits(d, rng):
    y = cloud("normal", rng, 8000, d)
    x = np.vstack([y, np.full(d, 1e9)])

    def f(x, y):
        return (y - x) ** 3 + np.sin(2 * x + y)

    found = mv.Measure(y).pairwise(f, x, smooth=True)
    exact = mv.Measure(y).pairwise(f, x[-50:])
    np.testing.assert_allclose(found[-50:], exact, rtol=1e-6, atol={1: 1e-6, 2: 1e-4}[d])


def test_f_is_not_called_outside_the_range_of_the_points(rng):
    y = rng.uniform(1, 2, (5000, 1))

    def f(a, b):
        inside = (np.minimum(a, b) >= y.min()) & (np.maximum(a, b) <= y.max())
        return np.where(inside, np.log(a + b), np.nan)

    assert check_pairs(f, y) < len(y) ** 2 / 100


def test_a_positive_f_has_a_sum_that_is_not_negative(rng):
    y = cloud("normal", rng, 5000, 1)
    x = rng.uniform(-12, 12, (5000, 1))
    assert mv.Measure(y).pairwise(lambda x, y: np.exp(-square(x - y)), x, smooth=True).min() >= 0


def test_an_f_that_writes_into_its_arguments_and_needs_them_by_row(rng):
    def f(x, y):
        x -= y
        return np.exp(-(abs(x.view(complex)) ** 2) / 4)

    check_pairs(f, cloud("normal", rng, 4000, 2))


def spike_at_one_point(y):
    centre = y[np.argsort(square(y)[:, 0])[len(y) // 5]]
    return lambda x, y: np.exp(-square(x - centre) * 1e14) + np.cos(x[:, :1] - y[:, :1])


ROUGH = {
    "kink": lambda y: lambda x, y: abs(x - y),
    "jump": lambda y: lambda x, y: (y - x) * (square(x - y) < 0.5),
    "jump in y": lambda y: lambda x, y: np.cos(x) * (y > 0.3),
    "oscillation": lambda y: lambda x, y: np.sin(1e5 * x * y),
    "spike where x = y": lambda y: lambda x, y: np.cos(x) + np.exp(-1e14 * square(x - y)),
    "spike at one point": spike_at_one_point,  # only the true pairs can show it
}


@pytest.mark.parametrize("name", ROUGH)
@pytest.mark.parametrize("d", [1, 2])
def test_a_rough_f_gets_the_exact_sum_and_one_warning(d, name, rng):
    y = cloud("normal", rng, 1500, d)
    f = ROUGH[name](y)
    mu = mv.Measure(y)
    with pytest.warns(SlowPathWarning, match="mu.pairwise is slow: no mesh resolves f") as caught:
        found = [mu.pairwise(f, y, smooth=True) for _ in range(2)]
    assert len(caught) == 1
    np.testing.assert_allclose(found[0], mu.pairwise(f, y), rtol=0, atol=1e-13)


def test_three_dimensions_get_the_exact_sum_and_a_warning(rng):
    with pytest.warns(SlowPathWarning, match="no mesh for dimension 3"):
        check_pairs(SMOOTH["sine"], cloud("normal", rng, 500, 3))


@pytest.mark.parametrize("side", ["x", "y"])
def test_a_coarse_mesh_is_refused_where_the_errors_do_not_cancel(side, rng, monkeypatch):
    """With so much slack, the coarse meshes are wrong. An atom in y leaves nothing to average."""
    monkeypatch.setitem(pairwise.SLACKS, 2, [1e4, 1])
    y = cloud("normal", rng, 8000, 2)
    if side == "x":
        check_pairs(lambda x, y: np.sin(2 * x + 1) + 0 * y, y)
    else:
        check_pairs(lambda x, y: np.sin(2 * y + 1) + 0 * x, y, weights=1e6 * (np.arange(8000) == 3))


@pytest.mark.parametrize("slack", [1, 1e4])
def test_a_bump_that_no_anchor_meets_shows_in_the_sums(slack, rng, monkeypatch):
    monkeypatch.setitem(pairwise.SLACKS, 2, [slack])
    monkeypatch.setattr(pairwise, "ANCHORS", 1)
    y = cloud("normal", rng, 3000, 2)
    y[pairwise._anchor_rows(y)[0]] = [1.8, 1.8]

    def f(x, y):
        return 1 + np.exp(-20 * (square(x - [1, -1]) + square(y - [-1, 1])))

    with pytest.warns(SlowPathWarning):
        check_pairs(f, y)


@pytest.mark.parametrize(("a", "b"), [(2.5, -2.5), (3, -1), (-1, 3), (0.3, 0.8)])
@pytest.mark.parametrize(("d", "width"), [(1, 1 / 30), (2, 1 / 5)])
def test_a_bump_in_both_x_and_y_is_found_down_to_the_stated_width(d, width, a, b, rng):
    y = cloud("normal", rng, 4000, d)
    here, there = np.array([a, 0])[:d], np.array([b, 0])[:d]
    y[:2] = here, there

    def f(x, y):
        return 1 + np.exp(-(square(x - here) + square(y - there)) / (2 * width**2))

    mu = mv.Measure(rng.permutation(y))
    with warnings.catch_warnings(action="ignore", category=SlowPathWarning):  # it may fall back
        found = mu.pairwise(f, y, smooth=True)[:1]
    np.testing.assert_allclose(found, mu.pairwise(f, y[:1]), rtol=0, atol={1: 2e-8, 2: 2e-6}[d])


def test_a_run_has_the_numbers_of_the_exact_sum():
    def run(smooth):
        model = mv.Model(lambda t, x, mu: mu.pairwise(SMOOTH["bell"], x, smooth), 1.0, mv.Dirac())
        return mv.simulate(model, 1000, horizon=0.2, steps=10)

    assert 0 < abs(run(True) - run(False)).max() < 1e-8


IN_SPACE = {
    "bell": lambda z: -z * np.exp(-square(z)),
    "off centre": lambda z: np.exp(-square(z - [3, 0, -2])),
    "slow decay": lambda z: 1 / (4 + square(z)),
    "sine": np.sin,
    "cubic": lambda z: z * square(z),
    "one sharp axis": lambda z: np.exp(-square(z * [4, 0.3, 0.3])),
}


@pytest.mark.parametrize("kind", ["normal", "atom", "far from 0"])
@pytest.mark.parametrize("name", IN_SPACE)
def test_a_smooth_convolution_in_space(name, kind, rng):
    y = rng.permutation(cloud(kind, rng, 8000, 3))
    assert check(IN_SPACE[name], y) < len(y) ** 2 / 8


@pytest.mark.parametrize("name", IN_SPACE)
def test_heavy_atoms_at_other_targets_in_space(name, rng):
    """Each pair keeps the accuracy, so it holds where no errors cancel."""
    y = cloud("normal", rng, 6000, 3)
    x = [2, 0, -1] + cloud("normal", rng, 6000, 3) * [1, 0.5, 0]
    weights = np.zeros(len(y))
    weights[y[:, 0].argmin()], weights[1] = -1, 2
    assert check(IN_SPACE[name], y, x, weights) < len(y) ** 2 / 4


@pytest.mark.parametrize(
    "f",
    [
        lambda z: z / square(z) ** 1.5,
        lambda z: z * (square(z) < 1),
        lambda z: np.cos(z) + z * np.exp(-1e8 * square(z)),  # only the probes near 0 meet it
    ],
)
def test_a_rough_convolution_in_space_is_direct_and_announced(f, rng):
    with pytest.warns(SlowPathWarning, match="no mesh resolves f"):
        check(f, cloud("normal", rng, 1600, 3))


def test_a_wave_that_is_constant_on_the_nodes_is_not_taken_for_a_constant(rng):
    y = rng.uniform(0, 1, (2000, 3))
    y[:2] = [[0], [1]]  # the first spacing is then 1/8
    check(lambda z: np.cos(16 * np.pi * z[:, :1]), y)


def test_a_table_in_space_is_kept_only_while_it_holds(rng):
    convolver = Convolver()
    y = cloud("normal", rng, 5000, 3)
    for width, stretch in [(2, 1), (2, 1), (2.5, 1), (2.5, 1.5), (2.5, 0.3)]:

        def f(z, width=width):
            return np.exp(-square(z / width))

        found = measure_of(stretch * y, convolver).convolve(f, stretch * y)
        exact = [f(stretch * (point - y)).mean() for point in y[:30]]
        np.testing.assert_allclose(found[:30, 0], exact, rtol=0, atol=1e-7)
    assert not convolver.direct_pairs


def test_a_system_in_space_pickles_with_its_table():
    system = mv.System(mv.models.double_layer(initial=mv.Normal([0] * 3, 0.2)), 3000, step=1e-3)
    system.advance(2)
    copy = pickle.loads(pickle.dumps(system))
    system.advance()
    copy.advance()
    np.testing.assert_array_equal(copy.x, system.x)
