"""One run from the start to the horizon, with steps and a grid that adapt to the law."""

import itertools
import math
from dataclasses import replace

import numpy as np
from scipy import fft

from mvdensity.core.checks import Array
from mvdensity.core.distributions import Distribution
from mvdensity.fast.point_sets import product_grid
from mvdensity.reference.initial_density import find_support_box
from mvdensity.reference.plane.equation import Equation, State
from mvdensity.reference.plane.grid import MODE_SHARE, NEW_BAND, Grid, Law, Need, Window
from mvdensity.reference.plane.time_step import Stepper

# The step follows its error, whose estimate is of order 4 in h.
SAFETY = 0.8
LEAST_FACTOR = 0.2
MOST_FACTOR = 2.0

SHRINK = 0.55  # the grid is replaced if one with this share of its nodes would do
MOST_NODES = 2**18
MOST_PER_AXIS = 2**11
MOST_WORK = 8e8  # of all runs, as `Equation.work` counts it: about a minute

# The tests of the grid. They cost about as much as a step. The errors are relative to the accuracy.
TEST_EVERY = 8  # steps
INTEGRAL_ERROR = 30  # the tails that are left out make the integrals of mu err by nearly this
ALIASING_ERROR = 3
FINER = 1.4  # the factor by which the grid is refined when a test fails
COARSER = 0.95  # and by which that demand is relaxed when all pass


