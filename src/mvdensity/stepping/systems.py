"""The particle system for a model, with a source of randomness for each further term that it has.

The common noise and the jumps have streams of their own. So a model keeps its start and its
Brownian motions when it gains either.
"""

import numpy as np

from mvdensity.core import checks
from mvdensity.core.checks import Array
from mvdensity.core.model import Model, further_terms
from mvdensity.core.noise import Noise, Seed, generator
from mvdensity.fast.convolution import Convolver
from mvdensity.fast.system import FastSystem
from mvdensity.stepping.coupled import CoupledNoise
from mvdensity.stepping.coupled_jumps import CoupledJumps
from mvdensity.streams import Streams
from mvdensity.terms.jumps import IndependentJumps, JumpSource
from mvdensity.terms.system import ExtendedSystem


def particle_system(
    model: Model,
    sample: Array,
    noise: Noise,
    h: float,
    seed: Seed,
    common_seed: Seed | None = None,
    planned_steps: int | None = None,
) -> FastSystem:
    """A system that starts at `sample`, and takes steps of length h. `seed` is that of `noise`."""
    if not isinstance(common_seed, np.random.SeedSequence | None):
        checks.whole("common_seed", common_seed, 0)
    if not further_terms(model):
        return FastSystem(model, sample, noise, Convolver(), planned_steps)
    common = None
    if model.common_noise is not None:
        streams = Streams(generator(seed if common_seed is None else common_seed))
        common = CoupledNoise(streams.generator("common"), h)
    jumps = _jump_source(model, noise, len(sample), seed)
    return ExtendedSystem(model, sample, noise, common, jumps, planned_steps)


def require_coupling(model: Model, what: str) -> None:
    """Refuse `what` if two runs of the model cannot share their jumps."""
    if model.jumps and callable(model.jumps.rate):
        raise ValueError(
            f"{what} needs jumps at a constant rate, as runs could not share their jumps "
            "otherwise. If the rate has a bound, take that as the rate, and let `size` give 0 with "
            "the probability 1 − rate / bound"
        )


def _jump_source(model: Model, noise: Noise, n: int, seed: Seed) -> JumpSource | None:
    if not model.jumps:
        return None
    streams = Streams(generator(seed))
    if isinstance(noise, CoupledNoise) and not callable(model.jumps.rate):
        numbers = np.arange(n) if noise.numbers is None else noise.numbers
        return CoupledJumps(streams, float(model.jumps.rate), numbers)
    return IndependentJumps(streams.generator("jumps"))
