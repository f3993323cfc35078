import itertools
import math
import re
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import mvdensity as mv
from mvdensity.band import half_width
from mvdensity.band.detail import resolving_step
from mvdensity.band.half_width import Tally, assess
from mvdensity.band.pilot import pilot
from mvdensity.band.replicates import ESTIMATE, HALF, SHARP_STEPS, STEPS, Design, run
from mvdensity.band.time_grid import TimeGrid
from mvdensity.core.noise import generator
from mvdensity.fast.convolution import Convolver
from mvdensity.stepping.stratified import StratifiedNoise
from mvdensity_workflow.studies.hard_cases import PROBLEMS, pushed, truth

X = np.linspace(-3, 4, 71)
DESIGN = Design(10**12, TimeGrid.even(1), 100, np.ones(1))
SLOW = (
    "fast force",
    "tent",
    "linear, d = 3",
    "drift jumps",
    "narrow mode",
    "geometric",
    "rippled noise",
)


def holds(band, density):
    return bool(((band.lower <= density) & (density <= band.upper)).all())


def solved(model, x, tolerance, seed, horizon=1):
    """At a level at which a miss is no chance."""
    band = mv.solve(model, x, horizon=horizon, tolerance=tolerance, confidence=0.99, seed=seed)
    widest = (band.upper - band.density).max()
    assert widest == pytest.approx(sum(band.parts.values()))
    assert widest <= tolerance
    assert band.lower.min() >= 0
    return band


def assessed(rows, rng, design=DESIGN, noise=1e-9):
    """Of replicates that have these rows, as (row, its values at the points)."""
    mean, tally = np.zeros((HALF + 6, len(np.atleast_1d(rows[0][1])))), Tally()
    mean[ESTIMATE] = 1
    for row, values in rows:
        mean[row] = values
    for _ in range(8):
        tally.add(mean + noise * rng.standard_normal(mean.shape))
    return assess(tally, design, 0.95, rng), tally


def step_rows(biases, where=STEPS):
    first, second, last = biases
    return list(zip(where, (second - first, last - second, last - first), strict=True))


@pytest.mark.parametrize(
    "name",
    [
        *("rippled drift", "periodic force", "pulse", "kinetic, d = 2"),
        *("box pulse", "Kuramoto"),
        *(pytest.param(name, marks=pytest.mark.slow) for name in SLOW),
    ],
)
def test_the_band_covers_where_a_band_is_easily_fooled(name, seed):
    problem = PROBLEMS[name]
    assert holds(
        solved(problem.model, problem.x, problem.tolerance, seed, problem.horizon), truth(name)
    )


@pytest.mark.parametrize(
    ("part", "model", "density"),
    [
        (  # a variance by left sums
            "time_step",
            mv.Model(lambda t, x, mu: 0 * x, lambda t, x, mu: (3 * t * t) ** 0.5, mv.Dirac()),
            stats.norm.pdf,
        ),
        (
            "smoothing",
            mv.Model(lambda t, x, mu: 0 * x, 0.0, mv.Density(stats.laplace.pdf, -15, 15)),
            stats.laplace.pdf,
        ),
        (
            "finite_n",
            mv.Model(lambda t, x, mu: 0 * x + 400 / len(mu.points), 1.0, mv.Dirac()),
            stats.norm.pdf,
        ),
    ],
)
def test_a_known_bias_is_covered_by_its_own_part_alone(part, model, density, seed):
    band = solved(model, X, 0.2, seed)
    others = sum(band.parts.values()) - band.parts[part]
    assert holds(band, density(X))
    assert abs(band.density - density(X)).max() > others


def test_the_sampling_part_has_its_nominal_level(rng):
    """On Gaussian replicates without bias, so that no other part can make up for it."""
    shapes, misses = np.exp(-(np.subtract.outer(X[::5], X[::2]) ** 2)), 0
    for _ in range(400):
        tally = Tally()
        for curve in rng.standard_normal((24, len(shapes))) @ shapes:
            tally.add(np.tile(curve, (HALF + 1, 1)))
        misses += abs(tally.mean).max() > assess(tally, DESIGN, 0.8, rng).parts["sampling"]
    assert stats.binom.ppf(1e-5, 400, 0.12) < misses < stats.binom.isf(1e-5, 400, 0.2)


