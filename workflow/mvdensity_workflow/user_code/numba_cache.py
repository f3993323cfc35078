"""Keep a user's `numba.njit(cache=True)` functions out of numba's shared cache.

That cache misses an edit to a callee or a constant in another file, and would then give the old
model's numbers. Nor can it load a function whose file is no importable module.
"""

import tempfile
from typing import Any

from mvdensity_workflow.tracking.user_files import is_users

SCRATCH = tempfile.TemporaryDirectory(prefix="mvdensity-")  # goes with the process


class Unshared:
    """A cache locator, as NUMBA_CACHE_LOCATOR_CLASSES names them: a new folder a function."""

    def __init__(self) -> None:
        self.folder = tempfile.mkdtemp(dir=SCRATCH.name)

    @classmethod
    def from_function(cls, function: Any, file: str) -> "Unshared | None":
        return cls() if is_users(file) else None

    def ensure_cache_path(self) -> None:
        pass

    def get_cache_path(self) -> str:
        return self.folder

    def get_source_stamp(self) -> int:
        return 0

    def get_disambiguator(self) -> str:
        return "0"
