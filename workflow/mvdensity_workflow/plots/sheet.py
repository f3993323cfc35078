"""A figure whose panels share a legend below them, which stays within its width at any size.

A note in small print may follow the legend.
"""

from collections.abc import Mapping
from typing import Any

from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.figure import Figure
from matplotlib.text import Text

MOST_COLUMNS = 6  # of the legend: the paper's five kernel orders and the true density
NOTE_MARGIN = 0.08  # inches around a note, which keep it off the legend and the figure's edges
MOST_FOR_NOTE = 0.5  # of a height that the user has fixed: the panels need the rest


class Sheet(Figure):
    """A figure that remembers that legend, to lay it out again when its size changes."""

    _legend: tuple[Mapping[str, Any], str | None] | None = None
    _note_share = 0.0  # of the figure's height, at its foot

    def legend_below(self, entries: Mapping[str, Any], title: str | None = None) -> None:
        """A legend of these labels and their handles, in as many columns as fit."""
        self._legend = entries, title
        ruler = RendererAgg(1, 1, self.dpi)
        for columns in range(min(len(entries), MOST_COLUMNS), 0, -1):
            self.legends.clear()
            legend = self.legend(
                list(entries.values()),
                list(entries),
                loc="outside lower center",
                ncols=columns,
                title=title,
            )
            if legend.get_window_extent(ruler).width <= self.bbox.width:
                return

    def resize(self, width: float, height: float) -> None:
        """In inches. The text keeps its size."""
        self.set_size_inches(width, height)
        if self._legend:
            self.legend_below(*self._legend)

    def note_below(self, note: str, may_grow: bool) -> None:
        """Print a paragraph at the foot, in added height if the figure `may_grow`."""
        width, height = self.get_size_inches()
        inches = self.dpi_scale_trans
        text = self.text(NOTE_MARGIN, NOTE_MARGIN, "", size="small", va="bottom", transform=inches)
        ruler = RendererAgg(1, 1, self.dpi)
        _fill(text, note, (width - 2 * NOTE_MARGIN) * self.dpi, ruler)
        needed = text.get_window_extent(ruler).height / self.dpi + 2 * NOTE_MARGIN
        if may_grow:
            height += needed
        elif needed > MOST_FOR_NOTE * height:
            raise ValueError("the `note` would fill most of the figure; shorten it or raise `size`")
        self.set_size_inches(width, height)
        self._note_share = needed / height

    def lay_out(self) -> None:
        """Place all above the note, once. With its engine left on, each save would draw twice."""
        above_note = (0, self._note_share, 1, 1 - self._note_share)
        engine: Any = self.get_layout_engine()
        engine.set(rect=above_note)
        engine.execute(self)
        self.set_layout_engine(None)
        for legend in self.legends:  # only now, as the engine leaves no room for an anchored legend
            legend.set_bbox_to_anchor(above_note, self.transFigure)


def _fill(text: Text, paragraph: str, pixels: float, ruler: RendererAgg) -> None:
    """Set the paragraph in lines of at most this width, which then hold for PNG and PDF alike."""
    filled = ""
    for word in paragraph.split():
        text.set_text(f"{filled} {word}")
        fits = text.get_window_extent(ruler).width <= pixels
        filled += f" {word}" if fits else f"\n{word}"
    text.set_text(filled.strip())
