"""What the layers say: warnings, summaries of results, and a progress bar on a terminal."""

import sys
import warnings
from collections.abc import Iterable
from traceback import walk_stack
from typing import Any, TypeVar

from mvdensity.core.checks import Array

T = TypeVar("T")
PATIENCE = 2.0  # seconds before a bar appears, so that short calls stay silent


def warn(message: str, kind: type[RuntimeWarning], severity: float = 0.0) -> None:
    """Warn at the caller's line, however deep in the library the cause was found.

    The warning carries its `severity`, by which a collector can put the worst of a kind first.
    """
    level = 1
    for frame, _ in walk_stack(sys._getframe()):
        if frame.f_globals.get("__name__", "").split(".")[0] not in ("mvdensity", "contextlib"):
            break
        level += 1
    warning = kind(message)
    vars(warning)["severity"] = float(severity)
    warnings.warn(warning, stacklevel=level)


def progress(items: Iterable[T], label: str, count: int | None = None) -> Iterable[T]:
    """The items, with a bar if the output is a terminal."""
    if not (sys.stderr and sys.stderr.isatty()):
        return items
    from tqdm import tqdm

    return tqdm(items, label, count, leave=False, delay=PATIENCE)


def summary(result: Any, details: str) -> str:
    """What a result with a `density` prints in place of its arrays."""
    *others, count = result.density.shape
    points = "point" if count == 1 else "points"
    if others:
        points += f", of shape {result.density.shape}"
    fields = [name for name in vars(result) if not name.startswith("_")]
    return (
        f"{type(result).__name__} at {count:,} {points}: "
        f"peak {result.density.max():.3g}, {details}\nfields: {', '.join(fields)}"
    )


def span(values: Array) -> str:
    """The range of the values, as text."""
    low, high = f"{values.min():.3g}", f"{values.max():.3g}"
    return low if low == high else f"{low} to {high}"
