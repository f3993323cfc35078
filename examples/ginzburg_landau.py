"""Mean-field Ginzburg-Landau: dX = (noise² X / 2 − X³ + coupling · E X) dt + noise · X dB."""

import mvdensity as mv


def model(noise=1.5, coupling=0.5):
    def drift(t, x, mu):
        return noise**2 / 2 * x - x * x * x + coupling * mu.mean()

    def diffusion(t, x, mu):
        return noise * x

    return mv.Model(drift, diffusion, mv.Dirac(1.0))


def second_moment(mu):
    return mu.mean(lambda y: y**2)
