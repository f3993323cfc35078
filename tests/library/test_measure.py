import pickle
import tracemalloc

import naive
import numpy as np
import pytest
from clouds import CLOUDS

from mvdensity import Circle, Interval, Measure


@pytest.mark.parametrize("n", [2, 33, 20_000])
@pytest.mark.parametrize("cloud", CLOUDS)
def test_cdf_is_exact(cloud, n, rng):
    y = CLOUDS[cloud](rng, n)[:, None]
    other = np.concatenate([np.nextafter(y, -np.inf), y[::-1], 3 * y, [[-1e300], [1e300]]])
    for x in (y, other):
        expected = np.searchsorted(np.sort(y[:, 0]), x, side="right") / n
        np.testing.assert_array_equal(Measure(y).cdf(x), expected)


def test_mean_and_pairwise(rng):
    y, x = rng.standard_normal((20_000, 2)), rng.standard_normal((3, 2))
    mu = Measure(y)
    np.testing.assert_allclose(mu.mean(), y.mean(axis=0), atol=1e-14)
    np.testing.assert_allclose(mu.mean(lambda y: y[:, 0] ** 2), [(y[:, 0] ** 2).mean()])
    np.testing.assert_allclose(mu.pairwise(lambda x, y: x * y**2, x), x * (y**2).mean(axis=0))


def test_pairwise_has_bounded_memory(rng):
    y = rng.standard_normal((3000, 1))
    tracemalloc.start()
    Measure(y).pairwise(np.multiply, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3000**2 * 8 / 20


def test_bad_integrands_are_named():
    y = np.arange(20.0).reshape(10, 2)
    with pytest.raises(ValueError, match="one row for each"):
        Measure(y).convolve(lambda z: z.sum(), y)
    with pytest.raises(ValueError, match="real numbers"):
        Measure(y).mean(lambda z: np.exp(1j * z))
    with pytest.raises(ValueError, match="dimension 1"):
        Measure(y).cdf(y)


def test_weights_and_a_domain(rng):
    y, x, w = rng.uniform(-20, 20, (3000, 1)), rng.uniform(0, 5, (40, 1)), rng.random(3000)
    mu, wrapped, shares = Measure(y[:, 0], 7 * w, Circle(0, 5)), y % 5, w / w.sum()
    assert mu.mean() == pytest.approx(shares @ wrapped)
    np.testing.assert_allclose(mu.cdf(x)[:, 0], (x >= wrapped.T) @ shares)
    exact = np.exp(-4 * ((x - y.T + 2.5) % 5 - 2.5) ** 2) @ shares
    np.testing.assert_allclose(mu.convolve(lambda z: np.exp(-4 * z**2), x)[:, 0], exact, atol=1e-8)


def test_the_points_are_copied_and_it_pickles():
    y = np.arange(4.0)
    mu = Measure(y)
    y += 10
    mu.convolve(np.sin, [0])
    assert pickle.loads(pickle.dumps(mu)).mean() == mu.mean() == 1.5


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (([],), "not be empty"),
        (([0, np.nan],), "finite"),
        (([0, 1], [1]), r"shape \(2,\)"),
        (([0, 1], [1, -1]), "negative"),
        (([0, -1], None, Interval(0, 1)), "outside the domain"),
    ],
)
def test_bad_arguments(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        Measure(*arguments)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("has_jump", "width"), [(False, 0.3), (True, 1)])
@pytest.mark.parametrize("s", [1, 1e-6, 1e-9, 1e-30, 1e12])
def test_each_column_of_a_convolution_is_accurate_on_its_own_scale(s, has_jump, width, rng):
    def f(z):
        first = -z[:, 0] + has_jump * 1e3 * (z[:, 0] > 500)
        return np.column_stack([first, -8 * z[:, 1] * np.exp(-((z[:, 1] / (width * s)) ** 2))])

    y = rng.standard_normal((20_000, 2)) * [1e3, s]
    error = abs(Measure(y).convolve(f, y)[:50] - naive.convolve(f, y[:50], y)).max(axis=0)
    assert (error < 1e-6 * np.array([8e3, 3.4 * width * s])).all()


@pytest.mark.parametrize("kink", [0, 1])
def test_a_small_column_on_the_line(kink, rng):
    def f(z):
        return np.hstack([z + kink * abs(z), 1e-20 * np.exp(-((z / 0.1) ** 2))])

    y = rng.standard_normal((5000, 1))
    found = Measure(y).convolve(f, y)[:50, 1]
    naive.assert_close(found, naive.convolve(f, y[:50], y)[:, 1], 1e-8, size=1e-20)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("first", [np.sin, np.sign])
def test_a_column_of_mere_rounding_error_keeps_the_fast_path(first, rng):
    y, values = rng.standard_normal((20_000, 1)), []

    def f(z):
        values.append(len(z))
        return np.hstack([first(z), np.sin(z) ** 2 + np.cos(z) ** 2 - 1])

    assert abs(Measure(y).convolve(f, y)[:, 1]).max() < 1e-14
    assert sum(values) < 200 * len(y)
