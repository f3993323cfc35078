"""Keller-Segel chemotaxis in the plane. `mass` is χ over its critical value, 8π."""

import numpy as np

import mvdensity as mv


def square(z):
    return (z**2).sum(axis=1, keepdims=True)


def model(mass=0.5, core=0.05):
    def drift(t, x, mu):  # within `core` the force is cut off, so that no step throws a close pair
        return mu.convolve(lambda z: -4 * mass * z / np.maximum(square(z), core**2), x)

    return mv.Model(drift, 2**0.5, mv.Normal([0, 0], 1))


def second_moment(mu):
    return mu.mean(square)


def virial(t, mass):
    """d E|X|² / dt = 4 − χ / 2π."""
    return 2 + 4 * (1 - mass) * t
