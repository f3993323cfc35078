"""The jumps of one time step, by Gillespie's algorithm.

The step is split: the scheme has moved the particles, and now they only jump for the time h. With t
and μ held fixed, each is a Markov jump process of its own, which is simulated exactly. A particle
at x waits for the time E / λ(x), with E exponential. If that is within the time that is left, it
jumps, and waits again from its new position. The splitting has the weak order 1.

References
----------
D. T. Gillespie, A general method for numerically simulating the stochastic time evolution of
coupled chemical reactions, Journal of Computational Physics 22 (1976).
"""

from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np

from mvdensity.core.checks import Array
from mvdensity.core.coefficients import draw_jump_sizes, evaluate_jump_rate
from mvdensity.core.contract import probing, subsample_rows
from mvdensity.core.domains import Domain, survives
from mvdensity.core.errors import ModelError
from mvdensity.core.measure import DirectMeasure
from mvdensity.core.model import Model
from mvdensity.terms.exits import land
from mvdensity.terms.flux import FluxHistory

# Of one particle in one step. Each takes a call of the user's functions, so this is about a second.
MOST_JUMPS = 10_000


@dataclass
class JumpStep:
    """The particles x while they jump. Both x and the counts of `resets` are changed in place."""

    model: Model
    domain: Domain
    t: float  # the middle of the step
    h: float
    mu: DirectMeasure
    flux: FluxHistory
    x: Array
    resets: Array
    first_rows: Array  # the row that each particle had at time 0, before any was absorbed

    def rates(self, rows: np.ndarray) -> Array:
        """λ for these rows, shape (len(rows),)."""
        rates = self._evaluate_rates(rows)
        if not rates.min() >= 0:
            raise ModelError(
                f"the rate of jumps must not be negative or NaN, but at t = {self.t:.4g} it is "
                f"{rates.min():.3g}"
            )
        self.require_few(rates.max())
        return rates

    def sizes(self, rng: np.random.Generator, rows: np.ndarray) -> Array:
        """A jump for each of these rows, shape (len(rows), d)."""

        def get_candidates() -> Array:
            others = subsample_rows(np.flatnonzero(survives(self.domain, self.x)))
            with probing():
                can_jump = self._evaluate_rates(others) > 0
            return self._points(np.append(subsample_rows(rows), others[can_jump]))

        mu = self.flux.smooth(self.mu) if self.flux.average else self.mu
        return draw_jump_sizes(self.model, rng, self.t, self._points(rows), mu, get_candidates)

    def _evaluate_rates(self, rows: np.ndarray) -> Array:
        assert self.model.jumps
        if not callable(self.model.jumps.rate):
            return np.broadcast_to(float(self.model.jumps.rate), len(rows))
        evaluate = partial(evaluate_jump_rate, self.model, self.t)
        points = self._points(rows)
        rates = evaluate(points, self.mu).copy()  # λ may use its array again
        if self.flux.is_nonlinear(evaluate, points, self.mu):
            return evaluate(points, self.flux.smooth(self.mu))
        return rates

    def jump(self, rows: np.ndarray, sizes: Array) -> None:
        """Move these rows, which must differ, by the sizes, and apply the domain."""
        moved = self.x[rows] + sizes
        if not np.isfinite(moved).all():
            raise FloatingPointError(f"a jump is not finite at t = {self.t:.4g}")
        self.x[rows] = moved
        land(self.domain, self.x, self.resets, rows)

    def are_alive(self, rows: np.ndarray) -> np.ndarray:
        """A mask of those among the rows that are not absorbed."""
        return survives(self.domain, self.x.take(rows, axis=0))

    def require_few(self, rate: float) -> None:
        """Refuse a rate at which the step would hardly end."""
        if rate * self.h > MOST_JUMPS:
            raise self.too_many()

    def too_many(self) -> FloatingPointError:
        return FloatingPointError(
            f"at t = {self.t:.4g} a particle would jump over {MOST_JUMPS:,} times in one step. "
            "Take shorter steps; but if the rate grows with each jump, the process may explode"
        )

    def _points(self, rows: np.ndarray) -> Array:
        points = self.x.take(rows, axis=0)
        points.flags.writeable = False
        return points


class JumpSource(Protocol):
    def make_jumps(self, step: JumpStep, steps_taken: int) -> None:
        """Make the jumps of the step that follows so many others."""


class IndependentJumps:
    """Draws each waiting time and each size afresh from `rng`."""

    def __init__(self, rng: np.random.Generator) -> None:
        self._rng = rng

    def make_jumps(self, step: JumpStep, steps_taken: int) -> None:
        rows = np.flatnonzero(survives(step.domain, step.x))
        time_left = np.full(len(rows), step.h)
        for _ in range(MOST_JUMPS):
            if not len(rows):
                return
            rates = step.rates(rows)
            waits = self._rng.standard_exponential(len(rows))  # in units of 1 / λ
            due = np.flatnonzero(waits < rates * time_left)
            rows, time_left = rows[due], time_left[due] - waits[due] / rates[due]
            if len(rows):
                step.jump(rows, step.sizes(self._rng, rows))
                is_alive = step.are_alive(rows)
                rows, time_left = rows[is_alive], time_left[is_alive]
        raise step.too_many()
