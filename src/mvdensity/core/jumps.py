"""The jumps of a model. They are only declared here; `terms` simulates them."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mvdensity.core import checks
from mvdensity.core.checks import Array

Rate = Callable[[float, Array, Any], ArrayLike]
Size = Callable[[np.random.Generator, float, Array, Any], ArrayLike]


@dataclass(frozen=True)
class Jumps:
    """Jumps of each particle on its own, at the times of a Poisson process. Not compensated.

    Parameters
    ----------
    rate : float or callable
        λ ≥ 0, the mean number of jumps per particle in unit time. A function ``(t, x, mu)`` returns
        shape (n, 1), or one number for all.
    size : callable
        ``(rng, t, x, mu)`` returns the change of each row of x, shape (n, d). It draws with the
        NumPy generator `rng`, and for each row on its own. Otherwise it raises `ModelError`.

    Notes
    -----
    The generator of X gains the term λ(t, x, μ) E[f(x + Z) − f(x)], where Z has the law of `size`.
    For compensated jumps, subtract λ E Z from the drift.

    In each time step the scheme moves the particles first, and then they jump, with t at the middle
    of the step and μ held fixed. A particle may jump many times in a step, and each jump sees the
    position that the last one left. One that would pass a wall ends on it, and is then absorbed or
    reset if the wall does that.

    Examples
    --------
    A Poisson process of rate 3 has the mean 3 at t = 1, even in a single step.

    >>> import mvdensity as mv
    >>> jumps = mv.Jumps(rate=3.0, size=lambda rng, t, x, mu: np.ones_like(x))
    >>> model = mv.Model(lambda t, x, mu: 0 * x, 0.0, mv.Dirac(0), jumps=jumps)
    >>> print(mv.simulate(model, 100_000, horizon=1, steps=1).mean().round(1))
    3.0
    """

    rate: float | Rate
    size: Size

    def __post_init__(self) -> None:
        is_number = isinstance(self.rate, Real) and 0 <= float(self.rate) < math.inf
        if not (is_number or callable(self.rate)):
            raise ValueError(
                "the rate of jumps must be a finite number that is not negative, or a function of "
                f"(t, x, mu); got {self.rate!r:.80}"
            )
        if not callable(self.size):
            raise ValueError(
                "the size of jumps must be a function, such as `lambda rng, t, x, mu: "
                f"np.full_like(x, 0.5)`; got {self.size!r:.80}"
            )
        # A rare jump would show a wrong signature only late in a run.
        checks.takes("the size of jumps", self.size, "rng", "t", "x", "mu")
        if callable(self.rate):
            checks.takes("the rate of jumps", self.rate, "t", "x", "mu")
