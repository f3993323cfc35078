"""`labels`, `note`, `xscale`, `yscale`, `size` and `style`, and how a single estimate is drawn."""

import codecs

import numpy as np
import pandas as pd
import pytest
from PIL import Image
from project import jobs_in, run
from test_plots import legend_of, means, written

from mvdensity_workflow.plots.appearance import Appearance, check_label, read_style
from mvdensity_workflow.plots.densities import plot_densities
from mvdensity_workflow.plots.density_errors import plot_errors, plot_slopes
from mvdensity_workflow.plots.labels import title_of
from mvdensity_workflow.plots.observables import plot_observables, plot_sweep
from mvdensity_workflow.plots.saving import draw
from mvdensity_workflow.tables.columns import stack, table

CURVE = table(order=9, n=9, x=[1.0, 2, 3], density=[0.1, 1, 0.1], bandwidth=1.0)
MAP = table(order=9, n=9, x1=[1, 1, 2, 2], x2=[1, 2, 1, 2], density=1.0, bandwidth=1.0)
SIZES = np.array([4, 16, 64])
ERRORS = table(order=9, n=SIZES, repeats=2, mean_error=8 / SIZES, standard_error=0.01)
FIT = table(order=9, slope=-1.0, slope_low=-1.1, slope_high=-0.9, intercept=3.0, theory=-0.5)


def drawn(plot, *arguments, **appearance):
    figures = []

    def keeping():
        figure, rows = plot(*arguments)
        figures.append(figure)
        return figure, rows

    draw(keeping, {}, [], Appearance(**appearance))
    return figures[0]


def test_labels_reach_the_axes_and_the_legend_and_a_moment_follows_its_coordinate():
    labels = {"m2": "$m_2$", "sigma": r"$\sigma$", "time": "years", "x": "wealth"}
    rows = stack(means("sigma", [1.0, 2.0], name) for name in ("m2", "mean_x"))
    figure, _ = plot_observables(rows, ["m2"], None, None, labels=labels)
    assert [axes.get_ylabel() for axes in figure.axes] == ["$m_2$", "mean of wealth"]
    assert figure.axes[0].get_xlabel() == "years"
    assert legend_of(figure) == [r"$\sigma$ = 1", r"$\sigma$ = 2"]
    figure, _ = plot_sweep(rows, ["m2"], None, None, labels=labels)
    assert figure.axes[0].get_xlabel() == r"$\sigma$"
    figure, _ = plot_densities(MAP, labels={"x2": "$v$", "density": "$p$"})
    assert [axes.get_ylabel() for axes in figure.axes] == ["$v$", "$p$"]


def test_a_title_names_a_switch_in_words_and_a_lone_dollar_stays_one():
    case = {"a": 1, "b": 2, "calibrated": False, "on": True}
    title = title_of("$5", case, {"a": "a in $", "b": "b in $"})
    figure = drawn(plot_densities, CURVE, title=title)
    assert "$5, a in $ = 1, b in $ = 2, not calibrated, on" in written(figure)


def test_a_logarithmic_axis_shows_all_the_positive_values():
    rows = means("k", [1.0], times=(0.0, 0.01, 1.0))
    (axes,) = drawn(plot_observables, rows, ["a"], None, None, xscale="log", yscale="log").axes
    assert (axes.get_xscale(), axes.get_yscale()) == ("log", "log")
    assert axes.get_xlim() == pytest.approx((0.01, 1))


def test_a_swept_zero_is_left_off_a_logarithmic_axis_and_draws_no_plateau():
    rows = means("k", [0.0, 1.0, 2.0], times=[1.0])
    (axes,) = drawn(plot_sweep, rows, ["a"], None, None, xscale="log").axes
    assert np.isfinite(axes.transData.transform([[0, 1], [1, 1]])[:, 0]).tolist() == [False, True]


def test_a_rounding_error_does_not_stretch_a_logarithmic_axis():
    rows = CURVE | {"density": np.array([3e-33, 0.01, 1])}
    low, high = drawn(plot_densities, rows, yscale="log").axes[0].get_ylim()
    assert 0.005 < low < 0.01 and 1 < high < 2


def test_a_legend_says_if_it_leaves_series_out():
    figure, _ = plot_observables(means("k", range(10)), ["a"], None, None)
    assert "8 of the 10 series are named" in written(figure)


def test_a_missing_font_is_reported_once(caplog):
    drawn(plot_densities, CURVE, style={"font.family": ["No Such Font", "DejaVu Sans"]})
    assert caplog.text.count("No Such Font") == 1


