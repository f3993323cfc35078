"""The right-hand side of the Fokker-Planck equation, and what a grid can miss of b and a = σσᵀ."""

import bisect
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from mvdensity.core.checks import Array
from mvdensity.core.coefficients import diffusion_at, drift_at
from mvdensity.core.domains import circles_of, domain_of, fold
from mvdensity.core.model import Model
from mvdensity.core.sigma import as_matrices
from mvdensity.fast.convolution import Convolver
from mvdensity.fast.measure import Measure, measure_of
from mvdensity.reference.coefficients import (
    ATOM_LEVELS,
    LONGEST_PIECE,
    SLIVER,
    require_finite,
)
from mvdensity.reference.plane.grid import Law, points_of, wavenumbers
from mvdensity.reference.plane.measure import GridMeasure
from mvdensity.reference.time_scan import TimeScan, clip_time

TEST_LEVELS = np.linspace(0.02, 0.97, 15)  # of the mass, at whose nodes the coefficients are tested
SHIFT = 0.38  # of a cell. No small multiple of it is whole, so it changes every aliased mode
# The test points lie so far from their nodes, in cells, to meet a spike of f at 0 of any width.
TEST_OFFSETS = SHIFT * 3.0 ** -np.arange(len(TEST_LEVELS))

# The search for a jump in x looks at so many points across the roughest place, and zooms in.
ZOOM_POINTS = 65
ZOOMS = 4  # by 64 each: what still changes by half as much over 1e-5 of the first gap is a jump

# Work is counted in nodes at which the right-hand side is evaluated.
CALL_WORK = 4000  # the fixed cost of one evaluation
PAIR_WORK = 0.2  # of a value of f in an integral of mu


@dataclass(frozen=True)
class State:
    """The law at time t, with b, (n, 2), and a, (n or 1, 2, 2), at its nodes."""

    t: float
    law: Law
    drift: Array
    covariance: Array
    rate: np.ndarray  # the derivative of the spectrum in t


