"""Densities at the horizon, beside the true one where it is known.

They are curves for d = 1, above their differences from the true density, and heat maps for d = 2.
For d ≥ 3, a heat map shows the slice through the middle of the grid.
"""

import numpy as np
from matplotlib.axes import Axes

from mvdensity_workflow.plots.labels import NO_LABELS, Labels, label_of
from mvdensity_workflow.plots.panes import finish_curves, heat_map, residual_panel
from mvdensity_workflow.plots.sheet import Sheet
from mvdensity_workflow.plots.style import (
    MAIN,
    TRUTH,
    Drawn,
    chosen_sizes,
    grid_columns,
    legend_below,
    of_estimate,
    panels,
    size_label,
)
from mvdensity_workflow.tables.columns import Table, groups, points_of, stack, table, where

TALLER = 1.3  # a figure with residuals, so that its densities keep about their height


def plot_densities(
    densities: Table,
    reference: Table | None = None,
    sizes: list[int] | None = None,
    rule: str | float | None = None,
    labels: Labels = NO_LABELS,
) -> Drawn:
    """A panel per size with a curve per kernel order, or else a map per size and order.

    `rule` is the config's `bandwidth`.
    """
    sizes = chosen_sizes(densities["n"], sizes)
    estimates = [
        (n, order, rows) for n in sizes for order, rows in groups(where(densities, n=n), "order")
    ]
    shown = stack(
        table(
            n=n,
            order=order,
            peak=rows["density"].max(),
            least_bandwidth=rows["bandwidth"].min(),
            largest_bandwidth=rows["bandwidth"].max(),
        )
        for n, order, rows in estimates
    )
    if "x" not in densities:  # the coordinates are x1, x2 and so on
        maps = {
            f"{of_estimate(rule, order)['label']}, {size_label(n)}": rows
            for n, order, rows in estimates
        }
        return _heat_maps(maps, reference, labels), shown
    figure, all_axes = panels(len(sizes), sharey=True)
    for axes, n in zip(all_axes, sizes, strict=True):
        curves = [
            (rows, of_estimate(rule, order, markers=False))
            for order, rows in groups(where(densities, n=n), "order")
        ]
        for rows, look in curves:
            axes.plot(rows["x"], rows["density"], **look)
        finish_curves(axes, "x", labels)
        axes.set_title(size_label(n))
        if reference:
            residuals = _add_truth(axes, reference)
            for rows, look in curves:
                residuals.plot(rows["x"], rows["density"] - reference["density"], **look)
    if reference:
        figure.set_figheight(TALLER * figure.get_figheight())
    all_axes[0].set_ylabel(label_of("density", labels))
    legend_below(figure, all_axes[0])
    return figure, shown


def plot_band(
    band: Table, band_parts: Table, reference: Table | None = None, labels: Labels = NO_LABELS
) -> Drawn:
    """The estimate of `solve` in its confidence band. A map gives the half-width in its title."""
    percent = 100 * band_parts["confidence"][0]
    widest = band_parts["half_width"][0]
    label = f"{percent:g}% band, at most ± {widest:.2g}"
    if "x" not in band:
        return _heat_maps({label: band}, reference, labels), band_parts
    figure, (axes,) = panels()
    colour = MAIN["color"]
    axes.fill_between(band["x"], band["lower"], band["upper"], fc=colour, alpha=0.25, label=label)
    axes.plot(band["x"], band["density"], color=colour, label="estimate")
    finish_curves(axes, "x", labels)
    if reference:
        residuals = _add_truth(axes, reference)
        lower, middle, upper = (
            band[column] - reference["density"] for column in ("lower", "density", "upper")
        )
        residuals.fill_between(band["x"], lower, upper, fc=colour, alpha=0.25)
        residuals.plot(band["x"], middle, color=colour)
        figure.set_figheight(TALLER * figure.get_figheight())
    axes.set_ylabel(label_of("density", labels))
    legend_below(figure, axes)
    return figure, band_parts


def _add_truth(axes: Axes, reference: Table) -> Axes:
    """Draw the true density, and return an empty panel below it for the residuals."""
    axes.plot(reference["x"], reference["density"], **TRUTH)
    return residual_panel(axes)


def _heat_maps(maps: dict[str, Table], reference: Table | None, labels: Labels) -> Sheet:
    """A panel for each title and its rows, all on one grid and with one scale of colours."""
    if reference:
        maps = maps | {"true density": reference}
    points = points_of(next(iter(maps.values())))
    further_axes = [np.unique(column) for column in points.T[2:]]
    middle = [ticks[len(ticks) // 2] for ticks in further_axes]
    in_slice = (points[:, 2:] == middle).all(axis=1)
    values = [rows["density"][in_slice] for rows in maps.values()]
    figure, all_axes = panels(len(maps), columns=grid_columns(len(maps)), size=(3.9, 3.4))
    limits = {"vmin": min(np.min(values), 0), "vmax": np.max(values)}  # an estimate may be negative
    for axes, title, density in zip(all_axes, maps, values, strict=True):
        image = heat_map(axes, points[in_slice, 0], points[in_slice, 1], density, **limits)
        axes.set(title=title, xlabel=label_of("x1", labels), ylabel=label_of("x2", labels))
    at = ", ".join(f"{label_of(f'x{k}', labels)} = {x:.3g}" for k, x in enumerate(middle, 3))
    name = label_of("density", labels)
    figure.colorbar(image, ax=all_axes, label=f"{name} at {at}" if at else name)
    return figure
