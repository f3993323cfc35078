"""The particle-mesh method for Σ_j w_j f(x_i − y_j) for d = 3, with B-splines as its basis.

The formula is that of `interaction_table`, with the B-splines B of order 8 in place of Lagrange's
polynomials:

    Σ_j w_j f(x_i − y_j) ≈ Σ_a B_a(x_i) Σ_b c_(a − b) Σ_j B_b(y_j) w_j.

They reach the same accuracy at twice the spacing, so with an eighth of the nodes. But they smooth
f: a wave of θ radians per cell is multiplied by sinc(θ/2)^8, once in x and once in y. So c is the
table of f after a filter that undoes this. What remains is aliasing, of about 2 (θ / (2π − θ))^8.

That error is largest where x and y both lie on nodes. Along each axis it is then a fixed
combination of values of f, which is evaluated at *probes*, before any table is made. A second
combination has x between the nodes, as a fast wave can look like a slow one on the nodes alone.

References
----------
U. Essmann and others, A smooth particle mesh Ewald method, Journal of Chemical Physics 103 (1995).
"""

import math
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from mvdensity.core.checks import Array
from mvdensity.core.sums import Interaction
from mvdensity.fast.compiled import compiled
from mvdensity.fast.floats import TINY
from mvdensity.fast.interaction import rounding_noise, with_sign
from mvdensity.fast.interaction_table import FIRST_CELLS, table_size
from mvdensity.fast.mesh import NO_OUTPUT, NODES, UNWEIGHTED, Box, Mesh, lags_of
from mvdensity.fast.probes import RADII, even, true_differences

REACH = 8  # cells of the filter on each side. Its own error is then under that of the aliasing
FIT_ANGLES = 256  # far more than the filter has weights
FIT_FLOOR = 1e-10  # the filter is fitted to this accuracy, where the aliasing is smaller still
SAFETY = 2  # for the filter's own error, and as the probes miss the worst place
PROBES = 2**10  # spread evenly over the differences, and as many at true pairs
BETWEEN = 0.381966  # of a cell: the golden section, of which no small multiple is nearly whole
NEGLIGIBLE = 0.25  # of the allowed error: the table may leave out smaller values of f
SUPPORT_MARGIN = 2  # cells

# These decide only the speed.
UNDERSHOOT = 0.95  # times the spacing that should just pass
MOST_REFINED = 0.6  # the least factor in one round, as a coarse spacing misleads
MAX_TABLE = 2**24  # values in one column of f. Its spectrum takes 8 bytes for each
MAX_LAGS = 2**26  # before the negligible ones are left out. The probes would be too sparse for more


def _spline_pieces() -> Array:
    """P, such that the B-spline of a stencil's node a is Σ_k P[k, a] u^k at the place u in a cell.

    By the definition B(s) = Σ_j (−1)^j C(8, j) (s − j)₊^7 / 7!, with s = u + 7 − a.
    """
    degree = NODES - 1
    pieces = np.zeros((NODES, NODES))
    for k, a, j in np.ndindex(NODES, NODES, NODES):
        if j <= degree - a:
            term = math.comb(NODES, j) * math.comb(degree, k) * (degree - a - j) ** (degree - k)
            pieces[k, a] += (-1) ** j * term
    return pieces / math.factorial(degree)


PIECES = _spline_pieces()


@cache
def _filter() -> Array:
    """Symmetric weights H with H(θ) sinc(θ/2)^16 ≈ 1, by least squares relative to the aliasing."""
    angles = np.linspace(0, np.pi, FIT_ANGLES)
    smoothing = np.sinc(angles / (2 * np.pi)) ** (2 * NODES)
    aliasing = (angles / (2 * np.pi - angles)) ** NODES + FIT_FLOOR
    waves = np.cos(np.outer(angles, np.arange(REACH + 1)))
    half = np.linalg.lstsq(waves * (smoothing / aliasing)[:, None], 1 / aliasing)[0]
    weights = np.concatenate([half[:0:-1] / 2, half[:1], half[1:] / 2])
    return weights / weights.sum()


@cache
def _error_stencils() -> tuple[Array, Array]:
    """Steps along an axis, in cells; and the weights of f there in two errors, (steps, 2).

    The error is Σ_ab B_a(x) (H ∗ f)_(a − b) B_b(y) − f(x − y), for the filter H.
    In both, y lies on a node. x lies on one too, at the step 0, or else at the last step.
    """
    whole = np.arange(-REACH - NODES + 1, REACH + NODES)
    steps = np.append(whole, BETWEEN)
    weights = np.zeros((len(steps), 2))
    for column, u in enumerate([0, BETWEEN]):
        of_x = u ** np.arange(NODES) @ PIECES
        weights[:-1, column] = np.convolve(np.convolve(of_x, PIECES[0, ::-1]), _filter())
        weights[steps == u, column] -= 1
    return steps, weights


