"""What the fast sums need to learn about a user's interaction f, which they know only by values."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from mvdensity.core import checks
from mvdensity.core.checks import Array
from mvdensity.core.sums import Interaction

# Arguments to try f on: 16 rows, which begin with 0 and otherwise have no two entries alike.
TRIAL = np.arange(16)[:, None] / (16 + np.arange(checks.MAX_DIMENSION))
SAME = 1e-12  # the relative difference of two values that differ only by rounding

# A column of f under this share of the largest may be mere rounding error, as sin² + cos² − 1 is.
SMALL_COLUMN = 1e-6
NOISE_PROBES = 512  # arguments at which that is measured, at most
NUDGE = 1 + 2.0**-46  # this factor changes every rounding error, and hardly any true value
NOISE_MARGIN = 16  # interpolation magnifies noise, and the probes miss the worst of it
OFF_LATTICE = 2**-0.5  # a factor that takes the probes off any jump that the points are aligned to


def takes_columns(f: Callable[[Array], ArrayLike], x: Array) -> bool:
    """Whether f gives the same values for an argument that is stored by column.

    NumPy is several times faster on an (m, 2) array stored so, but `z.view(complex)` fails on it.
    The points x give the trial arguments their size.
    """
    if x.shape[1] == 1:
        return True
    z = TRIAL[:, : x.shape[1]] * (abs(x[-1, 0] - x[0, 0]) or 1.0)
    try:
        return np.allclose(f(z.copy("F")), f(z.copy("C")), rtol=SAME, atol=0, equal_nan=True)
    except Exception:  # a fault of f itself recurs
        return False


def rounding_noise(f: Interaction, z: Array, sizes: Array, accuracy: float) -> Array:
    """For each column of f, an error that no method could stay under: that of its own rounding.

    `sizes` are those of the columns at the differences z. A column may be small because of its
    units, and then it must keep all its digits. Or it may be what cancellation leaves of larger
    terms. Only in that case does it change when the argument changes in its last digits. The
    result is at most `accuracy` times SMALL_COLUMN times the largest size.
    """
    small = SMALL_COLUMN * sizes.max()
    if not sizes.min() < small:
        return np.zeros(len(sizes))
    probes = OFF_LATTICE * z[:: len(z) // NOISE_PROBES + 1]
    before = f(probes.copy()).copy()
    changes = np.abs(f(probes * NUDGE) - before)
    noise = NOISE_MARGIN * changes.max(axis=0, where=np.isfinite(changes), initial=0)
    return np.where(sizes < small, np.minimum(noise, accuracy * small), 0)


def with_sign(sums: Array, bounds: tuple[Array, Array], weights: Array | None) -> Array:
    """The sums, cut off at 0 where f has one sign, so that a user's root of them cannot fail.

    `bounds` are the least and the largest value of each column of f. The sums change in place.
    """
    for k, (low, high) in enumerate(zip(*bounds, strict=True)):
        if low >= 0:
            clip = np.maximum
        elif high <= 0:
            clip = np.minimum  # type: ignore[assignment]
        else:
            continue
        if weights is None or weights.min() >= 0:
            clip(sums[:, k], 0, out=sums[:, k])
    return sums
