"""Run replicates in this process or in several, with the same digits either way."""

import os
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

T = TypeVar("T")
POLL = 0.5  # seconds between a worker's looks for its parent


class _OneBlasThread:
    """Within this context, sums do not depend on how a library splits them over threads.

    The limit belongs to the process. So where calls overlap, the first sets it and the last
    restores it.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0

    def __enter__(self) -> None:
        from threadpoolctl import threadpool_limits

        with self._lock:
            if self._users == 0:
                self._limits = threadpool_limits(1)
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if self._users == 0:
                self._limits.restore_original_limits()


one_blas_thread = _OneBlasThread()


def each_result(function: Callable[[Any], T], arguments: Iterable[Any], jobs: int) -> Iterator[T]:
    """The function's value for each argument, in order, from so many processes."""
    if jobs == 1:
        return map(function, arguments)
    from joblib import Parallel, delayed, parallel_config

    with parallel_config(
        "loky", inner_max_num_threads=1, initializer=_end_with, initargs=(os.getpid(),)
    ):
        return Parallel(jobs, return_as="generator")(map(delayed(function), arguments))


def _end_with(parent: int) -> None:
    """End this worker when its parent has gone. A parent that is killed cannot see to that."""

    def watch() -> None:
        _wait_for_end_of(parent)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _wait_for_end_of(parent: int) -> None:
    """On POSIX an orphan gets a new parent. On Windows it does not, but has a handle to wait on."""
    if sys.platform == "win32":
        import multiprocessing

        process = multiprocessing.parent_process()
        assert process
        process.join()
    else:
        while os.getppid() == parent:
            time.sleep(POLL)
