import runpy
import tracemalloc
import warnings
from functools import partial

import matplotlib.pyplot as plt
import numpy as np
import pytest
from project import ROOT
from scipy import stats

import mvdensity as mv
from mvdensity.core.step import euler
from mvdensity.terms.snapshot import Snapshot
from mvdensity_workflow.analyses.observables import Recorder
from mvdensity_workflow.analyses.repeats import over_repeats
from mvdensity_workflow.config import sweeps
from mvdensity_workflow.config.recording import recorded
from mvdensity_workflow.config.settings import Record, Settings
from mvdensity_workflow.jobs.frame import Job
from mvdensity_workflow.jobs.simulator import simulate_system
from mvdensity_workflow.plots.observables import plot_observables, plot_sweep
from mvdensity_workflow.tables.columns import stack, table, where
from mvdensity_workflow.tables.parquet import read_table, write_table
from mvdensity_workflow.user_code.functions import user_functions
from mvdensity_workflow.verify import values as verified

CIRCLE = mv.Circle(0, 10)


def script(name):
    return runpy.run_path(ROOT / "workflow/scripts" / f"{name}.py")


@pytest.mark.parametrize("steps", [1, 7, 200, 201, 999, 3000, 10**7])
def test_records_are_few_and_have_both_ends(steps):
    stops, times = zip(*recorded(0.7, steps).items(), strict=True)
    assert (stops[0], stops[-1], times[-1]) == (0, steps, 0.7)
    assert min(steps, 80) < len(stops) <= 201
    assert (np.diff(times) > 0).all()


def test_recording_holds_no_path():
    n, observer = 20_000, Recorder(Settings(observables={}), {}, ROOT, {})
    keys = {"seed": 0, "experiment": "a", "horizon": 1.0, "scheme": "euler", "noise": "independent"}
    peaks = []
    for steps in (10, 10, 200):
        settings = Settings(**keys, steps=steps)
        tracemalloc.start()
        simulate_system(mv.models.linear(), euler, settings, (n, 0), observer)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < peaks[1] + 5 * 8 * n  # and a path would be 200 such arrays
    assert peaks[2] < 100 * 8 * n + 8 * 31 * 2**17


def test_a_cluster_across_the_ends_of_a_circle_has_its_own_mean_and_variance():
    x = np.array([[9.6, 9.6], [9.9, 9.9], [0.2, 0.2]])
    found = Recorder(Settings(observables={}), {0: CIRCLE}, ROOT, {})(0.0, Snapshot(x))
    assert found == pytest.approx([9.9, 0.06, x[:, 1].mean(), x[:, 1].var()])
    rows = over_repeats(x, [(np.array([True, False]), CIRCLE)])
    assert rows["value"] == pytest.approx([9.9, x[:, 1].mean()])
    assert rows["value_deviation"][0] == pytest.approx(0.3)


def test_a_mean_direction_stays_on_its_circle(rng):
    rows = over_repeats(rng.uniform(0, 10, (3, 2000)), [(np.ones(2000, bool), CIRCLE)])
    assert 0 <= rows["value"].min() < rows["value"].max() <= 10


def test_a_direction_is_drawn_past_the_ends_of_its_circle_beside_the_known_one():
    time = np.linspace(0, 3, 31)
    angles = (7 * time - [[0.01], [0.03]]) % 10
    means = table(n=9, time=time, name="mean_x", **over_repeats(angles, [(time >= 0, CIRCLE)]))
    exact = table(curve="time", time=time, name="mean_x", value=7 * time)
    figure, _ = plot_observables(means, [], None, None, exact)
    ours, known = (line.get_ydata() for line in figure.axes[0].lines)
    plt.close(figure)
    np.testing.assert_allclose([ours + 0.02, known], [7 * time] * 2, atol=1e-12)


def directions(length, time, angle, **keys):
    circle, values = mv.Circle(0, length), (angle + np.array([[-0.01], [0.01]])) % length
    means = over_repeats(values, [(np.ones(values.shape[1], bool), circle)])
    return table(**keys, n=9, time=time, name="mean_x", **means)


def drawn(plot, means, exact):
    figure, _ = plot(means, [], None, None, exact)
    plt.close(figure)
    return figure.axes[0].lines


def test_each_direction_is_followed_on_its_own_circle():
    time = np.linspace(0, 3, 61)
    means = stack(directions(size, time, size * (0.8 + time), size=size) for size in (1, 2.5))
    found = [line.get_ydata() for line in drawn(plot_observables, means, None)]
    np.testing.assert_allclose(found, np.outer([1, 2.5], 0.8 + time))


def test_a_known_direction_that_turns_fast_is_drawn_as_it_is_given():
    time = np.linspace(0, 30, 31)
    exact = table(curve="time", time=time, name="mean_x", value=7 * time)
    known = drawn(plot_observables, directions(10, time, 7 * time), exact)[1]
    np.testing.assert_array_equal(known.get_ydata(), 7 * time)


