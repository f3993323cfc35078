"""One time step: what a scheme sees of the equation and of the noise, and Euler's scheme."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mvdensity.core import checks
from mvdensity.core import degenerate_boundaries as degenerate
from mvdensity.core.checks import Array
from mvdensity.core.coefficients import diffusion_at, drift_at
from mvdensity.core.domains import Circle, Domain, Interval, fold
from mvdensity.core.measure import DirectMeasure
from mvdensity.core.model import Model
from mvdensity.core.noise import Noise
from mvdensity.core.sigma import Sigma, as_matrices, count_noises, take_rows, times, variance_of

Scheme = Callable[["Step", Array], ArrayLike]


def with_orders(*, weak: float, strong: float, additive_weak: float) -> Callable[[Scheme], Scheme]:
    """Declare a scheme's orders in h. The last is its weak order if σ is constant."""

    def declare(scheme: Scheme) -> Scheme:
        vars(scheme).update(weak_order=weak, strong_order=strong, additive_weak_order=additive_weak)
        return scheme

    return declare


@with_orders(weak=1, strong=0.5, additive_weak=1)
def euler(step: Step, x: Array) -> Array:
    """Euler's scheme (2.2): X + h b(t, X, μ) + σ(t, X, μ) ΔW, with μ the measure of the cloud X."""
    mu = step.measure(x)
    return step.move(x, step.drift(step.t, x, mu), mu)


class NotFiniteError(FloatingPointError):
    """A step gave a NaN or an infinity. Its argument names the first quantity that had one."""


@dataclass(slots=True)
class StepRecord:
    """What happened in a step, for observers. A value that the scheme did not compute is None."""

    t: float
    h: float
    start: Array
    end: Array
    drift: Array | None = None  # b at the start, with the measure of the start if that was used
    sigma: Sigma | None = None  # σ at the start, with the measure of the start
    moved_by: Array | None = None  # the drift of a `Step.move` from the start that led to the end
    corrected_by: Array | None = None  # the drift of a `Step.correct`
    numbers: Array | None = None  # of the particles in these rows, once others have been absorbed
    flux: float = 0.0  # the `mu.flux` of the step
    # By coordinate, a mask of the rows that took the step of `degenerate_boundaries`.
    degenerate_rows: dict[int, np.ndarray] | None = None

    def get_bridge_variance(self, sigma: Sigma, k: int) -> Array:
        """Return the variance of each row's Brownian bridge in coordinate `k`, shape (n,).

        It is 0 for the `degenerate_rows`, whose step has accounted for the boundary.
        """
        variance = np.broadcast_to(self.h * variance_of(sigma, k), len(self.start))
        if self.degenerate_rows and k in self.degenerate_rows:
            return np.where(self.degenerate_rows[k], 0, variance)
        return variance

    @property
    def applied_drift(self) -> Array | None:
        """The drift that moved the particles, as far as that can be seen."""
        return self.drift if self.moved_by is None else self.moved_by


