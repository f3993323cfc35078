"""The empirical distribution function by a bucket sort. It is exact, ties included.

The values' range is cut into groups, so that one group fits in the processor's cache. A group with
k values is cut into k equal buckets. The rank of x is then the count of the earlier buckets, plus
that of the few values in its own that are at most x. All constants decide only the speed.
"""

import numpy as np

from mvdensity.core.checks import Array
from mvdensity.fast.compiled import compiled
from mvdensity.fast.ordering import in_order

GROUP = 2048  # values on average, or more once there are MAX_GROUPS
MAX_GROUPS = 512
BITS = 24  # a value's key is its group, then this many bits for its place in the group
WINDOW = 4  # values that a query compares without a branch
CROWDED = 64  # a fuller bucket would make the scan slower than a sort


def fraction_at_or_below(values: Array, x: Array | None = None) -> Array:
    """#{values ≤ x} / N for each x; by default, for each value.

    Linear time when buckets spread the values out. Where they do not (many ties, a far outlier),
    a sort does the work.
    """
    n = len(values)
    low, high = float(values.min()), float(values.max())
    queries = values if x is None else x
    if high == low:
        return (queries >= low).astype(np.float64)
    groups = min(n // GROUP + 1, MAX_GROUPS)
    per_unit = ((groups << BITS) - 1) / (high - low)  # a value's key is (value − low) · per_unit
    if 0 < per_unit < np.inf:
        dealt, ends = _grouped(values, low, per_unit, groups)
        clipped = values if x is None else np.clip(x, low, high)
        asked, cursors = (dealt, ends) if x is None else _grouped(clipped, low, per_unit, groups)
        most = max(n, len(queries)) + WINDOW  # only as much as the largest group is ever touched
        scratch = np.empty(most, np.uint32), np.empty(most, np.uint32), np.empty(most)
        result = np.empty(len(queries))
        if _rank(dealt, ends, asked, cursors, clipped, low, per_unit, *scratch, result):
            return result if x is None else np.where(x < low, 0.0, result)
    own = in_order(values[:, None])
    order = own if x is None else in_order(x[:, None])  # sorted queries are found faster
    result = np.empty(len(queries))
    result[order] = np.searchsorted(values[own], queries[order], side="right") / n
    return result


def _grouped(values: Array, low: float, per_unit: float, groups: int) -> tuple[Array, np.ndarray]:
    """The values by group, in their order within each, and the groups + 1 boundaries."""
    dealt = np.empty(len(values))
    ends = np.zeros(groups + 2, np.int64)
    _deal(values, low, per_unit, ends, dealt)
    return dealt, ends[:-1]


@compiled("in1, float64, float64, int64[::1], float64[::1]")
def _deal(values: Array, low: float, per_unit: float, ends: np.ndarray, dealt: Array) -> None:
    """A counting sort by group. Afterwards group g is dealt[ends[g] : ends[g + 1]]."""
    for i in range(len(values)):
        ends[np.uint64((np.int64((values[i] - low) * per_unit) >> BITS) + 2)] += 1
    for group in range(2, len(ends)):
        ends[group] += ends[group - 1]
    for i in range(len(values)):
        slot = np.uint64((np.int64((values[i] - low) * per_unit) >> BITS) + 1)
        dealt[np.uint64(ends[slot])] = values[i]
        ends[slot] += 1


@compiled(
    "in1, int64[::1], float64[::1], int64[::1], in1, float64, float64, "
    "uint32[::1], uint32[::1], float64[::1], float64[::1]"
)
def _rank(
    dealt: Array,
    ends: np.ndarray,
    asked: Array,
    cursors: np.ndarray,
    x: Array,
    low: float,
    per_unit: float,
    buckets: np.ndarray,
    starts: np.ndarray,
    bucketed: Array,
    out: Array,
) -> bool:
    """Write the fraction at or below each x to `out`. False if a bucket is CROWDED.

    `dealt` and `ends` are the values by group, and `asked` and `cursors` the x by group. Each entry
    of `asked` is replaced by its rank, and then the dealing is undone. `buckets`, `starts` and
    `bucketed` are room to work in.
    """
    index = np.uint64
    for group in range(len(ends) - 1):
        before = ends[group]
        count = ends[group + 1] - before

        def find_buckets(values: Array, start: int, length: int, size: int) -> None:
            for i in range(length):
                key = np.int64((values[index(start + i)] - low) * per_unit)
                buckets[i] = ((key & (2**BITS - 1)) * size) >> BITS

        find_buckets(dealt, before, count, count)
        for b in range(count + 2):
            starts[b] = 0
        for i in range(count):
            starts[buckets[i]] += 1
        total = 0
        for b in range(count + 2):
            if starts[b] > CROWDED:
                return False
            total += starts[b]
            starts[b] = total
        for i in range(count):  # filling each bucket from its end leaves `starts` at its start
            place = index(starts[buckets[i]] - 1)
            starts[buckets[i]] = place
            bucketed[place] = dealt[index(before + i)]
        for j in range(WINDOW):
            bucketed[count + j] = np.inf
        start = cursors[group]
        length = cursors[group + 1] - start
        find_buckets(asked, start, length, count)
        for i in range(length):
            query = asked[index(start + i)]
            rank = first = np.int64(starts[buckets[i]])
            # Later buckets hold only larger values, so looking past the bucket adds nothing.
            while True:
                for j in range(WINDOW):
                    rank += bucketed[index(first + j)] <= query
                first += WINDOW
                if first >= starts[index(buckets[i] + 1)]:
                    break
            asked[index(start + i)] = before + rank
    for i in range(len(x)):
        slot = index(np.int64((x[i] - low) * per_unit) >> BITS)
        out[i] = asked[index(cursors[slot])] / len(dealt)
        cursors[slot] += 1
    return True
