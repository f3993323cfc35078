"""Common noise: the term σ⁰ dB⁰, with one Brownian motion B⁰ for all particles.

To one particle it is just more noise:

    σ dB + σ⁰ dB⁰ = [σ, σ⁰] d[B, B⁰].

So a scheme is given that `JoinedSigma`, and increments whose last columns are the same in every
row. Any scheme for equation (1.2) then treats the new term as it treats σ, and a wall sees the
whole variance.
"""

import numpy as np

from mvdensity.core.checks import Array
from mvdensity.core.noise import Noise
from mvdensity.core.sigma import JoinedSigma, count_noises

ONE_ROW = np.empty((1, 0))  # B⁰ is drawn as the path of a single particle


def draw_joined_normals(
    own: Noise, common: Noise, sigma: JoinedSigma, x: Array, step_index: int
) -> Array:
    """Return [Z, Z⁰] for the particles at `x`: Z from the source `own`, and Z⁰ from `common`."""
    n, d = x.shape
    own_count, common_count = (count_noises(block, d) for block in sigma)
    common.begin_step(step_index)
    normals = np.empty((n, own_count + common_count))
    normals[:, :own_count] = own.normals(x, own_count)
    normals[:, own_count:] = common.normals(ONE_ROW, common_count)
    return normals
