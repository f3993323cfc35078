"""Observables against time, and against the first swept parameter.

Both figures have a panel per observable. A panel has a series for each size and each value of the
remaining swept parameters, and a black line for the known value where `exact` gives one.
"""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from mvdensity_workflow.config.sweeps import is_wide
from mvdensity_workflow.plots.labels import (
    NO_LABELS,
    Labels,
    case_label,
    label_of,
    linear_x,
    logarithmic_x,
    plain,
    users_label,
)
from mvdensity_workflow.plots.style import (
    Drawn,
    Look,
    at_most,
    chosen_sizes,
    grid_columns,
    looks,
    panels,
    size_label,
)
from mvdensity_workflow.tables.columns import (
    Table,
    columns_before,
    combinations,
    ordered,
    stack,
    where,
)

MOST_MOMENTS = 6  # panels of means and variances by default: all of them up to d = 3
MOST_LISTED = 8  # series in a legend; the shades of the others lie between theirs
EXACT: Look = {"color": "k", "linewidth": 0.9, "zorder": 1.8}
MARKS: Look = {"marker": "_", "ms": 16, "ls": "none"}  # for known values with none between them

DrawSeries = Callable[[Axes, Table, Look], Any]  # returns the series' handle for the legend


def plot_observables(
    mean_observables: Table,
    own: list[str],
    names: list[str] | None,
    sizes: list[int] | None,
    exact: Table | None = None,
    labels: Labels = NO_LABELS,
) -> Drawn:
    """Each observable's mean over the repeats against time, ± the standard deviation of a system.

    `own` names the user's observables, and `names` those to draw, if not the default ones.
    """

    def draw(axes: Axes, rows: Table, look: Look) -> Any:
        time = rows["time"]
        mean = rows["value"]
        deviation = rows["value_deviation"]
        axes.fill_between(time, mean - deviation, mean + deviation, fc=look["color"], alpha=0.2)
        axes.set_xlabel(label_of("time", labels))
        axes.margins(x=0)
        return axes.plot(time, mean, color=look["color"], linestyle=look.get("linestyle"))[0]

    keys = columns_before(mean_observables, "n")
    if keys and not sizes:  # a series per swept value is enough for one panel
        sizes = [mean_observables["n"].max()]
    figure, shown = _panels(
        mean_observables,
        exact and where(exact, curve="time"),
        along="time",
        keys=keys,
        y_labels=_y_labels(mean_observables, own, names, labels),
        labels=labels,
        sizes=chosen_sizes(mean_observables["n"], sizes),
        draw=draw,
        note="bands: ± one standard deviation of {} systems",
    )
    return figure, where(shown, time=shown["time"].max())


def plot_sweep(
    mean_sweep: Table,
    own: list[str],
    names: list[str] | None,
    sizes: list[int] | None,
    exact: Table | None = None,
    labels: Labels = NO_LABELS,
) -> Drawn:
    """Each observable's mean at the horizon against the first swept parameter, with 95% intervals.

    The arguments are those of `plot_observables`, but `own` also names any errors of the density.
    """
    key, *others = columns_before(mean_sweep, "n")
    known = exact and where(exact, curve="sweep")
    is_text = _is_text(mean_sweep, key)

    def draw(axes: Axes, rows: Table, look: Look) -> Any:
        name = rows["name"][0]
        mean = rows["value"]
        # No line joins words, or angles, whose turns between two values are unknown. Nor is one
        # needed where a single known curve leads the eye.
        has_one_curve = known and name in known["name"] and not others
        if is_text or _is_angle(rows) or has_one_curve:
            look = look | {"linestyle": "none"}
        axes.set_xlabel(users_label(key, labels))
        if not is_text and (key == "steps" or is_wide(rows[key])):
            logarithmic_x(axes, rows[key])
        elif not is_text:
            linear_x(axes, rows[key])
        if name in own and re.fullmatch(r"error(_order_\d+)?", name) and (mean > 0).all():
            axes.set_yscale("log")
        bars = (rows["value_high"] - rows["value_low"]) / 2
        return axes.errorbar(_positions(rows, key), mean, bars, elinewidth=0.8, **look)

    y_labels = _y_labels(mean_sweep, own, names, labels)
    for name in y_labels:
        if np.isfinite(where(mean_sweep, name=name)["circle_length"]).any():
            y_labels[name] += ", up to whole turns"
    return _panels(
        mean_sweep,
        known,
        along=key,
        keys=others,
        y_labels=y_labels,
        labels=labels,
        sizes=chosen_sizes(mean_sweep["n"], sizes),
        draw=draw,
        note="bars: 95% intervals from {} systems",
    )