def test_series_that_start_either_side_of_the_ends_are_drawn_together():
    time = np.linspace(0, 3, 31)
    means = stack(directions(10, time, start + time, start=start) for start in (0.1, -0.1))
    found = [line.get_ydata() for line in drawn(plot_observables, means, None)]
    np.testing.assert_allclose(found, [time - 0.1, time + 0.1], atol=1e-12)


def test_a_wrong_rate_of_turning_shows_beside_a_known_direction_within_the_ends():
    time = np.linspace(0, 3, 31)
    exact = table(curve="time", time=time, name="mean_x", value=(1 + 7 * time) % 10)
    lines = drawn(plot_observables, directions(10, time, 1 + 14 * time), exact)
    np.testing.assert_allclose([line.get_ydata() for line in lines], 1 + np.outer([14, 7], time))


def test_a_direction_is_followed_though_its_known_start_is_undefined():
    time = np.linspace(0, 3, 31)
    exact = table(curve="time", time=time, name="mean_x", value=[np.nan, *(1 + 7 * time[1:])])
    ours = drawn(plot_observables, directions(10, time, 1 + 7 * time), exact)[0]
    np.testing.assert_allclose(ours.get_ydata(), 1 + 7 * time)


@pytest.mark.parametrize("is_known", [True, False])
def test_along_a_sweep_a_direction_takes_the_known_turn_or_stays_on_its_circle(is_known):
    sizes, angles = np.array([1.0, 2, 4]), np.array([0.8, 3.6, 11.2])
    means = stack(directions(s, [1.0], a, size=s) for s, a in zip(sizes, angles, strict=True))
    exact = table(curve="sweep", size=sizes, time=1.0, name="mean_x", value=angles)
    ours, *known = drawn(plot_sweep, means, exact if is_known else None)
    assert ours.get_ydata().astype(float) == pytest.approx(angles if is_known else angles % sizes)
    assert {line.get_linestyle() for line in (ours, *known)} == {"None"}
    (bars,) = ours.axes.collections
    ends = np.array(bars.get_segments())[:, :, 1] - ours.get_ydata().astype(float)[:, None]
    np.testing.assert_allclose(ends, [stats.t(1, scale=0.01).interval(0.95)] * 3)


@pytest.mark.parametrize("axis", [mv.Interval(0, 1), mv.Circle(0, 1)])
def test_no_cell_of_a_histogram_reaches_past_the_domain(axis):
    x = (np.arange(10_000)[:, None] + 0.5) / 10_000
    settings = Settings(grid=[Record(min=-0.23, max=1.31)], wanted=[[1]])
    (rows,) = script("evolution")["_histograms"](0.0, x, settings, {0: axis})
    assert rows["density"] == pytest.approx(1, abs=0.011)  # a cell has 99 or 100 particles


def test_a_whole_value_has_one_name_in_the_reference_whatever_lies_beside_it():
    def cases(rates):
        rows = table(rate=np.array(rates), n=9, time=1.0, name="a", repeats=1, value=0.0)
        return {case for _, case, _ in verified.VALUES["mean_observables"](rows)}

    assert cases([1, 2]) < cases([0.5, 1, 2])


FUNCTIONS = """
from functools import partial
def model(rate=1.0, noise=2.0, x=5): ...
def scaled(x, t=0.0, rate=1.0, noise=0.0, own=1000): return x.mean() + t + rate + noise + own
fixed = partial(scaled, rate=0)
def misspelt(t, rates=1.0): return rates
def pull(mu): return mu.mean(lambda y: y * mu.convolve(lambda z: z / (1 + z * z), y))
def timeless(rate, time=1.0): return time
def every(*args, **given): return given["rate"] + given["noise"] + given["steps"] + given["t"]
def counted(mu, steps=100): return steps
def inverse(rate, x): return 1 / (rate * x)
"""


@pytest.fixture
def settings(tmp_path):
    (tmp_path / "m.py").write_text(FUNCTIONS)
    return partial(Settings, model="m.py:model", parameters={"rate": 10}, steps=7)


def test_an_observable_gets_the_time_and_the_parameters_that_it_names(tmp_path, settings):
    given = settings(observables={"a": "m.py:scaled", "b": "m.py:fixed"})
    assert Recorder(given, {}, tmp_path, {})(0.5, Snapshot(np.full((2, 1), 100.0)))[:2] == [
        1112.5,
        1102.5,
    ]


def test_it_gets_the_steps_too_and_all_of_them_by_two_stars(tmp_path, settings):
    given = settings(observables={"a": "m.py:every", "b": "m.py:counted"})
    assert Recorder(given, {}, tmp_path, {})(0.5, Snapshot(np.ones((2, 1))))[:2] == [19.5, 7]


@pytest.mark.parametrize(("key", "count", "other"), [("rate", 201, 5), ("x", 2, 10)])
def test_whole_values_have_a_curve_between_them_if_the_default_is_real(
    tmp_path, settings, key, count, other
):
    given = settings(exact={"a": "m.py:inverse"}, sweep={key: [1, 4]}, horizon=1.0)
    script("exact")["main"](Job(None, Record(exact=str(tmp_path / "e")), 1, tmp_path), given)
    rows = where(read_table(tmp_path / "e"), curve="sweep")
    assert len(rows[key]) == count
    assert rows["value"] == pytest.approx(1 / (other * rows[key]))


