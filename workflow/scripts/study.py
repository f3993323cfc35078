"""Run one numerical study."""

from threadpoolctl import threadpool_limits

from mvdensity_workflow.config.settings import StudySettings
from mvdensity_workflow.jobs.frame import Job, run
from mvdensity_workflow.studies import (
    baselines,
    comparison,
    coverage,
    error_split,
    oracle,
    rates,
    speed,
    tails,
    verdict,
)
from mvdensity_workflow.tables.parquet import write_table

STUDIES = {
    "error_split": error_split.run,
    "rates": rates.run,
    "tails": tails.run,
    "oracle": oracle.run,
    "comparison": comparison.run,
    "baselines": baselines.run,
    "coverage": coverage.run,
    "speed": speed.run,
    "verdict": verdict.run,
}


def main(job: Job, settings: StudySettings) -> None:
    with threadpool_limits(1):  # as in the workers, so that the number of cores changes no bit
        rows = STUDIES[settings.study](settings, job.threads)
    write_table(job.output.rows, rows, settings)


if __name__ == "__main__":
    run(main)
