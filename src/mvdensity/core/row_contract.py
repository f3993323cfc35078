"""Check that a function maps each row separately and repeatably.

With the rows sorted and split into a lower half L and an upper half U, the check compares the
results for

    [L, U], [U, U], [L, L], [p, p, p] and [p, q, p],   with a central row p and an outer row q.

A row that keeps its index, in an array of the same shape, must keep its result. For nearly every
valid function it keeps every bit. Rounding may depend on the index and on the shape, as it does in
BLAS, so the remaining comparisons have a wider tolerance. The two short arrays expose a reduction
that underflows on many rows, such as exp(−‖z‖²) without `axis`.
"""

from collections.abc import Callable

import numpy as np

from mvdensity.core.checks import Array
from mvdensity.core.contract import PROBE_ROW_COUNT, are_close, probing
from mvdensity.core.errors import ModelError

RowFunction = Callable[[Array], Array]  # (m, d) -> (m, ...), in a new array

# The tolerances are relative to the largest value of a column. The other rows may affect a row that
# keeps its index: through float32 arithmetic on a masked subset, or through an iteration that stops
# when all rows have converged. Above SAME_INDEX_TOLERANCE, such an effect is a violation. Above
# ROUNDING_TOLERANCE it is one if it grows steadily as the other rows are replaced.
SAME_INDEX_TOLERANCE = 1e-3
ROUNDING_TOLERANCE = 1e-10
REPEAT_TOLERANCE = 1e-5  # for equal arguments; a parallel sum in float32 is not repeatable
MOVED_ROW_TOLERANCE = 1e-2
# Relative to the largest argument: a smaller result may be nothing but float32 rounding error.
CANCELLATION_FLOOR = 1e-6
# Rows that differ by less than EQUILIBRIUM_FLOOR of their size may all be at an equilibrium, where
# the cancelled terms are unknown. The floor is then EQUILIBRIUM_FLOOR · (1 + that size).
EQUILIBRIUM_FLOOR = 1e-3

MIXES_ROWS = (
    "mixes its rows: the result for one row depends on the other rows. Give every reduction an "
    "axis, as in np.linalg.norm(x, axis=1, keepdims=True), np.vectorize the argument "
    "otypes=[float], and an iterative solver a tight tolerance. Read the law from mu: mu.mean() "
    "for x.mean(), mu.cov() for np.cov, mu.cdf(x) for ranks, len(mu.points) for len(x), and "
    "mu.convolve or mu.pairwise for sums over pairs"
)
IS_NOT_REPEATABLE = (
    "returns different values for the same arguments. It must neither keep state between calls nor "
    "draw random numbers: put noise in `diffusion`, and a memory or a random parameter in a "
    "coordinate of x"
)
USES_INDEX = (
    "depends on the index of a row, but the rows are not always the particles in their original "
    "order. Put a per-particle parameter in a coordinate of x, with zero drift and zero diffusion"
)


def check_rows(
    name: str,
    function: RowFunction,
    sample: Array,
    all_rows: Array | None = None,
    twin: RowFunction | None = None,
) -> None:
    """Raise a ModelError unless `function` maps each row of `sample` separately and repeatably.

    If the function raises an error for the sample, it may accept only the shape of `all_rows`, and
    is checked on those. It may then depend on the index of a row, as it does if it adds an array
    with one value per particle: wherever the rows are not the particles, its own error stops the
    run. A function that raises for `all_rows` too is left to the caller's own call.

    `twin` is a second instance of a function that may keep state. Each comparison is then between
    one call of `function` and one of `twin`, so that both have the same history.
    """
    with probing():
        for rows in [sample] if all_rows is None else [sample, all_rows]:
            try:
                violation = _RowProbe(function, twin, rows).find_violation(rows is all_rows)
            except Exception:
                continue
            if violation:
                raise ModelError(f"{name} {violation}")
            return


