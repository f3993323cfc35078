"""The mean error against the time step h, and its slope."""

import warnings
from collections.abc import Iterator
from dataclasses import asdict

import numpy as np

from mvdensity.core.checks import Array
from mvdensity.core.slopes import least_squares
from mvdensity.stepping.schemes import get_weak_order
from mvdensity.stepping.slope_intervals import fit_slope, mean_with_error
from mvdensity_workflow.config.settings import Settings
from mvdensity_workflow.jobs.frame import Job, run
from mvdensity_workflow.tables.columns import (
    Table,
    combinations,
    groups,
    ordered,
    stack,
    table,
    where,
)
from mvdensity_workflow.tables.parquet import read_table, write_table
from mvdensity_workflow.user_code.loading import build_scheme

# A slope below this share of another is flat beside it. It lies halfway between a scheme that keeps
# its order and one that loses half of it, as from 1 to 1/2 or from 2 to 1.
STEEP = 0.75


def step_errors(sweep: Table, settings: Settings, order: float) -> Iterator[Table]:
    """The error is squared, so a scheme of order p has the slope 2p."""
    others = [key for key in settings.sweep or {} if key != "steps"]
    theory = round(2 * order)
    for name in settings.names:
        for case, rows in combinations(ordered(where(sweep, name=name), "steps"), *others, "n"):
            by_step = {settings.horizon / k: r["value"] for k, r in groups(rows, "steps")}
            fitted = _above_floor(by_step, theory)
            fit = fit_slope(fitted)  # type: ignore[arg-type]
            if case["n"] == sweep["n"].max() and fit.slope < STEEP * theory:
                warnings.warn(
                    f"the slope against h is {fit.slope:.2f}, where `{settings.scheme}` has "
                    f"{theory} on a smooth equation with this kind of noise. On such a one, "
                    "sampling noise or the kernel's bias hides that of the step: take fewer "
                    "`steps` or more particles, with `noise: stratified`. For a scheme of your "
                    "own, also check the order that it declares",
                    stacklevel=1,
                )
            for h, errors in by_step.items():
                yield table(
                    **case,
                    name=name,
                    steps=round(settings.horizon / h),
                    time_step=h,
                    **mean_with_error(errors),
                    fitted=int(h in fitted),
                    **asdict(fit),
                    theory=theory,
                )


def _above_floor(by_step: dict[float, Array], theory: float) -> dict[float, Array]:
    """Without the shortest steps, where the curve flattens onto the error of other causes.

    The last step is dropped for as long as the slope into it is flat beside both the slope of the
    steps before it and the theory's.
    """
    x = np.log2(list(by_step))
    y = np.log2([errors.mean() for errors in by_step.values()])
    count = len(x)
    while count > 2:
        slope, _ = least_squares(x[count - 2 : count], y[count - 2 : count])
        earlier, _ = least_squares(x[: count - 1], y[: count - 1])
        if earlier <= 0 or slope >= STEEP * min(float(earlier), theory):
            break
        count -= 1
    return dict(list(by_step.items())[:count])


def main(job: Job, settings: Settings) -> None:
    order = get_weak_order(build_scheme(settings, job.folder, {}), settings.model_class)
    rows = step_errors(read_table(job.input.sweep), settings, order)
    write_table(job.output.errors, stack(rows), settings)


if __name__ == "__main__":
    run(main)
