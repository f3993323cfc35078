"""Evaluate the coefficients of a model. Every call goes through the check of the model contract."""

from collections.abc import Callable
from contextlib import suppress
from operator import attrgetter
from typing import Any, TypeVar

import numpy as np

from mvdensity.core import checks
from mvdensity.core.checks import Array
from mvdensity.core.contract import PROBE_ROW_COUNT, are_close, probing, select_probe_rows
from mvdensity.core.errors import ModelError
from mvdensity.core.measure import DirectMeasure
from mvdensity.core.model import Coefficient, Model
from mvdensity.core.random_contract import check_jump_size
from mvdensity.core.row_contract import SAME_INDEX_TOLERANCE, RowFunction, check_rows
from mvdensity.core.sigma import SigmaBlock, variance_of

Value = TypeVar("Value", Array, SigmaBlock)
# Calls a function, whose name comes first, at (t, x, mu), and validates the shape of its result.
Evaluator = Callable[[str, Coefficient, float, Array, DirectMeasure], Value]

# By attribute of the model.
NAMES = {
    "drift": "the drift",
    "diffusion": "the diffusion",
    "common_noise": "the common noise",
    "jumps.rate": "the rate of jumps",
    "jumps.size": "the size of jumps",
}
SHAPE_HINT = (
    "Keep columns two-dimensional, x[:, :1] and not x[:, 0]; np.full_like(x, c) is constant"
)


def drift_at(model: Model, t: float, x: Array, mu: DirectMeasure) -> Array:
    """b(t, x, μ), shape (n, d). Nothing is broadcast. The array may be one that b uses again."""
    if model._schedule.count_call("drift"):
        return _evaluate_and_check(model, "drift", _evaluate_drift, t, x, mu)
    return _evaluate_drift(NAMES["drift"], model.drift, t, x, mu)


def diffusion_at(
    model: Model, t: float, x: Array, mu: DirectMeasure, key: str = "diffusion"
) -> SigmaBlock:
    """σ(t, x, μ), or σ⁰(t, x, μ) for the `key` "common_noise"."""
    form = getattr(model, key)
    if isinstance(form, float):
        return float(form)
    if not callable(form):
        return _convert_to_sigma(NAMES[key], form, None, x.shape[1])
    if model._schedule.count_call(key):
        return _evaluate_and_check(model, key, _evaluate_sigma, t, x, mu)
    return _evaluate_sigma(NAMES[key], form, t, x, mu)


def evaluate_jump_rate(model: Model, t: float, x: Array, mu: DirectMeasure) -> Array:
    """Return λ(t, x, μ) in shape (n,), for a model whose rate is a function."""
    key = "jumps.rate"
    if model._schedule.count_call(key):
        return _evaluate_and_check(model, key, _evaluate_rate, t, x, mu)
    return _evaluate_rate(NAMES[key], attrgetter(key)(model), t, x, mu)


def draw_jump_sizes(
    model: Model,
    rng: np.random.Generator,
    t: float,
    x: Array,
    mu: DirectMeasure,
    get_candidates: Callable[[], Array],
) -> Array:
    """Return a jump for each row of `x`, shape (n, d).

    `x` may be a single row. So a check takes its rows from `get_candidates()`, which returns the
    positions of particles that can jump.
    """
    key = "jumps.size"

    def draw(source: np.random.Generator, points: Array) -> Array:
        sizes = checks.real(NAMES[key], attrgetter(key)(model)(source, t, points, mu))
        # SciPy's samplers drop every axis of length 1.
        if sizes.squeeze().shape != points.squeeze().shape:
            raise ModelError(
                f"{NAMES[key]} must have shape {points.shape}, as x has; got {sizes.shape}. "
                "Draw one for each row, as rng.normal(size=x.shape) does"
            )
        return sizes.reshape(points.shape).copy()

    sizes = draw(rng, x)
    if model._schedule.count_call(key):
        check_jump_size(NAMES[key], draw, get_candidates())
        model._schedule.record_pass(key)
    return sizes


def coefficients_at(model: Model, t: float, x: Array, mu: DirectMeasure) -> Array:
    """b and the diagonal of σσᵀ in one array, shape (2, n, d). It makes x read-only."""
    x.flags.writeable = False
    values = np.empty((2, *x.shape))
    values[0] = drift_at(model, t, x, mu)
    values[1] = variance_of(diffusion_at(model, t, x, mu), slice(None))
    return values


