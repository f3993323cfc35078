import naive
import numpy as np
import pytest
from scipy import integrate, stats

import mvdensity as mv
from mvdensity import Measure
from mvdensity.core.domains import LINE
from mvdensity.fast.convolution import Convolver
from mvdensity.fast.measure import measure_of
from mvdensity.reference.elements import Elements, Law
from mvdensity.reference.measure import GridMeasure, Quadratures

pytestmark = pytest.mark.filterwarnings("error")


def bell(z):
    return np.exp(-(z**2).sum(axis=1, keepdims=True))


@pytest.mark.parametrize("n", [40, 3000])
def test_a_chain_has_every_integral(n, rng):
    y = rng.standard_normal((n, 4)).round(2)
    mu = Measure(y).weighted(lambda y: y[:, 2:3]).marginal([3, 0]).weighted(lambda y: y[:, 0] + 1)
    w, own = y[:, 2] * (y[:, 3] + 1), y[:, [3, 0]]
    np.testing.assert_allclose(mu.mean(), w @ own / n, atol=1e-12)
    np.testing.assert_allclose(mu.mean(np.cos), w @ np.cos(own) / n, atol=1e-12)
    np.testing.assert_allclose(mu.pairwise(np.multiply, own[:5]), own[:5] * (w @ own / n))
    naive.assert_close(mu.convolve(bell, own)[:40], naive.convolve(bell, own[:40], own, w), 1e-6, 1)
    for x in (y[:, :1], np.array([[-9], [0.005], [9]])):
        exact = (x[:40] >= y[:, 0]) @ w / n
        np.testing.assert_allclose(mu.marginal([1]).cdf(x)[:40, 0], exact, atol=1e-12)


def test_a_measure_is_not_changed_by_those_made_from_it(rng):
    y = rng.standard_normal((50, 2))
    mu = Measure(y)
    mu.weighted(bell), mu.marginal(1)
    np.testing.assert_allclose(mu.mean(), y.mean(axis=0))


def test_a_marginal_keeps_its_own_circles():
    mu = Measure(np.array([[9.0, 9.0]]), domain=[None, mv.Circle(0, 10)])
    assert mu.marginal([1, 0]).convolve(np.positive, [[1, 1]]).tolist() == [[2, -8]]
    assert mu.marginal([0]).convolve(np.positive, [[1]]).tolist() == [[-8]]


def test_each_convolution_of_a_step_keeps_its_own_mesh(rng):
    y, convolver, counts = rng.standard_normal((4000, 2)) * [1, 20], Convolver(), []

    def f(z):
        counts[-1] += len(z)
        return bell(z)

    for _ in range(3):
        counts.append(0)
        mu = measure_of(y, convolver)
        for k in (0, 1):
            mu.marginal([k]).convolve(f, y[:, [k]])
    assert counts[-1] < counts[0] / 4


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ([2], "counted from 0, must be at most 1"),
        ([-1], "at least 0"),
        ([], "one or more"),
        ([0, 0], "different"),
        ([True, False], "whole number"),
        ("0", "whole number"),
        (slice(1), "whole number"),
    ],
)
def test_bad_columns_are_named(columns, cause):
    with pytest.raises(ValueError, match=cause):
        Measure(np.ones((5, 2))).marginal(columns)


def test_bad_weights_are_named():
    mu = Measure(np.arange(10.0).reshape(5, 2))
    with pytest.raises(ValueError, match="one column at a time"):
        mu.weighted(lambda y: y)
    with pytest.raises(ValueError, match="takes a function"):
        mu.weighted(np.ones(5))
    with pytest.raises(FloatingPointError, match=r"not finite at \[2.0, 3.0\]"):
        mu.weighted(lambda y: np.where(y[:, 0] == 2, np.nan, 1))


def on_grid(density, low, high, axis=LINE, shift=0.0):
    mesh = Elements(np.linspace(low, high, 41), isinstance(axis, mv.Circle))
    return GridMeasure(Law(mesh, density(mesh.nodes)), shift, axis, Quadratures(1e-8), True)


def quad(f, low, high, *breaks):
    inside = [b for b in breaks if low < b < high]
    return integrate.quad(f, low, high, points=inside or None, epsabs=1e-10, limit=200)[0]


