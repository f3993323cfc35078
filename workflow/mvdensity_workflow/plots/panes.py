"""Parts that the plots of densities share, to draw one as a curve or as a heat map."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.image import AxesImage

from mvdensity.core.checks import Array
from mvdensity.results import on_plane
from mvdensity_workflow.plots.labels import Labels, label_of
from mvdensity_workflow.plots.style import TRUTH
from mvdensity_workflow.tables.columns import Table

RESIDUALS = "residuals"  # matplotlib's label of a panel of estimates minus the true density
RESIDUAL_HEIGHT = 0.45  # of the panel above it: enough for three ticks and the axis label


def columns_of(rows: Table) -> list[str]:
    """The coordinates of one marginal's rows, in the order that was asked for."""
    return ["x"] if "x" in rows else [f"x{k}" for k in rows["marginal"][0].split()]


def finish_curves(axes: Axes, column: str, labels: Labels) -> None:
    """Label the x-axis, and include 0 in the y-axis, so that a flat law looks flat."""
    axes.axhline(0, linewidth=0)
    axes.set_xlabel(label_of(column, labels))
    axes.margins(x=0)


def residual_panel(axes: Axes) -> Axes:
    """Give the lower part of this panel's place to a new one, for estimates minus the truth.

    It has a scale of its own, as the errors at two sizes may differ by orders of magnitude.
    """
    place: Any = axes.get_subplotspec()
    upper, lower = place.subgridspec(2, 1, height_ratios=[1, RESIDUAL_HEIGHT], hspace=0)
    axes.set_subplotspec(upper)
    residuals = axes.figure.add_subplot(lower, sharex=axes, label=RESIDUALS)
    residuals.axhline(0, color=TRUTH["color"], linewidth=TRUTH["linewidth"])
    residuals.set(xlabel=axes.get_xlabel(), ylabel="estimate − true")
    residuals.margins(x=0)
    axes.set_xlabel("")
    axes.tick_params(labelbottom=False)
    return residuals


def root_scale(top: float) -> PowerNorm:
    """Colours that follow √(density / top).

    On a linear scale of colours, a thin part of a law is lost beside a cluster.
    """
    return PowerNorm(0.5, 0, top or 1.0)


def heat_map(axes: Axes, across: Array, up: Array, values: Array, **look: Any) -> AxesImage:
    """Draw `values` at the points (`across`, `up`) of an even grid, which come in any order."""
    xs, ys, plane = on_plane(across, up, values)
    extent = (*_outer_edges(xs), *_outer_edges(ys))
    axes.grid(False)
    axes.set_box_aspect(1)
    return axes.imshow(plane, origin="lower", aspect="auto", extent=extent, **look)


def _outer_edges(centres: Array) -> tuple[float, float]:
    """The ends of a row of equal cells, half a cell beyond the first and the last centre."""
    return 1.5 * centres[0] - centres[1] / 2, 1.5 * centres[-1] - centres[-2] / 2
