"""Propagation of chaos for dX = (a X + b E X) dt + dB, from N(0, 1). Its errors are known.

The particles' mean is off by a normal error of variance about 1/N, and all of them feel it alike.
"""

import numpy as np
from scipy import integrate

import mvdensity as mv


def model(a=-1.0, b=0.5):
    return mv.Model(lambda t, x, mu: a * x + b * mu.mean(), 1.0, mv.Normal(0, 1))


def second_moment(mu):
    return mu.mean(lambda y: y**2)


def start_and_noise(response, t):
    """The variance that a unit start and a unit noise leave, through this squared response."""
    return response(t) + integrate.quad(response, 0, t)[0]


def strong_error(n, t, a, b):
    return np.sqrt(start_and_noise(lambda s: (np.exp((a + b) * s) - np.exp(a * s)) ** 2, t) / n)


def weak_error(n, t, a, b):
    return start_and_noise(lambda s: np.exp(2 * (a + b) * s) - np.exp(2 * a * s), t) / n
