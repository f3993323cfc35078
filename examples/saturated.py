"""A drift that is nonlinear in the measure, F(f(x) + g ∗ μ): a force with a speed limit."""

import numpy as np

import mvdensity as mv


def model(limit=1.0, coupling=3.0):
    def drift(t, x, mu):
        force = -x + mu.convolve(lambda z: coupling * z * np.exp(-(z**2)), x)
        return limit * np.tanh(force / limit)

    return mv.Model(drift=drift, diffusion=0.5, initial=mv.Dirac(1.0))