def _panels(
    means: Table,
    exact: Table | None,
    *,
    along: str,
    keys: list[str],
    y_labels: Labels,
    labels: Labels,
    sizes: list[int],
    draw: DrawSeries,
    note: str,
) -> Drawn:
    """Draw a panel for each observable in `y_labels`, with the column `along` on its x-axis.

    There is a series for each of `sizes` and each value of the columns `keys`. `note` says what
    the bands or bars are, with {} for the number of repeats.
    """
    figure, all_axes = panels(len(y_labels), columns=grid_columns(len(y_labels)))
    has_common_size = bool(keys) and len(sizes) == 1  # which the legend then gives only once
    entries = {}
    exact_entry = {}
    shown = []
    for axes, (name, label) in zip(all_axes, y_labels.items(), strict=True):
        of_name = where(means, name=name)
        cases = _cases(of_name, keys, sizes)
        listed = at_most(MOST_LISTED, [case for case, _ in cases])
        for (case, rows), look in zip(cases, looks(len(cases)), strict=True):
            shown.append(rows)
            swept = {key: case[key] for key in keys}
            rows = _in_order(rows, along)
            known = None
            if exact and name in exact["name"]:
                known = _in_order(where(exact, name=name, **swept), along)
            if _is_angle(rows):
                rows, known = _unwound(rows, known, along, of_name)
            handle = draw(axes, rows, look)
            if case in listed:
                entries[case_label(swept if has_common_size else case, means, labels)] = handle
            if known:
                is_curve = along == "time" or len(known[along]) != len(rows[along])
                look = EXACT if is_curve else EXACT | MARKS
                (line,) = axes.plot(_positions(known, along), known["value"], **look)
                exact_entry["exact"] = line
        axes.set_ylabel(label)
        axes.set_xlim(axes.get_xlim())
    repeats = means["repeats"][0]
    title = note.format(repeats) if repeats > 1 else "one system each"
    if has_common_size:
        title += f", {size_label(sizes[0])}"
    if len(cases) > MOST_LISTED:
        title += f"\n{MOST_LISTED} of the {len(cases)} series are named"
    figure.legend_below(entries | exact_entry, title)
    return figure, stack(shown)


def _unwound(
    rows: Table, known: Table | None, along: str, all_series: Table
) -> tuple[Table, Table | None]:
    """A series of angles and its known values, with whole turns added so that no jump is faked.

    An angle θ on a circle of length L is moved to θ + L round((θ* − θ) / L), beside a target θ*.
    Along a sweep, each angle's target is its known value. In time, the angle is followed past the
    circle's ends, and only its start has a target, so that a wrong rate of turning still shows.
    That target is the known start, or else the start of the first series on the same circle.
    """
    angles = rows["value"]
    length = rows["circle_length"]
    if along == "time":
        angles = np.unwrap(angles, period=length[0])
        if known and np.ptp(known["value"]) <= length[0]:  # or it counts its turns already
            known = known | {"value": np.unwrap(known["value"], period=length[0])}
        leader = known or where(all_series, circle_length=length[0], time=rows["time"][0])
        gaps = leader["value"][0] - angles[0]
    else:
        gaps = known["value"][np.isin(known[along], rows[along])] - angles if known else 0
    turns = np.where(np.isfinite(gaps), np.rint(gaps / length), 0)
    return rows | {"value": angles + turns * length}, known


def _cases(rows: Table, keys: list[str], sizes: list[int]) -> list[tuple[dict[str, Any], Table]]:
    """The values of `keys` and `n` for each series, with its rows. Numbers rise along the list."""
    cases = [(case, part) for case, part in combinations(rows, *keys, "n") if case["n"] in sizes]
    numeric = [key for key in (*keys, "n") if not _is_text(rows, key)]
    return sorted(cases, key=lambda pair: [pair[0][key] for key in numeric])


def _y_labels(
    rows: Table, own: list[str], asked: list[str] | None, labels: Labels
) -> dict[str, str]:
    """The observables to draw, with their labels. By default: the user's, then some moments."""
    recorded = list(dict.fromkeys(rows["name"].tolist()))
    moments = [name for name in recorded if name not in own]
    names = asked or [name for name in own if name in recorded] + moments[:MOST_MOMENTS]
    return {name: (users_label if name in own else label_of)(name, labels) for name in names}


def _is_angle(rows: Table) -> bool:
    return bool(np.isfinite(rows["circle_length"]).all())


def _is_text(rows: Table, key: str) -> bool:
    return rows[key].dtype.kind == "U"


def _in_order(rows: Table, key: str) -> Table:
    """The rows by rising `key`. Words keep the order of the config."""
    return rows if _is_text(rows, key) else ordered(rows, key)


def _positions(rows: Table, key: str) -> Any:
    """Where the rows lie on the x-axis. matplotlib gives each word a tick of its own."""
    return [plain(word) for word in rows[key]] if _is_text(rows, key) else rows[key]
