"""The model contract for the functions that draw random numbers: samplers and jump sizes.

Equal generators must give equal results. Beyond that, a valid function may consume its random
numbers in any order, so the checks compare distributions. Each has a false-alarm probability below
about exp(−LOG_FALSE_ALARM), and uses private generators with fixed seeds.
"""

import math
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from mvdensity.core import checks
from mvdensity.core.checks import Array
from mvdensity.core.contract import are_close, probing, select_probe_rows
from mvdensity.core.errors import ModelError
from mvdensity.core.laws import LAW_TYPES, Sampler, sample_of
from mvdensity.core.noise import generator
from mvdensity.core.row_contract import MIXES_ROWS, REPEAT_TOLERANCE

RandomRowFunction = Callable[[np.random.Generator, Array], Array]  # (rng, x) -> a new array like x

LOG_FALSE_ALARM = 30
CALL_COUNT = 24  # a shared coin shows one side in all of them with the probability 1e-7
JUMP_ROW_COUNT = 512  # copies of a row; they expose a shared term with a fifth of the deviation
SAMPLER_ROW_COUNT = 256
CONFIRMATION_FACTOR = 16  # times as many rows tell a Markov chain from a shared draw
QUANTILE_STRIDE = 15  # of the rows from which the quantiles are estimated
QUANTILE_LEVELS = np.array([0.1, 0.3, 0.5, 0.7, 0.9])

RNG_CORRECTION = "Draw only from `rng`; in scipy.stats, pass random_state=rng or rng=rng"
SHARED_DRAW = (
    "uses the same random number for several rows, so the particles would not be independent. "
    "Draw every random number once per row"
)


def check_sampler(law: Sampler, n: int) -> None:
    """Raise a ModelError if the initial `law` has a generator of its own, or shares a draw.

    `n` is the number of particles of the run, for a sampler that accepts no other.
    """
    if isinstance(law, LAW_TYPES):
        return
    checks.takes("initial", law, "rng", "n")
    with probing():
        first = try_sampling(law, SAMPLER_ROW_COUNT)
        if first is None:
            first = try_sampling(law, n)
        if first is None:  # the caller's own call reports the cause
            return
        second = try_sampling(law, len(first))
        if second is None or not are_close(first, second, REPEAT_TOLERANCE):
            raise ModelError(
                f"initial returns different samples for equal generators, so `seed` would not fix "
                f"the run. {RNG_CORRECTION}"
            )
        if len(first) == SAMPLER_ROW_COUNT and _has_shared_draw(law):
            raise ModelError(f"initial {SHARED_DRAW}, as in rng.normal(size=(n, 1))")


def try_sampling(law: Sampler, n: int, rng: np.random.Generator | None = None) -> Array | None:
    """Return a sample of `n` points, or None if `law` does not accept that size."""
    with suppress(Exception):
        return sample_of(law, rng or generator(0), n)
    return None


def _has_shared_draw(law: Sampler) -> bool:
    """Return whether the empirical law of a sample stays random as the sample grows.

    The dispersion between calls grows in proportion to the size if they share a draw. For the
    correlated rows of a Markov chain it is large too, but does not grow.
    """
    limit = _get_chi_square_bound(CALL_COUNT - 1)
    rng = generator(0)
    for size in (SAMPLER_ROW_COUNT, CONFIRMATION_FACTOR * SAMPLER_ROW_COUNT):
        samples = [try_sampling(law, size, rng) for _ in range(CALL_COUNT)]
        if any(sample is None for sample in samples):
            return False
        dispersion = _compute_dispersion(_compute_indicators(np.array(samples)))
        if dispersion <= limit:
            return False
        limit = dispersion * math.sqrt(CONFIRMATION_FACTOR)
    return True


def check_jump_size(name: str, function: RandomRowFunction, x: Array) -> None:
    """Raise a ModelError unless `function` draws independently for each row, from `rng` alone.

    `x` has positions at which the rate of jumps is positive. A function that raises an error for
    the probes is accepted.
    """
    violation = None
    with probing(), suppress(Exception):
        violation = _find_jump_violation(function, select_probe_rows(x))
    if violation:
        raise ModelError(f"{name} {violation}")


