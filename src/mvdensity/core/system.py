"""The interacting particle system of equation (2.2)."""

import numpy as np

from mvdensity.core.checks import Array
from mvdensity.core.domains import domain_of
from mvdensity.core.model import Model, further_terms, into_domain
from mvdensity.core.noise import Noise
from mvdensity.core.step import NotFiniteError, Scheme, Step, StepRecord


class ParticleSystem:
    """N particles, which start at `sample` and are driven by `noise`.

    `x` holds their positions, (N, d). No path is stored. `planned_steps`, if known, serves only
    to say where a run failed.

    Examples
    --------
    Equation (2.2) for the paper's linear model, b(t, x, μ) = ∫ y μ(dy) − x and σ = 1, written out:

    >>> from mvdensity.core import models
    >>> from mvdensity.core.noise import generator
    >>> from mvdensity.core.step import euler
    >>> start, h = np.linspace(2, 4, 1000)[:, None], 0.01
    >>> x, rng = start, generator(seed=0)
    >>> for k in range(100):
    ...     x = x + h * (x.mean() - x) + np.sqrt(h) * rng.standard_normal(x.shape)

    This class computes just that. All else in it and in `Step` serves other schemes and domains.

    >>> system = ParticleSystem(models.linear(), start, Noise(generator(seed=0)))
    >>> for k in range(100):
    ...     _ = system.take_step(euler, t=k * h, h=h)
    >>> np.allclose(system.x, x, rtol=0, atol=1e-12)
    True
    """

    knows_further_terms = False

    def __init__(
        self, model: Model, sample: Array, noise: Noise, planned_steps: int | None = None
    ) -> None:
        if not self.knows_further_terms and (terms := further_terms(model)):
            raise ValueError(f"this particle system would ignore the model's {terms[0]}")
        self.model = model
        self.domain = domain_of(model.domain, sample.shape[1])
        self.noise = noise
        self.x = into_domain(model, sample).copy()
        self.steps_taken = 0
        self.planned_steps = planned_steps

    def take_step(self, scheme: Scheme, t: float, h: float) -> StepRecord:
        """Move the particles from time t to t + h. `x` becomes a new array."""
        record = self._next(scheme, t, h)
        self.x = record.end
        self.steps_taken += 1
        return record

    def _next(self, scheme: Scheme, t: float, h: float) -> StepRecord:
        """The record of the next step. The particles have not moved yet."""
        self.x.setflags(write=False)  # neither a scheme nor a coefficient may change it
        self.noise.begin_step(self.steps_taken)
        step = self._step(t, h)
        try:
            return step._finish(scheme(step, self.x))
        except NotFiniteError as error:
            raise FloatingPointError(self._blow_up(str(error), t)) from None

    def request_checks(self) -> None:
        """Check the model contract in the next step, whenever the last check was."""
        self.model._schedule.request_checks()

    def _step(self, t: float, h: float) -> Step:
        return Step(self.model, self.domain, self.noise, self.x, t, h)

    def _blow_up(self, quantity: str, t: float) -> str:
        total = f" of {self.planned_steps}" if self.planned_steps else ""
        return (
            f"the {quantity} stopped being finite in step {self.steps_taken + 1}{total} "
            f"(t = {t:.4g}, largest |x| = {np.abs(self.x).max():.3g}). If |x| is huge, take "
            "more steps, scheme='split_step' or 'tamed'; otherwise look for a division by zero (in "
            "mu.pairwise a particle also meets itself), or for a root or log of a negative number, "
            "which a `domain` would keep out"
        )
