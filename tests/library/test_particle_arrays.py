"""Simulated particles carry their domain until they are transformed."""

import copy
import pickle

import numpy as np
import pytest

import mvdensity as mv

HALF_LINE = mv.Interval(0, np.inf)
CIRCLE = mv.Circle(0, 1)


def simulate_brownian(domain, d=1, n=500, **options):
    model = mv.Model(lambda t, x, mu: 0 * x, 1.0, mv.Dirac([0] * d), domain)
    return mv.simulate(model, n, horizon=1, steps=2, **options)


def assert_domain(particles, domain):
    x = np.zeros((1, np.shape(particles)[1] if np.ndim(particles) == 2 else 1))
    expected = mv.kde(np.asarray(particles), x, order=1, bandwidth=0.3, domain=domain)
    assert mv.kde(particles, x, order=1, bandwidth=0.3) == expected


def test_the_estimators_respect_the_boundary_without_being_told(seed):
    x = simulate_brownian(HALF_LINE, n=100_000, seed=seed)
    # At a boundary, a kernel estimate with the bandwidth 0.1 has the standard error 0.007.
    expected = pytest.approx((2 / np.pi) ** 0.5, abs=4.5 * 0.007)
    assert mv.estimate(x, [0]).density == expected
    assert mv.lepski(x, [0], order=5, penalty=23).density == expected


def test_system_and_measure_have_the_domain_too():
    system = mv.System(mv.Model(lambda t, x, mu: 0 * x, 1.0, mv.Normal(), CIRCLE), 50, step=1)
    assert mv.Measure(system.x).convolve(np.abs, [0]) == system.mu.convolve(np.abs, [0])
    assert not system.x.flags.writeable


@pytest.mark.parametrize(
    "select",
    [
        lambda x: x[::2],
        lambda x: x[x[:, 0] < 2],
        lambda x: x[x < 2],
        lambda x: x[:, 0],
        lambda x: x.ravel(),
        lambda x: np.squeeze(x),
        lambda x: x.T[0],
        lambda x: x.copy(),
        lambda x: np.concatenate([x, simulate_brownian(HALF_LINE, seed=1)]),
        lambda x: x.astype(float),
        np.copy,
        lambda x: np.delete(x, 3, axis=0),
        copy.deepcopy,
        lambda x: pickle.loads(pickle.dumps(x)),
    ],
)
def test_a_selection_keeps_the_domain(select):
    assert_domain(select(simulate_brownian(HALF_LINE)), HALF_LINE)


def test_each_column_keeps_its_own_domain():
    paths = simulate_brownian([HALF_LINE, None, CIRCLE], d=3, times=[0.5, 1])
    for x in paths:
        assert_domain(x[:, [2, 0]], [CIRCLE, HALF_LINE])
        for column, domain in zip(x.T, [HALF_LINE, None, CIRCLE], strict=True):
            assert_domain(column, domain)
    assert_domain(paths.reshape(-1, 3)[:, :2], [HALF_LINE, None])
    assert_domain(paths.ravel(), None)


def scale_in_place(x):
    x *= 2
    return x


def write_through_a_view(x):
    column = x[:, 0]
    column -= 1
    return x


def assign(x):
    x[:] = np.log(x)
    return x


@pytest.mark.parametrize(
    "transform",
    [
        lambda x: x - 1,
        np.log,
        np.asarray,
        lambda x: np.where(x > 1, -x, x),
        lambda x: np.vstack([x, -np.asarray(x)]),
        lambda x: np.diff(x, axis=0),
        scale_in_place,
        write_through_a_view,
        assign,
        lambda x: np.copyto(x, np.log(x)) or x,
    ],
)
def test_a_transformation_drops_the_domain(transform):
    assert_domain(transform(simulate_brownian(HALF_LINE)), None)


def test_the_particles_behave_as_a_plain_array():
    x = simulate_brownian(HALF_LINE)
    plain = np.asarray(x)
    assert type(x.mean()) is np.float64 and type(x + 1) is np.ndarray and repr(x) == repr(plain)
    assert np.median(x) == np.median(plain) and x.std(where=x > 1) == plain.std(where=plain > 1)
    assert type(simulate_brownian(None)) is np.ndarray
    changed = x.copy()
    changed += 1
    assert_domain(x, HALF_LINE)
    explicit = mv.kde(x, [0], order=1, bandwidth=0.3, domain=[None])
    assert explicit == mv.kde(plain, [0], order=1, bandwidth=0.3)
