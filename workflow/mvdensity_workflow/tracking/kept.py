"""Finished systems and checkpoints, which wait in results/<experiment>/.kept for their table.

An entry is a line with its origin, followed by arrays in NumPy's format. It is used by the same
rule as any result, so an entry of another model is simply passed over.
"""

import os
import zlib
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from mvdensity_workflow.config.settings import as_json
from mvdensity_workflow.tracking import user_files, warned
from mvdensity_workflow.tracking.origins import CurrentState, Origin, Recipe

KEPT = ".kept"
# The entries of the system that is followed through `times`, and for its `paths`. Each is named
# as the output of its job.
EVOLUTION = "evolution"
PATHS = "paths"
FOLLOWED = (EVOLUTION, PATHS)


def system_name(n: int, repeat: int) -> str:
    return f"{n}-{repeat}"


def repeat_name(part: int | str, repeat: int | str) -> str:
    """Of a finished repeat of a convergence study."""
    return f"differences-{part}-{repeat}"


def checkpoint_name(name: str) -> str:
    return f"{name}.checkpoint"


def is_finished_system(entry: Path) -> bool:
    """And not a checkpoint, or an entry that was being written."""
    return not entry.suffix


def of_any_part(settings: object) -> dict[str, Any]:
    """A system does not depend on the others that its job simulates."""
    return {key: value for key, value in as_json(settings).items() if key != "systems"}


def write_entry(path: Path, origin: Origin, arrays: Sequence[np.ndarray]) -> None:
    """To flush each entry to the disk would take longer than a small system.

    So the entry has a checksum for each array, and one that a power cut has spoilt is passed over.
    """
    arrays = [np.ascontiguousarray(array) for array in arrays]
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f"{path.name}.{os.getpid()}.partial")
    with partial.open("wb") as file:
        file.write(replace(origin, outputs=_checksums(arrays)).as_text().encode())
        for array in arrays:
            np.save(file, array, allow_pickle=False)
    partial.replace(path)


def origin_of(entry: Path) -> Origin | None:
    with entry.open("rb") as file:
        return Origin.parse(file.readline())


def read_entry(path: Path) -> tuple[Origin, list[np.ndarray]] | None:
    try:
        with path.open("rb") as file:
            origin = Origin.parse(file.readline())
            if origin is None:
                return None
            arrays = [np.load(file) for _ in origin.outputs]
    except (OSError, ValueError, EOFError):
        return None
    return (origin, arrays) if _checksums(arrays) == origin.outputs else None


def _checksums(arrays: Sequence[np.ndarray]) -> dict[str, str]:
    return {str(k): f"{array.shape} {zlib.crc32(array.data)}" for k, array in enumerate(arrays)}


class KeptSystems:
    """The entries of one experiment, as one of its jobs sees them.

    `inputs` has the digests of the results that the job reads.
    """

    def __init__(
        self, folder: Path, recipe: Recipe, settings: object, inputs: dict[str, str]
    ) -> None:
        self.folder = folder
        self.recipe = recipe
        self._settings = of_any_part(settings)
        self._inputs = inputs
        self._used: set[str] = set()
        self._needed: dict[Path, str] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker gets an object of its own, with nothing that this process has looked up."""
        return KeptSystems, (self.folder, self.recipe, self._settings, self._inputs)

    def save(self, name: str, arrays: Sequence[np.ndarray]) -> None:
        origin = self._state.origin(self.recipe.code, self._settings, user_files.read_so_far())
        origin = replace(
            origin,
            code=self._code_as_run,
            inputs=self._inputs,
            warnings=list(warned.GIVEN.values()),
        )
        self._used.add(name)
        write_entry(self.folder / name, origin, arrays)

    def load(self, name: str) -> list[np.ndarray] | None:
        """The arrays, if they are current. The job takes over their files and their warnings.

        The first call must come after the model is built, and before any system is simulated.
        """
        if self._needed is None:
            self._needed = user_files.read_so_far()
        self._used.add(name)
        entry = read_entry(self.folder / name)
        if entry is None:
            return None
        old, arrays = entry
        new = self._state.origin(self.recipe.code, self._settings, self._needed)
        if old.inputs != self._inputs or self._state.changes(old, new):
            return None
        for file, value in old.files.items():
            if self._state.digest(file) != value:  # it is read under another name today
                continue
            if user_files.READ.setdefault(self._state.path(file), value) != value:
                return None  # it was edited after this job had read it
        warned.repeat(old.warnings)
        return arrays

    def remove(self, name: str) -> None:
        (self.folder / name).unlink(missing_ok=True)

    def clear(self) -> None:
        """Remove the entries that this job has used, once its tables are complete."""
        for name in self._used:
            self.remove(name)

    @cached_property
    def _state(self) -> CurrentState:
        return CurrentState(self.recipe.folder)

    @cached_property
    def _code_as_run(self) -> str:
        return self.recipe.code.digest_as_run()
