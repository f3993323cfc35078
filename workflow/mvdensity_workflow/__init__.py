"""What the Snakefile, its scripts and the `mvdensity` command share. None of it is public."""

import gc
from pathlib import Path

# Where the files are, in a checkout and in an installed package alike.
PACKAGE = Path(__file__).resolve().parent
ROOT = PACKAGE.parents[1] if PACKAGE.parent.name == "workflow" else PACKAGE / "packaged"
LIBRARY = (ROOT / "src" if PACKAGE.is_relative_to(ROOT) else PACKAGE.parent) / "mvdensity"
SCRIPTS = ROOT / "workflow" / "scripts"
STYLE = ROOT / "workflow" / "style.mplstyle"

gc.set_threshold(100_000)  # most jobs are short, and collections would take a fifth of their time
