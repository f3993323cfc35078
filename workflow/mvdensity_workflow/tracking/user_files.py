"""Which files a user's model reads, and what they held at that moment.

Reading the model's text cannot tell: it may extend `sys.path`, import inside its drift, or load
data. So Python's audit hook (PEP 578) reports each file as it is opened, and each compiled module
or shared library as it is loaded.
"""

import os
import sys
import traceback
from collections.abc import Iterable
from functools import cache
from importlib.util import source_from_cache
from pathlib import Path

from mvdensity_workflow import LIBRARY, PACKAGE, SCRIPTS
from mvdensity_workflow.tracking.code import LIBRARIES
from mvdensity_workflow.tracking.digests import file_digest, source_digest

# Spelt as its modules are imported. Windows keeps the compiled ones in a folder of their own.
STANDARD_LIBRARY = (Path(os.__file__).parent, Path(sys.base_exec_prefix, "DLLs"))
NOT_THEIRS = (LIBRARY, PACKAGE, SCRIPTS, *map(Path, ["/etc", "/proc", "/sys", "/System"]))
SITES = {"site-packages", "dist-packages"}  # the names of folders of installed packages
# Installed packages that are known by their version or as our code, or that shape no number.
KNOWN_PACKAGES = {*LIBRARIES, "llvmlite", LIBRARY.name, PACKAGE.name}
KNOWN_PACKAGES |= {"cloudpickle", "joblib", "psutil", "threadpoolctl.py", "tqdm"}
COMPILED_CACHES = (".nbi", ".nbc", ".checksum")  # of numba's loops
METADATA = (".dist-info", ".egg-info")  # a search for plugins reads that of every package
WRITING = os.O_WRONLY | os.O_TRUNC | os.O_EXCL  # flags of `open`

READ: dict[Path, str] = {}  # absolute path: digest
_ignored: set[Path] = set()  # files and folders
_watching = False


def watch() -> None:
    """From now on, note in READ each of the user's files that this process opens to read."""
    global _watching
    _install()
    _watching = True


def ignore(paths: Iterable[str | Path]) -> None:
    """These files or folders are the workflow's own."""
    _ignored.update(Path(path).absolute() for path in paths)


def read_so_far() -> dict[Path, str]:
    """Apart from files that were also written, as those are no input."""
    return {path: value for path, value in READ.items() if path not in _ignored}


def stop() -> dict[Path, str]:
    """Stop watching, and hand over what was read."""
    global _watching
    _watching = False
    found = read_so_far()
    READ.clear()
    return found


def note(path: Path) -> None:
    """Call this before reading, so that a later edit cannot pass for what was read."""
    path = path.absolute()
    if path not in READ:
        READ[path] = ""  # as `digest` opens the file too
        READ[path] = digest(path)


def digest(path: Path) -> str:
    """Nobody edits the comments of an installed package, and to parse it all would be slow."""
    return file_digest(path) if within_site(path) else source_digest(path)


def within_site(path: Path) -> Path | None:
    """The path of an installed package's file from its site folder, such as yaml/nodes.py."""
    for depth, part in reversed(list(enumerate(path.parts[:-1], 1))):
        if part in SITES:
            return Path(*path.parts[depth:])
    return None


def is_installed(file: str | Path) -> bool:
    path = Path(file).absolute()
    return bool(SITES.intersection(path.parts)) or any(map(path.is_relative_to, STANDARD_LIBRARY))


def is_users(file: str | Path) -> bool:
    path = Path(os.path.normpath(Path(file).absolute()))  # numba opens our files through "../"
    is_script = path.parent.match(".snakemake/scripts")  # the passing copy that a job runs
    return not (is_installed(path) or is_script or any(map(path.is_relative_to, NOT_THEIRS)))


@cache
def _install() -> None:
    sys.addaudithook(_audit)  # it cannot be removed


def _audit(event: str, arguments: tuple) -> None:
    if not _watching:
        return
    if event == "open" and not isinstance(arguments[0], int):
        name, _, flags = arguments
        _opened(name, flags)
    elif event == "import" and arguments[1]:  # only a compiled module comes with its file
        _opened(arguments[1], os.O_RDONLY)
    elif event == "ctypes.dlopen" and os.path.dirname(arguments[0] or ""):  # noqa: PTH120
        _opened(arguments[0], os.O_RDONLY)  # a bare name would be a library of the system


def _opened(name: str | bytes, flags: int) -> None:
    path = Path(os.fsdecode(name)).absolute()
    if path in READ and not flags & WRITING:  # as for a drift that opens it in every step
        return
    if path.parent in _ignored or ".pyc." in path.name:  # the latter is bytecode being written
        return
    if flags & WRITING:
        _ignored.add(path)
        return
    if path.suffix == ".pyc":
        path = _source_of_bytecode(path)
    is_file_or_absent = os.path.isfile(path) or not os.path.exists(path)  # noqa: PTH110, PTH113
    if is_file_or_absent and path not in _ignored and _matters(path):
        note(path)


def _source_of_bytecode(path: Path) -> Path:
    """Wherever the cache is. A user's cached bytecode is refused, so that Python reads the source.

    Python trusts that cache by the source's size and time, which an edit can leave as they were.
    """
    try:
        source = Path(source_from_cache(str(path))).absolute()
    except ValueError:  # it is no cache, but a module that comes without its source
        return path
    if is_users(source):
        raise FileNotFoundError(path)
    return source


def _matters(path: Path) -> bool:
    """The user's own files, and those of packages that are not known in another way."""
    if path.suffix in COMPILED_CACHES:
        return False
    if installed := within_site(path):
        package = installed.parts[0]
        is_unknown = package not in KNOWN_PACKAGES and not package.endswith(METADATA)
        return is_unknown and not _is_for_a_library()
    return is_users(path) and not _is_absent_search_path(path) and not _is_for_a_library()


def _is_for_a_library() -> bool:
    """Whether the file is opened as one of LIBRARIES is imported, or as BLAS is looked for.

    Which of those happen depends on the cores, and on whether a loop was in numba's cache.
    """
    for frame, _ in traceback.walk_stack(sys._getframe()):
        package = str(frame.f_globals.get("__name__")).partition(".")[0]
        is_import = frame.f_code.co_name == "<module>"
        if (is_import and package in LIBRARIES) or package == "threadpoolctl":
            return True
    return False


def _is_absent_search_path(path: Path) -> bool:
    """A search for packages tries each entry of `sys.path` as an archive, such as python311.zip."""
    return not os.path.exists(path) and any(path == Path(p).absolute() for p in sys.path)  # noqa: PTH110
