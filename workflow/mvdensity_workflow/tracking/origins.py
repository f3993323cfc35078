"""The origin of a result, which is all that it was made from, and the test that it still holds.

A job writes its origin as the last of its outputs, in results/<experiment>/origins/. As it is a
declared output, Snakemake removes it when the job starts, and a storage plugin uploads it.
"""

import json
import os
import sys
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from importlib import metadata
from pathlib import Path, PurePosixPath
from typing import Any

from mvdensity_workflow.config.settings import as_json
from mvdensity_workflow.tables.atomic import write_text
from mvdensity_workflow.tracking import user_files
from mvdensity_workflow.tracking.code import Code
from mvdensity_workflow.tracking.digests import MISSING, file_digest
from mvdensity_workflow.tracking.warned import Warned

INSTALLED = "<installed>/"  # begins the name of a file of an installed package
# The names of a rule's inputs that are the user's files. Its others are results.
USERS_INPUTS = ("model", "scheme", "functions", "particle_files", "style")


@dataclass(frozen=True)
class Origin:
    """`files`, `inputs` and `outputs` give the digest of each file by its relative name."""

    settings: dict[str, Any]
    code: str
    libraries: dict[str, str]  # their versions
    files: dict[str, str]  # the user's
    inputs: dict[str, str] = field(default_factory=dict)  # the results that were read
    outputs: dict[str, str] = field(default_factory=dict)
    warnings: list[Warned] = field(default_factory=list)

    def as_text(self, indent: int | None = None) -> str:
        return json.dumps(vars(self), indent=indent) + "\n"

    def write(self, path: str | Path) -> None:
        write_text(path, self.as_text(indent=1))

    @classmethod
    def parse(cls, text: bytes) -> "Origin | None":
        """None if the text is damaged, so that the result is made again."""
        try:
            fields = json.loads(text)
            fields["warnings"] = [Warned(*warned) for warned in fields["warnings"]]
            return cls(**fields)
        except (ValueError, KeyError, TypeError):
            return None

    @classmethod
    def read(cls, path: str | Path) -> "Origin | None":
        try:
            return cls.parse(Path(path).read_bytes())
        except OSError:
            return None


@dataclass(frozen=True)
class Recipe:
    """What a job is given beside its settings. The user's paths start at `folder`."""

    code: Code
    folder: Path
    checkpoint: float | None = None  # in seconds; it changes no result
    launcher: int = field(default_factory=os.getpid, repr=False)  # the process of Snakemake


class CurrentState:
    """The user's files and the installed packages as they are now. Each is looked at once.

    `search_path` is where the job's Python finds its packages, if not where this one does.
    """

    def __init__(self, folder: Path, search_path: Sequence[str] = ()) -> None:
        self._folder = folder
        self._search_path = list(search_path or sys.path)
        self.digest = cache(self._digest)
        self.version = cache(self._version)

    def origin(self, code: Code, settings: object, read: Mapping[Path, str]) -> Origin:
        """Of something that is made now, from the user's files with these digests."""
        return Origin(
            settings=_compared(settings),
            code=code.digest,
            libraries={name: self.version(name) for name in code.libraries},
            files=dict(sorted((self.name(path), value) for path, value in read.items())),
        )

    def changes(self, old: Origin, new: Origin) -> list[str]:
        """In words, why a result of the old origin is not current. Its inputs are not looked at.

        `new.files` need have only those files that are known to be read today.
        """
        keys = old.settings | new.settings
        found = [f"config key {k}" for k in keys if _setting(old, k) != _setting(new, k)]
        if old.code != new.code:
            found.append("the code")
        versions = new.libraries.items()
        found += [f"the version of {k}" for k, v in versions if old.libraries.get(k) != v]
        return found + self._changed_files(old.files, new.files)

    def _changed_files(self, old: Mapping[str, str], new: Mapping[str, str]) -> list[str]:
        """The files that were read then and have other content now, and those that are newly read.

        There is one exception. A file outside the project may stay behind as the project moves,
        and its relative name then changes. If it is newly read under that name, with the same last
        part and the same content, it is the same file.
        """
        edited = {name: digest for name, digest in old.items() if self.digest(name) != digest}
        added = {name: digest for name, digest in new.items() if name not in old}
        dropped = {name: digest for name, digest in old.items() if name not in new}
        stayed_behind = _outside(dropped) & _outside(added)
        return [
            name
            for name, digest in (edited | added).items()
            if _outside({name: digest}).isdisjoint(stayed_behind)
        ]

    def name(self, path: Path) -> str:
        """Relative, so that a project can move. A link keeps its own name, wherever it leads."""
        if installed := user_files.within_site(path):
            return INSTALLED + installed.as_posix()
        if path.is_relative_to(self._folder.absolute()):
            return path.relative_to(self._folder.absolute()).as_posix()
        place = path.parent.resolve() / path.name
        try:
            return Path(os.path.relpath(place, self._folder.resolve())).as_posix()
        except ValueError:  # on Windows, no relative path leads to another drive
            return place.as_posix()

    def path(self, name: str) -> Path:
        """The inverse of `name`."""
        if name.startswith(INSTALLED):
            for site in self._search_path:
                path = Path(site, name.removeprefix(INSTALLED)).absolute()
                if user_files.within_site(path) and path.exists():
                    return path
        return (self._folder / name).absolute()

    def _digest(self, name: str) -> str:
        return user_files.digest(self.path(name))

    def _version(self, library: str) -> str:
        installed = metadata.distributions(name=library, path=self._search_path)
        return next((package.version for package in installed), MISSING)


def result_name(path: str | Path, origin_path: str | Path) -> str:
    """Relative to the experiment's folder, which holds the folder of its origins."""
    return Path(os.path.relpath(path, Path(origin_path).parents[1])).as_posix()


def result_digests(paths: Iterable[str], origin_path: str) -> dict[str, str]:
    return {result_name(path, origin_path): file_digest(path) for path in paths}


def results_read(inputs: Any) -> list[Any]:
    """Those of a job's inputs that are not the user's own files."""
    users = {path for key in USERS_INPUTS for path in inputs.get(key, [])}
    return [path for path in inputs if path not in users]


def results_made(outputs: Any) -> list[Any]:
    return [path for path in outputs if path != outputs.origin]


def _compared(settings: object) -> dict[str, Any]:
    """The settings as JSON has them. A result stays current in another `output` folder."""
    return {key: value for key, value in as_json(settings).items() if key != "output"}


def _setting(origin: Origin, key: str) -> str | None:
    """As text, NaN equals itself, and 1 is not true."""
    return json.dumps(origin.settings[key]) if key in origin.settings else None


def _outside(files: Mapping[str, str]) -> set[tuple[str, str]]:
    """The last name and the digest of each file that lies outside the project's folder."""
    return {(PurePosixPath(name).name, v) for name, v in files.items() if name.startswith("../")}
