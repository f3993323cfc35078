"""Columns from NumPy's .npy and .npz. Nothing is unpickled."""

import io
import math
import tokenize
import zipfile
import zlib
from collections.abc import Iterator, Mapping, Sequence
from typing import IO

import numpy as np
from numpy.lib import format as npy

from mvdensity.core.checks import Array
from mvdensity_workflow.readers import source
from mvdensity_workflow.readers.columns import (
    BLOCK_VALUES,
    CHOOSE,
    HEAD,
    SINGLE_ROW,
    TEXT,
    WEIGH,
    Block,
    Columns,
    check_values,
    check_width,
)
from mvdensity_workflow.readers.fields import is_text

MAX_ARRAYS = 1000
MAX_HEADER_BYTES = 2**14  # NumPy itself parses 10,000


def npy_columns(
    file: IO[bytes], columns: Sequence[str], masses: Sequence[str], notes: list[str]
) -> Columns:
    """`columns` and `masses` name the coordinates, and the weights and counts, if the user did."""
    return _columns({"": _array(file)}, columns, masses, notes)


def npz_columns(
    file: IO[bytes], columns: Sequence[str], masses: Sequence[str], notes: list[str]
) -> Columns:
    """As `npy_columns`. Each array of the archive is a column, or a group of them."""
    try:
        with zipfile.ZipFile(file) as archive:
            members = {m.filename.removesuffix(".npy"): m for m in archive.infolist()}
            if not members or not all(map(_is_npy, members.values())):
                raise ValueError(
                    "this is a zip file, such as an Excel workbook, and no .npz; "
                    "save the particles as CSV, or unpack them"
                )
            asked = {*columns, *masses}
            if columns and asked <= {*members}:  # the others may be large, or pickled
                notes += [f"left out array {k!r}, as asked" for k in members if k not in asked]
                members = {k: member for k, member in members.items() if k in asked}
            size = sum(member.file_size for member in members.values())
            if len(members) > MAX_ARRAYS or size > source.MAX_BINARY_BYTES:
                raise ValueError(
                    f"an .npz is read up to {MAX_ARRAYS} arrays and "
                    f"{source.MAX_BINARY_BYTES >> 20} MiB, unpacked; {CHOOSE}"
                )
            arrays = {k: _array(_unpacked(archive, member)) for k, member in members.items()}
    except (zipfile.BadZipFile, EOFError, zlib.error, RuntimeError) as error:
        raise ValueError(f"the zip or .npz file is truncated or damaged ({error})") from error
    return _columns(arrays, columns, masses, notes)


def _is_npy(member: zipfile.ZipInfo) -> bool:
    methods = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)  # zipfile unpacks others without a bound
    return member.filename.endswith(".npy") and member.compress_type in methods


def _unpacked(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> IO[bytes]:
    copy = io.BytesIO()
    with archive.open(member) as stream:
        while chunk := stream.read(2**20):
            copy.write(chunk)
    copy.seek(0)
    return copy


def _array(file: IO[bytes]) -> Array:
    """A view of the file: np.load would allocate whatever the header claims."""
    header = io.BytesIO(file.read(MAX_HEADER_BYTES))
    try:
        is_old = npy.read_magic(header) == (1, 0)
        read_header = npy.read_array_header_1_0 if is_old else npy.read_array_header_2_0
        shape, is_fortran, dtype = read_header(header)
    except (ValueError, TypeError, SyntaxError, tokenize.TokenError) as error:
        raise ValueError("the array's header is truncated, damaged or too long") from error
    if dtype.hasobject:
        raise ValueError("an array holds pickled objects, which are never read; save numbers")
    start, size = header.tell(), math.prod(shape) * dtype.itemsize
    if min(shape, default=1) < 1 or not size:
        raise ValueError(f"an array of shape {shape} is empty")
    if start + size > file.seek(0, io.SEEK_END):
        raise ValueError(f"the file is truncated: it is too short for an array of shape {shape}")
    data = file.getvalue() if isinstance(file, io.BytesIO) else np.memmap(file, mode="r")
    if bytes(data[start + size : start + size + 6]) == npy.MAGIC_PREFIX:
        raise ValueError("several arrays were saved one after another; join them into one")
    return np.ndarray(shape, dtype, data, start, order="F" if is_fortran else "C")


def _columns(
    arrays: Mapping[str, Array], chosen: Sequence[str], masses: Sequence[str], notes: list[str]
) -> Columns:
    tables = _tables(arrays, notes)
    shapes = ", ".join(f"{name} {table.shape}" for name, table in tables.items())
    if len({len(table) for table in tables.values()}) != 1:
        raise ValueError(f"the arrays differ in length: {shapes:.400}; {CHOOSE}")
    widths = [table.shape[1] for name, table in tables.items() if name not in masses]
    if not chosen and len(widths) > 1 and max(widths) > 1:
        raise ValueError(
            f"there are several arrays: {shapes:.400}; {CHOOSE}, and any weights with {WEIGH}"
        )
    check_width(sum(table.shape[1] for table in tables.values()))
    names: list[str] = []
    groups = {}
    for name, table in tables.items():
        width = table.shape[1]
        groups[name] = list(range(len(names), len(names) + width))
        names += [f"{name}[{k + 1}]" if name and width > 1 else name for k in range(width)]
    data = [column for table in tables.values() for column in table.T]
    unused = {k: TEXT for k, column in enumerate(data) if _holds_text(column[:HEAD])}

    def head(k: int) -> Array:
        return data[k][:HEAD].astype(float) if data[k].dtype.kind in "biuf" else np.full(1, np.nan)

    def blocks(kept: list[int], watched: list[int]) -> Iterator[Block]:
        n = len(data[0])
        step = BLOCK_VALUES // len(kept)
        check_values(n * len(kept))
        for k in kept:
            if data[k].dtype.kind not in "biuf":
                raise ValueError(f"{found.label(k)} holds {data[k].dtype}, not reals; {CHOOSE}")
        for i in range(0, n, step):
            values = np.stack([data[k][i : i + step] for k in kept + watched], axis=1, dtype=float)
            yield Block(values, i + 1 + np.arange(len(values)))

    found = Columns(names, head, blocks, unused, groups)
    return found


def _holds_text(head: Array) -> bool:
    return head.dtype.kind in "Mm" or (head.dtype.kind in "SU" and is_text([*head.astype(str)]))


def _tables(arrays: Mapping[str, Array], notes: list[str]) -> dict[str, Array]:
    """Each array, or each field of a structured one, as (n, k)."""
    parts: dict[str, Array] = {}
    for name, array in arrays.items():
        if array.size == 1 and any(other.size > 1 for other in arrays.values()):
            notes.append(f"left out array {name!r}, a single value")
        elif array.dtype.names:
            prefix = f"{name}." if len(arrays) > 1 else ""
            parts |= {prefix + field: array[field] for field in array.dtype.names}
        else:
            parts[name] = array
    for name, array in parts.items():
        if array.ndim not in (1, 2):
            which = f"array {name!r}" if name else "the array"
            raise ValueError(f"{which} must have shape (n,) or (n, d), not {array.shape}")
        if len(parts) == 1 and len(array) == 1 < array.size:
            notes.append(SINGLE_ROW)
            array = array.T
        parts[name] = array.reshape(len(array), -1)
    return parts
