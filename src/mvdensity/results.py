"""What the results of `estimate`, `lepski` and `solve` share: their points, a table and a plot.

pandas and matplotlib are slow to import, so each is imported only when it is used.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from mvdensity.core.checks import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame

BAND_OPACITY = 0.3  # so that a true density that is drawn over the band stays visible


class Result:
    """A density at the points `x`. The last axis of `density` runs over those points."""

    x: Array
    density: Array

    def to_frame(self) -> DataFrame:
        """The result as a table, with the columns of the workflow's table of the same kind.

        Returns
        -------
        pandas.DataFrame
            A row per point, and per kernel order and penalty if there are several. The coordinates
            are the column `x`, or `x1` to `xd`.

        Examples
        --------
        >>> import mvdensity as mv
        >>> particles = np.random.default_rng(0).standard_normal(1000)
        >>> list(mv.estimate(particles, [0.0, 1.0]).to_frame())
        ['order', 'n', 'repeat', 'x', 'density', 'bandwidth']
        """
        from pandas import DataFrame

        shape = self.density.shape
        columns = self._columns().items()
        return DataFrame({name: np.broadcast_to(value, shape).flatten() for name, value in columns})

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the density: a curve if the points vary in one coordinate, and a map if in two.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, in a new figure.

        Returns
        -------
        matplotlib.axes.Axes

        Raises
        ------
        ValueError
            If the points vary in three or more coordinates, or a map would have to show several
            kernel orders or penalties.

        Notes
        -----
        A curve is drawn with its confidence band, if it has one. A map shows the estimate alone.
        """
        coordinates = self._coordinates()
        varying = {name: values for name, values in coordinates.items() if np.ptp(values) > 0}
        densities = self.density.reshape(-1, self.density.shape[-1])
        if len(varying) > 2:
            raise ValueError(
                f"the points vary in {len(varying)} coordinates, and a plot shows one or two. Keep "
                "the others fixed, or estimate a marginal density from particles[:, :2]"
            )
        if len(varying) == 2 and len(densities) > 1:
            raise ValueError("a map shows one estimate: ask for one order and one penalty")
        ax = axes_or_new(ax)
        if len(varying) == 2:
            _draw_map(ax, varying, densities[0])
        else:
            name = next(iter(varying or coordinates))
            self._draw_curves(ax, coordinates[name], densities)
            ax.set(xlabel=symbol(name), ylabel="density")
        return ax

    def _columns(self) -> dict[str, Any]:
        """The columns of `to_frame`, as values that broadcast to the shape of `density`."""
        raise NotImplementedError

    def _curve_labels(self) -> list[str]:
        """One for each estimate, in the order of `density`."""
        return ["estimate"]

    def _points(self) -> Array:
        """`x` with the shape (n, d)."""
        return self.x.reshape(self.density.shape[-1], -1)

    def _coordinates(self) -> dict[str, Array]:
        return dict(zip(coordinate_names(self._points().shape[1]), self._points().T, strict=True))

    def _draw_curves(self, ax: Axes, x: Array, densities: Array) -> None:
        rising = np.argsort(x)
        marker = "" if np.ptp(x) > 0 else "o"  # a curve or a band at one point would be invisible
        for density, label in zip(densities, self._curve_labels(), strict=True):
            (line,) = ax.plot(x[rising], density[rising], marker=marker, label=label)
        columns = self._columns()
        has_band = "lower" in columns
        if has_band:
            lower, upper = columns["lower"][rising], columns["upper"][rising]
            shade = ax.vlines if marker else ax.fill_between
            look: dict[str, Any] = {"color": line.get_color(), "alpha": BAND_OPACITY}
            shade(x[rising], lower, upper, label="confidence band", **look)
        if has_band or len(densities) > 1:
            ax.legend()


def axes_or_new(ax: Axes | None) -> Axes:
    """The caller's axes, or else those of a new figure."""
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots()[1]


def _draw_map(ax: Axes, coordinates: dict[str, Array], density: Array) -> None:
    """Cells if the points fill a grid, in any order. Otherwise dots, as nothing is interpolated."""
    (first, across), (second, up) = coordinates.items()
    image: Any
    if len(np.unique(across)) * len(np.unique(up)) == len(density):
        image = ax.pcolormesh(*on_plane(across, up, density), shading="nearest")
    else:
        image = ax.scatter(across, up, c=density)
    ax.figure.colorbar(image, ax=ax, label="density")
    ax.set(xlabel=symbol(first), ylabel=symbol(second))


def on_plane(across: Array, up: Array, values: Array) -> tuple[Array, Array, Array]:
    """The ticks of both axes, and the values as an image, from points of a grid in any order."""
    xs, column = np.unique(across, return_inverse=True)
    ys, row = np.unique(up, return_inverse=True)
    plane = np.full((len(ys), len(xs)), np.nan)
    plane[row, column] = values
    return xs, ys, plane


def coordinate_names(d: int) -> list[str]:
    """The columns of the coordinates in any table: x, or x1 to xd."""
    return ["x"] if d == 1 else [f"x{k + 1}" for k in range(d)]


def symbol(name: str) -> str:
    """The axis label for the column `x`, or `x1`, `x2` and so on."""
    return f"$x_{{{name[1:]}}}$" if name[1:] else "$x$"