@pytest.mark.parametrize("order", [0.35, 0.5, 0.8, 1, 2])
def test_the_order_is_measured(order, rng):
    biases = np.array(DESIGN.counts, float) ** -order
    part = assessed(step_rows(biases / biases[-1]), rng)[0].parts["time_step"]
    assert 1.4 < part < (4 if order == 2 else 3)


@pytest.mark.parametrize(
    "biases",
    [
        [2.2, 1.5, 1],
        [-0.4, 1.2, 1],  # as if of a high order, but for the sign
        np.array([16, 4, 1]) - 3 * np.array([4, 2, 1]),  # the last two runs agree
        np.array([16, 4, 1]) - 2.9 * np.array([2, 2**0.5, 1]),
        np.array([16, 4, 1]) + 20 * np.array([2, 2**0.5, 1]),
    ],
)
def test_an_irregular_bias_is_covered(biases, rng):
    assert assessed(step_rows(biases), rng)[0].parts["time_step"] > abs(biases[-1])


@pytest.mark.parametrize("biases", [[1.002, 1.001, 1], [1.001, 1.0009, 1]])
def test_small_differences_that_do_not_fall_bound_nothing(biases, rng):
    assert assessed(step_rows(biases), rng)[0].half_width == math.inf


def test_a_bias_that_the_kernel_hides_is_seen_at_half_the_bandwidth(rng):
    rows = step_rows([0.4, 0.2, 0.1]) + step_rows([2, 2**0.5, 1], SHARP_STEPS)
    assert assessed(rows, rng)[0].parts["time_step"] > 1


def test_at_a_jump_no_order_over_a_half_is_believed_and_noise_hides_nothing(rng):
    design = replace(DESIGN, jumps=True)
    assert assessed(step_rows([1.6, 0.4, 0.1]), rng, design)[0].parts["time_step"] > 1.5
    rows = [(row, np.zeros(500)) for row in STEPS]
    found = [assessed(rows, rng, design, 1)[0].rows["time_step"] for _ in range(20)]
    assert set(found) & set(SHARP_STEPS)


def test_a_narrow_rung_counts_only_beyond_its_noise(rng):
    assert 1 < assessed([(HALF + 4, 1), (HALF + 5, 1)], rng, noise=0.01)[0].parts["smoothing"] < 3
    assert assessed([(HALF, np.zeros(500))], rng, noise=1)[0].rows["smoothing"] == HALF


def test_the_band_narrows_in_the_tails_but_holds_them(seed):
    x = np.linspace(-9, 9, 181)
    band = solved(mv.models.linear(initial=mv.Normal(0, 0.5**0.5)), x, 0.02, seed)
    assert holds(band, stats.norm(0, 0.5**0.5).pdf(x))
    assert band.upper[abs(x) > 4].max() < sum(band.parts.values()) / 3


def test_a_bias_where_the_density_is_small_keeps_the_band_wide_there(rng):
    found, tally = assessed([(ESTIMATE, [1, 1e-4, 1e-4]), (HALF, [0, 0.01, 0])], rng)
    widths = half_width.half_widths(tally, found)
    assert widths[1] >= 0.02 > 50 * widths[2]


def test_step_counts_share_no_factor():
    for steps in range(5, 300):
        counts = replace(DESIGN, steps=steps, extrapolates=True).counts
        assert math.lcm(*counts) == math.prod(counts)
        assert all(2 <= ratio < 2.3 for ratio in np.divide(counts[1:], counts[:-1]))


def first_design(model, seed, horizon=1):
    with np.errstate(all="ignore"):
        return pilot(model, X[:, None], horizon, 0.02, generator(seed))


