"""The particle system of a model with common noise, exits or jumps. One step has three parts.

1. The scheme moves the survivors. It sees the common noise as a part of σ ΔW, and the circles and
   the reflecting walls as ever. It does not see the exits.
2. The exits absorb or reset the particles whose paths have met them.
3. The survivors jump.

`mu.flux` is the loss of the last step over h. So a drift −α · flux passes each step's loss on in
the next step, and in all it pushes by α times the loss. A blow-up is then a cascade of a few steps.
`flux` treats a coefficient that is nonlinear in it.
"""

from __future__ import annotations

from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from mvdensity.core.checks import Array
from mvdensity.core.coefficients import diffusion_at, drift_at
from mvdensity.core.domains import Interval, fold, has_exits, inside, survives, without_exits
from mvdensity.core.measure import DirectMeasure
from mvdensity.core.model import Model
from mvdensity.core.noise import Noise
from mvdensity.core.sigma import JoinedSigma, Sigma, SigmaBlock, variance_of
from mvdensity.core.step import Scheme, Step, StepRecord
from mvdensity.fast.convolution import Convolver
from mvdensity.fast.measure import Measure, measure_of
from mvdensity.fast.system import FastStep, FastSystem
from mvdensity.terms import exits
from mvdensity.terms.common_noise import draw_joined_normals
from mvdensity.terms.flux import FluxHistory, measure_feedback_gains
from mvdensity.terms.jumps import JumpSource, JumpStep
from mvdensity.terms.snapshot import Snapshot

# Resets per particle in one step, on average. From CASCADE_RESETS on, the drift is examined for a
# cascade that sustains itself. A sound run passes MOST_RESETS only if a reset is a millionth as
# long as a step's noise.
CASCADE_RESETS = 1 / 2
MOST_RESETS = 1e6


class ExtendedSystem(FastSystem):
    """`x` has the survivors alone, and `numbers` their rows in the `snapshot`, which has all."""

    knows_further_terms = True

    def __init__(
        self,
        model: Model,
        sample: Array,
        noise: Noise,
        common: Noise | None,
        jumps: JumpSource | None,
        planned_steps: int | None = None,
    ) -> None:
        super().__init__(model, sample, noise, Convolver(), planned_steps)
        n = len(sample)
        self.common = common
        self.has_exits = has_exits(self.domain)
        self.reflecting = without_exits(self.domain)
        self.size = n
        self.numbers = np.arange(n)
        self.flux = FluxHistory(n)
        self._jumps = jumps
        self._masses = np.full(n, 1 / n)
        self._ends = np.empty_like(self.x)  # of the absorbed particles, each in its row
        self._resets = np.zeros(n)
        self._meetings = 0.0  # with an exit, of all particles so far
        self._snapshot: Snapshot | None = None

        start = fold(self.reflecting, sample).copy()
        resets = np.zeros(n)
        exits.land(self.domain, start, resets, self.numbers)
        self._move_to(start, resets)

    def take_step(self, scheme: Scheme, t: float, h: float) -> StepRecord:
        numbers = self.numbers if len(self.x) < self.size else None
        record = self._next(scheme, t, h) if len(self.x) else StepRecord(t, h, self.x, self.x)
        record.numbers = numbers
        record.flux = self.flux.latest
        resets = np.zeros(len(self.x))
        if len(self.x) and self.has_exits:
            record.end = self._after_exits(record, resets)
        if self._jumps:
            record.end = self._after_jumps(record, resets)
        self.flux.record_step(self._move_to(record.end, resets), h)
        self.steps_taken += 1
        return record

    def measure(self, cloud: Array, count: int) -> Measure:
        """The `mu` of a cloud that stands for so many survivors, and so has their mass."""
        mu = measure_of(cloud, self.convolver, self.domain)
        if count < self.size and count == len(cloud):
            mu._weights = self._masses[:count]
        elif count < self.size:  # a scheme may ask for the measure of any cloud
            mu._weights = np.full(len(cloud), count / self.size / len(cloud))
        mu.lost = self._meetings / self.size
        mu._flux = self.flux.latest
        return mu

    def is_unweighted(self, mu: DirectMeasure) -> bool:
        """Whether each atom of μ has the mass of one particle."""
        return mu._weights is None or np.may_share_memory(mu._weights, self._masses)

    def snapshot(self) -> Snapshot:
        """All the particles now, in arrays that later steps leave as they are."""
        if self._snapshot is None:
            x = self.x
            if len(x) < self.size:
                x = self._ends.copy()
                x[self.numbers] = self.x
            resets = self._resets.copy() if self.has_exits else None
            self._snapshot = Snapshot(x, resets, self.flux.latest)
        return self._snapshot

    def _step(self, t: float, h: float) -> Step:
        return ExtendedStep(self, t, h)

    def _after_exits(self, record: StepRecord, resets: Array) -> Array:
        """Part 2 of the step, in a new array. Its resets are added to the counts."""
        sigma = record.sigma
        assert sigma is not None
        x = record.end.copy()
        variances = {k: record.get_bridge_variance(sigma, k) for k in self.domain}
        exits.cross(self.domain, record.start, x, resets, variances, self.noise.exponentials)
        count = resets.mean()
        if count > MOST_RESETS or (count >= CASCADE_RESETS and self._is_cascade(record, count)):
            raise FloatingPointError(
                f"the resets explode at t = {record.t:.4g}, with {count:.3g} per particle in one "
                "step. If their feedback pushes as far as a reset takes a particle back, a "
                "blow-up never ends, and the equation has no solution beyond it"
            )
        return _read_only(x)

    def _is_cascade(self, record: StepRecord, reset_count: float) -> bool:
        """Return whether `reset_count` resets per particle, or far more, cause as many again."""
        mu = self.measure(record.start, len(record.start))
        drift = partial(drift_at, self.model, record.t)
        gains = measure_feedback_gains(drift, record.start, mu, reset_count / record.h)
        return any(
            (-wall.inward * gains[:, k] >= abs(wall.to - wall.position)).all()
            for k, axis in self.domain.items()
            for wall in axis.exits
            if wall.to is not None
        )

    def _after_jumps(self, record: StepRecord, resets: Array) -> Array:
        """Part 3, likewise. The jumps see the measure that part 2 has left."""
        assert self.model.jumps and self._jumps
        is_alive = survives(self.domain, record.end)
        if not is_alive.any():
            return record.end
        survivors = record.end if is_alive.all() else record.end.compress(is_alive, axis=0)
        mu = self.measure(_read_only(survivors), count=len(survivors))
        mu.lost += float(len(is_alive) - len(survivors) + resets.sum()) / self.size
        x = record.end.copy()
        middle = record.t + record.h / 2
        step = JumpStep(
            self.model, self.domain, middle, record.h, mu, self.flux, x, resets, self.numbers
        )
        self._jumps.make_jumps(step, self.steps_taken)
        return _read_only(x)

    def _move_to(self, x: Array, resets: Array) -> float:
        """Take x as the new positions, and drop the absorbed. Gives the meetings with an exit."""
        self._snapshot = None
        self.x = x
        if not self.has_exits:
            return 0.0
        reset = np.flatnonzero(resets != 0)
        self._resets[self.numbers[reset]] += resets[reset]
        is_alive = survives(self.domain, x)
        absorbed = np.flatnonzero(~is_alive)
        if len(absorbed):
            rows = np.flatnonzero(is_alive)
            self._ends[self.numbers[absorbed]] = x[absorbed]
            self.x, self.numbers = x.take(rows, axis=0), self.numbers.take(rows)
            self.noise.keep(rows)
        meetings = float(len(absorbed) + resets[reset].sum())
        self._meetings += meetings
        return meetings