@dataclass
class SplineTable:
    """Meshes of a spacing that has passed the check, and the values of f that it was checked on.

    Outside the box `support`, f is negligible. The table ends there, and the FFT is shorter for it.
    """

    targets: Box
    sources: Box
    spacing: tuple[float, ...]
    support: Box
    samples: tuple[Array, Array]
    _spectra: np.ndarray | None = None  # made on first use, as the table may prove too costly

    @property
    def size(self) -> int:
        """The number of values in a column of the table, with its padding."""
        return math.prod(self._lengths)

    def serves(self, f: Interaction, targets: Box, sources: Box) -> bool:
        """Whether the clouds fit, and f has the very same values at all the samples."""
        z, values = self.samples
        fits = targets.fills(self.targets) and sources.fills(self.sources)
        return fits and np.array_equal(f(z.copy("F")).T, values)

    def convolve(self, f: Interaction, x: Array, y: Array, weights: Array | None) -> Array:
        """Σ_j w_j f(x_i − y_j), shape (n, k). Without weights, w_j = 1/N."""
        x_mesh, y_mesh = self._meshes
        masses = np.zeros(y_mesh.shape)
        given = UNWEIGHTED if weights is None else weights
        _splines(y, y_mesh.frame, PIECES, given, masses.reshape(1, -1), NO_OUTPUT)
        fields = self._at_nodes(f, masses if weights is not None else masses / len(y))
        sums = np.empty((len(x), len(fields)))
        _splines(x, x_mesh.frame, PIECES, UNWEIGHTED, fields.reshape(len(fields), -1), sums)
        _, values = self.samples
        return with_sign(sums, (values.min(axis=1), values.max(axis=1)), weights)

    def _at_nodes(self, f: Interaction, masses: Array) -> Array:
        """Σ_b c_(a − b) m_b at the target nodes a, by FFT, shape (k, *nodes).

        It takes one frequency of the first axis at a time, which keeps the rest in the cache.
        """
        from scipy import fft

        if self._spectra is None:
            self._spectra = self._tabulate(f)
        lengths = self._lengths
        shape = self._meshes[0].shape
        # Place 0 of the table holds its first lag, which shifts the result by as much.
        places = [(np.arange(shape[k]) - self._lags[k].start) % lengths[k] for k in range(3)]
        planes = []
        for plane, table in zip(fft.rfft(masses, lengths[0], axis=0), self._spectra, strict=True):
            spectrum = table * fft.fft(fft.fft(plane, lengths[1], axis=0), lengths[2])
            rows = fft.ifft(spectrum, overwrite_x=True).take(places[2], axis=2)
            planes.append(fft.ifft(rows, axis=1, overwrite_x=True).take(places[1], axis=1))
        return fft.irfft(np.stack(planes, axis=1), lengths[0], axis=1).take(places[0], axis=1)

    def _tabulate(self, f: Interaction) -> np.ndarray:
        """The spectrum of c, by frequency of the first axis, column of f, and the other two."""
        from scipy import fft

        lengths = self._lengths
        first, second, third = (
            np.array(self._lags[k]) * self.spacing[k] + self._offsets[k] for k in range(3)
        )
        half = lengths[0] // 2 + 1
        columns = len(self.samples[1])
        along_first = np.empty((len(second), columns, half, len(third)), complex)
        plane = np.reshape(np.meshgrid(first, second[:1], third, indexing="ij"), (3, -1))
        for lag, out in zip(second, along_first, strict=True):
            plane[1] = lag
            values = f(plane.copy().T).T.reshape(columns, len(first), len(third))
            out[:] = fft.rfft(values, lengths[0], axis=1)
        taps = np.arange(-REACH, REACH + 1)
        gains = [np.cos(2 * np.pi * np.outer(fft.fftfreq(n), taps)) @ _filter() for n in lengths]
        spectra = np.empty((half, columns, *lengths[1:]), complex)
        for k, out in enumerate(spectra):
            rows = fft.fft(along_first[:, :, k].swapaxes(0, 1), lengths[1], axis=1)
            np.multiply(fft.fft(rows, lengths[2]), np.outer(gains[0][k] * gains[1], gains[2]), out)
        return spectra

    @cached_property
    def _meshes(self) -> tuple[Mesh, Mesh]:
        return Mesh.over(self.targets, self.spacing), Mesh.over(self.sources, self.spacing)

    @property
    def _offsets(self) -> Array:
        """The difference of a target node and a source node with the same number."""
        return np.subtract(self.targets.low, self.sources.low)

    @cached_property
    def _lags(self) -> list[range]:
        """By axis, in cells: the differences of the nodes and REACH more, within the support."""
        x_mesh, y_mesh = self._meshes
        least = 1 - np.array(y_mesh.shape) - REACH
        most = np.array(x_mesh.shape) - 1 + REACH
        low = np.floor((self.support.low - self._offsets) / self.spacing).clip(least, most)
        high = np.ceil((self.support.high - self._offsets) / self.spacing).clip(least, most)
        return [range(int(a), int(b) + 1) for a, b in zip(low, high, strict=True)]

    @cached_property
    def _lengths(self) -> list[int]:
        """Of the FFT: so long that c, which reaches REACH past the table, does not wrap around."""
        from scipy import fft

        x_mesh, y_mesh = self._meshes
        lengths = []
        for lags, targets, sources in zip(self._lags, x_mesh.shape, y_mesh.shape, strict=True):
            least = max(targets - lags[0], sources + lags[-1]) + REACH
            lengths.append(fft.next_fast_len(max(least, sources, len(lags)), real=True))
        return lengths