@pytest.mark.parametrize("g", [np.sin, np.square, lambda y: (y > 0.33) - 0.3, np.abs])
def test_every_weighted_integral_on_the_grid(g):
    mu = on_grid(stats.norm.pdf, -8, 8, shift=0.5).weighted(g).marginal([0]).weighted(np.cos)
    x = np.array([[-1.3], [0.34], [2.0]])

    def exact(f):
        def term(y, p):
            return f(p - y) * g(y) * np.cos(y) * np.exp(-((y - 0.5) ** 2) / 2) / (2 * np.pi) ** 0.5

        return np.array([[quad(lambda y, p=p: term(y, p), -8, 9, 0, 0.33, p)] for p in x[:, 0]])

    np.testing.assert_allclose(x * mu.mean(np.ones_like) - mu.mean(), exact(np.positive), atol=1e-7)
    np.testing.assert_allclose(mu.cdf(x), exact(lambda z: z >= 0), atol=1e-7)
    np.testing.assert_allclose(mu.pairwise(lambda x, y: abs(x - y), x), exact(abs), atol=1e-7)
    for f in (np.tanh, np.sign):
        np.testing.assert_allclose(mu.convolve(f, x), exact(f), atol=1e-6)


def test_a_weighted_cdf_on_a_circle_that_the_grid_has_turned():
    mu = on_grid(
        lambda x: (1 + np.cos(x)) / (2 * np.pi), -np.pi, np.pi, mv.Circle(-np.pi, np.pi), 2
    )
    x = np.array([-3.0, 0.0, 2.5])
    exact = [quad(lambda y: y * (1 + np.cos(y - 2)) / (2 * np.pi), -np.pi, p) for p in x]
    np.testing.assert_allclose(mu.weighted(np.positive).cdf(x)[:, 0], exact, atol=1e-7)


@pytest.mark.parametrize("f", [np.reciprocal, lambda z: np.log(abs(z)), lambda z: abs(z) ** -0.75])
def test_a_singular_convolution_on_the_grid_is_a_principal_value(f):
    x, pdf = np.array([-2.0, 0.1, 0.9]), stats.norm.pdf
    exact = [quad(lambda z, p=p: f(z) * pdf(p - z) + f(-z) * pdf(p + z), 0, 12, 1) for p in x]
    np.testing.assert_allclose(on_grid(pdf, -8, 8).convolve(f, x)[:, 0], exact, atol=3e-6)


def test_a_jump_of_f_on_the_grid_is_placed_exactly():
    x, mu = np.linspace(-2, 2, 9)[:, None], on_grid(stats.norm.pdf, -8, 8)
    for reach in (0.3, 0.77, 1.0):
        found = mu.convolve(lambda z, reach=reach: abs(z) <= reach, x)
        exact = stats.norm.cdf(x + reach) - stats.norm.cdf(x - reach)
        np.testing.assert_allclose(found, exact, atol=2e-7, rtol=0)


def test_a_singular_convolution_on_the_grid_of_a_circle():
    """The Hilbert transform turns a cosine into a sine."""
    mu = on_grid(lambda x: (1 + np.cos(x)) / (2 * np.pi), -np.pi, np.pi, mv.Circle(-np.pi, np.pi))
    x = np.linspace(-np.pi, np.pi, 21)[:-1, None]
    np.testing.assert_allclose(mu.convolve(lambda z: 1 / np.tan(z / 2), x), np.sin(x), atol=1e-6)


@pytest.mark.parametrize("f", [lambda z: 1 / abs(z), lambda z: z / abs(z) ** 3])
def test_the_grid_solver_refuses_an_f_without_an_integral(f):
    model = mv.Model(lambda t, x, mu: mu.convolve(f, x), 1.0, mv.Normal())
    with pytest.raises(ValueError, match="too singular at 0"):
        mv.reference_density(model, [0.0], horizon=1)


def test_the_grid_solver_with_weights_finds_a_closed_form():
    def drift(t, x, mu):  # the mean less x
        return mu.weighted(lambda y: y - 1).marginal([0]).convolve(np.ones_like, x) + 1 - x

    x, model = np.linspace(-4, 4, 41), mv.Model(drift, 1.0, mv.Normal(0.3, 0.5**0.5))
    found = mv.reference_density(model, x, horizon=0.5)
    naive.assert_close(found, stats.norm.pdf(x, 0.3, 0.5**0.5), 1e-5)
