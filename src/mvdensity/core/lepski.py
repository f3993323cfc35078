"""The Goldenshluger-Lepski bandwidth, chosen at each point (section 2.3).

The estimate with the bandwidth η has a variance of about μ(x) ‖K‖₂² / (N η^d). V_η bounds that, if
ϖ ln N is at least the density μ(x). Its squared bias is unknown, and A_η stands for it: how far it
differs from the estimates with smaller bandwidths, beyond what their variances explain. The rule
minimises A_η + V_η.
"""

import math

import numpy as np

from mvdensity.core.checks import Array
from mvdensity.core.kernels import squared_norm


def candidates(n: int, order: int, dimension: int) -> Array:
    """η_m = (N / ln N)^(−1 / (2m + d)) for m = 1, ..., ℓ + 1 (Corollary 2.10). They increase."""
    m = np.arange(1, order + 2)
    return (n / math.log(n)) ** (-1 / (2 * m + dimension))


def variance_terms(n: int, order: int, dimension: int, penalty: float) -> Array:
    """V_η = ϖ ‖K‖₂² ln N / (N η^d) for each of the `candidates` (2.10). The penalty is ϖ."""
    widths = candidates(n, order, dimension)
    return penalty * squared_norm(order) ** dimension * math.log(n) / (n * widths**dimension)


def select(estimates: Array, variances: Array) -> np.ndarray:
    """At each point, the index of the candidate that minimises A_η + V_η (2.11).

    `estimates` has a row μ̂_η for each candidate, and

        A_η = max over η′ ≤ η of ((μ̂_η − μ̂_η′)² − V_η − V_η′)₊.

    The smallest η wins a tie.
    """
    criterion = np.empty_like(estimates)
    for m, variance in enumerate(variances):
        excess = np.square(estimates[m] - estimates[:m]) - (variance + variances[:m, None])
        criterion[m] = excess.max(axis=0, initial=0) + variance
    return criterion.argmin(axis=0)
