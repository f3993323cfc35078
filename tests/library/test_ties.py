"""`estimate` on samples with repeated values."""

import numpy as np
import pytest
from scipy import stats

import mvdensity as mv
from mvdensity.adaptive.lattices import explain
from mvdensity.adaptive.rounding import overdispersion
from mvdensity.adaptive.ties import untie
from mvdensity.core.domains import LINE

pytestmark = pytest.mark.filterwarnings("error")
X = np.linspace(-5, 5, 401)


def metropolis(rng, n, deviation):
    state, chain = rng.standard_normal(), []
    for step, luck in zip(rng.normal(0, deviation, n), np.log(rng.random(n)), strict=True):
        state += step * (luck < (state**2 - (state + step) ** 2) / 2)
        chain.append(state)
    return np.array(chain)


def resampled(rng, n):
    wide = rng.normal(0, 3, n)
    weights = np.exp(-4 / 9 * wide**2)
    return rng.choice(wide, n, p=weights / weights.sum())


def rounded(rng, n, *levels):
    """Each level is the share of the values that is rounded at least so far, and its step."""
    exact, luck = rng.standard_normal(n), rng.random(n)
    values = exact
    for share, step in levels:
        values = np.where(luck < share, np.round(exact / step) * step, values)
    return values


KINDS = {
    "short steps": lambda rng: metropolis(rng, 5000, 0.5),
    "long steps": lambda rng: metropolis(rng, 5000, 6),
    "a chain with one decimal": lambda rng: metropolis(rng, 5000, 6).round(1),
    "a chain with two": lambda rng: metropolis(rng, 5000, 6).round(2),
    "resampled": lambda rng: resampled(rng, 5000),
    "150 with one decimal": lambda rng: rounded(rng, 150, (1, 0.1)),
    "halves": lambda rng: rounded(rng, 5000, (1, 0.5)),
    "half of them rounded": lambda rng: rounded(rng, 20_000, (0.5, 0.1)),
    "some to whole numbers": lambda rng: rounded(rng, 5000, (0.3, 1)),
    "twice": lambda rng: rounded(rng, 30_000, (1, 0.001), (0.3, 0.1)),
    "nearly all rounded": lambda rng: rounded(
        rng,
        50_000,
        (0.9, 0.1),
    ).round(6),
    "differences": lambda rng: np.subtract(*rng.normal(50, 0.7, (2, 5000)).round(1)),
    "jittered copies": lambda rng: (
        rng.choice(rng.normal(size=500), 5000) + rng.normal(0, 1e-4, 5000)
    ),
    "two digits": lambda rng: np.array([float(f"{z:.2g}") for z in rng.standard_normal(5000)]),
}


@pytest.mark.parametrize("kind", KINDS)
def test_a_normal_law_with_repeats_does_as_well_as_scipy(kind, rng):
    excess = []
    for particles in (KINDS[kind](rng) for _ in range(6)):
        theirs = mv.kde(particles, X, order=1, bandwidth=particles.std() * len(particles) ** -0.2)
        errors = np.square([mv.estimate(particles, X).density, theirs] - stats.norm.pdf(X)).sum(1)
        excess.append(errors[0] / errors[1])
    assert np.median(excess) < 1.5


@pytest.mark.parametrize(
    ("draw", "size"),
    [
        (lambda rng: np.repeat(rng.standard_normal(500), 10), 500),
        (lambda rng: np.repeat(rng.standard_normal(2000), 10).round(2), 2000),
        (lambda rng: rounded(rng, 20_000, (1, 0.1)), 20_000),
        (lambda rng: rounded(rng, 20_000, (0.5, 0.1)), 20_000),
        (lambda rng: (rng.normal(68, 4, 20_000).round() * 2.54).round(), 20_000),
        (lambda rng: rounded(rng, 20_000, (1, 0.1), (0.3, 0.5)), 20_000),
    ],
)
def test_repeats_count_once_and_rounded_values_in_full(draw, size, rng):
    values = draw(rng)[:, None]
    assert size / 2 < untie(values, np.full(len(values), 1 / len(values)), {})[0].size < 2 * size


def test_a_heap_that_could_be_a_repeat_counts_as_one_value():
    """A value that is there 40 times has the variance 40², where its cell's count is 60."""
    counts = np.where(np.arange(50) == 25, 60, 20)
    assert overdispersion(counts)[25] == pytest.approx(40**2 / 60, rel=0.15)


def test_a_peak_that_is_one_cell_wide_is_kept(rng):
    """A tenth of the mass is in a line at 1. The histogram is 12% below its top."""
    values = np.append(rng.standard_normal(90_000), rng.normal(1, 0.05, 10_000)).round(1)
    truth = 0.9 * stats.norm.pdf(1) + 0.1 * stats.norm.pdf(0, scale=0.05)
    assert mv.estimate(values, [1.0]).density[0] == pytest.approx(truth, rel=0.12)


def test_rounded_values_with_weights_of_any_size(rng):
    values = rng.standard_normal(5000).round(1)
    weights = np.where(np.abs(values) < 2, 1, np.exp(-700 * (np.rint(10 * values) % 2)))
    assert np.trapezoid(mv.estimate(values, X, weights=weights).density, X) == pytest.approx(
        1, abs=0.01
    )


