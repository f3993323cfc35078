"""`convergence` against known errors, its Wasserstein distance, and its intervals."""

import itertools

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import mvdensity as mv
from mvdensity.public.convergence import DivergenceWarning
from mvdensity.stepping.orders import errors_of
from mvdensity.stepping.wasserstein import lower_bound, wasserstein

pytestmark = pytest.mark.filterwarnings("error")

GEOMETRIC = mv.Model(lambda t, x, mu: -x * mu.mean(), lambda t, x, mu: x / 2, mv.Dirac(1))
LINEAR = mv.Model(lambda t, x, mu: mu.mean() / 2 - x, 1.0, mv.Normal())
MOMENTS = {"mean": lambda mu: mu.mean(), "square": lambda mu: mu.mean(np.square)}


def rows_of(study, measure):
    return study.to_frame().query("measure == @measure").reset_index()


def assert_near(rows, expected, bias=0.0):
    """Within 4.5 standard errors, and a relative bias of the next order."""
    assert (abs(rows.error - expected) < 4.5 * rows.standard_error + bias * expected).all()


def test_eulers_strong_error_is_the_known_one(seed):
    steps = [64, 128, 256, 512]
    study = mv.convergence(GEOMETRIC, horizon=1, n=500, steps=steps, repeats=12, seed=seed)
    assert study.x.tolist() == steps[1:]
    rows = rows_of(study, "strong")
    assert_near(rows, 0.100 * rows.time_step**0.5, bias=0.03)
    assert list(study.orders) == ["strong", "wasserstein"]
    assert study.orders["strong"].order == pytest.approx(0.5, abs=0.08)


def test_weak_errors_have_their_closed_form_and_their_sign(seed):
    """For dX = −X dt + dB from 3, Euler's mean is 3 (1 − h)^steps."""
    model = mv.Model(lambda t, x, mu: -x, 1.0, mv.Dirac(3))
    steps = np.array([4, 16, 64, 256])
    run = {"n": 2000, "steps": steps, "observables": MOMENTS, "repeats": 12, "seed": seed}
    study = mv.convergence(model, horizon=1, **run)
    rows, known = rows_of(study, "mean"), -np.diff(3 * (1 - 1 / steps) ** steps)
    assert (abs(rows.difference - known) < 6 * rows.standard_error).all()
    for measure in ("mean", "wasserstein"):
        assert study.orders[measure].order == pytest.approx(1, abs=0.08)


def test_propagation_of_chaos_has_the_known_constants(seed):
    """The bias of E X² is 0.432332 / N, and N E|gap|² is 0.085581. Heun's own bias is under 2%."""
    run = {"steps": 6, "scheme": "heun", "observables": MOMENTS, "repeats": 300, "seed": seed}
    study = mv.convergence(LINEAR, horizon=1, n=[20, 2000], **run)
    assert_near(rows_of(study, "strong"), (0.085581 / study.x) ** 0.5, bias=0.02)
    assert_near(rows_of(study, "square"), 0.432332 / study.x, bias=0.02)
    assert rows_of(study, "mean").status.tolist() == ["lost in noise"] * 2  # it has no bias
    assert np.isnan(study.orders["mean"]).all()


def test_the_wasserstein_distance_is_between_independent_systems(seed):
    """√N E W₁ tends to 1.28838 against the law, and so to √2 times that between two samples."""
    normals = mv.Model(lambda t, x, mu: 0 * x, 1.0, mv.Dirac())
    study = mv.convergence(normals, horizon=1, n=[1000, 8000], steps=1, repeats=200, seed=seed)
    assert_near(rows_of(study, "wasserstein"), 1.28838 * (2 / study.x) ** 0.5, bias=0.02)
    assert rows_of(study, "strong").error.tolist() == [0, 0]  # the particles do not interact


def test_sorted_particles_are_halved_at_random(seed):
    """Their first and second halves would differ by 1 in their means."""
    model = mv.Model(lambda t, x, mu: mu.mean() - x, 0.0, lambda rng, n: np.linspace(-1, 1, n))
    study = mv.convergence(model, horizon=1, n=[1000], steps=4, seed=seed)
    assert rows_of(study, "strong").error[0] < 0.04


@pytest.mark.parametrize(
    ("d", "domain"),
    [(1, {}), (1, {0: mv.Circle(0, 3)}), (2, {}), (3, {1: mv.Circle(0, 3), 2: mv.Interval(0, 3)})],
)
def test_the_wasserstein_distance_is_that_of_the_best_pairing(d, domain, rng):
    for _ in range(10):
        x, y = 3 * rng.random((2, 6, d))
        gaps = abs(x - y[list(itertools.permutations(range(6)))])
        for k, axis in domain.items():
            if isinstance(axis, mv.Circle):
                gaps[..., k] = np.minimum(gaps[..., k], 3 - gaps[..., k])
        assert wasserstein(x, y, domain) == pytest.approx(
            np.linalg.norm(gaps, axis=2).mean(1).min()
        )


