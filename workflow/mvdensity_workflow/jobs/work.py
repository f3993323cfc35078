"""What a job that simulates hands to its workers: settings, to build the model from."""

from typing import Any

from mvdensity import Model
from mvdensity.core.domains import Domain, domain_of
from mvdensity.core.step import Scheme
from mvdensity_workflow.analyses.observables import Recorder
from mvdensity_workflow.config.settings import Settings
from mvdensity_workflow.tracking import user_files, warned
from mvdensity_workflow.tracking.kept import KeptSystems
from mvdensity_workflow.user_code.instances import InstanceFactory


class Work:
    """The model, the scheme and any observables. A subclass does one task per call, into .kept."""

    def __init__(self, settings: Settings, kept: KeptSystems) -> None:
        self._settings = settings
        self._kept = kept
        self._instances = InstanceFactory(settings, kept.recipe.folder)
        self._instance = self._instances.get_fresh_instance()
        self.domain: Domain = domain_of(self._instance.model.domain, settings.dimension)
        self._recorder = self._build_recorder()

    def _start_system(self) -> tuple[Model, Scheme]:
        """Return a fresh model and scheme, and make `_recorder` share their files."""
        previous, self._instance = self._instance, self._instances.get_fresh_instance()
        if self._instance is not previous:
            self._recorder = self._build_recorder()
        return self._instance.model, self._instance.scheme

    def _build_recorder(self) -> Recorder | None:
        if not hasattr(self._settings, "observables"):
            return None
        return Recorder(self._settings, self.domain, self._kept.recipe.folder, self._instance.files)

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker builds the model for itself, so that it need not be picklable."""
        return _in_worker, (type(self), self._settings, self._kept)


def _in_worker(kind: type[Work], settings: Settings, kept: KeptSystems) -> Work:
    warned.collect()
    user_files.ignore([kept.folder])
    return kind(settings, kept)
