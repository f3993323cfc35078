"""The command and an experiment, on a table of counts and on its repeated rows."""

import re

import numpy as np
import pandas as pd
import pytest
from project import run
from scipy import stats

from mvdensity_workflow.cli import main
from mvdensity_workflow.config.experiment import Experiment


def save_both(folder, rng, d=1):
    """table.csv has the counts c, and rows.csv the rows. Both have the weights w."""
    names = [f"x{k}" for k in range(d)]
    rows = pd.DataFrame((4 * rng.standard_normal((5000, d))).round() / 4, columns=names)
    table = rows.value_counts(sort=False).rename("c").reset_index()
    table["w"] = np.exp(table.x0 / 4)
    table.to_csv(folder / "table.csv", index=False)
    table.loc[table.index.repeat(table.c)].to_csv(folder / "rows.csv", index=False)
    return names


@pytest.mark.parametrize(
    ("d", "options"),
    [
        (1, ""),
        (1, "--weights w"),
        (1, "--weights w --bandwidth rate --order 3"),
        (1, "--grid -1 1 50"),
        (2, "--bandwidth largest"),
        pytest.param(3, "", marks=pytest.mark.slow),
    ],
)
def test_the_command_gives_the_result_of_the_repeated_rows(tmp_path, rng, capsys, d, options):
    names = save_both(tmp_path, rng, d)
    said = []
    for name, counts in (("rows", []), ("table", ["--counts", "c"])):
        file = [str(tmp_path / f"{name}.csv"), "--output", str(tmp_path)]
        main(["estimate", *file, "--columns", *names, *options.split(), *counts])
        said.append(re.findall(r"\d+ particles", capsys.readouterr().out))
    assert said[0] == said[1]
    assert said[1][0] == "5000 particles"
    for kind in ["density", "marginals"][: 1 + (d > 2)]:
        rows, table = (pd.read_parquet(tmp_path / f"{n}_{kind}.parquet") for n in ("rows", "table"))
        pd.testing.assert_frame_equal(table, rows, rtol=1e-6, atol=1e-9)


def test_two_humps_stay_apart(tmp_path, rng):
    """As weights, these counts give one hump."""
    edges = np.arange(-2.55, 2.6, 0.1)
    chances = np.diff(stats.norm.cdf(edges, -1, 0.3) + stats.norm.cdf(edges, 1, 0.3))
    counts = rng.multinomial(10**5, chances / chances.sum())
    pd.DataFrame({"x": (edges[1:] - 0.05).round(1), "c": counts}).to_csv(tmp_path / "t.csv")
    file = [str(tmp_path / "t.csv"), "--output", str(tmp_path)]
    main(["estimate", *file, "--counts", "c", "--grid", "-1", "1", "21"])
    found = pd.read_parquet(tmp_path / "t_density.parquet").density[::10]
    standard_error = (0.665 / (10**5 * 0.1)) ** 0.5  # of one cell's height, before any smoothing
    np.testing.assert_allclose(found, [0.665, 0.005, 0.665], atol=4 * standard_error)


def test_the_printed_bandwidth_is_that_where_the_mass_is(tmp_path, rng, capsys):
    """On most of this circle there is no particle, and the kernel is far wider."""
    np.savetxt(tmp_path / "a.txt", rng.normal(60, 6, 300))
    file = [str(tmp_path / "a.txt"), "--output", str(tmp_path)]
    main(["estimate", *file, "--domain", "circle", "-180", "180"])
    printed = float(re.search(r"bandwidth (\S+)", capsys.readouterr().out)[1])
    rows = pd.read_parquet(tmp_path / "a_density.parquet")
    in_bulk = rows.bandwidth[abs(rows.x - 60) < 12]
    assert 0.9999 * in_bulk.min() <= printed <= 1.0001 * in_bulk.max()


def test_the_papers_rule_takes_no_counts():
    keys = {"particles": "t.csv", "counts": "c", "grid": {"min": 0, "max": 1, "points": 5}}
    with pytest.raises(ValueError, match="`lepski`, takes no `counts`"):
        Experiment.model_validate(keys | {"bandwidth": "lepski"})


CONFIG = """
experiments:
  rows: &rows
    particles: rows.csv
    columns: [x0, x1]
    grid: [&axis {min: -4, max: 4, points: 17}, *axis]
    marginals: [1]
  table: {<<: *rows, particles: table.csv, counts: c}
"""


@pytest.mark.slow
def test_an_experiment_gives_the_result_of_the_repeated_rows(tmp_path, rng):
    save_both(tmp_path, rng, 2)
    (tmp_path / "mine.yaml").write_text(CONFIG)
    run(["mvdensity", "run", "--cores", "2", "--configfile", "mine.yaml"], tmp_path)
    results = tmp_path / "runs/mine/results"
    for name in ("densities.parquet", "marginals.parquet"):
        rows, table = (pd.read_parquet(results / each / name) for each in ("rows", "table"))
        pd.testing.assert_frame_equal(table, rows, rtol=1e-6, atol=1e-9)
    particles = pd.read_parquet(results / "table/particles")
    assert set(particles.n) == {particles["count"].sum()} == {5000}
