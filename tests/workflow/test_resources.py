"""benchmarks/resources.py holds these against measurements."""

import re

import pytest
from project import ROOT, not_on_windows, run

from mvdensity_workflow.plan import Plan
from mvdensity_workflow.scheduling import resources


def test_each_worker_gets_memory_and_no_study_asks_for_days():
    plan = Plan.load([], {})
    for study in plan.config.studies:
        cost = resources.demand_of(plan, f"studies/{study}")
        assert (
            cost.megabytes(8, 1) > cost.megabytes(1, 1) + 7 * 150
        )  # a worker with numba and SciPy
        assert cost.minutes(1, resources.LONG_MINUTES) < 6 * 60


@pytest.mark.slow
@not_on_windows("the plugin for SLURM needs POSIX")
def test_resources_grow_with_the_attempt_and_our_profile_is_found_anywhere(tmp_path):
    def asked(*more):
        target = "results/linear/particles/part-0.parquet"
        command = ["mvdensity", "run", target, "-n", "--profile", "profiles/slurm", *more]
        printed = run(command, tmp_path)
        return [int(re.search(rf" {name}=(\d+)", printed)[1]) for name in ("mem_mb", "runtime")]

    first, second = asked(), asked("--attempt", "2")
    assert all(b > 1.9 * a for a, b in zip(first, second, strict=True))


@pytest.mark.slow
def test_the_manuals_advice_gives_more_time_to_every_job_that_simulates(tmp_path):
    advice = re.search(r"--set-resources[^`\n]*", (ROOT / "docs/cluster.md").read_text())[0]
    (tmp_path / "a.yaml").write_text(
        "experiments:\n  a: &a {model: linear, sizes: 9, grid: {min: 0, max: 6, points: 9}}\n"
        "  b: {<<: *a, observables: true, times: 1, paths: 2, convergence: {sizes: 8}}\n"
    )
    printed = run(["mvdensity", "run", "-n", "--configfile=a.yaml", *advice.split()], tmp_path)
    jobs = printed.split("\nrule ")[1:]  # the heading repeats the command
    longer = {job.partition(":")[0] for job in jobs if "runtime=600" in job}
    of_the_systems = {"particles", "observed_particles", "evolution", "paths"}
    assert longer == of_the_systems | {"differences", "step_check"}
