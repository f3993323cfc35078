"""Columns from a Parquet file."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from mvdensity.core.checks import Array
from mvdensity_workflow.readers.columns import (
    BLOCK_VALUES,
    CHOOSE,
    HEAD,
    TEXT,
    Block,
    Columns,
    check_values,
    check_width,
)
from mvdensity_workflow.readers.fields import is_text
from mvdensity_workflow.readers.rows import WIDE


def parquet_columns(raw: IO[bytes]) -> Columns:
    """Only the columns that are asked for are ever unpacked."""
    with _damage_refused():
        # A list in the footer has an entry for each column, or for each row group.
        file = pq.ParquetFile(raw, thrift_container_size_limit=10**6, buffer_size=2**16)
        check_width(file.metadata.num_columns)
        schema = file.schema_arrow
    names, types = schema.names, schema.types
    numeric = [pa.types.is_floating(kind) or pa.types.is_integer(kind) for kind in types]
    about = schema.pandas_metadata
    index = about.get("index_columns", []) if isinstance(about, dict) else []

    def batches(kept: list[int], size: int) -> Iterator[list[Array]]:
        wanted = list(dict.fromkeys(names[k] for k in kept))
        with _damage_refused():
            for batch in file.iter_batches(size, columns=wanted, use_threads=False):
                find = batch.schema.get_all_field_indices  # names may repeat
                data = [batch[find(names[k])[names[:k].count(names[k])]] for k in kept]
                yield [column.to_numpy(zero_copy_only=False) for column in data]

    def first(k: int) -> Array:
        return next(batches([k], HEAD), [np.full(1, np.nan)])[0]

    def head(k: int) -> Array:
        return first(k).astype(float) if numeric[k] else np.full(1, np.nan)

    def blocks(kept: list[int], watched: list[int]) -> Iterator[Block]:
        check_values(file.metadata.num_rows * len(kept))
        for k in kept:
            if not numeric[k]:
                raise ValueError(f"column {names[k]!r} holds {types[k]}; {CHOOSE}")
        done = 0
        for data in batches(kept + watched, BLOCK_VALUES // len(kept)):
            values = np.stack(data, axis=1, dtype=float)
            yield Block(values, done + 1 + np.arange(len(values)))
            done += len(values)

    def holds_text(k: int) -> bool:
        if "string" in str(types[k]) and not pa.types.is_nested(types[k]):
            return is_text([str(word) for word in first(k)])
        return pa.types.is_temporal(types[k])

    unused = {k: TEXT for k in range(min(len(names), WIDE)) if holds_text(k)}
    unused |= {k: "an index" for k, name in enumerate(names) if name in index}
    return Columns(names, head, blocks, unused)


@contextmanager
def _damage_refused() -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError) as error:
        raise ValueError(f"the Parquet file is truncated or damaged ({error})") from error
