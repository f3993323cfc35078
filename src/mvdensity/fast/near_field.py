"""The near field of the multipole method: the direct sum over many small blocks of pairs."""

import numpy as np

from mvdensity.core.checks import Array
from mvdensity.core.sums import BLOCK_PAIRS, Interaction
from mvdensity.fast.compiled import compiled


def span_sum(
    f: Interaction, x: Array, y: Array, weights: Array, spans: np.ndarray, out: Array
) -> None:
    """Add w_j f(x_i − y_j) to out[i] for a ≤ i < b and c ≤ j < d, for each row (a, b, c, d).

    The differences of many spans are gathered into one array, so that f is called seldom.
    """
    width = max(BLOCK_PAIRS, (spans[:, 3] - spans[:, 2]).max(initial=0))
    z = np.empty((x.shape[1], width))
    y = np.ascontiguousarray(y.T)
    span = row = 0
    while span < len(spans):
        _, _, used = _walk(spans, span, row, x, y, weights, z, out, False)
        values = np.require(f(z[:, :used].T).T, requirements=["C", "W"])
        span, row, _ = _walk(spans, span, row, x, y, weights, values, out, True)


@compiled("int32[:, ::1], int64, int64, in2, in2, in1, float64[:, ::1], float64[:, ::1], boolean")
def _walk(
    spans: np.ndarray,
    span: int,
    row: int,
    x: Array,
    y: Array,
    weights: Array,
    block: Array,
    out: Array,
    adds: bool,
) -> tuple[int, int, int]:
    """Visit the pairs from that row of that span on, as far as `block` has room for them.

    It writes their differences to `block`; or, if it `adds`, takes `block` for their values of f
    and sums those into `out`. It returns the next span and row, and the number of pairs visited.
    """
    index = np.uint64
    used = 0
    while span < len(spans):
        low = spans[span, 2]
        count = spans[span, 3] - low
        for i in range(spans[span, 0] + row, spans[span, 1]):
            if used + count > block.shape[1]:
                return span, i - spans[span, 0], used
            for k in range(len(block)):
                if adds:
                    total = 0.0
                    for j in range(count):
                        total += weights[index(low + j)] * block[k, index(used + j)]
                    out[index(i), k] += total
                else:
                    own = x[index(i), k]
                    for j in range(count):
                        block[k, index(used + j)] = own - y[k, index(low + j)]
            used += count
        span += 1
        row = 0
    return span, row, used
