"""The core's Goldenshluger-Lepski selection in a compiled loop, for many points."""

import numpy as np

from mvdensity.core import lepski
from mvdensity.core.checks import Array
from mvdensity.fast.compiled import compiled

FEW_ESTIMATES = 2**10  # candidates × points: so few are not worth loading a compiled loop


def select(estimates: Array, variances: Array) -> np.ndarray:
    """`core.lepski.select`."""
    if estimates.size <= FEW_ESTIMATES:
        return lepski.select(estimates, variances)
    best = np.zeros(estimates.shape[1], np.int64)
    _minimise(np.ascontiguousarray(estimates), variances, np.empty((2, len(best))), best)
    return best


@compiled("in2, in1, float64[:, ::1], int64[::1]")
def _minimise(estimates: Array, variances: Array, work: Array, best: np.ndarray) -> None:
    """It uses A_η + V_η = max(V_η, max over η′ < η of (μ̂_η − μ̂_η′)² − V_η′)."""
    criterion, lowest = work[0], work[1]
    for m in range(len(variances)):
        for i in range(len(best)):
            criterion[i] = variances[m]
        for smaller in range(m):
            for i in range(len(best)):
                gap = estimates[m, i] - estimates[smaller, i]
                criterion[i] = max(criterion[i], gap * gap - variances[smaller])
        for i in range(len(best)):
            if m == 0 or criterion[i] < lowest[i]:
                lowest[i] = criterion[i]
                best[i] = m
