import itertools

import naive
import numpy as np
import pytest
from scipy import integrate, special, stats

import mvdensity as mv
from mvdensity import Measure
from mvdensity.band.pilot import _roughly_alike
from mvdensity.diagnostics.inputs import OutsideWarning
from mvdensity.fast.convolution import Convolver
from mvdensity.fast.measure import measure_of

pytestmark = pytest.mark.filterwarnings("ignore::mvdensity.fast.convolution.SlowPathWarning")

CIRCLE, HALF_LINE, UNIT = mv.Circle(-np.pi, np.pi), mv.Interval(0, np.inf), mv.Interval(0, 1)
Z = 4.5


def still(t, x, mu):
    return 0 * x


def kuramoto(coupling):
    def drift(t, x, mu):
        return mu.convolve(lambda z: -coupling * np.sin(z), x)

    return mv.Model(drift, 1.0, mv.Normal(3, 1), CIRCLE)  # across the ends


def reflected_cdf(x, t, start, drift):
    """Brownian motion with drift, reflected at 0."""
    s, mirror = t**0.5, np.exp(2 * drift * x)
    return stats.norm.cdf((x - start - drift * t) / s) - mirror * stats.norm.sf(
        (x + start + drift * t) / s
    )


@pytest.mark.parametrize(("coupling", "order"), [(0.5, 0), (2, 0.831462)])
def test_kuramoto_on_both_sides_of_its_transition(coupling, order, seed):
    """Under the transition N r² has the mean 1 / (1 − K); over it, r has a variance under 1 / N."""
    x = mv.simulate(kuramoto(coupling), 2**14, horizon=25, steps=2500, seed=seed)
    assert ((-np.pi <= x) & (x < np.pi)).all()
    assert abs(abs(np.exp(1j * x).mean()) - order) < Z / 2**7 + 0.003  # and Euler's bias
    theta = np.linspace(-4, 4, 81)
    exact = (
        np.exp(2 * coupling * order * np.cos(theta - 3))
        / special.i0(2 * coupling * order)
        / 2
        / np.pi
    )
    naive.assert_close(mv.reference_density(kuramoto(coupling), theta, horizon=60), exact, 1e-5)


@pytest.mark.parametrize("side", [1, -1])
def test_a_reflected_process_is_exact_in_one_step_and_keeps_its_slope(side, seed):
    domain = HALF_LINE if side > 0 else mv.Interval(-np.inf, 0)
    model = mv.Model(lambda t, x, mu: 0 * x - side, 1.0, mv.Dirac(0.3 * side), domain)
    x = side * mv.simulate(model, 10**5, horizon=1, steps=1, seed=seed)[:, 0]
    assert stats.kstest(x, lambda x: reflected_cdf(x, 1, 0.3, -1)).pvalue > 1e-5
    at = np.linspace(0, 4, 41)
    exact = (reflected_cdf(at + 1e-5, 1, 0.3, -1) - reflected_cdf(at - 1e-5, 1, 0.3, -1)) / 2e-5
    found = mv.reference_density(model, side * np.append(at, -0.1), horizon=1)
    naive.assert_close(found, np.append(exact, 0), 1e-5)


def test_the_weak_order_at_a_wall_is_one(seed):
    """dX = −(1 + X) dt + dB on the half line, from its stationary law, which slopes at the wall.

    The error of the mean is about 0.12 h − 0.17 h^1.5, so its order shows only at steps where the
    particles' noise hides it. Thus they are held to the scheme's own law, found by quadrature,
    and the order is read from that law.
    """
    law = stats.truncnorm(2**0.5, np.inf, -1, 0.5**0.5)
    model = mv.Model(lambda t, x, mu: -1 - x, 1.0, mv.Density(law.pdf, 0, 5), HALF_LINE)
    nodes, weights = special.roots_legendre(600)
    nodes, weights = 2.5 * (nodes + 1), 2.5 * weights

    def schemes_mean(steps):
        """A step is a reflected Brownian motion with the drift of its start."""
        y, s, drift = nodes[:, None], steps**-0.5, -1 - nodes
        free, image = (stats.norm(side * (nodes + drift / steps), s) for side in (1, -1))
        step = free.pdf(y) + np.exp(2 * drift * y) * (image.pdf(y) - 2 * drift * image.sf(y))
        density = np.linalg.matrix_power(step * weights, steps) @ law.pdf(nodes)
        return (weights * nodes) @ density

    for steps in (4, 16):
        x = mv.simulate(model, 2**21, horizon=1, steps=steps, seed=seed)[:, 0]
        assert abs(x.mean() - schemes_mean(steps)) < Z * stats.sem(x)
    coarse, fine = (schemes_mean(steps) - law.mean() for steps in (2048, 4096))
    assert np.log2(coarse / fine) == pytest.approx(1, abs=0.02)  # the next term takes 0.014


