"""Put particles in an order in which neighbours are close: by value, or along a Hilbert curve.

Each coordinate is squashed into (0, 1) by z ↦ (1 + z / (s + |z|)) / 2, where z is its distance from
the median and s its spread, so that heavy tails cost no resolution. That gives a key of up to 32
bits, which a radix sort orders in linear time. On the line the order is exact.

Stratified noise depends on this order. A change of `_keys` would change released numbers.

References
----------
J. Skilling, Programming the Hilbert curve, AIP Conference Proceedings 707 (2004).
"""

import numpy as np

from mvdensity.core.checks import Array
from mvdensity.fast.compiled import compiled

KEY_BITS = 32  # shared between the coordinates; those past the 32nd have no say
SAMPLED = 33  # rows that give the median and the spread
RANGE_SHARE = 1 / 8  # of their range is added to their interquartile range, which ties can make 0
LEAST_SPREAD = 1e-300
INSIDE = 1e-3  # of a cell, so that rounding gives no cell past the last
BLOCK = 512  # rows at a time, in loops that the compiler vectorises

DIGIT = 11  # bits that a pass of the radix sort takes: its counts then fit in the cache
PASSES = 3
MAX_MOVES = 8  # per row, among equal keys; with more, NumPy's sort is faster


def in_order(x: Array) -> np.ndarray:
    """The rows of x, (n, d), from the first rank to the last. Equal rows keep their order."""
    x = np.ascontiguousarray(x)
    items = np.empty(len(x), np.uint64)
    _keys(x, items)
    if not _sort(items, x[:, 0] if x.shape[1] == 1 else np.empty(0)):
        return np.argsort(x[:, 0], kind="stable")
    return items.view(np.int64)


@compiled("in2, uint64[::1]")
def _keys(x: Array, items: np.ndarray) -> None:
    """Write each row's key to the upper half of its item, and its index to the lower."""
    word = np.uint32
    n = len(x)
    d = min(x.shape[1], KEY_BITS)
    bits = KEY_BITS // d

    centres = np.empty(d)
    spreads = np.empty(d)
    some = np.empty(SAMPLED)
    quarter = SAMPLED // 4
    for k in range(d):
        for i in range(SAMPLED):  # an insertion sort of evenly spaced rows
            value = x[(2 * i + 1) * n // (2 * SAMPLED), k]
            j = i
            while j and some[j - 1] > value:
                some[j] = some[j - 1]
                j -= 1
            some[j] = value
        centres[k] = some[2 * quarter]
        interquartile = some[3 * quarter] - some[quarter]
        spreads[k] = interquartile + (some[-1] - some[0]) * RANGE_SHARE + LEAST_SPREAD

    cells = np.empty((d, BLOCK), word)
    keys = np.empty(BLOCK, word)
    half = 2.0 ** (bits - 1) - INSIDE
    for start in range(0, n, BLOCK):
        count = min(BLOCK, n - start)
        for k in range(d):
            own, centre, spread = cells[k], centres[k], spreads[k]
            for i in range(count):
                z = x[np.uint64(start + i), k] - centre
                own[i] = np.int64(half + half * (z / (spread + abs(z))))
        first = cells[0]
        if d == 1:
            keys[:] = first
        else:
            keys[:] = 0
        # Skilling's transform, from the highest bit down: the key takes that bit of each
        # coordinate. If it is set, the first coordinate's lower bits are inverted; if not, they are
        # exchanged with this coordinate's.
        for bit in range(bits - 1 if d > 1 else -1, -1, -1):
            below = word(2**bit - 1)
            for i in range(count):
                high = word(first[i] >> word(bit)) & word(1)
                first[i] ^= below if high else word(0)
                keys[i] = word(keys[i] << word(1)) | high
            for k in range(1, d):
                own = cells[k]
                for i in range(count):
                    high = word(own[i] >> word(bit)) & word(1)
                    swap = word(0) if high else word((first[i] ^ own[i]) & below)
                    first[i] ^= below if high else swap
                    own[i] ^= swap
                    keys[i] = word(keys[i] << word(1)) | high
        for i in range(count):
            key = np.uint64(keys[i])
            if d > 1:  # from a Gray code to a count
                for shift in (1, 2, 4, 8, 16):
                    key ^= key >> np.uint64(shift)
            items[np.uint64(start + i)] = key << np.uint64(KEY_BITS) | np.uint64(start + i)


@compiled("uint64[::1], in1")
def _sort(items: np.ndarray, values: Array) -> bool:
    """Replace the items by their indices in the order of the keys, and then of any `values`.

    False if so many keys are equal that this would be slow.
    """
    word = np.uint64
    n = len(items)
    mask = word(2**DIGIT - 1)
    starts = np.zeros((PASSES, 2**DIGIT), np.uint32)
    for i in range(n):
        for place in range(PASSES):
            starts[place, items[i] >> word(KEY_BITS + DIGIT * place) & mask] += 1
    source, target = items, np.empty(n, word)
    for place in range(PASSES):  # the least significant digit first
        slots = starts[place]
        shift = word(KEY_BITS + DIGIT * place)
        total = 0
        for digit in range(2**DIGIT):
            slots[digit], total = total, total + slots[digit]
        for i in range(n):
            digit = source[i] >> shift & mask
            target[slots[digit]] = source[i]
            slots[digit] += 1
        source, target = target, source
    moves = 0
    for i in range(n):  # an insertion sort among equal keys
        key = source[i] >> word(KEY_BITS)
        row = source[i] & word(2**KEY_BITS - 1)
        j = i
        while j and source[j - 1] >> word(KEY_BITS) == key and len(values):
            if values[items[j - 1]] <= values[row]:
                break
            items[j] = items[j - 1]
            j -= 1
        items[j] = row
        moves += i - j
        if moves > MAX_MOVES * n:
            return False
    return True
