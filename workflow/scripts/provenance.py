"""Where, when and with what a run was made. This is kept out of the tables and the figures."""

import datetime
import json
import platform
from collections.abc import Sequence
from importlib import metadata

from mvdensity import __version__
from mvdensity_workflow.config.settings import Config, as_json
from mvdensity_workflow.jobs.frame import Job, run
from mvdensity_workflow.tables.atomic import write_text
from mvdensity_workflow.tracking.digests import file_digest

LIBRARIES = ("numpy", "scipy", "numba", "pyarrow", "matplotlib", "snakemake")


def provenance(config: Config, files: Sequence[str]) -> str:
    versions = {"python": platform.python_version(), "mvdensity": __version__}
    record = {
        "finished": datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
        "host": platform.node(),
        "platform": platform.platform(),
        "versions": versions | {name: _version(name) for name in LIBRARIES},
        "config": as_json(config),
        "sha256": {file: file_digest(file) for file in sorted(files)},
    }
    return json.dumps(record, indent=2, ensure_ascii=False) + "\n"


def _version(name: str) -> str:
    try:
        return metadata.version(name)
    except metadata.PackageNotFoundError:
        return "not installed"


def main(job: Job, config: Config) -> None:
    write_text(job.output.record, provenance(config, job.input.files))


if __name__ == "__main__":
    run(main)