def _evaluate_and_check(
    model: Model, key: str, evaluate: Evaluator[Value], t: float, x: Array, mu: DirectMeasure
) -> Value:
    """Evaluate the function `key` of `model`, and then probe it on some rows of `x`."""
    name, get_function = NAMES[key], attrgetter(key)
    is_first_check = not model._schedule.has_passed(key)
    if is_first_check:
        checks.takes(name, get_function(model), "t", "x", "mu")
    result = evaluate(name, get_function(model), t, x, mu)
    if isinstance(result, np.ndarray):
        result = result.copy()  # a probe may overwrite the function's array

    def bind(instance: Model) -> RowFunction:
        def probe(points: Array) -> Array:
            values: Array = np.array(evaluate(name, get_function(instance), t, points, mu), ndmin=1)
            return values if len(values) == len(points) else values.repeat(len(points), axis=0)

        return probe

    sample = select_probe_rows(x)
    if model._twins and is_first_check:
        model._twins.models = model._twins.models or model._twins.build()
    twins = model._twins.models if model._twins else ()
    if twins and not is_first_check:
        first, second = map(bind, twins)
        check_rows(name, first, sample, x, twin=second)
    else:  # equal twins would hide a generator with a fixed seed, so each is first checked alone
        for instance in twins or [model]:
            check_rows(name, bind(instance), sample, x)
    if mu._usage.has_read_points and not mu._usage.has_read_weights:
        _check_use_of_points(
            name, lambda nu: evaluate(name, get_function(model), t, sample, nu), mu
        )
    model._schedule.record_pass(key)
    return result


def _check_use_of_points(
    name: str, evaluate: Callable[[DirectMeasure], Any], mu: DirectMeasure
) -> None:
    """Reject a function that takes the atoms of a quadrature rule for a sample.

    Its result changes if some atoms are repeated with zero weight.
    """
    if mu._weights is None or not np.ptp(mu._weights):
        return
    rows = np.linspace(0, len(mu._points) - 1, PROBE_ROW_COUNT).astype(int)
    points, weights = mu._points[rows], mu._weights[rows] / mu._weights[rows].sum()
    count = PROBE_ROW_COUNT // 3
    padded = np.vstack([points, points[:count]]), np.append(weights, np.zeros(count))
    is_valid = True
    with probing(), suppress(Exception):
        first, second = (
            np.array(evaluate(DirectMeasure(*atoms)), ndmin=1)
            for atoms in ((points, weights), padded)
        )
        is_valid = are_close(first, second, SAME_INDEX_TOLERANCE)
    if not is_valid:
        raise ModelError(
            f"{name} reads mu.points without mu.weights, but here the atoms are quadrature nodes "
            "with unequal masses. Write mu.mean(g), or mu.weights @ g(mu.points)"
        )


def _evaluate_drift(
    name: str, function: Coefficient, t: float, x: Array, mu: DirectMeasure
) -> Array:
    try:
        drift = checks.real(name, function(t, x, mu))
    except MemoryError as error:
        if f"({len(x)}, {len(x)})" not in str(error):
            raise
        raise ModelError(f"{name} built an array of shape (n, n). {SHAPE_HINT}") from error
    if drift.shape != x.shape:
        raise ModelError(
            f"{name} must have shape {x.shape}, as x has; got {drift.shape}. {SHAPE_HINT}"
        )
    return drift


def _evaluate_sigma(
    name: str, function: Coefficient, t: float, x: Array, mu: DirectMeasure
) -> SigmaBlock:
    """For n = d, diagonals (n, d) look like a matrix (d, m). One more row tells them apart."""
    n, d = x.shape
    value = function(t, x, mu)
    if n != d or np.shape(value) != (d, d):
        return _convert_to_sigma(name, value, n, d)
    padded = np.vstack([x, x[:1]])
    padded.flags.writeable = False
    sigma = _convert_to_sigma(name, function(t, padded, mu), n + 1, d)
    return sigma if isinstance(sigma, float) else sigma[:n]


def _convert_to_sigma(name: str, value: Any, n: int | None, d: int) -> SigmaBlock:
    """Validate and copy the `value` of σ for `n` rows. For a constant, `n` is None."""
    sigma = checks.real(name, value).copy()  # the function may use its array again
    if sigma.ndim == 0:
        return float(sigma)
    if sigma.ndim <= 3 and sigma.shape[:2] == (n, d):
        return sigma
    if sigma.ndim != 2 or len(sigma) != d:
        rows = n or "n"
        raise ModelError(
            f"{name} must have shape ({d}, m), as the initial law has dimension {d}; a function "
            f"may also give ({rows}, {d}) for a diagonal, or ({rows}, {d}, m) for a matrix per "
            f"particle. Got {sigma.shape}. For one number s per row, return s * np.ones_like(x)"
        )
    return sigma[None]


def _evaluate_rate(
    name: str, function: Coefficient, t: float, x: Array, mu: DirectMeasure
) -> Array:
    rates = checks.real(name, function(t, x, mu))
    if rates.size != 1 and rates.shape not in ((len(x),), (len(x), 1)):
        raise ModelError(
            f"{name} must be one number, or have shape ({len(x)}, 1) with one for each row of x; "
            f"got {rates.shape}"
        )
    return np.broadcast_to(rates.ravel(), len(x))
