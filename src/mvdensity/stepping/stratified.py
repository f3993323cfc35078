"""Stratified noise and starts, by array-RQMC (randomised quasi-Monte Carlo).

In each step the particles are ranked, and that of rank i gets Z = Φ⁻¹(frac(i α + U)), for a fixed
irrational α and a fresh uniform U. Given the past, each Z is exactly normal. But neighbours get
evenly spread values, so the cloud is far closer to its law than independent particles are.

Fractions are kept as 64-bit integers, in units of 2^−64, so that `frac` is their overflow.

References
----------
P. L'Ecuyer, C. Lécot and B. Tuffin, A randomized quasi-Monte Carlo simulation method for Markov
chains, Operations Research 56 (2008).
"""

import itertools
import math
from functools import cache

import numpy as np

from mvdensity.core.checks import Array
from mvdensity.core.laws import Density, Dirac, Normal, Sampler, sample_of
from mvdensity.core.noise import Noise
from mvdensity.fast.compiled import compiled
from mvdensity.fast.ordering import in_order

ONE = 2**64
HALVINGS = 6  # a plain sampler is drawn from 2^6 times, which leaves an eighth of its noise
CELL_BITS = 7  # Φ⁻¹ is expanded in 2^7 cells per octave of the tail's mass; six terms then do
MANTISSA_BITS = 52  # of float64; a level has as many
LEAST_TAIL = 2.0 ** -(MANTISSA_BITS + 1)


class StratifiedNoise(Noise):
    """Each start has the law μ₀, and given the past each Z is standard normal.

    But the particles are dependent. So if they interact, the law of one of N particles is not that
    of the core's `Noise`: the two share only their limit.
    """

    def start(self, law: Sampler, n: int) -> Array:
        """Each row has the law. They are in random order, unless the sampler has fixed rows."""
        rng = self.rng
        if type(law) is Normal or type(law) is Dirac:  # a rank-1 lattice: i/n, i α_0, i α_1, ...
            mean, std = law.moments()
            alphas = [ONE // n, *map(_alpha, range(len(mean) - 1))]
            return mean + std * _normals(rng.permutation(n), alphas, rng)
        if type(law) is Density:  # the quantiles at (i + U) / n
            _, masses = law.table
            edges = np.linspace(law.lower, law.upper, len(masses) + 1)
            levels = (rng.permutation(n) + rng.random()) / n
            return np.interp(levels, np.append(0, masses.cumsum()), edges)[:, None]
        first, second = sample_of(law, rng, n), sample_of(law, rng, n)
        if np.array_equal(first, second):  # given particles, whose rows may mean something
            return first
        return rng.permutation(_thinned(law, rng, n, HALVINGS))

    def normals(self, x: Array, m: int) -> Array:
        self._order = in_order(x)
        self._used = m  # coordinates of this step's points
        return _normals(self._order, [_alpha(k) for k in range(m)], self.rng)

    def exponentials(self, rows: np.ndarray) -> Array:
        """−ln frac(i α + U), from one more coordinate of the step's points."""
        ranks = np.empty(len(self._order), np.uint64)
        ranks[self._order] = np.arange(len(ranks), dtype=np.uint64)
        shift = self.rng.bit_generator.random_raw(1)
        levels = ranks[rows] * np.uint64(_alpha(self._used)) + shift
        self._used += 1
        return -np.log((levels + 0.5) / float(ONE))


def _thinned(law: Sampler, rng: np.random.Generator, n: int, halvings: int) -> Array:
    """Every other row of two samples in order, so each row is as likely to stay as any other."""
    if not halvings:
        return sample_of(law, rng, n)
    both = np.concatenate([_thinned(law, rng, n, halvings - 1) for _ in range(2)])
    return both.take(in_order(both)[rng.integers(2) :: 2], axis=0)


@cache
def _alpha(k: int) -> int:
    """α for noise k: (√5 − 1)/2, and then the roots of the other primes, 2, 3, 7, ...

    Each is badly approximable on its own, which matters where only one noise acts.
    """
    if k == 0:
        return (math.isqrt(5 * ONE**2) - ONE) // 2
    primes = (p for p in itertools.count(2) if all(p % q for q in range(2, math.isqrt(p) + 1)))
    prime = next(itertools.islice((p for p in primes if p != 5), k - 1, None))
    return math.isqrt(prime * ONE**2) % ONE


def _normals(order: np.ndarray, alphas: list[int], rng: np.random.Generator) -> Array:
    """Row order[i] is Φ⁻¹(frac(i α + U)) to rounding error, with a column for each α."""
    out = np.empty((len(order), len(alphas)))
    shifts = rng.bit_generator.random_raw(len(alphas))
    _quantiles(order, np.array(alphas, np.uint64), shifts, _cells(), out)
    return out


@cache
def _cells() -> Array:
    """For each cell from LEAST_TAIL to ½: its centre p, z = Φ⁻¹(p), and the slope 1 / φ(z)."""
    from scipy.special import ndtri

    octave = 1 + (np.arange(2**CELL_BITS) + 0.5) / 2**CELL_BITS
    centres = np.outer(LEAST_TAIL * 2.0 ** np.arange(MANTISSA_BITS), octave).ravel()
    z = ndtri(centres)
    return np.column_stack([centres, z, math.sqrt(2 * math.pi) * np.exp(z**2 / 2)])


@compiled("int64[::1], uint64[::1], uint64[::1], in2, float64[:, ::1]")
def _quantiles(
    order: np.ndarray, alphas: np.ndarray, shifts: np.ndarray, cells: Array, out: Array
) -> None:
    """Φ⁻¹ by Taylor's series around the centre p of a cell. With w = (level − p) / φ(z), it is

        z + w + z w²/2 + (1 + 2z²) w³/6 + z (7 + 6z²) w⁴/24 + (7 + 46z² + 24z⁴) w⁵/120.

    The leading bits of a float count the cells below it.
    """
    word = np.uint64
    first = np.float64(LEAST_TAIL).view(np.int64)
    for k in range(len(alphas)):
        fraction = shifts[k]
        for row in order:
            level = (np.int64(fraction >> word(64 - MANTISSA_BITS)) + 0.5) * (2 * LEAST_TAIL)
            tail = np.float64(min(level, 1 - level))
            cell = word((tail.view(np.int64) - first) >> (MANTISSA_BITS - CELL_BITS))
            z = cells[cell, 1]
            w = (tail - cells[cell, 0]) * cells[cell, 2]
            s = z * z
            high = z * (7 / 24 + s / 4) + w * (7 / 120 + s * (23 / 60 + s * (1 / 5)))
            z += w * (1 + w * (z / 2 + w * (1 / 6 + s * (1 / 3) + w * high)))
            out[word(row), k] = math.copysign(z, level - 0.5)
            fraction += alphas[k]
