"""FitzHugh-Nagumo neurons. x is the voltage, its recovery, and the share of open synapses."""

import numpy as np

import mvdensity as mv


def model(current=0.5, coupling=1.0, noise=0.4):
    def drift(t, x, mu):
        v, w, y = x.T
        voltage = v - v * v * v / 3 - w + current - coupling * (v - 1) * mu.mean()[2]
        return np.column_stack(
            [voltage, 0.08 * (v + 0.7 - 0.8 * w), (1 - y) / (1 + np.exp(2 - 2 * v)) - y]
        )

    start = mv.Normal([0, 0.5, 0.3], [0.4, 0.4, 0.05])
    return mv.Model(
        drift, np.diag([noise, 0.02, 0.02]), start, domain=[None, None, mv.Interval(0, 1)]
    )
