"""Cover all pairs of points with pairs of cells: the dual tree traversal of the multipole method.

It starts from one cell around everything. Two cells are *far* if their nodes resolve f on their
differences. If not, the pair is *open*, and both are halved, until they hold so few points that
they count as *near* and are summed directly. So the cells close in on jumps and singularities, and
follow clusters. All pairs of cells with the same offset share one test of f (see `patches`).

On the line, a pair is *broken* if f has one jump or kink on its differences and is smooth on both
sides of that. Such a pair is not halved (see `breaks`).
"""

import numpy as np

from mvdensity.core.checks import Array
from mvdensity.fast.breaks import Breaks
from mvdensity.fast.cells import Cells
from mvdensity.fast.compiled import compiled
from mvdensity.fast.patches import LAGS, Patches, beside_a_break, keys

# Costs by dimension, in directly summed pairs of points. They decide only the speed.
FAR_COST = {1: 6, 2: 24}  # of two cells' interaction through their nodes
HALVING_COST = {1: 128, 2: 200}  # of halving two cells
PATCH_COST = {1: 2**8, 2: 2**11}  # of testing f on a patch
BREAK_COST = 2**17  # of looking for the break of a patch
LEVEL_COST = 2**16  # of the calls to NumPy for one more level
BUDGET = 1 / 4  # of the cost of the whole direct sum; past it, what is still open is near

MAX_LEVELS = 200
MAX_PAIRS = 16  # of cells in one level, per point. It bounds the memory
MAX_OFFSET = 2**48  # in cells; beyond, rounding decides on which side of a jump a pair lies
SAME_AXIS = 0.75  # the axes are halved in turn, unless one has this share of the roughness

# The fate of a patch is one of these, or else the number of its table, if its cells are far.
# The numbers of the breaks follow those of the tables.
DIRECT = -1
OPEN = -2
ZERO = -3  # f vanishes on it

Far = list[tuple[np.ndarray, Array]]  # per level: rows of (target, source, table), and the tables
Broken = list[tuple[int, np.ndarray, Breaks]]  # a level, its rows of (target, source, break), those


def pair_up(
    patches: Patches, targets: Cells, sources: Cells, shape: Array
) -> tuple[Far, Broken, np.ndarray]:
    """The far and the broken pairs; and the near ones, as rows of a span of targets and of sources.

    The cells start as one, and gain their levels here. `shape`, (d,), has the widths of the cloud's
    bulk. The *load* of a patch is the number of pairs of points in all its pairs of cells.
    """
    d = len(shape)
    pairs = np.zeros((1, 3), np.int32)  # rows of (target, source, patch)
    offsets = np.zeros((1, d))  # of each patch, in cells
    loads = np.array([targets.count * sources.count])
    budget = BUDGET * targets.count * sources.count
    axis = 0  # along which the cells are halved
    far: Far = []
    broken: Broken = []
    near = []
    while True:
        level, source_level = targets.levels[-1], sources.levels[-1]
        fates = np.full(len(offsets), DIRECT)
        tables = np.empty((len(patches.values), 0, LAGS**d))
        tested = (loads > PATCH_COST[d]).nonzero()[0]
        budget -= PATCH_COST[d] * len(tested) + FAR_COST[d] * (len(pairs) + len(patches.probes))
        breaks = None
        if len(tested):
            tables, excess, hides = patches.tabulate(offsets[tested], level.widths)
            rough = excess > 1
            if d == 2 and rough.any():
                if hides:  # its direction does not show, so the cells take the cloud's shape
                    axis = int((level.widths / shape).argmax())
                else:
                    shares = patches.first_axis_roughness(tables[:, rough])
                    axis = _next_axis(axis, np.average(shares, weights=loads[tested[rough]]))
                rough |= beside_a_break(offsets[tested], excess)
            fates[tested] = np.where(tables.any(axis=(0, 2)), np.arange(len(tested)), ZERO)
            tried = (rough & (loads[tested] > BREAK_COST)).nonzero()[0]
            if d == 1 and len(tried):
                breaks, passes = Breaks.fitted(
                    patches, offsets[tested[tried], 0], level, source_level
                )
                fates[tested[tried[passes]]] = len(tested) + passes.nonzero()[0]
                rough[tried[passes]] = False
            goes_on = (
                budget > 0
                and len(pairs) <= MAX_PAIRS * (targets.count + sources.count)
                and len(far) < MAX_LEVELS
                and np.abs(offsets[tested[rough]]).max(initial=0) < MAX_OFFSET
                and loads[tested[rough]].sum() > LEVEL_COST
            )
            fates[tested[rough]] = OPEN if goes_on else DIRECT
        distant, close, parents = _sort_out(
            pairs, level.spans, source_level.spans, fates, FAR_COST[d], HALVING_COST[d]
        )
        is_broken = distant[:, 2] >= len(tested)
        if breaks and is_broken.any():
            cells = distant[is_broken]
            cells[:, 2] -= len(tested)
            broken.append((len(far), cells, breaks))
            distant = distant[~is_broken]
        far.append((distant, tables))
        near.append(close)
        if not len(parents):
            return far, broken, np.concatenate(near)
        if sources is targets:
            targets.split(parents[:, :2], axis)
        else:
            targets.split(parents[:, 0], axis)
            sources.split(parents[:, 1], axis)
        offsets, children = _finer(offsets, fates == OPEN, axis)
        spans = targets.levels[-1].spans, sources.levels[-1].spans
        pairs, loads = _descend(parents, children, level.halves, source_level.halves, *spans)


