"""The formulas of the paper, written plainly. They share no code with the library."""

from math import factorial

import numpy as np
from scipy.special import eval_hermitenorm
from scipy.stats import norm


def kernel(u, order):
    u = np.clip(u, -50, 50)
    terms = range((order + 1) // 2)
    return norm.pdf(u) * sum(
        (-1) ** j * eval_hermitenorm(2 * j, u) / float(2**j * factorial(j)) for j in terms
    )


def kde(particles, x, order, bandwidth):
    particles, x = (np.reshape(a, (len(a), -1)) for a in (particles, x))
    return np.array(
        [(kernel((p - particles) / bandwidth, order) / bandwidth).prod(axis=1).mean() for p in x]
    )


def terms(f, point, y):
    """f(point − y), in which a value at 0 that is not finite counts as 0."""
    with np.errstate(all="ignore"):
        values = np.reshape(f(point - y), (len(y), -1))
    return np.where((point == y).all(axis=1)[:, None] & ~np.isfinite(values), 0.0, values)


def convolve(f, x, y, weights=1.0):
    return np.array([(np.reshape(weights, (-1, 1)) * terms(f, p, y)).mean(axis=0) for p in x])


def lepski(particles, x, order, penalty):
    """The density and the candidate at each point."""
    n, d = np.reshape(particles, (len(particles), -1)).shape
    u = np.linspace(-15, 15, 3001)
    norm2 = np.trapezoid(kernel(u, order) ** 2, u) ** d
    widths = [(n / np.log(n)) ** (-1 / (2 * m + d)) for m in range(1, order + 2)]
    v = [penalty * norm2 * np.log(n) / (n * width**d) for width in widths]
    density, picks = [], []
    for values in np.transpose([kde(particles, x, order, width) for width in widths]):
        a = [
            max(max((values[m] - values[k]) ** 2 - v[m] - v[k], 0) for k in range(m + 1))
            for m in range(order + 1)
        ]
        picks.append(np.argmin(np.add(a, v)) + 1)
        density.append(values[picks[-1] - 1])
    return np.array(density), np.array(picks)


def assert_close(found, expected, accuracy, size=None):
    assert found.shape == expected.shape
    assert np.abs(found - expected).max() <= accuracy * (size or np.abs(expected).max())