class Run:
    """`accuracy` is what one step, or the grid, may lose of the peak.

    The grid has at least `fewest` nodes per axis. A run that cannot go on raises an ArithmeticError
    with the cause.
    """

    def __init__(self, equation: Equation, accuracy: float, fewest: int) -> None:
        equation.accuracy = accuracy
        self._equation = equation
        self._accuracy = accuracy
        self._fewest = fewest
        self._bands = np.zeros(2)  # the wavenumbers that the tests of the grid have asked for

    def laws(self) -> list[Law]:
        """The law at the end of each piece of time. The last is at T."""
        equation = self._equation
        initial = equation.model.initial
        if isinstance(initial, Distribution):
            state = equation.state(0.0, self._discretize(initial))
        else:
            state = self._start(*initial.moments())
        while not self._passes_tests(state):
            state = self._refined(state)
        # After a start from a point, the law changes on the scale of the time that has passed.
        h = state.t or equation.horizon
        laws = []
        while state.t < equation.horizon:
            end = equation.next_break(state)
            while state.t < end:
                state, h = self._tested_steps(state, h, end)
            laws.append(state.law)
        return laws

    def _tested_steps(self, start: State, h: float, end: float) -> tuple[State, float]:
        """A few steps. If the grid then fails its tests, they are undone and it is refined."""
        state = start
        for _ in range(TEST_EVERY):
            if state.t < end:
                state, h = self._advance(state, h, end)
        if not self._passes_tests(state):
            return self._refined(start), h
        self._bands *= COARSER
        return state, h

    def _discretize(self, initial: Distribution) -> Law:
        """Return `initial` on a grid that is refined until it holds the density and its mass."""
        low, high = find_support_box(initial, MODE_SHARE * self._accuracy)
        wavenumber = np.zeros(2)
        while not _is_too_large(grid := self._fitted(list(map(Need, low, high, wavenumber)))):
            laps = [
                window.circle.images(window.nodes, width) if window.circle else [window.nodes]
                for window, width in zip(grid, high - low, strict=True)
            ]
            density = sum(
                initial.evaluate_density(product_grid(axes)) for axes in itertools.product(*laps)
            )
            masses = np.reshape(density, (grid[0].count, -1)) * grid[0].spacing * grid[1].spacing
            if masses.any():
                law = Law(grid, fft.rfft2(masses / masses.sum()))
                is_resolved = all(map(Window.resolves, grid, self._needs(law)))
                if is_resolved and abs(masses.sum() - 1) <= INTEGRAL_ERROR * self._accuracy:
                    return law
            wavenumber = FINER * NEW_BAND * np.array([window.nyquist for window in grid])
        raise ArithmeticError(
            "no grid resolves the initial distribution. For d = 2 its density must be smooth, and "
            "have light tails"
        )

    def _start(self, mean: Array, std: Array) -> State:
        """If a coordinate starts from a point, the law first takes one short Euler step.

        b and σ are frozen at the mean for it, so the law stays normal.
        """
        equation = self._equation
        t = 0.0
        covariance = np.diag(std**2)
        if not std.all():
            t = self._accuracy * equation.horizon
            drift, noise = equation.at_point(mean)
            mean = mean + t * drift
            covariance += t * noise
        # In standard deviations: where a normal density, or its transform, becomes negligible.
        reach = math.sqrt(-2 * math.log(MODE_SHARE * self._accuracy))
        extents = reach * np.sqrt(np.diag(covariance))
        bands = reach * np.sqrt(np.diag(np.linalg.inv(covariance)))
        grid = self._fitted(list(map(Need, mean - extents, mean + extents, bands)))
        if _is_too_large(grid):
            raise ArithmeticError(
                "the noises are so correlated that the law is too thin for a grid"
            )
        return equation.state(t, Law.normal(grid, mean, covariance))

    def _advance(self, state: State, h: float, end: float) -> tuple[State, float]:
        """Try a step of at most h. Return the state to go on from, and the next h."""
        if self._equation.work > MOST_WORK:
            raise self._failure(state, "it has used up its work, on a stiff or rough equation")
        stepper = Stepper(self._equation, state)
        rest = end - state.t
        length = rest / math.ceil(rest / min(h, stepper.longest))
        trial, error = stepper.step(length)
        factor = SAFETY * (self._accuracy / error) ** (1 / 4) if error else MOST_FACTOR
        if not error <= self._accuracy:
            return state, length * max(LEAST_FACTOR, factor)

        needs = self._needs(trial.law)
        if not all(map(Window.meets, trial.law.grid, needs)):
            before = self._needs(state.law)
            # A law that is not resolved has ripples everywhere, so its extent says nothing.
            if not all(map(Window.resolves, trial.law.grid, needs)):
                needs = [
                    Need(a.low, a.high, b.wavenumber) for a, b in zip(before, needs, strict=True)
                ]
            return self._on(self._fitted(list(map(Need.__or__, before, needs))), state), length / 2
        if length == rest:  # t + rest may miss the end by rounding
            trial = replace(trial, t=end)
        smaller = self._fitted(needs)
        if _size(smaller) < SHRINK * _size(trial.law.grid):
            trial = self._on(smaller, trial)
        return trial, min(length * factor, MOST_FACTOR * h)

    def _passes_tests(self, state: State) -> bool:
        """Whether the grid gives the integrals of mu, and is free of aliasing.

        Along an axis on which it fails, a higher wavenumber is asked for.
        """
        in_integrals = self._equation.integral_errors(state) > INTEGRAL_ERROR * self._accuracy
        is_aliased = self._equation.aliasing_errors(state) > ALIASING_ERROR * self._accuracy
        fails = in_integrals | is_aliased
        bands = NEW_BAND * np.array([window.nyquist for window in state.law.grid])
        self._bands[fails] = FINER * np.maximum(bands, self._bands)[fails]
        if in_integrals.any() and _is_too_large(self._fitted(self._needs(state.law))):
            raise ArithmeticError(
                f"at t = {state.t:.3g} an integral of mu does not converge on the grid. Its "
                "function has a jump, a kink, a singularity or a very narrow peak, or it weighs "
                "the far tails. For the sign of a difference, use mu.marginal([0]).cdf"
            )
        return not fails.any()

    def _refined(self, state: State) -> State:
        return self._on(self._fitted(self._needs(state.law)), state)

    def _needs(self, law: Law) -> list[Need]:
        return [law.need(axis, self._accuracy) for axis in range(2)]

    def _fitted(self, needs: list[Need]) -> Grid:
        windows = []
        for axis, need in enumerate(needs):
            need |= Need(need.low, need.high, self._bands[axis])
            windows.append(Window.fitted(need, self._equation.circles.get(axis), self._fewest))
        return tuple(windows)

    def _on(self, grid: Grid, state: State) -> State:
        if _is_too_large(grid):
            raise self._failure(
                state,
                f"the law needs more than {grid[0].count} × {grid[1].count} nodes. It has detail "
                "that is too fine for its extent, as from heavy tails, a kink of a coefficient, "
                "or too little noise",
            )
        return self._equation.state(state.t, state.law.on(grid))

    def _failure(self, state: State, otherwise: str) -> ArithmeticError:
        if jump := self._equation.jump(state):
            return ArithmeticError(f"{jump}, and for d = 2 the coefficients must be smooth")
        return ArithmeticError(f"at t = {state.t:.3g} {otherwise}")


def _size(grid: Grid) -> int:
    return math.prod(window.count for window in grid)


def _is_too_large(grid: Grid) -> bool:
    return _size(grid) > MOST_NODES or max(window.count for window in grid) > MOST_PER_AXIS