def test_between_two_walls_a_step_may_be_longer_than_the_interval(seed):
    x = mv.simulate(mv.Model(still, 0.8, mv.Dirac(0.1), UNIT), 10**5, horizon=1, steps=1, seed=seed)
    wave = np.cos(np.pi * x)
    assert abs(wave.mean() - np.cos(0.1 * np.pi) * np.exp(-0.32 * np.pi**2)) < Z * stats.sem(wave)


def test_phase_and_velocity_on_a_cylinder(seed):
    """With inertia the stationary law is Maxwell's in v, and Kuramoto's in the phase."""

    def drift(t, x, mu):
        pull = mu.convolve(lambda z: -2 * np.sin(z[:, :1]), x)
        return np.hstack([x[:, 1:], pull - x[:, 1:]])

    model = mv.Model(drift, [[0], [1]], mv.Normal([3, 0], 0.6), [CIRCLE, None])
    phase, velocity = mv.simulate(model, 4096, horizon=10, steps=1000, seed=seed).T
    assert abs(abs(np.exp(1j * phase).mean()) - 0.831462) < Z * 0.5 / 64 + 0.005
    assert abs(velocity.var() - 0.5) < Z * 0.5 * (2 / 4096) ** 0.5 + 0.01  # and Euler's bias


@pytest.mark.parametrize("scheme", ["euler", "tamed"])
def test_coefficients_see_only_the_domain(scheme, seed):
    """Cox-Ingersoll-Ross, whose stationary law is Gamma(4, 4)."""
    model = mv.Model(
        lambda t, x, mu: 1 + mu.mean() - 2 * x,
        lambda t, x, mu: np.sqrt(x),
        mv.Normal(1, 1),
        HALF_LINE,
    )
    x = mv.simulate(model, 5000, horizon=8, steps=1600, seed=seed, scheme=scheme)
    assert stats.kstest(x[:, 0], stats.gamma(4, scale=0.25).cdf).pvalue > 1e-5


def test_initial_laws_are_folded_alike_for_particles_and_grid(seed):
    model = mv.Model(still, 0.0, mv.Normal(0.2, 0.5), UNIT)
    images = [s * 0.2 + 2 * k for s in (1, -1) for k in range(-3, 4)]
    x, at = mv.simulate(model, 10**4, horizon=1, steps=1, seed=seed)[:, 0], np.linspace(0, 1, 21)
    cdf = lambda x: sum(stats.norm(m, 0.5).cdf(x) - stats.norm(m, 0.5).cdf(0) for m in images)  # noqa: E731
    assert stats.kstest(x, cdf).pvalue > 1e-5
    exact = sum(stats.norm(m, 0.5).pdf(at) for m in images)
    naive.assert_close(mv.reference_density(model, at, horizon=1), exact, 1e-5)


