"""`convergence`: the errors of a simulation against its step or its size, and their orders."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from mvdensity.core import checks
from mvdensity.core.checks import Array
from mvdensity.core.domains import domain_of
from mvdensity.core.model import Model, require_model
from mvdensity.core.noise import Seed, generator
from mvdensity.core.step import Scheme
from mvdensity.fast.convolution import Convolver
from mvdensity.fast.measure import Measure
from mvdensity.messages import progress, warn
from mvdensity.results import axes_or_new
from mvdensity.stepping import differences
from mvdensity.stepping.differences import DISTANCES, CoupledRuns, Differences, Observables
from mvdensity.stepping.orders import FITTED, Errors, Order, errors_of
from mvdensity.stepping.schemes import scheme_of
from mvdensity.stepping.systems import require_coupling
from mvdensity.stepping.uncertainty import NORMAL_95
from mvdensity.terms.snapshot import Snapshot

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame

MAX_REPEATS = 10**6

Observable = Callable[[Measure], Any]


class DivergenceWarning(RuntimeWarning):
    """Some levels of a convergence study have no error, as the scheme diverged there."""


@dataclass(frozen=True, repr=False)
class Convergence:
    """The result of `convergence`.

    Attributes
    ----------
    against : {"steps", "n"}
        The argument that was a list.
    x : ndarray
        The levels: every size, or every number of steps but the least.
    orders : dict
        (order, low, high) under "strong", "wasserstein" and each observable's name.
    """

    against: str
    x: Array
    orders: dict[str, Order]
    _errors: dict[str, Errors]
    _run: dict[str, Any]  # the scheme's name, and the columns `steps`, `n` and `time_step`

    def to_frame(self) -> DataFrame:
        """The errors, with the columns of the workflow's table `convergence`.

        Returns
        -------
        pandas.DataFrame
            A row per measure and level. Its `status` is "fitted", "lost in noise", "diverged" or
            "no value". `difference` is the error with its sign: the coarser level minus the finer.
        """
        from pandas import DataFrame, concat

        first = {"against": self.against, "scheme": self._run["scheme"]}
        frames = [
            DataFrame(first | {"measure": measure} | self._run | errors.columns())
            for measure, errors in self._errors.items()
        ]
        return concat(frames, ignore_index=True)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw each error ± 1.96 standard errors against h or N. Hollow points are not fitted.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, in a new figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        ax = axes_or_new(ax)
        x = self.x if self.against == "n" else self._run["time_step"]
        for measure, errors in self._errors.items():
            y = np.abs(errors.difference)
            fitted = errors.status == FITTED
            label = f"{self._run['scheme']}, {measure}: {errors.order}".replace("$", r"\$")
            (line,) = ax.plot(x[fitted], y[fitted], "o", label=label, zorder=3)
            ax.plot(x[fitted], errors.line[fitted], color=line.get_color())
            ax.errorbar(
                x, y, NORMAL_95 * errors.standard_error, fmt="o", color=line.get_color(), mfc="w"
            )
        ax.set(xscale="log", yscale="log", ylabel="error")
        ax.set_xlabel("$N$" if self.against == "n" else "time step $h$")
        ax.legend()
        return ax

    def __repr__(self) -> str:
        lines = [f"Convergence of {self._run['scheme']} against {self.against} {self.x.tolist()}"]
        for measure, errors in self._errors.items():
            left_out = errors.status[errors.status != FITTED].tolist()
            notes = [f"; {left_out.count(status)} {status}" for status in dict.fromkeys(left_out)]
            lines.append(f"{measure}: {errors.order}{''.join(notes)}")
        return "\n".join(lines)


def convergence(
    model: Model,
    *,
    horizon: float,
    n: int | Sequence[int],
    steps: int | Sequence[int],
    scheme: str | Scheme = "euler",
    observables: Mapping[str, Observable] | None = None,
    repeats: int = 8,
    seed: Seed = 0,
) -> Convergence:
    """Measure the strong, weak and Wasserstein errors against the step or against N.

    Parameters
    ----------
    model : Model
    horizon : float
        The time T at which the errors are measured.
    n : int or sequence of int
        The number of particles. Or a list of even numbers, for the errors against N.
    steps : int or sequence of int
        The number of time steps. Or a list, for the errors against the step, in which each number
        doubles the last, or is one other power of two times it. Exactly one of `n` and `steps` is
        a list.
    scheme : str or callable
        As for `simulate`.
    observables : dict, optional
        Under each name, a function of the `Measure` at T that gives one number. Each gets a weak
        error.
    repeats : int
        The number of independent repeats. Against N, take some hundreds.
    seed : int or numpy.random.SeedSequence
        With one seed, all schemes get the same starts and Brownian paths.

    Returns
    -------
    Convergence
        ``.orders[measure]`` is (order, low, high), for "strong", "wasserstein" and each
        observable's name. An order is positive for an error that falls. ``.to_frame()`` has the
        errors with their standard errors, and ``.plot()`` draws them.

    Warns
    -----
    RuntimeWarning
        If the scheme diverged at some level.

    Notes
    -----
    Each level is compared with a coarser one on the same starts and Brownian paths: a number of
    steps with the one before it, and a system of N particles with its two halves, which are run as
    systems of their own. With X and μ of the level, and X′ and μ′ of the coarser one:

    ===============  ==========================================================
    measure          error
    ===============  ==========================================================
    "strong"         (E |X′ − X|²)^½, over the particles and the repeats
    an observable φ  |E φ(μ′) − E φ(μ)|
    "wasserstein"    E W₁(μ′, μ); against N, μ′ is an independent system of N
    ===============  ==========================================================

    W₁ is exact. For d ≥ 2 it is computed for up to 1,024 particles, and has no value beyond.

    All the systems of a repeat share one path of any common noise, and E is also over those paths.
    An absorbed particle counts in the two distances at its place on the wall. Jumps must have a
    constant rate.

    A level is left out of the fit if its error is lost in noise, or if the scheme diverged there.
    An order needs two fitted levels, or it is NaN. Its 95% interval allows for the sampling noise,
    and for the curvature of the errors on the way to their limit. That takes three fitted levels,
    or the interval is infinite. With one repeat it is NaN. It cannot know of a term of lower order
    that shows only at finer levels.

    Examples
    --------
    On geometric Brownian motion, Euler's scheme has the strong order ½, and Milstein's has 1.

    >>> import mvdensity as mv
    >>> model = mv.Model(lambda t, x, mu: 0 * x, lambda t, x, mu: x / 2, mv.Dirac(1))
    >>> for scheme in ("euler", "milstein"):
    ...     study = mv.convergence(model, horizon=1, n=1000, steps=[8, 16, 32, 64], scheme=scheme)
    ...     print(round(study.orders["strong"].order, 1))
    0.5
    1.0
    """
    require_model(model)
    require_coupling(model, "convergence")
    horizon = checks.positive("horizon", horizon)
    repeats = checks.whole("repeats", repeats, 1, MAX_REPEATS)
    function = scheme_of(scheme)
    read = _checked_observables(observables, model)
    against, sizes, counts = _checked_levels(n, steps)
    seeds = generator(seed).integers(2**63, size=(repeats, 2)).tolist()

    found: list[Differences] = []
    checks.validate_work(sizes[-1], counts[-1])
    for pair in progress(seeds, "repeats"):
        runs, other = (CoupledRuns(model, function, horizon, each, pair[0]) for each in pair)
        if against == "steps":
            found.append(differences.against_steps(runs, sizes[0], counts, read))
        else:
            found.append(differences.against_sizes(runs, other, sizes, counts[0], read))

    levels = counts[1:] if against == "steps" else sizes
    values = np.array([each.values for each in found])
    floors = np.array([each.floors for each in found])
    diverged = np.array([each.diverged for each in found])
    errors = {
        measure: errors_of(measure, levels, values[..., k], floors[..., k], diverged)
        for k, measure in enumerate([*DISTANCES, *read.names])
    }
    name = getattr(function, "__name__", type(function).__name__)
    warn_of_divergence(name, against, levels, found)
    run: dict[str, Any] = {"scheme": name, "steps": counts[0], "n": sizes[0]}
    run[against] = np.array(levels)
    run["time_step"] = horizon / run["steps"]
    orders = {measure: each.order for measure, each in errors.items()}
    return Convergence(against, np.array(levels), orders, errors, run)


def warn_of_divergence(
    scheme: str, against: str, levels: Sequence[int], found: Sequence[Differences]
) -> None:
    """If the scheme diverged in one of these repeats, say where, and with the first error."""
    diverged = np.any([each.diverged for each in found], axis=0)
    if not diverged.any():
        return
    failure = next((each.failure for each in found if each.failure), "")
    cause = f"In one run, {failure}" if failure else "Take more steps, or scheme='split_step'"
    warn(
        f"the levels {against} = {np.array(levels)[diverged].tolist()} are left out of the fit, as "
        f"{scheme} diverged there, or in the run that they are compared with. {cause}",
        DivergenceWarning,
    )


def _checked_levels(n: Any, steps: Any) -> tuple[str, list[int], list[int]]:
    """Which of the two is the list, and both as lists."""
    if np.iterable(n) == np.iterable(steps):
        raise ValueError(
            "exactly one of n and steps must be a list, as in n=4096, steps=[16, 32, 64, 128]; "
            f"got n={n!r:.60} and steps={steps!r:.60}"
        )
    if np.iterable(steps):
        size = checks.whole("n", n, 2, checks.MAX_PARTICLES)
        return "steps", [size], differences.checked_steps(list(steps))
    return "n", differences.checked_sizes(n), [checks.whole("steps", steps, 1, checks.MAX_STEPS)]


def _checked_observables(given: Any, model: Model) -> Observables:
    functions = {} if given is None else given
    if not isinstance(functions, Mapping) or not all(map(callable, functions.values())):
        raise ValueError(
            "observables must be a dict of functions of mu, such as "
            f"{{'mean': lambda mu: mu.mean()}}; got {given!r:.60}"
        )
    for name, function in functions.items():
        checks.takes(f"the observable {name!r}", function, "mu")
    if taken := functions.keys() & set(DISTANCES):
        raise ValueError(f"an observable cannot be named {min(taken)!r}, as a distance is")

    def read(snapshot: Snapshot) -> list[float]:
        mu = snapshot.measure(domain_of(model.domain, snapshot.x.shape[1]), Convolver())
        return [_one_number(name, function(mu)) for name, function in functions.items()]

    return Observables(list(functions), read)


def _one_number(name: str, result: Any) -> float:
    value = checks.real(f"the observable {name!r}", result)
    if value.size != 1:
        raise ValueError(f"the observable {name!r} must give one number; got shape {value.shape}")
    return value.item()
