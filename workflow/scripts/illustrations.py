"""Tables of the paper's closed formulas: the kernels, the potential, the Burgers solution."""

from mvdensity import models
from mvdensity.core import closed_forms, kernels
from mvdensity_workflow.analyses.grids import grid_points
from mvdensity_workflow.config.settings import Illustration, Illustrations
from mvdensity_workflow.jobs.frame import Job, run
from mvdensity_workflow.tables.columns import Table, stack, table
from mvdensity_workflow.tables.parquet import write_table


def illustration(settings: Illustration) -> Table:
    points = grid_points([settings.grid])
    x = points[:, 0]
    if settings.plot == "potential":
        values = models.potential(points)[:, 0], models.potential_gradient(points)[:, 0]
        return table(x=x, potential=values[0], derivative=values[1])
    if settings.plot == "burgers":
        at = settings.horizon, x, settings.diffusion
        return table(
            x=x, cdf=closed_forms.burgers_cdf(*at), density=closed_forms.burgers_density(*at)
        )
    return stack(
        table(
            order=order,
            formula=_formula(order),
            squared_norm=kernels.squared_norm(order),
            x=x,
            kernel=kernels.kernel(x, order),
        )
        for order in settings.orders
    )


def _formula(order: int) -> str:
    """Such as (3 − x²) φ(x) / 2."""
    if order == 1:
        return "φ(x)"
    coefficients = kernels.coefficients(order)
    denominator = coefficients[-1].denominator
    raised = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")
    text = str(coefficients[0] * denominator)
    for k, coefficient in enumerate(coefficients[1:], 1):
        size = abs(coefficient * denominator)
        sign = "−" if k % 2 else "+"
        text += f" {sign} {size if size != 1 else ''}x{str(2 * k).translate(raised)}"
    return f"({text}) φ(x) / {denominator}"


def main(job: Job, settings: Illustrations) -> None:
    for path, item in zip(job.output.tables, settings.items.values(), strict=True):
        write_table(path, illustration(item), item)


if __name__ == "__main__":
    run(main)
