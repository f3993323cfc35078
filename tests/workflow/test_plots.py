import io
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest

from mvdensity_workflow.analyses.repeats import over_repeats
from mvdensity_workflow.plan import Plan
from mvdensity_workflow.plots.appearance import Appearance
from mvdensity_workflow.plots.counts import plot_bandwidth_counts
from mvdensity_workflow.plots.evolution import plot_evolution
from mvdensity_workflow.plots.labels import title_of
from mvdensity_workflow.plots.observables import plot_observables, plot_sweep
from mvdensity_workflow.plots.saving import draw
from mvdensity_workflow.plots.step_errors import plot_step_errors
from mvdensity_workflow.plots.style import panels
from mvdensity_workflow.tables.columns import stack, table

CLOSE = [1.9999996, 2.0, 2.0000004]
APART = ["1.9999996", "2", "2.0000004"]
TYPED = ["|m|", "_x", "$a$", "$", r"\$a\$", r"$\nothing$", "{x}", "<b>", "a\\", "mean_x2"]


def test_the_candidates_run_along_the_axis_with_a_bar_a_penalty():
    histogram = {"order": 3, "x_min": 0, "x_max": 1}
    penalty, candidate = np.repeat([0.1, 5], 4), np.tile([1, 2, 3, 4], 2)
    rows = table(**histogram, penalty=penalty, candidate=candidate, count=np.arange(8))
    (axes,) = plot_bandwidth_counts(rows, [histogram])[0].axes
    assert [bars.get_label() for bars in axes.containers] == ["0.1", "5"]
    bars = [(round(bar.get_center()[0]), bar.get_height()) for bar in axes.patches]
    assert bars == list(zip(candidate, range(8), strict=True))
    assert [text.get_text() for text in axes.texts] == list("1234567")  # an empty bar has none


def test_the_papers_experiments_have_titles_of_their_own_in_words():
    titles = {experiment.title for experiment in Plan.load([], {}).experiments.values()}
    assert len(titles) == 6
    assert all(" " in title and "_" not in title for title in titles)


def written(figure):
    """Each line of text that the figure draws. Mathematics is joined from its glyphs."""
    file = io.BytesIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        figure.savefig(file, format="svg")
    lines = []
    for text in ElementTree.fromstring(file.getvalue()).findall(".//{*}text"):
        glyphs = sorted(text, key=lambda glyph: float(glyph.get("x")))
        lines.append("".join(glyph.text for glyph in glyphs) or text.text)
    return [line.replace("\xa0", " ") for line in lines]


def legend_of(owner):
    legend = owner.legends[0] if hasattr(owner, "legends") else owner.get_legend()
    return [text.get_text() for text in legend.get_texts()]


def means(key, values, name="a", sizes=(9,), times=(0.0, 1.0)):
    measured = over_repeats(np.outer([1, 2], np.ones(len(times))))
    return stack(
        table(**{key: value}, n=n, time=times, name=name, **measured)
        for value in values
        for n in sizes
    )


def step_errors(key, values):
    h = np.array([0.5, 0.25])
    errors = {"time_step": h, "mean_error": h**2, "standard_error": 0.01, "fitted": 1}
    fit = {"slope": 2.0, "slope_low": np.nan, "slope_high": np.nan, "intercept": 0.0, "theory": 2}
    return stack(table(**{key: value}, n=9, name="error", **errors, **fit) for value in values)


@pytest.mark.parametrize("text", TYPED)
def test_a_name_and_a_swept_word_are_drawn_as_typed(text):
    rows = means("_k", [text, "b"], name=text, sizes=(9, 10))
    lines = written(plot_observables(rows, [text], None, [9, 10])[0])
    assert {text, f"_k = {text}, N=9"} <= set(lines)  # the axis, and the legend beside mathematics


def test_swept_words_are_ticks_as_typed():
    rows = means("_k", [*TYPED, "two\r\nlines", "a\tb"], times=[1.0])
    lines = written(plot_sweep(rows, ["a"], None, None)[0])
    assert {*TYPED, "two", "lines", "a b", "_k"} <= set(lines)


def test_a_title_is_drawn_as_typed():
    figure, _ = panels()
    title = " ".join(TYPED)
    draw(lambda: (figure, table(n=1)), {}, [], Appearance(title_of(title, {}, {})))
    assert title in written(figure)


def test_a_key_with_a_leading_underscore_is_in_the_legend_of_the_step_errors():
    lines = written(plot_step_errors(step_errors("_k", ["$a$", "b"]))[0])
    assert {"_k = $a$, N=9: slope 2.00", "_k = b, N=9: slope 2.00"} <= set(lines)


def test_close_swept_values_have_legend_entries_of_their_own():
    figure, _ = plot_observables(means("rate", CLOSE), ["a"], None, None)
    assert legend_of(figure) == [f"rate = {value}" for value in APART]
    figure, _ = plot_step_errors(step_errors("rate", CLOSE))
    assert legend_of(figure.axes[0])[:3] == [f"rate = {v}, $N = 9$: slope 2.00" for v in APART]


@pytest.mark.parametrize(
    ("key", "values", "ticks"),
    [
        ("rate", [0.01, 1 / 3, 2500], ["0.01", "0.333", "2500"]),
        ("rate", [0.01, 1.9996, 2, 2.0004], ["0.01", "1.9996"]),  # the others would overprint it
        ("steps", [1000001, 1000002], ["1000001", "1000002"]),
    ],
)
def test_a_logarithmic_tick_names_one_swept_value(key, values, ticks):
    figure, _ = plot_sweep(means(key, values, times=[1.0]), ["a"], None, None)
    assert [label.get_text() for label in figure.axes[0].get_xticklabels()] == ticks


@pytest.mark.parametrize("values", [CLOSE, [1.9996, 2.0, 2.0004]])
def test_the_linear_ticks_of_close_values_are_written_in_full(values):
    figure, _ = plot_sweep(means("rate", values, times=[1.0]), ["a"], None, None)
    (axes,) = figure.axes
    ticks = [float(label.get_text()) for label in axes.get_xticklabels()]
    assert ticks == pytest.approx(axes.get_xticks(), rel=1e-12)
    assert sum(values[0] <= tick <= values[-1] for tick in ticks) in (2, 3, 4)


def test_close_times_have_curves_and_maps_with_names_of_their_own():
    common = {"n": 9, "order": 1, "density": 1.0, "true_density": np.nan}
    grid = {"x1": [0, 0, 1, 1], "x2": [0, 1, 0, 1]}
    histograms = stack(table(time=t, coordinate=1, x=[0, 1], density=1.0) for t in CLOSE)
    curves = stack(table(time=t, marginal="1", x=[0, 1], **common) for t in CLOSE)
    maps = stack(table(time=t, marginal="1 2", **grid, **common) for t in CLOSE)
    titles = [f"$t = {time}$" for time in APART]
    assert legend_of(plot_evolution(curves, histograms)[0].axes[0]) == titles
    assert [axes.get_title() for axes in plot_evolution(maps, histograms)[0].axes[:3]] == titles


def test_close_penalties_and_ends_are_told_apart():
    histogram = {"order": 3, "x_min": CLOSE[0], "x_max": CLOSE[2]}
    rows = table(**histogram, penalty=CLOSE, candidate=1, count=5)
    figure, _ = plot_bandwidth_counts(rows, [histogram])
    (axes,) = figure.axes
    assert legend_of(figure) == APART
    assert "[1.9999996, 2.0000004]" in axes.get_title()
