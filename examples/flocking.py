"""Kinetic flocking on a line. The state is (position, velocity), and only velocity has noise.

Each particle matches the velocity of those within `reach`, as in Cucker and Smale's model.
"""

import numpy as np

import mvdensity as mv


def model(alignment=2.0, reach=1.0, noise=0.5):
    def pull(z):  # z is (position, velocity) less those of another particle
        return -alignment * z[:, 1:] * np.exp(-((z[:, :1] / reach) ** 2) / 2)

    def drift(t, x, mu):
        return np.hstack([x[:, 1:], mu.convolve(pull, x)])

    def two_streams(rng, n):
        return rng.normal(0, [0.7, 0.3], (n, 2)) + rng.choice([-1, 1], (n, 1)) * [-2.0, 1.5]

    return mv.Model(drift=drift, diffusion=[[0.0], [noise]], initial=two_streams)
