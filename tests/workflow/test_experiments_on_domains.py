import json

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
from project import run

import mvdensity as mv

MODEL = """
import numpy as np
import mvdensity as mv
def ring():
    return mv.Model(lambda t, x, mu: 0 * x, 1.0, mv.Dirac(0.9), mv.Circle(0, 1))
def stiff():
    return mv.Model(lambda t, x, mu: -210 * x, 1.0, mv.Normal())
"""
CONFIG = """
experiments:
  ring:
    model: mine.py:ring
    scheme: tamed
    horizon: 0.05
    sizes: 500
    grid: &grid {min: 0, max: 1, points: 11}
    bandwidth: 0.1
    errors: {tolerance: 1e-3}
    figures: {}
  files: {particles: x.csv, domain: {interval: [0, .inf]}, grid: *grid, bandwidth: 0.1, figures: {}}
  weighted: {particles: w.csv, weights: w, domain: {circle: [0, 1]}, grid: *grid, figures: {}}
  stiff: {model: 'mine.py:stiff', sizes: 64, grid: *grid, bandwidth: 0.1, figures: {}}
"""


@pytest.mark.slow
def test_tables_keep_to_the_domain_and_the_terminal_shows_the_warnings(tmp_path, rng):
    (tmp_path / "mine.py").write_text(MODEL)
    (tmp_path / "mine.yaml").write_text(CONFIG)
    np.savetxt(tmp_path / "x.csv", rng.random(200) ** 2)
    angles = rng.random(4000)
    pd.DataFrame({"x": angles, "w": 1 + np.cos(2 * np.pi * angles)}).to_csv(tmp_path / "w.csv")
    printed = run(["mvdensity", "run", "--cores", "2", "--configfile", "mine.yaml"], tmp_path)
    rows = pd.read_parquet(tmp_path / "runs/mine/results/weighted/densities.parquet")
    assert abs(rows.density - 1 - np.cos(2 * np.pi * rows.x)).max() < 5 * (4 * 9 / 4000) ** 0.5
    assert "particles stiff 0: the step 0.01 is too long" in printed
    assert "densities stiff: 100% of the mass lies outside the grid" in printed
    assert printed.count("outside the grid") == 1

    results, x = tmp_path / "runs/mine/results", np.linspace(0, 1, 11)
    for name, domain in (("ring", mv.Circle(0, 1)), ("files", mv.Interval(0, np.inf))):
        particles = pd.read_parquet(results / name / "particles").x
        density = pd.read_parquet(results / name / "densities.parquet").density
        np.testing.assert_allclose(
            density, mv.kde(particles, x, order=9, bandwidth=0.1, domain=domain)
        )
    truth = pd.read_parquet(results / "ring/reference.parquet")
    exact = sum(np.exp(-((x - 0.9 + k) ** 2) / 0.1) for k in range(-3, 4)) / (0.1 * np.pi) ** 0.5
    assert 1e-5 * exact.max() < truth.estimated_error[0] < 1e-3 * exact.max()
    assert abs(truth.density - exact).max() < truth.estimated_error[0]
    about = json.loads(
        pq.read_schema(results / "ring/particles/part-0.parquet").metadata[b"mvdensity"]
    )
    assert (about["domain"], about["settings"]["scheme"]) == ([{"circle": [0, 1]}], "tamed")


IN_THE_PLANE = """
import mvdensity as mv
def spring(wall=False):
    domain = [mv.Interval(-9, 9), None] if wall else None
    return mv.Model(lambda t, x, mu: mu.mean() - x, 1.0, mv.Normal([0, 0], 0.5**0.5), domain)
"""


@pytest.mark.slow
def test_errors_in_the_plane_need_no_closed_form_but_refuse_walls_before_any_job(tmp_path):
    config = (
        "experiments: {a: {model: 'mine.py:spring', sizes: [256, 4096], repeats: 2, steps: 20,\n"
        "  errors: true, times: [0.5, 1], parameters: {wall: %s},\n"
        "  grid: [{min: -2, max: 2, points: 9}, {min: -2, max: 2, points: 11}]}}\n"
    )
    (tmp_path / "mine.py").write_text(IN_THE_PLANE)
    command = ["mvdensity", "run", "--cores", "1", "--configfile", "mine.yaml"]
    (tmp_path / "mine.yaml").write_text(config % "true")
    assert "errors: for d = 2 the grid solver cannot treat walls" in run(command, tmp_path, False)
    assert not list(tmp_path.rglob("*.parquet"))

    (tmp_path / "mine.yaml").write_text(config % "false")
    run(command, tmp_path)
    truth = pd.read_parquet(tmp_path / "runs/mine/results/a/reference.parquet")
    stationary = np.exp(-(truth.x1**2) - truth.x2**2) / np.pi
    assert 0 < truth.estimated_error[0] < 1e-5 / np.pi
    assert abs(truth.density - stationary).max() < truth.estimated_error[0]
