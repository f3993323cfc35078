import re

from mvdensity_workflow.config import sweeps
from mvdensity_workflow.config.experiment import Experiment
from mvdensity_workflow.config.function_names import is_users
from mvdensity_workflow.config.settings import (
    Drawing,
    Drawings,
    Illustrations,
    Record,
    StudySettings,
)
from mvdensity_workflow.plan import EQUATION, METHOD, Planned, Plot
from mvdensity_workflow.plots.captions import Captions
from mvdensity_workflow.scheduling import resources as demands
from mvdensity_workflow.scheduling.resources import LEAST_MINUTES, LONG_MINUTES, MAX_THREADS
from mvdensity_workflow.tracking.code import code_of
from mvdensity_workflow.tracking.origins import Recipe
from mvdensity_workflow.user_code.loading import model_file

# For the figures: each stage's plots, and the groups of figures that are not an experiment's.
PLOTS = {}
DRAWINGS = {}
# As they are while this workflow is parsed, which may be as a module of another.
MODIFIER = workflow.modifier
PATHVARS = workflow.pathvars


wildcard_constraints:
    part=r"\d+",


def real(path):
    """Where a path of these rules leads, also under the prefix of a module."""
    return PATHVARS.apply(str(MODIFIER.modify_path(path)))


RESULTS = Path(real("<results>"))


def one_of(names):
    """A wildcard's constraint. Without any name it matches nothing."""
    return "|".join(map(re.escape, names)) or "(?!)"


def for_each(names, *patterns):
    """The paths of these experiments, and of each of their parts."""
    paths = [
        pattern.format(experiment=name, part=part)
        for name in names
        for pattern in patterns
        for part in plan.part_numbers(name)
    ]
    return list(dict.fromkeys(paths))


def all_parts(pattern):
    return lambda wildcards: for_each([wildcards.experiment], pattern)


def of_each_run(pattern):
    return lambda wildcards: for_each(plan.runs_of(wildcards.experiment), pattern)


def of_equation(pattern):
    """The file that this run shares with those that differ from it only in `steps`."""
    return lambda wildcards: for_each([plan.equations[wildcards.experiment]], pattern)


def if_errors(paths):
    return lambda wildcards: (
        paths(wildcards) if plan.experiments[wildcards.experiment].errors else []
    )


def users(*paths):
    """The user's files as inputs, if Snakemake can name them. A job's origin has them all."""
    nameable = [str(path) for path in paths if path and not re.search(r"[{}<]", str(path))]
    return [local(path) for path in nameable]


def model(wildcards):
    return users(model_file(plan.experiments[wildcards.experiment].model, plan.folder))


def scheme(wildcards):
    return users(model_file(plan.experiments[wildcards.experiment].scheme, plan.folder))


def functions(key):
    def files(wildcards):
        named = getattr(plan.experiments[wildcards.experiment], key) or {}
        return users(*dict.fromkeys(model_file(name, plan.folder) for name in named.values()))

    return files


def identifier(name):
    """For the name of a rule. `job_label` undoes it for the characters of a sweep's run."""
    return re.sub(r"[^A-Za-z0-9_]", lambda match: f"_{ord(match[0]):x}_", name)


def given(section):
    """A param as it is. Snakemake would read braces in a plain one as wildcards."""
    return lambda wildcards: section


def settings(*keys, **values):
    """The job's slice of its experiment: see Plan.settings."""
    return lambda wildcards: plan.settings(
        wildcards.experiment, wildcards.get("part"), *keys, **values
    )


def without_published(experiment):
    """The histograms' settings. Only `verify` reads their published values."""
    return [
        Record(order=h.order, grid=h.grid, penalties=h.penalties)
        for h in experiment.bandwidth_counts
    ]


def part_of_study(wildcards):
    """The settings of one job of `differences`."""
    study, repeats = plan.comparisons[wildcards.experiment][int(wildcards.part)]
    return plan.settings(
        wildcards.experiment,
        None,
        *EQUATION,
        "steps",
        observables=lambda e: e.observables or {},
        dimension=lambda e: e.dimension,
        has_exits=lambda e: e.has_exits,
        against=study.against,
        scheme=study.scheme,
        sizes=study.sizes,
        step_counts=study.steps,
        part_number=int(wildcards.part),
        repeat_numbers=repeats,
    )


def scheme_and_observables(wildcards):
    study, _ = plan.comparisons[wildcards.experiment][int(wildcards.part)]
    files = users(model_file(study.scheme, plan.folder)) + functions("observables")(wildcards)
    return list(dict.fromkeys(files))


def known_errors(experiment):
    """The functions under the `exact` of its `convergence`."""
    return experiment.convergence.exact or {}


def files_of_known_errors(wildcards):
    named = known_errors(plan.experiments[wildcards.experiment]).values()
    return users(*dict.fromkeys(model_file(name, plan.folder) for name in named))


def differences_of(name):
    parts = range(len(plan.comparisons[name]))
    return [f"<results>/{name}/differences/part-{part}.parquet" for part in parts]


def recipe(script):
    """What a job needs to write its origin. The script must be the rule's own."""
    return lambda wildcards: Recipe(code_of(script, False), plan.folder)


def recipe_with_model(script):
    """For a script that may call the user's functions."""

    def of_job(wildcards):
        e = plan.experiments[wildcards.experiment]
        has_functions = script in ("exact", "differences", "convergence")
        has_functions |= script == "particles" and bool(e.observables)
        has_scheme = script not in ("reference", "reference_at_times", "band")
        calls_user = is_users(e.model) or (has_scheme and is_users(e.scheme)) or has_functions
        return Recipe(code_of(script, calls_user), plan.folder, plan.config.checkpoint)

    return of_job


def resources(least_minutes=LEAST_MINUTES, of=None):
    """Those of the experiment or study in the job's wildcards, or else of the one named."""

    def demand(wildcards):
        if study := wildcards.get("study"):
            return demands.demand_of(plan, f"studies/{study}")
        return demands.demand_of(plan, wildcards.get("experiment", of))

    return {
        "mem_mb": lambda wildcards, threads, attempt: demand(wildcards).megabytes(threads, attempt),
        "runtime": lambda wildcards, attempt: demand(wildcards).minutes(attempt, least_minutes),
    }


def threads_among(parts):
    """The threads of one of these jobs, which the plan lists by run."""

    def of_job(wildcards):
        on_cluster = workflow.non_local_exec or workflow.remote_exec
        cores = MAX_THREADS if on_cluster else workflow.cores
        return demands.share_of_cores(plan, parts, wildcards.experiment, cores)

    return of_job


def run_in_conda():
    """With --sdm conda, each of our scripts runs in the one pinned environment."""
    for each in workflow.rules:
        if each.script and each.module_globals.get("plan") is plan:
            each.conda_env = each.ruleinfo.conda_env = str(HERE / "environment.yml")
