"""Hold `mu.convolve` against the direct sum."""

import naive
import numpy as np
from clouds import CLOUDS

from mvdensity.fast.convolution import Convolver
from mvdensity.fast.measure import measure_of


def square(z):
    return (z**2).sum(axis=1, keepdims=True)


def cloud(kind, rng, n, d):
    y = rng.standard_normal((n, d))
    if kind == "clusters":
        own = np.arange(n) % 5
        return y * 0.1 ** own[:, None] + 2 * rng.standard_normal((5, d))[own]
    if kind == "lattice":
        side = round(n ** (1 / d))
        return np.indices([side] * d).reshape(d, -1).T / (side // 4)
    if kind == "atom":
        return y * (np.arange(n) % 2)[:, None]
    return y if kind == "normal" else np.column_stack([CLOUDS[kind](rng, n) for _ in range(d)])


def check(f, y, x=None, weights=None, rows=None):
    """Both bounds of the docs. It returns the number of values of f that the sum took."""
    x, counts, convolver = y if x is None else x, [], Convolver()
    mu = measure_of(y, convolver)
    w = np.ones(len(y)) if weights is None else weights
    found = (mu if weights is None else mu.weighted(lambda y: w)).convolve(
        lambda z: counts.append(len(z)) or f(z), x
    )
    rows = np.r_[1 : len(x) : len(x) // 60, -1] if rows is None else rows
    terms = np.array([naive.terms(f, point, y) for point in x[rows]])
    error = abs(found[rows] - w @ terms / len(y))
    whole = abs(w) @ np.linalg.norm(terms, axis=2, keepdims=True) / len(y)
    accuracy = {1: 1e-8, 2: 1e-6, 3: 1e-7}[y.shape[1]]
    assert error.max() <= accuracy * abs(terms).max() * abs(w).mean()
    if y.shape[1] < 3 and (
        convolver.rough_pairs or convolver.direct_pairs
    ):  # a mesh promises only the first
        assert (error <= 10 * accuracy * (whole + np.median(whole)) + 1e-15).all()
    return sum(counts)
