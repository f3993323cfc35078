"""The captions of figures in Snakemake's report, which workflow/report/figure.rst asks for.

A caption is reStructuredText, whose own tables read each cell as markup. A cell may hold a user's
text, such as `|m|` or `lambda_`, so the table is handed over as escaped HTML instead.
"""

import html
import textwrap
from dataclasses import dataclass
from pathlib import Path

from mvdensity_workflow.config.sweeps import Point
from mvdensity_workflow.tables.columns import columns_before, where
from mvdensity_workflow.tables.step_check import caption_of
from mvdensity_workflow.tables.text import read_shown

# The other columns are named well enough once their underscores are spaces.
HEADINGS = {
    "n": "N",
    "order": "kernel order ℓ",
    "x_min": "x from",
    "x_max": "x to",
    "picks_by_candidate": "times chosen, from the smallest candidate to the largest",
    "slope_low": "95% interval from",
    "slope_high": "to",
    "order_low": "95% interval from",
    "order_high": "to",
    "theory": "theory's slope",
    "value": "mean",
    "value_deviation": "standard deviation of one system",
    "value_low": "95% interval from",
    "value_high": "to",
    "circle_length": "length of the circle",
    "half_width": "half-width",
    "finite_n": "finite N",
}


@dataclass(frozen=True)
class Captions:
    """What each figure of one job shows, in reStructuredText and in the order of its outputs.

    As a parameter of the rule it is pickled into the job, so it holds nothing but text.
    """

    texts: list[str]
    about: list[str]  # plain text on how the numbers of each were made
    # For each, the swept values of its rows in the table of the step's bias; None if it has none.
    # The table is read for the report alone, so no figure waits for it.
    cases: list[Point | None]
    step_check: str

    def with_table(self, number: int, shown: str) -> str:
        """The caption of the figure with this number, and below it the CSV file `shown`."""
        about = " ".join(filter(None, [self.about[number], self._step_bias(self.cases[number])]))
        markup = f"<p>{_escaped(about)}</p>\n{_html_table(read_shown(shown))}"
        return f"{self.texts[number]}\n\n.. raw:: html\n\n{textwrap.indent(markup, '   ')}\n"

    def _step_bias(self, case: Point | None) -> str:
        if case is None or not Path(self.step_check).is_file():
            return ""
        from mvdensity_workflow.tables.parquet import read_table  # Arrow is slow to import

        rows = read_table(self.step_check)
        return caption_of(where(rows, **case) if case else rows)


def _html_table(rows: list[list[str]]) -> str:
    """A header and rows, in the markup that docutils gives a table, and with spaces kept."""
    header, *body = rows
    column = f'<col width="{100 / len(header):.0f}%" />'
    lines = [
        '<table border="1" class="docutils" style="white-space: pre-wrap">',
        f"<colgroup>{column * len(header)}</colgroup>",
        '<thead valign="bottom"><tr>',
        *(f'<th class="head">{_escaped(name)}</th>' for name in _in_words(header)),
        '</tr></thead><tbody valign="top">',
    ]
    for row in body:  # a line per cell, as docutils refuses very long lines
        lines += ["<tr>", *(f"<td>{_escaped(cell)}</td>" for cell in row), "</tr>"]
    lines.append("</tbody></table>")
    return "\n".join(lines)


def _in_words(header: list[str]) -> list[str]:
    """Our columns as a reader would name them. Swept parameters, before `n`, stay as typed."""
    swept = len(columns_before(header, "n"))
    headings = HEADINGS | ({"order": "order of convergence"} if "order_low" in header else {})
    return header[:swept] + [headings.get(name, name.replace("_", " ")) for name in header[swept:]]


def _escaped(text: str) -> str:
    """HTML for this text, without the tabs and line breaks that docutils would rearrange."""
    return "".join(c if c.isprintable() else f"&#{ord(c)};" for c in html.escape(text))
