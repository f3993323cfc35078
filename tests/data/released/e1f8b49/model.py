from pathlib import Path

import mvdensity as mv


def model(rate=1.0):
    def drift(t, x, mu):
        return float((Path(__file__).parent / "push.txt").read_text()) + rate * (mu.mean() - x)

    return mv.Model(drift, 1.0, mv.Normal())
