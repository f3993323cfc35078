"""`estimate` on a table of counts, against the repeated rows and against the law."""

import tracemalloc

import numpy as np
import pytest
from scipy import stats

import mvdensity as mv
from mvdensity.adaptive import pieces
from mvdensity.adaptive.tails import _bumps

pytestmark = pytest.mark.filterwarnings("error")
X = np.linspace(-3, 3, 61)


def tabulated(rng, law, edges, total, d=1):
    """The centres of the cells, and the counts in them of d independent coordinates."""
    centres, chances = (edges[1:] + edges[:-1]) / 2, np.diff(law.cdf(edges))
    points = np.stack(np.meshgrid(*[centres] * d, indexing="ij"), axis=-1).reshape(-1, d)
    chances = np.prod(np.meshgrid(*[chances] * d, indexing="ij"), axis=0).ravel()
    return points, rng.multinomial(total, chances / chances.sum())


def normal_table(rng, total, d=1, step=0.1):
    return tabulated(rng, stats.norm, np.arange(-6 - step / 2, 6 + step, step), total, d)


@pytest.mark.parametrize("domain", [None, mv.Interval(-6.1, 6.1), mv.Circle(-2, 2)])
@pytest.mark.parametrize("d", [1, 2, 3])
def test_a_small_table_gives_the_estimate_of_its_repeated_rows(rng, d, domain):
    points, counts = normal_table(rng, 4000, d, step=0.25)
    x = rng.uniform(-1, 1, (20, d))
    expected = mv.estimate(np.repeat(points, counts, axis=0), x, domain=domain)
    found = mv.estimate(points, x, counts=counts, domain=domain)
    np.testing.assert_allclose(found.density, expected.density, rtol=1e-9)
    np.testing.assert_allclose(found.bandwidth, expected.bandwidth, rtol=1e-9)
    assert set(found.to_frame()["n"]) == {4000}


def test_a_weight_is_that_of_each_observation_in_its_row(rng):
    points, counts = normal_table(rng, 20_000)
    weights = np.exp(points[:, 0] / 2)
    expected = mv.estimate(np.repeat(points, counts), X, weights=np.repeat(weights, counts))
    found = mv.estimate(points, X, weights=weights, counts=counts)
    np.testing.assert_allclose(found.density, expected.density, rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("d", [1, 2])
def test_pieces_change_the_estimate_by_less_than_its_own_error(rng, monkeypatch, d):
    """Here a piece stands for about eight observations."""
    points, counts = normal_table(rng, 2**18, d)
    x = rng.uniform(-2, 2, (200, d))
    repeated = mv.estimate(np.repeat(points, counts, axis=0), x).density
    monkeypatch.setattr(pieces, "MOST_PIECES", 2**15)
    found = mv.estimate(points, x, counts=counts).density
    error = repeated - stats.norm.pdf(x).prod(axis=1)
    assert 0 < np.linalg.norm(found - repeated) < np.linalg.norm(error)


def test_the_memory_does_not_grow_with_the_counts(rng):
    """The rows would take 8 TB. Spreading cells of 0.1 leaves a bias of about 0.1² / 8 at most."""
    points, counts = normal_table(rng, 10**12)
    mv.estimate(points, X, counts=np.minimum(counts, 50))  # this imports and compiles
    tracemalloc.start()
    found = mv.estimate(points, X, counts=counts).density
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 2**28
    assert np.abs(found - stats.norm.pdf(X)).max() < 0.1**2 / 8 * stats.norm.pdf(0)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("d", "domain"), [(1, None), (1, mv.Interval(0, np.inf)), (2, None), (3, None)]
)
def test_a_huge_table_of_a_law_with_a_jump_has_a_density(rng, d, domain):
    """It is better than that of 10⁴ exact values."""
    points, counts = tabulated(rng, stats.expon, np.arange(0, 12, 0.1 * d), 10**12, d)
    x = rng.uniform(0.4, 1.5, (200, d))
    found = mv.estimate(points, x, counts=counts, domain=domain).density
    of_sample = mv.estimate(rng.exponential(size=(10**4, d)), x, domain=domain).density
    truth = np.exp(-x.sum(axis=1))
    assert np.linalg.norm(found - truth) < np.linalg.norm(of_sample - truth)


def test_the_peak_of_a_coarse_table_is_not_taken_for_one_repeated_value(rng):
    """It sticks out over both neighbours by thousands of standard errors, but smoothly."""
    points, counts = normal_table(rng, 10**9, step=0.5)
    error = mv.estimate(points, X, counts=counts).density - stats.norm.pdf(X)
    assert np.abs(error).max() < 0.005 * stats.norm.pdf(
        0
    )  # half the bias of a histogram, 0.5² / 24


