"""The runs of an experiment's `convergence`, and how they are split into jobs."""

import math
from typing import NamedTuple

from mvdensity_workflow.config import batches
from mvdensity_workflow.config.experiment import Experiment


class Study(NamedTuple):
    """The errors of one scheme `against` "steps" or "n". The other list has one entry."""

    against: str
    scheme: str
    sizes: list[int]
    steps: list[int]

    def cost(self) -> int:
        """Of one repeat, in particle-steps. A size also has two halves, and an independent twin."""
        sizes = self.sizes
        if self.against == "n":
            sizes = 2 * (sizes + [n // 2 for n in sizes])
        return batches.cost([(n, 0) for n in sizes], sum(self.steps))


def studies_of(experiment: Experiment) -> list[Study]:
    """Scheme by scheme, so that one more scheme leaves the jobs of the others as they are."""
    asked = experiment.convergence
    if asked is None:
        return []
    studies = []
    for scheme in asked.schemes or [experiment.scheme]:
        if asked.steps:
            studies.append(Study("steps", scheme, [max(experiment.sizes or [])], asked.steps))
        if asked.sizes:
            studies.append(Study("n", scheme, asked.sizes, [experiment.steps]))
    return studies


def split(experiment: Experiment, batch: int) -> list[tuple[Study, list[int]]]:
    """The study and the repeats of each job, which has about `batch` particle-steps at most."""
    repeats = experiment.repeats
    parts = []
    for study in studies_of(experiment):
        count = min(math.ceil(repeats * study.cost() / batch), repeats, batches.MAX_PARTS)
        parts += [(study, list(range(k, repeats, count))) for k in range(count)]
    return parts
