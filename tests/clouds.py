"""Values that are hard on a fast sum: each gives shape (n,)."""

import numpy as np

CLOUDS = {
    "normal": lambda rng, n: rng.standard_normal(n),
    "outlier": lambda rng, n: np.append(rng.standard_normal(n - 1), 1e9),
    "heavy tails": lambda rng, n: rng.standard_cauchy(n),
    "two far clusters": lambda rng, n: rng.standard_normal(n) + 1e6 * (np.arange(n) % 2),
    "far from 0": lambda rng, n: 1e9 + rng.standard_normal(n),
    "all equal": lambda rng, n: np.full(n, 0.7),
    "almost equal": lambda rng, n: 1 + 1e-15 * rng.standard_normal(n),
    "ties": lambda rng, n: rng.standard_normal(n).round(1),
    "tiny": lambda rng, n: 1e-12 * rng.standard_normal(n),
    "huge": lambda rng, n: 1e12 * rng.standard_normal(n),
}
