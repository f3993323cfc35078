"""Product integration: the convolution of a density with an f that jumps, bends or is singular.

Against atoms such an f gives a rough sum. Here the density is a broken line on an even lattice, a
sum of hat functions, and f is integrated against each hat. So the result is smooth in x, and of
second order. At 0 the integral is a principal value.
"""

import numpy as np

from mvdensity.core.checks import Array
from mvdensity.core.sums import Interaction
from mvdensity.fast.interaction import with_sign
from mvdensity.reference.elements import NODES, Elements, gauss

MOST_SHARP = 32  # lags at which f is integrated; elsewhere its values there are enough
SHARP = 2  # times the mean second difference makes a lag one of those
NEAR_ZERO = np.arange(-2, 3)  # lags that always are, as f may be singular between its values there
ACCURACY = 1e-6  # of those integrals, which is under the lattice's own error

# Next to 0, the substitution u = v^GRADING makes |u|^−s smooth enough for s up to about 0.75.
POINTS = 256
GRADING = 8
CONVERGED = 1e-7  # the share of the integral that the point nearest to 0 may carry


def on_lattice(f: Interaction, lattice: Array, masses: Array, x: Array, closed: bool) -> Array:
    """(len(x), k), from the masses around the lattice's points. If `closed`, its ends meet."""
    count = len(lattice)
    cell = (lattice[-1] - lattice[0]) / (count - 1)
    lags = np.arange(1 - count, count)
    reach = count - 1
    if closed:  # the shortest way round
        lags -= (count - 1) * np.rint(lags / (count - 1)).astype(int)
        reach = count // 2
    table = _hat_means(f, cell, reach)[lags + reach]
    spectra = np.fft.rfft(table.T, 2 * count) * np.fft.rfft(masses, 2 * count)
    sums = np.fft.irfft(spectra)[:, count - 1 : -1]
    found = np.column_stack([np.interp(x, lattice, row) for row in sums])
    return with_sign(found, (table.min(axis=0), table.max(axis=0)), masses)


def _hat_means(f: Interaction, cell: float, reach: int) -> Array:
    """∫ f(cell · (j + u)) (1 − |u|)₊ du for each lag j from −reach to reach.

    Where f is smooth, that is its value plus a twelfth of its second difference.
    """
    places = np.arange(-reach - 1, reach + 2.0)
    values = f(cell * places[:, None]).copy()
    second = np.diff(values, 2, axis=0)
    table = values[1:-1] + second / 12

    bends = np.nan_to_num(np.abs(second).max(axis=1), nan=np.inf)
    sharp = np.argpartition(bends, -MOST_SHARP)[-MOST_SHARP:]
    sharp = sharp[bends[sharp] > SHARP * bends[np.isfinite(bends)].mean()]
    around_zero = reach + NEAR_ZERO
    sharp = np.union1d(sharp, around_zero)
    # The hat of row j rises over cell j and falls over cell j + 1. The two cells at 0 come last.
    cells = np.setdiff1d(np.union1d(sharp, sharp + 1), [reach, reach + 1])
    integrals = Elements(places).integrals(lambda u: f(cell * u[:, None]), cells, ACCURACY)
    ramp = (NODES + 1) / 2
    rising, falling = np.zeros((2, *values.shape))
    rising[cells] = ramp @ integrals
    falling[cells] = (1 - ramp) @ integrals
    table[sharp] = rising[sharp] + falling[sharp + 1]
    table[reach - 1 : reach + 2] += _beside_zero(f, cell, np.abs(table[around_zero]).max(axis=0))
    return table


def _beside_zero(f: Interaction, cell: float, size: Array) -> Array:
    """What the two cells that end at 0 add to the hats of −1, 0 and 1: (3, k).

    The two sides are added before they are integrated, so that an odd singularity cancels.
    """
    points, weights = gauss(POINTS)
    v = (points[:, None] + 1) / 2
    u = v**GRADING
    du = weights[:, None] / 2 * GRADING * v ** (GRADING - 1)
    left = f(-cell * u) * du
    right = f(cell * u) * du
    terms = np.array([left * u, (left + right) * (1 - u), right * u])
    if (np.abs(terms[:, 0]) > CONVERGED * (size + np.abs(terms).sum(axis=(0, 1)))).any():
        raise ArithmeticError("the f of mu.convolve is too singular at 0 to be integrated")
    return terms.sum(axis=1)
