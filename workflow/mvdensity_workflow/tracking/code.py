"""All the code that a script can run. Snakemake itself sees no edit to an imported module."""

import ast
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from mvdensity_workflow import LIBRARY, PACKAGE, SCRIPTS, STYLE
from mvdensity_workflow.tracking.digests import file_digest, source_digest, text_digest

SAVING = PACKAGE / "plots" / "saving.py"  # which every script imports that draws
ROOTS = {LIBRARY.name: LIBRARY.parent, PACKAGE.name: PACKAGE.parent}
# These hand values on or keep records, and compute no number, so an edit to them reruns nothing.
# The library's __init__.py imports everything, and is followed name by name instead.
IGNORED = (
    PACKAGE / "config" / "settings.py",
    PACKAGE / "jobs" / "frame.py",
    PACKAGE / "tracking",
    LIBRARY / "__init__.py",
)
# The packages whose version counts: for every job, and for one that runs a certain module.
LIBRARIES = ("numpy", "scipy", "numba", "pyarrow")
LIBRARIES_OF = {
    SAVING: ("matplotlib",),
    PACKAGE / "studies" / "peers.py": ("fastkde", "getdist", "KDEpy"),
}


@dataclass(frozen=True)
class Code:
    """The files of a script as Snakemake found them, and the packages that they rest on."""

    files: tuple[Path, ...]
    libraries: tuple[str, ...]
    digest: str  # apart from comments
    bytes_digest: str  # which is quick to check again

    def digest_as_run(self) -> str:
        """For a job as it ends. If the files were edited since, nobody knows which code ran."""
        if _bytes_digest(self.files) != self.bytes_digest:
            return "edited during the run"
        return self.digest


@cache
def code_of(script: str, with_users_code: bool) -> Code:
    """Follows the imports of scripts/<script>.py, also those within functions."""
    waiting = [SCRIPTS / f"{script}.py"]
    if with_users_code:  # which may call anything in the library
        waiting += LIBRARY.rglob("*.py")
    found: set[Path] = set()
    while waiting:
        file = waiting.pop()
        if file not in found:
            found.add(file)
            waiting += imported_files(file)
            if file == SAVING:  # plots are looked up by name
                waiting += PACKAGE.glob("plots/*.py")
    if SAVING in found:
        found.add(STYLE)
    more = [name for file, names in LIBRARIES_OF.items() if file in found for name in names]
    files = tuple(sorted(found))
    digest = text_digest(" ".join(sorted(map(_named_digest, files))))
    return Code(files, (*LIBRARIES, *more), digest, _bytes_digest(files))


@cache
def imported_files(file: Path) -> list[Path]:
    """The files of our two packages that this file imports."""
    names: list[str] = []
    for node in ast.walk(ast.parse(file.read_bytes())):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            names += [f"{node.module}.{alias.name}" for alias in node.names]
    if LIBRARY.name in names:  # any of its public names may be used
        names += _public_names()
    candidates = set()
    for name in names:
        parts = _public_names().get(name, name).split(".")
        if parts[0] in ROOTS:
            for depth in range(1, len(parts) + 1):
                base = ROOTS[parts[0]].joinpath(*parts[:depth])
                candidates |= {base.with_suffix(".py"), base / "__init__.py"}
    return [f for f in candidates if f.is_file() and not any(map(f.is_relative_to, IGNORED))]


@cache
def _public_names() -> dict[str, str]:
    """Where each is defined, such as "mvdensity.public.density.kde" for "mvdensity.kde"."""
    tree = ast.parse((LIBRARY / "__init__.py").read_bytes())
    return {
        f"{LIBRARY.name}.{alias.name}": f"{node.module}.{alias.name}"
        for node in tree.body
        if isinstance(node, ast.ImportFrom)
        for alias in node.names
    }


@cache
def _named_digest(file: Path) -> str:
    return f"{file.parent.name}/{file.name}:{source_digest(file)}"


def _bytes_digest(files: Iterable[Path]) -> str:
    return text_digest(" ".join(map(file_digest, files)))