class _RowProbe:
    """The probes of `function`, and of any `twin`, on `rows`. The first row is the central one."""

    def __init__(self, function: RowFunction, twin: RowFunction | None, rows: Array) -> None:
        self._function = function
        self._twin = twin
        order = rows.sum(axis=1).argsort()
        self._sorted = rows.take(order, axis=0)
        self._central_index = int(order.argmin())
        self._half = len(rows) // 2
        self._expected: Array | None = None  # the latest result for the sorted rows

    def find_violation(self, may_use_index: bool) -> str | None:
        """Describe how the function violates the contract, or return None."""
        violation = self._compare_halves(may_use_index) or self._compare_short_arrays()
        if violation and not self._is_repeatable(ROUNDING_TOLERANCE):
            return IS_NOT_REPEATABLE
        return violation

    def _compare_halves(self, may_use_index: bool) -> str | None:
        lower, upper = slice(self._half), slice(len(self._sorted) - self._half, None)
        uses_index = has_small_effect = False
        for kept, replaced in ((upper, lower), (lower, upper)):
            variant = self._sorted.copy()
            variant[replaced] = variant[kept]
            if kept is lower:  # the first row may decide for all, as it does in np.vectorize
                variant[0] = variant[upper.start] = self._sorted[-1]
            expected, result = self._evaluate(variant)
            before, after = expected[kept][1:], result[kept][1:]
            if not are_close(before, after, SAME_INDEX_TOLERANCE):
                return MIXES_ROWS
            has_small_effect |= not are_close(before, after, ROUNDING_TOLERANCE)
            uses_index |= not self._are_roughly_close(after, result[replaced][1:], has_moved=True)
        if has_small_effect and (
            not self._is_repeatable(REPEAT_TOLERANCE) or self._has_steady_effect()
        ):
            return MIXES_ROWS
        return USES_INDEX if uses_index and not may_use_index else None

    def _compare_short_arrays(self) -> str | None:
        assert self._expected is not None
        central = slice(self._central_index, self._central_index + 1)
        count = 4 if self._sorted.shape[1] == 3 else 3  # a square array may look transposed
        copies = self._sorted[central].repeat(count, axis=0)
        variant = copies.copy()
        variant[1] = self._sorted[-1]
        try:
            alone = self._function(copies)[:1]
            beside_outer = (self._twin or self._function)(variant)[:1]
        except Exception:  # the function needs more rows
            return None
        is_valid = self._are_roughly_close(alone, beside_outer, has_moved=False)
        if self._twin is None:  # otherwise these two results may have different histories
            is_valid &= self._are_roughly_close(alone, self._expected[central], has_moved=True)
        return None if is_valid else MIXES_ROWS

    def _has_steady_effect(self) -> bool:
        """Return whether a result moves monotonically as more of the other rows are replaced."""
        variant, effects = self._sorted.copy(), []
        for count in np.linspace(1, self._half, PROBE_ROW_COUNT // 2).astype(int):
            variant[-count:] = self._sorted[0]
            effects.append(np.subtract(*self._evaluate(variant.copy()))[: self._half])
        signs = np.sign(np.diff(effects, axis=0))
        return bool((np.abs(signs.sum(axis=0)) == len(signs)).any())

    def _is_repeatable(self, tolerance: float) -> bool:
        return are_close(*self._evaluate(self._sorted.copy()), tolerance)

    def _evaluate(self, variant: Array) -> tuple[Array, Array]:
        """Return the results for the sorted rows and for `variant`."""
        if self._twin or self._expected is None:
            self._expected = self._function(self._sorted.copy())
        return self._expected, (self._twin or self._function)(variant)

    def _are_roughly_close(self, first: Array, second: Array, has_moved: bool) -> bool:
        """Compare two results for one row. `has_moved` says that its index or the shape differs."""
        if first.tobytes() == second.tobytes():
            return True
        assert self._expected is not None
        sizes = np.abs(self._expected)
        floor = REPEAT_TOLERANCE * sizes.max(where=np.isfinite(sizes), initial=0)
        if has_moved:
            size = np.abs(self._sorted).max()
            is_equilibrium = np.ptp(self._sorted, axis=0).max() <= EQUILIBRIUM_FLOOR * size
            floor += EQUILIBRIUM_FLOOR * (1 + size) if is_equilibrium else CANCELLATION_FLOOR * size
        return are_close(first, second, MOVED_ROW_TOLERANCE, floor)
