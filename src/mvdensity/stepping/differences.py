"""The differences between two levels of a simulation on the same noise, in one repeat.

The exact solution is unknown, so an error is measured between neighbouring *levels*: two numbers of
steps, or a system and its two halves. If the error at a level L is C L^−p, so is that difference up
to a constant. An error against the finest run is not, and would overstate p.

Splitting a system in halves is the antithetic coupling of multilevel Monte Carlo. The halves
together have the whole system's starts and Brownian paths, so the sampling noise of order N^−½
cancels, and a bias of order 1/N shows.

References
----------
A.-L. Haji-Ali and R. Tempone, Multilevel and multi-index Monte Carlo methods for the McKean-Vlasov
equation, Statistics and Computing 28 (2018).
"""

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from mvdensity.core import checks
from mvdensity.core.checks import Array
from mvdensity.core.domains import Circle, Domain, domain_of, nearest
from mvdensity.core.model import Model, check_initial
from mvdensity.core.noise import Seed, generator
from mvdensity.core.step import Scheme
from mvdensity.fast.system import FastSystem
from mvdensity.stepping.coupled import CoupledNoise
from mvdensity.stepping.systems import particle_system
from mvdensity.stepping.wasserstein import is_within_reach, lower_bound, wasserstein
from mvdensity.terms.snapshot import Snapshot
from mvdensity.terms.system import snapshot_of

DISTANCES = ("strong", "wasserstein")  # the first two measures; the observables follow
ROUNDING = 1e-12  # of a value: what rounding errors may add up to in a run
# A run has diverged if its largest |x| is this many times that of another on the same noise, and
# that of the start. An unstable scheme can end far out without ever reaching infinity.
DIVERGED = 10


@dataclass(frozen=True)
class Observables:
    """`read` gives the values of a cloud under these `names`. `angles` has those on a circle."""

    names: Sequence[str]
    read: Callable[[Snapshot], Sequence[float]]
    angles: Mapping[str, Circle] = field(default_factory=dict)

    def difference(self, first: Array, second: Array) -> Array:
        """first − second, for two results of `read`. An angle takes the shortest way."""
        gaps = first - second
        for k, name in enumerate(self.names):
            if name in self.angles:
                gaps[..., k] = self.angles[name].nearest(gaps[..., k])
        return gaps


@dataclass(frozen=True)
class CoupledRuns:
    """Runs of one equation with one scheme, which all have the noise of these seeds."""

    model: Model
    scheme: Scheme
    horizon: float
    seed: Seed
    common_seed: Seed | None = None
    # If it is given, it returns the model and the scheme for each new system.
    build_instance: Callable[[], tuple[Model, Scheme]] | None = None

    def start(self, n: int) -> Array:
        """The first n particles, at time 0."""
        check_initial(self.model, n)
        return CoupledNoise(generator(self.seed), self.horizon).start(self.model.initial, n)

    def halves(self, n: int) -> list[Array]:
        """Their numbers, split in two at random, as given particles may come in some order."""
        return np.array_split(generator(self.seed).permutation(n), 2)

    def run(
        self, start: Array, steps: int, numbers: Array | None = None, stop: int | None = None
    ) -> FastSystem:
        """Simulate the particles of `start`, or only these `numbers`, on a grid of `steps` steps.

        The run ends after `stop` steps, or by default at the horizon.
        """
        checks.validate_work(len(start), steps, start.shape[1])
        model, scheme = self.build_instance() if self.build_instance else (self.model, self.scheme)
        h = self.horizon / steps
        noise = CoupledNoise(generator(self.seed), h, numbers)
        sample = start if numbers is None else start[numbers]
        system = particle_system(model, sample, noise, h, self.seed, self.common_seed, steps)
        with np.errstate(all="ignore"):  # a step reports what stops being finite
            for k in range(stop or steps):
                system.take_step(scheme, self.horizon * k / steps, h)
        return system

    def end(self, start: Array, steps: int, numbers: Array | None = None) -> Snapshot:
        """The particles of that run at the horizon."""
        return replace(snapshot_of(self.run(start, steps, numbers)), steps=steps)


@dataclass
class Differences:
    """What one repeat has measured. The arrays are (levels, measures).

    `values` has the mean square distance between a particle's two positions, then W₁, and then the
    coarser level's observables minus the finer's. `floors` has the part of each that may be noise
    which no number of repeats averages out: rounding, and for W₁ the clouds' finite size. Both are
    NaN where there is no value.
    """

    values: Array
    floors: Array
    diverged: Array  # (levels,), true or false
    failure: str = ""  # the message of the first run that did not reach the horizon

    @classmethod
    def empty(cls, levels: int, observables: Observables) -> "Differences":
        shape = levels, len(DISTANCES) + len(observables.names)
        return cls(np.full(shape, np.nan), np.full(shape, np.nan), np.zeros(levels, bool))

    def end_of(
        self, runs: CoupledRuns, start: Array, steps: int, numbers: Array | None = None
    ) -> Snapshot:
        """The end of this run. If it fails, every position is infinite, and the cause is noted."""
        try:
            return runs.end(start, steps, numbers)
        except ArithmeticError as error:
            self.failure = self.failure or str(error)
            return Snapshot(np.full_like(start if numbers is None else start[numbers], np.inf))


