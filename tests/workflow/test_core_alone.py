"""A small version of each of the paper's experiments, by the pipeline and by the core alone."""

import numpy as np
import pandas as pd
import pytest
import yaml
from project import ROOT, run

from mvdensity.core import lepski, models
from mvdensity.core.kde import direct_kde, rate_bandwidth
from mvdensity.core.laws import Dirac
from mvdensity.core.noise import Noise, generator
from mvdensity.core.slopes import least_squares, squared_sup_error
from mvdensity.core.step import euler
from mvdensity.core.system import ParticleSystem
from mvdensity_workflow.analyses.streams import stream

pytestmark = pytest.mark.slow

PAPER = yaml.safe_load((ROOT / "config.yaml").read_text())["experiments"]
SIZES, REPEATS, POINTS = [32, 128, 400], 2, 60  # the largest takes the fast paths


def small(experiment):
    """As in config.yaml, but for the sizes, the points and the published values."""
    changed = {"sizes": SIZES, "repeats": REPEATS, "grid": experiment["grid"] | {"points": POINTS}}
    errors = experiment["errors"] if isinstance(experiment["errors"], dict) else {}
    changed["errors"] = {key: value for key, value in errors.items() if key == "bandwidth"} or True
    if histograms := experiment.get("bandwidth_counts"):
        keys = "order", "grid", "penalties"
        changed["bandwidth_counts"] = [{key: each[key] for key in keys} for each in histograms]
    return {key: value for key, value in experiment.items() if key != "figures"} | changed


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("small")
    experiments = {name: small(experiment) for name, experiment in PAPER.items()}
    (folder / "small.yaml").write_text(yaml.safe_dump({"seed": 3, "experiments": experiments}))
    tables = [
        f"runs/small/results/{name}/{table}.parquet"
        for name, experiment in PAPER.items()
        for table in ("densities", "slopes", "bandwidth_counts")
        if table in ("densities", "slopes", *experiment)
    ]
    where = "--snakefile", ROOT / "Snakefile", "--configfile", "small.yaml"
    run(["snakemake", *where, "--cores", "2", *tables], folder)
    return folder / "runs/small/results"


def particles_of(name, n, repeat):
    experiment = PAPER[name]
    start = {"initial": Dirac(0)} if "initial" in experiment else {}
    model = getattr(models, experiment["model"])(**start)
    noise = Noise(generator(stream(3, name, n, repeat)))
    system = ParticleSystem(model, noise.start(model.initial, n), noise)
    for m in range(100):
        system.take_step(euler, m / 100, 1 / 100)
    return system.x


def points(grid):
    return np.linspace(grid["min"], grid["max"], grid["points"])[:, None]


def picks(particles, x, order, penalty):
    """Lepski's choice at each point, and all the candidates' estimates."""
    widths = lepski.candidates(len(particles), order, 1)
    estimates = np.array([direct_kde(particles, x, order, width) for width in widths])
    variances = lepski.variance_terms(len(particles), order, 1, penalty)
    return lepski.select(estimates, variances), estimates


def density(particles, x, order, rule):
    if rule == "rate":
        return direct_kde(particles, x, order, rate_bandwidth(len(particles), order, 1))
    chosen, estimates = picks(particles, x, order, 23)
    return estimates[-1] if rule == "largest" else estimates[chosen, np.arange(len(x))]


def test_the_pipeline_gives_the_numbers_of_the_core(results):
    for name, experiment in PAPER.items():
        experiment = small(experiment)
        x, orders = points(experiment["grid"]), experiment["orders"]
        clouds = {n: [particles_of(name, n, repeat) for repeat in range(REPEATS)] for n in SIZES}

        def table(kind, name=name):
            return pd.read_parquet(results / name / f"{kind}.parquet")

        densities = table("densities")
        assert len(densities) == len(orders) * len(SIZES) * POINTS
        for (order, n), rows in densities.groupby(["order", "n"]):
            ours = density(clouds[n][0], x, order, experiment["bandwidth"])
            np.testing.assert_allclose(rows.density, ours, atol=1e-6, err_msg=name)

        errors = {} if experiment["errors"] is True else experiment["errors"]
        rule, truth = errors.get("bandwidth", experiment["bandwidth"]), table("reference").density
        mean_errors = [
            [
                squared_sup_error(
                    [density(p, x, order, rule) for p in clouds[n]], truth.values
                ).mean()
                for n in SIZES
            ]
            for order in orders
        ]
        slopes, _ = least_squares(np.log2(SIZES), np.log2(mean_errors))
        np.testing.assert_allclose(table("slopes").slope, slopes, atol=1e-5, err_msg=name)

        counts = []
        for histogram in experiment.get("bandwidth_counts", []):
            at, order = points(histogram["grid"]), histogram["order"]
            for penalty in histogram["penalties"]:
                chosen = [picks(clouds[n][0], at, order, penalty)[0] for n in SIZES]
                counts += np.bincount(np.ravel(chosen), minlength=order + 1).tolist()
        assert not counts or table("bandwidth_counts")["count"].tolist() == counts, name
