"""Against the authors' particles and results, and our own simulation against theirs."""

import shutil
from functools import partial

import numpy as np
import pandas as pd
import pytest
from project import ROOT, needs_links, run

import mvdensity as mv
from mvdensity.core.step import euler
from mvdensity_workflow.config.loading import load_config, particle_files
from mvdensity_workflow.config.settings import Settings
from mvdensity_workflow.jobs.simulator import simulate_system
from mvdensity_workflow.tables.columns import stack, where
from mvdensity_workflow.user_code.loading import build_model
from scripts import errors, particles, read_particles
from scripts.bandwidth_counts import bandwidth_counts
from scripts.densities import densities
from scripts.reference import true_density
from scripts.slopes import slopes as fitted

EXPERIMENTS = load_config([], {})[0].experiments
PAPER = {name: experiment.model_dump() for name, experiment in EXPERIMENTS.items()}


def settings_of(name, **changes):
    return Settings(**vars(EXPERIMENTS[name]) | changes, experiment=name)


def squared_errors(name, systems):
    settings = settings_of(
        name, every_repeat=True, tolerance=1e-5, bandwidth=EXPERIMENTS[name].error_bandwidth()
    )
    return errors.errors(densities(systems, settings, {}), true_density(settings, ROOT))


def simulated(name, seed, **changes):
    settings = settings_of(name, seed=seed, **changes)
    settings.systems = [(n, r) for n in settings.sizes for r in range(settings.repeats)]
    simulator = partial(simulate_system, build_model(settings, ROOT), euler, settings)
    return particles.particles(simulator, settings, [])


def slopes(name, seed, **changes):
    rows = squared_errors(name, simulated(name, seed, **changes))
    return fitted(rows, settings_of(name, seed=seed, smoothness=None))["slope"]


@pytest.mark.slow
@needs_links
def test_their_particles_give_their_figures_6_and_7_exactly(published, tmp_path):
    shutil.copy(ROOT / "examples/replay.yaml", tmp_path)
    (tmp_path / "published").symlink_to(published)
    run(["mvdensity", "run", "--cores", "2", "--configfile", "replay.yaml"], tmp_path)
    ours = pd.read_parquet(tmp_path / "runs/replay/results/replay/bandwidth_counts.parquet")
    theirs = pd.read_csv(published / "bandwidth_counts.csv").query("figure in (6, 7)")
    np.testing.assert_array_equal(ours, theirs[ours.columns])


@pytest.mark.parametrize(("name", "sizes"), [("linear", 3), ("burgers", 4)])
def test_their_particles_give_their_errors(published, name, sizes):
    files = particle_files(name, [f"{name}/*.csv"], published)
    systems = read_particles.systems(
        Settings(files=files, columns=None, weights=None, counts=None, dimension=1), published, {}
    )
    ours = pd.DataFrame(errors.mean_errors(squared_errors(name, systems)))
    theirs = pd.read_csv(published / "errors.csv").query("experiment == @name")
    both = ours.merge(theirs, on=["order", "n"])
    assert len(both) == 5 * sizes
    np.testing.assert_allclose(both.mean_error_x, both.mean_error_y, rtol=1e-6)


def test_the_config_quotes_them_correctly(published):
    theirs = pd.read_csv(published / "slopes.csv").groupby("experiment").slope.agg(list)
    assert theirs.to_dict() == {k: PAPER[k]["errors"]["published"]["values"] for k in theirs.index}
    counts = pd.read_csv(published / "bandwidth_counts.csv").query("candidate == order + 1")
    quoted = [h["published"] for e in PAPER.values() for h in e["bandwidth_counts"] or []]
    assert [v for p in quoted if p for v in p["values"]] == counts["count"].tolist()


def test_our_linear_slopes_are_theirs(seed):
    """With 60 repeats a slope deviates by 0.021 at most; theirs are within 0.02 of the mean."""
    found = slopes("linear", seed, repeats=60)
    np.testing.assert_allclose(found, PAPER["linear"]["errors"]["published"]["values"], atol=0.1)
    assert (np.diff(found) < 0).all()


@pytest.mark.slow
def test_with_their_99_steps_our_burgers_slopes_are_theirs(seed):
    deviations = np.array([0.007, 0.009, 0.012, 0.014, 0.014])
    gap = (
        slopes("burgers", seed, steps=99, horizon=0.99)
        - PAPER["burgers"]["errors"]["published"]["values"]
    )
    assert (np.abs(gap) < 4 * 2**0.5 * deviations).all()


@pytest.mark.parametrize(
    ("name", "means", "deviations"),
    [
        ("double_layer", [1028, 1162, 1200], [45, 21, 2]),
        ("double_layer_tent", [538, 717, 1136], [37, 34, 6]),
        ("double_layer_dirac", [593, 811, 1200], [61, 41, 2]),
        ("double_layer_tent_dirac", [274, 417, 944], [24, 30, 11]),
    ],
)
def test_our_counts_agree_with_a_direct_implementation(name, means, deviations, seed):
    """Its mean and deviation are over 12 seeds, ours over 4: five errors allow for Student's t."""
    narrow = EXPERIMENTS[name].bandwidth_counts[-1:]
    systems = (simulated(name, 4 * seed + k, repeats=1) for k in range(4))
    runs = stack(bandwidth_counts(each, narrow, {}) for each in systems)
    found = where(runs, candidate=6)["count"].reshape(4, 5).mean(axis=0)[:3]
    assert (np.abs(found - means) < 5 * np.array(deviations) * (1 / 4 + 1 / 12) ** 0.5).all()


def test_burgers_ties_shift_the_mean_by_half_a_step(seed):
    x = mv.simulate(mv.models.burgers(), 2**16, horizon=1, steps=10, seed=seed)
    assert abs(x.mean() - 0.55) < 4.5 * (0.2 / 2**16) ** 0.5