def test_a_linear_scale_undoes_a_plots_own_choice():
    rows = means("k", [1.0, 1000.0], times=[1.0])
    assert drawn(plot_sweep, rows, ["a"], None, None).axes[0].get_xscale() == "log"
    figure = drawn(plot_sweep, rows, ["a"], None, None, xscale="linear")
    assert figure.axes[0].get_xscale() == "linear"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((plot_densities, MAP), "not applied to a map"),
        ((plot_densities, CURVE | {"x": -CURVE["x"]}), "stays linear"),
        ((plot_sweep, means("k", ["a", "b"], times=[1.0]), ["a"], None, None), "stays linear"),
    ],
)
def test_a_scale_that_cannot_be_applied_is_named(arguments, message):
    with pytest.warns(UserWarning, match=message):
        figure = drawn(*arguments, xscale="log")
    assert figure.axes[0].get_xscale() == "linear"


def test_the_legend_fits_a_narrow_column():
    curves = stack(CURVE | {"order": np.full(3, order)} for order in (1, 3, 5, 7, 9))
    figure = drawn(plot_densities, curves, size=[2.5, 3])
    assert figure.get_size_inches().tolist() == [2.5, 3]
    (legend,) = figure.legends
    assert len(legend.get_texts()) == 5
    assert legend.get_window_extent().width <= figure.bbox.width


def test_a_single_order_has_its_fitted_line_on_the_errors():
    (axes,) = plot_errors(ERRORS, FIT, "estimate")[0].axes
    assert axes.lines[-1].get_xydata()[[0, -1]].tolist() == [[2, 1], [6, -3]]
    figure, _ = plot_slopes(FIT, ERRORS, "estimate", in_log2=False)
    fit, theory = figure.axes[0].lines[-2:]
    assert fit.get_ydata() == pytest.approx(8 / fit.get_xdata())
    assert theory.get_ydata() == pytest.approx(4 / theory.get_xdata() ** 0.5)
    assert legend_of(figure)[:2] == ["estimate", "fit: slope −1.00 [−1.10, −0.90]"]


def test_only_the_papers_estimators_are_named_by_their_order():
    assert legend_of(plot_densities(CURVE, rule="estimate")[0]) == ["estimate"]
    assert legend_of(plot_densities(CURVE, rule="lepski")[0]) == [r"$\ell = 9$"]


@pytest.mark.parametrize(
    "saved",
    [
        lambda text: codecs.BOM_UTF8 + text.encode(),
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: text.encode("cp1252"),
    ],
)
def test_a_style_file_is_read_as_people_save_it(tmp_path, saved):
    (tmp_path / "a").write_bytes(saved("font.size: 7\n# été\naxes.grid: False\n"))
    assert read_style(tmp_path / "a") == {"font.size": 7, "axes.grid": False}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("font.sise: 7", "Bad key font.sise"),
        ("font.size: big", "Bad value"),
        ("#" * 10**6, "KiB"),
        ("image.cmap: nope", "no colour map"),
    ],
    ids=["key", "value", "size", "colour map"],
)
def test_a_fault_in_a_style_file_is_one_line_that_names_it(tmp_path, text, message):
    (tmp_path / "mine.mplstyle").write_text(text)
    with pytest.raises(ValueError, match=message) as caught:
        read_style(tmp_path / "mine.mplstyle")
    assert "mine.mplstyle" in str(caught.value)
    assert "\n" not in str(caught.value)


def test_mathematics_for_tex_is_left_to_tex():
    with pytest.raises(ValueError, match="Unknown symbol"):
        check_label(r"$\mine$", {})
    check_label(r"$\mine$", {"text.usetex": True})


@pytest.mark.slow
def test_a_run_without_a_grid_is_restyled_without_simulating_again(tmp_path):
    (tmp_path / "a.yaml").write_text(
        "style: mine.mplstyle\nexperiments:\n  a:\n"
        f"    {{model: linear, initial: {{std: {[1] * 20}}}, sizes: 4000, observables: true,\n"
        "     labels: {x20: $v$},\n"
        "     figures: {a: {plot: observables, names: variance_x20, yscale: log, size: [3, 2]}}}\n"
    )
    command = ["mvdensity", "run", "--cores", "2", "--configfile", "a.yaml"]
    for red, expected in ((255, "observed_particles a 0"), (254, "figures_a")):
        (tmp_path / "mine.mplstyle").write_text(f"axes.prop_cycle: cycler(color=['{red:x}0000'])")
        jobs = jobs_in(run(command, tmp_path))
        assert expected in jobs
        picture = np.array(Image.open(tmp_path / "runs/a/figures/a.png").convert("RGB"))
        assert picture.shape == (400, 600, 3)
        assert (picture == [red, 0, 0]).all(axis=2).any()
    assert jobs <= {"figures_a", "provenance", "all"}
    rows = pd.read_parquet(tmp_path / "runs/a/results/a/observables.parquet")
    variances = rows[(rows["time"] == 1) & rows["name"].str.startswith("variance")]["value"]
    exact = (1 + np.exp(-2)) / 2
    assert variances.tolist() == pytest.approx([exact] * 20, rel=5 * (2 / 4000) ** 0.5)
