"""The warnings that this process has given, held back so that the worst can come first."""

import re
import warnings
from collections import Counter
from collections.abc import Iterable
from typing import Any, NamedTuple


class Warned(NamedTuple):
    kind: str  # the name of its class
    text: str
    severity: float  # orders the warnings of one kind; 0 where the warning states none


GIVEN: dict[str, Warned] = {}  # by text


def collect() -> None:
    """From now on, warnings go into GIVEN and not to the terminal."""

    def keep(message: Any, category: type[Warning], *_: Any, **__: Any) -> None:
        repeat([Warned(category.__name__, str(message), getattr(message, "severity", 0.0))])

    warnings.showwarning = keep


def repeat(earlier: Iterable[Warned]) -> None:
    """Add the warnings of another process, whose work this one takes over."""
    for warned in earlier:
        GIVEN.setdefault(warned.text, warned)


def worst_first() -> list[Warned]:
    """Each distinct warning. The kinds keep the order in which they first came."""
    given = list(GIVEN.values())  # at once, as another thread may add one
    kinds = list(dict.fromkeys(warned.kind for warned in given))
    return sorted(given, key=lambda warned: (kinds.index(warned.kind), -warned.severity))


def abridged(texts: Iterable[str], alike: int) -> list[str]:
    """At most so many of the texts that differ only in their numbers."""
    counts: Counter[str] = Counter()
    kept = []
    for text in texts:
        form = re.sub(r"-?\d[\d.,]*(e[-+]?\d+)?", "0", text)
        counts[form] += 1
        if counts[form] <= alike:
            kept.append(text)
    return kept
