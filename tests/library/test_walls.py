"""`estimate` where the density has a slope at a wall."""

from functools import partial

import numpy as np
import pytest
from scipy import integrate, stats

import mvdensity as mv
from mvdensity.adaptive.sample import Sample
from mvdensity.adaptive.two_stage import ONE_STAGE, Choice, MeshEstimates
from mvdensity.adaptive.walls import sloped

pytestmark = pytest.mark.filterwarnings("error")
UNIT, POSITIVE = mv.Interval(0, 1), mv.Interval(0, np.inf)


def grid(*ticks):
    return np.stack(np.meshgrid(*ticks, indexing="ij"), -1).reshape(-1, len(ticks))


@pytest.mark.parametrize("bandwidth", [0.15, 0.5, 2.0])
@pytest.mark.parametrize(("d", "count"), [(1, 2000), (2, 400)])
def test_a_parabola_has_no_bias(d, count, bandwidth):
    """The particles are a quadrature of the law, so all that is left is bias."""

    def density(x):
        return np.prod((1 + 4 * x - 3 * x**2) / 2, axis=1)

    nodes, x = grid(*[(np.arange(count) + 0.5) / count] * d), grid(*[np.linspace(0, 1, 6)] * d)
    sample = Sample(nodes, density(nodes) / len(nodes), np.zeros(len(nodes)))
    found = sloped(dict.fromkeys(range(d), UNIT), sample, x, 9, [bandwidth])[0]
    assert abs(found - density(x)).max() < 3e-3
    mirrored = mv.kde(nodes, x, order=9, bandwidth=bandwidth, domain=UNIT, weights=sample.weights)
    assert abs(mirrored - density(x)).max() > 0.02


# GetDist 1.7.7, told the same bounds: N times its integrated squared error at N = 2^14.
@pytest.mark.slow
@pytest.mark.parametrize(
    ("laws", "domain", "ends", "getdist"),
    [
        ([stats.expon()], [POSITIVE], [(0, 12)], 2.2),
        ([stats.beta(2, 5)], [UNIT], [(0, 1)], 20),
        ([stats.lomax(3)], [POSITIVE], [(0, 30)], 7.2),
        ([stats.uniform()], [UNIT], [(0, 1)], 2.5),
        ([stats.expon(), stats.norm(0, 0.8)], [POSITIVE, None], [(0, 12), (-4, 4)], 2.1),
    ],
)
def test_no_loss_at_a_wall(laws, domain, ends, getdist, rng):
    ticks = [np.linspace(*pair, 2001 if len(laws) == 1 else 121) for pair in ends]
    x, errors = grid(*ticks), []
    truth = np.prod([law.pdf(column) for law, column in zip(laws, x.T, strict=True)], axis=0)

    def integral(values):
        values = values.reshape([len(axis) for axis in ticks])
        for axis in ticks:
            values = integrate.simpson(values, x=axis, axis=0)
        return values

    for _ in range(12 // len(laws) ** 2):
        particles = np.column_stack([law.rvs(2**14, rng) for law in laws])
        found = mv.estimate(particles, x, domain=domain).density
        assert integral(found) == pytest.approx(1, abs=1e-3)
        errors.append(2**14 * integral((found - truth) ** 2))
    assert np.mean(errors) < 1.2 * getdist + 3 * stats.sem(errors)
    assert np.min(errors) < 1.5 * getdist


def test_the_mesh_sees_no_slope_in_a_flat_law():
    points = (np.arange(30_000)[:, None] + 0.5) / 1000
    sample = Sample(points, np.full(30_000, 1 / 30_000), np.full(30_000, 1e-6))
    mesh = MeshEstimates(sample, {0: mv.Interval(0, 30)}, 9, None)
    np.testing.assert_allclose(mesh._density(Choice(ONE_STAGE, (-1,))), 1 / 30, rtol=1e-3)


def test_a_slope_in_space(rng):
    """The value on the wall, averaged over it. Its standard error is 0.03."""
    particles = np.column_stack([rng.exponential(size=50_000), rng.random((50_000, 2))])
    x, domain = np.column_stack([np.zeros(400), rng.random((400, 2))]), [POSITIVE, UNIT, UNIT]
    found = mv.estimate(particles, x, domain=domain)
    mirrored = mv.kde(particles, x, order=9, bandwidth=found.bandwidth[0], domain=domain).mean()
    assert found.density.mean() == pytest.approx(1, abs=0.12)
    assert found.density.mean() - mirrored > 0.02


def test_walls_do_not_stop_the_shear(rng):
    law = stats.multivariate_normal([5, 5], [[1, 0.99], [0.99, 1]])
    particles, x = abs(law.rvs(2000, rng)), np.array([[5, 5], [4, 4], [-0.1, 1]])
    found = mv.estimate(particles, x, domain=POSITIVE).density
    np.testing.assert_allclose(found, mv.estimate(particles, x).density, rtol=0.15, atol=1e-12)


def test_a_sheared_kernel_loses_no_mass_at_the_walls(rng):
    law = stats.multivariate_normal([0, 0], [[1, 0.98], [0.98, 1]])
    particles, axis = law.rvs(8000, rng), np.linspace(0, 5, 501)
    particles = particles[(particles > 0).all(axis=1)]
    found = mv.estimate(particles, grid(axis, axis), domain=POSITIVE).density.reshape(501, 501)
    assert np.trapezoid(np.trapezoid(found, axis), axis) == pytest.approx(1, abs=3e-3)
    assert found[0, 0] == pytest.approx(law.pdf([0, 0]) * 8000 / len(particles), rel=0.35)


def test_a_flat_cube_keeps_quiet_corners(rng):
    found = mv.estimate(rng.random((5000, 3)), grid(*[[0, 1]] * 3), domain=UNIT).density
    assert np.median(abs(found - 1)) < 0.5


def test_a_particle_of_no_weight_may_lie_past_a_wall(rng):
    z = rng.standard_normal(2000)
    for method in (mv.estimate, partial(mv.kde, order=3, bandwidth=0.3)):
        found = method(z, [0.5], domain=POSITIVE, weights=z > 0)
        alone = method(z[z > 0], [0.5], domain=POSITIVE)
        assert getattr(found, "density", found) == pytest.approx(getattr(alone, "density", alone))
