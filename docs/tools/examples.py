"""Run the examples of a page as a reader would. As a program, renew docs/pictures from them.

The blocks of a page run in order, in one empty folder:

- A block whose first line is a comment with a file's name, such as `# well.yaml`, is saved so.
- A `python` block is executed, and shares its names with those before it.
- In an `sh` block, each line that starts with `mvdensity` is run.
- A `text` block right after one of these is what it prints. Of a command it may be an excerpt.
"""

import contextlib
import io
import re
import shlex
import shutil
import subprocess
import tempfile
import warnings
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib import pyplot

DOCS = Path(__file__).resolve().parents[1]
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```\n(?:\n```text\n((?!# ).*?)^```)?", re.M | re.S)
FILE_NAME = re.compile(r"# (\w+\.\w+)\n")
COMMAND = re.compile(r"^mvdensity .*", re.M)
PROGRESS = re.compile(r"\[ *\d+/\d+\] ")  # jobs may finish in any order


def has_commands(page: Path) -> bool:
    """Whether the page runs the workflow, which takes some seconds."""
    return bool(COMMAND.search(page.read_text(encoding="utf-8")))


def run_page(page: Path, folder: Path) -> dict[str, Path]:
    """Returns the files of the page's pictures, by name. A warning or other output is an error."""
    text = page.read_text(encoding="utf-8")
    names: dict[str, Any] = {"__name__": "example"}
    matplotlib.use("agg")
    with contextlib.chdir(folder), warnings.catch_warnings(action="error", category=RuntimeWarning):
        for language, code, shown in BLOCK.findall(text):
            if file := FILE_NAME.match(code):
                Path(file[1]).write_text(code, encoding="utf-8")
            if language == "python":
                with contextlib.redirect_stdout(io.StringIO()) as output:
                    exec(code, names)
                pyplot.close("all")
                assert output.getvalue() == shown, f"{code}\nprints:\n{output.getvalue()}"
            elif language == "sh":
                _run_commands(code, shown)
    drawn = {path.name: path for path in folder.rglob("*.png")}
    return {name: drawn[name] for name in re.findall(r"pictures/([\w=.]+\.png)", text)}


def _run_commands(code: str, shown: str) -> None:
    printed = ""
    for line in COMMAND.findall(code):
        done = subprocess.run(
            shlex.split(line, comments=True),
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            encoding="utf-8",
        )
        assert done.returncode == 0 and "warning" not in done.stdout.lower(), done.stdout
        printed += done.stdout.replace("\\", "/")
    excerpt = set(PROGRESS.sub("", shown).splitlines()) - {"..."}
    assert excerpt <= set(PROGRESS.sub("", printed).splitlines()), f"{code}\nprints:\n{printed}"


if __name__ == "__main__":
    for each in sorted(DOCS.glob("*.md")):
        if "pictures/" in each.read_text(encoding="utf-8"):
            with tempfile.TemporaryDirectory() as scratch:
                for name, path in run_page(each, Path(scratch)).items():
                    shutil.copyfile(path, DOCS / "pictures" / name)
