"""Draw a group of figures from its tables. The plot `name` is the function plots.*.plot_name."""

import importlib
import pkgutil
from pathlib import Path

from mvdensity_workflow import plots
from mvdensity_workflow.config.settings import Drawings
from mvdensity_workflow.jobs.frame import Job, run
from mvdensity_workflow.plots.appearance import Appearance, Style, read_style
from mvdensity_workflow.plots.labels import plain, title_of
from mvdensity_workflow.plots.saving import Plot, draw
from mvdensity_workflow.tables.atomic import write_text
from mvdensity_workflow.tables.parquet import read_table
from mvdensity_workflow.tracking import user_files


def plot_functions() -> dict[str, Plot]:
    """Every function `plot_name` in the modules of `plots`, by that name."""
    functions = {}
    for module in pkgutil.iter_modules(plots.__path__, f"{plots.__name__}."):
        for name, function in vars(importlib.import_module(module.name)).items():
            if name.startswith("plot_"):
                functions[name.removeprefix("plot_")] = function
    return functions


def main(job: Job, settings: Drawings) -> None:
    functions = plot_functions()
    tables = {Path(path).stem: read_table(path) for path in job.input.tables}
    style: Style = {}
    if settings.style:
        user_files.note(job.folder / settings.style)
        style = read_style(job.folder / settings.style)
    paths = job.output.png, job.output.pdf, job.output.shown
    for figure, png, pdf, shown in zip(settings.figures.values(), *paths, strict=True):
        arguments = figure.options | {key: tables[name] for key, name in figure.tables.items()}
        title = title_of(figure.title, figure.case or {}, figure.labels or {})
        note = plain(figure.note or "")
        appearance = Appearance(title, figure.xscale, figure.yscale, figure.size, style, note)
        write_text(shown, draw(functions[figure.plot], arguments, [png, pdf], appearance))


if __name__ == "__main__":
    run(main)
