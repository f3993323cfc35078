"""Time each example from nothing, without and with `step_check`, and renew their pictures."""

import argparse
import re
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import yaml
from PIL import Image

ROOT = Path(__file__).resolve().parents[1]
PAGE, PICTURES = ROOT / "docs/gallery.md", ROOT / "docs/gallery"
OVERVIEW = [  # the README's picture, row by row
    ["kuramoto_sweep", "hegselmann_krause_evolution"],
    ["vortices_evolution"],
    ["keller_segel_evolution_mass=0.95", "smile_sweep"],
]
WIDTH, GAP = 1800, 40  # pixels


def overview(drawn: dict[str, Image.Image]) -> Image.Image:
    """The figures side by side, all at one scale, so that their text has one size."""
    rows = [[drawn[name] for name in names] for names in OVERVIEW]
    width = max(sum(figure.width for figure in row) for row in rows)
    heights = [max(figure.height for figure in row) + GAP for row in rows]
    whole = Image.new("RGB", (width, sum(heights) - GAP), "white")
    for k, row in enumerate(rows):
        left = (width - sum(figure.width for figure in row)) // 2
        for figure in row:
            whole.paste(figure, (left, sum(heights[:k])))
            left += figure.width
    return whole.resize((WIDTH, whole.height * WIDTH // width), Image.Resampling.LANCZOS)


def seconds(config: Path, step_check: bool, drawn: dict[str, Image.Image]) -> float:
    """The time of a run on two cores. Its figures are added to `drawn`."""
    names = yaml.safe_load(config.read_bytes())["experiments"]
    keys = ", ".join(f"{name}: {{step_check: {step_check}}}" for name in names)
    command = ["mvdensity", "run", "--cores", "2", "--configfile", str(config)]
    command += ["--config", f"experiments={{{keys}}}"]
    with tempfile.TemporaryDirectory() as folder:
        started = time.perf_counter()
        subprocess.run(command, cwd=folder, check=True, stderr=subprocess.DEVNULL)
        elapsed = time.perf_counter() - started
        for path in Path(folder).glob("runs/*/figures/*.png"):
            drawn[path.stem] = Image.open(path).convert("RGB")
    return elapsed


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("runs", type=int, nargs="?", default=1, help="of each example")
    runs, page, drawn = parser.parse_args().runs, PAGE.read_text(), {}
    for name in re.findall(r"examples/(\w+)\.py", page):
        config = ROOT / f"examples/{name}.yaml"
        pairs = [[seconds(config, check, drawn) for check in (False, True)] for _ in range(runs)]
        without, whole = np.median(pairs, axis=0)
        print(f"{name:18}{whole:4.0f} s, {whole / without - 1:+4.0%} by step_check", flush=True)
    for name in re.findall(r'src="gallery/(.*?)\.png"', page):
        drawn[name].save(PICTURES / f"{name}.png", optimize=True)
    overview(drawn).save(ROOT / "docs/gallery.png", optimize=True)


if __name__ == "__main__":
    main()
