"""Histograms of the candidate bandwidth that the paper's rule picks."""

from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.transforms import offset_copy

from mvdensity_workflow.plots.labels import number_labels
from mvdensity_workflow.plots.sheet import Sheet
from mvdensity_workflow.plots.style import LEGEND_HEIGHT, Drawn, Look, panels
from mvdensity_workflow.tables.columns import Table, groups, stack, table, where

Published = list[tuple[float, int, float]]  # the penalty, the candidate and the count of each bar

GROUP = 0.88  # the share of the axis that the bars take up; the rest parts the candidates
HEADROOM = 1.2  # times the tallest bar, so that the count above it fits in the panel
HEADROOM_FOR_TWO = 1.45  # likewise, for a count and the published one
PANEL_GAP = 0.08  # of the figure's height, so that a title stands clear of the panel above it
LIFT = 4  # points from a bar to its count, which clear the mark of a published count
COUNT: Look = {
    "ha": "center",
    "va": "bottom",
    "size": "x-small",
    "rotation": 90,
    "in_layout": False,
}
PUBLISHED: Look = {"marker": "D", "linestyle": "none", "color": "k", "mfc": "w", "ms": 3.5}


def plot_bandwidth_counts(
    bandwidth_counts: Table,
    histograms: list[dict[str, float]],
    published: list[Published] | None = None,
) -> Drawn:
    """As in the paper, the candidates lie along the axis, and each has a bar per penalty.

    Each of `histograms` selects the rows of one panel, by `order`, `x_min` and `x_max`.
    `published` has the published counts for each panel.
    """
    figure, all_axes = panels(len(histograms), columns=1, size=(7.2, 3.0))
    figure.set_figheight(figure.get_figheight() + 2 * LEGEND_HEIGHT)  # the legend has a title
    figure.set_layout_engine(ConstrainedLayoutEngine(hspace=PANEL_GAP))
    ends = number_labels(histogram[end] for histogram in histograms for end in ("x_min", "x_max"))
    all_rows = [where(bandwidth_counts, **histogram) for histogram in histograms]
    penalties = number_labels(np.unique(stack(all_rows)["penalty"]).tolist())
    # The palest shade is left out, as it is nearly white.
    shades = matplotlib.colormaps["Blues"](np.linspace(0.05, 0.95, len(penalties) + 1)[1:])
    looks = {
        penalty: {"color": shade, "label": label}
        for (penalty, label), shade in zip(penalties.items(), shades, strict=True)
    }
    entries: dict[str, Any] = dict.fromkeys(penalties.values())
    shown = []
    for k, (axes, histogram, rows) in enumerate(zip(all_axes, histograms, all_rows, strict=True)):
        entries |= _bars(figure, axes, rows, looks, published[k] if published else [])
        interval = f"[{ends[histogram['x_min']]}, {ends[histogram['x_max']]}]"
        axes.set_title(rf"$\ell = {histogram['order']}$, $x \in {interval}$")
        for penalty, bars in groups(rows, "penalty"):
            picks = " ".join(map(str, bars["count"]))
            shown.append(table(**histogram, penalty=penalty, picks_by_candidate=picks))
    all_axes[-1].set_xlabel("candidate $m$, from the smallest bandwidth to the largest")
    figure.legend_below(entries, r"penalty $\varpi$")
    return figure, stack(shown)


def _bars(
    figure: Sheet, axes: Axes, rows: Table, looks: dict[float, Look], published: Published
) -> dict[str, Any]:
    """One histogram, with each count above its bar. Returns the legend's entries.

    A published count is a mark on the bar, and a number in brackets. A bar that is empty in both
    has neither.
    """
    by_penalty = dict(groups(rows, "penalty"))
    theirs = {(penalty, candidate): count for penalty, candidate, count in published}
    width = GROUP / len(by_penalty)
    above = offset_copy(axes.transData, figure, 0.5, LIFT, "points")
    entries: dict[str, Any] = {}
    marks = []
    for k, (penalty, bars) in enumerate(by_penalty.items()):
        at = bars["candidate"] + (k + 0.5) * width - GROUP / 2
        look = looks[penalty]
        entries[look["label"]] = axes.bar(at, bars["count"], width, ec="k", lw=0.4, **look)
        for x, candidate, count in zip(at, bars["candidate"], bars["count"], strict=True):
            other = theirs.get((penalty, candidate))
            if other is not None and (count or other):
                marks.append((x, other))
                axes.text(x, max(count, other), f"{count} ({other:g})", COUNT, transform=above)
            elif count:
                axes.text(x, count, str(count), COUNT, transform=above)
    if marks:
        (line,) = axes.plot(*np.transpose(marks), clip_on=False, zorder=3, **PUBLISHED)
        entries["published (count in brackets)"] = line
    total = bars["count"].sum()  # the same for every penalty
    tallest = max([rows["count"].max(), *theirs.values()])
    headroom = HEADROOM_FOR_TWO if marks else HEADROOM
    axes.set_xticks(np.unique(rows["candidate"]))
    axes.set_yticks([tick for tick in axes.get_yticks() if 0 <= tick <= total and tick % 1 == 0])
    axes.set(ylabel=f"times chosen, out of {total}", ylim=(0, headroom * tallest))
    axes.grid(False, axis="x")
    axes.margins(x=0.01)
    return entries