def test_the_lower_bound_sees_the_laws_distance_and_not_the_noise(rng):
    z, other = rng.standard_normal((2, 40_000, 2))
    halves, circle = np.split(np.arange(40_000), 2), {0: mv.Circle(0, 1)}
    x = z[:, :1]
    assert lower_bound(1.1 * x, x, halves, {}) == pytest.approx(0.1 * (2 / np.pi) ** 0.5, rel=0.03)
    assert lower_bound(z + np.array([0.03, 0.04]), z, halves, {}) == pytest.approx(0.05, rel=0.01)
    shaken = (x + 0.01 * other[:, :1]) / np.hypot(1, 0.01)  # which has the law of x
    assert lower_bound(shaken, x, halves, {}) < 0.4 * wasserstein(shaken, x, {})
    uniform = stats.norm.cdf(x)
    assert lower_bound((uniform + 0.01) % 1, uniform, halves, circle) < 0.001


def test_levels_at_the_floor_of_the_clouds_are_not_fitted(seed):
    study = mv.convergence(GEOMETRIC, horizon=1, n=200, steps=[64, 128, 256], seed=seed)
    assert set(rows_of(study, "wasserstein").status) == {"lost in noise"}


def test_rounding_error_is_not_fitted(seed):
    exact = mv.Model(lambda t, x, mu: 0 * x + 0.1, 1.0, mv.Normal())
    run = {"n": 50, "steps": [3, 6, 12], "observables": MOMENTS, "seed": seed}
    assert set(mv.convergence(exact, horizon=1, **run).to_frame().status) == {"lost in noise"}


def test_large_clouds_in_the_plane_have_no_wasserstein_distance(seed):
    model = mv.models.linear(initial=mv.Normal([0, 0], 1))
    study = mv.convergence(model, horizon=1, n=[64, 1026], steps=2, repeats=2, seed=seed)
    assert rows_of(study, "wasserstein").status.tolist() == ["fitted", "no value"]


def test_distances_on_a_circle_take_the_shortest_way(seed):
    def study(domain):
        model = mv.Model(lambda t, x, mu: np.sin(x), 1.0, mv.Normal(np.pi, 0.5), domain)
        return mv.convergence(model, horizon=1, n=500, steps=[8, 16, 32], seed=seed)

    on_circle, on_line = (rows_of(study(d), "strong") for d in (mv.Circle(-np.pi, np.pi), None))
    np.testing.assert_allclose(on_circle.error, on_line.error)


@pytest.mark.parametrize(
    ("drift", "start", "steps", "cause"),
    [
        (lambda x: -(x**3), 7.0, [8, 16, 32, 64, 128], "stopped being finite"),
        (lambda x: -60 * x, 1.0, [8, 16, 32, 64, 128], "Take more steps"),  # huge, but finite
    ],
)
def test_levels_that_diverged_are_marked_and_left_out(drift, start, steps, cause, seed):
    model = mv.Model(lambda t, x, mu: drift(x), 0.1, mv.Dirac(start))
    with pytest.warns(DivergenceWarning, match=rf"steps = \[16, 32\].*{cause}"):
        study = mv.convergence(model, horizon=1, n=20, steps=steps, repeats=3, seed=seed)
    rows = rows_of(study, "strong")
    assert rows.status.tolist() == ["diverged", "diverged", "fitted", "fitted"]
    assert study.orders["strong"].order == pytest.approx(np.log2(rows.error[2] / rows.error[3]))


def test_a_size_that_diverged_is_marked():
    model = mv.Model(lambda t, x, mu: -(x**3), 0.1, mv.Dirac(9))
    with pytest.warns(DivergenceWarning):
        study = mv.convergence(model, horizon=1, n=[4, 8], steps=10, repeats=2)
    assert set(study.to_frame().status) == {"diverged"}


def test_a_heavy_tail_is_not_taken_for_a_divergence(seed):
    model = mv.Model(lambda t, x, mu: 0 * x, lambda t, x, mu: 2 * x, mv.Dirac(1))
    study = mv.convergence(model, horizon=1, n=[4], steps=16, repeats=100, seed=seed)
    assert "diverged" not in set(study.to_frame().status)


LEVELS = 2 ** np.arange(4, 9)


def fitted(measure, values, floors=0.0, levels=LEVELS):
    return errors_of(measure, levels, values, 0 * values + floors, np.zeros(values.shape, bool))


