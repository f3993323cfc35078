"""Write the run's values to the config's reference file."""

from pathlib import Path

from mvdensity_workflow.config.settings import Config
from mvdensity_workflow.jobs.frame import Job, run
from mvdensity_workflow.verify.comparison import renew
from mvdensity_workflow.verify.values import measure


def main(job: Job, config: Config) -> None:
    renew(measure(job.input.tables, Path(job.input.run).parent, config), config, job.folder)


if __name__ == "__main__":
    run(main)
