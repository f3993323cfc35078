"""The table `step_check` in words, for a warning and for the captions."""

import numpy as np

from mvdensity_workflow.tables.columns import Table, columns_before

MOST_DECIMALS = 6  # a smaller number is easier to read with an exponent
NOT_MEASURED = "The step's bias could not be measured"


def bias_in_words(rows: Table, row: int) -> str:
    """Such as "+0.085 ± 0.012 in variance_x (26.0% of the variance)", with any swept values."""
    bias, error = rows["step_bias"][row], rows["standard_error"][row]
    # Both have the decimals that give the larger one three digits.
    decimals = max(2 - int(np.floor(np.log10(max(abs(bias), error) or 1))), 0)
    form = f".{decimals}f" if decimals <= MOST_DECIMALS else ".1e"
    swept = ", ".join(f"{key} = {rows[key][row]}" for key in columns_before(rows, "n"))
    return (
        f"{bias:+{form}} ± {error:{form}} in {rows['name'][row]} "
        f"({abs(rows['relative_bias'][row]):.1%} of the {rows['relative_to'][row]})"
        f"{f' at {swept}' if swept else ''}"
    )


def caption_of(rows: Table) -> str:
    """The relatively largest bias of a mean, of a variance and of a loss, among these rows."""
    size = np.abs(rows["relative_bias"])
    is_measured = np.isfinite(size)
    if not is_measured.any():
        return f"{NOT_MEASURED}."
    parts = []
    for moment in ("mean", "variance", "lost"):
        candidates = is_measured & np.char.startswith(rows["name"], moment)
        if candidates.any():
            parts.append(bias_in_words(rows, int(np.where(candidates, size, -1).argmax())))
    largest = "" if len(size) == len(parts) else "largest "
    gaps = "" if is_measured.all() else f" {NOT_MEASURED} in some cases."
    return (
        f"The step's {largest}bias at the horizon, ± its standard error, from a pair of small "
        f"runs at h and h/2: {', and '.join(parts)}.{gaps}"
    )
