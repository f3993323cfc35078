"""Key the noise of a run by its stored initial particles.

Such particles are often the end of an earlier run with the same seed. Replaying that run's noise
would add the same increments again, so that k legs of Brownian motion had the variance k², not k.
"""

import hashlib

import numpy as np

from mvdensity.core.checks import Array
from mvdensity.core.laws import LAW_TYPES, FixedParticles, Sampler
from mvdensity.core.noise import Seed, generator
from mvdensity.core.random_contract import SAMPLER_ROW_COUNT, try_sampling

GROWTH_FACTOR = 4  # of n; a sampler that needs an even or a square n accepts this multiple


def derive_restart_seed(law: Sampler, sample: Array, seed: Seed) -> Seed | None:
    """Return a seed made from `seed` and the digest of `sample`, if `law` stores its particles.

    Otherwise, and if all the particles are at one point, return None.
    """
    if not _stores_particles(law, sample) or (sample == sample[0]).all():
        return None
    digest = hashlib.sha256(generator(seed).bytes(32))
    digest.update(np.ascontiguousarray(sample, "<f8").data)
    return int.from_bytes(digest.digest(), "little")


def _stores_particles(law: Sampler, sample: Array) -> bool:
    """Return whether `law` is an array, or a function that cannot extend `sample` by new points.

    That holds for `lambda rng, n: x`, also with a jitter or as x[:n], and not for a formula in n.
    A sampler whose rows are drawn afresh is not asked for a larger sample.
    """
    if isinstance(law, LAW_TYPES):
        return isinstance(law, FixedParticles)
    n = len(sample)
    size = SAMPLER_ROW_COUNT * (GROWTH_FACTOR if n == SAMPLER_ROW_COUNT else 1)
    first, second = (try_sampling(law, size, generator(seed)) for seed in (0, 1))
    if first is not None and second is not None:
        changes = (first - second).var(axis=0)  # twice the variance, for independent samples
        if (changes >= first.var(axis=0)).all():
            return False
    larger = try_sampling(law, GROWTH_FACTOR * n)
    if larger is None:
        return True
    return np.array_equal(larger[n : 2 * n], sample) and 2 * len(np.unique(sample)) > n  # np.resize
