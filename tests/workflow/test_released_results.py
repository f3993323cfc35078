"""tests/data/released has, for each release, a config with its results and its reference."""

import shutil

import pandas as pd
import pytest
from project import ROOT, TINY, Project, jobs_in

from mvdensity_workflow.tables.parquet import read_table

RELEASED = ROOT / "tests/data/released"
EACH_RELEASE = pytest.mark.parametrize("release", ["6c9c6d6", "e1f8b49"])
CONFIG = (*TINY, "--config", "reference=reference.csv")
# The experiment `mine` of e1f8b49 has no tables of the true density for its whole sweep. --touch
# cannot vouch for what is not there, so those are made, and these after them.
FROM_THE_TRUE_DENSITY = {"reference", "errors", "mean_errors", "slopes", "evolution", "spacetime"}
FROM_THE_TRUE_DENSITY |= {"sweep", "mean_sweep", "step_errors"}
# Those releases' intervals covered too seldom. tests/library/test_slopes.py checks today's.
CORRECTED = ["slope_low", "slope_high"]


def files_of(release, pattern):
    top = RELEASED / release
    return sorted(path.relative_to(top) for path in top.glob(f"results/**/{pattern}"))


def assert_same_numbers(new, old):
    """Two Parquet files have the same columns, and the same values in all but the `CORRECTED`."""
    tables = pd.read_parquet(new), pd.read_parquet(old)
    pd.testing.assert_series_equal(*(rows.dtypes for rows in tables))
    kept = (rows.drop(columns=CORRECTED, errors="ignore") for rows in tables)
    pd.testing.assert_frame_equal(*kept, rtol=1e-6, atol=1e-8)


def upgraded(release, folder):
    project = Project.create(folder / "project")
    shutil.copytree(RELEASED / release, project.folder, dirs_exist_ok=True)
    shutil.move(project.folder / "results", project.folder / "runs/tiny/results")
    return project


@pytest.mark.parametrize(("release", "count"), [("6c9c6d6", 15), ("e1f8b49", 28)])
def test_every_table_opens_whole(release, count):
    tables = files_of(release, "*.parquet")
    assert len(tables) == count
    for path in (RELEASED / release / table for table in tables):
        ours = pd.DataFrame(read_table(path))
        pd.testing.assert_frame_equal(ours, pd.read_parquet(path), check_exact=True)


@pytest.mark.slow
@EACH_RELEASE
def test_a_run_on_that_folder_gives_its_numbers_again(tmp_path, release):
    project = upgraded(release, tmp_path)
    rows = pd.read_csv(project.folder / "reference.csv")
    has_band = (rows.quantity == "band_peak").any()  # which may improve, and has
    printed = project.snakemake("verify", config=CONFIG, succeeds=not has_band)
    assert f"{len(rows) - has_band} of {len(rows)} values agree" in printed
    for table in files_of(release, "*.parquet"):
        if not table.name.startswith(("band.", "band_parts.")):
            assert_same_numbers(project.folder / "runs/tiny" / table, RELEASED / release / table)


@pytest.mark.slow
@EACH_RELEASE
def test_touch_keeps_its_tables_which_then_verify(tmp_path, release):
    project = upgraded(release, tmp_path)
    project.snakemake("--touch", config=CONFIG)
    printed = project.snakemake("verify", config=CONFIG)
    assert "values agree" in printed
    assert not any("particles" in job for job in jobs_in(printed))
    for path in files_of(release, "*.parquet") + files_of(release, "*.csv"):
        new, old = project.folder / "runs/tiny" / path, RELEASED / release / path
        if path.parts[1] == "mine" and path.stem in FROM_THE_TRUE_DENSITY:
            assert_same_numbers(new, old)
        elif path.name == "mine_step_errors.csv":  # which shows a table that was made again
            cells = (pd.read_csv(file, dtype=str).drop(columns=CORRECTED) for file in (new, old))
            pd.testing.assert_frame_equal(*cells)
        else:
            assert new.read_bytes() == old.read_bytes(), path
    if release == "e1f8b49":  # only its stamps know that the drift reads this file
        project.edit("push.txt", "5", "6")
        assert "observed_particles" in project.pending()
