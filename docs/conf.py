"""Sphinx's settings. The pages are the repository's own Markdown, and the README is the first."""

import re
import shutil
from pathlib import Path
from typing import Any

project = "mvdensity"
extensions = ["myst_parser"]
root_doc = "README"
include_patterns = ["*.md", "docs/*.md", "figures/README.md", "results/README.md"]

myst_enable_extensions = ["html_image"]
myst_fence_as_directive = ["math"]
myst_heading_anchors = 4

smartquotes = False  # quotes in the reference are those of Python's strings

html_theme = "furo"
html_title = project
html_show_copyright = False
html_copy_source = False

# A row of the README's table of the manual: the name of a part, and then links to its pages.
PART = re.compile(r"^\| ([\w ]+) \| (\[.*\.md\)) \|$", re.M)
LINK = re.compile(r"\[(.*?)\]\((.*?)\.md\)")


def add_contents(app: Any, page: str, source: list[str]) -> None:
    """Make the site's navigation from that table, so that the pages need no markup of Sphinx."""
    if page == root_doc:
        for part, links in PART.findall(source[0]):
            entries = "".join(f"{title} <{path}>\n" for title, path in LINK.findall(links))
            source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {part}\n\n{entries}```\n"


def add_index(app: Any, error: Exception | None) -> None:
    """A web server looks for index.html."""
    if error is None:
        shutil.copyfile(Path(app.outdir) / f"{root_doc}.html", Path(app.outdir) / "index.html")


def setup(app: Any) -> None:
    app.connect("source-read", add_contents)
    app.connect("build-finished", add_index)
