"""Bounded confidence: an opinion in [0, 1] moves towards those within `reach` of it."""

import mvdensity as mv


def model(reach=0.1, rate=10.0, noise=0.02):
    def drift(t, x, mu):
        return mu.convolve(lambda z: -rate * z * (abs(z) <= reach), x)

    return mv.Model(drift, noise, lambda rng, n: rng.random((n, 1)), domain=mv.Interval(0, 1))
