"""The core's particle system with the fast sums, and with equation (2.2) in one compiled loop."""

import math

import numpy as np
from numpy.typing import ArrayLike

from mvdensity.core.checks import Array
from mvdensity.core.coefficients import drift_at
from mvdensity.core.model import Model
from mvdensity.core.noise import Noise
from mvdensity.core.sigma import Sigma, times
from mvdensity.core.step import Scheme, Step, StepRecord, euler
from mvdensity.core.system import ParticleSystem
from mvdensity.fast.compiled import compiled
from mvdensity.fast.convolution import Convolver
from mvdensity.fast.measure import Measure, measure_of

LARGE_BLOCK = 31 * 2**17  # floats: just under 32 MiB, the largest block that glibc adapts to


class FastStep(Step):
    """The core's step, to rounding error and to the accuracy of `Measure.convolve`."""

    _convolver: Convolver

    def measure(self, x: ArrayLike) -> Measure:
        """The empirical measure of the cloud x."""
        return measure_of(self._points(x), self._convolver, self._domain)

    def _displaced(self, x: Array, drift: Array, sigma: Sigma) -> Array:
        shock = np.ascontiguousarray(times(sigma, self._normals(), x.shape[1]))
        return self._displaced_in_place(x, drift, shock, math.sqrt(self.h))

    def _displaced_in_place(self, x: Array, drift: Array, shock: Array, scale: float) -> Array:
        """Turn the shock, which must be C-contiguous, into x + h · drift + scale · shock."""
        is_finite = _displace(x.ravel(), drift.ravel(), self._record.h, scale, shock.ravel())
        return shock if is_finite else self._finite(shock)

    def _euler_in_place(self, x: Array) -> Array:
        """`euler` for a σ that is a number.

        Nothing is called after the drift, and nothing needs the normal variables again. So the
        drift is not copied, and the result takes the place of those. That saves a fifth of a step
        of the cheapest model.
        """
        record = self._record
        t = record.t
        mu = measure_of(x, self._convolver, self._domain)
        drift = drift_at(self._model, t, x, mu)
        sigma = float(self._model.diffusion)  # type: ignore[arg-type]
        record.drift = drift
        record.moved_by = drift
        record.sigma = sigma
        normals = self._noise.normals(x, x.shape[1])
        moved = self._displaced_in_place(x, drift, normals, math.sqrt(record.h) * sigma)
        return self._reached(self._reflected(x, moved, sigma) if self._intervals else moved)


class FastSystem(ParticleSystem):
    """All its measures share the `convolver`, so that a step can use the mesh of the last."""

    def __init__(
        self,
        model: Model,
        sample: Array,
        noise: Noise,
        convolver: Convolver,
        planned_steps: int | None = None,
    ) -> None:
        super().__init__(model, sample, noise, planned_steps)
        _keep_freed_memory()
        self.convolver = convolver
        self._sigma_is_number = not callable(model.diffusion) and np.ndim(model.diffusion) == 0

    def __setstate__(self, state: dict) -> None:
        _keep_freed_memory()
        vars(self).update(state)

    def take_step(self, scheme: Scheme, t: float, h: float) -> StepRecord:
        if scheme is euler and self._sigma_is_number:
            scheme = FastStep._euler_in_place  # type: ignore[assignment]
        return ParticleSystem.take_step(self, scheme, t, h)

    def request_checks(self) -> None:
        super().request_checks()
        self.convolver.schedule.request_checks()

    def _step(self, t: float, h: float) -> Step:
        step = FastStep(self.model, self.domain, self.noise, self.x, t, h)
        step._convolver = self.convolver
        return step


def _keep_freed_memory() -> None:
    """After freeing one large block, glibc keeps blocks up to that size for reuse.

    Otherwise the arrays of every step, the drift's included, would be paged in afresh.
    """
    np.empty(LARGE_BLOCK)


@compiled("in1, in1, float64, float64, float64[::1]")
def _displace(x: Array, drift: Array, h: float, scale: float, shock: Array) -> bool:
    """Write x + h · drift + scale · shock over the shock, and say whether all of it is finite."""
    finite = 0
    for i in range(len(x)):
        shock[i] = x[i] + h * drift[i] + scale * shock[i]
        finite += abs(shock[i]) < np.inf
    return finite == len(x)
