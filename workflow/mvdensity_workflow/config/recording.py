"""When observables are recorded along a run, and the names of what is measured."""

import itertools
from collections.abc import Container, Iterable

from mvdensity.results import coordinate_names
from mvdensity.stepping.differences import DISTANCES

RECORDS = 200  # at most, after the start: enough for a smooth curve, and cheap beside the steps
ROUND_DIGITS = (1, 2, 5)  # a stride is one of these times a power of ten, so the times are round
SHOWN_MOMENTS = 4  # in a convergence study, by default: all of them up to d = 2
TIME_DIGITS = 15  # significant ones, which turn 0.30000000000000004 into 0.3


def recorded_steps(steps: int) -> list[int]:
    """The numbers of the steps after which observables are recorded, from 0 to `steps`.

    They are spaced by the smallest stride of 1, 2, 5, 10, 20, ... that keeps within RECORDS.
    """
    strides = (digit * 10**power for power in itertools.count() for digit in ROUND_DIGITS)
    stride = next(stride for stride in strides if steps <= RECORDS * stride)
    return [*range(0, steps, stride), steps]


def recorded(horizon: float, steps: int) -> dict[int, float]:
    """The time of each recorded step, rounded so that a user can look up 0.3 in a table."""
    times = {k: float(f"{horizon * k / steps:.{TIME_DIGITS}g}") for k in recorded_steps(steps)}
    times[steps] = horizon
    return times


def moment_names(d: int) -> list[str]:
    """The names of each coordinate's mean and variance, such as mean_x or variance_x2."""
    return [f"{moment}_{x}" for x in coordinate_names(d) for moment in ("mean", "variance")]


def loss_names(own: Container[str], has_exits: bool) -> list[str]:
    """What is recorded of absorbing and resetting walls, unless the user's own has that name."""
    return [name for name in ("lost", "flux") if has_exits and name not in own]


def shown_measures(own: Iterable[str], d: int) -> list[str]:
    """What a convergence study shows: the distances, and the user's observables or some moments."""
    return [*DISTANCES, *(list(own) or moment_names(d)[:SHOWN_MOMENTS])]


def error_title(measure: str, label: str) -> str:
    """In the markup that LaTeX and matplotlib share. `label` is used if it is an observable."""
    titles = {"strong": "strong error", "wasserstein": "Wasserstein distance $W_1$"}
    return titles.get(measure, f"weak error of {label}")


def scheme_names(schemes: Iterable[str]) -> dict[str, str]:
    """The name to print for each scheme. A user's loses its file, unless two are then alike."""
    short = {scheme: scheme.rpartition(":")[2] for scheme in schemes}
    return short if len(set(short.values())) == len(short) else {name: name for name in short}
