"""The paper's figures that need no particles: kernels, a potential and an exact solution."""

from matplotlib.transforms import Bbox

from mvdensity_workflow.plots.style import Drawn, of_order, panels, series
from mvdensity_workflow.tables.columns import Table, groups, stack

SHOWN_INTERVALS = 10  # between the rows of a curve that the report lists; all would fill pages


def plot_kernels(curves: Table) -> Drawn:
    """The paper's Table 1, of each kernel's formula and squared norm, above the kernels' graphs."""
    figure, (listing, axes) = panels(2, columns=1, size=(6.2, 2.5), height_ratios=(1, 2))
    columns = ("order", "formula", "squared_norm")
    shown = stack({name: rows[name][:1] for name in columns} for _, rows in groups(curves, "order"))
    cells = [
        [str(order), formula, f"{norm:.4f}"]
        for order, formula, norm in zip(*shown.values(), strict=True)
    ]
    heads = [r"order $\ell$", "kernel $K(x)$", r"$\Vert K \Vert_2^2$"]
    grid = listing.table(
        [heads, *cells], colWidths=[1, 5, 1], cellLoc="left", bbox=Bbox.unit(), edges="horizontal"
    )
    grid.auto_set_font_size(False)
    for cell in grid.get_celld().values():
        cell.PAD = 0.02
        cell.set_linewidth(0.4)
    listing.set_axis_off()
    for order, rows in groups(curves, "order"):
        axes.plot(rows["x"], rows["kernel"], **of_order(order, markers=False))
    axes.set(xlabel="$x$", ylabel="$K(x)$")
    axes.legend()
    return figure, shown


def plot_potential(curves: Table) -> Drawn:
    """The double-layer potential U, and its derivative, which is the interaction force."""
    figure, (axes,) = panels()
    axes.plot(curves["x"], curves["potential"], color=series(2)["color"], label="$U(x)$")
    axes.plot(curves["x"], curves["derivative"], label="$U'(x)$", **series(1, markers=False))
    axes.set(xlabel="$x$", ylabel="potential and force")
    axes.legend()
    return figure, _thinned(curves)


def plot_burgers(curves: Table) -> Drawn:
    """The exact distribution function and density of the Burgers model at the horizon."""
    figure, both = panels(2)
    names = {"cdf": "distribution function $M_T(x)$", "density": r"density $\mu_T(x)$"}
    for axes, (column, name) in zip(both, names.items(), strict=True):
        axes.plot(curves["x"], curves[column], color=series(1)["color"])
        axes.set(xlabel="$x$", ylabel=name)
    return figure, _thinned(curves)


def _thinned(curves: Table) -> Table:
    """A few evenly spaced rows."""
    stride = max(len(curves["x"]) // SHOWN_INTERVALS, 1)
    return {name: column[::stride] for name, column in curves.items()}