def test_a_start_outside_is_refused_or_announced():
    with pytest.raises(ValueError, match="outside the domain"):
        mv.simulate(mv.Model(still, 1.0, mv.Dirac(-1), HALF_LINE), 9, horizon=1, steps=1)
    with pytest.warns(OutsideWarning, match="mirrored"):
        mv.simulate(mv.Model(still, 1.0, mv.Normal(-3, 1), HALF_LINE), 99, horizon=1, steps=1)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: mv.Circle(0, np.inf), "finite ends"),
        (lambda: mv.Interval(1, 0), "lower < upper"),
        (lambda: mv.Model(still, 1.0, mv.Normal(), (0, 1)), "domain must be"),
        (lambda: mv.kde([0.5], [0], order=1, bandwidth=1, domain=[UNIT, UNIT]), "2 coordinates"),
        (lambda: mv.kde([0.5, 2], [0], order=1, bandwidth=1, domain=UNIT), "outside.*row 1"),
    ],
)
def test_bad_domains(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_a_rounding_error_under_the_lower_end_does_not_give_the_upper():
    assert mv.Circle(0, 1).fold(np.array([-1e-20]))[0] == 0


def wrap(z):
    return (z + np.pi) % (2 * np.pi) - np.pi


@pytest.mark.parametrize(
    "f",
    [np.sin, lambda z: np.exp(-((z / 0.1) ** 2)), lambda z: -z, lambda z: -z * (abs(z) < 0.5)],
)
@pytest.mark.usefixtures("early_cells")
@pytest.mark.parametrize("spread", [10, 0.2])
@pytest.mark.parametrize("d", [1, 2, 3])
def test_convolve_takes_the_nearest_image(f, spread, d, rng):
    y = wrap(np.pi + spread * rng.standard_normal((1500, d)))
    found = Measure(y, domain=[CIRCLE] + [None] * (d - 1)).convolve(f, y)[::15]
    exact = naive.convolve(lambda z: f(np.hstack([wrap(z[:, :1]), z[:, 1:]])), y[::15], y)
    naive.assert_close(
        found, exact, 1e-8 if d == 1 else 1e-6, abs(f(np.linspace(-3, 3, 601))).max()
    )


def test_a_smooth_periodic_convolution_sums_no_pair_directly(rng):
    y, convolver = rng.uniform(-np.pi, np.pi, (2**14, 1)), Convolver()
    calls = []
    measure_of(y, convolver, {0: CIRCLE}).convolve(lambda z: calls.append(len(z)) or np.sin(z), y)
    assert sum(calls) < 4 * len(y)


def test_a_spike_that_only_a_pair_across_the_ends_falls_on(rng):
    x, y = np.pi - rng.random((3000, 1)), rng.random((3000, 1)) - np.pi
    x[7], y[9] = np.pi - 1e-7, -np.pi
    found = Measure(y, domain=CIRCLE).convolve(lambda z: np.cos(z) + np.exp(-((z / 1e-6) ** 2)), x)
    assert found[7, 0] - np.cos(x[7] - y).mean() == pytest.approx(np.exp(-0.01) / 3000, abs=2e-8)


def images_of(axis, column):
    if axis is None:
        return column[None]
    if isinstance(axis, mv.Circle):
        return column + axis.length * np.arange(-30, 31)[:, None]
    both = np.array([column, 2 * axis.lower - column])
    turns = range(-30, 31) if np.isfinite(axis.upper) else [0]
    return np.concatenate([both + (k and 2 * k * axis.length) for k in turns])


def folded_kde(particles, x, order, bandwidth, axes):
    images = [images_of(axis, column) for axis, column in zip(axes, particles.T, strict=True)]

    def at(point):
        sums = [
            naive.kernel((p - y) / bandwidth, order).sum(axis=0)
            for p, y in zip(point, images, strict=True)
        ]
        return np.prod(sums, axis=0).mean() / bandwidth ** len(axes)

    return np.array([at(point) for point in x])


AXES = [mv.Circle(0, 1), UNIT, HALF_LINE]


@pytest.mark.parametrize("bandwidth", [0.03, 0.4, 3.0])
@pytest.mark.parametrize("axes", [*([a] for a in AXES), *itertools.pairwise([*AXES, None]), AXES])
def test_kde_is_the_sum_over_all_images(axes, bandwidth, rng):
    particles, x = rng.random((300, len(axes))) ** 2, rng.random((12, len(axes)))
    x[0] = 0
    found = mv.kde(particles, x, order=5, bandwidth=bandwidth, domain=axes)
    naive.assert_close(
        found, folded_kde(particles, x, 5, bandwidth, axes), 1e-8 if len(axes) == 1 else 1e-6
    )


def test_kde_far_from_the_particles_and_with_a_huge_bandwidth():
    far = mv.kde([0.9], [0.3], order=1, bandwidth=0.03, domain=mv.Circle(0, 1))
    assert far == pytest.approx(stats.norm(0, 0.03).pdf(0.4), rel=1e-8, abs=0)
    wide = mv.kde([0.7], [-0.1, 0.2], order=9, bandwidth=1e9, domain=UNIT)
    assert wide == pytest.approx([0, 1], abs=1e-8)


def test_lepski_picks_among_the_wrapped_estimates(rng):
    particles, x = rng.random((400, 1)) ** 2, np.linspace(0, 1, 9)[:, None]
    found = mv.lepski(particles, x, order=3, penalty=0.05, domain=UNIT)
    assert len(set(found.candidate)) > 1
    exact = [
        folded_kde(particles, [p], 3, h, [UNIT])[0] for p, h in zip(x, found.bandwidth, strict=True)
    ]
    naive.assert_close(found.density, np.array(exact), 1e-8)


@pytest.mark.parametrize(
    ("law", "domain"),
    [(stats.vonmises(1, 3), CIRCLE), (stats.uniform(), UNIT), (stats.halfnorm(), HALF_LINE)],
)
@pytest.mark.parametrize("nonnegative", [False, True])
def test_estimate_loses_nothing_at_an_end(law, domain, nonnegative, rng):
    x = np.linspace(domain.lower, min(domain.upper, 9), 2001)
    found = mv.estimate(law.rvs(2**14, rng), x, domain=domain, nonnegative=nonnegative)
    error = (2 * 0.86 * law.pdf(x).max() / (2**14 * found.bandwidth.min())) ** 0.5
    assert abs(found.density - law.pdf(x)).max() < 5 * error < 0.2 * law.pdf(x).max()
    assert integrate.simpson(found.density, x=x) == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize(
    ("model", "x"),
    [
        (kuramoto(2), np.linspace(-np.pi, np.pi, 41)),
        (
            mv.Model(lambda t, x, mu: 0 * x - 0.5, 1.0, mv.Dirac(0.3), HALF_LINE),
            np.linspace(0, 4, 41),
        ),
    ],
)
def test_the_band_covers_on_a_domain(model, x, seed):
    band = mv.solve(model, x, horizon=1, tolerance=0.15, confidence=0.999, seed=seed)
    truth = mv.reference_density(model, x, horizon=1)
    assert ((band.lower <= truth) & (truth <= band.upper)).all()


def test_the_pilot_sees_one_law_in_two_clouds_across_the_ends(rng):
    """Their 10% quantiles lie at opposite ends."""
    first, second = (wrap(np.pi + rng.normal(m, 0.1, (4096, 1))) for m in (-0.11, -0.15))
    assert _roughly_alike(first, second, {0: CIRCLE})
