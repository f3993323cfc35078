"""Our rules inside somebody else's workflow."""

import pandas as pd
import pytest
from project import ROOT, run

SNAKEFILE = f"""
configfile: "outer.yaml"

rule all:
    input: "a/runs/first/results/mine/densities.parquet", "other/results/too/densities.parquet"

module first:
    snakefile: {str(ROOT / "Snakefile")!r}
    config: config["first"]
    prefix: "a"

use rule * from first as first_*

module second:
    snakefile: {str(ROOT / "Snakefile")!r}
    config: config["second"]

use rule * from second as second_*
"""
CONFIG = """
unrelated: 1
first:
  experiments:
    mine: {model: linear, parameters: {rate: 1e-1}, sizes: 64, grid: &g {min: 0, max: 6, points: 5}}
second:
  output: other
  experiments:
    too: {model: burgers, sizes: 32, grid: *g}
"""


@pytest.mark.slow
def test_each_module_runs_the_config_that_it_is_given(tmp_path):
    (tmp_path / "Snakefile").write_text(SNAKEFILE)
    (tmp_path / "outer.yaml").write_text(CONFIG)
    run(["snakemake", "--cores", "2"], tmp_path)
    tables = sorted(tmp_path.glob("**/densities.parquet"))
    assert [pd.read_parquet(path).n[0] for path in tables] == [64, 32]
    assert {path.name for path in tmp_path.iterdir() if path.is_dir()} == {
        ".snakemake",
        "a",
        "other",
    }
    (tmp_path / "outer.yaml").write_text(CONFIG.replace("1e-1", "2e-1"))
    planned = run(["snakemake", "-n"], tmp_path)
    assert "rule first_particles" in planned
    assert "rule second_" not in planned
