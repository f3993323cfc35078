"""Coefficients that are nonlinear in `mu.flux`.

The flux F counts the particles that left in one step, so its variance is F / (N h). That noise
averages out in a term that is linear in F. Any other function of F would have a bias that grows as
h shrinks. Such a function is evaluated at a moving average F̄, which spans about 2√N events.

The drift gets its first-order correction too::

    b(F̄) + b′(F̄) (F − F̄).

So it follows F without the lag of F̄, and exactly so in any linear term. The correction could make
σσᵀ or a jump rate negative, so those are evaluated at F if they are linear in it, and else at F̄.
"""

import math
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from mvdensity.core.checks import Array
from mvdensity.core.contract import are_close, probing, subsample_rows
from mvdensity.core.measure import DirectMeasure

FluxFunction = Callable[[Array, DirectMeasure], Array]  # of the points and the measure

# Times √N. The noise of F̄ causes a bias of order 1 / events, and its lag one of order events / N.
WINDOW_EVENTS = 2
SECANT_STEP = 1 / 4  # of F̄, for b′; wide, so that a discontinuous b has a bounded slope
PROBE_FACTOR = 4  # linearity is tested up to this multiple of F̄ + the flux of one event
CASCADE_FACTOR = 1000  # of the flux: a feedback that has not saturated there never ends a blow-up
LINEARITY_TOLERANCE = 1e-6  # relative; above float32 rounding error


class FluxHistory:
    """The flux of a system of `size` particles: `latest` is F, and `average` is F̄."""

    def __init__(self, size: int) -> None:
        self.latest = 0.0
        self.average = 0.0
        self._size = size
        self._event_flux = 0.0  # that of one event in a step
        self._event_count = 0.0  # in the window
        self._duration = 0.0  # of the window

    def record_step(self, event_count: float, h: float) -> None:
        """Add a step of length `h`. Each of its events displaces a fraction of the window."""
        decay = max(1 - event_count / (WINDOW_EVENTS * math.sqrt(self._size)), 0.0)
        self._event_count = decay * self._event_count + event_count
        self._duration = decay * self._duration + h
        self._event_flux = 1 / (self._size * h)
        self.latest = event_count / (self._size * h)
        self.average = self._event_count / (self._size * self._duration)

    def smooth(self, mu: DirectMeasure) -> DirectMeasure:
        """Return `mu` with the flux F̄."""
        return mu._with_flux(self.average)

    def is_nonlinear(self, function: FluxFunction, x: Array, mu: DirectMeasure) -> bool:
        """Return whether `function`, which has just been called with `mu`, needs F̄ in place of F.

        The test does not depend on F, as a choice by its value would be biased too.
        """
        if not mu._usage.has_read_flux or mu._flux != self.latest or self.average == self.latest:
            return False
        largest = PROBE_FACTOR * (self.average + self._event_flux)
        points = subsample_rows(x)
        with probing():
            try:
                low, middle, high = (
                    np.array(function(points, mu._with_flux(flux)), ndmin=1)
                    for flux in (0.0, self.average, largest)
                )
            except Exception:  # a linear function is defined for every flux
                return True
            chord = low + (high - low) * (self.average / largest)
        return not (np.isfinite(chord).all() and are_close(middle, chord, LINEARITY_TOLERANCE))

    def linearize(self, function: FluxFunction, x: Array, mu: DirectMeasure) -> Array:
        """Return b(F̄) + b′(F̄) (F − F̄) at the points `x`, where b is `function`."""
        step = SECANT_STEP * self.average
        value = function(x, self.smooth(mu)).copy()
        slope = (value - function(x, mu._with_flux(self.average - step))) / step
        return value + slope * (self.latest - self.average)


def measure_feedback_gains(drift: FluxFunction, x: Array, mu: DirectMeasure, flux: float) -> Array:
    """Return the mean of (b(F) − b(0)) / F over `x`, for F = `flux` and far more: shape (2, d).

    That is the distance by which the `drift` b moves a particle per unit of lost mass.
    """
    fluxes = np.array([0, flux, CASCADE_FACTOR * flux])
    with probing(), suppress(Exception):  # a drift that fails for a large flux has no such feedback
        means = [drift(subsample_rows(x), mu._with_flux(each)).mean(axis=0) for each in fluxes]
        return (np.array(means[1:]) - means[0]) / fluxes[1:, None]
    return np.zeros((2, x.shape[1]))