def resolve(
    f: Interaction, x: Array, y: Array, accuracy: float, targets: Box, sources: Box
) -> SplineTable | None:
    """Refine the spacing, axis by axis, until it passes. None if the table would be too large."""
    lags = lags_of(targets, sources)
    spacing = np.array([width or max(lags.widths) for width in lags.widths]) / FIRST_CELLS
    evenly = lags.low + even(3, PROBES).T * lags.widths
    pairs = true_differences(x, y, PROBES)
    directions = 2 * even(3, len(RADII) + 2)[:, 2:].T - 1
    steps, stencils = _error_stencils()
    accuracy /= SAFETY
    while table_size(lags, tuple(spacing)) <= MAX_LAGS:
        near_zero = np.vstack([np.zeros(3), RADII[:, None] * directions * spacing])
        probes = np.vstack([evenly, pairs, near_zero.clip(lags.low, lags.high)])
        # By coordinate, axis, probe and step along that axis.
        lines = probes.T[:, None, :, None] + np.diag(spacing)[..., None, None] * steps
        z = lines.reshape(3, -1).T
        values = f(z.copy("F")).T.copy()
        on_lines = values.reshape(-1, *lines.shape[1:])
        sizes = np.abs(on_lines[:, 0, :, -1]).max(axis=1)
        allowed = accuracy * sizes + rounding_noise(f, probes, sizes, accuracy) + TINY
        excesses = np.abs(on_lines @ stencils).max(axis=3) / allowed[:, None, None]
        excess = excesses.sum(axis=1).max()
        if excess <= 1:
            matters = (np.abs(values) > NEGLIGIBLE * allowed[:, None]).any(axis=0)
            support = _support(z, matters, spacing)
            table = SplineTable(targets, sources, tuple(spacing), support, (z, values))
            return table if table.size <= MAX_TABLE else None
        # The axes that err most are refined, to the level at which their sum should pass.
        by_axis = excesses.max(axis=(0, 2))
        factors = UNDERSHOOT * (excess * by_axis / by_axis.max()) ** (-1 / NODES)
        spacing = spacing * factors.clip(MOST_REFINED, 1)  # NaN, if f is not finite
    return None


def _support(z: Array, matters: np.ndarray, spacing: Array) -> Box:
    """The box of the samples z at which f matters, with a margin, as those may miss its edge.

    It has no end where it comes near that of all the samples.
    """
    everything = Box.around(z)
    box = Box.around(z[matters]) if matters.any() else everything
    margin = SUPPORT_MARGIN * spacing
    low = np.where(box.low - margin > everything.low, box.low - margin, -np.inf)
    high = np.where(box.high + margin < everything.high, box.high + margin, np.inf)
    return Box(tuple(low), tuple(high))


@compiled("in2, in2, in2, in1, float64[:, ::1], float64[:, ::1]")
def _splines(
    x: Array, frame: Array, pieces: Array, weights: Array, fields: Array, out: Array
) -> None:
    """Gather into `out`, or if that is empty, spread. `frame` is that of the `Mesh`."""
    index = np.uint64
    nodes = 8  # NODES, which a compiled loop may not read from another file
    height, width = int(frame[2, 1]), int(frame[2, 2])
    shares = np.empty((3, nodes))
    for i in range(len(x)):
        first = 0
        for axis in range(3):
            position = (x[i, axis] - frame[0, axis]) * frame[1, axis]
            cell = min(max(int(position), 0), int(frame[2, axis]) - nodes)
            first = first * int(frame[2, axis]) + cell
            for a in range(nodes):
                share = pieces[nodes - 1, a]
                for k in range(nodes - 2, -1, -1):
                    share = share * (position - cell) + pieces[k, a]
                shares[axis, a] = share
        s = shares[2]
        across = (s[0], s[1], s[2], s[3], s[4], s[5], s[6], s[7])  # kept in registers
        for field in range(len(fields)):
            values = fields[field]
            total = 0.0
            for a in range(nodes):
                for b in range(nodes):
                    row = index(first + (a * height + b) * width)
                    share = shares[0, a] * shares[1, b]
                    if len(out):
                        along = 0.0
                        for c in range(nodes):
                            along += across[c] * values[row + index(c)]
                        total += share * along
                    else:
                        share *= weights[i] if len(weights) else 1.0
                        for c in range(nodes):
                            values[row + index(c)] += share * across[c]
            if len(out):
                out[i, field] = total