def _find_jump_violation(function: RandomRowFunction, sample: Array) -> str | None:
    """Describe how `function` violates the contract at the rows of `sample`, or return None."""
    sums = sample.sum(axis=1)
    extremes = sample[[sums.argmin(), sums.argmax()]]
    both = extremes.repeat(JUMP_ROW_COUNT, axis=0)
    rng = generator(0)
    draws = np.array([function(rng, both.copy()) for _ in range(CALL_COUNT)])
    if not are_close(draws[0], function(generator(0), both.copy()), REPEAT_TOLERANCE):
        return f"returns different values for equal arguments and generators. {RNG_CORRECTION}"
    for row, half in zip(extremes, np.split(np.arange(len(both)), 2), strict=True):
        alone = function(generator(0), np.tile(row, (len(both), 1)))
        if _have_different_laws(draws[0, half], alone[half]):
            return MIXES_ROWS
    # Each half has equal rows, and is tested as if it were further coordinates.
    indicators = _compute_indicators(np.concatenate(np.split(draws, 2, axis=1), axis=2))
    if _compute_dispersion(indicators) > _get_chi_square_bound(CALL_COUNT - 1):
        return f"{SHARED_DRAW}, as in rng.normal(size=x.shape)"
    if _compute_dispersion(indicators.swapaxes(-2, -1)) > _get_chi_square_bound(JUMP_ROW_COUNT - 1):
        return (
            "depends on the index of a row, as it does if it has a generator with a fixed seed. "
            + RNG_CORRECTION
        )
    return None


def _compute_indicators(draws: Array) -> np.ndarray:
    """Return 1(draw ≤ q) for some quantiles q of each coordinate, shape (levels, d, calls, rows).

    `draws` has the shape (calls, rows, d). Each q is raised by a rounding error, so that values
    which differ only by rounding count as equal.
    """
    by_coordinate = np.ascontiguousarray(draws.transpose(2, 0, 1))
    ordered = np.sort(by_coordinate[..., ::QUANTILE_STRIDE].reshape(len(by_coordinate), -1))
    quantiles = ordered[:, (QUANTILE_LEVELS * ordered.shape[1]).astype(int)].T
    quantiles += REPEAT_TOLERANCE * np.abs(quantiles).max()
    return by_coordinate <= quantiles[..., None, None]


def _compute_dispersion(indicators: np.ndarray) -> float:
    """Return the largest Σ_g (c_g − mean c)² / (k/4), where c_g counts the k indicators of group g.

    The last two axes are the groups and their members. An indicator has a variance of at most ¼.
    So for independent members, the sum is at most χ² with one degree of freedom fewer than groups.
    """
    *_, group_count, member_count = indicators.shape
    counts = indicators.sum(axis=-1, dtype=np.int32)
    return float(4 * group_count * counts.var(axis=-1).max() / member_count)


def _have_different_laws(first: Array, second: Array) -> bool:
    """Compare two paired samples of shape (rows, d), by the differences D of their scores.

    The scores are the rank in the pooled sample, and its distance from the middle rank. For equal
    laws E D = 0, and (Σ D)² / Σ D² is about χ² with one degree of freedom. That exposes even a
    small change of location or scale, if the pairs share their random numbers.
    """
    if are_close(first, second, REPEAT_TOLERANCE):
        return False
    pooled = np.sort(np.vstack([first, second]), axis=0)
    ranks = np.array(
        [
            [column.searchsorted(values) for column, values in zip(pooled.T, each.T, strict=True)]
            for each in (first, second)
        ]
    )
    scores = np.concatenate([ranks, np.abs(ranks - len(first))], axis=1)
    differences = scores[0] - scores[1]
    limit = _get_chi_square_bound(1) * np.square(differences).sum(axis=1)
    return bool((np.square(differences.sum(axis=1)) > limit).any())


def _get_chi_square_bound(degrees: int) -> float:
    """Return k + 2√(kx) + 2x, which χ² with k `degrees` exceeds with a probability below e^−x."""
    return degrees + 2 * math.sqrt(degrees * LOG_FALSE_ALARM) + 2 * LOG_FALSE_ALARM
