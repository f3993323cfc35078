"""The particle-mesh method for Σ_j w_j f(x_i − y_j), with a check that the mesh resolves f.

Interpolating f(x − y) in both x and y on meshes of equal spacing, with the basis L, gives

    Σ_j w_j f(x_i − y_j) ≈ Σ_a L_a(x_i) Σ_b f(x_a − y_b) Σ_j L_b(y_j) w_j.

From right to left: spread the weights to the nodes, convolve by FFT with the table of f at the
*lags* x_a − y_b, and interpolate. The second interpolation magnifies the first one's error by up to
its Lebesgue constant Λ, which is 1.49 per axis. So the error is at most 1 + Λ times that of one.

f is known only by its values, so that error is measured: the table is interpolated at *probes* and
compared with f. Throughout, an *excess* is an error divided by what is allowed, so 1 is the limit.

References
----------
R. W. Hockney and J. W. Eastwood, Computer Simulation Using Particles, Adam Hilger (1988).
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mvdensity.core.checks import Array
from mvdensity.core.sums import Interaction, differences
from mvdensity.fast.floats import TINY
from mvdensity.fast.interaction import rounding_noise, with_sign
from mvdensity.fast.mesh import MARGIN, NODES, Box, Mesh, fft_length, lags_of
from mvdensity.fast.probes import even, near_zero, sample, suspects, true_differences

# The check measures one interpolation. This covers 1 + Λ, and that the probes miss the worst place.
SAFETY = 5
PROBES_PER_LAG = {1: 1.5, 2: 1.0}  # by dimension: enough for about one in every cell
FEWEST_PROBES = {1: 2**9, 2: 2**13}  # however smooth f is now, it may change with t
TRUE_PAIRS = 8  # per point, that a search probes too
INSET = 1 / 16  # of a cell: the probes end so far before the last node, against rounding
FINEST = 1e-13  # spacing, relative to the lags, at which float64 can still place the nodes

# The search for a spacing. These decide only the speed.
FIRST_CELLS = 16  # per axis
UNDERSHOOT = 0.85  # times the spacing that should just pass, so that it usually does
MOST_REFINED = {1: 0.1, 2: 0.4}  # the least factor in one round, as a coarse table misleads
MAX_TABLE = 2**21  # values
FEW_NODE_PAIRS = 2**17  # on the line, so many are summed faster without the FFT
PAIRS_PER_VALUE = 32  # a value of a table costs as much as so many pairs of a direct sum
CELLS_COST = 2  # per point, in values of a table
CELLS_SETUP = 2**13  # their fixed cost, in points
LOCAL = 0.05  # if a smaller share of the probes fails, cells may close in on the trouble


@dataclass(frozen=True)
class LagTable:
    """f at every difference of a target node and a source node, and how it passed its check."""

    targets: Mesh
    sources: Mesh
    values: Array  # (k, *lags)
    samples: tuple[Array, Array]  # the lags and the probes, and f there
    excess: float  # the largest at a probe
    worst: Array  # that probe
    failing: float  # the share of the evenly spread probes with an excess over 1

    def describes(self, f: Interaction) -> bool:
        """Whether f has the very values of this table, at every lag and every probe."""
        z, values = self.samples
        return np.array_equal(f(z.copy("F")).T, values)

    def convolve(self, x: Array, y: Array, weights: Array | None) -> Array:
        """Σ_j w_j f(x_i − y_j), shape (n, k). Without weights, w_j = 1/N."""
        masses = self.sources.spread(y, weights)
        field = self._at_nodes(masses)
        sums = self.targets.gather(field if weights is not None else field / len(y), x)
        return with_sign(sums, self._range, weights)

    def _at_nodes(self, masses: Array) -> Array:
        """Σ_b f(x_a − y_b) m_b at the target nodes, shape (k, *nodes)."""
        if masses.ndim == 1 and masses.size * self.targets.shape[0] <= FEW_NODE_PAIRS:
            return np.array([np.convolve(column, masses, "valid") for column in self.values])
        size, spectrum = self._spectrum
        if len(size) == 1:
            field = np.fft.irfft(spectrum * np.fft.rfft(masses, size[0]), size[0])
        else:
            field = np.fft.irfft2(spectrum * np.fft.rfft2(masses, size), size)
        # The entries before these have wrapped around.
        valid = map(slice, [count - 1 for count in masses.shape], self.values.shape[1:])
        return field[:, *valid]

    @cached_property
    def _range(self) -> tuple[Array, Array]:
        _, values = self.samples
        return values.min(axis=1), values.max(axis=1)

    @cached_property
    def _spectrum(self) -> tuple[list[int], np.ndarray]:
        size = [fft_length(length) for length in self.values.shape[1:]]
        return size, np.fft.rfftn(self.values, size, range(1, len(size) + 1))


def table_size(lags: Box, spacing: tuple[float, ...]) -> float:
    """About how many values a table has; infinite where floating point cannot place its nodes."""
    for low, high, h in zip(lags.low, lags.high, spacing, strict=True):
        if not TINY + FINEST * max(-low, high) < h < 1 / TINY:
            return math.inf
    return math.prod(w / h + 2 * NODES for w, h in zip(lags.widths, spacing, strict=True))


def tabulate(
    f: Interaction,
    targets: Box,
    sources: Box,
    spacing: tuple[float, ...],
    accuracy: float,
    known_size: Array | float = 0.0,
    more_probes: Array | None = None,
) -> LagTable:
    """One table, checked. Each column of f may be off by `accuracy` / SAFETY times its own max |f|.

    `known_size` is a value that |f| is known to reach, in case the probes miss it.
    """
    x_mesh = Mesh.over(targets, spacing)
    y_mesh = x_mesh if sources is targets else Mesh.over(sources, spacing)
    lag_mesh, z, occurs = _lags_and_probes(x_mesh, y_mesh, lags_of(targets, sources))
    if more_probes is not None:
        z = np.concatenate([z, more_probes])
    count = math.prod(lag_mesh.shape)
    evenly = slice(count, count + len(occurs))

    values = f(z.copy("F")).T.copy()  # f may write into its argument, and use its result again
    table = np.ascontiguousarray(values[:, :count]).reshape(-1, *lag_mesh.shape)
    interpolated = lag_mesh.gather(table, np.ascontiguousarray(z[count:])).T

    sizes = np.maximum(np.where(occurs, np.abs(values[:, evenly]), 0).max(axis=1), known_size)
    accuracy /= SAFETY
    allowed = accuracy * sizes + rounding_noise(f, z[evenly], sizes, accuracy) + TINY
    excesses = np.abs(interpolated - values[:, count:]) / allowed[:, None]
    excess = float(excesses.max()) if math.isfinite(table.sum()) else math.nan
    failing = float((excesses[:, : len(occurs)] > 1).any(axis=0).mean()) if excess > 1 else 0.0
    if math.isnan(excess):
        excess = math.inf
    worst = z[count + excesses.argmax() % excesses.shape[1]].copy()
    return LagTable(x_mesh, y_mesh, table, (z, values), excess, worst, failing)


def _lags_and_probes(x_mesh: Mesh, y_mesh: Mesh, true_lags: Box) -> tuple[Mesh, Array, np.ndarray]:
    """The mesh of the lags; the arguments for f; and which even probes true pairs can reach.

    The arguments are the lags, then probes spread evenly, and then probes that close in on 0.
    """
    d = len(x_mesh.shape)
    shape = tuple(a + b - 1 for a, b in zip(x_mesh.shape, y_mesh.shape, strict=True))
    count = math.prod(shape)
    probes = max(int(count * PROBES_PER_LAG[d]), FEWEST_PROBES[d])
    z = np.empty((count + probes + len(near_zero(d)), d), order="F")
    occurs = np.ones(probes, bool)
    low = []
    for axis, h in enumerate(x_mesh.spacing):
        lags = np.arange(1 - y_mesh.shape[axis], x_mesh.shape[axis]) * h
        lags += x_mesh.low[axis] - y_mesh.low[axis]
        z[:count, axis].reshape(shape)[:] = lags[:, None] if axis < d - 1 else lags
        # f is interpolated at node − source, which reaches some cells past any true difference.
        first, last = float(lags[MARGIN]), lags[-1 - MARGIN] - h * INSET
        along = first + (last - first) * even(d, probes)[axis]
        z[count : count + probes, axis] = along
        z[count + probes :, axis] = np.minimum(np.maximum(near_zero(d)[:, axis] * h, first), last)
        occurs &= (along >= true_lags.low[axis] - h) & (along <= true_lags.high[axis] + h)
        low.append(first)
    return Mesh(tuple(low), x_mesh.spacing, shape), z, occurs


def resolve(
    f: Interaction, x: Array, y: Array, accuracy: float, origins: Array, hard: list[Array]
) -> LagTable | None:
    """Refine until a table passes. None if none does before another method would be faster.

    A table that passes its own probes must also pass the differences of true pairs, the
    `suspects`, and those at which earlier tables failed. The last are added to `hard`.
    """
    d = x.shape[1]
    targets, sources = Box.around(x), Box.around(y)
    lags = lags_of(targets, sources)
    seen = np.abs(f(differences(sample(x), sample(y))))
    known_size = seen.max(axis=0, where=np.isfinite(seen), initial=0)
    spacing = tuple((width or max(lags.widths)) / FIRST_CELLS for width in lags.widths)
    affordable = min(len(x) * len(y) / PAIRS_PER_VALUE, MAX_TABLE)
    while table_size(lags, spacing) <= affordable:
        table = tabulate(f, targets, sources, spacing, accuracy, known_size)
        if table.excess <= 1:
            pairs = true_differences(x, y, TRUE_PAIRS * (len(x) + len(y)))
            failed = np.reshape(hard, (-1, d)).clip(lags.low, lags.high)
            probes = np.vstack([pairs, failed, suspects(f, x, y, lags, origins)])
            table = tabulate(f, targets, sources, spacing, accuracy, known_size, probes)
        if table.excess <= 1:
            return table
        hard.append(table.worst)
        if table.failing < LOCAL:
            affordable = min(affordable, CELLS_COST * (len(x) + len(y) + CELLS_SETUP))
        factor = UNDERSHOOT * table.excess ** (-1 / NODES)  # the error goes as spacing^NODES
        if table_size(lags, tuple(h * factor for h in spacing)) > affordable:
            break
        spacing = tuple(h * max(factor, MOST_REFINED[d]) for h in spacing)
    return None
