"""The randomness of equation (2.2): independent starts, and independent normal variables Z.

A scheme never draws numbers itself. It gets them from a source with the methods of `Noise`,
so any scheme works with any source.
"""

import numpy as np

from mvdensity.core import checks
from mvdensity.core.checks import Array
from mvdensity.core.laws import Sampler, sample_of

Seed = int | np.random.SeedSequence


def generator(seed: Seed) -> np.random.Generator:
    """The generator of a run."""
    if not isinstance(seed, np.random.SeedSequence):
        seed = checks.whole("seed", seed, 0)
    return np.random.Generator(np.random.SFC64(seed))


class Noise:
    """Independent draws from a `generator`."""

    def __init__(self, rng: np.random.Generator) -> None:
        self.rng = rng

    def start(self, law: Sampler, n: int) -> Array:
        """n points with this law, shape (n, d)."""
        return sample_of(law, self.rng, n)

    def begin_step(self, number: int) -> None:
        """The draws that follow are for this step, counted from 0. Independent ones ignore that."""

    def keep(self, rows: np.ndarray) -> None:
        """Only the particles of these rows go on. Independent draws ignore that too."""

    def normals(self, x: Array, m: int) -> Array:
        """The Z of the next step for the particles at x: standard normal, shape (n, m)."""
        return self.rng.standard_normal((len(x), m))

    def exponentials(self, rows: np.ndarray) -> Array:
        """A standard exponential value for each of these particles, after a step's `normals`.

        A reflecting wall needs them. Half the sum of two squared normals has that law.
        A source whose `normals` look at the positions must override this, as it passes none.
        """
        return np.square(self.normals(rows, 2)).sum(axis=1) / 2
