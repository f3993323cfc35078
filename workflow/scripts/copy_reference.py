"""Give one run of a sweep over `steps` the true density that all of those runs share."""

import shutil
from pathlib import Path

from mvdensity_workflow.config.settings import Settings
from mvdensity_workflow.jobs.frame import Job, run
from mvdensity_workflow.tables.atomic import replacing


def main(job: Job, settings: Settings) -> None:
    with Path(job.input.reference[0]).open("rb") as shared, replacing(job.output.reference) as copy:
        shutil.copyfileobj(shared, copy)


if __name__ == "__main__":
    run(main)
