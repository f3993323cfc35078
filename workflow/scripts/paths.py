"""Follow the first system of the largest size, and keep the paths of its first particles."""

import numpy as np

from mvdensity import Circle
from mvdensity.core.domains import domain_of
from mvdensity.results import coordinate_names
from mvdensity_workflow.config.recording import recorded
from mvdensity_workflow.config.settings import Settings
from mvdensity_workflow.jobs.frame import Job, run
from mvdensity_workflow.jobs.systems import Checkpoints, Trajectory, follow, resumed, system_of
from mvdensity_workflow.tables.columns import coordinates, table
from mvdensity_workflow.tables.parquet import write_table
from mvdensity_workflow.tracking.kept import PATHS
from mvdensity_workflow.user_code.instances import InstanceFactory


def main(job: Job, settings: Settings) -> None:
    model, scheme = InstanceFactory(settings, job.folder).get_model_and_scheme()
    ((n, repeat),) = settings.systems
    times = recorded(settings.horizon, settings.steps)

    def start() -> Trajectory:
        system = system_of(model, scheme, settings, n, repeat)
        return Trajectory(system, lambda steps, now: now.x[: settings.paths].copy(), list(times))

    checkpoints = Checkpoints.if_asked(job.kept, PATHS)
    x = np.stack(list(follow(resumed(checkpoints, start), checkpoints)), axis=1)
    count, length, d = x.shape
    rows = table(
        time=np.tile(list(times.values()), count),
        particle=np.repeat(np.arange(count), length),
        **coordinates(x.reshape(-1, d)),
    )
    for k, axis in domain_of(model.domain, d).items():
        if isinstance(axis, Circle):  # from one time to the next, a path takes the shortest way
            turns = (np.unwrap(x[..., k], period=axis.length) - x[..., k]) / axis.length
            rows[f"{coordinate_names(d)[k]}_turns"] = np.rint(turns).astype(np.int64).ravel()
    write_table(job.output.paths, rows, settings)


if __name__ == "__main__":
    run(main)