@pytest.mark.parametrize("total", [10**4, 10**10])
def test_an_atom_in_a_table_is_named_with_its_mass(rng, total):
    points, counts = normal_table(rng, total)
    points, counts = np.append(points, 0.333), np.append(counts, total // 4)
    with pytest.warns(RuntimeWarning, match="the value 0.333 is an atom of mass 0.2"):
        found = mv.estimate(points, X, counts=counts).density
    assert np.trapezoid(found, X) == pytest.approx(0.8 * 0.9973, abs=0.004)


@pytest.mark.parametrize("total", [10**4, 10**10])
def test_the_count_on_an_absorbing_wall_is_the_lost_mass(rng, total):
    points, counts = tabulated(rng, stats.rayleigh, np.arange(0, 7, 0.1), total)
    points, counts = np.append(points, 0), np.append(counts, 3 * total)
    x = np.linspace(0, 7, 701)
    found = mv.estimate(points, x, counts=counts, domain=mv.Interval(0, np.inf, walls="absorbing"))
    assert np.trapezoid(found.density, x) == pytest.approx(0.25, abs=0.001)


def test_a_row_that_was_never_observed_may_lie_outside_the_domain(rng):
    points, counts = tabulated(rng, stats.expon, np.arange(-1, 12, 0.1), 5000)
    kept = counts > 0
    domain = mv.Interval(0, np.inf)
    expected = mv.estimate(points[kept], X, counts=counts[kept], domain=domain).density
    np.testing.assert_allclose(
        mv.estimate(points, X, counts=counts, domain=domain).density, expected
    )


def test_every_observation_is_in_one_piece(rng):
    counts = rng.integers(0, 10 ** rng.integers(1, 13, 500))
    cut = pieces.cut(counts)
    totals = np.zeros(500, int)
    np.add.at(totals, cut.row, cut.observations)
    np.testing.assert_array_equal(totals, counts)
    assert cut.observations.min() >= 1
    assert len(cut.row) <= pieces.MOST_PIECES + 500


@pytest.mark.parametrize(
    ("counts", "message"),
    [
        ([1, 2, 3], r"must have shape \(6,\)"),
        ([1, 2, 3, 4, 5, 0.5], "row 5 has 0.5; importance weights are given as `weights`"),
        ([1, -2, 3, 4, 5, 6], "row 1 has -2"),
        ([1, 2, 3, 4, 5, np.nan], "counts must be finite"),
        ([0, 0, 0, 0, 0, 1], "add up to between 2 and"),
        ([9e14] * 6, r"between 2 and 1e\+15"),
        ([1e308] * 6, r"between 2 and 1e\+15"),
    ],
)
def test_bad_counts_are_refused_by_cause(counts, message):
    with pytest.raises(ValueError, match=message):
        mv.estimate(np.arange(6.0), X, counts=counts)


@pytest.mark.parametrize(
    "edges",
    [
        np.r_[np.arange(-4, 0.5, 0.25), np.arange(0.5, 4.1, 0.5)],
        np.tile([0.05, 0.4, 0.1, 0.25], 8).cumsum() - 3.2,
        np.linspace(-4.7, 4.9, 51).round(1),
    ],
    ids=["two widths", "erratic", "rounded"],
)
def test_a_histogram_with_uneven_cells_is_warned_of(rng, edges):
    points, counts = tabulated(rng, stats.norm, edges, 10**5)
    with pytest.warns(RuntimeWarning, match="not evenly spaced, as near"):
        mv.estimate(points, X, counts=counts)


def expected_table(law, edges, total):
    """Without any noise, so that a sample of this size sees every flaw of the method."""
    return (edges[1:] + edges[:-1]) / 2, np.round(total * np.diff(law.cdf(edges)))


@pytest.mark.parametrize(
    ("law", "edges", "domain"),
    [
        (stats.norm, np.linspace(-4, 4, 41), None),
        (stats.expon, np.arange(0, 14, 0.2), mv.Interval(0, np.inf)),
        (stats.lognorm(0.5), np.geomspace(0.05, 20, 80), None),
    ],
    ids=["normal", "exponential", "logarithmic cells"],
)
def test_a_huge_table_gives_its_law_and_one_mode(law, edges, domain):
    points, counts = expected_table(law, edges, 10**10)
    x = np.linspace(*law.ppf([1e-3, 0.98]), 1000)
    found = mv.estimate(points, x, counts=counts, domain=domain).density
    assert np.abs(found - law.pdf(x)).max() < 0.003 * law.pdf(x).max()
    assert np.count_nonzero(np.diff(np.sign(np.diff(found)))) <= 1


def test_rounding_errors_in_a_tail_are_no_part_of_a_bump_on_the_top():
    """Otherwise the whole flank between them is stiffened into an exponential."""
    x = np.linspace(-4, 4, 401)
    logs = -(x.clip(None, 3.5) ** 2) / 2
    logs[200] -= 1e-3
    logs[201] -= 1e-5
    logs[-10] += 1e-14
    ones = np.ones(len(x))
    (bump,) = _bumps(logs, ones, ones, ones)
    assert np.abs(x[bump.stretch]).max() < 0.2


def test_a_reweighted_histogram_has_no_steps():
    """The weights e^x move a standard normal law to the mean 1. They jump by 10% between cells."""
    points, counts = expected_table(stats.norm, np.linspace(-6, 6, 121), 10**8)
    x = np.linspace(-1, 3, 1000)
    found = mv.estimate(points, x, counts=counts, weights=np.exp(points)).density
    assert np.abs(found - stats.norm.pdf(x, 1)).max() < 0.003 * stats.norm.pdf(0)


def test_the_multiplicities_of_a_markov_chain_are_not_warned_of(rng):
    """A proposal is accepted one time in four."""
    states, counts = rng.standard_normal(3000), rng.geometric(1 / 4, 3000)
    expected = mv.estimate(np.repeat(states, counts), X).density
    np.testing.assert_allclose(mv.estimate(states, X, counts=counts).density, expected, atol=1e-9)
