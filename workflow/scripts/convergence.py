"""The errors of each scheme at each level, and their orders, as tables and for LaTeX."""

import inspect
import warnings
from collections.abc import Iterator

import numpy as np

from mvdensity.stepping.orders import errors_of
from mvdensity_workflow.config.recording import shown_measures
from mvdensity_workflow.config.settings import Settings
from mvdensity_workflow.jobs.frame import Job, run
from mvdensity_workflow.tables.atomic import write_text
from mvdensity_workflow.tables.columns import Table, combinations, ordered, stack, table
from mvdensity_workflow.tables.latex import convergence_table
from mvdensity_workflow.tables.parquet import read_chunks, write_table
from mvdensity_workflow.user_code.functions import Number, user_functions
from mvdensity_workflow.user_code.loading import Files, function_of

KnownErrors = dict[tuple[str, str], Number]  # by "steps" or "n", and the measure


def known_errors(job: Job, settings: Settings) -> KnownErrors:
    """A function that asks for `n` is for the errors against N, and any other against the step."""
    files: Files = {}
    functions = user_functions("exact", settings, job.folder, files, also=["n"])
    known = {}
    for measure, name in (settings.exact or {}).items():
        asks_for = inspect.signature(function_of(name, job.folder, files)).parameters
        known["n" if "n" in asks_for else "steps", measure] = functions[measure]
    return known


def errors_and_orders(
    differences: Table, known: KnownErrors, horizon: float
) -> Iterator[tuple[Table, Table]]:
    """For each series, its rows of the two tables."""
    for case, rows in combinations(differences, "against", "scheme", "measure"):
        count = len(np.unique(rows[case["against"]]))
        by_repeat = {
            name: column.reshape(-1, count)
            for name, column in ordered(rows, "repeat", case["against"]).items()
        }
        steps, sizes = by_repeat["steps"][0], by_repeat["n"][0]
        errors = errors_of(
            case["measure"],
            by_repeat[case["against"]][0].tolist(),
            by_repeat["value"],
            by_repeat["floor"],
            by_repeat["diverged"],
        )
        exact = np.full(count, np.nan)
        if function := known.get((case["against"], case["measure"])):
            levels = zip(steps.tolist(), sizes.tolist(), strict=True)
            exact = np.abs([function(t=horizon, steps=k, n=n) for k, n in levels])
        order, low, high = errors.order
        yield (
            table(**case, steps=steps, n=sizes, time_step=horizon / steps)
            | table(**errors.columns(), exact=exact),
            table(**case, order=order, order_low=low, order_high=high),
        )


def main(job: Job, settings: Settings) -> None:
    differences = stack(read_chunks(job.input.differences))
    if differences["repeat"].max() == 0:
        warnings.warn(
            "with one repeat there are no standard errors, no intervals and no weak orders. Set "
            "`repeats`: about 8 against the step, and some hundreds against N",
            stacklevel=1,
        )
    both = errors_and_orders(differences, known_errors(job, settings), settings.horizon)
    errors, orders = map(stack, zip(*both, strict=True))
    write_table(job.output.convergence, errors, settings)
    write_table(job.output.orders, orders, settings)
    measures = shown_measures(settings.names, settings.dimension)
    write_text(job.output.latex, convergence_table(errors, orders, measures))


if __name__ == "__main__":
    run(main)
