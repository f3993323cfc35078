"""The work that every method is given, and its direct answer."""

import numpy as np

N = 2**16
PARTICLES = np.random.default_rng(0).standard_normal((N, 1))
POINTS = np.linspace(-5.5, 5.5, 2000)
BANDWIDTH = 0.1


def force(z: np.ndarray) -> np.ndarray:
    return 2 * z * np.exp(-(z**2)) - 8 * z * np.exp(-2 * z**2)


def direct_drift(name: str, rows: int) -> np.ndarray:
    """The drift of the first particles, (rows, 1)."""
    drift = {
        "linear": lambda x: PARTICLES.mean() - x,
        "double_layer": lambda x: force(x - PARTICLES).mean(),
        "burgers": lambda x: np.count_nonzero(x >= PARTICLES) / N,
        "own model": lambda x: ((PARTICLES - x) / (1 + (x - PARTICLES) ** 2) ** 2).mean() - x,
    }[name]
    return np.array([[drift(x)] for x in PARTICLES[:rows, 0]])


def direct_kde(points: np.ndarray) -> np.ndarray:
    sums = [np.exp(-(((x - PARTICLES) / BANDWIDTH) ** 2) / 2).mean() for x in points]
    return np.array(sums) / (BANDWIDTH * np.sqrt(2 * np.pi))


def relative(found: np.ndarray, exact: np.ndarray) -> float:
    return float(np.abs(np.ravel(found) - exact.ravel()).max() / np.abs(exact).max())