class Equation:
    """An equation, the work that has gone into it, and the ends of its smooth pieces of time."""

    def __init__(self, model: Model, horizon: float) -> None:
        self.model = model
        self.horizon = horizon
        axes = domain_of(model.domain, 2)
        self.circles = circles_of(axes)
        self.accuracy = 0.0  # of the present run
        self.breaks: list[float] = []
        self._nodes = 0
        self._counter = Convolver(warns=False)

    @property
    def work(self) -> float:
        return self._nodes + PAIR_WORK * self._counter.direct_pairs

    def state(self, t: float, law: Law) -> State:
        """The spectrum of the right-hand side: −i Σ k_i FFT(b_i p) − ½ Σ k_i k_j FFT(a_ij p)."""
        mu = self._measure(law)
        drift, covariance = self.coefficients(t, mu._points, mu)
        self._nodes += len(drift) + CALL_WORK
        # Where the law is negligible, a faster drift than elsewhere would only shorten the steps.
        matters = law.masses.ravel() > self.accuracy * law.masses.max()
        for column in drift.T:
            needed = column[matters]
            column.clip(needed.min(initial=np.inf), needed.max(initial=-np.inf), out=column)
        k = wavenumbers(law.grid)

        def spectrum_times(values: Array) -> np.ndarray:
            if values.min() == values.max():
                return values[0] * law.spectrum
            return fft.rfft2(values.reshape(law.masses.shape) * law.masses)

        rate = np.zeros_like(law.spectrum)
        for i in range(2):
            rate -= 1j * k[i] * spectrum_times(drift[:, i])
            rate -= k[i] ** 2 / 2 * spectrum_times(covariance[:, i, i])
        rate -= k[0] * k[1] * spectrum_times(covariance[:, 0, 1])
        return State(t, law, drift, covariance, rate)

    def coefficients(self, t: float, x: Array, mu: Measure) -> tuple[Array, Array]:
        """b, (n, 2), and a, (n, 2, 2). If σ is one for all points, a has the shape (1, 2, 2)."""
        x.flags.writeable = False
        t = clip_time(t, self.horizon)
        drift = drift_at(self.model, t, x, mu).copy("F")
        sigma = diffusion_at(self.model, t, x, mu)
        matrices = as_matrices(sigma, 1 if isinstance(sigma, float) else len(sigma), 2)
        covariance = np.einsum("nim,njm->nij", matrices, matrices, order="F")
        if not np.isfinite(drift.sum() + covariance.sum()):
            require_finite(
                np.array(np.broadcast_arrays(drift.sum(1), covariance.sum((1, 2)))), t, x
            )
        return drift, covariance

    def at_point(self, point: Array) -> tuple[Array, Array]:
        """b, (2,), and a, (2, 2), at the start, if all the mass is in this point."""
        x = fold(self.circles, point[None].copy())
        drift, covariance = self.coefficients(0.0, x, self._atoms(x))
        return drift[0], covariance[0]

    def next_break(self, state: State) -> float:
        """The end of the piece of time in which the coefficients are smooth. No step crosses it."""
        t, law = state.t, state.law
        if not self.breaks or self.breaks[-1] <= t:
            points = points_of(law.grid)
            x = points[law.quantile_nodes(TEST_LEVELS)]
            mu = self._atoms(points[law.quantile_nodes(ATOM_LEVELS)])
            rest = self.horizon - t
            longest = LONGEST_PIECE * self.horizon
            scan = TimeScan(self.model, x, mu, law.spread(), self.horizon)
            length = scan.smooth_length(t, rest if SLIVER * longest > rest else longest, after=0)
            self.breaks.append(self.horizon if length == rest else t + length)
        return self.breaks[bisect.bisect_right(self.breaks, t)]

    def integral_errors(self, state: State) -> Array:
        """For each axis, the relative error that the trapezoid rule leaves in the coefficients.

        It is measured at a few points, as their change when the atoms of mu are those of a grid
        that is a little finer along that axis. It is relative to their size there, plus the size at
        which they would move the law by its own spread before the horizon.
        """
        t, law = state.t, state.law
        offsets = np.outer(TEST_OFFSETS, [window.spacing for window in law.grid])
        x = fold(self.circles, points_of(law.grid)[law.quantile_nodes(TEST_LEVELS)] + offsets)
        own = self._columns(t, x, self._measure(law))
        spread = law.spread()
        sizes = np.abs(own).max(axis=0) + np.append(spread, np.outer(spread, spread)) / self.horizon
        errors = []
        for axis, window in enumerate(law.grid):
            grid = list(law.grid)
            grid[axis] = replace(window, count=window.count + 2).moved(SHIFT * window.spacing)
            other = self._columns(t, x, self._measure(law.on(tuple(grid))))
            errors.append((np.abs(other - own) / sizes).max())
        return np.array(errors)

    def aliasing_errors(self, state: State) -> Array:
        """For each axis, how far the right-hand side depends on where the nodes lie.

        A mode of b p or a p that is too high for the grid is taken for a lower one, and the law's
        own spectrum need not show that. But its phase changes when the grid is moved by part of a
        cell. The change of each mode is divided by the rate at which the equation acts on it.
        """
        law = state.law
        k = wavenumbers(law.grid)
        speeds = np.ptp(state.drift, axis=0)
        variances = state.covariance.max(axis=0).diagonal()
        rates = sum(speeds[i] * np.abs(k[i]) + variances[i] * k[i] ** 2 for i in range(2))
        scale = (rates + 1 / self.horizon) * np.abs(law.spectrum).sum()
        errors = []
        for axis, window in enumerate(law.grid):
            shift = SHIFT * window.spacing
            phases = np.exp(1j * k[axis] * shift)
            same_law = Law(law.grid, law.spectrum * phases).moved(shift * np.eye(2)[axis])
            changes = np.abs(self.state(state.t, same_law).rate / phases - state.rate) / scale
            errors.append(changes.sum(axis=1 - axis).max())
        return np.array(errors)

    def jump(self, state: State) -> str | None:
        """Which coefficient jumps in x, and where, if one does where the grid finds it roughest."""
        law = state.law
        mu = self._measure(law)
        columns = _as_columns(state.drift, state.covariance).T
        for column, values in enumerate(columns.reshape(-1, *law.masses.shape)):
            for axis, window in enumerate(law.grid):
                bends = np.roll(values, 1, axis) - 2 * values + np.roll(values, -1, axis)
                centre = mu._points[np.abs(bends * law.masses).argmax()]
                reach = window.spacing * np.eye(2)[axis]
                ends = centre - reach, centre + reach
                largest = []
                for _ in range(ZOOMS):
                    x = np.linspace(*ends, ZOOM_POINTS)
                    along = self._columns(state.t, fold(self.circles, x), mu)[:, column]
                    changes = np.abs(np.diff(along))
                    ends = x[changes.argmax()], x[changes.argmax() + 1]
                    largest.append(changes.max())
                if largest[-1] > largest[0] / 2 > self.accuracy * np.abs(values).max():
                    where = ", ".join(f"{c:.3g}" for c in fold(self.circles, x)[0].round(6) + 0)
                    return f"the {'drift' if column < 2 else 'diffusion'} jumps at x = ({where})"
        return None

    def _atoms(self, points: Array) -> Measure:
        return measure_of(points, Convolver(warns=False), dict(self.circles))

    def _measure(self, law: Law) -> GridMeasure:
        return GridMeasure(law, self.accuracy, self._counter)

    def _columns(self, t: float, x: Array, mu: Measure) -> Array:
        return _as_columns(*self.coefficients(t, x, mu))


def _as_columns(drift: Array, covariance: Array) -> Array:
    """The two entries of b and then the four of a, shape (n, 6)."""
    return np.hstack([drift, np.broadcast_to(covariance.reshape(-1, 4), (len(drift), 4))])
