"""Move between scattered points and a regular mesh, by local Lagrange interpolation, for d ≤ 2.

A point uses the NODES nearest nodes of each axis, with their Lagrange polynomials L_a.

    gather:  value(x) = Σ_a L_a(x) value_a        spread:  mass_a = Σ_j L_a(y_j) w_j

`spread` is the transpose of `gather`, so the masses integrate any smooth function as the points do.
The error of both is about 1e-3 · spacing^8 times that function's eighth derivative.
For d = 3, `spline_table` takes only the nodes from here, and has a basis of its own.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mvdensity.core.checks import Array
from mvdensity.fast.compiled import compiled

NODES = 8  # per axis: fewer would need a far finer mesh for 1e-8, and more cost more per point
MARGIN = NODES // 2 - 1  # nodes before the first cell, which is then in the middle of its stencil
BLOCK = 256  # points are located so many at a time, in a loop that the compiler vectorises
FILLED = 0.6  # a mesh is reused for points that take up this share of its width
FFT_FACTORS = 8, 9, 10, 12, 15, 16  # times a power of 2: fast lengths, at most 25% apart

_PLACES = np.arange(NODES) - (NODES - 1) / 2  # of the nodes, in cells from the middle one's centre
# L_a(u) = SCALES[a] Π_{b ≠ a} (u − u_b) = Σ_k BASIS[k, a] u^k
SCALES = 1 / (_PLACES[:, None] - _PLACES + np.eye(NODES)).prod(axis=1)
BASIS = np.column_stack([np.poly(np.delete(_PLACES, a))[::-1] for a in range(NODES)]) * SCALES

# A compiled loop has one signature, so an empty array stands for an argument that is left out.
UNWEIGHTED = np.empty(0)
ONE_MESH = np.empty(0, np.int64)
NO_OUTPUT = np.empty((0, 0))


@dataclass(frozen=True)
class Box:
    """A box, by its two ends along each axis."""

    low: tuple[float, ...]
    high: tuple[float, ...]

    @classmethod
    def around(cls, points: Array) -> "Box":
        """The smallest box that holds these points."""
        columns = [points[:, axis] for axis in range(points.shape[1])]
        return cls(tuple(float(c.min()) for c in columns), tuple(float(c.max()) for c in columns))

    @property
    def widths(self) -> tuple[float, ...]:
        return tuple(high - low for low, high in zip(self.low, self.high, strict=True))

    def widened(self, share: float) -> "Box":
        """With this share of its width added on each side."""
        room = share * np.array(self.widths)
        return Box(tuple((self.low - room).tolist()), tuple((self.high + room).tolist()))

    def fills(self, outer: "Box") -> bool:
        """Whether this box lies in the other, and takes up most of it."""
        ends = zip(outer.low, self.low, self.high, outer.high, strict=True)
        return all(a <= b and c <= d and c - b >= FILLED * (d - a) for a, b, c, d in ends)

    def lower_half(self, points: Array, axis: int) -> np.ndarray:
        """A mask that splits the points in two parts, neither empty if the axis has a width."""
        middle = self.low[axis] / 2 + self.high[axis] / 2
        return points[:, axis] <= (middle if middle < self.high[axis] else self.low[axis])


@dataclass(frozen=True)
class Mesh:
    """Node j of an axis lies at low + (j − MARGIN) · spacing. Points must lie within the cells."""

    low: tuple[float, ...]
    spacing: tuple[float, ...]
    shape: tuple[int, ...]

    @classmethod
    def over(cls, box: Box, spacing: tuple[float, ...]) -> "Mesh":
        """The least mesh of this spacing whose cells cover the box."""
        cells = [int(w * (1 / h)) + 1 for w, h in zip(box.widths, spacing, strict=True)]
        return cls(box.low, spacing, tuple(count + NODES - 1 for count in cells))

    def offsets(self, axis: int) -> Array:
        """The nodes of an axis, measured from `low`, so that no digit is lost far from 0."""
        return np.arange(-MARGIN, self.shape[axis] - MARGIN) * self.spacing[axis]

    def spread(self, points: Array, weights: Array | None = None) -> Array:
        """The masses of the nodes, of shape `shape`. Without weights, each point has mass 1."""
        masses = np.zeros(self.shape)
        weights = UNWEIGHTED if weights is None else weights
        if len(self.shape) == 1:
            _spread_line(points[:, 0], weights, self.low[0], 1 / self.spacing[0], masses)
        else:
            self.spread_to(masses, ONE_MESH, points, weights)
        return masses

    def gather(self, values: Array, points: Array) -> Array:
        """Interpolate k fields, (k, *shape), at the points: (n, k)."""
        values = np.require(values, requirements=["C", "W"])
        if len(self.shape) == 2:
            return self.gather_from(values, ONE_MESH, points)
        out = np.empty((len(values), len(points)))
        for field, own in zip(values, out, strict=True):
            _gather_line(points[:, 0], self.low[0], 1 / self.spacing[0], field, own)
        return out.T

    def spread_to(self, masses: Array, copies: np.ndarray, points: Array, weights: Array) -> None:
        """Add each point to its own copy of the mesh: `masses` is (copies, *shape).

        Here and in `gather_from`, a point may lie in the margin. It then takes the 8 nodes at that
        end, with up to 15 times the error.
        """
        _stencils(points, copies, self.frame, weights, masses.reshape(1, -1), NO_OUTPUT)

    def gather_from(self, values: Array, copies: np.ndarray, points: Array) -> Array:
        """Interpolate each point on its own copy of the mesh: `values` is (k, copies, *shape)."""
        out = np.empty((len(points), len(values)))
        _stencils(points, copies, self.frame, UNWEIGHTED, values.reshape(len(values), -1), out)
        return out

    @cached_property
    def frame(self) -> Array:
        """The mesh for a compiled loop: rows of `low`, 1 / `spacing` and `shape`."""
        return np.array([self.low, [1 / h for h in self.spacing], self.shape])


def lags_of(targets: Box, sources: Box) -> Box:
    """The box of all differences of a target and a source."""
    return Box(
        tuple(a - b for a, b in zip(targets.low, sources.high, strict=True)),
        tuple(a - b for a, b in zip(targets.high, sources.low, strict=True)),
    )


def fft_length(least: int) -> int:
    """A length of at least `least` that the FFT handles fast."""
    power = 1 << max((least - 1).bit_length() - 4, 0)  # the first with 16 · power ≥ least
    return next(power * factor for factor in FFT_FACTORS if power * factor >= least)


@compiled("in1, in1, float64, float64, float64[::1]")
def _spread_line(x: Array, weights: Array, low: float, per_unit: float, masses: Array) -> None:
    """Each cell sums the moments Σ w u^k of its points; then mass_a = Σ_k BASIS[k, a] moment_k."""
    index = np.uint64
    moments = np.zeros((len(masses) - NODES + 1) * NODES)
    rows = np.empty(BLOCK, np.uint32)
    offsets = np.empty(BLOCK)
    for start in range(0, len(x), BLOCK):
        count = min(BLOCK, len(x) - start)
        for i in range(count):
            position = (x[index(start + i)] - low) * per_unit
            rows[i] = np.int32(position) * NODES
            offsets[i] = position - np.int32(position) - 0.5
        for i in range(count):
            row = index(rows[i])
            u = offsets[i]
            even = weights[index(start + i)] if len(weights) else 1.0
            for k in range(0, NODES, 2):
                moments[row + index(k)] += even
                moments[row + index(k + 1)] += even * u
                even *= u * u
    for cell in range(len(moments) // NODES):
        for j in range(NODES):
            mass = 0.0
            for k in range(NODES):
                mass += BASIS[k, j] * moments[index(cell * NODES + k)]
            masses[index(cell + j)] += mass


@compiled("in1, float64, float64, in1, float64[::1]")
def _gather_line(x: Array, low: float, per_unit: float, values: Array, out: Array) -> None:
    """Each cell gets its polynomial in u. Horner's scheme runs on its odd and even part at once."""
    index = np.uint64
    polynomials = np.empty((len(values) - NODES + 1) * NODES)
    for cell in range(len(polynomials) // NODES):
        for k in range(NODES):
            coefficient = 0.0
            for j in range(NODES):
                coefficient += BASIS[NODES - 1 - k, j] * values[index(cell + j)]
            polynomials[index(cell * NODES + k)] = coefficient
    rows = np.empty(BLOCK, np.uint32)
    offsets = np.empty(BLOCK)
    for start in range(0, len(x), BLOCK):
        count = min(BLOCK, len(x) - start)
        for i in range(count):
            position = (x[index(start + i)] - low) * per_unit
            rows[i] = np.int32(position) * NODES
            offsets[i] = position - np.int32(position) - 0.5
        for i in range(count):
            row = index(rows[i])
            u = offsets[i]
            odd, even = polynomials[row], polynomials[row + index(1)]
            for k in range(2, NODES, 2):
                odd = odd * (u * u) + polynomials[row + index(k)]
                even = even * (u * u) + polynomials[row + index(k + 1)]
            out[index(start + i)] = odd * u + even


@compiled("in2, int64[::1], in2, in1, float64[:, ::1], float64[:, ::1]")
def _stencils(
    x: Array, copies: np.ndarray, frame: Array, weights: Array, fields: Array, out: Array
) -> None:
    """Gather into `out`, or if that is empty, spread. A line is a plane with one row of nodes.

    On one whole line the two loops above are faster, as they work a cell at a time.
    """
    index = np.uint64
    d = x.shape[1]
    width = int(frame[2, -1])  # nodes in a row
    firsts = np.empty(BLOCK, index)  # the first node of each point's stencil, in the flat fields
    offsets = np.empty(BLOCK)
    shares = np.ones((2, NODES, BLOCK))  # L_a along each axis
    for start in range(0, len(x), BLOCK):
        count = min(BLOCK, len(x) - start)
        for i in range(count):
            firsts[i] = copies[index(start + i)] if len(copies) else 0
        for axis in range(d):
            low, per_unit, size = frame[0, axis], frame[1, axis], int(frame[2, axis])
            for i in range(count):
                position = (x[index(start + i), axis] - low) * per_unit
                cell = min(max(int(np.int32(position)), 0), size - NODES)
                firsts[i] = firsts[i] * index(size) + index(cell)
                offsets[i] = position - cell
            own = shares[axis + 2 - d]
            for i in range(count):
                u = offsets[i]
                for j in range(NODES):
                    share = SCALES[j]
                    for k in range(NODES):
                        share *= u - (k - MARGIN) if k != j else 1.0
                    own[j, i] = share
        for field in range(len(fields)):
            nodes = fields[field]
            for i in range(count):
                s = shares[1, :, i]
                across = (s[0], s[1], s[2], s[3], s[4], s[5], s[6], s[7])  # kept in registers
                if not len(out):
                    mass = weights[index(start + i)] if len(weights) else 1.0
                    for a in range(NODES if d == 2 else 1):
                        row = firsts[i] + index(a * width)
                        share = shares[0, a, i] * mass
                        for b in range(NODES):
                            nodes[row + index(b)] += share * across[b]
                    continue
                value = 0.0
                for a in range(NODES if d == 2 else 1):
                    row = firsts[i] + index(a * width)
                    along = 0.0
                    for b in range(NODES):
                        along += across[b] * nodes[row + index(b)]
                    value += shares[0, a, i] * along
                out[index(start + i), field] = value
