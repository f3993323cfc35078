"""The user's `observables` and `exact` values: functions that ask for their arguments by name."""

import inspect
import warnings
from collections.abc import Callable, Sequence
from difflib import get_close_matches
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from mvdensity import Measure
from mvdensity_workflow.config.settings import Experiment
from mvdensity_workflow.user_code.loading import Files, call, function_of, within

Number = Callable[..., float]
MISSPELT = 0.75  # difflib's similarity from which a name may be a slip, as `rates` for `rate`


def user_functions(
    key: str, settings: Experiment, folder: Path, files: Files, also: Sequence[str] = ()
) -> dict[str, Number]:
    """The functions under `key`, which is "observables" or "exact", by their labels.

    Call one with the measure, if it is an observable, and with `t` and any swept values by name.
    It passes on those of these, of `steps` and of the model's parameters that the function names.
    `also` has the names of any further values that the caller will give.
    """
    named = getattr(settings, key)
    if not named:
        return {}
    parameters = {"steps": settings.steps} | defaults(settings, folder, files) | settings.parameters
    swept = getattr(settings, "sweep", None) or {}
    offered = list(dict.fromkeys(["t", *parameters, *swept, *also]))

    def bound(place: str, name: str) -> Number:
        with within(place):
            function = function_of(name, folder, files)
        asked = _asked_for(function, offered, key == "observables", place, name)

        def value(*measure: Measure, **more: Any) -> float:
            known = parameters | more
            given = {k: known[k] for k in asked if k in known}
            with within(place):
                return _number(call(name, partial(function, *measure), **given))

        return value

    return {label: bound(f"{key}.{label}: ", name) for label, name in named.items()}


def defaults(settings: Experiment, folder: Path, files: Files) -> dict[str, Any]:
    """The default values of the parameters of the model's function."""
    model = inspect.signature(function_of(str(settings.model), folder, files)).parameters
    return {k: p.default for k, p in model.items() if p.default is not p.empty}


def _asked_for(
    function: Callable[..., Any], offered: list[str], takes_measure: bool, place: str, name: str
) -> list[str]:
    """Those of the offered names that the function takes. Any other must have a default."""
    listed = list(inspect.signature(function).parameters.values())
    filled = set(getattr(function, "keywords", ()))  # by a partial
    if takes_measure and listed:
        filled.add(listed[0].name)
    open_names = {parameter.name for parameter in listed}
    takes_all = any(parameter.kind is parameter.VAR_KEYWORD for parameter in listed)
    asked = [k for k in offered if k not in filled and (takes_all or k in open_names)]

    unused = {k.lower(): k for k in offered if k not in asked}
    for own in listed:
        if own.name in {*filled, *offered} or own.kind in (own.VAR_KEYWORD, own.VAR_POSITIONAL):
            continue
        if own.default is own.empty:
            raise ValueError(
                f"{place}{name} asks for `{own.name}`, and can be given: {', '.join(offered)}"
            )
        for like in get_close_matches(own.name.lower().replace("time", "t"), unused, 1, MISSPELT):
            message = f"{place}`{own.name}` keeps its default; was `{unused[like]}` meant?"
            warnings.warn(message, stacklevel=1)
    return asked


def _number(result: Any) -> float:
    value = np.asarray(result)
    if value.dtype.kind == "c":
        raise ValueError("must give a real number, not a complex one; take abs() or .real")
    if value.size != 1 or value.dtype.kind not in "biuf":
        got = f"shape {value.shape}" if value.size != 1 else f"{result!r:.60}"
        raise ValueError(f"must give one number; got {got}")
    return float(value.item())
