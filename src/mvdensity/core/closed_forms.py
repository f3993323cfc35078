"""Exact solutions of the linear and the Burgers equation."""

import math

import numpy as np

from mvdensity.core.checks import Array


def linear_density(t: float, x: Array, mean: Array, std: Array, rate: float, sigma: float) -> Array:
    """The density of dX = r (E X − X) dt + σ dB from a normal law, at x of shape (n, d).

    The mean stays where it is. Each coordinate is normal, with the Ornstein-Uhlenbeck variance
    std² exp(−2rt) + σ² (1 − exp(−2rt)) / 2r. The result has shape (n,).
    """
    gained = -math.expm1(-2 * rate * t) / (2 * rate) if rate else t
    variance = std**2 * math.exp(-2 * rate * t) + sigma**2 * gained
    factors = np.exp(-((x - mean) ** 2) / (2 * variance)) / np.sqrt(2 * np.pi * variance)
    return factors.prod(axis=1)


def burgers_cdf(t: float, x: Array, sigma: float) -> Array:
    """The distribution function M_t of the Burgers model from δ₀ (section 3.3).

    By the Cole-Hopf transform M_t(x) = a / (a + b), where s = σ√t,

        a = exp((t − 2x) / 2σ²) Φ((x − t) / s)   and   b = Φ(−x / s).

    Both underflow in the tails. As a p = b q for p = (φ/Φ)((x − t) / s) and q = (φ/Φ)(−x / s),
    the same ratio is q / (p + q), and those stay finite.
    """
    p, q, _ = _burgers_terms(t, x, sigma)
    return q / (p + q)


def burgers_density(t: float, x: Array, sigma: float) -> Array:
    """The derivative of `burgers_cdf` in x, which is F (1 − F) ((p + q) / s − 1 / σ²)."""
    p, q, s = _burgers_terms(t, x, sigma)
    return p * q / (p + q) * (1 / s - 1 / (sigma**2 * (p + q)))


def _burgers_terms(t: float, x: Array, sigma: float) -> tuple[Array, Array, float]:
    """p, q and s, by (φ/Φ)(z) = √(2/π) / erfcx(−z / √2)."""
    from scipy.special import erfcx

    s = abs(sigma) * math.sqrt(t)
    z = np.clip([(x - t) / s, -x / s], -1e100, 1e100)  # so that p q cannot overflow
    p, q = math.sqrt(2 / math.pi) / erfcx(-z / math.sqrt(2))
    return p, q, s
