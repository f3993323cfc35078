"""How the error of a density estimate falls with the number N of particles.

`rule` is the bandwidth of the config. The paper puts log₂ N and log₂ E_N on linear axes. Without
`in_log2`, the axes are logarithmic and show N and E_N themselves, so a user can choose their scale.
"""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from mvdensity.core.checks import Array
from mvdensity.stepping.uncertainty import NORMAL_95
from mvdensity_workflow.plots.labels import logarithmic_x, slope_label
from mvdensity_workflow.plots.sheet import Sheet
from mvdensity_workflow.plots.style import (
    MAIN,
    Drawn,
    Look,
    log2_bars,
    of_estimate,
    panels,
)
from mvdensity_workflow.tables.columns import Table, groups

CURVE_POINTS = 50  # of a fitted line, which is a curve if the user asks for a linear scale


def plot_errors(
    mean_errors: Table, slopes: Table, rule: str | float | None = None, in_log2: bool = True
) -> Drawn:
    """The mean squared sup error against N: a line per kernel order, or one order with its fit."""
    return _errors(mean_errors, slopes, rule, in_log2, {}), mean_errors


def plot_slopes(
    slopes: Table,
    mean_errors: Table,
    rule: str | float | None = None,
    in_log2: bool = True,
    published: list[tuple[int, float]] | None = None,
    smoothness: float | None = None,
) -> Drawn:
    """The slope of each line of `plot_errors` against the kernel order, beside the theory's.

    `published` has a pair (order, slope) for each row of `slopes`. A single slope would be a lone
    dot, so it is drawn on its errors instead, with the others as guide lines. `smoothness` is
    the one that the column `theory` is for, which the legend then names.
    """
    if published:
        slopes = slopes | {"published": np.array(published)[:, 1]}
    order = slopes["order"]
    slope = slopes["slope"]
    assumed = f"smoothness {smoothness:g}" if smoothness else None
    if len(order) == 1:
        case = " and ".join(filter(None, [rf"$\ell = {order[0]}$", assumed]))
        guides = {f"theory for {case}, at one point": slopes["theory"][0]}
        if published:
            guides["published"] = slopes["published"][0]
        return _errors(mean_errors, slopes, rule, in_log2, guides), slopes
    figure, (axes,) = panels()
    theory = f"theory for {assumed}" if assumed else "theory"
    axes.plot(order, slopes["theory"], "x--", color="0.45", label=f"{theory}, at one point")
    bars = np.abs([slopes["slope_low"] - slope, slopes["slope_high"] - slope])
    if np.isfinite(bars).any():
        label = "fitted, with 95% interval"
        axes.errorbar(order, slope, bars, fmt="o-", color=MAIN["color"], label=label)
    else:
        label = "fitted, with too few runs for an interval"
        axes.plot(order, slope, "o-", color=MAIN["color"], label=label)
    if published:
        axes.plot(order, slopes["published"], "s", color="k", mfc="none", ms=7, label="published")
    axes.set(xticks=order, xlabel=r"kernel order $\ell$")
    axes.set(ylabel=r"slope of $\log_2 \mathcal{E}_N$ on $\log_2 N$")
    axes.legend()
    return figure, slopes


def _errors(
    errors: Table, slopes: Table, rule: str | float | None, in_log2: bool, guides: dict[str, float]
) -> Sheet:
    """The errors against N. `guides` has the slopes of further lines beside a single fit."""
    figure, (axes,) = panels()
    has_fit = len(slopes["slope"]) == 1 and np.isfinite(slopes["slope"][0])
    entries = {}
    for order, rows in groups(errors, "order"):
        look: Look = of_estimate(rule, order) | ({"linestyle": "none"} if has_fit else {})
        log_errors = np.log2(rows["mean_error"])
        x, y = _placed(np.log2(rows["n"]), in_log2), _placed(log_errors, in_log2)
        ends = _placed(log_errors + np.outer([-1, 1], log2_bars(rows)), in_log2)
        entries[look["label"]] = axes.errorbar(x, y, np.abs(ends - y), elinewidth=0.8, **look)
    if has_fit:
        entries |= _lines(axes, np.log2(errors["n"]), slopes, guides, look["color"], in_log2)
    axes.margins(y=0.08)
    if in_log2:
        axes.set(xlabel=r"$\log_2 N$", ylabel=r"$\log_2 \mathcal{E}_N$ (mean squared sup error)")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    else:
        logarithmic_x(axes, errors["n"])
        axes.set(yscale="log", xlabel="$N$", ylabel="mean squared sup error")
    is_single = errors["repeats"].max() == 1
    note = (
        "one run per size" if is_single else f"bars: ± {NORMAL_95} standard errors of the logarithm"
    )
    figure.legend_below(entries, note)
    return figure


def _lines(
    axes: Axes, log_sizes: Array, fit: Table, guides: dict[str, float], colour: str, in_log2: bool
) -> dict[str, Any]:
    """Draw the fitted line, and the guides from its left end. Returns the legend's entries."""
    along = np.linspace(log_sizes.min(), log_sizes.max(), CURVE_POINTS)
    start = fit["intercept"][0] + fit["slope"][0] * along[0]

    def line(slope: float, **look: Any) -> Any:
        heights = start + slope * (along - along[0])
        return axes.plot(_placed(along, in_log2), _placed(heights, in_log2), lw=1, **look)[0]

    entries = {f"fit: {slope_label(fit)}": line(fit["slope"][0], color=colour)}
    for (name, slope), dashes in zip(guides.items(), ("--", ":"), strict=False):
        entries[f"{name}: ${slope:.2f}$"] = line(slope, color="0.45", linestyle=dashes)
    return entries


def _placed(logarithms: Array, in_log2: bool) -> Array:
    """Where values with these logarithms lie on an axis."""
    return logarithms if in_log2 else 2.0**logarithms
