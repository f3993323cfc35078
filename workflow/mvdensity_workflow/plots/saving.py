"""Draw a figure in the project's style, and save it with the same bytes every time."""

import logging
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import matplotlib.style

from mvdensity_workflow import STYLE
from mvdensity_workflow.plots.appearance import Appearance
from mvdensity_workflow.plots.style import Drawn
from mvdensity_workflow.tables.atomic import replacing
from mvdensity_workflow.tables.text import as_shown

Plot = Callable[..., Drawn]

# By format. Dates and version numbers are left out, as they would change the bytes. A low level of
# compression saves a PNG faster, at the price of a larger file.
SAVE_OPTIONS = {
    "png": {"metadata": {"Software": None}, "pil_kwargs": {"compress_level": 3}},
    "pdf": {"metadata": {"Creator": None, "Producer": None, "CreationDate": None}},
}


class _Once(logging.Filter):
    """Lets each message through once."""

    def __init__(self) -> None:
        super().__init__()
        self._seen: set[str] = set()

    def filter(self, record: logging.LogRecord) -> bool:
        is_new = record.getMessage() not in self._seen
        self._seen.add(record.getMessage())
        return is_new


# A missing font is reported for each piece of text, and the dates in TeX's fonts for each PDF.
logging.getLogger("matplotlib.font_manager").addFilter(_Once())
logging.getLogger("fontTools").setLevel(logging.ERROR)


def draw(
    plot: Plot, arguments: Mapping[str, Any], paths: Sequence[str | Path], appearance: Appearance
) -> str:
    """Save the figure to each path, and return the rows that it shows as CSV."""
    # "default" undoes any matplotlibrc, which no origin would know of.
    with matplotlib.style.context(["default", STYLE, dict(appearance.style)]):
        figure, shown = plot(**arguments)
        appearance.apply(figure)
        figure.lay_out()
        for path in paths:
            kind = Path(path).suffix[1:]
            with replacing(path) as file:
                figure.savefig(file, format=kind, **SAVE_OPTIONS[kind])  # type: ignore[arg-type]
    return as_shown(shown)
