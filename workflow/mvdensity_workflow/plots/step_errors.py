"""The error of a density estimate against the time step h, from a sweep over `steps`."""

from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from mvdensity.stepping.uncertainty import NORMAL_95
from mvdensity_workflow.plots.labels import (
    NO_LABELS,
    Labels,
    case_label,
    logarithmic_x,
    slope_label,
)
from mvdensity_workflow.plots.style import Drawn, Look, looks, panels
from mvdensity_workflow.tables.columns import Table, columns_before, combinations

GUIDE_BELOW = 3  # the line with the theory's slope starts this factor below the data, to be clear


def plot_step_errors(step_errors: Table, labels: Labels = NO_LABELS) -> Drawn:
    """A series for each size, kernel order and value of the other swept parameters."""
    figure, (axes,) = panels()
    names = [*columns_before(step_errors, "n"), "n", "name"]
    varying = [name for name in names if name == "n" or len(set(step_errors[name])) > 1]
    cases = list(combinations(step_errors, *varying))
    # The legend is handed its labels, as it would not collect one that starts with an underscore.
    entries = {}
    for (case, rows), look in zip(cases, looks(len(cases)), strict=True):
        label = f"{case_label(case, step_errors, labels)}: {slope_label(rows)}"
        entries[label] = _errors_with_fit(axes, rows, look)
    _, last = cases[-1]
    theory = last["theory"][0]  # twice the scheme's order, as the error is squared
    entries[f"slope {theory}: order {theory // 2}"] = _guide(axes, last)
    if not step_errors["fitted"].all():
        (entries["flat: not fitted"],) = axes.plot([], [], "o", color="0.3", mfc="w")
    logarithmic_x(axes, step_errors["time_step"])
    axes.set(yscale="log", xlabel="time step $h$")
    axes.set_ylabel(labels.get("error", "mean squared sup error"))
    axes.legend(entries.values(), entries.keys(), handlelength=1.8)
    return figure, step_errors


def _errors_with_fit(axes: Axes, rows: Table, look: Look) -> Line2D:
    """Draw the errors and the line 2^intercept h^slope, and return the points that it fits.

    Those are filled, and the others are hollow.
    """
    h = rows["time_step"]
    errors = rows["mean_error"]
    fitted = rows["fitted"] > 0
    dots: Look = look | {"linestyle": "none"}
    axes.errorbar(h, errors, NORMAL_95 * rows["standard_error"], mfc="w", elinewidth=0.8, **dots)
    (filled,) = axes.plot(h[fitted], errors[fitted], zorder=3, **dots)
    line = 2 ** rows["intercept"][0] * h[fitted] ** rows["slope"][0]
    axes.plot(h[fitted], line, color=look["color"], lw=1)
    return filled


def _guide(axes: Axes, rows: Table) -> Line2D:
    """Draw a line with the theory's slope below the fitted points of one series."""
    h = rows["time_step"]
    fitted = h[rows["fitted"] > 0]
    line = rows["mean_error"][0] / GUIDE_BELOW * (fitted / h[0]) ** rows["theory"][0]
    return axes.plot(fitted, line, "--", color="0.45", lw=1)[0]
