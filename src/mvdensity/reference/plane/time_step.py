"""One step of exponential time differencing, by Krogstad's Runge-Kutta method of order 4.

The spectrum u of the law solves u' = L u + N(t, u), where L is diagonal and is integrated exactly.
So diffusion sets no limit to the step. The grid moves with the law's mean velocity during a step,
so a translation sets none either. L also holds a filter of the highest modes, which N does not
cancel. It changes the equation only where the law is negligible.

With z = h L, the stages and the result are

    u₂ = φ₀(z/2) u + (h/2) φ₁(z/2) N₁
    u₃ = u₂ + h φ₂(z/2) (N₂ − N₁)
    u₄ = φ₀ u + h φ₁ N₁ + 2h φ₂ (N₃ − N₁)
    u⁺ = φ₀ u + h φ₁ N₁ + h (2φ₂ − 4φ₃) (N₂ + N₃ − 2N₁) + h (4φ₃ − φ₂) (N₄ − N₁),

where N_i is N at u_i and at the times t, t + h/2, t + h/2 and t + h, and φ_k alone is φ_k(z).

References
----------
S. Krogstad, Generalized integrating factor methods for stiff PDEs, Journal of Computational Physics
203 (2005).
"""

import math

import numpy as np

from mvdensity.core.checks import Array
from mvdensity.reference.plane.equation import Equation, State
from mvdensity.reference.plane.grid import Law, wavenumbers

COURANT = 2.5  # the method is stable on the imaginary axis up to 2√2
# Without noise along an axis, nothing else would damp what aliasing puts into its highest modes.
# This filter damps the highest at the rate of transport, and one at 0.7 of it 1e5 times less.
FILTER_POWER = 32
TAYLOR_TERMS = 17  # give φ₃ to rounding error on [−1, 0]


class Stepper:
    """The steps from one state."""

    def __init__(self, equation: Equation, state: State) -> None:
        self._equation = equation
        self._state = state
        law = state.law
        self._velocity = law.masses.ravel() @ state.drift
        speeds = np.abs(state.drift - self._velocity).max(axis=0)
        nyquist = np.array([window.nyquist for window in law.grid])
        k = wavenumbers(law.grid)

        # L takes the middle of the range of a, so that what is left for N is no larger than L.
        a = (state.covariance.max(axis=0) + state.covariance.min(axis=0)) / 2
        most = math.sqrt(a[0, 0] * a[1, 1])
        cross = np.clip(a[0, 1], -most, most)
        self._diffusion = -(a[0, 0] * k[0] ** 2 + 2 * cross * k[0] * k[1] + a[1, 1] * k[1] ** 2) / 2
        transport = speeds @ nyquist
        damping = transport * sum((k[i] / nyquist[i]) ** FILTER_POWER for i in range(2))
        self._linear = self._diffusion - damping
        self._frame = 1j * (self._velocity[0] * k[0] + self._velocity[1] * k[1])

        # A mode limits the step only if its transport is faster than its diffusion.
        rates = speeds[0] * np.abs(k[0]) + speeds[1] * np.abs(k[1])
        fastest = rates.max(where=rates > -self._diffusion, initial=0)
        self.longest = COURANT / fastest if fastest else math.inf

    def step(self, h: float) -> tuple[State, float]:
        """The state after the time h, and its error relative to the peak.

        That is the change in the result if the last stage is replaced by N at the result itself,
        which gives a method of order 3.
        """
        u = self._state.law.spectrum
        half, half_1, half_2, _ = _phi(h / 2 * self._linear)
        whole, phi_1, phi_2, phi_3 = _phi(h * self._linear)
        n_1 = self._remainder(self._state)
        stage = half * u + h / 2 * half_1 * n_1
        n_2 = self._remainder(self._after(h / 2, stage))
        n_3 = self._remainder(self._after(h / 2, stage + h * half_2 * (n_2 - n_1)))
        euler = whole * u + h * phi_1 * n_1
        n_4 = self._remainder(self._after(h, euler + 2 * h * phi_2 * (n_3 - n_1)))
        inner = h * (2 * phi_2 - 4 * phi_3)
        last = h * (4 * phi_3 - phi_2)
        result = self._after(h, euler + inner * (n_2 + n_3 - 2 * n_1) + last * (n_4 - n_1))
        error = np.abs(last * (self._remainder(result) - n_4)).sum() / np.abs(u).sum()
        return result, float(error)

    def _after(self, h: float, spectrum: np.ndarray) -> State:
        law = Law(self._state.law.grid, spectrum).moved(h * self._velocity)
        return self._equation.state(self._state.t + h, law)

    def _remainder(self, state: State) -> np.ndarray:
        """N: the rate of change as seen from the moving grid, less the diffusion that L holds."""
        return state.rate + (self._frame - self._diffusion) * state.law.spectrum


def _phi(z: Array) -> list[Array]:
    """φ₀ to φ₃ for z ≤ 0, where φ_k(z) = Σ_j z^j / (j + k)! = 1 / k! + z φ_(k+1)(z)."""
    phi = [np.exp(z)]
    is_small = z > -1  # there the recurrence upwards loses digits, so it runs downwards
    large = np.minimum(z, -1)
    for k in range(3):
        phi.append((phi[k] - 1 / math.factorial(k)) / large)
    small = z[is_small]
    series = np.zeros_like(small)
    for k in range(TAYLOR_TERMS + 2, 0, -1):
        series = 1 / math.factorial(k) + small * series
        if k <= 3:
            phi[k][is_small] = series
    return phi
