"""Cucker-Smale flocking on a line: x is (position, velocity), and neighbours match velocities."""

import numpy as np

import mvdensity as mv


def model(alignment=2.0, noise=0.2):
    def drift(t, x, mu):
        def near(measure):
            return measure.marginal([0]).convolve(lambda z: alignment / (1 + z**2), x[:, :1])

        velocity = x[:, 1:]
        return np.hstack([velocity, near(mu.weighted(lambda y: y[:, 1:])) - velocity * near(mu)])

    return mv.Model(drift, [[0.0], [noise]], mv.Normal([0, 0.5], [1, 1]))
