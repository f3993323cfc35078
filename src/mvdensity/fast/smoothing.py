"""The core's kernel estimate by binning, within 1e-8 (d = 2: 1e-6) of the largest value returned.

The particles are spread to a mesh once, and every kernel is then applied to that mesh
(`binned_kernels`). This module decides where that serves. Only particles within reach of the points
take part. If the mesh would still be too large, the points are split in two. Small parts, far tails
and d ≥ 3 are summed directly (`kernel_sums`).
"""

import math
from collections.abc import Sequence

import numpy as np

from mvdensity.core.checks import Array
from mvdensity.core.domains import LINE, Circle, Domain, fold, inside
from mvdensity.core.kernels import UNDERFLOW
from mvdensity.fast import kernel_spectrum
from mvdensity.fast.binned_kernels import SPACING, Cloud, Kernels, on_line, on_plane, spacing_for
from mvdensity.fast.kernel_sums import WIDE, direct_sum
from mvdensity.fast.mesh import Box

# Accuracy.
FAINT = 1e-2  # values under this share of the nearby peak are short of digits on a mesh
# A particle out of a kernel's reach adds under 1e-15 K(0), and K(0) < 5 at every order. So leaving
# them out keeps the accuracy of 1e-8 wherever the mean of K over the particles is at least this.
FAINT_KERNEL = 5e-7
FLAT = 4  # periods: from this width on, a wrapped kernel of any order is flat to rounding error

# Speed and memory.
MAX_NODES = {1: 2**18, 2: 2**10}  # per axis, by dimension
NODES_PER_PAIR = 16  # a mesh with more nodes than this per pair costs more than the direct sum
MESH_PAIRS = 2**12  # fewer pairs of a point and a particle cost less than any mesh
SPLIT_PAIRS = 2**15  # fewer are not worth splitting
SPLIT_SPAN = 0.5  # of a kernel's reach: the halves of a narrower box would see the same particles
PADDING = 3  # reaches that the FFT's period is longer than the points' range, at most


def smooth_on(
    domain: Domain,
    particles: Array,
    x: Array,
    wanted: Sequence[tuple[int, float | list[float]]],
    weights: Array | None = None,
) -> Array:
    """`core.kde.direct_kde` for each order and bandwidth, shape (len(wanted), len(x)).

    A bandwidth is a number, or a list with one per coordinate. The weights may have any sign.
    """
    if domain and not (is_inside := inside(domain, x)).all():
        sums = np.zeros((len(wanted), len(x)))
        if is_inside.any():
            sums[:, is_inside] = smooth_on(domain, particles, x[is_inside], wanted, weights)
        return sums
    n, d = particles.shape
    x = fold(domain, x)
    flat = [FLAT * domain.get(k, LINE).period for k in range(d)]
    kernels: Kernels = []
    for order, width in wanted:
        widths = width if isinstance(width, list) else [float(width)] * d
        kernels.append((order, list(map(min, widths, flat))))

    if d in SPACING:
        cloud = Cloud(particles, weights, Box.around(particles))
        sums, peaks = _sums(domain, cloud, x, kernels, meshes=True)
        mass = n if weights is None else np.abs(weights).sum()
        # Points that see only the far tail of the data get their digits from the direct sum.
        for k, largest in enumerate(np.abs(sums).max(axis=1).tolist()):
            volume = math.prod(kernels[k][1])
            if largest <= FAINT * peaks[k] or largest * volume <= FAINT_KERNEL * mass:
                sums[k] = _sums(domain, cloud, x, [kernels[k]], meshes=False)[0][0]
    else:
        sums = np.array([direct_sum(domain, particles, weights, x, *one) for one in kernels])
    if weights is None:
        sums /= n
    return sums


def _sums(
    domain: Domain, cloud: Cloud, x: Array, kernels: Kernels, meshes: bool
) -> tuple[Array, Array]:
    """`direct_sum` for each kernel, and the size that its error is relative to."""
    d = x.shape[1]
    reach, spacing = _scales(domain, kernels, meshes)
    sums = np.zeros((len(kernels), len(x)))
    peaks = np.zeros(len(kernels))
    parts: list[tuple[slice | Array, Cloud]] = [(slice(None), cloud)]
    while parts:
        rows, cloud = parts.pop()
        points = x[rows]
        box = Box.around(points)
        near = _within_reach(domain, cloud, box, reach)
        pairs = len(points) * len(near.points)
        extent = [box.widths[0] + PADDING * reach[0]] if d == 1 else near.box.widths
        nodes = max(width / step for width, step in zip(extent, spacing, strict=True))
        fits = nodes <= MAX_NODES[d] and nodes**d < NODES_PER_PAIR * pairs
        peak = np.zeros(len(kernels))
        if meshes and fits and pairs * len(kernels) > MESH_PAIRS:
            if d == 1:
                axis = domain.get(0, LINE)
                sums[:, rows], peak = on_line(axis, near, points, kernels, reach[0], spacing[0])
            else:
                sums[:, rows], peak = on_plane(domain, near, points, kernels, spacing)
        elif pairs > SPLIT_PAIRS and (spans := np.divide(box.widths, reach)).max() > SPLIT_SPAN:
            half = box.lower_half(points, int(spans.argmax()))
            index = np.arange(len(x))[rows] if isinstance(rows, slice) else rows
            parts += [(index[half], near), (index[~half], near)]
        elif pairs > SPLIT_PAIRS and len(kernels) > 1:
            for k, one in enumerate(kernels):  # too unlike in width to share a mesh
                (sums[k, rows],), (peak[k],) = _sums(domain, near, points, [one], meshes)
        elif pairs:
            for k, one in enumerate(kernels):
                sums[k, rows] = direct_sum(domain, near.points, near.weights, points, *one)
        peaks = np.maximum(peaks, peak)
    return sums, peaks


def _scales(domain: Domain, kernels: Kernels, meshes: bool) -> tuple[list[float], list[float]]:
    """Along each axis: how far the widest kernel reaches, and the spacing that all can share."""
    d = len(kernels[0][1])
    far = kernel_spectrum.reach if meshes else lambda order: UNDERFLOW
    reach = [max(far(order) * widths[k] for order, widths in kernels) for k in range(d)]
    # The errors of overlapping images add up, so a wide kernel gets the mesh of a narrower one.
    widest = [WIDE * domain.get(k, LINE).period for k in range(d)]
    spacing = [
        min(spacing_for(order, min(widths[k], widest[k]), d) for order, widths in kernels)
        for k in range(d)
    ]
    return reach, spacing


def _within_reach(domain: Domain, cloud: Cloud, box: Box, reach: list[float]) -> Cloud:
    """The particles within reach of the box. No mirror image is nearer than its particle."""
    points, weights, around = cloud
    for k, room in enumerate(reach):
        axis = domain.get(k, LINE)
        low, high = box.low[k] - room, box.high[k] + room
        if (low <= around.low[k] and around.high[k] <= high) or high - low >= axis.period:
            continue
        if isinstance(axis, Circle) and (low < axis.lower or high > axis.upper):
            points = points.copy()  # each particle takes its first image above `low`
            points[:, k] += axis.length * np.ceil((low - points[:, k]) / axis.length)
        kept = (points[:, k] >= low) & (points[:, k] <= high)
        points = points.compress(kept, 0)
        if weights is not None:
            weights = weights[kept]
    if points is not cloud.points and len(points):
        around = Box.around(points)
    return Cloud(points, weights, around)
