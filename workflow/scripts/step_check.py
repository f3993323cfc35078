"""Measure the bias of the time step at each point of any sweep, and warn where it is large."""

import copy
import warnings

import numpy as np

from mvdensity.diagnostics.step_size import StepSizeWarning
from mvdensity.messages import warn
from mvdensity.stepping.differences import CoupledRuns
from mvdensity_workflow.analyses.step_bias import affordable_size, bias_rows, step_bias
from mvdensity_workflow.analyses.streams import common_stream, stream
from mvdensity_workflow.config import sweeps
from mvdensity_workflow.config.recording import moment_names
from mvdensity_workflow.config.settings import Settings
from mvdensity_workflow.jobs.frame import Job, run
from mvdensity_workflow.tables.columns import Table, stack, table
from mvdensity_workflow.tables.parquet import write_table
from mvdensity_workflow.tables.step_check import NOT_MEASURED, bias_in_words
from mvdensity_workflow.user_code.instances import InstanceFactory
from mvdensity_workflow.user_code.loading import describe


def checked_at(point: sweeps.Point, job: Job, settings: Settings) -> Table:
    """No fault of the small pair stops the run. Its own warnings are not those of the real runs."""
    here = copy.copy(settings)
    here.parameters = settings.parameters | sweeps.parameters(point)
    steps = sweeps.steps(point, settings.steps)
    (n,) = settings.sizes or []
    seed = stream(settings.seed, settings.experiment, "step_check")
    common = common_stream(settings.seed, settings.experiment, 0)
    try:
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            build_instance = InstanceFactory(here, job.folder).get_model_and_scheme
            runs = CoupledRuns(*build_instance(), settings.horizon, seed, common, build_instance)
            n = affordable_size(runs, n, steps)
            rows = step_bias(runs, n, steps)
    except (Exception, SystemExit) as error:
        at = f" at {sweeps.label(point)}" if point else ""
        warnings.warn(f"{NOT_MEASURED}{at}, with {n} particles: {describe(error)}", stacklevel=1)
        rows = bias_rows(moment_names(settings.dimension))
    return table(**sweeps.cells(settings.sweep, point) | {"n": n, "steps": steps} | rows)


def main(job: Job, settings: Settings) -> None:
    checks = [checked_at(point, job, settings) for point in sweeps.points(settings.sweep)]
    write_table(job.output.step_check, stack(checks), settings)
    for rows in checks:
        if rows["is_large"].any():
            size = np.where(rows["is_large"], np.abs(rows["relative_bias"]), 0)
            warn(
                f"with {rows['steps'][0]} steps, the time step leaves a bias of about "
                f"{bias_in_words(rows, int(size.argmax()))}, if the weak order is "
                f"{rows['weak_order'][0]:g}. Take more `steps`, or another `scheme`; "
                "the key `convergence` shows how the bias falls",
                StepSizeWarning,
                severity=size.max(),
            )


if __name__ == "__main__":
    run(main)