def _next_axis(last: int, share: float) -> int:
    """The axis to halve in the plane, if this share of the roughness lies along the first."""
    needed = SAME_AXIS if last == 0 else 1 - SAME_AXIS
    return 1 if share < needed else 0


def _finer(offsets: Array, is_open: np.ndarray, axis: int) -> tuple[Array, np.ndarray]:
    """The offsets of the next level, and the three of them that each open patch turns into.

    The halves of two cells at the offset k have the offsets 2k − 1, 2k and 2k + 1.
    """
    finer = offsets[is_open].repeat(3, axis=0)
    finer[:, axis] = (2 * offsets[is_open, axis, None] + (-1, 0, 1)).ravel()
    distinct = np.unique(keys(finer))
    children = np.zeros((len(offsets), 3), np.int32)
    children[is_open] = np.searchsorted(distinct, keys(finer)).reshape(-1, 3)
    return distinct.view(float).reshape(-1, offsets.shape[1]), children


@compiled("int32[:, ::1], int32[:, ::1], int32[:, ::1], int64[::1], int64, int64")
def _sort_out(
    pairs: np.ndarray,
    targets: np.ndarray,
    sources: np.ndarray,
    fates: np.ndarray,
    far_cost: int,
    halving_cost: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The far, near and open pairs. The open ones move to the front of `pairs`.

    `targets` and `sources` are the spans of points in each cell. Two cells with few pairs of points
    are near, whatever their patch's fate.
    """
    index = np.uint32
    far = np.empty_like(pairs)
    near = np.empty((len(pairs), 4), np.int32)
    fars = nears = opens = 0
    last_target = -1
    for i in range(len(pairs)):
        t, s, patch = index(pairs[i, 0]), index(pairs[i, 1]), index(pairs[i, 2])
        size = np.int64(targets[t, 1] - targets[t, 0]) * (sources[s, 1] - sources[s, 0])
        if fates[patch] >= 0 and size > far_cost:
            far[fars, 0], far[fars, 1], far[fars, 2] = t, s, fates[patch]
            fars += 1
        elif fates[patch] == OPEN and size > halving_cost:
            pairs[opens, 0], pairs[opens, 1], pairs[opens, 2] = t, s, patch
            opens += 1
        elif fates[patch] != ZERO:
            if t != last_target or near[nears - 1, 3] != sources[s, 0]:  # or the last row goes on
                near[nears, 0], near[nears, 1] = targets[t, 0], targets[t, 1]
                near[nears, 2] = sources[s, 0]
                nears += 1
                last_target = int(t)
            near[nears - 1, 3] = sources[s, 1]
    return far[:fars], near[:nears], pairs[:opens]


@compiled(", ".join(["int32[:, ::1]"] * 6))
def _descend(
    parents: np.ndarray,
    children: np.ndarray,
    x_halves: np.ndarray,
    y_halves: np.ndarray,
    targets: np.ndarray,
    sources: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The pairs of the parents' halves, sorted by target, and the load of each of their patches."""
    index = np.uint32
    pairs = np.empty((4 * len(parents), 3), np.int32)
    loads = np.zeros(children.max() + 1, np.int64)
    count = start = 0
    while start < len(parents):
        stop = start + 1  # parents[start:stop] have the same target
        while stop < len(parents) and parents[stop, 0] == parents[start, 0]:
            stop += 1
        for a in range(2):
            t = x_halves[index(parents[start, 0]), a]
            if t < 0:
                continue
            for i in range(start, stop):
                for b in range(2):
                    s = y_halves[index(parents[i, 1]), b]
                    if s >= 0:
                        patch = children[index(parents[i, 2]), 1 + a - b]
                        pairs[count, 0], pairs[count, 1], pairs[count, 2] = t, s, patch
                        size = np.int64(targets[index(t), 1] - targets[index(t), 0])
                        loads[index(patch)] += size * (sources[index(s), 1] - sources[index(s), 0])
                        count += 1
        start = stop
    return pairs[:count], loads
