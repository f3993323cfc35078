"""Simulated particles that carry their domain, so that a density estimate respects its boundaries.

Selecting, reshaping, transposing, copying and concatenating keep the domain. Arithmetic returns a
plain array, and writing into the array removes the domain.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from mvdensity.core.checks import Array
from mvdensity.core.domains import Domain, DomainLike, domain_of

CONCATENATIONS = (np.concatenate, np.vstack, np.hstack, np.stack, np.column_stack)
SELECTIONS = (np.copy, np.delete)  # NumPy's other selections call a method of the array
WRITES = (np.copyto, np.place, np.put, np.putmask)


@dataclass
class _DomainCell:
    """The views of one array share this cell, so a write through any of them clears it for all."""

    domain: Domain


def _forward_layout_method(name: str) -> Callable[..., Any]:
    """Return the ndarray method `name`, applied to the values and to their coordinate numbers."""

    def method(self: ParticleArray, *arguments: Any, **options: Any) -> Any:
        values = getattr(self.view(np.ndarray), name)(*arguments, **options)
        if self._cell is None or not isinstance(values, np.ndarray) or "out" in options:
            return values
        coordinates = getattr(self._coordinates, name)(*arguments, **options)
        is_view = np.may_share_memory(values, self.view(np.ndarray))
        return _wrap(values, coordinates, self._cell if is_view else _DomainCell(self._cell.domain))

    return method


class ParticleArray(np.ndarray):
    """An array in which each entry knows which coordinate of the domain it is."""

    # NumPy leaves both unset in any array that it derives from this one by another method.
    _cell: _DomainCell | None = None
    _coordinates: np.ndarray  # of the same shape as the array

    __getitem__ = _forward_layout_method("__getitem__")
    copy = _forward_layout_method("copy")
    flatten = _forward_layout_method("flatten")
    ravel = _forward_layout_method("ravel")
    reshape = _forward_layout_method("reshape")
    squeeze = _forward_layout_method("squeeze")
    take = _forward_layout_method("take")
    transpose = _forward_layout_method("transpose")

    @property
    def T(self) -> Any:
        return self.transpose()

    def astype(self, dtype: Any, *arguments: Any, **options: Any) -> Any:
        """Keep the domain only in float64, as rounding can move a value past a boundary."""
        if np.dtype(dtype) == self.dtype:
            return self.copy()
        return self.view(np.ndarray).astype(dtype, *arguments, **options)

    def __setitem__(self, key: Any, value: Any) -> None:
        super().__setitem__(key, value)
        self._clear_domain()

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        written = inputs[:1] if method == "at" else options.get("out", ())
        options = {
            key: tuple(map(_unwrap, value)) if key == "out" else _unwrap(value)
            for key, value in options.items()
        }
        result = getattr(ufunc, method)(*map(_unwrap, inputs), **options)
        for array in written:
            if isinstance(array, ParticleArray):
                array._clear_domain()
        return result

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        result = super().__array_function__(function, types, arguments, options)
        if not arguments or self._cell is None:
            return result
        arrays, *rest = arguments
        if function in WRITES and arrays is self:
            self._clear_domain()
        if function in SELECTIONS and arrays is self:
            coordinates = function(self._coordinates, *rest, **options)
            return _wrap(result, coordinates, _DomainCell(self._cell.domain))
        if function not in CONCATENATIONS:
            return result
        if options.keys() - {"axis"} or any(
            getattr(array, "_cell", None) != self._cell for array in arrays
        ):
            return result
        coordinates = function([array._coordinates for array in arrays], *rest, **options)
        return _wrap(result, coordinates, _DomainCell(self._cell.domain))

    def __reduce_ex__(self, protocol: Any) -> Any:
        if self._cell is None:
            return self.view(np.ndarray).__reduce_ex__(protocol)
        return _wrap, (self.view(np.ndarray), self._coordinates, self._cell)

    def __copy__(self) -> Any:
        return self.copy()

    def __deepcopy__(self, memo: Any) -> Any:
        return self.copy()

    def __repr__(self) -> str:
        return repr(self.view(np.ndarray))

    def _clear_domain(self) -> None:
        if self._cell is not None:
            self._cell.domain = {}


def attach_domain(x: Array, domain: Domain) -> Array:
    """Return a view of the positions `x`, of shape (..., d), that carries a non-empty `domain`."""
    if not domain:
        return x
    coordinates = np.broadcast_to(np.arange(x.shape[-1], dtype=np.int8), x.shape)
    return _wrap(x, coordinates, _DomainCell(domain))


def resolve_domain(given: DomainLike, particles: Any, dimension: int) -> Domain:
    """Return the `given` domain, checked. If it is None, return the one that `particles` carry."""
    if given is not None or not isinstance(particles, ParticleArray) or particles._cell is None:
        return domain_of(given, dimension)
    coordinates = particles._coordinates.reshape(-1, dimension)
    domain = {}
    for k, column in enumerate(coordinates.T):
        present = np.flatnonzero(np.bincount(column)).tolist()
        axis, *others = {particles._cell.domain.get(coordinate) for coordinate in present}
        if axis is not None and not others:
            domain[k] = axis
    return domain


def _wrap(values: Array, coordinates: np.ndarray, cell: _DomainCell) -> ParticleArray:
    array = values.view(ParticleArray)
    array._coordinates, array._cell = coordinates, cell
    return array


def _unwrap(value: Any) -> Any:
    return value.view(np.ndarray) if isinstance(value, ParticleArray) else value
