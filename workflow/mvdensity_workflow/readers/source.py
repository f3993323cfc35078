"""Open a file, a pipe or a compressed one as seekable bytes, within a limit on their size."""

import bz2
import gzip
import io
import lzma
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

MAX_TEXT_BYTES = 2**28
MAX_BINARY_BYTES = 2**30  # in memory; it holds checks.MAX_PARTICLES doubles
MAGIC_BYTES = 10
MAGIC = {
    "npy": rb"\x93NUMPY",
    "parquet": rb"PAR1",
    "zip": rb"PK(\x03\x04|\x05\x06)",
    "gzip": rb"\x1f\x8b",
    "bzip2": rb"BZh\d1AY&SY",
    "xz": rb"\xfd7zXZ\x00",
}
# Formats that are not read: their first bytes, and how Python gets an array `x` out of them.
FOREIGN = {
    "an HDF5 or NetCDF-4": (rb"\x89HDF\r\n|MATLAB 7.3", 'h5py.File(path)["name"][:]'),
    "a NetCDF": (rb"CDF[\x01\x02\x05]", 'xarray.open_dataset(path)["name"].values'),
    "a MATLAB": (rb"MATLAB 5.0", 'scipy.io.loadmat(path)["name"]'),
    "a FITS": (rb"SIMPLE  = ", "astropy.io.fits.getdata(path)"),
    "an R data": (rb"RD[XAB]\d\n|X\n\x00", "pyreadr.read_r(path).popitem()[1]"),
    "a Feather": (rb"ARROW1", "pandas.read_feather(path)"),
    "an old Excel": (rb"\xd0\xcf\x11\xe0", "pandas.read_excel(path)"),
    "a pickle": (rb"\x80[\x02-\x05]", "pandas.read_pickle(path), if you trust the file"),
}
UNPACKERS: dict[str, Any] = {"gzip": gzip, "bzip2": bz2, "xz": lzma}


@contextmanager
def opened(path: Path) -> Iterator[tuple[str, IO[bytes]]]:
    """The format (a key of MAGIC, or "text") and the unpacked content."""
    with path.open("rb") as raw:
        file: IO[bytes] = raw if path.is_file() else _in_memory(raw)
        if (packing := _format_of(file)) in UNPACKERS:
            try:
                file = _in_memory(UNPACKERS[packing].open(file))
            except (EOFError, OSError, zlib.error, lzma.LZMAError) as error:
                raise ValueError(f"the {packing} file is truncated or damaged ({error})") from error
        if (kind := _format_of(file)) in UNPACKERS:
            raise ValueError("the file is compressed twice; unpack it first")
        if kind == "text":
            _check_size(kind, file.seek(0, io.SEEK_END))
            file.seek(0)
        yield kind, file


def _format(magic: bytes) -> str:
    for name, (pattern, loading) in FOREIGN.items():
        if re.match(pattern, magic):
            raise ValueError(
                f"this is {name} file, which is not read. To convert it in Python, take "
                f'x = {loading}, and then numpy.save("particles.npy", x)'
            )
    return next((kind for kind, pattern in MAGIC.items() if re.match(pattern, magic)), "text")


def _format_of(file: IO[bytes]) -> str:
    file.seek(0)
    magic = file.read(MAGIC_BYTES)
    file.seek(0)
    return _format(magic)


def _in_memory(stream: IO[bytes]) -> IO[bytes]:
    copy = io.BytesIO()
    kind = _format(chunk := stream.read(MAGIC_BYTES))
    while chunk:
        copy.write(chunk)
        _check_size(kind, copy.tell())
        chunk = stream.read(2**20)
    return copy


def _check_size(kind: str, size: int) -> None:
    if kind == "text" and size > MAX_TEXT_BYTES:
        raise ValueError(
            f"text is read up to {MAX_TEXT_BYTES >> 20} MiB, unpacked; use .npy or Parquet"
        )
    if size > MAX_BINARY_BYTES:
        raise ValueError(
            f"a pipe or a compressed file is read up to {MAX_BINARY_BYTES >> 20} MiB, unpacked; "
            "save it as a plain .npy or Parquet file"
        )
