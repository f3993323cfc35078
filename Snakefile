import os
import sys
from pathlib import Path

from snakemake.utils import min_version

min_version("9.27")

# A checkout runs its own code, whatever else is installed; so do its jobs.
HERE = Path(str(workflow.current_basedir)).absolute()
if (HERE / "src").is_dir():
    sys.path[:0] = [str(HERE / "src"), str(HERE / "workflow")]
    os.environ.update(
        PYTHONPATH=os.pathsep.join(filter(None, [*sys.path[:2], os.getenv("PYTHONPATH")]))
    )

from mvdensity_workflow.plan import Plan
from mvdensity_workflow.scheduling import folder, hooks, launch, terminal
from mvdensity_workflow.scheduling import report as reports

# No `configfile:` here. Snakemake would merge the paper's experiments into a user's own.
if workflow.modifier.is_main_snakefile():
    files = [f for f in workflow.configfiles if f not in workflow.overwrite_configfiles]
    plan = Plan.load(
        [*map(Path, files), *workflow.overwrite_configfiles], workflow.config_settings.config
    )
    terminal.install(workflow)
    reports.install()
else:
    plan = Plan.load([], config, module=__name__)
hooks.install()
launch.quote_python()


report: "workflow/report/overview.rst"


pathvars:
    results=(plan.output / "results").as_posix(),
    figures=(plan.output / "figures").as_posix(),
    logs=(plan.output / "logs").as_posix(),


# Each stage adds the files that the config asks of it.
OUTPUTS = []
STUDY_OUTPUTS = []


rule all:
    input:
        lambda wildcards: OUTPUTS,
        "<results>/provenance.json",


rule studies:
    input:
        lambda wildcards: STUDY_OUTPUTS,


rule verdict:
    input:
        lambda wildcards: [path for path in STUDY_OUTPUTS if Path(path).stem == "verdict"],


include: "workflow/rules/common.smk"
include: "workflow/rules/particles.smk"
include: "workflow/rules/densities.smk"
include: "workflow/rules/errors.smk"
include: "workflow/rules/evolution.smk"
include: "workflow/rules/observables.smk"
include: "workflow/rules/convergence.smk"
include: "workflow/rules/band.smk"
include: "workflow/rules/illustrations.smk"
include: "workflow/rules/studies.smk"
include: "workflow/rules/figures.smk"
include: "workflow/rules/checks.smk"


run_in_conda()


onstart:
    folder.name_leftovers(RESULTS, [real(path) for path in OUTPUTS + STUDY_OUTPUTS])


onsuccess:
    print(
        f"Tables are in {real('<results>')}/ and figures in {real('<figures>')}/",
        file=sys.stderr,
    )
