"""What a call leaves behind in its process, and beyond it."""

import subprocess
import sys
import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import mvdensity as mv

X = np.linspace(0, 6, 20)


@pytest.mark.parametrize("call", [mv.solve, mv.reference_density])
def test_no_filter_of_warnings_changes_even_during_a_call(call):
    seen = set()

    def drift(t, x, mu):
        seen.add(tuple(warnings.filters))
        return mu.mean() - x

    model = mv.Model(drift, 1.0, mv.Normal(3, 1))
    call(model, X, horizon=1, tolerance=0.1)  # importing SciPy adds filters of its own
    seen.clear()
    call(model, X, horizon=1, tolerance=0.1)
    assert seen == {tuple(warnings.filters)}


def test_calls_in_threads_leave_the_process_as_it_was():
    def upper(seed):
        return mv.solve(mv.models.linear(), X, horizon=1, tolerance=0.1, seed=seed).upper

    alone = [upper(seed) for seed in range(4)]
    with threadpool_limits(2):
        before = list(warnings.filters), threadpool_info()
        with ThreadPoolExecutor(4) as pool:
            np.testing.assert_array_equal(list(pool.map(upper, range(4))), alone)
        assert (warnings.filters, threadpool_info()) == before


PARENT = """
import os, pathlib, sys, time
import mvdensity as mv

folder, parent = pathlib.Path(sys.argv[1]), os.getpid()

def drift(t, x, mu):
    if os.getpid() != parent:
        (folder / str(os.getpid())).touch()
        time.sleep(600)
    return -x

mv.solve(mv.Model(drift, 1.0, mv.Normal()), [0], horizon=1, tolerance=3e-5, cores=2)
"""


def is_running(pid):
    """A process that has ended may stay listed, as a zombie, until it is collected."""
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def eventually(condition, seconds):
    deadline = time.monotonic() + seconds
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.1)
    return condition()


@pytest.mark.slow
def test_the_workers_of_solve_end_when_their_parent_is_killed(tmp_path):
    with subprocess.Popen([sys.executable, "-c", PARENT, tmp_path]) as parent:
        have_started = eventually(lambda: len(list(tmp_path.iterdir())) == 2, 180)
        parent.kill()
    workers = [int(path.name) for path in tmp_path.iterdir()]
    have_ended = eventually(lambda: not any(map(is_running, workers)), 30)
    for pid in filter(is_running, workers):
        psutil.Process(pid).kill()
    assert (have_started, have_ended) == (True, True)
