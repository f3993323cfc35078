"""dX = (X − X³ + attraction · (E X − X)) dt + noise · dB.

With weak noise the law settles in one well; past a critical noise it spreads over both.
"""

import mvdensity as mv


def model(noise, attraction=1.0):
    def drift(t, x, mu):
        return x - x * x * x + attraction * (mu.mean() - x)

    return mv.Model(drift=drift, diffusion=noise, initial=mv.Normal(mean=0.5, std=0.3))
