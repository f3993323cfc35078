"""The Fourier transform of the core's kernels, and the scales that a mesh must respect."""

from functools import cache

import numpy as np

from mvdensity.core.checks import Array
from mvdensity.core.kernels import GRID, GRID_STEP, UNDERFLOW, kernel
from mvdensity.fast.mesh import NODES

NEGLIGIBLE_VALUE = 1e-15  # of K, relative to K(0): rounding error
NEGLIGIBLE_TRANSFORM = 1e-16


def transform(frequency: Array, order: int) -> Array:
    """K̂(ω) = ∫ K(u) exp(iωu) du = exp(−s) Σ_{j ≤ (ℓ−1)/2} s^j / j!, where s = ω²/2."""
    s = np.minimum(frequency * frequency, UNDERFLOW**2) * 0.5
    total = term = np.exp(-s)
    for j in range(1, order // 2 + 1):
        term = term * s / j
        total = total + term
    return total


@cache
def reach(order: int) -> float:
    """The distance beyond which K is negligible."""
    values = np.abs(kernel(GRID, order))
    return float(GRID[values > NEGLIGIBLE_VALUE * values.max()][-1] + GRID_STEP)


@cache
def band_limit(order: int) -> float:
    """The frequency beyond which K̂ is negligible."""
    return float(GRID[transform(GRID, order) > NEGLIGIBLE_TRANSFORM][-1] + GRID_STEP)


@cache
def roughness(order: int) -> float:
    """(max |K⁽⁸⁾| / K(0))^(1/8) = (∫ ω⁸ K̂ / ∫ K̂)^(1/8), which sets the mesh that K needs."""
    weights = transform(GRID, order)
    return float(((GRID**NODES * weights).sum() / weights.sum()) ** (1 / NODES))
