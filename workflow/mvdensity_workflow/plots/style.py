"""What all figures share: panels, and a look for each series that survives greyscale.

A look is a dict of matplotlib's keywords for one line. Colours, fonts and line widths are set in
workflow/style.mplstyle, so that a user's style file can change them.
"""

import math
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes

from mvdensity.core.checks import Array
from mvdensity.stepping.uncertainty import NORMAL_95
from mvdensity_workflow.plots.sheet import Sheet
from mvdensity_workflow.tables.columns import Table

Drawn = tuple[Sheet, Table]  # the figure, and the rows that it shows
Look = dict[str, Any]

# Places in the style's cycle. The first five give the paper's colours for the orders 1, 3, 5, 7, 9.
COLOURS = ("C3", "C0", "C1", "C4", "C2", "C5", "C6")
MAIN: Look = {"color": "C0", "linestyle": "-", "marker": "s"}  # of a series that is drawn alone
DASHES = (
    (0, (1, 1.2)),
    (0, (4, 1.5)),
    (0, (5, 1.2, 1, 1.2)),
    (0, (3, 1, 1, 1, 1, 1)),
    "-",
    (0, (8, 2)),
)
MARKERS = ("o", "s", "^", "D", "v", "P", "X")
# Thinner than an estimate and above it, so that neither hides the other.
TRUTH: Look = {"color": "k", "linewidth": 0.7, "zorder": 3, "label": "true density"}

PALEST = 0.85  # of the colour map viridis, whose yellow end is hard to see on white
MOST_DISTINCT = 5  # series with a look of their own; more are easier to read as shades
LEGEND_HEIGHT = 0.3  # inches, for a legend or a title that several panels share


def series(k: int, markers: bool = True) -> Look:
    """The look of the k-th series. Colour, dashes and marker each tell it from its neighbours."""
    look = {"color": COLOURS[k % len(COLOURS)], "linestyle": DASHES[k % len(DASHES)]}
    if markers:
        look["marker"] = MARKERS[k % len(MARKERS)]
    return look


def shades(count: int) -> list[Look]:
    """Looks for series that have an order, such as times: from light to dark."""
    places = np.linspace(PALEST, 0, count) if count > 1 else [0.3]
    return [{"color": colour} for colour in matplotlib.colormaps["viridis"](places)]


def looks(count: int) -> list[Look]:
    """Looks for so many cases of one quantity, such as the values of a sweep."""
    if count > MOST_DISTINCT:
        return [look | {"marker": "o"} for look in shades(count)]
    if count > 1:
        return [series(k) for k in (1, 2, 4, 0, 3)[:count]]  # blue, red and green come first
    return [MAIN]


def of_order(order: int, markers: bool = True) -> Look:
    """The look and the label of a kernel order, which are the same in every figure."""
    return series(order // 2, markers) | {"label": rf"$\ell = {order}$"}


def of_estimate(rule: str | float | None, order: int, markers: bool = True) -> Look:
    """As `of_order`. But the result of `estimate` is not the paper's estimator of any order."""
    if rule != "estimate":
        return of_order(order, markers)
    return MAIN | {"label": "estimate"} | ({} if markers else {"marker": ""})


def at_most(count: int, items: list[Any]) -> list[Any]:
    """Up to `count` of the items, evenly spread from the first to the last."""
    places = np.linspace(0, len(items) - 1, min(count, len(items)))
    return [items[k] for k in places.round().astype(int)]


def chosen_sizes(sizes: Array, asked: list[int] | None) -> list[int]:
    """The numbers of particles to draw. By default: the smallest, the middle and the largest."""
    known = np.unique(sizes).tolist()
    if missing := set(asked or []) - set(known):
        raise ValueError(f"no system has {min(missing)} particles; the sizes are {known}")
    return asked or sorted({known[0], known[len(known) // 2], known[-1]})


def panels(
    count: int = 1, columns: int = 3, size: tuple[float, float] | None = None, **shared: Any
) -> tuple[Sheet, list[Axes]]:
    """A figure of `count` panels, in at most so many columns, and their axes row by row.

    `size` is that of one panel, in inches. Other keywords go to `Figure.subplots`.
    """
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    width, height = size or ((5.4, 3.7) if columns == 1 else (3.5, 3.2))
    margin = LEGEND_HEIGHT if columns > 1 else 0
    figure = Sheet(figsize=(width * columns, height * rows + margin), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **shared).flat)
    for spare in axes[count:]:
        spare.remove()
    return figure, axes[:count]


def grid_columns(count: int) -> int:
    """Three panels go in a row, but four make a square, which leaves no panel alone."""
    return 2 if count == 4 else 3


def legend_below(figure: Sheet, source: Axes) -> None:
    """One legend below all panels, of what is drawn on the panel `source`."""
    handles, labels = source.get_legend_handles_labels()
    figure.legend_below(dict(zip(labels, handles, strict=True)))


def size_label(n: int) -> str:
    """Such as "N = 100", with a power of two written as one."""
    power = int(n).bit_length() - 1
    return f"$N = 2^{{{power}}}$" if n == 2**power else f"$N = {n}$"


def log2_bars(rows: Table) -> Array:
    """`NORMAL_95` standard errors of log₂ of the column `mean_error`.

    By the delta method, log₂ m has the standard error s / (m ln 2) if m has the standard error s.
    """
    return NORMAL_95 * rows["standard_error"] / (rows["mean_error"] * np.log(2))