@pytest.mark.parametrize("force", ["box", "bell", "steps"])
def test_the_fewest_steps_integrate_a_force_in_time(force, rng, seed):
    at = rng.uniform(0.1, 0.9)
    force, mass = {
        "box": (lambda t: 1000.0 * (at < t < at + 0.001), 1),
        "bell": (lambda t: math.exp(-(((t - at) / 0.001) ** 2)) / 0.001, math.pi**0.5),
        "steps": (lambda t: [1, -2, 4, 0][int(4 * t)], 0.75),  # an IndexError at the horizon
    }[force]
    design = first_design(pushed(force, mass), seed)
    ticks = design.grid.times(design.steps)
    total = sum((b - a) * (force(a) + force(b - 1e-12)) / 2 for a, b in itertools.pairwise(ticks))
    assert total == pytest.approx(mass, rel=0.06)
    assert len(ticks) < 60


@pytest.mark.parametrize("where", ["drift", "noise"])
def test_ripples_finer_than_a_step_get_steps_that_resolve_them(where, seed):
    """A step of length h keeps exp(−k² h / 2) of a ripple."""

    def ripple(x, name):
        return 0.2 * np.sin(60 * x) * (name == where)

    model = mv.Model(
        lambda t, x, mu: 30 * ripple(x, "drift") - x,
        lambda t, x, mu: 1 + ripple(x, "noise"),
        mv.Normal(),
    )
    assert 60**2 / first_design(model, seed).counts[-1] / 2 < 2


@pytest.mark.parametrize(
    ("model", "jumps"),
    [
        (PROBLEMS["drift jumps"].model, True),
        (mv.models.double_layer_tent(), False),
        (mv.models.burgers(), False),  # its drift is a staircase, but only for a finite N
    ],
)
def test_a_jump_is_told_from_a_kink_and_from_the_measures_atoms(model, jumps, seed):
    with np.errstate(all="ignore"):
        for k in range(12 if jumps else 1):  # the few particles at a jump can look like ripples
            design = pilot(model, X[:, None], 1, 1e-4, generator(12 * seed + k))
            assert (design.jumps, design.steps < 30) == (jumps, True)


@pytest.mark.parametrize(("outliers", "counts"), [(3, False), (80, True)])
def test_ripples_shorten_the_steps_only_if_several_particles_meet_them(outliers, counts, rng):
    """Alone, a particle among ripples cannot be told from one that happens to be at a jump."""
    model = mv.Model(lambda t, x, mu: 6 * np.sin(60 * x) * (x > 10), 1.0, mv.Normal())
    cloud = rng.standard_normal((4000, 1))
    cloud[:outliers] += 20
    with np.errstate(all="ignore"):
        steps = [resolving_step(model, [cloud] * 16, 1, 0.01, rng)[0] for _ in range(12)]
    assert [step < 1 for step in steps] == [counts] * 12


@pytest.mark.parametrize("d", [1, 2])
def test_the_estimate_follows_a_slope_at_a_wall(d, seed):
    x = np.column_stack([np.linspace(0, 4, 41), np.zeros((41, d - 1))])
    model = mv.Model(
        lambda t, x, mu: 0 * x - [0.5, 0][:d],
        1.0,
        lambda rng, n: np.hstack([rng.exponential(size=(n, 1)), np.zeros((n, d - 1))]),
        [mv.Interval(0, np.inf), None][:d],
    )
    band, density = solved(model, x, 0.05, seed), np.exp(-x[:, 0]) * (2 * np.pi) ** ((1 - d) / 2)
    assert holds(band, density)
    assert abs(band.density[0] / density[0] - 1) < 0.12 * band.bandwidth[0]  # mirrored: over 0.2


@pytest.mark.slow
def test_an_error_of_order_one_is_extrapolated(seed):
    model = mv.Model(lambda t, x, mu: 0 * x, lambda t, x, mu: (2 * t) ** 0.5, mv.Dirac())
    band = solved(model, X, 1e-3, seed)
    assert holds(band, stats.norm.pdf(X))
    assert abs(band.density - stats.norm.pdf(X)).max() < 0.2 / band.effort["steps"] / 4


