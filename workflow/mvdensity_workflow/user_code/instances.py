"""A fresh model and scheme for each particle system, so that no state passes between systems."""

import zlib
from contextlib import suppress
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from mvdensity import Model
from mvdensity.core.model import Twins
from mvdensity.core.step import Scheme, euler
from mvdensity_workflow.config.settings import Experiment
from mvdensity_workflow.user_code.functions import user_functions
from mvdensity_workflow.user_code.loading import Files, build_model, build_scheme


@dataclass(frozen=True)
class Instance:
    """A model and a scheme, with the user's `files` that were run to build them."""

    model: Model
    scheme: Scheme
    files: Files


class InstanceFactory:
    """Builds the instances of an experiment. Paths in `settings` start at `directory`.

    Running a user's file can be slow, as it is if the file compiles a function. So an instance is
    reused for as long as its pickle shows that no system has changed it.
    """

    def __init__(self, settings: Experiment, directory: Path) -> None:
        self._settings = settings
        self._directory = directory
        self._instance = self._build_instance()
        self._fresh_checksum = _compute_checksum(self._instance)
        # Euler's scheme calls the drift once per step, so a drift with a memory is well defined.
        if self._instance.scheme is euler:
            object.__setattr__(self._instance.model, "_twins", Twins(self._build_twins))

    def get_fresh_instance(self) -> Instance:
        """Return an instance in the state in which the user's files build it."""
        used = self._instance
        if self.may_have_changed():
            self._instance = self._build_instance()
            self._fresh_checksum = _compute_checksum(self._instance)
            for name in ("_schedule", "_twins"):
                object.__setattr__(self._instance.model, name, getattr(used.model, name))
        return self._instance

    def get_model_and_scheme(self) -> tuple[Model, Scheme]:
        """Return the model and the scheme of a fresh instance."""
        instance = self.get_fresh_instance()
        return instance.model, instance.scheme

    def may_have_changed(self) -> bool:
        """Return False only if the latest instance is still in its fresh state."""
        checksum = self._fresh_checksum
        return checksum is None or _compute_checksum(self._instance) != checksum

    def _build_twins(self) -> tuple[Model, ...]:
        count = 2 if self.may_have_changed() else 0
        return tuple(build_model(self._settings, self._directory) for _ in range(count))

    def _build_instance(self) -> Instance:
        files: Files = {}
        model = build_model(self._settings, self._directory, files)
        scheme = build_scheme(self._settings, self._directory, files)
        if hasattr(self._settings, "observables"):  # their files are part of the instance
            user_functions("observables", self._settings, self._directory, files)
        return Instance(model, scheme, files)


class _ChecksumWriter:
    """A file object that keeps only the CRC of what is written to it."""

    checksum = 0

    def write(self, data: Any) -> None:
        self.checksum = zlib.crc32(memoryview(data).tobytes("A"), self.checksum)


def _compute_checksum(instance: Instance) -> int | None:
    """Return a checksum of the user's objects in `instance`, or None if one cannot be pickled."""
    if not instance.files:
        return 0
    import cloudpickle  # it includes the closures and the globals of functions

    arguments = [getattr(instance.model, field.name) for field in fields(Model) if field.init]
    variables = [
        value
        for namespace in instance.files.values()
        for name, value in namespace.items()
        if not name.startswith("__")
    ]
    writer = _ChecksumWriter()
    with suppress(Exception):
        cloudpickle.dump((arguments, instance.scheme, variables), writer)
        return writer.checksum
    return None
