"""Nothing stale, nothing needless."""

import shutil

import pandas as pd
import pytest

FIGURES = {"figures_burgers"}
AFTER_ESTIMATES = {"estimates", "errors", "slopes"} | FIGURES
ANALYSES = {"densities", "bandwidth_counts"} | AFTER_ESTIMATES
PARTICLES = {"particles"} | ANALYSES


def test_a_second_run_does_nothing_even_after_comments(project):
    project.edit("src/mvdensity/core/system.py", "import numpy", "# a comment\nimport numpy")
    project.edit("workflow/scripts/particles.py", "def main", "# a comment\ndef main")
    project.edit("workflow/mvdensity_workflow/readers/layout.py", "IN_RANGE = 4", "IN_RANGE = 5")
    project.edit("tiny.yaml", "seed: 1", "seed: 1 # a comment")
    assert "Nothing to be done" in project.snakemake()


def test_parsing_and_dry_runs_write_nothing(project):
    def files():
        paths = [
            p for p in project.folder.rglob("*") if not {".snakemake", "__pycache__"} & {*p.parts}
        ]
        return {path: path.stat().st_mtime_ns for path in paths if path.is_file()}

    before = files()
    project.snakemake("--list-rules", config=())
    printed = project.snakemake("-n", "--config", "seed=7")
    assert "config key seed" in printed
    assert files() == before


@pytest.mark.parametrize(
    ("file", "old", "new", "rules"),
    [
        ("tiny.yaml", "seed: 1", "seed: 2", PARTICLES | {"band", "step_check"}),
        ("tiny.yaml", "steps: 10", "steps: 11", PARTICLES | {"step_check"}),
        ("tiny.yaml", "steps: 10", "steps: 10\n    penalty: 1", {"densities"} | FIGURES),
        ("tiny.yaml", "[0.05, 1]", "[1, 0.05]", {"bandwidth_counts"} | FIGURES),
        ("tiny.yaml", "{bandwidth: rate}", "{bandwidth: 0.3}", AFTER_ESTIMATES),
        ("workflow/style.mplstyle", "10.5", "11", FIGURES | {"figures_illustrations"}),
        (
            "workflow/mvdensity_workflow/plots/counts.py",
            "times chosen",
            "count",
            FIGURES | {"figures_illustrations"},
        ),
        (
            "src/mvdensity/stepping/slope_intervals.py",
            "FEWEST_REPEATS = 2",
            "FEWEST_REPEATS = 3",
            {"errors", "slopes"} | FIGURES,
        ),
        ("src/mvdensity/fast/selection.py", "m == 0", "m < 1", ANALYSES),
        ("workflow/scripts/slopes.py", "fits = []", "fits: list = []", {"slopes"} | FIGURES),
    ],
)
def test_a_change_reruns_what_depends_on_it(project, file, old, new, rules):
    project.edit(file, old, new)
    assert project.pending() == rules | {"provenance", "all"}


@pytest.mark.slow
def test_a_change_is_seen_without_snakemakes_own_records(project):
    shutil.rmtree(project.folder / ".snakemake")
    assert project.pending() == set()
    assert project.pending("--config", "seed=7") >= PARTICLES
    assert project.pending() == set()


@pytest.mark.slow
def test_an_edit_to_compiled_code_reaches_the_results(project):
    part = "runs/tiny/results/burgers/particles/part-0.parquet"
    project.edit("src/mvdensity/fast/system.py", "h * drift[i] + scale * shock[i]", "1.0")
    project.snakemake(part)
    assert (pd.read_parquet(project.folder / part).x == 10).all()
