import numpy as np
import pytest
from scipy import signal, stats

import mvdensity as mv
from mvdensity.adaptive.frame import standardise
from mvdensity.adaptive.sample import Sample
from mvdensity.adaptive.spectral_bandwidth import kernel_frame

pytestmark = pytest.mark.filterwarnings("error")


def spiky(rng, n, d=1):
    wide = rng.standard_normal((n, d))
    return np.where(rng.random((n, 1)) < 0.1, 1 + 0.03 * wide, wide) if d == 1 else wide


@pytest.mark.parametrize("d", [1, 2, 3])
def test_equivariance(d, rng):
    particles, x = spiky(rng, 2000, d), rng.uniform(-2, 2, (200, d))
    shift, unit = np.array([1e9, -3e-7, 5])[:d], np.array([1e6, 1e-8, 3])[:d]
    plain, moved = (
        mv.estimate(particles, x),
        mv.estimate(shift + unit * particles, shift + unit * x),
    )
    np.testing.assert_allclose(moved.density * unit.prod(), plain.density, atol=1e-6)
    np.testing.assert_allclose(moved.bandwidth, plain.bandwidth * unit, rtol=1e-6)


@pytest.mark.parametrize("d", [1, 2, 3])
def test_a_correlated_normal_gets_a_bandwidth_near_the_best(d, rng):
    law = stats.multivariate_normal(np.zeros(d), 0.4 * np.eye(d) + 0.6)
    x = law.rvs(100, rng).reshape(-1, d)
    ours, fixed = [], []
    for _ in range(12):
        particles = law.rvs(1500, rng)
        ours.append(abs(mv.estimate(particles, x).density - law.pdf(x)).max() ** 2)
        fits = [mv.kde(particles, x, order=9, bandwidth=h) for h in np.geomspace(0.4, 1.4, 6)]
        fixed.append(abs(fits - law.pdf(x)).max(axis=1) ** 2)
    excess = ours - 1.3 * np.array(fixed)[:, np.mean(fixed, axis=0).argmin()]
    assert excess.mean() < 4 * stats.sem(excess)


def test_the_bandwidth_narrows_at_a_small_spike_only(rng):
    """Under the spectrum's noise (N |φ|² is 2), but about ten standard errors high where it is."""
    particles = np.append(rng.standard_normal(20_000), 1 + 0.01 * rng.standard_normal(200))
    at_spike, elsewhere = mv.estimate(particles, [1.0, -1.0]).bandwidth
    assert at_spike < elsewhere / 4


@pytest.mark.parametrize("decimals", [1, 2])
def test_rounded_values_give_the_same_estimate(decimals, rng):
    particles, x = rng.standard_normal(200_000), np.linspace(-3, 3, 601)
    plain, rounded = (mv.estimate(p, x).density for p in (particles, particles.round(decimals)))
    assert abs(plain - rounded).max() < 0.002


@pytest.mark.parametrize("far", [1e3, 1e7])
def test_outliers_and_far_modes_do_not_widen_the_bandwidth(far, rng):
    particles = rng.standard_normal(4000)
    for moved in (1, 2000):
        shifted = particles + far * (np.arange(4000) < moved)
        assert 0.4 < mv.estimate(shifted, [0.0]).bandwidth[0] < 1.5


