"""Scan the coefficients in t, with the law held fixed, for pulses and jumps.

A time-stepping method sees the coefficients only at its stages, so a short pulse can fall between
them, in every run alike. Both the Fokker-Planck solver and `solve` therefore look at the middles of
SCAN equal cells of time before they step. The first asks how long the coefficients stay smooth, and
the second where they jump and how they bend.
"""

import math

import numpy as np

from mvdensity.core.checks import Array
from mvdensity.core.coefficients import coefficients_at
from mvdensity.core.measure import DirectMeasure
from mvdensity.core.model import Model

SCAN = 4096  # cells. A pulse of 1/2000 of the horizon then meets two of them

# Smooth means that a polynomial of this degree in t is off by no more than the sum of three limits.
DEGREE = 8
OF_CHANGE = 1e-5  # relative to the change of the rate over the stretch
OF_VALUE = 1e-12  # relative to the rate: rounding error
OF_EFFECT = 1e-10  # over the stretch's length: a rate that is too low to move the law
FITTED = 2 * DEGREE  # evenly spaced times beside the cells', so that a short stretch has enough too
AFTER = 1e-6  # of the stretch: its start may be the time of a jump, so the first look is later
SHORTEST = 1e-12  # of the horizon: a stretch this short is taken to cross a jump
PRECISION = 1 / 16  # of a stretch's length, to which its end is found
SHRINK = 8  # the factor by which a stretch is cut until some start of it is smooth

JUMP = 8  # a change between two cells that is this many times those beside it
LEAST_JUMP = 1e-12  # over a cell's length: a smaller change of a rate may be rounding error
LEAST_BEND = 1e-13  # the same for a second difference

LAST_TIME = 1 - 1e-12  # of the horizon


def clip_time(t: float, horizon: float) -> float:
    """Return `t`, but before the `horizon`, where a coefficient need not be defined."""
    return min(t, LAST_TIME * horizon)


class TimeScan:
    """b and σ²/2 as functions of t alone, at the points x and with the measure mu.

    They are divided by `spread` and by its square, which makes both *rates*, in units of 1 / time.
    """

    def __init__(
        self, model: Model, x: Array, mu: DirectMeasure, spread: Array | float, horizon: float
    ) -> None:
        self._model = model
        self._x = x
        self._mu = mu
        self._units = np.reshape([spread, 2 * spread**2], (2, 1, -1))
        self._horizon = horizon
        self._cell = horizon / SCAN
        self._known: dict[float, Array] = {}

    def rates(self, t: float) -> Array:
        """Shape (2, points, d)."""
        if t not in self._known:
            time = clip_time(t, self._horizon)
            self._known[t] = coefficients_at(self._model, time, self._x, self._mu) / self._units
        return self._known[t]

    def smooth_length(self, t: float, longest: float, after: float = AFTER) -> float:
        """How long the rates stay smooth from t on, up to `longest`, by bisection.

        A caller that reads the rates at t itself passes `after=0`.
        """
        if self._is_smooth(t, longest, after):
            return longest
        shortest = SHORTEST * self._horizon
        good, bad = 0.0, longest
        while bad - good > max(PRECISION * good, shortest):
            middle = (good + bad) / 2 if good else bad / SHRINK
            if self._is_smooth(t, middle, after):
                good = middle
            else:
                bad = middle
        return good if good > shortest else 2 * shortest

    def jumps_and_bends(self, cells: np.ndarray) -> tuple[list[float], Array]:
        """The times of the jumps among these successive cells, and the bend of each inner cell.

        A bend is h³ |∂²rate/∂t²| for the cell's length h, to which the error of the trapezoid rule
        is proportional. A jump has none. One among the first or the last cells is left to the scan
        of the cells beyond, if there are any.
        """
        times = ((cells + 0.5) * self._cell).tolist()
        values = np.array([self.rates(t) for t in times])
        changes, bends = (_size(np.diff(values, k, axis=0)) * self._cell for k in (1, 2))
        beside = np.maximum(np.append(changes[1:], 0), np.append(0, changes[:-1]))
        jumps = []
        for k in np.flatnonzero(changes > JUMP * beside + LEAST_JUMP):
            if (k > 1 or cells[0] == 0) and (k < len(cells) - 2 or cells[-1] == SCAN - 1):
                jumps.append(self._just_past_jump(times[k], times[k + 1]))
            bends[max(k - 1, 0) : k + 1] = 0
        return jumps, np.where(bends > LEAST_BEND, bends, 0)

    def _is_smooth(self, t: float, length: float, after: float) -> bool:
        first = math.ceil((t + after * length) / self._cell - 0.5)
        scanned = (np.arange(first, (t + length) / self._cell - 0.5) + 0.5) * self._cell
        times = np.append(t + length * np.linspace(after, 1, FITTED), scanned)
        values = np.nan_to_num([self.rates(s).ravel() for s in times.tolist()], posinf=0, neginf=0)
        allowed = (
            OF_CHANGE * np.ptp(values, axis=0) + OF_VALUE * np.abs(values[0]) + OF_EFFECT / length
        )
        return bool((misfit(values, 2 * (times - t) / length - 1, DEGREE) <= allowed).all())

    def _just_past_jump(self, before: float, after: float) -> float:
        """The first floating-point time past it, by bisection."""
        while before < (middle := (before + after) / 2) < after:
            left, here, right = map(self.rates, (before, middle, after))
            if _size(here - left) > _size(right - here):
                after = middle
            else:
                before = middle
        return after


def misfit(values: Array, u: Array, degree: int) -> Array:
    """How far each column is from its least-squares polynomial, at these places in [−1, 1]."""
    changes = values - values[0]
    basis = np.polynomial.chebyshev.chebvander(u, degree)
    return np.abs(changes - basis @ np.linalg.lstsq(basis, changes)[0])


def _size(changes: Array) -> Array:
    """The mean over the points, and then the largest over the two rates and the coordinates."""
    return np.nan_to_num(np.abs(changes), posinf=0).mean(axis=-2).max(axis=(-2, -1))
