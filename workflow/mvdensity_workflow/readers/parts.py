"""Tell one sample from several that were written one after another.

A file falls into *parts* at empty lines, at comments, and where its index starts again. They may
be frames or variables, which must not be pooled. They may also be pieces of one sample. So the laws
of the parts are compared, by their Kolmogorov-Smirnov distance D.

Rows may be sorted, or come from a Markov chain. Each part therefore counts only with its effective
size n / τ, where τ is the integrated autocorrelation time of its ranks.
"""

from itertools import takewhile

import numpy as np

from mvdensity.core.checks import Array

FEWEST_ROWS = 20  # a shorter part shows no law
MOST_PARTS = 100  # that are compared with the first; they are spread over the file
MOST_ROWS = 10**4  # of a part; a longer one is thinned
KOLMOGOROV = 2.5  # Kolmogorov's variable exceeds this with probability 2 exp(−2 · 2.5²) = 7e-6


def long_parts(starts: Array, rows: int) -> list[slice]:
    """The rows of each part that can show a law, given the first row of every part."""
    ends = np.append(starts[1:], rows)
    is_long = ends - starts >= FEWEST_ROWS
    return list(map(slice, starts[is_long].tolist(), ends[is_long].tolist()))


def first_unlike_part(points: Array, parts: list[slice], has_masses: bool) -> int | None:
    """The first row of a part whose law is not that of the first.

    If the rows have weights or counts, the same points once more are another table.
    """
    if len(parts) < 2:
        return None
    reference = _thinned(points[parts[0]])
    for k in np.unique(np.linspace(1, len(parts) - 1, MOST_PARTS).round().astype(int)):
        part = _thinned(points[parts[k]])
        is_second_table = has_masses and np.array_equal(reference, part)
        if is_second_table or any(map(_differ, reference.T, part.T)):
            return int(parts[k].start)
    return None


def _thinned(part: Array) -> Array:
    return part[:: 1 + len(part) // MOST_ROWS]


def _differ(a: Array, b: Array) -> bool:
    if np.ptp(a) == np.ptp(b) == 0:  # the column labels the parts, as in a table over a grid
        return False
    deviation = sum(_autocorrelation_time(part) / len(part) for part in (a, b)) ** 0.5
    return bool(_distance(a, b) > KOLMOGOROV * deviation)


def _autocorrelation_time(values: Array) -> float:
    """τ = 1 + 2 Σ ρ(k) for the ranks, summed up to the first lag k at which ρ is not positive."""
    ranks = np.searchsorted(np.sort(values), values)
    spectrum = np.fft.rfft(ranks - ranks.mean(), 2 * len(ranks))
    variance, *covariances = np.fft.irfft(np.abs(spectrum) ** 2)[: len(ranks)]
    return 1 + 2 * sum(c / variance for c in takewhile(lambda c: c > 0, covariances))


def _distance(a: Array, b: Array) -> float:
    """D = sup |F_a − F_b|, for the empirical distribution functions."""
    x = np.concatenate([a, b])
    below_a, below_b = (np.searchsorted(np.sort(part), x, "right") / len(part) for part in (a, b))
    return float(np.abs(below_a - below_b).max())
