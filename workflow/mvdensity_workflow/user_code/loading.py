"""The functions that an experiment names: a built-in model, or file.py:function."""

import inspect
import os
import runpy
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path
from typing import Any

from mvdensity import Dirac, Model, ModelError, Normal, models
from mvdensity.core.checks import Array
from mvdensity.core.model import draw_trial_sample, into_domain
from mvdensity.core.step import Scheme
from mvdensity.stepping.schemes import SCHEMES, scheme_of
from mvdensity_workflow.config.function_names import is_users
from mvdensity_workflow.config.settings import Experiment
from mvdensity_workflow.tracking import user_files

# Where numba keeps compiled functions: ours first, and then its own default list.
NUMBA_LOCATORS = (
    "mvdensity_workflow.user_code.numba_cache.Unshared,"
    "UserProvidedCacheLocator,InTreeCacheLocator,UserWideCacheLocator,ZipCacheLocator"
)
KEYS_OF_THE_METHOD = ("scheme", "noise", "horizon", "sizes", "repeats", "bandwidth", "seed")
FEW_PARTICLES = 16  # show the shape of the start

Files = dict[Path, dict[str, Any]]  # the user's files that were run, with the names in each


def model_file(model: str | None, folder: Path) -> Path | None:
    """The file of a name of the form file.py:function. A built-in name has none."""
    return folder / model.rpartition(":")[0] if model and is_users(model) else None


def build_model(settings: Experiment, folder: Path, files: Files | None = None) -> Model:
    """From the `model`, `parameters` and `initial` of an experiment."""
    name = str(settings.model)
    parameters = dict(settings.parameters)
    if settings.initial:
        law = Normal(settings.initial.mean, settings.initial.std)
        mean, std = law.moments()
        parameters["initial"] = law if std.any() else Dirac(mean)
    function = function_of(name, folder, {} if files is None else files)
    _refuse_keys_of_the_method(function, parameters)
    model = call(name, function, **parameters)
    if not isinstance(model, Model):
        raise ValueError(f"{name} must return a mvdensity.Model, not {type(model).__name__}")
    return model


def _refuse_keys_of_the_method(function: Callable[..., Any], parameters: dict[str, Any]) -> None:
    """`sweep: {scheme: ...}` is no fault of the model, unless that has a parameter of this name."""
    for key in parameters.keys() & set(KEYS_OF_THE_METHOD):
        try:
            inspect.signature(function).bind_partial(**{key: None})
        except TypeError:
            raise ValueError(
                f"`{key}` is a key of the experiment, and `sweep` and `parameters` are for the "
                "model's function. Give each value an experiment of its own; only `steps` can be "
                "swept. To compare schemes, use `convergence: {steps: [...], schemes: [...]}`"
            ) from None


def start_of(model: Model, n: int = FEW_PARTICLES) -> Array:
    """A trial sample of the initial law, within the domain."""
    return into_domain(model, users_code(lambda: draw_trial_sample(model, n)))


def build_scheme(settings: Experiment, folder: Path, files: Files) -> Scheme:
    """A built-in one, or the user's file.py:function."""
    name = settings.scheme
    with within("scheme: "):
        return scheme_of(name if name in SCHEMES else function_of(name, folder, files))


def call(name: str, function: Callable[..., Any], /, **parameters: Any) -> Any:
    """Call a user's function. If the parameters do not fit it, the message lists its own."""
    try:
        inspect.signature(function).bind(**parameters)
    except TypeError as error:
        known = ", ".join(inspect.signature(function).parameters) or "none"
        raise ValueError(f"{name}: {error}; its parameters are: {known}") from error
    return users_code(lambda: function(**parameters))


@contextmanager
def within(place: str) -> Iterator[None]:
    """Puts that before the message of a ValueError."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{place}{error}") from error


@contextmanager
def forgotten_afterwards() -> Iterator[None]:
    """Forget the user's modules after this block: another experiment may have others so named.

    A compiled module beside the model stays, as some refuse to be loaded a second time.
    """
    search = list(sys.path)
    before = set(sys.modules)
    try:
        yield
    finally:
        sys.path[:] = search
        user_files.stop()
        for key in set(sys.modules) - before:
            file = getattr(sys.modules[key], "__file__", None)
            stays = "." not in key and str(file).endswith(tuple(EXTENSION_SUFFIXES))
            if file and user_files.is_users(file) and not stays:
                del sys.modules[key]


def describe(error: BaseException) -> str:
    """An error in one line, with the place in the user's own file where it arose."""
    frames = traceback.extract_tb(error.__traceback__)
    theirs = [f for f in frames if Path(f.filename).is_file() and user_files.is_users(f.filename)]
    place = f" ({theirs[-1].filename}, line {theirs[-1].lineno})" if theirs else ""
    if isinstance(error, ModelError):
        return f"{error} [ModelError]{place}"
    if type(error) in (ValueError, FloatingPointError):  # ours, whose messages are whole
        return f"{error}{place}"
    return f"{type(error).__name__}: {error}{place}"


def function_of(name: str, folder: Path, files: Files) -> Callable[..., Any]:
    """A file is run once, and kept in `files`: its functions share its variables."""
    path = model_file(name, folder)
    if path is None:
        if name not in models.__all__:
            known = ", ".join(models.__all__)
            raise ValueError(f"unknown model {name!r}; give file.py:function or one of {known}")
        return getattr(models, name)
    _search_beside(path)
    sys.dont_write_bytecode = True  # leave no __pycache__ beside the user's files
    os.environ["NUMBA_CACHE_LOCATOR_CLASSES"] = NUMBA_LOCATORS
    if "numba" in sys.modules:
        sys.modules["numba"].config.reload_config()
    user_files.watch()
    if path not in files:
        user_files.note(path.resolve())  # so that a link to another folder of data is a change
        files[path] = users_code(lambda: runpy.run_path(str(path)))
    names = files[path]
    function = name.rpartition(":")[2]
    if not callable(names.get(function)):
        known = ", ".join(key for key, value in names.items() if inspect.isfunction(value))
        raise ValueError(f"{path} has no function {function!r}; it has: {known or 'none'}")
    return names[function]


def _search_beside(model: Path) -> None:
    """Let the model import the modules in its folder.

    They come after what is installed, but before the folders that Snakemake adds: a user's
    errors.py must not be hidden by our script of that name.
    """
    asked = os.getenv("PYTHONPATH", "").split(os.pathsep)
    first = [p for p in sys.path if p and (p in asked or user_files.is_installed(p))]
    others = [p for p in sys.path if p not in first]
    sys.path[:] = [*first, str(model.resolve().parent), *others]


def users_code(call: Callable[[], Any]) -> Any:
    """Any error in that call becomes a ValueError of one line."""
    try:
        return call()
    except Exception as error:
        raise ValueError(describe(error)) from error