def test_a_value_that_differs_in_its_last_bit_is_the_same(rng):
    values = np.append(rng.random(200), [0.3] * 30 + [0.1 + 0.2] * 30)
    with pytest.warns(RuntimeWarning, match="^the value 0.3 is an atom of mass 0.231; the est"):
        mv.estimate(values, [0])


def test_a_rounded_exponential_keeps_its_value_at_the_wall(rng):
    x, domain = np.array([0, 0.1, 0.5, 2]), mv.Interval(0, np.inf)
    found = mv.estimate(rng.exponential(size=10**5).round(1), x, domain=domain).density
    assert abs(found - np.exp(-x)).max() < 5 * (8 * 0.86 / (0.5 * 10**5)) ** 0.5


def test_rounding_leaves_a_void_empty(rng):
    values = np.append(rng.random(3000), 5 + rng.random(3000)).round(1)
    spread = untie(values[:, None], np.full(6000, 1 / 6000), {})[0].points
    assert abs(spread - 3).min() >= 1.95 - 1e-9


def test_a_lattice_is_taken_without_its_strays():
    values = np.sort(np.append(np.arange(200.0), [50.2, 50.3, 120.6, 120.9]))
    counts = np.where(values % 1, 2, 40)
    values, counts = np.append(values, values + 0.017), np.append(counts, 0 * counts + 1)
    values, counts = np.sort(values), counts[np.argsort(values)]
    (taken,), _ = explain(values, counts, LINE)
    assert values[taken > 0].tolist() == list(range(200))


def test_a_coarse_lattice_is_announced(rng):
    with pytest.warns(RuntimeWarning, match="lie 1 apart, and were taken as rounded"):
        mv.estimate(rng.standard_normal(5000).round(), [0])


@pytest.mark.parametrize("decimals", [1, 12])
@pytest.mark.parametrize("share", [0.3, 0.7])
def test_an_atom_is_named_and_the_rest_estimated(share, decimals, rng):
    particles = rng.standard_normal(20_000).round(decimals)
    particles[: int(share * 20_000)] = 0.5
    with pytest.warns(RuntimeWarning, match="the value 0.5 is an atom of mass") as caught:
        found = mv.estimate(particles, X).density
    assert len(caught) == 1
    assert float(str(caught[0].message).split()[-1]) == pytest.approx(1 - share, abs=0.005)
    assert abs(found - (1 - share) * stats.norm.pdf(X)).max() < 5 * (0.4 * 0.86 / 14_000) ** 0.5


def test_far_outliers_make_no_atom_of_their_neighbours(rng):
    found = mv.estimate(np.append(rng.standard_normal(300), 1e7 * np.arange(1, 7)), X).density
    assert np.trapezoid(found, X) == pytest.approx(300 / 306, abs=0.01)


def test_an_atom_between_two_ticks(rng):
    values = np.append(rng.standard_normal(4750).round(1), [0.037] * 250)
    with pytest.warns(RuntimeWarning, match="0.037 is an atom of mass 0.05;"):
        mv.estimate(values, [0])


def test_an_atom_on_a_wall_of_rounded_values(rng):
    values = np.append(rng.exponential(size=40_000).round(1), np.zeros(10_000))
    with pytest.warns(RuntimeWarning, match="atom"):
        found = mv.estimate(values, [0], domain=mv.Interval(0, np.inf)).density
    assert found == pytest.approx(0.8, abs=0.12)


def test_a_comb_of_modes_is_announced(rng):
    values = rng.choice(rng.random(60), 3000) + rng.normal(0, 1e-3, 3000)
    with pytest.warns(RuntimeWarning, match="modes. If the particles are jittered copies"):
        mv.estimate(values, np.linspace(0, 1, 4000))


def test_atoms_in_the_plane(rng):
    particles = rng.standard_normal((2000, 2))
    particles[:400], particles[400:600, 1] = [1, 2], -1
    named = r"point \[1.0, 2.0\] is an atom of mass 0.2; .* -1 of coordinate 2 .* 0.1; .* 0.7$"
    with pytest.warns(RuntimeWarning, match=named):
        mv.estimate(particles, [[0, 0]])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("deviation", [1e3, 1e4, 1e7])
def test_nanosecond_timestamps(deviation, rng):
    """float64 rounds them to 256 ns. The standard error at the peak is under 1.5%."""
    start = 1_700_000_000 * 10**9
    stamps = start + np.rint(deviation * rng.standard_normal(20_000)).astype(np.int64)
    x = start + 256 * np.arange(-2, 3)
    truth = np.exp(-(((x - start) / deviation) ** 2) / 2) / (deviation * (2 * np.pi) ** 0.5)
    np.testing.assert_allclose(mv.estimate(stamps, x).density, truth, rtol=0.06)


def test_a_fill_value_in_most_rows_costs_the_rest_no_digits(rng):
    values = np.where(np.arange(20_000) < 12_000, 1e30, rng.standard_normal(20_000))
    with pytest.warns(RuntimeWarning, match=r"value 1e\+30 is an atom of mass 0.6"):
        assert mv.estimate(values, [0]).density == pytest.approx(0.4 * 0.399, rel=0.08)
