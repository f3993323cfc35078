"""Errors and their order, from the differences of independent repeats.

The order p₁ is minus the slope of log e on log L, where e is the error at the level L, a number of
steps or of particles. It is fitted by least squares with the weights 1 / ((s/e)² + MISFIT²), for
the standard error s: a coarse level can be ruled by a few particles that nearly diverged.

An error is C L^−p (1 + c/L + ...), so the slope at finite levels is not yet p. A second fit has the
term c/L too, and gives p₂. The interval is the least one that holds both of

    p₁ ± t s₁   and   p₂ ± √((t s₂)² + (p₂ − p₁)²).

Here t is Student's quantile. s₁ and s₂ come from a jackknife over whole repeats, as all levels of a
repeat share their noise. The shift p₂ − p₁ stands in for the further terms, as the safety factor
does in Roache's grid convergence index. That part is a rule of thumb, so `benchmarks/orders.py`
measures how often the interval covers.

W₁ between two clouds lies above that between their laws, by up to its floor. So its interval also
includes that of W₁ minus the floor.

References
----------
P. J. Roache, Perspective: a method for uniform reporting of grid refinement studies, Journal of
Fluids Engineering 116 (1994).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mvdensity.core.checks import Array
from mvdensity.stepping.differences import DISTANCES
from mvdensity.stepping.uncertainty import (
    half_width,
    jackknife_error,
    means_without_one,
    standard_error_of_mean,
)

# A weak error is fitted if its sign is certain with 99% confidence. At 95%, one level in twenty
# that is pure noise would enter the fit, and flatten it.
SIGN_QUANTILE = 0.995
ABOVE_FLOOR = 2  # an error is fitted if less than half of it may be noise
# No level follows the power law more closely than about this share. So levels that are more precise
# weigh alike, and their weights do not depend on a standard error from a few repeats.
MISFIT = 0.02

# The status of a level.
FITTED = "fitted"
NOISE = "lost in noise"
DIVERGED = "diverged"
NO_VALUE = "no value"  # W₁ of too many points, or an observable that is not finite


class Order(NamedTuple):
    """An order of convergence with its 95% interval. With one repeat, that is NaN."""

    order: float
    low: float
    high: float

    def __str__(self) -> str:
        if np.isnan(self.order):
            return "no order"
        if np.isinf(self.low):
            return f"order {self.order:.2f} (two levels)"
        interval = f" [{self.low:.2f}, {self.high:.2f}]" if np.isfinite(self.low) else ""
        return f"order {self.order:.2f}{interval}"


@dataclass(frozen=True)
class Errors:
    """One measure at each level. Only the `difference` of an observable can be negative."""

    difference: Array
    standard_error: Array
    floor: Array
    status: Array
    line: Array  # the fitted power law, at the levels that were fitted
    order: Order

    def columns(self) -> dict[str, Array]:
        """As the tables name them."""
        return {
            "error": np.abs(self.difference),
            "standard_error": self.standard_error,
            "difference": self.difference,
            "floor": self.floor,
            "status": self.status,
            "line": self.line,
        }


class _Means(NamedTuple):
    """Over the repeats, at each level. `without_one` has, for each repeat, those of the others."""

    mean: Array
    standard_error: Array
    without_one: Array


def errors_of(
    measure: str, levels: Sequence[int], values: Array, floors: Array, diverged: Array
) -> Errors:
    """From one measure's `Differences`, as arrays of shape (repeats, levels)."""
    from scipy.special import stdtrit

    with np.errstate(all="ignore"):  # a single repeat, or a missing value, gives NaN
        mean, standard_error, _ = _means(measure, values)
        floor = _means(measure, floors).mean
        is_clear = np.abs(mean) > ABOVE_FLOOR * floor
        if measure not in DISTANCES:
            is_clear &= np.abs(mean) > stdtrit(len(values) - 1, SIGN_QUANTILE) * standard_error
        cases = [diverged.any(axis=0), ~np.isfinite(mean), ~is_clear]
        status = np.select(cases, [DIVERGED, NO_VALUE, NOISE], FITTED)

        fitted = status == FITTED
        line = np.full(len(levels), np.nan)
        order = Order(np.nan, np.nan, np.nan)
        if fitted.sum() > 1:
            x = np.array(levels, float)[fitted]
            order, line[fitted] = _fit(x, _means(measure, values[:, fitted]))
            if measure == "wasserstein":
                below, _ = _fit(x, _means(measure, (values - floors)[:, fitted]))
                order = Order(order.order, min(order.low, below.low), max(order.high, below.high))
    return Errors(mean, standard_error, floor, status, line, order)


def _means(measure: str, values: Array) -> _Means:
    mean = values.mean(axis=0)
    standard_error = standard_error_of_mean(values)
    without_one = means_without_one(values)
    if measure != "strong":
        return _Means(mean, standard_error, without_one)
    root = np.sqrt(mean)  # of the mean square; its standard error is by the delta method
    of_root = np.where(root > 0, standard_error / (2 * root), standard_error)
    return _Means(root, of_root, np.sqrt(without_one))


def _fit(levels: Array, means: _Means) -> tuple[Order, Array]:
    """The order, and its line."""
    errors, standard_error, without_one = means
    root_weights = 1 / np.hypot(np.nan_to_num(standard_error / errors), MISFIT)

    def least_squares(*terms: Array) -> tuple[Array, float]:
        """The coefficients of log |error| on the terms, and the half-width of the first."""
        solver = np.linalg.pinv(np.column_stack(terms) * root_weights[:, None]) * root_weights
        of_first = jackknife_error(np.log(np.abs(without_one)) @ solver[0])
        return solver @ np.log(np.abs(errors)), float(half_width(of_first, len(without_one) - 1))

    power_law = -np.log(levels), np.ones(len(levels))
    (order, log_constant), by_chance = least_squares(*power_law)
    limit, reach = order, np.inf  # two levels show nothing of their distance from the limit
    if len(levels) > 2:
        (limit, _, _), reach = least_squares(*power_law, levels[0] / levels)
        reach = np.hypot(reach, limit - order)
    low = np.minimum(order - by_chance, limit - reach)
    high = np.maximum(order + by_chance, limit + reach)
    return Order(float(order), float(low), float(high)), np.exp(log_constant) * levels**-order
