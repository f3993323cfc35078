"""Read the user's particle files: a row group each."""

import warnings
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from mvdensity.core.domains import Domain, domain_of, particles_in
from mvdensity_workflow.analyses.cloud import Cloud
from mvdensity_workflow.config.settings import Settings, as_json
from mvdensity_workflow.jobs.frame import Job, run
from mvdensity_workflow.readers.particles import read_particles
from mvdensity_workflow.tables import domains
from mvdensity_workflow.tables.columns import Table, table
from mvdensity_workflow.tables.parquet import write_table
from mvdensity_workflow.tracking import user_files
from mvdensity_workflow.user_code.loading import build_model


def systems(settings: Settings, folder: Path, domain: Domain) -> Iterator[Table]:
    """Files with as many particles are the repeats of one size."""
    seen: Counter[int] = Counter()
    for path in (folder / name for name in settings.files):
        user_files.note(path)
        file = read_particles(path, settings.columns, settings.weights, settings.counts)
        cloud = Cloud(file.points, file.weights, file.counts)
        d = cloud.points.shape[1]
        for note in file.notes:
            warnings.warn(note, stacklevel=1)
        if d != settings.dimension:
            raise ValueError(
                f"{path} has {d} coordinates, but the grid has {settings.dimension}; "
                "choose `columns`, or give the grid an axis for each"
            )
        try:
            cloud = cloud.at(particles_in(domain, cloud.points, cloud.shares))
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from error
        yield table(n=cloud.n, repeat=seen[cloud.n], **cloud.columns())
        seen[cloud.n] += 1


def main(job: Job, settings: Settings) -> None:
    domain = domains.parse(as_json(settings)["domain"], settings.dimension)
    if settings.model:
        domain = domain_of(build_model(settings, job.folder).domain, settings.dimension)
    about = domains.as_metadata(domain, settings.dimension)
    write_table(job.output.particles, systems(settings, job.folder, domain), settings, **about)


if __name__ == "__main__":
    run(main)
