"""The law over time, with one strip of the figure for each marginal.

A marginal of one coordinate gets a curve per time, beside a space-time map. A marginal of two
gets a heat map per time, above that of the true density where it is known.
"""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import SubFigure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from mvdensity_workflow.plots.labels import NO_LABELS, Labels, label_of, number_labels
from mvdensity_workflow.plots.panes import (
    columns_of,
    finish_curves,
    heat_map,
    residual_panel,
    root_scale,
)
from mvdensity_workflow.plots.sheet import Sheet
from mvdensity_workflow.plots.style import LEGEND_HEIGHT, TRUTH, Drawn, at_most, shades, size_label
from mvdensity_workflow.tables.columns import Table, combinations, groups, stack, table, where

# Of more times than these, an even selection is drawn.
MOST_CURVES = 8  # whose shades can be told apart
MOST_MAPS = 10
MOST_ACROSS = 5  # maps in a row, so that each is readable at the width of a page
WIDER = 1.6  # than the map: the place of curves with residuals, which has to hold their legend too

# Maps share a scale of colours if their peaks are within this factor. On the square-root scale,
# the lowest peak then still reaches the middle colour.
ALIKE = 4
# The colours of a space-time map end at this quantile of its peaks over time. Otherwise the
# first moments of a start from a point would leave all the rest dark.
TOP_QUANTILE = 0.9


def plot_evolution(evolution: Table, spacetime: Table, labels: Labels = NO_LABELS) -> Drawn:
    """Draw the estimates of the highest kernel order, and list the peak of each."""
    evolution = where(evolution, order=evolution["order"].max())
    marginals = [rows for _, rows in groups(evolution, "marginal")]
    times = np.unique(evolution["time"]).tolist()
    titles = {time: f"$t = {label}$" for time, label in number_labels(times).items()}
    of_curves = {time: titles[time] for time in at_most(MOST_CURVES, times)}
    of_maps = {time: titles[time] for time in at_most(MOST_MAPS, times)}

    kinds = ["density"]
    if np.isfinite(evolution["true_density"]).any():
        kinds.append("true_density")
    rows_per_kind = math.ceil(len(of_maps) / MOST_ACROSS)
    across = math.ceil(len(of_maps) / rows_per_kind)
    size_of_maps = (2.4 * across + 1.2, 2.5 * rows_per_kind * len(kinds))
    size_of_curves = (9.0, 4.3 if "true_density" in kinds else 3.3)  # with residuals, or without
    sizes = [size_of_curves if len(columns_of(rows)) == 1 else size_of_maps for rows in marginals]
    figure, strips = _strips(sizes)

    for strip, rows in zip(strips, marginals, strict=True):
        if len(columns_of(rows)) == 1:
            (column,) = columns_of(rows)
            widths = [WIDER, 1] if "true_density" in kinds else None
            left, right = strip.subplots(1, 2, width_ratios=widths)
            _curves(left, rows, column, of_curves, labels)
            histograms = where(spacetime, coordinate=int(rows["marginal"][0]))
            _space_time_map(strip, right, histograms, column, labels)
        else:
            _maps(strip, rows, of_maps, across, kinds, labels)
    return figure, stack(
        table(
            **case, n=rows["n"][0], peak=rows["density"].max(), true_peak=rows["true_density"].max()
        )
        for case, rows in combinations(evolution, "marginal", "time")
    )


def _strips(sizes: list[tuple[float, float]]) -> tuple[Sheet, list[SubFigure]]:
    """A figure with parts of these widths and heights in inches, one above the other."""
    widths, heights = zip(*sizes, strict=True)
    size = (max(widths), sum(heights) + LEGEND_HEIGHT)
    figure = Sheet(figsize=size, layout=ConstrainedLayoutEngine(h_pad=0.08))
    return figure, list(figure.subfigures(len(sizes), squeeze=False, height_ratios=heights)[:, 0])


def _curves(axes: Axes, rows: Table, column: str, titles: dict[float, str], labels: Labels) -> None:
    """A curve for each time that has a title, with the true density and residuals if known."""
    estimates = []
    truths = []
    differences = []
    for (time, title), look in zip(titles.items(), shades(len(titles)), strict=True):
        now = where(rows, time=time)
        estimates += axes.plot(now[column], now["density"], label=title, **look)
        if np.isfinite(now["true_density"]).any():
            truths += axes.plot(now[column], now["true_density"], **TRUTH)
            differences.append((now[column], now["density"] - now["true_density"], look))
    finish_curves(axes, column, labels)
    axes.set(ylabel=label_of("density", labels), title=size_label(rows["n"][0]))
    listed = estimates + truths[:1]  # the true densities all look alike
    axes.legend(handles=listed, loc="center left", bbox_to_anchor=(1, 0.5), handlelength=1.8)
    if differences:
        residuals = residual_panel(axes)
        for x, difference, look in differences:
            residuals.plot(x, difference, **look)


def _space_time_map(
    strip: SubFigure, axes: Axes, histograms: Table, column: str, labels: Labels
) -> None:
    """The histograms of one coordinate side by side, with time running to the right."""
    times = np.unique(histograms["time"])
    cells = np.unique(histograms["x"])
    density = histograms["density"].reshape(len(times), -1).T
    top = np.quantile(density.max(axis=0), TOP_QUANTILE)
    image = axes.pcolormesh(times, cells, density, norm=root_scale(top), rasterized=True)
    axes.set(xlabel=label_of("time", labels), ylabel=label_of(column, labels))
    axes.set(xlim=(0, times[-1]), title="histograms")
    axes.grid(False)
    extend = "max" if density.max() > top else "neither"
    strip.colorbar(image, ax=axes, label=label_of("density", labels), extend=extend)


def _maps(
    strip: SubFigure,
    rows: Table,
    titles: dict[float, str],
    across: int,
    kinds: list[str],
    labels: Labels,
) -> None:
    """For each time that has a title, a map of each column in `kinds`, one above the other.

    The maps of one time always share their scale of colours. If the times cannot, each title
    gives its map's peak.
    """
    x, y = columns_of(rows)
    height = math.ceil(len(titles) / across) * len(kinds)
    grid = strip.subplots(height, across, squeeze=False, sharex=True, sharey=True)
    frames = [where(rows, time=time) for time in titles]
    peaks = [np.nanmax([now[kind] for kind in kinds]) for now in frames]
    is_shared = max(peaks) <= ALIKE * min(peaks)
    unused = set(grid.flat)
    for k, (when, now, peak) in enumerate(zip(titles.values(), frames, peaks, strict=True)):
        top = max(peaks) if is_shared else peak
        row, column = divmod(k, across)
        for j, kind in enumerate(kinds):
            if not np.isfinite(now[kind]).all():
                continue
            axes = grid[row * len(kinds) + j, column]
            unused.remove(axes)
            heat_map(axes, now[x], now[y], now[kind], norm=root_scale(top))
            title = f"{when}, true" if kind == "true_density" else when
            if not is_shared:
                title += f", peak {now[kind].max():.3g}"
            axes.set(title=title, xlabel=label_of(x, labels), ylabel=label_of(y, labels))
            axes.label_outer()
    for axes in unused:
        axes.set_axis_off()
    quantity = label_of("density", labels)
    if not is_shared:
        quantity += " / its peak"
    scale = ScalarMappable(root_scale(top if is_shared else 1))
    strip.colorbar(
        scale, ax=grid, label=f"{quantity}, {size_label(rows['n'][0])}", shrink=0.8, pad=0.02
    )
