"""Refuse a name whose files or folders could not be written.

File systems limit a name in bytes, and a letter takes up to four of them in UTF-8. So a name of
80 characters, which the schema allows, may be too long once its endings are added.
"""

import os
from pathlib import Path

from mvdensity_workflow.config import sweeps
from mvdensity_workflow.config.analyses import ACROSS_A_SWEEP
from mvdensity_workflow.config.schema import Config

MAX_NAME_BYTES = 255  # of one file or folder, on ext4, XFS, Btrfs and Lustre
# `tables.atomic` first writes a file as .<name>.<process id>.partial, and an id has up to 7 digits.
TEMPORARY_BYTES = len("..1234567.partial")


def refuse_long_names(config: Config) -> None:
    """Raise a ValueError that names the key at fault."""
    for folder in Path(str(config.output)).parts:
        _require_room("output", "folder", folder, MAX_NAME_BYTES)
    for name in config.illustrations:
        # The name of its table is longer than those of its figures.
        require_writable(f"illustrations.{name}", f"{name}.parquet")
    for name in config.experiments:
        _check_experiment(config, name)


def require_writable(key: str, file_name: str) -> None:
    """Check the name of a table or a figure, which is first written under a temporary name."""
    _require_room(key, "file", file_name, MAX_NAME_BYTES - TEMPORARY_BYTES)


def _check_experiment(config: Config, name: str) -> None:
    """Check its folders, its figures as `Plan.drawings` names them, and the log of those."""
    experiment = config.experiments[name]
    key = f"experiments.{name}"
    _require_room(key, "folder", name, MAX_NAME_BYTES)
    longest_label = max(map(sweeps.label, sweeps.points(experiment.sweep)), key=len)
    for stem, figure in config.figures_of(name).items():
        figure_key = key if experiment.figures is None else f"{key}.figures.{stem}"
        # The endings .pdf and .csv are as long as .png.
        if experiment.sweep and figure.plot not in ACROSS_A_SWEEP:
            require_writable(figure_key, f"{stem}_{longest_label}.png")
        else:
            require_writable(figure_key, f"{stem}.png")
            _require_room(key, "log", f"{name}.log", MAX_NAME_BYTES)


def _require_room(key: str, kind: str, name: str, room: int) -> None:
    size = len(os.fsencode(name))
    if size <= room:
        return
    limit = f"file systems allow {MAX_NAME_BYTES}"
    if room < MAX_NAME_BYTES:
        limit += f", of which its temporary name needs {MAX_NAME_BYTES - room}"
    raise ValueError(
        f"{key}: the {kind} name {name} has {size} bytes, and {limit}. Shorten the name by "
        f"{size - room} or more bytes; a letter outside ASCII takes 2 to 4"
    )
