"""Time-stepping schemes beside the core's `euler`. They use only what a user's scheme can.

References
----------
M. Hutzenthaler, A. Jentzen and P. E. Kloeden, Strong convergence of an explicit numerical method
for SDEs with nonglobally Lipschitz continuous coefficients, Annals of Applied Probability 22
(2012).

P. E. Kloeden and E. Platen, Numerical Solution of Stochastic Differential Equations, Springer
(1992).
"""

import inspect
import math

import numpy as np

from mvdensity.core import checks
from mvdensity.core.checks import Array
from mvdensity.core.domains import domain_of
from mvdensity.core.measure import DirectMeasure
from mvdensity.core.model import Model, further_terms
from mvdensity.core.step import Scheme, Step, euler, with_orders
from mvdensity.stepping.milstein import milstein
from mvdensity.stepping.split_step import split_step

# Heun's second drift is taken at this share of the step, and not at its very end. A jump of b at
# t + h belongs to the next step, and b need not be defined at the horizon.
JUST_BEFORE_THE_END = 1 - 1e-9
# b is singular at t + h if it has grown by SINGULAR_GROWTH over the step, and more than
# SINGULAR_CHANGE of its change comes after EARLIER_FRACTION of the step. A Lipschitz b has 1e-6 of
# its change there, and log(T − t) has a third.
SINGULAR_CHANGE = 0.01
SINGULAR_GROWTH = 2
EARLIER_FRACTION = 1 - 1e-6

# The classes of models, by the weak order that a scheme can have on them: σ is constant; σ is a
# function; or walls or further terms limit every scheme to the order 1.
ADDITIVE, MULTIPLICATIVE, SPLIT = range(3)


@with_orders(weak=1, strong=0.5, additive_weak=1)
def tamed(step: Step, x: Array) -> Array:
    """The tamed Euler scheme: X + h b / (1 + h |b|) + σ ΔW.

    No step's drift moves a particle further than 1, so a drift that grows faster than linearly
    cannot throw it out.

    What `mu.flux` adds to b is not tamed. At a blow-up, h times that stays large however short the
    step is, so a part of the push would be lost for good.
    """
    mu = step.measure(x)
    if not mu._flux:
        return step.move(x, _tame(step.drift(step.t, x, mu), step.h), mu)
    regular = step.drift(step.t, x, mu._with_flux(0.0))
    feedback = step.drift(step.t, x, mu) - regular
    return step.move(x, _tame(regular, step.h) + feedback, mu)


def _tame(drift: Array, h: float) -> Array:
    size = np.hypot.reduce(np.abs(drift), axis=1, keepdims=True)  # |b|, which cannot overflow
    return drift / (1 + h * size)


@with_orders(weak=1, strong=0.5, additive_weak=2)
def heun(step: Step, x: Array) -> Array:
    """Heun's predictor-corrector scheme: X + h (b(t, X, μ) + b(t + h, Y, ν)) / 2 + σ(t, X, μ) ΔW.

    Y is the result of Euler's step, and ν the measure of that cloud. σ is taken at the start only,
    so the scheme solves Itô's equation and not Stratonovich's.

    If b is singular in time at t + h, as the drift of a Brownian bridge is at its end, that step
    takes the midpoint rule: X + h b(t + h/2, (X + Y)/2) + σ ΔW.
    """
    mu = step.measure(x)
    at_start = step.drift(step.t, x, mu)
    predicted = step.move(x, at_start, mu)
    end = step.t + step.h
    end_time = min(step.t + step.h * JUST_BEFORE_THE_END, end - 4 * math.ulp(end))
    nu = step.measure(predicted)
    at_end = step.drift(end_time, predicted, nu)
    if _is_singular_at_end(step, predicted, nu, at_start, at_end):
        middle = (x + predicted) / 2
        at_middle = step.drift(step.t + step.h / 2, middle, step.measure(middle))
        return step.correct(predicted, at_middle - at_start)
    return step.correct(predicted, (at_end - at_start) / 2)


def _is_singular_at_end(
    step: Step, y: Array, nu: DirectMeasure, at_start: Array, at_end: Array
) -> bool:
    """Return whether b(·, `y`, `nu`) is singular at the end of the step.

    The drift is called once more only if a coordinate of it has grown by SINGULAR_GROWTH.
    """
    start_sizes, end_sizes = (np.einsum("nd,nd->d", b, b) for b in (at_start, at_end))
    has_grown = ~(end_sizes <= SINGULAR_GROWTH**2 * start_sizes)  # or is NaN
    if not has_grown.any():
        return False
    earlier = step.drift(step.t + step.h * EARLIER_FRACTION, y, nu)
    changes, late_changes = (np.abs(at_end - b).sum(axis=0) for b in (at_start, earlier))
    is_regular = np.isfinite(changes) & (late_changes <= SINGULAR_CHANGE * changes)
    return bool((has_grown & ~is_regular).any())


SCHEMES: dict[str, Scheme] = {
    "euler": euler,
    "tamed": tamed,
    "heun": heun,
    "milstein": milstein,
    "split_step": split_step,
}


def scheme_of(given: str | Scheme) -> Scheme:
    """The scheme of that name, or the user's own function."""
    if callable(given):
        _check_own_scheme(given)
        return given
    if not isinstance(given, str) or given not in SCHEMES:
        raise ValueError(
            f"scheme must be one of {', '.join(SCHEMES)}, or a function of (step, x); got {given!r}"
        )
    return SCHEMES[given]


def _check_own_scheme(scheme: Scheme) -> None:
    if isinstance(scheme, type):
        raise ValueError(f"scheme must be a function of (step, x), not the class {scheme.__name__}")
    try:
        inspect.signature(scheme).bind("step", "x")
    except TypeError as error:
        raise ValueError(f"a scheme must take the two arguments (step, x): {error}") from None
    for name in ("weak_order", "strong_order", "additive_weak_order"):
        if (order := getattr(scheme, name, None)) is not None:
            checks.positive(f"the scheme's {name}", order)


def additive_order(scheme: Scheme) -> float | None:
    """The weak order that a scheme declares for a constant σ, or else its general one, if any."""
    for name in ("additive_weak_order", "weak_order"):
        if (order := getattr(scheme, name, None)) is not None:
            return float(order)
    return None


def classify_model(model: Model) -> int:
    """Return the last of ADDITIVE, MULTIPLICATIVE and SPLIT that applies to `model`."""
    has_walls = any(axis.wall_positions for axis in domain_of(model.domain).values())
    if has_walls or further_terms(model):
        return SPLIT
    return MULTIPLICATIVE if callable(model.diffusion) else ADDITIVE


def get_weak_order(scheme: Scheme, model_class: int) -> float:
    """Return the weak order that `scheme` declares for a class of models, or 1 if it has none."""
    order = additive_order(scheme) if model_class == ADDITIVE else getattr(scheme, "weak_order", 1)
    return min(order or 1, 1 if model_class == SPLIT else math.inf)
