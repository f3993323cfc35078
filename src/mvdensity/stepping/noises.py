"""The sources of noise, by name."""

from collections.abc import Callable

import numpy as np

from mvdensity.core.noise import Noise
from mvdensity.fast.noise import FastNoise
from mvdensity.stepping.coupled import CoupledNoise
from mvdensity.stepping.stratified import StratifiedNoise

# Each is made from the run's generator and its time step.
NOISES: dict[str, Callable[[np.random.Generator, float], Noise]] = {
    "independent": lambda rng, h: FastNoise(rng),
    "stratified": lambda rng, h: StratifiedNoise(rng),
    "coupled": CoupledNoise,
}
