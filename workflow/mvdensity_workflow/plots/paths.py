"""Sample paths of a few particles."""

import numpy as np

from mvdensity.core.checks import Array
from mvdensity_workflow.plots.labels import NO_LABELS, Labels, label_of
from mvdensity_workflow.plots.style import COLOURS, Drawn, grid_columns, panels
from mvdensity_workflow.tables.columns import Table, coordinates_among, groups, where

MOST_COORDINATES = 6  # panels, as in a corner plot


def plot_paths(paths: Table, labels: Labels = NO_LABELS) -> Drawn:
    """A panel for each of the first coordinates. A particle has the same colour in all."""
    columns = coordinates_among(paths)[:MOST_COORDINATES]
    figure, all_axes = panels(len(columns), columns=grid_columns(len(columns)))
    for axes, column in zip(all_axes, columns, strict=True):
        for particle, rows in groups(paths, "particle"):
            time, x = _broken_at_seam(rows["time"], rows[column], rows.get(f"{column}_turns"))
            axes.plot(time, x, color=COLOURS[particle % len(COLOURS)], linewidth=0.7)
        axes.set(xlabel=label_of("time", labels), ylabel=label_of(column, labels))
        axes.margins(x=0)
    return figure, where(paths, time=paths["time"].max())


def _broken_at_seam(time: Array, x: Array, turns: Array | None) -> tuple[Array, Array]:
    """A path that passes the ends of a circle gets a gap there, and no line across the panel."""
    if turns is None:
        return time, x
    seams = np.flatnonzero(np.diff(turns)) + 1
    return np.insert(time, seams, np.nan), np.insert(x, seams, np.nan)
