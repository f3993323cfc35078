"""The measure that the solver for the plane gives a coefficient: an atom at each node of a grid.

Its sums are then the trapezoid rule, whose error falls faster than any power of the spacing if the
integrand is smooth. `Equation.integral_errors` measures that error.
"""

from collections.abc import Callable, Sequence
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from mvdensity.core import checks
from mvdensity.core.checks import Array
from mvdensity.core.sums import Interaction, difference_sum
from mvdensity.fast.convolution import Convolver
from mvdensity.fast.interaction import with_sign
from mvdensity.fast.measure import Measure
from mvdensity.fast.pairwise import direct_sum, pair_function
from mvdensity.fast.point_sets import product_grid
from mvdensity.reference.plane.grid import Grid, Law, points_of
from mvdensity.reference.plane.pair_sums import heavy_atoms, sums_at_nodes


class GridMeasure(Measure):
    """The law, with its negative ripples counted as 0.

    Its sums add the values of f that they take to `counter.direct_pairs`.
    """

    _weights: Array

    def __init__(self, law: Law, accuracy: float, counter: Convolver) -> None:
        self._grid: Grid = law.grid
        self._accuracy = accuracy
        masses = law.masses.clip(0).ravel()
        circles = {k: window.circle for k, window in enumerate(law.grid) if window.circle}
        self._set_up(points_of(law.grid), masses / masses.sum(), dict(circles), counter)

    def marginal(self, columns: Sequence[int]) -> Self:
        """Atoms that fall together are merged."""
        kept = checks.columns(columns, len(self._grid))
        part = self._copy()
        part._grid = tuple(self._grid[k] for k in kept)
        part._points = points_of(part._grid)
        part._weights = np.einsum(self._on_grid(), range(len(self._grid)), list(kept)).ravel()
        part._circles = {i: w.circle for i, w in enumerate(part._grid) if w.circle}
        return part

    def _pairwise(self, f: Callable[[Array, Array], ArrayLike], x: Array, smooth: bool) -> Array:
        """`smooth` has no effect, as the solver needs a smooth f in any case."""
        checked = pair_function(f, x)

        def counted(xs: Array, ys: Array) -> Array:
            self._convolver.direct_pairs += len(xs)
            return checked(xs, ys)

        if x is self._points and len(self._grid) == 2:
            return sums_at_nodes(counted, self._grid, self._on_grid(), self._accuracy)
        atoms = heavy_atoms(self._points, self._weights, self._accuracy)
        return _once_per_point(lambda rows: direct_sum(counted, rows, *atoms), x)

    def _convolve(self, f: Interaction, x: Array) -> Array:
        if x is self._points and len(self._grid) == 2:
            return self._convolve_at_nodes(f)

        def direct(rows: Array) -> Array:
            self._convolver.direct_pairs += len(rows) * len(self._points)
            return difference_sum(f, rows, self._points, self._weights)

        return _once_per_point(direct, x)

    def _convolve_at_nodes(self, f: Interaction) -> Array:
        """The same sum by FFT, on twice the grid, so that nothing wraps around."""
        first, second = self._grid
        shape = (2 * first.count, 2 * second.count)
        lags = [fft.ifftshift(np.arange(-w.count, w.count)) * w.spacing for w in self._grid]
        z = np.asfortranarray(product_grid(lags))  # f sums over its columns faster so
        self._convolver.direct_pairs += len(z)
        values = f(z).T
        spectra = fft.rfft2(values.reshape(-1, *shape)) * fft.rfft2(self._on_grid(), shape)
        sums = fft.irfft2(spectra)[:, : first.count, : second.count].reshape(len(values), -1).T
        return with_sign(sums, (values.min(axis=1), values.max(axis=1)), self._weights)

    def _cdf(self, x: Array) -> Array:
        """On a circle, the mass from its lower end on, over each lap that the window touches."""
        (window,) = self._grid
        circle = window.circle
        if circle is None:
            values = _once_per_point(lambda rows: self._below(rows[:, 0]), x)
        else:
            first_lap = np.floor((window.low - circle.lower) / circle.length)
            laps = circle.length * (first_lap + np.arange(2))
            ends = x.clip(circle.lower, circle.upper)
            values = _once_per_point(lambda rows: self._below(rows + laps).sum(axis=1), ends)
            values -= self._below(circle.lower + laps).sum()
        return values.clip(0, self._weights.sum()) if self._weights.min() >= 0 else values

    def _below(self, x: Array) -> Array:
        """The integral of the trigonometric interpolant from the window's lower end to x."""
        (window,) = self._grid
        modes = np.arange(1, window.count // 2)
        # The phase moves the origin from the first node to that end, half a cell before it.
        spectrum = fft.rfft(self._weights)[modes] * np.exp(-1j * np.pi * modes / window.count)
        share = ((x - window.low) / window.width).clip(0, 1)
        waves = np.expm1(2j * np.pi * share[..., None] * modes) / (2j * np.pi * modes)
        return self._weights.sum() * share + 2 * (waves @ spectrum).real

    def _on_grid(self) -> Array:
        return self._weights.reshape([window.count for window in self._grid])


def _once_per_point(function: Callable[[Array], Array], x: Array) -> Array:
    """function(x), row by row. One column of a grid's nodes has few distinct values."""
    if x.shape[1] > 1:
        return function(x)
    distinct = np.unique(x)
    return function(distinct[:, None])[np.searchsorted(distinct, x[:, 0])]
