"""The squared sup error of each estimate, and its mean over the repeats."""

from collections.abc import Iterable

from mvdensity.core.slopes import squared_sup_error
from mvdensity.stepping.slope_intervals import mean_with_error
from mvdensity_workflow.config.settings import Settings
from mvdensity_workflow.jobs.frame import Job, run
from mvdensity_workflow.tables.columns import Table, groups, ordered, stack, table
from mvdensity_workflow.tables.parquet import read_chunks, read_table, write_table


def errors(estimates: Iterable[Table], reference: Table) -> Table:
    """max |estimate − truth|² on the grid. A chunk has one system, order after order."""
    truth = reference["density"]
    rows = (
        table(
            **{name: chunk[name][:: len(truth)] for name in ("order", "n", "repeat")},
            error=squared_sup_error(chunk["density"].reshape(-1, len(truth)), truth),
        )
        for chunk in estimates
    )
    return ordered(stack(rows), "order", "n", "repeat")


def mean_errors(rows: Table) -> Table:
    """The paper's E_N for each order and N, with its standard error."""
    return stack(
        table(order=order, n=n, repeats=len(r["error"]), **mean_with_error(r["error"]))
        for order, of_order in groups(rows, "order")
        for n, r in groups(of_order, "n")
    )


def main(job: Job, settings: Settings) -> None:
    rows = errors(read_chunks(job.input.estimates), read_table(job.input.reference))
    write_table(job.output.errors, rows, settings)
    write_table(job.output.means, mean_errors(rows), settings)


if __name__ == "__main__":
    run(main)