def test_a_pole_between_the_swept_values_is_a_gap(tmp_path, settings):
    given = settings(exact={"a": "m.py:inverse"}, sweep={"rate": [-1, 1]}, horizon=1.0)
    script("exact")["main"](Job(None, Record(exact=str(tmp_path / "e")), 1, tmp_path), given)
    rows = where(read_table(tmp_path / "e"), curve="sweep")
    assert rows["rate"][~np.isfinite(rows["value"])].tolist() == [0]


def test_a_system_is_observed_alike_in_any_batch(tmp_path, settings, rng):
    first, second = rng.standard_normal((2, 3000, 1))
    alone, after = (
        Recorder(settings(observables={"a": "m.py:pull"}), {}, tmp_path, {}) for _ in range(2)
    )
    after(0.0, Snapshot(1.3 * first))
    assert after(0.0, Snapshot(second)) == alone(0.0, Snapshot(second))


def test_a_value_that_is_not_finite_draws_a_warning(tmp_path, settings):
    given = settings(sweep=None, parts=[1], names=["a"], sizes=[9], repeats=1, dimension=1)
    vars(given).update(horizon=1.0, steps=2)
    part, *made = (str(tmp_path / name) for name in "abc")
    write_table(part, table(n=9, repeat=0, value=np.array([1, np.inf, 2])), given)
    job = Job(Record(observed=[part]), Record(observables=made[0], means=made[1]), 1, tmp_path)
    with pytest.warns(UserWarning, match="`a` is not finite in some systems, from time 0.5 to 0.5"):
        script("observables")["main"](job, given)


@pytest.mark.parametrize(("name", "meant"), [("misspelt", "rate"), ("timeless", "t")])
def test_a_misspelt_parameter_with_a_default_draws_a_warning(tmp_path, settings, name, meant):
    with pytest.warns(UserWarning, match=f"was `{meant}` meant"):
        user_functions("exact", settings(exact={"a": f"m.py:{name}"}), tmp_path, {})


@pytest.mark.parametrize("text", ["1/2", "0.5 1 2", "2*pi", "10^-3", "0:0.1:1", "1,5"])
def test_arithmetic_in_a_sweep_is_refused_and_words_are_not(text):
    with pytest.raises(ValueError, match="computes nothing"):
        sweeps.checked({"rate": [text]})
    assert sweeps.checked({"kind": ["pi", "e", "run 2", "2020-01-01", "a/b"]})


def test_the_period_of_a_force_can_be_swept_and_no_column_can():
    assert sweeps.checked({"period": [1, 2]}) == {"period": [1, 2]}
    for column in over_repeats(np.ones((2, 1))):
        with pytest.raises(ValueError, match="cannot name a column"):
            sweeps.checked({column: [1, 2]})


def test_the_interval_covers_as_often_as_it_says(rng):
    rows = over_repeats(rng.standard_normal((3, 20_000)))
    covered = ((rows["value_low"] < 0) & (rows["value_high"] > 0)).sum()
    assert stats.binomtest(int(covered), 20_000, 0.95).pvalue > 1e-6
    assert np.isnan(over_repeats(np.ones((1, 2)))["value_low"]).all()


@pytest.mark.parametrize(
    ("power", "floor", "slope", "fitted"),
    [(2, 0, 2, 7), (2, 3e-4, 1.9, 4), (1, 0, 1, 7), (0, 0, 0, 7)],
)
def test_the_slope_in_h_leaves_out_the_floor_and_says_if_it_is_low(power, floor, slope, fitted):
    steps = 2 ** np.array([3, 2, 4, 5, 6, 7, 8])
    rows = table(steps=steps, n=10, repeat=0, name="error", value=(1 / steps) ** power + floor)
    keys = {"seed": 0, "experiment": "a", "horizon": 1.0, "scheme": "euler", "names": ["error"]}
    with warnings.catch_warnings(record=True, action="always") as caught:
        found = stack(script("step_errors")["step_errors"](rows, Settings(**keys, sweep={}), 1))
    assert found["slope"] == pytest.approx(slope, abs=0.05)
    assert list(found["fitted"]) == [1] * fitted + [0] * (7 - fitted)
    assert len(caught) == (slope < 1.5)


def test_each_value_has_a_plain_name_of_its_own():
    values = [
        1,
        0.5,
        -1e-7,
        1e22,
        True,
        "a",
        "a/b",
        "a_b",
        "..",
        "a,b=c",
        "é",
        "x" * 200,
        "{x}",
        "",
    ]
    labels = [sweeps.label({"key": value}) for value in values]
    assert labels[:2] == ["key=1", "key=0.5"]
    assert len(set(labels)) == len(values)
    assert all(len(label) <= 80 and not set(label) & set("/{} ") for label in labels)
    assert sweeps.label({"b": 1, "a": 2}) == sweeps.label({"a": 2, "b": 1})
