"""Local stochastic volatility, calibrated by particles to a market with a flat smile of 20%.

dS = 0.2 S √(V / E[V | S]) dW. x is S, in units of the strike, and log V, which reverts to 0.
"""

import numpy as np
from scipy import optimize, special

import mvdensity as mv


def model(strike=1.0, calibrated=True, window=0.02):
    def kernel(z):
        return np.exp(-((z * strike / window) ** 2))

    def noise(t, x, mu):
        def near(measure):
            return measure.marginal([0]).convolve(kernel, x[:, :1])

        v = np.exp(x[:, 1:])
        given = near(mu.weighted(lambda y: np.exp(y[:, 1:]))) / near(mu) if calibrated else 1
        price = 0.2 * x[:, :1] * np.sqrt(v / given) * [1, 0]
        return np.stack([price, np.broadcast_to([-0.9, 1.2], x.shape)], axis=1)  # correlation −0.6

    return mv.Model(lambda t, x, mu: x * [0, -1], noise, mv.Dirac([1 / strike, 0]))


def implied_volatility(mu):
    """Black and Scholes's σ √t for the call at the strike, 1."""
    forward, call = mu.mean()[0], mu.mean(lambda x: np.maximum(x[:, :1] - 1, 0))[0]

    def gap(s):
        d = np.log(forward) / s + s / 2
        return forward * special.ndtr(d) - special.ndtr(d - s) - call

    return optimize.brentq(gap, 1e-9, 9) if gap(1e-9) < 0 else 0.0


def market(t):
    return 0.2 * t**0.5
