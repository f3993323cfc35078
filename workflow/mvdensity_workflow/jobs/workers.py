"""Share a job's tasks with further processes, once the job has proved long enough to need them.

What a user's model costs is not known in advance, so it is measured: a job starts on its own.
"""

import multiprocessing
import os
import threading
from collections import deque
from collections.abc import Callable, Iterable
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import Any, TypeVar

T = TypeVar("T")
PATIENCE = 2.0  # seconds. A worker takes about half as long to start, so shorter jobs gain nothing
THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",  # of Accelerate, which is NumPy's BLAS on macOS
)


def share(tasks: Iterable[T], work: Callable[[T], Any], workers: int) -> None:
    """Call `work` on each task, here or in one of so many further processes.

    A worker gets a pickled copy of `work`, which must leave its result on disk. A worker that fails
    says nothing: the caller finds that result missing, makes it itself, and so meets the cause.
    """
    _use_one_thread()
    waiting = deque(tasks)
    none_left = threading.Event()
    threads = [
        threading.Thread(target=_feed_worker, args=(waiting, work, none_left), daemon=True)
        for _ in range(workers)
    ]
    for thread in threads:
        thread.start()
    try:
        while (task := _next(waiting)) is not None:
            work(task)
    finally:
        waiting.clear()
        none_left.set()
    for thread in threads:
        thread.join()


def _use_one_thread() -> None:
    """A sum that BLAS splits over threads has other last digits, and no result may have those."""
    from threadpoolctl import threadpool_limits

    threadpool_limits(1)  # for the libraries that are loaded already
    os.environ.update(dict.fromkeys(THREAD_VARIABLES, "1"))


def _next(waiting: deque[T]) -> T | None:
    try:
        return waiting.popleft()
    except IndexError:
        return None


def _feed_worker(waiting: deque[T], work: Callable[[T], Any], none_left: threading.Event) -> None:
    """Start a worker after a while, and hand it a task whenever it reports that it is idle."""
    if none_left.wait(PATIENCE) or not waiting:
        return
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    worker = context.Process(target=_serve, args=(theirs, work), daemon=True)
    worker.start()
    theirs.close()
    with suppress(EOFError, OSError):  # the worker has failed
        while ours.recv() and (task := _next(waiting)) is not None:
            ours.send(task)
    worker.terminate()
    worker.join()


def _serve(pipe: Connection, work: Callable[[Any], Any]) -> None:
    threading.Thread(target=_end_with_parent, daemon=True).start()
    with suppress(Exception, KeyboardInterrupt):
        while True:
            pipe.send("idle")
            work(pipe.recv())


def _end_with_parent() -> None:
    """A parent that is killed cannot end its workers."""
    parent = multiprocessing.parent_process()
    assert parent
    parent.join()
    os._exit(1)
