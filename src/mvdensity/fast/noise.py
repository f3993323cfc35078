"""The core's independent noise, to rounding error, in one compiled loop.

This is NumPy's own recipe for `Generator.standard_normal`: the SFC64 generator feeding the ziggurat
method. The loop is faster as it neither calls the generator nor branches on the sign.

The ziggurat covers exp(−z²/2) on z > 0 with layers of equal area. A layer is chosen at random, and
z uniformly within its width. Nearly always z is under the next layer up, and is accepted at once.

References
----------
G. Marsaglia and W. W. Tsang, The ziggurat method for generating random variables, Journal of
Statistical Software 5 (2000).
"""

import math

import numpy as np

from mvdensity.core.checks import Array
from mvdensity.core.noise import Noise
from mvdensity.fast.compiled import compiled

LAYERS = 256
TAIL = 3.6541528853610088  # where the lowest layer hands over to the tail, for that many layers
MANTISSA = 2**52  # z is the layer's width times a random integer below this, over this
TAIL_SIGN = 2**8  # the bit of that integer from which NumPy takes the sign of a value in the tail


class FastNoise(Noise):
    """From the first call of `normals` on it continues `rng`, which must not be used any more."""

    _state: np.ndarray | None = None

    def normals(self, x: Array, m: int) -> Array:
        if self._state is None:
            self._state = self.rng.bit_generator.state["state"]["state"].copy()
        return normals_from(self._state, len(x), m)


def normals_from(state: np.ndarray, n: int, m: int) -> Array:
    """Standard normal values, row by row, from SFC64's `state` of four words, which moves on."""
    out = np.empty((n, m))
    _draw(state, out.ravel())
    return out


def _layers() -> tuple[np.ndarray, Array, Array]:
    """For each layer: the integer under which z is surely accepted, its width, and its bottom.

    With f(z) = exp(−z²/2) and 0 = z_0 < z_1 < ... < z_255 = TAIL, layer k has the width z_k and
    lies between the heights f(z_k) and f(z_(k−1)). So layer 1 is the highest, and equal areas mean

        z_k (f(z_(k−1)) − f(z_k)) = area.

    Layer 0 is the base under them all, and includes the tail. The first two results are listed
    twice, for z > 0 and for z < 0.
    """
    area = TAIL * math.exp(-(TAIL**2) / 2) + math.sqrt(math.pi / 2) * math.erfc(TAIL / math.sqrt(2))
    edges = [TAIL]
    while len(edges) < LAYERS - 1:
        edges.append(math.sqrt(-2 * math.log(area / edges[-1] + math.exp(-(edges[-1] ** 2) / 2))))
    inner = np.array([0.0, *reversed(edges)])
    widths = np.array([area / math.exp(-(TAIL**2) / 2), *inner[1:]])
    sure = (np.roll(inner, 1) / widths * MANTISSA).astype(np.int64)
    return np.tile(sure, 2), np.concatenate([widths, -widths]) / MANTISSA, np.exp(-(inner**2) / 2)


SURE, WIDTHS, HEIGHTS = _layers()


@compiled("uint64[::1], float64[::1]")
def _draw(state: np.ndarray, out: Array) -> None:
    """Fill `out`. Of 64 random bits, 8 choose the layer, one the sign, and 52 the size."""
    word = np.uint64

    def sfc64(s: tuple) -> tuple:
        """64 random bits, and the next state. The shifts define the generator."""
        a, b, c, counter = s
        bits = a + b + counter
        rotated = (c << word(24)) | (c >> word(40))
        return bits, (b ^ (b >> word(11)), c + (c << word(3)), rotated + bits, counter + word(1))

    def uniform(s: tuple) -> tuple:
        bits, s = sfc64(s)
        return np.int64(bits >> word(11)) * 2.0**-53, s

    s = (state[0], state[1], state[2], state[3])
    # One flat loop, in which a rejected value is overwritten, is a third faster than a nested one.
    i = word(0)
    while i < word(len(out)):
        bits, s = sfc64(s)
        signed_layer = bits & word(2 * LAYERS - 1)
        size = np.int64((bits >> word(9)) & word(MANTISSA - 1))
        z = size * WIDTHS[signed_layer]
        out[i] = z
        i += word(1)
        if size < SURE[signed_layer]:
            continue
        layer = np.int64(bits & word(LAYERS - 1))
        u, s = uniform(s)
        if layer == 0:  # the tail, by rejection from an exponential law
            while True:
                beyond = -math.log1p(-u) / TAIL
                u, s = uniform(s)
                if -2 * math.log1p(-u) > beyond * beyond:
                    break
                u, s = uniform(s)
            out[i - word(1)] = -(TAIL + beyond) if size & TAIL_SIGN else TAIL + beyond
        elif HEIGHTS[layer] + u * (HEIGHTS[layer - 1] - HEIGHTS[layer]) >= math.exp(-0.5 * z * z):
            i -= word(1)
    state[0], state[1], state[2], state[3] = s