def checked_steps(steps: Sequence[int]) -> list[int]:
    """Rising numbers of steps, each the same power of two times the last."""
    counts = sorted(checks.whole("steps", count, 1, checks.MAX_STEPS) for count in steps)
    ratios = {fine / coarse for coarse, fine in itertools.pairwise(counts)}
    if len(ratios) != 1 or min(ratios) < 2 or np.log2(min(ratios)) % 1:
        first = counts[0] if counts else 16
        raise ValueError(
            "steps must be two or more numbers that each double the last, such as "
            f"{[first * 2**k for k in range(4)]}, or that grow by one other power of two. Only "
            f"such runs share their Brownian paths; got {counts}"
        )
    return counts


def checked_sizes(sizes: Sequence[int]) -> list[int]:
    """Rising numbers of particles, each of which can be halved."""
    counts = sorted(checks.whole("a size", n, 4, checks.MAX_PARTICLES) for n in sizes)
    if not counts or len(set(counts)) < len(counts) or any(n % 2 for n in counts):
        raise ValueError(
            "the sizes must be different even numbers, as each system is compared with its two "
            f"halves; got {counts}"
        )
    return counts


def against_steps(
    runs: CoupledRuns, n: int, steps: Sequence[int], observables: Observables
) -> Differences:
    """Each number of steps but the first is a level, and is compared with the one before it."""
    found = Differences.empty(len(steps) - 1, observables)
    start = runs.start(n)
    domain = domain_of(runs.model.domain, start.shape[1])
    fine = finest = found.end_of(runs, start, steps[-1])
    for level in reversed(range(len(steps) - 1)):
        coarse = found.end_of(runs, start, steps[level])
        found.diverged[level] = _has_diverged(
            [coarse.x, fine.x], [coarse.x, fine.x, finest.x], start
        )
        if not found.diverged[level]:
            values, floors = _compare(fine, coarse.x, [coarse], domain, observables)
            if is_within_reach(*start.shape):
                values[1] = wasserstein(coarse.x, fine.x, domain)
                of_laws = lower_bound(coarse.x, fine.x, runs.halves(n), domain)
                floors[1] += max(values[1] - of_laws, 0)
            found.values[level], found.floors[level] = values, floors
        fine = coarse
    return found


def against_sizes(
    runs: CoupledRuns,
    other: CoupledRuns,
    sizes: Sequence[int],
    steps: int,
    observables: Observables,
) -> Differences:
    """Each size is a level, and is compared with its halves. W₁ is to a system of `other`.

    That must have the same `common_seed`, so that both systems are near one conditional law.
    """
    found = Differences.empty(len(sizes), observables)
    for level, n in enumerate(sizes):
        start = runs.start(n)
        domain = domain_of(runs.model.domain, start.shape[1])
        whole = found.end_of(runs, start, steps)
        numbers = runs.halves(n)
        halves = [found.end_of(runs, start, steps, half) for half in numbers]
        apart = np.concatenate([half.x for half in halves])[np.concatenate(numbers).argsort()]
        ends = [whole.x, apart]
        if is_within_reach(*start.shape):
            ends.append(found.end_of(other, other.start(n), steps).x)
        same_noise = ends[:2]  # the independent system may well have a far larger outlier
        is_finite = np.isfinite(ends).all()
        found.diverged[level] = not is_finite or _has_diverged(same_noise, same_noise, start)
        if not found.diverged[level]:
            values, floors = _compare(whole, apart, halves, domain, observables)
            if is_within_reach(*start.shape):
                values[1] = wasserstein(whole.x, ends[2], domain)
            found.values[level], found.floors[level] = values, floors
    return found


def _compare(
    fine: Snapshot, coarse: Array, systems: list[Snapshot], domain: Domain, observables: Observables
) -> tuple[Array, Array]:
    """One level's values and floors, but for W₁. The rows of `coarse` are from these `systems`."""
    with np.errstate(all="ignore"):  # a value that is not finite is marked later
        mean_square = np.square(nearest(domain, coarse - fine.x)).sum(axis=1).mean()
        of_fine = np.array(observables.read(fine), float)
        of_coarse = np.array([observables.read(each) for each in systems], float)
        weak = observables.difference(of_coarse, of_fine).mean(axis=0)
        rounding = ROUNDING * np.abs(fine.x).mean()
        floors = [rounding**2, rounding, *(ROUNDING * np.abs(of_fine))]
    return np.array([mean_square, np.nan, *weak]), np.array(floors)


def _has_diverged(runs: list[Array], others: list[Array], start: Array) -> bool:
    """Whether one of these runs has ended far beyond one of the others, or not at all."""
    largest = max(np.abs(x).max() for x in runs)
    usual = max(min(np.abs(x).max() for x in others), np.abs(start).max())
    return bool(largest == np.inf or largest > DIVERGED * usual)
