"""Words and numbers in figures: a user's text shows as typed, and unequal values look unequal."""

import re
from collections.abc import Iterable, Mapping
from types import MappingProxyType
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cbook import is_math_text
from matplotlib.ticker import NullFormatter

from mvdensity.core.checks import Array
from mvdensity.results import symbol
from mvdensity_workflow.plots.style import at_most, size_label
from mvdensity_workflow.tables.columns import Table
from mvdensity_workflow.tables.text import distinct_digits

# The least numbers of significant digits. More are taken where values would look alike.
LABEL_DIGITS = 6  # so that a value from a config mostly shows in full
TICK_DIGITS = 3  # of a fraction, as ticks have little room

MOST_TICKS = 6  # whose labels fit side by side below a panel
TICK_GAP = 0.03  # of an axis, about one digit's width: closer labels would overprint each other

# Values that span less than this share of their size need ticks of five digits or more.
NARROW = 1e-3
NARROW_INTERVALS = 3  # between such ticks at most, so that their labels fit

Labels = Mapping[str, str]  # a config's `labels`: matplotlib's markup, by the name of a quantity
NO_LABELS: Labels = MappingProxyType({})


def plain(text: str) -> str:
    """A user's text, such that matplotlib shows it as typed.

    Dollar signs would begin mathematics, and the fonts have no glyph for a tab or a CR.
    """
    text = re.sub(r"\r\n?", "\n", text)
    return text.replace("\t", " ").replace("$", r"\$")


def label_of(name: str, labels: Labels) -> str:
    """The axis label of `time`, `density`, a coordinate, or its mean or variance."""
    if name in labels:
        return labels[name]
    moment, _, coordinate = name.rpartition("_")
    if moment:
        return f"{moment} of {label_of(coordinate, labels)}"
    if name.startswith("x"):
        return symbol(name)
    return "$t$" if name == "time" else name


def users_label(name: str, labels: Labels) -> str:
    """The axis label of something that the user has named: an observable or a parameter."""
    return labels.get(name, plain(name))


def value_label(key: str, value: Any, labels: Labels) -> str:
    """Such as "rate = 0.5". A switch reads "calibrated" or "not calibrated"."""
    name = _paired(users_label(key, labels))
    switch = {"True": name, "False": f"not {name}"}
    return switch.get(str(value), f"{name} = {plain(str(value))}")


def _paired(label: str) -> str:
    """A label whose lone dollar sign cannot begin mathematics with one of a text beside it."""
    return label if is_math_text(label) else re.sub(r"(?<!\\)\$", r"\\$", label)


def title_of(title: str | None, case: Mapping[str, Any], labels: Labels) -> str:
    """An experiment's title as it was typed, and then the values at one point of its sweep."""
    values = [value_label(key, value, labels) for key, value in case.items()]
    return ", ".join(filter(None, [plain(title or ""), *values]))


def number_labels(values: Iterable[float]) -> dict[float, str]:
    """A label for each value, with as many digits as tell them all apart."""
    values = list(values)
    digits = distinct_digits(values, LABEL_DIGITS)
    return {value: f"{value:.{digits}g}" for value in values}


def case_label(case: dict[str, Any], rows: Table, labels: Labels) -> str:
    """Such as "rate = 0.5, N = 100". It differs from the label of any other case in `rows`."""
    parts = []
    for key, value in case.items():
        if key == "n":
            parts.append(size_label(value))
        elif isinstance(value, float):
            numbers = number_labels(np.unique(rows[key]).tolist())
            parts.append(value_label(key, numbers[value], labels))
        else:
            parts.append(value_label(key, value, labels))
    return ", ".join(parts)


def slope_label(rows: Table) -> str:
    """The fitted slope, with its interval if there were repeats to give one."""
    low, high = rows["slope_low"][0], rows["slope_high"][0]
    interval = f" [{low:.2f}, {high:.2f}]" if low < high else ""
    return f"slope {rows['slope'][0]:.2f}{interval}".replace("-", "−")


def linear_x(axes: Axes, values: Array) -> None:
    """Give the ticks of close values in full, where matplotlib would write "1e−7+2" beside them."""
    if 0 < np.ptp(values) < NARROW * np.abs(values).max():
        axes.ticklabel_format(axis="x", useOffset=False)
        axes.locator_params(axis="x", nbins=NARROW_INTERVALS)


def logarithmic_x(axes: Axes, values: Array) -> None:
    """Make the x-axis logarithmic, with its ticks at some of these values."""
    distinct = np.unique(values).tolist()
    least_ratio = (distinct[-1] / distinct[0]) ** TICK_GAP
    ticks: list[float] = []
    for value in at_most(MOST_TICKS, distinct):
        if not ticks or value >= least_ratio * ticks[-1]:
            ticks.append(value)
    digits = distinct_digits(distinct, TICK_DIGITS)
    in_full = number_labels(distinct)
    labels = [f"{tick:.{digits}g}" if tick % 1 else in_full[tick] for tick in ticks]
    axes.set_xscale("log")
    axes.set_xticks(ticks, labels)
    axes.xaxis.set_minor_formatter(NullFormatter())
