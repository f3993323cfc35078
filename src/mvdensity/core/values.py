"""Value semantics for frozen dataclasses whose fields may be arrays."""

from dataclasses import fields
from typing import Any

import numpy as np


class ValueObject:
    """A base for a frozen dataclass with `eq=False`. It compares and hashes arrays by value."""

    def _copy_array_fields(self, *names: str) -> None:
        """Replace each array or sequence among the fields `names` by a read-only float64 copy."""
        for name in names:
            value = getattr(self, name)
            if not (value is None or callable(value) or np.isscalar(value)):
                array = np.array(value, dtype=float)
                array.flags.writeable = False
                object.__setattr__(self, name, array)

    def _get_key(self) -> tuple[Any, ...]:
        values = (getattr(self, field.name) for field in fields(self) if field.compare)  # type: ignore[arg-type]
        return tuple(map(_convert_to_hashable, values))

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and self._get_key() == other._get_key()

    def __hash__(self) -> int:
        return hash(self._get_key())


def _convert_to_hashable(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return value.shape, (value + 0.0).tobytes()  # the sum turns −0 into 0
    return tuple(value) if isinstance(value, list) else value