class Step:
    """The step from time `t` to `t + h`, for the particles at x.

    A scheme is a function ``(step, x)`` that returns the new positions. It may evaluate the
    coefficients at any time, at any points and with any measure. Points outside the domain are
    folded into it first.
    """

    def __init__(
        self, model: Model, domain: Domain, noise: Noise, x: Array, t: float, h: float
    ) -> None:
        self._model = model
        self._domain = domain
        self._circles: Domain = {}
        self._intervals: dict[int, Interval] = {}
        for k, axis in domain.items():
            if isinstance(axis, Circle):
                self._circles[k] = axis
            else:
                self._intervals[k] = axis
        self._noise = noise
        self._record = StepRecord(t, h, x, x)
        self._drawn: Array | None = None
        self._has_moved = False
        self._latest = x  # the record's end, before it was wrapped

    @property
    def t(self) -> float:
        """The time at the start of the step."""
        return self._record.t

    @property
    def h(self) -> float:
        """The length of the step."""
        return self._record.h

    @property
    def dW(self) -> Array:
        """The Brownian increments ΔW = √h Z, shape (n, m). They are drawn once per step."""
        return math.sqrt(self.h) * self._normals()

    def measure(self, x: ArrayLike) -> DirectMeasure:
        """The empirical measure of the cloud x."""
        return DirectMeasure(self._points(x), None, self._domain)

    def drift(self, t: float, x: ArrayLike, mu: DirectMeasure) -> Array:
        """b(t, x, μ), shape (n, d)."""
        _check_arguments("step.drift", t, mu)
        points = self._points(x)
        drift = self._drift_at(t, points, mu).copy()  # b may use its array again
        if self._is_start(t, points) and (self._record.drift is None or self._is_of_start(mu)):
            self._record.drift = drift
        return drift

    def diffusion(self, t: float, x: ArrayLike, mu: DirectMeasure) -> Array:
        """σ(t, x, μ), shape (n, d, m), whichever form the model gave it in."""
        _check_arguments("step.diffusion", t, mu)
        points = self._points(x)
        return as_matrices(self._sigma(t, points, mu), *points.shape)

    def move(self, x: ArrayLike, drift: ArrayLike, mu: DirectMeasure) -> Array:
        """x + h · drift + σ(t, x, μ) ΔW, kept between the walls. The result is read-only.

        Every call adds the whole step's ΔW, but draws the pushes of the walls afresh. The result is
        not wrapped around the circles, so that a scheme can average it with others.
        """
        origin = self._origin("the x of step.move", x)
        drift = self._per_particle("the drift of step.move", drift)
        _check_arguments("step.move", self.t, mu)
        self._has_moved = True
        self._record.moved_by = drift if self._is_start(self.t, origin) else None
        sigma = self._sigma(self.t, self._points(origin), mu)
        free = self._displaced(origin, drift, sigma)
        if self._has_boundaries():
            self._step_near_degenerate_boundaries(origin, free, sigma, mu, drift)
        return self._reached(self._reflected(origin, free, sigma))

    def correct(self, x: ArrayLike, drift: ArrayLike) -> Array:
        """x + h · drift, kept between the walls: a small correction after a `move`.

        No noise follows it, so it would leave a thin layer along a wall empty. It therefore fades
        linearly to 0 within one standard deviation of the step's noise from a wall. It is 0 for a
        particle that started near a boundary where σ vanishes.
        """
        origin = self._origin("the x of step.correct", x)
        drift = self._per_particle("the drift of step.correct", drift)
        self._record.corrected_by = drift
        shift = self.h * drift
        for k, axis in self._intervals.items():
            for wall in axis.wall_positions:
                deviation = np.sqrt(self.h * variance_of(self._sigma_at_start(), k))
                shift[:, k] *= np.fmin(np.abs(origin[:, k] - wall) / deviation, 1)
        for k, is_degenerate in (self._record.degenerate_rows or {}).items():
            shift[is_degenerate, k] = 0
        return self._reached(fold(self._intervals, self._finite(origin + shift)))

    def _displaced(self, x: Array, drift: Array, sigma: Sigma) -> Array:
        """The formula of equation (2.2), in a new array."""
        return self._finite(x + self.h * drift + times(sigma, self.dW, x.shape[1]))

    def _reflected(self, x: Array, free: Array, sigma: Sigma) -> Array:
        """Apply the walls, in place, to a step from x that would end at `free` without them."""
        for k, axis in self._intervals.items():
            variance = self._record.get_bridge_variance(sigma, k)
            free[:, k] = axis.reflect(x[:, k], free[:, k], variance, self._noise.exponentials)
        return free

    def _has_boundaries(self) -> bool:
        return len(self._domain) > len(self._circles)

    def _step_near_degenerate_boundaries(
        self, x: Array, free: Array, sigma: Sigma, mu: DirectMeasure, drift: Array | None
    ) -> None:
        """Overwrite `free` for the rows of `x` that are near a boundary where σ vanishes.

        `drift` is that of a `move` from `x`. Without one, the moments of the scheme's step are
        unknown. Its result then stands if it crosses no reflecting boundary, and is otherwise
        replaced by a step with the moments of the linearly implicit Euler scheme.
        """
        masks = self._record.degenerate_rows = {}
        if not (callable(self._model.diffusion) or callable(self._model.common_noise)):
            return
        for k, axis in self._domain.items():
            if isinstance(axis, Circle) or not (layer := self._find_layer(x, sigma, mu, k, axis)):
                continue
            rows, walls, inward, std = layer
            masks[k] = np.zeros(len(x), bool)
            masks[k][rows] = True
            is_exit = np.isin(walls, [boundary.position for boundary in axis.exits])
            if drift is not None:
                velocity, damping = drift[rows, k], 1.0
            elif is_exit.any() or not axis.contains(free[rows, k]).all():
                velocity, damping = self._linearize_drift(x, mu, k, layer)
            else:
                continue
            shocks = times(take_rows(sigma, rows), self.dW[rows], x.shape[1])[:, k]
            start = inward * (x[rows, k] - walls)
            free[rows, k] = walls + inward * degenerate.draw_distance(
                start,
                mean=self._finite(start + inward * self.h * velocity / damping),
                std=std / damping,
                z=np.where(std > 0, inward * shocks / std, 0),
                is_exit=is_exit,
            )

    def _find_layer(
        self, x: Array, sigma: Sigma, mu: DirectMeasure, k: int, axis: Interval
    ) -> degenerate.Layer | None:
        def scale_variance(block: Sigma) -> Array:
            return np.broadcast_to(self.h * variance_of(block, k), len(x))

        def get_variance(column: Array) -> Array:
            return scale_variance(
                self._diffusion_at(self.t, self._replace_column(x, k, column), mu)
            )

        return degenerate.find_layer(axis, x[:, k], scale_variance(sigma), get_variance)

    def _linearize_drift(
        self, x: Array, mu: DirectMeasure, k: int, layer: degenerate.Layer
    ) -> tuple[Array, Any]:
        """Return b_k in the `layer`, and 1 + hλ, where λ ≥ 0 is the rate at which b_k contracts."""
        rows, axis = layer.rows, self._domain[k]
        velocity = self._drift_at(self.t, x, mu)[rows, k]
        shifts = layer.inward * min(layer.std.max(), axis.length / 4)
        column = x[:, k].copy()
        column[rows] += shifts
        shifted = self._drift_at(self.t, self._replace_column(x, k, column), mu)[rows, k]
        return velocity, 1 + self.h * np.fmax((velocity - shifted) / shifts, 0)

    def _replace_column(self, x: Array, k: int, column: Array) -> Array:
        """Return `x` with another `column` k within the domain, as a coefficient gets it."""
        points = x.copy()
        points[:, k] = column
        points = fold(self._circles, points)
        points.flags.writeable = False
        return points

    def _reached(self, x: Array) -> Array:
        """Note the latest positions, which are finite and between the walls, and wrap a copy."""
        x.setflags(write=False)
        self._latest = x
        self._record.end = x
        if self._circles:
            self._record.end = fold(self._circles, x)
            self._record.end.setflags(write=False)
        return x

    def _finish(self, result: ArrayLike) -> StepRecord:
        """Apply the domain to what the scheme returned, unless `move` or `correct` gave just that.

        The walls push once per step. After a `move`, any further change is only mirrored.
        """
        record = self._record
        if result is not self._latest:
            record.moved_by = None
            free = self._finite(self._per_particle("the result of the scheme", result).copy())
            if self._has_boundaries() and not self._has_moved:
                self._normals()  # a step's exponentials follow its normals, used or not
                start, sigma = record.start, self._sigma_at_start()
                mu = self.measure(start)
                self._step_near_degenerate_boundaries(start, free, sigma, mu, None)
                self._reached(self._reflected(start, free, sigma))
            else:
                self._reached(fold(self._intervals, free))
        return record

    def _normals(self) -> Array:
        """Z, shape (n, m). The number m of noises is read off σ."""
        if self._drawn is None:
            start = self._record.start
            m = count_noises(self._sigma_at_start(), start.shape[1])
            self._drawn = self._noise.normals(start, m)
        return self._drawn

    def _sigma(self, t: float, x: Array, mu: DirectMeasure) -> Sigma:
        sigma = self._diffusion_at(t, x, mu)
        if self._is_start(t, x) and self._is_of_start(mu):
            self._record.sigma = sigma
        return sigma

    def _drift_at(self, t: float, x: Array, mu: DirectMeasure) -> Array:
        return drift_at(self._model, t, x, mu)

    def _diffusion_at(self, t: float, x: Array, mu: DirectMeasure) -> Sigma:
        return diffusion_at(self._model, t, x, mu)

    def _is_start(self, t: float, x: Array) -> bool:
        start = self._record.start
        return t == self.t and (x is start or np.array_equal(x, start))

    def _is_of_start(self, mu: DirectMeasure) -> bool:
        """Whether μ is the empirical measure of the particles at the start."""
        return mu._weights is None and self._is_start(self.t, mu._points)

    def _sigma_at_start(self) -> Sigma:
        if self._record.sigma is None:
            return self._sigma(self.t, self._record.start, self.measure(self._record.start))
        return self._record.sigma

    def _points(self, x: ArrayLike) -> Array:
        """x as a coefficient gets it: finite, in the domain, and read-only."""
        start = self._record.start
        if x is start:
            return start
        if x is self._latest:
            return self._record.end
        points = checks.points("x", self._finite(checks.real("x", x)), start.shape[1])
        points = fold(self._domain, points.copy())
        points.flags.writeable = False
        return points

    def _origin(self, name: str, x: ArrayLike) -> Array:
        """x as the particles move on from it: finite and between the walls, but not wrapped."""
        if x is self._record.start or x is self._latest:
            return np.asarray(x)
        return fold(self._intervals, self._finite(self._per_particle(name, x)))

    def _per_particle(self, name: str, values: ArrayLike) -> Array:
        array = checks.real(name, values)
        if array.shape != self._record.start.shape:
            raise ValueError(
                f"{name} must have the particles' shape {self._record.start.shape}; "
                f"got {array.shape}"
            )
        return array

    def _finite(self, x: Array) -> Array:
        if np.isfinite(x).all():
            return x
        record = self._record
        causes = (
            ("drift", record.drift),
            ("drift", record.corrected_by),
            ("diffusion", None if record.sigma is None else variance_of(record.sigma, slice(None))),
        )
        for name, values in causes:
            if values is not None and not np.isfinite(values).all():
                raise NotFiniteError(name)
        raise NotFiniteError("new position")


def _check_arguments(method: str, t: object, mu: object) -> None:
    """An array in the place of μ would pass unnoticed, as it has a method `mean` too."""
    if isinstance(t, np.ndarray) and t.ndim:
        raise ValueError(f"{method} takes (t, x, mu), and t must be a number")
    if not isinstance(mu, DirectMeasure):
        raise ValueError(
            f"the mu of {method} must be a measure, such as step.measure(x), "
            f"not {type(mu).__name__}"
        )
