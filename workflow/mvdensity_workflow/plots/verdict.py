"""The figure of the study `verdict`: a forest plot, with a panel for each claim."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from mvdensity_workflow.plots.sheet import Sheet
from mvdensity_workflow.plots.style import Drawn, Look
from mvdensity_workflow.tables.columns import Table, groups

COLUMNS = 3
COLUMN_WIDTH = 5.4  # inches
ROW_HEIGHT = 0.17
FRAME_ROWS = 4.5  # what a panel's title, ticks and label take, in rows
ROOM = 0.08  # of the range of a panel's values, on each side

CLAIMED = "0.88"  # a grey
VERDICTS: dict[str, tuple[str, Look]] = {
    "yes": ("reproduced", {"color": "C0", "marker": "o"}),
    "no": ("not reproduced", {"color": "C1", "marker": "X"}),
    "undecided": ("undecided", {"color": "0.35", "marker": "D"}),
}


def plot_verdict(rows: Table) -> Drawn:
    """The claims run down the columns, which get about equal heights."""
    claims = [of_claim for _, of_claim in groups(rows, "claim")]
    heights = np.array([len(of_claim["case"]) + FRAME_ROWS for of_claim in claims])
    columns = (COLUMNS * (heights.cumsum() - heights / 2) / heights.sum()).astype(int)
    tallest = np.bincount(columns, heights).max()
    figure = Sheet(figsize=(COLUMNS * COLUMN_WIDTH, ROW_HEIGHT * tallest + 1), layout="constrained")
    for column, part in enumerate(figure.subfigures(1, COLUMNS, squeeze=False)[0]):
        own = np.flatnonzero(columns == column)
        ratios = heights[own] - FRAME_ROWS + 1
        all_axes = part.subplots(len(own), squeeze=False, height_ratios=ratios)[:, 0]
        for axes, k in zip(all_axes, own, strict=True):
            _draw_claim(axes, claims[k])
    handles = {label: Line2D([], [], **look) for label, look in VERDICTS.values()}
    figure.legend_below(handles | {"what the claim needs": Patch(color=CLAIMED)})
    return figure, rows


def _draw_claim(axes: Axes, rows: Table) -> None:
    ends = np.concatenate([rows[name] for name in ("low", "high", "claimed_low", "claimed_high")])
    ends = ends[np.isfinite(ends)]
    room = ROOM * (np.ptp(ends) or 1)
    limits = ends.min() - room, ends.max() + room
    places = np.arange(len(rows["case"]))
    least, most = (rows[name].clip(*limits) for name in ("claimed_low", "claimed_high"))
    axes.barh(places, most - least, height=1, left=least, color=CLAIMED)
    for verdict, (_, look) in VERDICTS.items():
        own = rows["reproduced"] == verdict
        axes.hlines(places[own], rows["low"][own], rows["high"][own], color=look["color"])
        axes.plot(rows["value"][own], places[own], linestyle="none", markersize=4, **look)
    axes.set_yticks(places, rows["case"], fontsize="small")
    axes.set(xlim=limits, ylim=(len(places) - 0.5, -0.5))
    axes.set_xlabel(rows["measure"][0], fontsize="small")
    axes.set_title(f"{rows['claim'][0]} ({rows['source'][0]})", loc="right", fontsize="medium")
    axes.grid(False)