@pytest.mark.parametrize(("curvature", "noise"), [(0, 0.1), (3, 0.1), (3, 1e-4), (-3, 1e-4)])
def test_the_interval_covers_the_order_of_the_limit(curvature, noise, rng):
    """Of 300 intervals at 95%, fewer than 268 cover with a chance of 2e-5."""
    covered = 0
    for _ in range(300):
        chance = 1 + noise * rng.standard_normal((8, 5)).cumsum(axis=1) / 2
        _, low, high = fitted("weak", chance * (1 + curvature / LEVELS) / LEVELS).order
        covered += low <= 1 <= high
        assert high - low < 0.3 + 10 * noise
    assert covered >= 268


def test_the_interval_of_a_wasserstein_distance_allows_for_its_floor():
    floors = np.tile(0.5 / LEVELS * np.linspace(0.1, 1.8, 5), (4, 1))
    _, low, high = fitted("wasserstein", 1 / LEVELS + floors, floors).order
    assert low <= 1 <= high + 1e-9


def test_a_weak_error_of_uncertain_sign_is_not_fitted():
    """The standard error is 0.002, and Student's 99% quantile for 8 repeats is 3.5."""
    values = 1 / LEVELS + 0.002 * 7**0.5 * np.tile([[1], [-1]], (4, 1))
    assert fitted("weak", -values).status.tolist() == ["fitted"] * 4 + ["lost in noise"]


def test_an_imprecise_level_hardly_moves_the_order():
    values = np.tile(1.0 / LEVELS, (8, 1))
    values[0, 0] *= 40  # as if one particle had nearly diverged
    assert fitted("strong", values).order.order == pytest.approx(0.5, abs=0.01)


def test_two_levels_or_one_repeat_give_an_order_without_a_finite_interval():
    values = np.tile(1.0 / LEVELS, (4, 1))
    assert fitted("weak", values[:, :2], levels=LEVELS[:2]).order[1:] == (-np.inf, np.inf)
    assert str(fitted("weak", values[:, :2], levels=LEVELS[:2]).order) == "order 1.00 (two levels)"
    order, *ends = fitted("strong", values[:1]).order
    assert order == pytest.approx(0.5) and np.isnan(ends).all()


def test_a_users_scheme_and_the_results_table_plot_and_text(seed):
    def own(step, x):
        mu = step.measure(x)
        return step.move(x, step.drift(step.t, x, mu), mu)

    run = {"horizon": 2, "n": 100, "steps": [8, 16, 32], "seed": seed}
    observables = {"$5": lambda mu: np.inf}
    study = mv.convergence(LINEAR, scheme=own, observables=observables, **run)
    frame = study.to_frame()
    assert list(frame)[:6] == ["against", "scheme", "measure", "steps", "n", "time_step"]
    assert frame.iloc[0, :6].tolist() == ["steps", "own", "strong", 16, 100, 1 / 8]
    np.testing.assert_allclose(frame.error[:4], mv.convergence(LINEAR, **run).to_frame().error)
    assert "$5: no order; 2 no value" in repr(study)
    axes = study.plot(Figure().subplots())
    np.testing.assert_array_equal(axes.lines[0].get_xydata(), frame[["time_step", "error"]][:2])


def test_a_generator_of_the_models_own_is_rejected(rng):
    model = mv.Model(lambda t, x, mu: rng.standard_normal(x.shape), 1.0, mv.Normal())
    with pytest.raises(mv.ModelError, match="the drift returns different values"):
        mv.convergence(model, horizon=1, n=9, steps=[2, 4])


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"steps": 8}, "exactly one of n and steps"),
        ({"n": [8, 16]}, "exactly one of n and steps"),
        ({"steps": [10, 20, 50]}, r"double the last, such as \[10, 20, 40, 80\]"),
        ({"steps": [4, 8, 32]}, "double the last"),
        ({"steps": [4, 12, 36]}, "double the last"),
        ({"steps": [4, 4]}, "double the last"),
        ({"steps": []}, "two or more"),
        ({"n": [8, 15], "steps": 4}, "different even numbers"),
        ({"n": [2, 8], "steps": 4}, "at least 4"),
        ({"repeats": 0}, "repeats must be at least 1"),
        ({"scheme": ["euler", "heun"]}, "scheme must be one of"),
        ({"observables": [np.mean]}, "must be a dict of functions"),
        ({"observables": {"strong": np.mean}}, "cannot be named 'strong'"),
        ({"observables": {"v": lambda mu, t: 1}}, r"'v' must be a function of \(mu\)"),
        ({"observables": {"v": lambda mu: [1, 2]}}, "'v' must give one number"),
    ],
)
def test_bad_arguments_are_refused_by_cause(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        mv.convergence(LINEAR, **{"horizon": 1, "n": 8, "steps": [2, 4]} | arguments)
