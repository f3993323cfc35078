"""A table on disk is a Parquet file with versioned metadata.

Columns cross to Arrow as raw buffers. Arrow's own converters import pandas, which would double
the cost of most jobs.
"""

import json
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from mvdensity.core.checks import Array
from mvdensity_workflow.config.settings import as_json
from mvdensity_workflow.tables.atomic import replacing
from mvdensity_workflow.tables.columns import Table, stack

FORMAT_VERSION = 1
KEY = "mvdensity"


class DamagedTable(ValueError):
    """Nothing is lost by writing this table again."""


class ForeignTable(ValueError):
    """Another program has written it, as pandas does when it saves one of ours."""


def write_table(
    path: str | Path, rows: Table | Iterable[Table], settings: object, **more: Any
) -> None:
    """Several tables become the row groups of one file, and only one is in memory at a time.

    `more` goes into the metadata too.
    """
    record = as_json(settings)
    about = {"format_version": FORMAT_VERSION, "seed": record.get("seed"), "settings": record}
    with replacing(path) as file, ExitStack() as closing:
        writer = None
        for chunk in [rows] if isinstance(rows, dict) else rows:
            arrow = pa.Table.from_arrays([_to_arrow(c) for c in chunk.values()], list(chunk))
            if writer is None:
                schema = arrow.schema.with_metadata({KEY: json.dumps(about | more, sort_keys=True)})
                repeating = [name for name in chunk if chunk[name].dtype.kind != "f"]
                options = {"use_dictionary": repeating, "write_page_checksum": True}
                writer = closing.enter_context(pq.ParquetWriter(file, schema, **options))
            writer.write_table(arrow, row_group_size=len(arrow))


def read_chunks(paths: Sequence[str | Path]) -> Iterator[Table]:
    """One row group after another, such as the systems of a table of particles."""
    for path in paths:
        with opened(path) as file:
            for group in range(file.num_row_groups):
                arrow = file.read_row_group(group, use_threads=False)
                yield {name: _from_arrow(arrow[name]) for name in arrow.column_names}


def read_table(path: str | Path) -> Table:
    return stack(read_chunks([path]))


def metadata_of(path: str | Path) -> dict[str, Any]:
    with opened(path) as file:
        return json.loads(file.schema_arrow.metadata[KEY.encode()])


@contextmanager
def opened(path: str | Path) -> Iterator[pq.ParquetFile]:
    """Refuses, by name, a file that is damaged, foreign, or from a later release."""
    with Path(path).open("rb") as raw:
        try:
            file = pq.ParquetFile(raw, page_checksum_verification=True)
            about = (file.schema_arrow.metadata or {}).get(KEY.encode())
            if about is None:
                raise ForeignTable(
                    f"{path} is not a table of mvdensity: it has no format version. Move it away, "
                    "or choose another output folder"
                )
            if (version := json.loads(about)["format_version"]) > FORMAT_VERSION:
                raise ValueError(
                    f"{path} has format version {version}, and this release reads up to "
                    f"{FORMAT_VERSION}. Upgrade mvdensity, or choose another output folder"
                )
            yield file
        except (pa.ArrowException, OSError) as error:
            raise DamagedTable(
                f"{path} is truncated or damaged ({error}). Delete it and run again"
            ) from error


def _to_arrow(column: Array) -> pa.Array:
    if column.dtype.kind == "U":  # Arrow keeps text as the offsets of its cells, and their bytes
        texts = [text.encode() for text in column.tolist()]
        buffers = np.cumsum([0, *map(len, texts)], dtype=np.int32), b"".join(texts)
        return pa.Array.from_buffers(pa.string(), len(texts), [None, *map(pa.py_buffer, buffers)])
    column = np.ascontiguousarray(column, np.float64 if column.dtype.kind == "f" else np.int64)
    kind = pa.from_numpy_dtype(column.dtype)
    return pa.Array.from_buffers(kind, len(column), [None, pa.py_buffer(column)])


def _from_arrow(column: pa.ChunkedArray) -> Array:
    if pa.types.is_floating(column.type) or pa.types.is_integer(column.type):
        return np.concatenate([np.from_dlpack(chunk) for chunk in column.chunks])
    return np.array(column.to_pylist())
