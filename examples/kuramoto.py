"""Kuramoto's oscillators: dθ = −coupling · ∫ sin(θ − θ′) μ(dθ′) dt + noise · dB."""

import numpy as np
from scipy import optimize, special

import mvdensity as mv


def model(coupling=2.0, noise=1.0):
    def drift(t, x, mu):
        return mu.convolve(lambda z: -coupling * np.sin(z), x)

    return mv.Model(drift, noise, mv.Normal(0, 1), domain=mv.Circle(-np.pi, np.pi))


def coherence(mu):
    return np.hypot(mu.mean(np.cos), mu.mean(np.sin))


def stationary_coherence(coupling, noise):
    """The largest root of r = I₁(kr) / I₀(kr). It leaves 0 at coupling = noise²."""
    k = 2 * coupling / noise**2

    def gap(r):
        return special.i1e(k * r) / special.i0e(k * r) - r

    return optimize.brentq(gap, 1e-4, 1) if gap(1e-4) > 0 else 0.0
