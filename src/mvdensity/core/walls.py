"""The kinds of wall. Those that absorb or reset are only declared here; `terms` simulates them."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import NamedTuple

import numpy as np

from mvdensity.core.checks import Array


@dataclass(frozen=True)
class Reset:
    """A wall that sends each particle that meets it to another place, from where it goes on.

    Parameters
    ----------
    to : float
        That place. It lies between the walls, or on a reflecting one. Only the wall's own
        coordinate is changed.

    Examples
    --------
    A neuron charges at the rate 1, fires at 2 and restarts from 0. So it fires twice by t = 5.

    >>> import numpy as np
    >>> import mvdensity as mv
    >>> threshold = mv.Interval(-np.inf, 2, walls=mv.Reset(0))
    >>> neuron = mv.Model(lambda t, x, mu: 0 * x + 1, 0.0, mv.Dirac(0), threshold)
    >>> system = mv.System(neuron, 2, step=0.5)
    >>> system.advance(10)
    >>> system.mu.lost, system.mu.mean()
    (2.0, array([1.]))
    """

    to: float

    def __post_init__(self) -> None:
        if not (isinstance(self.to, Real) and math.isfinite(self.to)):
            raise ValueError(f"Reset needs a finite number, not {self.to!r:.80}")
        object.__setattr__(self, "to", float(self.to))


Wall = str | Reset


class Exit(NamedTuple):
    """A wall that absorbs or resets."""

    position: float
    inward: int  # the direction from it into the domain: 1 or −1
    to: float | None  # where it resets to; None if it absorbs


def exits_of(lower: float, upper: float, walls: Wall | tuple[Wall, Wall]) -> list[Exit]:
    """The exits of an interval with these ends and these walls, which are checked."""
    kinds = walls if isinstance(walls, tuple) else (walls, walls)
    if len(kinds) != 2 or not all(map(_is_wall, kinds)):
        raise ValueError(
            "walls must be 'reflecting', 'absorbing', mv.Reset(to), or a pair of those for the "
            f"lower and the upper wall; got {walls!r:.80}"
        )
    exits = [
        Exit(end, inward, kind.to if isinstance(kind, Reset) else None)
        for end, inward, kind in zip((lower, upper), (1, -1), kinds, strict=True)
        if kind != "reflecting" and math.isfinite(end)
    ]
    if not exits and kinds != ("reflecting", "reflecting"):
        raise ValueError(
            f"only a finite end can absorb or reset, and with the ends {lower:g} and {upper:g}, "
            f"walls={walls!r} has no such wall"
        )
    for to in (wall.to for wall in exits if wall.to is not None):
        if not lower <= to <= upper or to in [wall.position for wall in exits]:
            raise ValueError(
                f"Reset({to:g}) must lead between the walls {lower:g} and {upper:g}, or onto one "
                "that reflects"
            )
    return exits


def _is_wall(kind: object) -> bool:
    return isinstance(kind, Reset) or (
        isinstance(kind, str) and kind in ("reflecting", "absorbing")
    )


def least_distance(a: Array, b: Array, variance: Array, exponential: Array) -> Array:
    """The minimum of a Brownian bridge from a to b: (a + b − √((b − a)² + 2 v E)) / 2.

    v is its variance, and E a standard exponential value. For a, b > 0, the minimum is at most 0
    with the probability exp(−2ab / v).
    """
    return (a + b - np.sqrt((b - a) ** 2 + 2 * variance * exponential)) / 2
