"""Read a user's particles: choose the columns, and check their values."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import IO

import numpy as np

from mvdensity.core import checks
from mvdensity.core.checks import Array
from mvdensity_workflow.readers import suspects
from mvdensity_workflow.readers.arrays import npy_columns, npz_columns
from mvdensity_workflow.readers.columns import (
    CHOOSE,
    COUNT,
    ONE_SAMPLE,
    TRANSPOSE,
    Block,
    Columns,
    check_values,
    check_width,
)
from mvdensity_workflow.readers.parquet import parquet_columns
from mvdensity_workflow.readers.parts import first_unlike_part, long_parts
from mvdensity_workflow.readers.source import opened
from mvdensity_workflow.readers.text import text_columns

FEW_COORDINATES = 3  # so many are believed, even of a file with fewer rows
NOTED_COLUMNS = 20  # of those that are left out as asked


@dataclass(frozen=True)
class ParticleFile:
    """Points (n, d), their weights and counts (n,) if asked for, and notes on what was left out."""

    points: Array
    weights: Array | None
    counts: Array | None
    notes: list[str]


def read_particles(
    path: Path,
    columns: Sequence[str] | None = None,
    weights: str | None = None,
    counts: str | None = None,
) -> ParticleFile:
    """Coordinates, weights and counts are each chosen by name, or by position from 1."""
    named = {"weights": weights, "counts": counts}
    masses = {role: name for role, name in named.items() if name is not None}
    notes: list[str] = []
    try:
        with opened(path) as (kind, file):
            table = _columns(kind, file, columns or [], list(masses.values()), notes)
            points, found = _particles(table, columns or [], masses, notes)
    except (OSError, ValueError) as error:
        raise ValueError(f"{path}: {getattr(error, 'strerror', None) or error}") from error
    notes = [f"{path}: {note}" for note in notes]
    return ParticleFile(points, found.get("weights"), found.get("counts"), notes)


def _columns(
    kind: str, file: IO[bytes], columns: Sequence[str], masses: list[str], notes: list[str]
) -> Columns:
    if kind == "npy":
        return npy_columns(file, columns, masses, notes)
    if kind == "zip":
        return npz_columns(file, columns, masses, notes)
    if kind == "parquet":
        return parquet_columns(file)
    return text_columns(file, [*columns, *masses], bool(columns), notes)


def _particles(
    table: Columns, columns: Sequence[str], masses: Mapping[str, str], notes: list[str]
) -> tuple[Array, dict[str, Array]]:
    """The points, and the column of each of `masses`, whose keys are "weights" and "counts"."""
    table.check_one_meaning([*columns, *masses.values()])
    roles = {role: _one_column(table, role, name) for role, name in masses.items()}
    taken = list(roles.values())
    kept = _chosen(table, columns, taken, notes) if columns else _coordinates(table, roles, notes)
    if twice := [k for k in kept + taken if (kept + taken).count(k) > 1]:
        raise ValueError(f"{table.label(twice[0])} is chosen twice")
    points, found = _read(table, kept, roles, bool(columns), notes)

    n, d = points.shape
    if not columns and d > max(n, FEW_COORDINATES):
        raise ValueError(f"there are {n} rows of {d} columns; {TRANSPOSE}; otherwise {CHOOSE}")
    checks.whole("the number of particles (one per row)", n, 2)
    if not columns and d > 1:
        suspects.check_coordinates(table, kept, points, notes)
    for role, values in found.items():
        if not values.any():
            raise ValueError(f"the {role} in {table.label(roles[role])} are all 0")
    if "counts" in found:
        found["counts"] = checks.counts(found["counts"], n)
    if list(found) == ["weights"] and suspects.may_be_counts(found["weights"]):
        notes.append(
            "the weights are whole numbers. If they say how often each row was observed, name "
            f"them with {COUNT}: as weights, they give the estimate of a much smaller sample"
        )
    return points, found


def _one_column(table: Columns, role: str, name: str) -> int:
    found = table.find(name)
    if len(found) != 1:
        raise ValueError(f"the {role} must be one column, but {name!r} has {len(found)}")
    if suspects.LOG_WEIGHT.fullmatch(suspects.plain(table.names[found[0]])):
        raise ValueError(
            f"{table.label(found[0])} is named like logarithms of weights; save the weights "
            "themselves, exp(value - largest value), under another name"
        )
    return found[0]


def _chosen(
    table: Columns, columns: Sequence[str], taken: list[int], notes: list[str]
) -> list[int]:
    """The coordinates that the user named. Those `taken` are weights or counts."""
    kept = [k for column in columns for k in table.find(column)]
    check_width(len(kept), checks.MAX_DIMENSION)
    others = [k for k in range(len(table.names)) if k not in kept + taken]
    for k in others[:NOTED_COLUMNS]:
        notes.append(f"left out {table.label(k)}, as asked{suspects.option_for(table, [k])}")
    if others[NOTED_COLUMNS:]:
        notes.append(f"left out {len(others) - NOTED_COLUMNS} more columns, as asked")
    return kept


def _coordinates(table: Columns, roles: Mapping[str, int], notes: list[str]) -> list[int]:
    """All the columns but the weights, the counts, and those that are plainly no coordinates."""
    others = [k for k in range(len(table.names)) if k not in roles.values()]
    reasons = {k: table.unused[k] for k in others if k in table.unused}
    kept = [k for k in others if k not in reasons]
    if 1 < len(kept) <= 2 * checks.MAX_DIMENSION:  # more are refused, whatever is left out
        found = {k: suspects.reason_to_leave_out(table, k, k == kept[0]) for k in kept}
        reasons |= {k: reason for k, reason in found.items() if reason}
        kept = [k for k in kept if k not in reasons]
    left_out = [f"left out {table.label(k)}, {reasons[k]}" for k in sorted(reasons)]
    if not kept:
        causes = ["no column is left for a coordinate", *left_out[:NOTED_COLUMNS], CHOOSE]
        raise ValueError("; ".join(causes))
    check_width(len(kept), checks.MAX_DIMENSION)
    if len(kept) > 1 and "weights" not in roles:
        suspects.check_for_weights(table, kept)
    notes += left_out
    return kept


def _read(
    table: Columns, kept: list[int], roles: Mapping[str, int], is_chosen: bool, notes: list[str]
) -> tuple[Array, dict[str, Array]]:
    """The values of these columns in the whole file, which must be those of one sample."""
    d = len(kept)
    wanted = [*kept, *roles.values()]
    index = suspects.index_among(table, wanted)
    # These grow in place, where joining the blocks would make a copy.
    coordinates, masses, starts, places = bytearray(), bytearray(), bytearray(), bytearray()
    done = 0
    previous = -np.inf
    restart = ""
    for block in table.blocks(wanted, index):
        _check_block(table, block, kept, roles)
        is_start = np.zeros(len(block.values), bool) | block.follows_gap
        is_start[0] |= done == 0
        if index:
            falls = np.diff(block.values[:, -1], prepend=previous) < 0
            previous = block.values[-1, -1]
            is_start |= falls
            if falls.any() and not restart:
                place = table.place.format(block.places[falls.argmax()])
                restart = f"the index in {table.label(index[0])} restarts at {place}"
        starts += (done + np.flatnonzero(is_start)).astype(np.int32).tobytes()
        places += block.places[is_start].astype(np.int32).tobytes()
        coordinates += block.values[:, :d].tobytes()
        masses += block.values[:, d : len(wanted)].tobytes()
        done += len(block.values)
        check_values(done * len(wanted))
    points = np.frombuffer(coordinates).reshape(done, d)
    columns = np.frombuffer(masses).reshape(done, len(roles)).T

    first_rows = np.frombuffer(starts, np.int32)
    parts = long_parts(first_rows, done)
    if (row := first_unlike_part(points, parts, bool(roles))) is not None:
        place = table.place.format(np.frombuffer(places, np.int32)[first_rows.searchsorted(row)])
        raise ValueError(
            f"{restart or 'empty lines or comments part the rows'}, and the block from {place} on "
            f"has another law than the first, as frames or variables do; {ONE_SAMPLE}. To pool "
            f"them, delete {'the index' if restart else 'those lines'}"
        )
    if restart and not is_chosen and not any(table.names):
        raise ValueError(
            f"{restart}, so the file has several blocks, such as chains, variables or frames; "
            f"{ONE_SAMPLE}. To pool them, {CHOOSE}"
        )
    if restart:
        notes.append(f"{restart}; the blocks were pooled")
    elif len(parts) > 1:
        notes.append(f"empty lines or comments part the rows; {len(parts)} blocks were pooled")
    return points, dict(zip(roles, columns, strict=True))


def _check_block(table: Columns, block: Block, kept: list[int], roles: Mapping[str, int]) -> None:
    """All values must be finite. Weights and counts must not be negative, and counts are whole."""

    def refuse(is_bad: np.ndarray, j: int, k: int, cause: str) -> None:
        if is_bad.any():
            i = is_bad.argmax()
            place = table.place.format(block.places[i])
            raise ValueError(f"{place}, {table.label(k)}: {block.values[i, j]} {cause}")

    for j, k in enumerate([*kept, *roles.values()]):
        refuse(~np.isfinite(block.values[:, j]), j, k, "is not finite")
    for j, (role, k) in enumerate(roles.items(), len(kept)):
        refuse(block.values[:, j] < 0, j, k, f"is a negative {role.removesuffix('s')}")
        if role == "counts":
            refuse(block.values[:, j] % 1 != 0, j, k, "is no whole number, as a count must be")
