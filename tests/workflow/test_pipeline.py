import json
import re
import shutil

import naive
import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
from project import ROOT, TINY, Project, run

import mvdensity as mv
from mvdensity_workflow.config import batches


def read(project, name, output="runs/tiny"):
    return pd.read_parquet(project.folder / output / "results/burgers" / name)


def test_tables_follow_from_the_particles_by_the_direct_formulas(finished):
    x = np.linspace(-3, 4, 50)
    truth = mv.reference_density(mv.models.burgers(), x, horizon=1)
    systems = read(finished, "particles").groupby(["n", "repeat"]).x
    errors = read(finished, "errors.parquet")
    assert len(errors) == 2 * 3 * 5
    for order, n, repeat, error in errors[["order", "n", "repeat", "error"]].itertuples(
        index=False
    ):
        found = naive.kde(
            systems.get_group((n, repeat)).to_numpy(), x, order, n ** (-1 / (2 * order + 3))
        )
        assert error == pytest.approx(np.abs(found - truth).max() ** 2, rel=1e-6)
    for fit in read(finished, "slopes.parquet").itertuples():
        means = errors[errors.order == fit.order].groupby("n").error.mean()
        line = np.polyfit(np.log2(means.index), np.log2(means), 1)
        assert (fit.slope, fit.intercept) == pytest.approx(line)
        assert fit.slope_low < fit.slope < fit.slope_high
    assert (
        read(finished, "bandwidth_counts.parquet").groupby("penalty")["count"].sum() == 60
    ).all()


def test_metadata_and_provenance(finished):
    results = finished.folder / "runs/tiny/results"
    about = json.loads(pq.read_schema(results / "burgers/errors.parquet").metadata[b"mvdensity"])
    assert (about["format_version"], about["seed"], about["settings"]["steps"]) == (1, 1, 10)
    record = json.loads((results / "provenance.json").read_text())
    assert record["versions"]["numpy"] == np.__version__
    assert record["config"]["experiments"]["burgers"]["penalty"] == 23
    assert not (finished.folder / "figures").exists()


@pytest.mark.slow
def test_same_bytes_on_one_core_in_another_folder(finished, tmp_path):
    other = Project.create(tmp_path / "l'été de Zoë")
    other.snakemake("--cores", "1", "--config", "output=résultats 2 $HOME")
    assert len(finished.digests()) > 25
    assert other.digests("résultats 2 $HOME") == finished.digests()


@pytest.mark.slow
def test_more_systems_and_other_batches_change_no_number(finished, project):
    more = "experiments={burgers: {repeats: 6, sizes: [16, 32, 256, 1024]}}"
    project.snakemake("--config", "batch=1e9", more)
    keys = ["order", "n", "repeat"]
    before, after = (read(p, "errors.parquet").set_index(keys) for p in (finished, project))
    assert len(after) == 48
    pd.testing.assert_frame_equal(after.loc[before.index], before, check_exact=True)
    assert len(read(project, "particles")) == 6 * (16 + 32 + 256 + 1024)  # no old part is left


def test_a_run_prints_a_short_line_a_job(finished):
    jobs = re.findall(r"^\[ ?(\d+)/18\] \w", finished.printed, re.M)
    assert jobs == [str(k) for k in range(1, 19)]
    assert "] particles burgers 2\n" in finished.printed
    assert "Tables are in runs/tiny/results/" in finished.printed
    assert finished.printed.count("\n") <= 18 + 5


def test_batches_are_even():
    sizes = [2**k for k in range(5, 23)]
    parts = batches.split(sizes, 30, 100, 2 * 10**9)
    costs = [batches.cost(part, 100) for part in parts]
    assert sorted(s for part in parts for s in part) == [(n, r) for n in sizes for r in range(30)]
    assert len(parts) > 10
    assert max(costs) < 1.02 * min(costs)


def test_committed_figures_are_drawn_again_in_a_fresh_clone(tmp_path):
    clone = Project.create(tmp_path / "clone")
    shutil.copytree(ROOT / "figures", clone.folder / "figures")
    plan = clone.snakemake("-n", config=())
    for figure in (ROOT / "figures").glob("*.png"):
        assert f"figures/{figure.name}" in plan
    assert all(f"figures/fig{k:02}_" in plan for k in range(1, 12))


@pytest.mark.slow
def test_every_study_runs_and_draws(project):
    study = "{sizes: [64, 128], repeats: 5, steps: [4, 8], tolerance: 0.3}"
    names = (
        "error_split",
        "rates",
        "tails",
        "oracle",
        "comparison",
        "baselines",
        "coverage",
        "speed",
        "verdict",
    )
    with (project.folder / TINY[1]).open("a") as config:
        config.write("studies:\n" + "".join(f"  {name}: {study}\n" for name in names))
    assert "study" not in project.pending()
    project.snakemake("studies")
    output = project.folder / "runs/tiny"
    assert {path.stem for path in output.glob("figures/studies/*.png")} == set(names)
    split = pd.read_parquet(output / "results/studies/error_split.parquet")
    assert (split.total <= split.noise + split.euler_bias + split.kernel_bias).all()


@pytest.mark.slow
def test_a_stratified_experiment_has_a_bandwidth_of_its_own(tmp_path):
    (tmp_path / "mine.yaml").write_text(
        "experiments:\n  quiet:\n"
        "    {model: linear, scheme: heun, noise: stratified, steps: 32, sizes: 65536,\n"
        "     errors: true, grid: {min: 0, max: 6, points: 61}, figures: {}}\n"
    )
    run(["mvdensity", "run", "--cores", "1", "--configfile", "mine.yaml"], tmp_path)
    error = pd.read_parquet(tmp_path / "runs/mine/results/quiet/errors.parquet").error[0] ** 0.5
    assert error < 4e-4  # independent particles have a standard error of 3.6e-3 at the peak