def test_a_large_finite_n_bias_makes_the_systems_large(seed):
    model = mv.Model(lambda t, x, mu: 0 * x + 400 / len(mu.points), 1.0, mv.Dirac())
    band = solved(model, X, 0.05, seed)
    assert band.effort["particles"] > 10_000
    assert holds(band, stats.norm.pdf(X))


def test_sums_over_pairs_keep_the_systems_small(seed):
    model = mv.Model(lambda t, x, mu: mu.pairwise(np.subtract, x) * -1, 1.0, mv.Normal(0, 0.5**0.5))
    band = mv.solve(model, X, horizon=1, tolerance=0.03, seed=seed)
    assert band.effort["particles"] <= 512


@pytest.mark.slow
def test_a_stiff_drift_gets_more_steps(seed):
    model = mv.Model(lambda t, x, mu: -(x**3), 1.0, mv.Normal(0, 1.5))
    band = solved(model, X, 0.1, seed, horizon=2)
    assert holds(band, mv.reference_density(model, X, horizon=2))


def test_an_unstable_scheme_that_stays_finite_is_not_believed(seed):
    model = mv.models.linear(rate=100, diffusion=14, initial=mv.Dirac())
    assert holds(solved(model, X, 0.06, seed), mv.reference_density(model, X, horizon=1))


@pytest.mark.slow
def test_the_number_of_cores_changes_nothing():
    one, two = (mv.solve(mv.models.linear(), X, horizon=1, tolerance=3e-4, cores=c) for c in (1, 2))
    assert one.effort["particle_steps"] > 4e7  # enough for processes to be started
    np.testing.assert_array_equal(one.upper, two.upper)


@pytest.mark.slow
def test_memory_is_bounded_on_the_largest_grid():
    tracemalloc.start()
    mv.solve(mv.models.linear(), np.linspace(0, 6, 2**20), horizon=1, tolerance=0.02)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 800 * 2**20


def test_a_tolerance_beyond_the_budget_is_refused_with_its_cost():
    calls = []
    model = mv.Model(lambda t, x, mu: calls.append(len(x)) or -x, 1.0, mv.Normal())
    with pytest.raises(ValueError, match=r"would cost about \de\+\d+ particle-steps"):
        mv.solve(model, X, horizon=1, tolerance=1e-7)
    assert sum(calls) < 3e8


def test_the_cost_counts_the_pairs_of_a_rough_interaction(monkeypatch, seed):
    """Both models move their particles alike, and are refused after their first round."""
    monkeypatch.setattr("mvdensity.band.budget.PATIENCE", 0)
    monkeypatch.setattr("mvdensity.band.pilot.FIRST_N", 512)

    def cost(f):
        model = mv.Model(lambda t, x, mu: 0 * mu.convolve(f, x) - x, 1.0, mv.Normal())
        with pytest.raises(ValueError, match="would cost about") as caught:
            mv.solve(model, X, horizon=1, tolerance=1e-7, seed=seed)
        return float(re.search(r"about (\S+)", str(caught.value))[1])

    assert cost(np.sign) > 3 * cost(np.sin)


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [
        mv.Model(lambda t, x, mu: -x, lambda t, x, mu: 1 + (x > 0), mv.Normal()),
        mv.Model(
            lambda t, x, mu: 0.1 - x, lambda t, x, mu: x**0.5, mv.Dirac(0.1), mv.Interval(0, np.inf)
        ),
    ],
)
def test_a_density_that_jumps_or_is_unbounded_is_refused_by_cause(model, seed):
    with pytest.raises(ValueError, match="jumps"):
        mv.solve(model, np.linspace(0, 1, 101), horizon=1, tolerance=0.02, seed=seed)


def test_a_model_with_its_own_generator_is_rejected():
    model = mv.Model(lambda t, x, mu: -x, 1.0, lambda rng, n: np.random.default_rng().random(n))
    with pytest.raises(mv.ModelError, match="initial returns different samples"):
        mv.solve(model, X, horizon=1, tolerance=0.1)


