"""The far field of the multipole method: masses up the levels, across each, and fields down.

Across a level, the nodes x_a of a target cell gain Σ_b f(x_a − y_b) m_b from the masses m_b of each
far source cell. The nodes are evenly spaced, so that is a small convolution, and is done by Fourier
transform: once per cell and table, with only a product per pair.
"""

from functools import cache

import numpy as np

from mvdensity.core.checks import Array
from mvdensity.fast.cell_pairs import Far
from mvdensity.fast.cells import Cells
from mvdensity.fast.compiled import compiled
from mvdensity.fast.interaction import with_sign
from mvdensity.fast.mesh import NODES
from mvdensity.fast.patches import LAGS

BLOCK = 2**13  # far pairs at a time; it bounds the memory of their spectra


def far_field(far: Far, targets: Cells, sources: Cells, weights: Array) -> Array:
    """What the far pairs add at each target, (n, k), with one weight per point of the sources."""
    n, d = targets.points.shape
    k = len(far[0][1])
    masses = [np.empty((0, NODES**d))]
    for level in reversed(sources.levels):
        masses.append(level.masses(weights, masses[-1]))
    sums = np.empty((n, k))
    fields = np.zeros((k, 1, NODES**d))
    for level, (pairs, tables) in zip(targets.levels, far, strict=True):
        _across(pairs, tables, masses.pop(), fields, d)
        fields = level.hand_down(fields, sums)
    values = np.nan_to_num(np.hstack([tables for _, tables in far]).reshape(k, -1))
    return with_sign(sums, (values.min(1, initial=0), values.max(1, initial=0)), weights)


def _across(pairs: np.ndarray, tables: Array, masses: Array, fields: Array, d: int) -> None:
    """Add to the nodes of each target the field of its sources. The pairs are sorted by target."""
    of_lags, of_nodes, back = _transforms(d)
    table_spectra = tables @ of_lags
    mass_spectra = masses @ of_nodes
    for start in range(0, len(pairs), BLOCK):
        some = pairs[start : start + BLOCK]
        own = fields[:, some[0, 0] : some[-1, 0] + 1]
        spectra = np.zeros((*own.shape[:2], len(back)))
        _multiply(some, table_spectra, mass_spectra, spectra)
        own += spectra @ back


@cache
def _transforms(d: int) -> tuple[Array, Array, Array]:
    """Fourier transforms of length LAGS as real matrices: of lags, of nodes, and back to nodes.

    The masses fill the first NODES places of each axis. The last NODES places of the cyclic
    convolution are then those that have not wrapped around.
    """
    units = np.eye(LAGS**d).reshape(-1, *[LAGS] * d)
    spectra = np.fft.rfftn(units, axes=range(1, d + 1)).reshape(LAGS**d, -1)
    forward = np.hstack([spectra.real, spectra.imag])
    places = np.arange(LAGS**d).reshape(units.shape[1:])
    first = places[*[slice(NODES)] * d].ravel()
    last = places[*[slice(-NODES, None)] * d].ravel()
    # A real transform leaves out the conjugates, so all frequencies but 0 count twice.
    counts = np.where(np.arange(forward.shape[1]) % NODES > 0, 2, 1)
    return forward, forward[first], (forward[last] * counts).T / LAGS**d


@compiled("int32[:, ::1], in3, in2, float64[:, :, ::1]")
def _multiply(pairs: np.ndarray, tables: Array, masses: Array, fields: Array) -> None:
    """Add to each target's spectrum, counted from the first, its source's times their table's.

    All the real parts come before the imaginary ones, which is faster than complex numbers.
    """
    index = np.uint64
    half = masses.shape[1] // 2
    for i in range(len(pairs)):
        t, s, patch = index(pairs[i, 0] - pairs[0, 0]), index(pairs[i, 1]), index(pairs[i, 2])
        for k in range(len(fields)):
            for j in range(half):
                re, im = index(j), index(j + half)
                a, b = tables[k, patch, re], tables[k, patch, im]
                c, d = masses[s, re], masses[s, im]
                fields[k, t, re] += a * c - b * d
                fields[k, t, im] += a * d + b * c