class ExtendedStep(FastStep):
    """Part 1 of a step. The positions that it gives may lie past an exit."""

    def __init__(self, system: ExtendedSystem, t: float, h: float) -> None:
        super().__init__(system.model, system.domain, system.noise, system.x, t, h)
        self._system = system
        self._intervals = {
            k: axis for k, axis in system.reflecting.items() if isinstance(axis, Interval)
        }

    def measure(self, x: ArrayLike) -> Measure:
        """The empirical measure of the cloud x, with the survivors' mass."""
        return self._system.measure(self._points(x), count=len(self._record.start))

    def _points(self, x: ArrayLike) -> Array:
        """A coefficient is never evaluated past an exit, but at the mirror image."""
        points = super()._points(x)
        may_be_outside = self._system.has_exits and points is not self._record.start
        if may_be_outside and not inside(self._domain, points).all():
            return _read_only(fold(self._domain, points))
        return points

    def _drift_at(self, t: float, x: Array, mu: DirectMeasure) -> Array:
        evaluate = partial(super()._drift_at, t)
        drift = evaluate(x, mu)
        if not mu._usage.has_read_flux:
            return drift
        drift = drift.copy()  # b may use its array again
        flux = self._system.flux
        return flux.linearize(evaluate, x, mu) if flux.is_nonlinear(evaluate, x, mu) else drift

    def _diffusion_at(self, t: float, x: Array, mu: DirectMeasure) -> Sigma:
        own = self._evaluate_block("diffusion", t, x, mu)
        if self._system.common is None:
            return own
        return JoinedSigma(own, self._evaluate_block("common_noise", t, x, mu))

    def _evaluate_block(self, key: str, t: float, x: Array, mu: DirectMeasure) -> SigmaBlock:
        """Return σ or σ⁰, by its `key` in the model. The flux is tested on σσᵀ."""

        def compute_variances(points: Array, measure: DirectMeasure) -> Array:
            sigma = diffusion_at(self._model, t, points, measure, key)
            return np.asarray(variance_of(sigma, slice(None)))

        block = diffusion_at(self._model, t, x, mu, key)
        flux = self._system.flux
        if callable(getattr(self._model, key)) and flux.is_nonlinear(compute_variances, x, mu):
            return diffusion_at(self._model, t, x, flux.smooth(mu), key)
        return block

    def _normals(self) -> Array:
        if self._drawn is None and (common := self._system.common):
            sigma = self._sigma_at_start()
            assert isinstance(sigma, JoinedSigma)
            start, index = self._record.start, self._system.steps_taken
            self._drawn = draw_joined_normals(self._noise, common, sigma, start, index)
        return super()._normals()

    def _is_of_start(self, mu: DirectMeasure) -> bool:
        return self._system.is_unweighted(mu) and self._is_start(self.t, mu._points)

    def _finish(self, result: ArrayLike) -> StepRecord:
        if self._system.has_exits:
            self._normals()  # the bridge needs σ, and its exponentials follow the step's normals
        return super()._finish(result)


def snapshot_of(system: FastSystem) -> Snapshot:
    """All the particles of a system with or without further terms."""
    return system.snapshot() if isinstance(system, ExtendedSystem) else Snapshot(system.x)


def _read_only(x: Array) -> Array:
    x.flags.writeable = False
    return x
