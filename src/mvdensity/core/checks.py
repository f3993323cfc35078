"""Turn arguments into clean values, or raise an error that names the cause."""

import inspect
import math
from collections.abc import Callable, Collection
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mvdensity.core.errors import ModelError

Array = NDArray[Any]  # float64 unless a docstring says otherwise

# Larger inputs would exhaust the memory or run for days, so they are refused at once.
MAX_PARTICLES = 10**8
MAX_OBSERVATIONS = 10**15  # the sum of `counts`, which float64 still holds exactly
MAX_DIMENSION = 100
MAX_STEPS = 10**7
MAX_SYSTEM_WORK = 1e13  # particle-steps times d: about two days, which more cores cannot shorten
MAX_ORDER = 201

ARGUMENT_SYNONYMS = {"time": "t", "state": "x", "law": "mu", "measure": "mu"}


def whole(name: str, value: Any, least: int, most: float = math.inf) -> int:
    """An integer within limits. A float without a fractional part, such as 1e5, counts."""
    integral = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not integral:
        raise ValueError(f"{name} must be a whole number, not {value!r}")
    if value < least:
        raise ValueError(f"{name} must be at least {least}, not {value}")
    if value > most:
        raise ValueError(f"{name} must be at most {most:,}, not {value}")
    return int(value)


def positive(name: str, value: Any) -> float:
    """A finite number above 0."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise ValueError(f"{name} must be a positive finite number, not {value!r}")
    return float(value)


def one_of(name: str, value: Any, choices: Collection[str]) -> str:
    """One of these names."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(choices)}; got {value!r}")
    return value


def takes(name: str, function: Callable[..., Any], *arguments: str) -> None:
    """A function that can be called with these arguments, and names none at a wrong position."""
    try:
        signature = inspect.signature(function, follow_wrapped=False)
    except (TypeError, ValueError):  # a compiled function may not tell
        return
    taken = tuple(signature.parameters)
    fault = (
        f"{name} must be a function of ({', '.join(arguments)}), but it takes ({', '.join(taken)})"
    )
    try:
        signature.bind(*arguments)
    except TypeError as error:
        raise ModelError(f"{fault}. It is given them all, even if it does not use them") from error
    names = [parameter.strip("_").lower() for parameter in taken[: len(arguments)]]
    names = [ARGUMENT_SYNONYMS.get(parameter, parameter) for parameter in names]
    if any(own != expected in names for own, expected in zip(names, arguments, strict=False)):
        raise ModelError(f"{fault}: the order matters")


def validate_work(n: int, steps: int, dimension: int = 1) -> None:
    """Reject a system of more than MAX_SYSTEM_WORK particle-steps times its `dimension`."""
    if n * steps * dimension > MAX_SYSTEM_WORK:
        raise ValueError(
            f"n × steps × dimension must be at most {MAX_SYSTEM_WORK:.0e}, which takes about two "
            f"days; got n={n:,} and steps={steps:,}"
            + (f" in dimension {dimension}" if dimension > 1 else "")
        )


def odd_order(value: Any) -> int:
    """The order ℓ of a kernel."""
    order = whole("order", value, 1, MAX_ORDER)
    if order % 2 == 0:
        raise ValueError(f"order must be odd (1, 3, 5, ...), not {order}")
    return order


def real(name: str, values: Any) -> Array:
    """A float64 array. Masked entries, and a complex or string dtype, are refused."""
    if type(values) is np.ndarray and values.dtype == np.float64:
        return values
    if hasattr(values, "mask") and np.ma.is_masked(values):  # np.ma is slow to import
        raise ValueError(f"{name} has masked entries; remove them first")
    try:
        array = np.asarray(values)
        if values is not None and array.dtype.kind in "biufO":
            return array.astype(np.float64)
    except (TypeError, ValueError):
        pass
    raise ValueError(f"{name} must be an array of real numbers, not {values!r:.80}")


def finite(name: str, values: ArrayLike) -> Array:
    """A float64 array without a NaN or an infinity."""
    array = real(name, values)
    if not np.isfinite(array).all():
        row = np.argwhere(~np.isfinite(np.atleast_1d(array)))[0, 0]
        raise ValueError(f"{name} must be finite, but row {row} has a NaN or an infinity")
    return array


