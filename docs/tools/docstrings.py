"""Turn a docstring in NumPy's style, which is reStructuredText, into Markdown."""

import re

from docutils import nodes
from docutils.core import publish_doctree

SETTINGS = {"halt_level": 2, "doctitle_xform": False}  # a fault in a docstring is an error

# These sections list terms. reStructuredText needs a definition below each, which an obvious
# parameter lacks. It gets this one, which is taken out again.
LISTING = re.compile(r"^(?:Parameters|Returns|Attributes)\n-+\n((?:.+\n?)+)", re.M)
UNDEFINED = re.compile(r"^(\S.*)$(?!\n )", re.M)
SEE_ALSO = re.compile(r"^(See Also\n-+\n)(.*) :", re.M)
NO_DEFINITION = "(undefined)"
BAR = "¦"  # stands for the bars of |x| meanwhile, which reStructuredText would take for markup


def markdown(docstring: str) -> str:
    """Sections become bold lines, so that the page's own headings are only the public names."""
    docstring = SEE_ALSO.sub(_with_links, docstring)
    for terms in LISTING.findall(docstring):
        defined = UNDEFINED.sub(rf"\1\n    {NO_DEFINITION}", terms)
        docstring = docstring.replace(f"-\n{terms}", f"-\n{defined}")
    tree = publish_doctree(docstring.replace("|", BAR), settings_overrides=SETTINGS)
    return _blocks(tree).replace(f": {NO_DEFINITION}", "").replace(BAR, "|")


def _with_links(section: re.Match[str]) -> str:
    """The names under "See Also" are headings of the same page."""
    links = [f"[{name}](#{name.lower()})" for name in section[2].split(", ")]
    return f"{section[1]}{', '.join(links)}:"


def _blocks(parent: nodes.Element) -> str:
    return "\n\n".join(map(_block, parent.children))


def _block(node: nodes.Element) -> str:
    match node:
        case nodes.section():
            return _blocks(node)
        case nodes.title():
            return f"**{node.astext()}**"
        case nodes.paragraph():
            return _inline(node)
        case nodes.doctest_block():
            return f"```pycon\n{node.astext()}\n```"
        case nodes.literal_block():
            return f"```text\n{node.astext()}\n```"
        case nodes.bullet_list() | nodes.definition_list():
            return "\n".join(map(_item, node.children))
        case nodes.footnote():
            label, text = node.children
            return f"[{label.astext()}] {_inline(text)}"
        case nodes.table():
            rows = [[_blocks(cell) for cell in row.children] for row in node.findall(nodes.row)]
            return table(rows)
    raise ValueError(f"there is no Markdown for a docstring's {node.tagname}")


def _item(node: nodes.Element) -> str:
    """A bullet, or a parameter with its type and its meaning."""
    if isinstance(node, nodes.list_item):
        return f"- {_blocks(node)}"
    term, *kinds, definition = node.children
    kind = "".join(f" ({_inline(kind)})" for kind in kinds)
    text = _blocks(definition).replace("\n", "\n  ").replace("\n  \n", "\n\n")
    return f"- `{term.astext()}`{kind}: {text}"


def _inline(parent: nodes.Element) -> str:
    """The text on one line."""
    parts = []
    for node in parent.children:
        if isinstance(node, nodes.literal | nodes.title_reference):
            parts.append(f"`{node.astext()}`")
        elif isinstance(node, nodes.footnote_reference):
            parts.append(f"[{node.astext()}]")
        else:
            parts.append(node.astext())
    return re.sub(r"\s*\n\s*", " ", "".join(parts))


def table(rows: list[list[str]]) -> str:
    """A Markdown table whose first row is its header."""
    header, *body = [[cell.replace(BAR, rf"\{BAR}") for cell in row] for row in rows]
    return "\n".join(f"| {' | '.join(row)} |" for row in [header, ["---"] * len(header), *body])
