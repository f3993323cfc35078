"""Aggregation in the plane: attraction at any distance, and repulsion within about 1."""

import numpy as np

import mvdensity as mv


def model(repulsion=12.0, noise=0.3):
    def force(z):
        return z * (repulsion * np.exp(-(z**2).sum(axis=1, keepdims=True) / 2) - 1)

    def drift(t, x, mu):
        return mu.convolve(force, x)

    return mv.Model(drift=drift, diffusion=noise, initial=mv.Normal(mean=[0, 0], std=[1.0, 0.3]))
