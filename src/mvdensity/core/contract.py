"""The model contract: a function depends on its arguments alone, and treats each row separately.

A *probe* is an extra call of a user's function, on rows that the function has been given. This
module decides when a function is probed, and has what all probes share. The checks are in
`row_contract`, `interaction_contract` and `random_contract`.
"""

from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np

from mvdensity.core.checks import Array

PROBE_ROW_COUNT = 32
CHECK_GROWTH = 3  # of the call count, from one check of a function to the next
MAX_CHECK_INTERVAL = 64  # calls between two checks of a function

_IS_PROBING = ContextVar("is_probing", default=False)


def is_probing() -> bool:
    """Return whether the caller runs within `probing`."""
    return _IS_PROBING.get()


@contextmanager
def probing() -> Iterator[None]:
    """Within this block nothing is checked, and a measure sums over pairs with a few atoms only.

    A probe is therefore cheap, and leaves the cached meshes of a run unchanged.
    """
    token = _IS_PROBING.set(True)
    try:
        with np.errstate(all="ignore"):
            yield
    finally:
        _IS_PROBING.reset(token)


class CheckSchedule:
    """Counts the calls of each function. The calls 1, 3, 9, 27, 81, 145, ... are due.

    The first call is not enough: all rows are equal after a Dirac start, and a term may be zero
    until some time.
    """

    def __init__(self) -> None:
        self._call_counts: dict[Hashable, int] = {}
        self._next_checks: dict[Hashable, int] = {}
        self._passed_keys: set[Hashable] = set()

    def count_call(self, key: Hashable) -> bool:
        """Count a call of the function `key`, and return whether it is due for a check."""
        if is_probing():
            return False
        count = self._call_counts[key] = self._call_counts.get(key, 0) + 1
        return count >= self._next_checks.get(key, 0)

    def has_passed(self, key: Hashable) -> bool:
        """Return whether the function `key` has passed a check."""
        return key in self._passed_keys

    def record_pass(self, key: Hashable) -> None:
        """Schedule the next check. A function that has failed stays due."""
        count = self._call_counts[key]
        self._next_checks[key] = min(CHECK_GROWTH * count, count + MAX_CHECK_INTERVAL)
        self._passed_keys.add(key)

    def request_checks(self) -> None:
        """Make the next call of every function due."""
        self._next_checks.clear()


def subsample_rows(rows: Array, count: int = PROBE_ROW_COUNT) -> Array:
    """Return about `count` evenly spaced rows. The odd stride includes two alternating species."""
    return rows[:: len(rows) // count | 1]


def select_probe_rows(rows: Array) -> Array:
    """Return PROBE_ROW_COUNT of the `rows`, with any repeats. The most central one comes first."""
    sample = subsample_rows(rows)
    distances = np.abs(sample - sample.sum(axis=0) / len(sample)).sum(axis=1)
    indices = np.arange(PROBE_ROW_COUNT) * len(sample) // PROBE_ROW_COUNT
    indices[0] = distances.argmin()
    return sample.take(indices, axis=0)


def are_close(first: Array, second: Array, tolerance: float, floor: float = 0.0) -> bool:
    """Return whether |first − second| ≤ tolerance · max |column| + floor where both are finite."""
    if first.shape != second.shape:
        return False
    if first.tobytes() == second.tobytes():
        return True
    both = np.array([first, second])
    both[:, ~np.isfinite(both).all(axis=0)] = 0
    allowed = tolerance * np.abs(both).max(axis=(0, 1)) + floor
    return bool((np.abs(both[0] - both[1]) <= allowed).all())
