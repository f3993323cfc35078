"""Digests of files by their content."""

import ast
import hashlib
from contextlib import suppress
from pathlib import Path

MISSING = "missing"  # the digest of a file that cannot be read


def file_digest(path: str | Path) -> str:
    """The SHA-256 of the file's bytes."""
    try:
        with Path(path).open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return MISSING


def source_digest(path: Path) -> str:
    """As `file_digest`, but the comments and the layout of a Python file do not count."""
    if path.suffix == ".py":
        with suppress(OSError, SyntaxError, ValueError, RecursionError):
            return text_digest(_spelt(ast.parse(path.read_bytes())))
    return file_digest(path)


def text_digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


def _spelt(node: object) -> str:
    """A syntax tree as text that is the same in every version of Python, as `ast.dump` is not.

    A new version adds fields, which are empty for older syntax, so empty fields are left out. So
    are the empty pieces of text that Python 3.12 puts into f-strings.
    """
    if isinstance(node, ast.Constant):
        return f"Constant({node.value!a})"
    if isinstance(node, ast.JoinedStr):
        pieces = [piece for piece in node.values if getattr(piece, "value", None) != ""]
        return f"f{_spelt(pieces)}"
    if isinstance(node, ast.AST):
        fields = [
            f"{name}={_spelt(value)}"
            for name, value in ast.iter_fields(node)
            if value is not None and value != []
        ]
        return f"{type(node).__name__}({','.join(sorted(fields))})"
    if isinstance(node, list):
        return f"[{','.join(map(_spelt, node))}]"
    return ascii(node)
