"""Times in units of one `Generator.standard_normal` value, measured beside each sample."""

import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

UNITS: list[float] = []  # every measurement of the unit, in seconds


@dataclass(frozen=True)
class Row:
    work: str
    method: str
    value: float | np.ndarray  # one figure, or the three of `spread`
    measure: str = "units per particle-step"
    target: float = np.nan
    error: float = np.nan  # against the direct formula, relative


def spread(samples: list[float]) -> np.ndarray:
    """The median, and the 10th and 90th percentiles."""
    return np.quantile(samples, [0.5, 0.1, 0.9])


def seconds(call: Callable[[], object]) -> float:
    started = time.perf_counter()
    call()
    return time.perf_counter() - started


def unit() -> float:
    rng = np.random.default_rng(0)
    UNITS.append(seconds(lambda: rng.standard_normal(2**20)) / 2**20)
    return UNITS[-1]


def units(call: Callable[[], object], count: int = 1, samples: int = 15) -> np.ndarray:
    """The cost of one of `count` items, after a call that warms the caches."""
    call()
    return spread([seconds(call) / count / unit() for _ in range(samples)])


def ratio(first: Callable[[], object], second: Callable[[], object], samples: int) -> np.ndarray:
    """The first's time over the second's, taken in turns."""
    first(), second()
    return spread([seconds(first) / seconds(second) for _ in range(samples)])
