"""Navier-Stokes in the plane: the law is the vorticity, carried by its own Biot-Savart flow."""

import numpy as np

import mvdensity as mv


def model(viscosity=1e-3, distance=1.0, radius=0.18, core=0.1):
    def velocity(z):  # of a vortex blob: a point vortex, smoothed within `core`
        square = (z**2).sum(axis=1, keepdims=True)
        return z[:, ::-1] * [-1, 1] * -np.expm1(-square / core**2) / (2 * np.pi * square)

    def pair(rng, n):
        return rng.normal(0, radius, (n, 2)) + np.resize([1, -1], (n, 1)) * [distance / 2, 0]

    return mv.Model(lambda t, x, mu: mu.convolve(velocity, x), (2 * viscosity) ** 0.5, pair)
