"""Experiments with common noise, absorbing and resetting walls, and jumps."""

import sys
from importlib.machinery import EXTENSION_SUFFIXES
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from project import run
from scipy import stats

import mvdensity as mv
from mvdensity.core.step import euler
from mvdensity.stepping.differences import CoupledRuns
from mvdensity_workflow.analyses.cloud import Cloud
from mvdensity_workflow.analyses.grids import CoarseGridWarning, Coverage
from mvdensity_workflow.analyses.marginals import marginal_rows
from mvdensity_workflow.analyses.step_bias import step_bias
from mvdensity_workflow.config.settings import Record, Settings
from mvdensity_workflow.plan import Plan, Plot
from mvdensity_workflow.scheduling.preflight import check_model
from mvdensity_workflow.tables import domains
from mvdensity_workflow.user_code.loading import forgotten_afterwards

MODELS = """
import numpy as np
import mvdensity as mv

def killed(drift=0.0, walls="absorbing"):
    wall = mv.Interval(0, np.inf, walls=walls)
    return mv.Model(lambda t, x, mu: 0 * x + drift, 1.0, mv.Dirac(1), wall)

def plane(drift=0.0):
    domain = [mv.Interval(0, np.inf, walls="absorbing"), mv.Circle(0, 6)]
    return mv.Model(lambda t, x, mu: 0 * x + [drift, 0], 1.0, mv.Dirac([1, 3]), domain)

def clock():
    return mv.Model(lambda t, x, mu: 0 * x + 1, 0.0, mv.Dirac(0), mv.Interval(-1, 0.3, mv.Reset(0)))

def banks():
    return mv.Model(lambda t, x, mu: mu.mean() - x, 0.1, mv.Dirac(0), common_noise=1.0)

def shocks(constant=True):
    jumps = mv.Jumps(2.0 if constant else lambda t, x, mu: 2.0, lambda rng, t, x, mu: 1 + 0 * x)
    return mv.Model(lambda t, x, mu: 0 * x, 1.0, mv.Dirac(0), jumps=jumps)

def twice(mu):
    return 2 * mu.lost

def half(t):
    return t / 2
"""
GRID = "grid: {min: 0, max: 6, points: 121}"
CONFIG = f"""
output: out
experiments:
  killed: {{model: m.py:killed, steps: 10, sizes: [4000, 40000], {GRID}, errors: true, times: [0.5],
           paths: 20}}
  gone: {{model: m.py:killed, parameters: {{drift: -30}}, sizes: 200, {GRID}, times: [0.01, 1]}}
  plane: {{model: m.py:plane, steps: 10, sizes: 5000, {GRID[:6]} [{GRID[6:]}, {GRID[6:]}],
          marginals: [[1], [2]], figures: {{plane: {{plot: marginals}}}}}}
  plane_gone: {{model: m.py:plane, parameters: {{drift: -30}}, sizes: 200,
          {GRID[:6]} [{GRID[6:]}, {GRID[6:]}], marginals: [[2], [1, 2]], times: [1]}}
  clock: {{model: m.py:clock, steps: 8, sizes: 4, repeats: 2, observables: {{twice: m.py:twice}},
          convergence: {{steps: [4, 8]}}}}
  banks: {{model: m.py:banks, steps: 8, sizes: [1000, 2000], repeats: 30, observables: true,
          grid: {{min: -4, max: 4, points: 801}}, convergence: {{sizes: [16, 64, 256]}}}}
  shocks: {{model: m.py:shocks, parameters: {{constant: false}}, sizes: 9000, observables: true}}
"""


@pytest.fixture(scope="module")
def done(tmp_path_factory, seed):
    folder = tmp_path_factory.mktemp("terms")
    (folder / "m.py").write_text(MODELS)
    (folder / "c.yaml").write_text(f"seed: {seed}{CONFIG}")
    printed = run(["mvdensity", "run", "--cores", "2", "--configfile", "c.yaml"], folder)
    return folder / "out", printed


@pytest.fixture
def read(done):
    return lambda name: pd.read_parquet(done[0] / f"results/{name}.parquet")