def points(name: str, values: ArrayLike, dimension: int | None = None) -> Array:
    """Finite points as a contiguous (n, d) array, from (n, d) or, in one dimension, (n,)."""
    array = finite(name, values)
    shape = array.shape
    if array.ndim < 2:
        array = array.reshape(-1, 1)
    if array.ndim > 2 or array.size == 0:
        raise ValueError(f"{name} must have shape (n,) or (n, d) and not be empty; got {shape}")
    if array.shape[1] > max(len(array), MAX_DIMENSION):
        raise ValueError(
            f"{name} must have one point per row, but the shape is {shape}: transpose it"
        )
    if dimension is not None and array.shape[1] != dimension:
        raise ValueError(
            f"{name} must have shape (n, {dimension}), as the dimension is {dimension}; got {shape}"
        )
    whole(f"the dimension of {name}, of shape {shape},", array.shape[1], 1, MAX_DIMENSION)
    return np.ascontiguousarray(array)


def weights(values: ArrayLike, count: int) -> Array:
    """One non-negative weight per particle, scaled to a sum of 1."""
    array = finite("weights", values)
    if array.shape not in ((count,), (count, 1)):
        raise ValueError(f"weights must have shape ({count},), one per particle; got {array.shape}")
    if array.min() < 0:
        raise ValueError(
            f"weights must not be negative, but row {array.argmin()} has {array.min()}; "
            "if they are logarithms, give exp(w − max w)"
        )
    if not array.any():
        raise ValueError("the weights are all 0")
    array = array.ravel() / array.max()  # so that the sum cannot overflow
    return array / array.sum()


def counts(values: ArrayLike, rows: int) -> Array:
    """How often each row was observed, as integers."""
    array = finite("counts", values)
    if array.shape not in ((rows,), (rows, 1)):
        raise ValueError(f"counts must have shape ({rows},), one per row; got {array.shape}")
    array = array.ravel()
    if (is_bad := (array < 0) | (array % 1 != 0)).any():
        raise ValueError(
            f"counts must be whole numbers from 0, but row {is_bad.argmax()} has "
            f"{array[is_bad.argmax()]}; importance weights are given as `weights`"
        )
    if array.max() > MAX_OBSERVATIONS or not 2 <= array.sum() <= MAX_OBSERVATIONS:
        raise ValueError(f"the counts must add up to between 2 and {MAX_OBSERVATIONS:.0e}")
    return array.astype(np.int64)


def rows(values: Any, count: int) -> Array:
    """What an integrand returned for `count` points, as (count, k)."""
    array = real("the value of f", values)
    if array.ndim not in (1, 2) or len(array) != count:
        raise ModelError(
            f"f must return one row for each of the {count} points it is given, "
            f"shape ({count}, k); got {array.shape}"
        )
    return array[:, None] if array.ndim == 1 else array


def columns(values: Any, dimension: int) -> list[int]:
    """Different coordinates, counted from 0. One may stand without a list."""
    given = list(values) if np.iterable(values) and not isinstance(values, str) else [values]
    name = "a column of mu.marginal, counted from 0,"
    kept = [whole(name, value, 0, dimension - 1) for value in given]
    if not kept or len(set(kept)) < len(kept):
        raise ValueError(f"mu.marginal needs one or more different columns; got {kept}")
    return kept


def weight_values(g: Any, y: Array, method: str = "weighted") -> Array:
    """The values g(y) of the function in `mu.weighted` or `mu.tilt`, as (n,).

    The logarithm of a weight may be −∞.
    """
    name = f"the {'g' if method == 'weighted' else 'log_weight'} of mu.{method}"
    if not callable(g):
        raise ValueError(f"mu.{method} takes a function of the points, such as lambda y: y[:, 1:]")
    values = real(name, g(y))
    if values.shape not in ((len(y),), (len(y), 1)):
        raise ModelError(
            f"{name} must return shape ({len(y)}, 1), one number per point; got "
            f"{values.shape}. Weigh by one column at a time, and give every reduction axis=1"
        )
    is_valid = np.isfinite(values) if method == "weighted" else values < np.inf
    if not is_valid.all():
        raise FloatingPointError(f"{name} is not finite at {y[is_valid.argmin()].tolist()}")
    return values.reshape(-1)
