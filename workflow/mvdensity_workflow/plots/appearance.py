"""What a user chooses for any figure, whichever plot it is: its scales, its size and its style."""

import logging
import tempfile
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cbook import is_math_text
from matplotlib.collections import QuadMesh
from matplotlib.mathtext import MathTextParser

from mvdensity_workflow.config.encoding import encoding_of
from mvdensity_workflow.plots.panes import RESIDUALS
from mvdensity_workflow.plots.sheet import Sheet

MAX_STYLE_BYTES = 2**18  # six times matplotlib's own file, which lists and explains every setting
# Of a panel's largest value. A smaller one is mostly rounding error, as the variance at a point
# start is, and would stretch a logarithmic axis until all curves look alike.
LEAST_SHOWN = 1e-12

Style = Mapping[str, Any]  # matplotlib's settings, by name


@dataclass(frozen=True)
class Appearance:
    """`title` and `note` are in matplotlib's markup. What is None stays as the plot has it."""

    title: str | None = None
    xscale: str | None = None
    yscale: str | None = None
    size: list[float] | None = None
    style: Style = field(default_factory=dict)
    note: str | None = None

    def apply(self, figure: Sheet) -> None:
        """Change a finished figure. The style is not applied here: it acts while one is drawn."""
        if self.size:
            figure.resize(*self.size)
            for axes in figure.axes:
                axes.yaxis.label.set_wrap(True)
        if self.title:
            figure.suptitle(self.title, wrap=bool(self.size))
        if self.note:
            figure.note_below(self.note, may_grow=not self.size)
        for direction, scale in (("x", self.xscale), ("y", self.yscale)):
            if scale:
                _rescale(figure, direction, scale)


def _rescale(figure: Sheet, direction: str, scale: str) -> None:
    """Give this scale to each panel of curves that can have it, and warn of any other."""
    panels = [axes for axes in figure.axes if not _is_map(axes)]
    if not panels:
        warnings.warn(f"{direction}scale is not applied to a map", stacklevel=1)
    for axes in panels:
        if direction == "y" and axes.get_label() == RESIDUALS:  # which have both signs
            continue
        axis = axes.xaxis if direction == "x" else axes.yaxis
        is_of_words = axis.get_units() is not None
        if scale == "log" and (is_of_words or np.max(axis.get_data_interval()) <= 0):
            warnings.warn(
                f"{direction}scale stays linear for `{axis.get_label_text()}`, which has no "
                "positive number to show",
                stacklevel=1,
            )
        elif scale != axis.get_scale():
            _set_scale(axes, direction, scale)


def _set_scale(axes: Axes, direction: str, scale: str) -> None:
    """A curve that is not positive plunges off a logarithmic y-axis, which is true to the data.

    On the x-axis it would run level to the edge, as if it had a limit there, so it ends instead.
    """
    if direction == "x":
        axes.set_xscale(scale, **({"nonpositive": "mask"} if scale == "log" else {}))
        axes.autoscale(axis="x")
        return
    axes.set_yscale(scale)
    axes.autoscale(axis="y")
    if scale == "log" and axes.lines:
        values = np.concatenate([np.asarray(line.get_ydata(), float) for line in axes.lines])
        top = np.nanmax(values)
        least = values[values >= LEAST_SHOWN * top].min(initial=top)
        if 0 < least < top and axes.get_ylim()[0] < LEAST_SHOWN * top:
            margin = (top / least) ** matplotlib.rcParams["axes.ymargin"]
            axes.set_ylim(least / margin, top * margin)


def _is_map(axes: Axes) -> bool:
    """Whether the panel is a heat map or a colour bar."""
    return bool(axes.images) or any(isinstance(part, QuadMesh) for part in axes.collections)


def read_style(path: Path) -> Style:
    """The settings in a matplotlib style file. A fault is a ValueError of one line.

    matplotlib reads only UTF-8 without a byte-order mark, so it is given a copy. It only logs a
    line that it cannot use, and the figure would then silently lack that setting.
    """
    if not path.is_file():
        raise ValueError(f"the file {path} does not exist (paths start at the config file)")
    if path.stat().st_size > MAX_STYLE_BYTES:
        raise ValueError(f"{path} has over {MAX_STYLE_BYTES // 1024} KiB, so it is no style file")
    data = path.read_bytes()
    log = BufferingHandler(capacity=MAX_STYLE_BYTES)
    log.setLevel(logging.WARNING)
    logger = logging.getLogger("matplotlib")
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder) / "style"
        copy.write_bytes(data.decode(encoding_of(data), errors="replace").encode())
        logger.addHandler(log)
        try:
            style = matplotlib.rc_params_from_file(copy, use_default_template=False)
        finally:
            logger.removeHandler(log)
    if log.buffer:
        fault = log.buffer[0].getMessage().strip().partition("\n")[0]
        raise ValueError(fault.replace(repr(copy), str(path)).replace(str(copy), str(path)))
    if style.get("image.cmap", "viridis") not in matplotlib.colormaps:  # nothing else checks it
        raise ValueError(f"{path}: image.cmap: there is no colour map {style['image.cmap']!r:.60}")
    return {str(key): value for key, value in style.items()}


def check_label(label: str, style: Style) -> None:
    """Raise a ValueError of one line if matplotlib cannot read the label's mathematics."""
    if style.get("text.usetex") or not is_math_text(label):  # TeX knows far more than matplotlib
        return
    try:
        MathTextParser("path").parse(label)
    except ValueError as error:
        cause = str(error).strip().splitlines()[-1]
        raise ValueError(f"matplotlib cannot read the mathematics in {label}: {cause}") from error
