"""From config files and `--config` to one checked Config, or one clear message."""

import difflib
import glob
import os
import re
import typing
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

from mvdensity_workflow import ROOT
from mvdensity_workflow.config.experiment import Experiment
from mvdensity_workflow.config.schema import Config
from mvdensity_workflow.config.sections import Figure
from mvdensity_workflow.config.values import as_number
from mvdensity_workflow.config.yaml_file import PARAMETER_KEYS, read_yaml

# Snakemake takes braces for a wildcard and <name> for a path variable.
SPECIAL_TO_SNAKEMAKE = re.compile(r"[{}\n]|<[a-z]\w*>")
LEVELS: dict[str, type[BaseModel]] = {
    "at the top level": Config,
    "in an experiment": Experiment,
    "in an entry of an experiment's `figures`": Figure,
}
SORTED_DIGITS = 20  # numbers in file names are padded to this width, which holds any 64-bit one


def load_config(
    files: Sequence[Path], overrides: Mapping[str, Any], module: str | None = None
) -> tuple[Config, Path]:
    """The config, and the folder that its paths start from.

    Later files override earlier ones, and `overrides` from the command line come last. The paper's
    config.yaml is the base, unless one of the files has its own `experiments`. As the `module` of
    another workflow we are given no file, and the overrides count as one.
    """
    layers = [(path, read_yaml(path)) for path in files]
    typed_overrides = _with_typed_parameters(overrides)
    if module:
        layers.append((Path(f"{module}.yaml"), typed_overrides))
    if not any("experiments" in content for _, content in layers):
        layers.insert(0, (ROOT / "config.yaml", read_yaml(ROOT / "config.yaml")))
    source = next(path for path, content in layers if "experiments" in content)

    merged: dict[str, Any] = {}
    for _, content in layers:
        merged = _merged(merged, content)
    merged = _merged(merged, typed_overrides)
    if merged.get("output") in (None, ""):  # so that no other config lands on the paper's results
        merged["output"] = f"runs/{source.stem}"

    try:
        config = Config.model_validate(merged)
    except ValidationError as error:
        raise ValueError(explain(error)) from error
    if SPECIAL_TO_SNAKEMAKE.search(str(config.output)):
        raise ValueError("output: Snakemake cannot use a path with braces, <name> or a line break")
    try:
        return config, Path(os.path.relpath(source.parent))
    except ValueError:  # on Windows, no relative path leads to another drive
        return config, source.parent


def particle_files(name: str, patterns: list[str], folder: Path) -> list[str]:
    """The files that the `particles` of the experiment `name` match, relative to the folder.

    Each file is listed once. The name of an existing file is not taken for a pattern.
    """
    found: list[str] = []
    for pattern in patterns:
        is_file = (folder / pattern).is_file()
        matches = [pattern] if is_file else glob.glob(pattern, root_dir=folder)  # noqa: PTH207
        if not matches or not all((folder / match).is_file() for match in matches):
            raise ValueError(f"experiments.{name}.particles: no file matches {folder / pattern}")
        found += sorted((match.replace(os.sep, "/") for match in matches), key=_natural_order)
    return list(dict.fromkeys(found))


def _natural_order(file: str) -> tuple[str, str]:
    """A key for sorting that puts n2 before n10."""
    padded = re.sub(r"\d+", lambda number: number[0].zfill(SORTED_DIGITS), file)
    return padded, file


def _merged(base: Mapping[str, Any], layer: Mapping[str, Any]) -> dict[str, Any]:
    """Lay one config over another. Mappings are merged key by key, and other values replaced."""
    result = dict(base)
    for key, value in layer.items():
        if isinstance(value, Mapping) and isinstance(base.get(key), Mapping):
            result[key] = _merged(base[key], value)
        else:
            result[key] = value
    return result


def _with_typed_parameters(value: Any, is_parameter: bool = False) -> Any:
    """Turn text into numbers and booleans, wherever it is the value of a model's parameter.

    `--config` hands nested values over as text. The schema converts the values of its own keys,
    but a model's parameters have no schema.
    """
    if isinstance(value, Mapping):
        return {
            key: _with_typed_parameters(item, is_parameter or key in PARAMETER_KEYS)
            for key, item in value.items()
        }
    if isinstance(value, list):
        return [_with_typed_parameters(item, is_parameter) for item in value]
    if is_parameter and isinstance(value, str):
        return {"true": True, "false": False}.get(value.lower(), as_number(value))
    return value


def explain(error: ValidationError) -> str:
    """One line on one of the problems that pydantic found, starting with the path of its key.

    An unknown key is reported first, as a misspelt key also shows up as a missing one.
    """
    problems = error.errors()
    unknown_keys = [problem for problem in problems if problem["type"] == "extra_forbidden"]
    problem = (unknown_keys or problems)[0]
    location = [part for part in problem["loc"] if part != "[key]"]
    message = problem["msg"].removeprefix("Value error, ").replace("Input should", "must")
    if unknown_keys:
        known = list(_section_at(location[:-1]).model_fields)
        (nearest,) = difflib.get_close_matches(str(location[-1]), known, n=1, cutoff=0)
        message = f"unknown key; the nearest is `{nearest}`. Known here: {', '.join(known)}"
        if places := [place for place, keys in LEVELS.items() if location[-1] in keys.model_fields]:
            message += f". `{location[-1]}` belongs {' or '.join(places)}"
    elif problem["type"] == "missing":
        message = "this key is required"
    elif problem["type"] == "model_type":
        message = (
            f"must hold keys and values, as in {_form(location)}; got {problem['input']!r:.60}"
        )
    elif problem["type"] == "dict_type":
        message = f"must hold keys and values; got {problem['input']!r:.60}"
    elif problem["type"] != "value_error":  # our own messages show the value where it helps
        message += f"; got {problem['input']!r:.60}"
    path = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in location)
    return f"{path.removeprefix('.')}: {message}" if path else message


def sections_in(annotation: Any) -> list[type[BaseModel]]:
    """The sections that a field's type mentions, such as Figure in `dict[Name, Figure] | None`."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return [annotation]
    return [section for part in typing.get_args(annotation) for section in sections_in(part)]


def _form(location: list[int | str]) -> str:
    """How the section at this place is written: with its required keys, or else its first ones."""
    fields = _section_at(location).model_fields
    keys = [key for key, field in fields.items() if field.is_required()] or list(fields)[:2]
    return "{" + ", ".join(f"{key}: ..." for key in keys) + "}"


def _section_at(location: list[int | str]) -> type[BaseModel]:
    """The section at this place, found by following the schema down from its top."""
    section: type[BaseModel] = Config
    is_users_name = False  # as is the part after `experiments` or `figures`
    for part in location:
        if is_users_name or isinstance(part, int):
            is_users_name = False
            continue
        annotation = section.model_fields[part].annotation
        section = sections_in(annotation)[0]
        is_users_name = "dict[" in str(annotation)
    return section
