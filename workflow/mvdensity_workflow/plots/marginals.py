"""Marginal densities: a corner plot if they fill one, and otherwise a panel each.

A corner plot has the curve of each coordinate on its diagonal, and the heat map of each pair of
coordinates below it.
"""

import itertools

import numpy as np
from matplotlib.axes import Axes

from mvdensity_workflow.plots.labels import NO_LABELS, Labels, label_of
from mvdensity_workflow.plots.panes import columns_of, finish_curves, heat_map, root_scale
from mvdensity_workflow.plots.sheet import Sheet
from mvdensity_workflow.plots.style import (
    MAIN,
    Drawn,
    chosen_sizes,
    legend_below,
    panels,
    series,
    size_label,
)
from mvdensity_workflow.tables.columns import Table, combinations, groups, stack, table, where

Columns = tuple[str, ...]  # the one or two coordinates of a marginal

# Inches. The panels of a large corner plot shrink, so that the whole still fits a page.
CORNER_PANEL = 2.6
CORNER_WIDTH = 11


def plot_marginals(
    marginals: Table, sizes: list[int] | None = None, labels: Labels = NO_LABELS
) -> Drawn:
    """Draw the estimates of the highest kernel order: a curve per size, or a map of the largest."""
    sizes = chosen_sizes(marginals["n"], sizes)
    largest = size_label(max(sizes))
    marginals = where(marginals, order=marginals["order"].max())
    parts = {tuple(columns_of(rows)): rows for _, rows in groups(marginals, "marginal")}
    singles: list[Columns] = [columns for columns in parts if len(columns) == 1]
    cells = _corner_cells(singles)
    is_corner = len(singles) > 1 and cells.keys() == parts.keys()
    if is_corner:
        figure, places = _corner_panels(cells, len(singles))
    else:
        figure, grid = panels(len(parts), size=(3.7, 3.2))
        places = dict(zip(parts, grid, strict=True))

    for columns, rows in parts.items():
        axes = places[columns]
        if len(columns) == 1:
            _curves(axes, rows, columns[0], sizes, labels)
            continue
        x, y = columns
        rows = where(rows, n=max(sizes))
        scale = root_scale(rows["density"].max())
        image = heat_map(axes, rows[x], rows[y], rows["density"], norm=scale)
        axes.set(xlabel=label_of(x, labels), ylabel=label_of(y, labels))
        if not is_corner:
            figure.colorbar(image, ax=axes, label=label_of("density", labels), shrink=0.85)
            axes.set_title(largest)

    if is_corner:  # the legend goes in the empty half, and a note stands for the colour bars
        note = f"maps: {largest},\nsquare-root scale,\neach from 0 to its peak"
        legend = places[singles[0]].legend(
            title=note, loc="upper left", bbox_to_anchor=(1.15, 1), alignment="left"
        )
        legend.set_in_layout(False)
    elif singles:
        legend_below(figure, places[singles[0]])
    return figure, stack(
        table(**case, peak=rows["density"].max(), bandwidth=np.median(rows["bandwidth"]))
        for case, rows in combinations(marginals, "marginal", "n")
        if case["n"] in sizes
    )


def _corner_cells(singles: list[Columns]) -> dict[Columns, tuple[int, int]]:
    """The row and the column of each marginal in the corner plot of these coordinates."""
    cells = {columns: (k, k) for k, columns in enumerate(singles)}
    for (column, across), (row, up) in itertools.combinations(enumerate(singles), 2):
        cells[across + up] = (row, column)
    return cells


def _corner_panels(
    cells: dict[Columns, tuple[int, int]], side: int
) -> tuple[Sheet, dict[Columns, Axes]]:
    """A square of side × side panels, of which only those in `cells` are kept."""
    inches = min(CORNER_PANEL, CORNER_WIDTH / side)
    figure, grid = panels(side**2, side, (inches, inches))
    places = {columns: grid[row * side + column] for columns, (row, column) in cells.items()}
    for spare in set(grid) - set(places.values()):
        spare.remove()
    return figure, places


def _curves(axes: Axes, rows: Table, column: str, sizes: list[int], labels: Labels) -> None:
    """One coordinate's density from each size: in colour for the largest, and otherwise grey."""
    for k, n in enumerate(sorted(sizes)):
        curve = where(rows, n=n)
        look = series(k, markers=False)
        look |= MAIN | {"marker": ""} if n == max(sizes) else {"color": "0.4"}
        axes.plot(curve[column], curve["density"], label=size_label(n), **look)
    finish_curves(axes, column, labels)
    axes.set_ylabel(label_of("density", labels))
    axes.set_box_aspect(1)
