"""The errors of a simulation against its step and its size, on logarithmic axes."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import NullFormatter

from mvdensity.stepping.differences import DISTANCES
from mvdensity.stepping.orders import DIVERGED, FITTED, NOISE, Order
from mvdensity.stepping.uncertainty import NORMAL_95
from mvdensity_workflow.config.recording import error_title, scheme_names
from mvdensity_workflow.plots.labels import (
    NO_LABELS,
    Labels,
    label_of,
    logarithmic_x,
    plain,
    users_label,
)
from mvdensity_workflow.plots.style import Drawn, Look, grid_columns, looks, panels
from mvdensity_workflow.tables.columns import Table, groups, stack, where

GUIDE: Look = {"color": "0.55", "linewidth": 0.8, "linestyle": "--"}
GUIDE_BELOW = 2  # a guide line stays this factor below the data, to be clear of them
NEAR_TWO = 1.5  # a fitted order above this is nearer to the guide line of 2 than to that of 1
LOWEST_SHOWN = 1000  # the axis ends at most this factor below the least fitted error
LEGEND_ROOM = 0.11  # of the data's height, for each line of a panel's legend
KEYS: dict[str, Look] = {  # of the legend below the panels
    NOISE: {"marker": "o", "mfc": "w", "color": "0.3", "ls": "none"},
    DIVERGED: {"marker": "x", "color": "0.3", "ls": "none"},
    "exact": {"color": "k", "linewidth": 0.9},
}


def plot_convergence(
    convergence: Table, orders: Table, own: list[str], names: list[str], labels: Labels = NO_LABELS
) -> Drawn:
    """A panel for each of the measures `names`, against the step and then against N.

    `own` names the user's observables.
    """
    cases = [(against, name) for against, _ in groups(convergence, "against") for name in names]
    columns = grid_columns(len(cases)) if len(cases) == len(names) else min(len(names), 4)
    figure, all_axes = panels(len(cases), columns=columns)
    shown = []
    for axes, (against, name) in zip(all_axes, cases, strict=True):
        shown.append(where(orders, against=against, measure=name))
        _panel(axes, where(convergence, against=against, measure=name), shown[-1])
        observable = (users_label if name in own else label_of)(name, labels)
        axes.set_ylabel(error_title(name, observable))
    drawn = stack(where(convergence, measure=name) for name in names)
    present = {*drawn["status"], *(["exact"] if np.isfinite(drawn["exact"]).any() else [])}
    keys = {key: Line2D([], [], **look) for key, look in KEYS.items() if key in present}
    figure.legend_below(keys | {"guide lines, with their orders": Line2D([], [], **GUIDE)})
    return figure, stack(shown)


def _panel(axes: Axes, errors: Table, orders: Table) -> None:
    """One measure, with a series per scheme."""
    is_against_size = errors["against"][0] == "n"
    along = "n" if is_against_size else "time_step"
    schemes = scheme_names(errors["scheme"].tolist())
    entries = {}
    for (scheme, rows), look in zip(groups(errors, "scheme"), looks(len(schemes)), strict=True):
        fit = where(orders, scheme=scheme)
        order = Order(fit["order"][0], fit["order_low"][0], fit["order_high"][0])
        label = f"{plain(schemes[scheme])}: {order}".replace(" -", " −").replace("[-", "[−")
        entries[label] = _series(axes, rows, along, look)
        axes.plot(rows[along], rows["exact"], zorder=4, **KEYS["exact"])
    _guides(axes, where(errors, status=FITTED), along, _guide_orders(errors, orders))

    logarithmic_x(axes, errors[along])
    axes.tick_params(axis="x", which="minor", bottom=False)
    if is_against_size:
        axes.set_xlabel(f"$N$, at {errors['steps'][0]} steps")
    else:
        axes.set_xlabel(f"time step $h$, at $N = {errors['n'][0]}$")
        _ticks_as_powers(axes)
    if (errors["error"] > 0).any():
        _logarithmic_y(axes, errors, len(entries))
    else:
        axes.set(yticks=[], xlim=(errors[along].min() / 2, errors[along].max() * 2))
        reasons = np.where(errors["error"] == 0, "exactly 0", errors["status"])
        axes.text(0.5, 0.5, ", ".join(np.unique(reasons)), ha="center", transform=axes.transAxes)
    corner: Any = "upper right" if is_against_size else "upper left"
    axes.legend(entries.values(), entries.keys(), loc=corner, handlelength=1, labelspacing=0.2)


def _series(axes: Axes, rows: Table, along: str, look: Look) -> Line2D:
    """Filled points with their fitted line, hollow points, and a cross on top where it diverged."""
    x = rows[along]
    y = np.where(rows["error"] > 0, rows["error"], np.nan)
    fitted = rows["status"] == FITTED
    dots: Look = look | {"linestyle": "none"}
    bars = NORMAL_95 * np.where(fitted, rows["standard_error"], np.nan)
    axes.errorbar(x, y, bars, mfc="w", elinewidth=0.8, **dots)
    (filled,) = axes.plot(x[fitted], y[fitted], zorder=3, **dots)
    axes.plot(x[fitted], rows["line"][fitted], color=look["color"], linewidth=1)
    diverged = x[rows["status"] == DIVERGED]
    on_top: Look = {"transform": axes.get_xaxis_transform(), "clip_on": False, "in_layout": False}
    cross = KEYS[DIVERGED] | {"color": look["color"]}
    axes.plot(diverged, np.ones(len(diverged)), **cross, **on_top)
    return filled


def _power_law(x: Any, along: str, order: float) -> Any:
    return np.float_power(x, -order if along == "n" else order)


def _guide_orders(errors: Table, orders: Table) -> list[float]:
    """The usual orders of this measure. The order 2 is added where a scheme comes near it."""
    measure = errors["measure"][0]
    if errors["against"][0] == "n":
        return [0.5 if measure in DISTANCES else 1]
    usual = [0.5, 1] if measure == "strong" else [1.0]
    return [*usual, 2] if (orders["order"] > NEAR_TWO).any() else usual


def _guides(axes: Axes, fitted: Table, along: str, orders: list[float]) -> None:
    """Lines of these orders that fan out from one point, below all the fitted points."""
    x = np.unique(fitted[along])
    if len(x) < 2:
        return
    finest, coarsest = (x[-1], x[0]) if along == "n" else (x[0], x[-1])
    shape = _power_law(fitted[along] / finest, along, max(orders))
    lowest = (fitted["error"] / shape).min() / GUIDE_BELOW
    below: Look = {"textcoords": "offset points", "ha": "center", "va": "top"}
    for order in orders:
        highest = lowest * _power_law(coarsest / finest, along, order)
        axes.plot([finest, coarsest], [lowest, highest], **GUIDE)
        text = "½" if order == 0.5 else f"{order:g}"
        axes.annotate(text, (coarsest, highest), (0, -5), color="0.35", size="small", **below)


def _logarithmic_y(axes: Axes, errors: Table, legend_lines: int) -> None:
    """Leave room for the legend on top. A chance value near 0 must not stretch the axis."""
    axes.set_yscale("log")
    axes.yaxis.set_minor_formatter(NullFormatter())
    low, high = axes.get_ylim()
    if (errors["status"] == FITTED).any():
        low = max(low, where(errors, status=FITTED)["error"].min() / LOWEST_SHOWN)
    high = max(high, 10 * low)
    high *= (high / low) ** (LEGEND_ROOM * legend_lines)
    second_tick = 10 ** (np.floor(np.log10(high)) - 1)  # it takes two to read the scale
    axes.set_ylim(min(low, second_tick), high)


def _ticks_as_powers(axes: Axes) -> None:
    """Write steps such as 0.000977 as powers of two, if they all are."""
    ticks = axes.get_xticks()
    powers = np.log2(ticks)
    if (powers % 1 == 0).all():
        axes.set_xticks(ticks, [f"$2^{{{power:.0f}}}$" for power in powers])