@pytest.mark.parametrize(("d", "points"), [(1, 20_001), (2, 301), (3, 31)])
def test_nonnegative_is_a_density_whatever_the_points(d, points, rng):
    particles, axis = spiky(rng, 300, d), np.linspace(-7, 7, points)
    x = np.stack(np.meshgrid(*[axis] * d), -1).reshape(-1, d)
    density = mv.estimate(particles, x, nonnegative=True).density
    assert density.min() >= 0
    assert density.sum() * (axis[1] - axis[0]) ** d == pytest.approx(1, abs=1e-3)
    part = mv.estimate(particles, x[len(x) // 2 :: 97], nonnegative=True).density
    np.testing.assert_allclose(part, density[len(x) // 2 :: 97], atol=1e-6)


@pytest.mark.parametrize("particles", [np.ones(50), np.arange(999) % 3])
def test_a_few_values_are_refused(particles):
    with pytest.raises(ValueError, match="no density"):
        mv.estimate(particles, [0.0])


@pytest.mark.parametrize("n", [3, 4, 10, 30])
def test_very_few_particles(n, rng):
    particles = rng.standard_normal(n)
    peak = mv.estimate(particles, np.linspace(particles.min(), particles.max())).density.max()
    assert 0.15 < peak * particles.std() < 3


def test_two_or_three_particles():
    with pytest.warns(RuntimeWarning, match="effective size of 2 "):
        assert mv.estimate([-1, 1], [0]).density == pytest.approx(0.3, abs=0.1)
    assert mv.estimate([-1, 0.2, 1], [0]).density == pytest.approx(0.3, abs=0.07)


def test_samples_without_a_density_are_refused_by_cause(rng):
    z = rng.standard_normal((1000, 100))
    for particles, cause in [
        (np.column_stack([z[:, 0], 2 * z[:, 0] + 1]), "coordinates 1, 2 are collinear"),
        (np.column_stack([z[:, :3], z[:, 0] - z[:, 2]]).round(5), "1, 3, 4 are collinear"),
        (z[:5, :10], "5 particles cannot show a density in dimension 10"),
        (z[:50, :2].T, "SciPy, transpose"),
        (z[:, :2].T, "one point per row.*transpose"),
        (z, "too small for a density in dimension 100"),
    ]:
        with pytest.raises(ValueError, match=cause):
            mv.estimate(particles, particles[:1])
    with pytest.warns(RuntimeWarning, match="dimension 10: even a normal law would be 55% off"):
        mv.estimate(z[:, :10], z[:1, :10])


@pytest.mark.parametrize("d", [1, 2])
def test_a_fill_value_is_one_outlier(d, rng):
    particles = rng.standard_normal((500, d))
    plain = mv.estimate(particles, np.zeros((1, d))).density
    filled = mv.estimate(np.vstack([particles, [1e300] * d]), np.zeros((1, d))).density
    assert filled == pytest.approx(plain, rel=0.15)


@pytest.mark.parametrize("d", [2, 3])
def test_a_linear_map_costs_nothing(d, rng):
    change = np.linalg.cholesky(0.01 * np.eye(d) + 0.99).T * [3, -0.1, 7][:d]
    x, excess = rng.standard_normal((300, d)), []
    truth = stats.norm.pdf(x).prod(axis=1)
    for particles in rng.standard_normal((6, 1024, d)):
        mapped = mv.estimate(particles @ change, x @ change).density * abs(np.linalg.det(change))
        plain = mv.estimate(particles, x).density
        excess.append(np.mean((mapped - truth) ** 2 - 1.2 * (plain - truth) ** 2))
    assert np.mean(excess) < 4 * stats.sem(excess)


def test_the_kernel_is_sheared_like_the_modes_and_not_like_the_whole(rng):
    """Two modes of correlation −0.9, side by side. The whole sample has a correlation of 0.2."""
    particles = rng.multivariate_normal([0, 0], [[1, -0.9], [-0.9, 1]], 4000)
    particles[::2] += [6, 1.5]
    sample = Sample(particles, *np.full((2, 4000), [[1 / 4000], [1 / 4000**2]]))
    frame = kernel_frame(standardise(sample, {}, False)[0], sample, {}, 9)
    kernel = np.linalg.inv(frame @ frame.T)
    assert kernel[0, 1] / np.sqrt(kernel[0, 0] * kernel[1, 1]) < -0.7


def test_the_bandwidth_for_fewer_particles_is_the_better_one_on_a_comb(rng, monkeypatch):
    """Marron and Wand's discrete comb, whose spectrum is cut in the middle of its narrow teeth."""
    means, deviations = np.array([-15, -3, 9, 16, 18, 20]) / 7, np.repeat([2 / 7, 1 / 21], 3)
    shares, x = np.repeat([6, 1], 3) / 21, np.linspace(-3.5, 3.5, 1000)
    truth = stats.norm.pdf(x[:, None], means, deviations) @ shares
    teeth = rng.choice(6, (20, 1024), p=shares)
    samples = rng.normal(means[teeth], deviations[teeth])

    def errors():
        return np.array([np.mean((mv.estimate(p, x).density - truth) ** 2) for p in samples])

    ours = errors()
    monkeypatch.setattr("mvdensity.adaptive.spectral_bandwidth.FEWER", 1)
    monkeypatch.setattr("mvdensity.adaptive.spectral_bandwidth.NARROWER", 1)
    excess = ours - 0.75 * errors()
    assert excess.mean() < 3 * stats.sem(excess)


def test_far_modes_in_the_plane(rng):
    particles = rng.standard_normal((4000, 2)) + np.arange(4000)[:, None] % 2 * [300, 0]
    error = (0.08 * 0.86**2 / 4000) ** 0.5
    assert mv.estimate(particles, [[0, 0]]).density == pytest.approx(1 / 4 / np.pi, abs=5 * error)


def test_two_stages_beat_every_fixed_bandwidth_on_a_normal_pair(rng):
    x = np.stack(np.meshgrid(*[np.linspace(-4, 4, 41)] * 2), -1).reshape(-1, 2)
    truth, samples = stats.norm.pdf(x).prod(axis=1), rng.standard_normal((10, 4000, 2))
    ours = [np.mean((mv.estimate(p, x).density - truth) ** 2) for p in samples]
    fixed = [
        [np.mean((mv.kde(p, x, order=9, bandwidth=h) - truth) ** 2) for p in samples]
        for h in (0.9, 1.0, 1.1, 1.2)
    ]
    excess = ours - 0.75 * np.array(min(fixed, key=np.mean))
    assert excess.mean() < 3 * stats.sem(excess)


@pytest.mark.parametrize(
    ("law", "domain"),
    [
        (stats.expon(), mv.Interval(0, np.inf)),
        (stats.expon(), None),
        (stats.lognorm(1), None),
        (stats.cauchy(), None),
    ],
)
def test_a_sparse_tail_has_no_false_modes_and_keeps_its_mass(law, domain, rng):
    """One bandwidth leaves dozens. Chance may still leave one."""
    x = law.ppf(np.linspace(1e-5, 1 - 1e-5, 200_001))
    found = mv.estimate(law.rvs(2**14, rng), x, domain=domain)
    assert len(signal.find_peaks(np.pad(found.density, 1))[0]) <= 3
    tail = x > law.ppf(0.98)
    assert np.trapezoid(found.density[tail], x[tail]) == pytest.approx(0.02, abs=5 * 0.14 / 2**7)
    if domain is None:  # told of its wall, the exponential law may have no false mode to widen
        assert found.bandwidth.max() > 2 * found.bandwidth.min()


def test_a_lone_outlier_is_no_mode(rng):
    assert mv.estimate(np.append(rng.standard_normal(1000), 1e7), [1e7]).density < 1e-8


@pytest.mark.parametrize(("n", "count", "place"), [(30, 4, 10), (300, 4, 20), (300, 6, 10)])
def test_the_first_particle_of_a_bump_is_no_evidence(n, count, place):
    """So many are one short of proving their mode. The rest are quantiles, which have no noise."""
    bulk, x = stats.norm.ppf((np.arange(n) + 0.5) / n), np.linspace(-5, 25, 3001)
    for size, modes in [(count, 1), (count + 1, 2)]:
        density = mv.estimate(np.append(bulk, place + 0.3 * np.arange(size)), x).density
        assert len(signal.find_peaks(density)[0]) == modes


@pytest.mark.slow
def test_hundreds_of_bumps_need_more_evidence_each(rng):
    """The jump at 0 asks for a narrow kernel. At one threshold for all, some bumps would stay."""
    density = mv.estimate(rng.exponential(size=2**19), np.linspace(-1, 5, 50_000)).density
    assert len(signal.find_peaks(density)[0]) <= 3


def test_a_small_far_mode_stays(rng):
    particles = np.append(rng.standard_normal(2000), 40 + rng.standard_normal(20))
    x = np.linspace(35, 45, 101)
    assert np.trapezoid(mv.estimate(particles, x).density, x) == pytest.approx(20 / 2020, rel=0.1)


def test_weights_give_the_weighted_law_at_the_bandwidth_of_the_effective_size(rng):
    wide = rng.normal(0, 30, 100_000)
    weights = 7e200 * stats.norm.pdf(wide) / stats.norm.pdf(wide, 0, 30)
    size, x = 1 / np.sum((weights / weights.sum()) ** 2), np.linspace(-2, 2, 9)
    found = mv.estimate(wide, x, weights=weights)
    assert abs(found.density - stats.norm.pdf(x)).max() < 5 * (0.4 * 0.86 / (0.7 * size)) ** 0.5
    like = mv.estimate(rng.standard_normal(int(size)), x).bandwidth
    assert np.median(found.bandwidth) == pytest.approx(np.median(like), rel=0.5)


def test_equal_weights_and_weights_of_zero_change_nothing(rng):
    particles, x = rng.standard_normal((600, 2)), rng.standard_normal((20, 2))
    found = mv.estimate(particles, x, weights=3.0 * (np.arange(600) < 400)).density
    np.testing.assert_allclose(found, mv.estimate(particles[:400], x).density, rtol=1e-6)


@pytest.mark.parametrize(
    ("weights", "cause"),
    [
        ([1, 1, 1], r"shape \(4,\)"),
        ([1, -1, 1, 1], "negative, but row 1.*logarithms"),
        ([0, 0, 0, 0], "all 0"),
        ([1, np.nan, 1, 1], "finite"),
        ([1, 1e-3, 1e-3, 1e-3], "effective size of 1.006"),
    ],
)
def test_bad_weights(weights, cause):
    with pytest.raises(ValueError, match=cause):
        mv.estimate([0.1, 0.5, 0.7, 1.3], [0], weights=weights)


@pytest.mark.parametrize("shape", [(), (2000,), (2000, 2), (2000, 3)])
def test_the_result_prints_as_a_summary(shape, rng):
    found = mv.estimate(rng.standard_normal((500, *shape[1:])), rng.standard_normal(shape))
    first, second = repr(found).splitlines()
    assert str(found) == repr(found)
    assert first.startswith(f"Estimate at {'2,000 points' if shape else '1 point'}: ")
    assert f"peak {found.density.max():.3g}, bandwidth {found.bandwidth.min():.3g}" in first
    assert first.endswith(f"{found.bandwidth.max():.3g}, order 9")
    assert second == "fields: density, bandwidth, order, x"
