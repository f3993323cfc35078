"""The Gaussian kernels of odd order ℓ (Definition 2.1, Remark 2.2 and Table 1).

    K = φ · Σ_{j=0}^{(ℓ−1)/2} (−1)^j He_2j / (2^j j!),

where φ is the standard normal density and He are the Hermite polynomials. K integrates to 1, and
its moments 1 to ℓ vanish (2.3), so textbooks would give it the order ℓ + 1.

References
----------
M. P. Wand and W. R. Schucany, Gaussian-based kernels, Canadian Journal of Statistics 18 (1990).
"""

import math
from fractions import Fraction
from functools import cache

import numpy as np

from mvdensity.core.checks import Array

UNDERFLOW = 39.0  # φ is 0 in float64 from here on

# The trapezoid rule on this grid integrates K and K² to rounding error, at any allowed order.
GRID_STEP = 1 / 16
GRID = np.arange(-UNDERFLOW, UNDERFLOW, GRID_STEP)


def kernel(u: Array, order: int) -> Array:
    """K(u).

    With s = u²/2, term j of the Hermite sum is the Laguerre polynomial L_j^(−1/2)(s), and the whole
    sum is L_m^(1/2)(s) for m = (ℓ − 1)/2. Unlike the sum, its recurrence is stable at any order:

        (j + 1) L_{j+1} = (2j + 3/2 − s) L_j − (j + 1/2) L_{j−1}.
    """
    s = 0.5 * np.square(np.minimum(np.abs(u), UNDERFLOW))
    before: Array | float = 0.0
    value = np.exp(-s) / math.sqrt(2 * math.pi)
    for j in range(order // 2):
        before, value = value, ((2 * j + 1.5 - s) * value - (j + 0.5) * before) / (j + 1)
    return value


def coefficients(order: int) -> list[Fraction]:
    """The exact coefficients c_k of u^2k in K/φ, as in Table 1.

    By the Laguerre polynomial's series, c_0 = (2m + 1) C(2m, m) / 4^m and
    c_{k+1} = c_k (k − m) / ((k + 1)(2k + 3)).

    >>> [str(c) for c in coefficients(5)]
    ['15/8', '-5/4', '1/8']
    """
    m = order // 2
    terms = [Fraction((2 * m + 1) * math.comb(2 * m, m), 4**m)]
    for k in range(m):
        terms.append(terms[-1] * Fraction(k - m, (k + 1) * (2 * k + 3)))
    return terms


@cache
def squared_norm(order: int) -> float:
    """‖K‖₂² = ∫ K², in one dimension. For the product kernel it is this to the power d."""
    return float(np.square(kernel(GRID, order)).sum() * GRID_STEP)
