"""`.x`, `.to_frame()` and `.plot()` of each result."""

import pickle
import sys

import numpy as np
import pytest
from matplotlib.figure import Figure
from project import run

import mvdensity as mv

X = np.array([3.5, 2.0, 3.0, 4.0])  # not in order
RISING = np.argsort(X)
PARTICLES = np.random.default_rng(0).normal(3, 0.7, (500, 3))
GRID = np.array([(a, b) for a in (4.0, 2.0, 3.0) for b in (3.0, 2.5)])
MAKERS = {
    "estimate": lambda x: mv.estimate(PARTICLES[:, 0], x),
    "lepski": lambda x: mv.lepski(PARTICLES[:, 0], x, order=3, penalty=1),
    "solve": lambda x: mv.solve(mv.models.linear(), x, horizon=1, tolerance=0.1),
}


def axes():
    return Figure().subplots()


@pytest.mark.parametrize("name", MAKERS)
@pytest.mark.parametrize("shape", [(4,), (4, 1)])
def test_a_result_keeps_its_points_and_tabulates_and_draws_its_density(name, shape):
    x = X.reshape(shape).copy()
    result = pickle.loads(pickle.dumps(MAKERS[name](x)))
    assert np.array_equal(result.x, x)
    frame = result.to_frame()
    assert np.array_equal(frame["x"], X)
    assert np.array_equal(frame["density"], result.density)
    ax = axes()
    assert result.plot(ax) is ax
    assert np.array_equal(ax.lines[0].get_xydata(), np.c_[X, result.density][RISING])


@pytest.mark.parametrize("name", MAKERS)
def test_no_later_edit_reaches_a_result(name):
    x = X.copy()
    result = MAKERS[name](x)
    x += 1
    frame = result.to_frame()
    frame.loc[0, ["x", "density"]] = -1
    assert np.array_equal(result.x, X)
    assert result.density[0] > 0


def test_points_on_a_circle_are_kept_as_given():
    result = mv.estimate(PARTICLES[:, 0] % 1, [0.25, 7.25], domain=mv.Circle(0, 1))
    assert result.to_frame()["x"].tolist() == [0.25, 7.25]


def test_each_order_and_penalty_has_its_own_rows_and_curve():
    several = mv.lepski(PARTICLES[:, 0], X, order=[1, 5], penalty=[0.01, 1, 23])
    frame, lines = several.to_frame(), iter(several.plot(axes()).lines)
    assert len(frame) == 24
    for (order, penalty), rows in frame.groupby(["order", "penalty"]):
        alone = mv.lepski(PARTICLES[:, 0], X, order=order, penalty=penalty)
        assert rows.to_numpy() == pytest.approx(alone.to_frame().to_numpy())
        line = next(lines)
        assert line.get_label() == rf"$\ell = {order}$, $\varpi = {penalty:g}$"
        assert line.get_ydata() == pytest.approx(alone.density[RISING])


def test_a_band_is_tabulated_and_shaded():
    band = MAKERS["solve"](X)
    assert np.array_equal(band.to_frame(), np.c_[X, band.density, band.lower, band.upper])
    (shade,) = band.plot(axes()).collections
    corners = {*zip(X, band.lower, strict=True), *zip(X, band.upper, strict=True)}
    assert set(map(tuple, shade.get_paths()[0].vertices)) == corners
    point = MAKERS["solve"]([3.0])
    (bar,) = point.plot(axes()).collections
    assert bar.get_segments()[0].tolist() == [[3, point.lower[0]], [3, point.upper[0]]]


def test_a_grid_in_any_order_is_a_map_and_other_points_are_dots():
    result = mv.estimate(PARTICLES[:, :2], GRID)
    assert np.array_equal(result.to_frame()[["x1", "x2"]], GRID)
    assert result.to_frame()["bandwidth"].tolist() == pytest.approx(result.bandwidth.prod(1) ** 0.5)
    (cells,) = result.plot(axes()).collections
    assert np.array_equal(cells.get_array(), result.density[[[3, 5, 1], [2, 4, 0]]])
    (dots,) = mv.estimate(PARTICLES[:, :2], GRID[1:]).plot(axes()).collections
    assert np.array_equal(dots.get_offsets(), GRID[1:])


def test_a_slice_is_drawn_along_the_coordinates_that_vary():
    ax = mv.estimate(PARTICLES, np.insert(GRID, 1, 3, axis=1)).plot(axes())
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("$x_{1}$", "$x_{3}$")
    ax = mv.estimate(PARTICLES, [[3, x, 3] for x in X]).plot(axes())
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("$x_{2}$", "density")
    assert mv.estimate(PARTICLES[:, 0], 3.0).plot(axes()).lines[0].get_marker() == "o"


def test_what_cannot_be_drawn_is_refused_by_cause():
    with pytest.raises(ValueError, match="vary in 3 coordinates"):
        mv.estimate(PARTICLES, PARTICLES[:5]).plot(axes())
    with pytest.raises(ValueError, match="one order and one penalty"):
        mv.lepski(PARTICLES[:, :2], GRID, order=[1, 3], penalty=1).plot(axes())


def test_pandas_and_matplotlib_are_imported_only_on_use(tmp_path):
    code = (
        "import sys, mvdensity as mv\n"
        "result = mv.lepski([0, 1, 2], [0, 1], order=1, penalty=1)\n"
        "print({'pandas', 'matplotlib'} & set(sys.modules), result.plot().get_ylabel())"
    )
    assert run([sys.executable, "-c", code], tmp_path, MPLBACKEND="agg").endswith("set() density\n")
