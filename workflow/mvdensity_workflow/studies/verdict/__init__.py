"""The verdict: each claim of the paper, tested over many seeds. docs/paper.md has the results.

`experiments` tests what the paper's section 3 reads from its figures. `theorems` tests section 2,
on the `equations` that meet its assumptions. `evidence` turns each measurement into a verdict.
"""

from mvdensity_workflow.config.settings import StudySettings
from mvdensity_workflow.studies.verdict import experiments, theorems
from mvdensity_workflow.tables.columns import Table, stack


def run(settings: StudySettings, cores: int) -> Table:
    """A row for each claim and case, with the columns of `evidence.Claim.judge`."""
    return stack([*experiments.rows(settings, cores), *theorems.rows(settings, cores)])
