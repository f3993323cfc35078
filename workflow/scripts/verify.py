"""Compare the run with its reference values and with the published ones."""

from mvdensity_workflow.config.settings import Config
from mvdensity_workflow.job import Job, run
from mvdensity_workflow.verify import verify


def main(job: Job, config: Config) -> None:
    verify(job.input.tables, config, job.folder)


if __name__ == "__main__":
    run(main)
