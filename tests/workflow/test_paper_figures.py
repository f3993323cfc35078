"""Residual panels, published counts, notes, and the theory's slope for a rough density."""

import numpy as np
import pandas as pd
import pytest
from PIL import Image
from project import run
from pydantic import ValidationError
from test_appearance import CURVE, ERRORS, FIT, drawn
from test_plots import legend_of

from mvdensity_workflow.config.sections import Histogram
from mvdensity_workflow.plan import Plan
from mvdensity_workflow.plots.counts import plot_bandwidth_counts
from mvdensity_workflow.plots.densities import plot_band, plot_densities
from mvdensity_workflow.plots.density_errors import plot_slopes
from mvdensity_workflow.plots.evolution import plot_evolution
from mvdensity_workflow.plots.panes import RESIDUALS
from mvdensity_workflow.tables.columns import stack, table

TRUE = table(x=CURVE["x"], density=[0.2, 0.5, 0.1])
DIFFERENCE = [-0.1, 0.5, 0]
HISTOGRAM = {
    "order": 1,
    "grid": {"min": 0, "max": 1, "points": 9},
    "penalties": [5, 0.1],
    "published": {"values": [9, 6], "tolerance": 1},
}
NOTE = "A note of several lines, which is far wider than the figure that it explains. " * 3


def residuals_of(figure):
    (axes,) = [axes for axes in figure.axes if axes.get_label() == RESIDUALS]
    return axes


def test_a_known_density_has_its_residuals_below_it_on_a_linear_scale():
    figure = drawn(plot_densities, CURVE, TRUE, xscale="log", yscale="log")
    above, below = figure.axes[0], residuals_of(figure)
    assert below.lines[-1].get_ydata() == pytest.approx(DIFFERENCE)
    assert below.get_position().y1 < above.get_position().y0
    assert (above.get_yscale(), below.get_yscale(), below.get_xscale()) == ("log", "linear", "log")
    assert len(plot_densities(CURVE)[0].axes) == 1


def test_a_band_and_an_evolution_have_residuals_too():
    band = CURVE | {"lower": CURVE["density"] - 1, "upper": CURVE["density"] + 1}
    figure, _ = plot_band(band, table(confidence=0.95, half_width=1.0), TRUE)
    assert residuals_of(figure).lines[-1].get_ydata() == pytest.approx(DIFFERENCE)
    curves = table(**CURVE, marginal="1", time=1.0, true_density=TRUE["density"])
    histograms = table(coordinate=1, time=[0.0, 0, 1, 1], x=[1.0, 2, 1, 2], density=0.5)
    figure, _ = plot_evolution(curves, histograms)
    assert residuals_of(figure).lines[-1].get_ydata() == pytest.approx(DIFFERENCE)


def test_a_published_count_is_marked_on_the_bar_of_its_penalty_and_candidate():
    published = Histogram(**HISTOGRAM, published_smaller=[[0], [3]]).published_counts()
    panel = {"order": 1, "x_min": 0, "x_max": 1}
    rows = table(**panel, penalty=[5, 5, 0.1, 0.1], candidate=[1, 2, 1, 2], count=[0, 9, 2, 7])
    (axes,) = plot_bandwidth_counts(rows, [panel], [published])[0].axes
    assert sorted(text.get_text() for text in axes.texts) == ["2 (3)", "7 (6)", "9 (9)"]
    ours = {round(bar.get_center()[0], 6): bar.get_height() for bar in axes.patches}
    marks = {ours[round(x, 6)]: y for x, y in axes.lines[0].get_xydata()}
    assert marks == {2: 3, 7: 6, 9: 9}
    assert axes.get_ylabel() == "times chosen, out of 9"


@pytest.mark.parametrize(
    "keys",
    [
        {"published_smaller": [[0]]},
        {"published_smaller": [[0], [1, 2]]},
        {"published_smaller": [[0], [3]], "published": None},
    ],
)
def test_published_counts_must_match_the_bars(keys):
    with pytest.raises(ValidationError, match="`published_smaller` needs"):
        Histogram(**HISTOGRAM | keys)


def test_the_papers_counts_add_up_to_its_1200_samples():
    experiments = Plan.load([], {}).experiments.values()
    histograms = [h for e in experiments for h in e.bandwidth_counts or [] if h.published]
    assert len(histograms) == 5
    for histogram in histograms:
        counts = np.array(histogram.published_counts())[:, 2]
        assert counts.reshape(5, -1).sum(axis=1).tolist() == [1200] * 5


@pytest.mark.parametrize("size", [None, [3.4, 3.5]])
def test_a_note_lies_within_the_figure_and_below_all_else(size):
    figure = drawn(plot_densities, CURVE, TRUE, note=NOTE, size=size)
    (note,) = figure.texts
    assert note.get_text().split() == NOTE.split()
    box, legend = note.get_window_extent(), figure.legends[0].get_window_extent()
    assert 0 < box.x0 < box.x1 < figure.bbox.width
    assert 0 < box.y0 < box.y1 < legend.y0 < legend.y1 < residuals_of(figure).get_tightbbox().y0
    assert size in (None, figure.get_size_inches().tolist())


def test_a_note_that_leaves_no_room_is_refused():
    with pytest.raises(ValueError, match="shorten it"):
        drawn(plot_densities, CURVE, note=NOTE, size=[2, 1.5])


def test_slopes_without_an_interval_claim_none():
    fit = FIT | table(slope_low=np.nan, slope_high=np.nan)
    (axes,) = plot_slopes(stack([fit, fit | table(order=1)]), ERRORS, smoothness=2)[0].axes
    assert legend_of(axes) == [
        "theory for smoothness 2, at one point",
        "fitted, with too few runs for an interval",
    ]


@pytest.mark.slow
def test_the_smoothness_caps_the_theorys_slope_and_a_note_is_drawn(tmp_path):
    (tmp_path / "rough.yaml").write_text("""
output: .
experiments:
  rough:
    model: linear
    steps: 2
    sizes: [32, 64]
    grid: {min: -2, max: 8, points: 60}
    bandwidth: rate
    orders: [1, 5]
    errors: {smoothness: 3}
    figures:
      bare: {plot: slopes}
      noted: {plot: slopes, note: 'From $5 to $\\nothing.'}
""")
    run(["mvdensity", "run", "--cores", "1", "--configfile", "rough.yaml"], tmp_path)
    slopes = pd.read_parquet(tmp_path / "results/rough/slopes.parquet")
    assert slopes.theory.tolist() == pytest.approx([-4 / 5, -6 / 7])
    bare, noted = (Image.open(tmp_path / f"figures/{name}.png") for name in ("bare", "noted"))
    assert noted.height > bare.height
