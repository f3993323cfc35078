import warnings

import naive
import numpy as np
import pytest
from clouds import CLOUDS

import mvdensity as mv
from mvdensity import Measure
from mvdensity.fast.convolution import Convolver, SlowPathWarning
from mvdensity.fast.measure import measure_of

pytestmark = [
    pytest.mark.filterwarnings("ignore::mvdensity.fast.convolution.SlowPathWarning"),
    pytest.mark.usefixtures("early_cells"),
]


def smooth(z):
    return -z * np.exp(-(z**2).sum(axis=1, keepdims=True))


INTERACTIONS = {
    "smooth": smooth,
    "narrow": lambda z: np.exp(-((z / 1e-3) ** 2)),
    "narrow and odd": lambda z: smooth(z / 1e-6),
    "narrow off centre": lambda z: smooth(z) + np.exp(-(((z - 0.37) / 1e-3) ** 2)),
    "oscillating": lambda z: np.sin(300 * z),
    "oscillating wildly": lambda z: np.sin(1e5 * z),
    "cubic": lambda z: -(z**3),
    "exponential": lambda z: np.exp(np.minimum(z, 30)),
    "sign": np.sign,
    "top hat": lambda z: np.abs(z) < 0.5,
    "kink": lambda z: np.exp(-np.abs(z)),
    "tiny jump": lambda z: smooth(z) + 1e-6 * (z > 0.3),
    "singular": lambda z: z / (z**2 + (z == 0)),
    "two units": lambda z: np.hstack([1e4 * np.tanh(z), np.cos(9 * z)]),
}


def check(f, y, x=None, accuracy=1e-8):
    found = Measure(y).convolve(f, y if x is None else x)
    x = y if x is None else x
    rows = np.r_[0 : len(x) : max(len(x) // 150, 1), -1]
    size = max(np.abs(f(point - y)).max() for point in x[rows])
    naive.assert_close(found[rows], naive.convolve(f, x[rows], y), accuracy, size + 1e-300)


@pytest.mark.parametrize("cloud", CLOUDS)
@pytest.mark.parametrize("interaction", INTERACTIONS)
def test_convolve_matches_the_direct_sum(interaction, cloud, rng):
    check(INTERACTIONS[interaction], CLOUDS[cloud](rng, 1500)[:, None])


@pytest.mark.parametrize("unit", [1e-100, 1e100])
def test_convolve_in_any_units(unit, rng):
    check(lambda z: smooth(z / unit), unit * rng.standard_normal((3000, 1)))


@pytest.mark.parametrize("points", [[0.1], [3, -9, 0.2, 50, 1, 1], np.linspace(2, 1, 300)])
def test_convolve_at_other_points(points, rng):
    check(smooth, rng.standard_normal((5000, 1)), np.reshape(points, (-1, 1)))


@pytest.mark.parametrize("d", [2, 3])
@pytest.mark.parametrize("cloud", ["normal", "outlier", "far from 0", "all equal"])
@pytest.mark.parametrize("interaction", ["smooth", "cubic", "sign", "narrow"])
def test_convolve_in_more_dimensions(interaction, cloud, d, rng):
    n = 2500 if d == 2 else 300
    y = np.column_stack([CLOUDS[cloud](rng, n), *rng.standard_normal((d - 1, n))])
    check(INTERACTIONS[interaction], y, accuracy=1e-6)


@pytest.mark.parametrize("d", [1, 2])
@pytest.mark.parametrize("cloud", ["normal", "outlier", "two far clusters"])
def test_convolve_is_not_quadratic(cloud, d, rng):
    n, evaluations = 2**15, []
    y = np.column_stack([CLOUDS[cloud](rng, n) for _ in range(d)])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        Measure(y).convolve(lambda z: evaluations.append(len(z)) or smooth(z), y)
    assert sum(evaluations) < 100 * n


def test_an_outlier_does_not_cost_the_bulk_its_digits(rng):
    y = CLOUDS["outlier"](rng, 4000)[:, None]

    def f(z):
        return smooth(z) - z

    naive.assert_close(Measure(y).convolve(f, y)[:99], naive.convolve(f, y[:99], y), 1e-6, size=1)


def test_a_remembered_mesh_is_not_trusted_when_f_or_the_points_change(rng):
    convolver, y = Convolver(), rng.standard_normal((2000, 1))
    for width, stretch in [(1, 1), (1, 1), (1, 1), (0.9, 1), (0.05, 1), (0.05, 1.3), (1e-5, 1)]:
        y = y * stretch

        def f(z, width=width):
            return smooth(z / width)

        found = measure_of(y, convolver).convolve(f, y)
        naive.assert_close(found[:200], naive.convolve(f, y[:200], y), 1e-8, size=0.43)


@pytest.mark.parametrize(
    ("d", "reason"), [(1, "fine detail"), (3, "no mesh resolves"), (4, "dimension 4")]
)
def test_the_slow_path_is_announced_once(d, reason):
    model = mv.Model(
        lambda t, x, mu: mu.convolve(lambda z: np.sin(1e6 * z), x), 1.0, mv.Normal([0] * d)
    )
    with pytest.warns(SlowPathWarning, match=reason) as caught:
        mv.simulate(model, 1600, horizon=1, steps=4)
    assert len(caught) == 1
