"""Equations within the theorems' assumptions, and more general than the paper's convolution.

Their coefficients are bounded and smooth, their noise is uniformly elliptic, and they start from a
normal law. They were written down before any rate was measured on them.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from mvdensity import Measure, Model, Normal, models, reference_density
from mvdensity.core.checks import Array
from mvdensity_workflow.studies import cases


def _square(z: Array) -> Array:
    return (z**2).sum(axis=1, keepdims=True)


def _general(t: float, x: Array, mu: Measure) -> Array:
    """∫ b̃(t, x, y) μ(dy), where b̃ is no function of x − y, and no finite sum of products."""

    def pull(x: Array, y: Array) -> Array:
        return (1 + t) * (y - x) * np.exp(-(_square(x) + _square(y) + _square(x - y)) / 16)

    return mu.pairwise(pull, x, smooth=True)


def _nonlinear(t: float, x: Array, mu: Measure) -> Array:
    """F(f(x) + ∫ g(x − y) μ(dy)), a drift of the kind that section 1.1 names."""
    return np.tanh(np.cos(x) / 2 + mu.convolve(lambda z: -3 * z * np.exp(-_square(z) / 2), x))


def _diffusion(t: float, x: Array, mu: Measure) -> Array:
    return 1 + np.sin(x) / 4


@dataclass(frozen=True)
class Equation(cases.Case):
    """`smoothness` is the number k of bounded derivatives of the density. The last may jump."""

    smoothness: float = np.inf

    def bias_order(self, order: int) -> float:
        """s = min(k, ℓ + 1): a kernel of order ℓ has a bias of about η^s."""
        return min(self.smoothness, order + 1)


# The points fill a compact set that holds most of the mass.
REACH = 2
LINE = cases.line(-REACH, REACH, 41)
PLANE = cases.line(-REACH, REACH, 9, d=2)
EQUATIONS = {
    "general, d = 1": Equation(Model(_general, _diffusion, Normal()), LINE),
    "general, d = 2": Equation(Model(_general, _diffusion, Normal([0, 0])), PLANE),
    "nonlinear, d = 1": Equation(Model(_nonlinear, _diffusion, Normal()), LINE),
    "nonlinear, d = 2": Equation(Model(_nonlinear, _diffusion, Normal([0, 0])), PLANE),
    # The exception: its drift has kinks, so that the second derivative of the density jumps.
    "tent": Equation(models.double_layer_tent(), LINE, smoothness=2),
}


@cache
def truth(name: str) -> Array:
    """An equation's true density at the horizon, at its points."""
    return reference_density(EQUATIONS[name].model, EQUATIONS[name].x, horizon=cases.HORIZON)