@pytest.mark.slow
class TestARun:
    def test_the_loss_curve_is_recorded_and_drawn_without_asking(self, done, read):
        rows = read("killed/observables").query("n == 40000 and time > 0")
        lost, flux = (rows[rows.name == name] for name in ("lost", "flux"))
        exact = 2 * stats.norm.cdf(-(lost.time**-0.5))
        assert np.abs(lost.value - exact).max() < 4.5 * np.sqrt(0.25 / 40000)
        np.testing.assert_allclose(flux.value.cumsum() / 10, lost.value)
        assert (done[0] / "figures/killed_observables.png").exists()

    def test_densities_errors_and_moments_are_of_the_survivors(self, read):
        x = read("killed/particles/part-0").query("n == 40000").x
        values = (
            read("killed/observables").query("n == 40000 and time == 1").set_index("name").value
        )
        assert values.mean_x == pytest.approx(x[x > 0].mean())
        rows = read("killed/densities").query("n == 40000")
        assert np.trapezoid(rows.density, rows.x) == pytest.approx(1 - values.lost, abs=2e-3)
        assert read("killed/errors").query("n == 40000").error.item() < 0.03**2
        cells = read("killed/spacetime").query("time == 1")
        assert cells.density.mean() * 6 == pytest.approx(1 - values.lost, abs=1e-3)
        middle = read("killed/evolution")
        assert np.abs(middle.density - middle.true_density).max() < 0.04

    def test_a_marginal_lacks_those_that_another_coordinate_has_absorbed(self, read):
        alive = (read("plane/particles/part-0").x1 > 0).mean()
        for k in "12":
            rows = read("plane/marginals").query("marginal == @k")
            assert np.trapezoid(rows.density, rows[f"x{k}"]) == pytest.approx(alive, abs=3e-3)
            assert set(rows.n) == {5000}

    def test_a_run_that_loses_every_particle_ends_cleanly(self, done, read):
        assert not read("gone/densities").density.any()
        assert not read("plane_gone/marginals").density.any()
        assert read("gone/observables").query("name == 'lost'").value.iloc[-1] == 1
        assert "warning" not in done[1].lower()

    def test_observables_and_studies_see_the_resets(self, read):
        values = (
            read("clock/observables").query("time == 1 and repeat == 0").set_index("name").value
        )
        assert values[["twice", "lost", "flux"]].tolist() == [6, 3, 8]
        differences = read("clock/convergence").set_index("measure").difference
        assert differences[["twice", "lost", "flux"]].tolist() == [0, 0, 4 - 8]

    def test_a_repeat_has_one_common_path_for_all_sizes(self, read):
        rows = read("banks/observables").query("name == 'mean_x' and time == 1")
        means = rows.pivot(index="repeat", columns="n", values="value")
        assert np.abs(means[1000] - means[2000]).max() < 4.5 * 0.1 * np.sqrt(1.5 / 1000)
        assert 0.45 < means[1000].std() < 1.6
        assert abs(read("banks/orders").set_index("measure").order.wasserstein - 0.5) < 0.25

    def test_the_step_is_checked_also_where_jumps_cannot_be_coupled(self, read):
        rows = read("shocks/step_check")
        assert (rows.step_bias.abs() < 4.5 * rows.standard_error).all()
        mean = read("shocks/observables").query("name == 'mean_x' and time == 1").value.item()
        assert abs(mean - 2) < 4.5 * np.sqrt(3 / 9000)


@pytest.fixture
def planned(tmp_path):
    def plan(keys):
        (tmp_path / "m.py").write_text(MODELS)
        (tmp_path / "c.yaml").write_text(f"experiments: {{a: {{sizes: 100, {GRID}, {keys}}}}}")
        return Plan.load([tmp_path / "c.yaml"], {})

    return plan


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("model: m.py:banks, errors: true", "errors: with common noise the density is random"),
        ("model: m.py:shocks, errors: true", "errors: the grid solver cannot treat jumps"),
        *(
            (f"model: m.py:{name}, band: {{tolerance: 1}}", "band: solve has no band")
            for name in ("banks", "shocks", "killed")
        ),
        ("model: m.py:shocks, parameters: {constant: false}, noise: coupled", "constant rate"),
        (
            "model: m.py:shocks, parameters: {constant: false}, convergence: {steps: [2, 4]}",
            "constant rate",
        ),
    ],
)
def test_a_pairing_that_cannot_be_had_is_refused_before_any_job(keys, message, planned):
    plan = planned(keys)
    with pytest.raises(ValueError, match=f"experiments.a.*{message}"):
        check_model("a", plan.experiments["a"], plan.folder)


