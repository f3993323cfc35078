import os
import sys
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from project import Project

from mvdensity_workflow.tracking import user_files


def pytest_addoption(parser):
    parser.addoption("--published", metavar="FOLDER", help="the authors' particles and results")
    parser.addoption("--seed", type=int, default=0, help="the statistical tests pass for any")
    parser.addoption("--slow", action="store_true", help="run the slow tests too")


def pytest_collection_modifyitems(config, items):
    slow = [] if config.getoption("--slow") else [i for i in items if i.get_closest_marker("slow")]
    config.hook.pytest_deselected(items=slow)
    items[:] = [item for item in items if item not in slow]


@pytest.fixture(autouse=True)
def own_process():
    """A job has a process to itself, and marks it. A test that calls a job's code must not."""
    with pytest.MonkeyPatch.context() as patch:
        for name, fresh in {"READ": {}, "_ignored": set(), "_watching": False}.items():
            patch.setattr(user_files, name, fresh)
        patch.setattr(sys, "path", list(sys.path))
        patch.setattr(sys, "dont_write_bytecode", sys.dont_write_bytecode)
        with mock.patch.dict(os.environ):
            yield


@pytest.fixture(scope="session")
def published(request):
    folder = request.config.getoption("--published")
    if folder is None:
        pytest.skip("needs the authors' data: pass --published=FOLDER (see docs/paper.md)")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def seed(request):
    return request.config.getoption("--seed")


@pytest.fixture
def rng(seed):
    return np.random.default_rng(seed)


@pytest.fixture
def early_cells(monkeypatch):
    """`convolve` takes cells for fewer particles than it would, which keeps a test short."""
    monkeypatch.setattr("mvdensity.fast.convolution.CELL_PAIRS", {1: 2**21, 2: 2**22})


@pytest.fixture(scope="session")
def finished(tmp_path_factory):
    """A project after a clean run of the tiny config. Tests leave it as it is."""
    project = Project.create(tmp_path_factory.mktemp("finished") / "project")
    project.printed = project.snakemake()
    return project


@pytest.fixture
def project(finished, tmp_path):
    return finished.copy(tmp_path / "project")
