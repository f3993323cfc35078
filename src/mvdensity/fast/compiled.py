"""Compile a per-particle loop on its first call, and keep it in numba's disk cache if possible.

That cache only notices edits to a loop's own file. So a compiled loop calls no other function
of this package and reads no constant from another file.

The loops cast their indices to an unsigned type, named `index`. That spares numba's test for a
negative index, which would keep the compiler from vectorising.
"""

import functools
import re
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

Loop = Callable[..., Any]


def compiled(arguments: str) -> Callable[[Loop], Loop]:
    """`arguments` are numba types; `in1`, `in2`, ... are read-only C arrays of float64, by rank.

    One signature serves writable and read-only arrays alike, so each loop compiles once.
    """
    signature = re.sub(r"\bin(\d)", r"Array(float64, \1, 'C', readonly=True)", f"({arguments},)")

    def decorate(loop: Loop) -> Loop:
        loaded: Loop | None = None

        def machine_code() -> Loop:
            import numba  # slow to import, and many jobs never need it

            jit = functools.partial(numba.njit, error_model="numpy", fastmath={"contract"})
            try:
                return _through_cache(jit(cache=True)(loop), signature)
            except Exception:  # no writable folder, a full disk, ...; a fault in the loop recurs
                return jit(signature)(loop)

        @functools.wraps(loop)
        def call(*values: Any) -> Any:
            nonlocal loaded
            if loaded is None:
                loaded = machine_code()
            return loaded(*values)

        return call

    return decorate


def _through_cache(dispatcher: Any, signature: str) -> Loop:
    """Numba would run damaged machine code, so files without their checksum are thrown away."""
    folder = Path(dispatcher.stats.cache_path)
    name = f"{dispatcher.__module__.rpartition('.')[2]}.{dispatcher.__name__}"
    files = f"{name}-*.nb[ic]"
    seal = folder / f"{name}.checksum"

    def checksum() -> bytes:
        return b"%d" % zlib.crc32(b"".join(map(Path.read_bytes, sorted(folder.glob(files)))))

    if not seal.exists() or seal.read_bytes() != checksum():
        for file in folder.glob(files):
            file.unlink(missing_ok=True)
    # Before it loads machine code, numba would import all that it needs to compile, which is slow.
    with suppress(AttributeError, ImportError):
        from numba.core.runtime import rtsys

        rtsys.initialize(dispatcher.targetctx)
        dispatcher._cache.load_overload = dispatcher._cache._load_overload
    dispatcher.compile(signature)
    dispatcher.disable_compile()
    if dispatcher.stats.cache_misses:
        seal.write_bytes(checksum())
    return dispatcher