def test_the_names_of_the_loss_exist_only_with_such_a_wall(planned):
    keys = "exact: {lost: m.py:half}, figures: {f: {plot: observables, names: flux}}"
    assert "exact" in planned(f"model: m.py:killed, {keys}").experiments["a"].analyses()
    with pytest.raises(SystemExit, match=r"exact\.lost: there is no observable"):
        planned(f"model: m.py:killed, parameters: {{walls: reflecting}}, {keys}")


def test_a_users_own_name_comes_first_and_a_sweep_may_change_the_walls(planned):
    keys = "observables: {lost: m.py:twice}, sweep: {walls: [reflecting, absorbing]}"
    names = planned(f"model: m.py:killed, {keys}").experiments["a"].recorded_names()
    assert names == ["lost", "flux", "mean_x", "variance_x"]


@pytest.mark.parametrize("model", ["banks", "shocks"])
def test_figures_say_that_they_depend_on_the_common_path(model, planned):
    plan = planned(f"model: m.py:{model}, observables: true, repeats: 3")
    figures = plan.drawings("a", dict.fromkeys(["densities", "observables"], Plot("")))["a"]
    notes = [figure.drawing.note for figure in figures]
    if model == "shocks":
        assert notes == [None, None]
    else:
        assert "Conditional on one path" in notes[0] and "3 paths" in notes[1]


@pytest.mark.parametrize(("model", "says_so"), [("killed", True), ("clock", False)])
def test_a_density_says_that_it_is_of_the_survivors(model, says_so, planned):
    plots = dict.fromkeys(["densities", "observables"], Plot(""))
    density, loss = planned(f"model: m.py:{model}").drawings("a", plots)["a"]
    assert ("survivors" in str(density.drawing.note)) == says_so
    assert loss.drawing.note is None


def test_a_table_keeps_the_kinds_of_its_walls():
    domain = {0: mv.Interval(0, 2, ("absorbing", mv.Reset(1))), 2: mv.Interval(0, 1)}
    assert domains.parse(domains.as_metadata(domain, 3)["domain"], 3) == domain


def test_the_step_check_measures_the_bias_of_the_loss(seed):
    wall = mv.Interval(0, np.inf, walls="absorbing")
    model = mv.Model(lambda t, x, mu: 4 * (1 - x), 1.0, mv.Dirac(1), wall)
    rows = step_bias(CoupledRuns(model, euler, 1.0, seed), 50_000, 4)
    assert (rows["name"][-1], rows["relative_to"][-1]) == ("lost", "loss")
    assert rows["is_large"][-1] and rows["step_bias"][-1] > 0


def test_on_one_common_path_the_step_check_gives_the_size_of_the_error(seed):
    """The path's own error is that of Euler's scheme for geometric Brownian motion."""
    model = mv.Model(lambda t, x, mu: 0 * x, 0.0, mv.Dirac(1), common_noise=lambda t, x, mu: x / 2)
    seeds = range(100 * seed, 100 * seed + 100)
    checks = [step_bias(CoupledRuns(model, euler, 1.0, 0, k), 4, 16) for k in seeds]
    found = [rows["step_bias"][0] for rows in checks]
    assert [rows["standard_error"][0] for rows in checks] == pytest.approx(np.abs(found))
    true_size = np.sqrt(np.exp(0.25) - (1 + 0.25 / 16) ** 16)
    assert 0.8 < np.sqrt(np.mean(np.square(found))) / true_size < 2.2


def test_a_compiled_module_beside_the_model_is_loaded_only_once(tmp_path):
    """The plan builds the model before its jobs are checked, and some refuse a second load."""
    files = {"own_compiled": EXTENSION_SUFFIXES[0], "own_source": ".py"}
    with mock.patch.dict(sys.modules):
        with forgotten_afterwards():
            for name, suffix in files.items():
                sys.modules[name] = SimpleNamespace(__file__=str(tmp_path / f"{name}{suffix}"))
        assert files.keys() & sys.modules.keys() == {"own_compiled"}


def test_survivors_between_the_points_of_the_grid_are_announced():
    """Their density is 0 at every point, as that of a system without survivors is."""
    particles = np.append(np.zeros(50), np.linspace(0.499, 0.501, 50))[:, None]
    keys = {"grid": [Record(min=0, max=9, points=10)], "wanted": [[1]], "is_refined": False}
    settings = Settings(**keys, bandwidth=0.001, orders=[1])
    domain = {0: mv.Interval(0, np.inf, walls="absorbing")}
    with pytest.warns(CoarseGridWarning):
        list(marginal_rows(Cloud(particles), settings, domain, Coverage()))