@pytest.mark.filterwarnings("error")
def test_a_density_that_no_particle_has_seen_is_within_the_band(seed):
    x = np.array([12.0, 20.0])
    assert holds(solved(mv.models.linear(), x, 0.02, seed), stats.norm(3, 0.5**0.5).pdf(x))
    for far in (21, 1e3):  # the estimate is about 1e-200, and then 0
        assert 1e-6 < solved(mv.models.linear(), [far], 0.02, seed).upper < 0.02


def test_rounding_errors_are_no_bias_that_fails_to_fall(rng):
    assert assessed(step_rows([3e-13, 2e-13, 0]), rng, noise=0)[0].half_width < 1e-6


def test_the_steps_between_two_close_jumps_are_refined_too(seed):
    design = first_design(pushed(lambda t: 100.0 * (0.5 < t < 0.51), 1), seed)
    inside = [(abs(design.grid.times(m) - 0.505) < 0.00499).sum() for m in design.counts]
    assert inside[0] < inside[1] < inside[2]


def test_a_run_leaves_no_spike_where_the_drift_jumps(seed):
    """The true density is at most 1. Heun's last step would double it within 1/16 of 0."""
    model, rng = PROBLEMS["drift jumps"].model, generator(seed)
    start = StratifiedNoise(rng).start(model.initial, 2**15)
    (x,) = run(model, start, np.linspace(0, 1, 17), StratifiedNoise(rng), Convolver())
    assert (abs(x) < 0.02).mean() / 0.04 < 1


@pytest.mark.parametrize("direction", [[1], [1, 0], [0.6, 0.8]])
def test_the_first_bandwidth_passes_ripples_far_finer_than_the_law(direction, seed):
    def initial(rng, n):
        x = rng.standard_normal((4 * n + 200, len(direction)))
        return x[1.3 * rng.random(len(x)) < 1 + 0.3 * np.cos(100 * x @ direction)][:n]

    model, x = mv.Model(lambda t, x, mu: 0 * x, 1e-3, initial), np.zeros((1, len(direction)))
    with np.errstate(all="ignore"):
        phases = pilot(model, x, 1, 0.02, generator(seed)).bandwidth * 100 * direction
    assert 2 < phases.max() < 3


def test_an_atom_away_from_the_points_costs_nothing(seed):
    model = mv.Model(
        lambda t, x, mu: 0 * x, 0.0, lambda rng, n: rng.normal(size=n) * (rng.random(n) < 0.8)
    )
    with np.errstate(all="ignore"):
        assert pilot(model, np.array([[-2.0], [2.0]]), 1, 0.02, generator(seed)).bandwidth > 0.05


def test_a_peak_that_still_grows_at_the_last_rung_is_not_bounded(rng):
    rows = [(HALF + k, 1e-3 * (2 ** (k + 1) - 1)) for k in range(6)]
    assert assessed(rows, rng)[0].half_width == math.inf


@pytest.mark.slow
def test_a_core_far_narrower_than_the_ladder_is_found(seed):
    model = mv.Model(
        lambda t, x, mu: 0 * x, 1e-4, lambda rng, n: rng.normal(size=n) * (rng.random(n) < 0.99)
    )
    assert holds(solved(model, [0.0], 4, seed), (0.99 + 0.01 / 1e-4) * stats.norm.pdf(0))


def test_a_law_without_a_density_is_refused_by_cause():
    model = mv.Model(lambda t, x, mu: 0.1 - x[:, :1] * [0.3, 0], [[1], [0]], mv.Dirac([0, 0]))
    with pytest.raises(ValueError, match="no density"):
        mv.solve(model, [[0, 0.1]], horizon=1, tolerance=0.1)


@pytest.mark.parametrize(("x", "points"), [([3], "1 point"), (np.ones(2000), "2,000 points")])
def test_the_result_prints_as_a_summary(x, points):
    band = mv.solve(mv.models.linear(), x, horizon=1, tolerance=0.1)
    peak, widest = band.density.max(), (band.upper - band.density).max()
    assert str(band) == repr(band)
    assert repr(band).splitlines() == [
        f"Solution at {points}: peak {peak:.3g}, half-width up to {widest:.3g}",
        "fields: density, lower, upper, parts, effort, bandwidth, x",
    ]
