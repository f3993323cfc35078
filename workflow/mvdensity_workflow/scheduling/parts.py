"""Keep the finished systems when other `sizes`, `repeats` or `batch` deal them out anew.

A part is the table of the systems that one job simulates. Snakemake removes that table as the job
starts. So before any job starts, the systems of each part that will change are copied to .kept,
where the jobs look first. Those that are no longer asked for stay there, as they may be again.
"""

import sys
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from mvdensity_workflow.config.batches import SystemId
from mvdensity_workflow.scheduling.job_origins import Job, JobOrigins, fetch, is_part, plan_of
from mvdensity_workflow.tracking import kept
from mvdensity_workflow.tracking.origins import Origin, result_digests, results_made

PARTED = ("particles", "observed", "estimates")  # the folders with a table for each part


async def keep_systems(
    jobs: list[Job], due: list[Job], forced: list[Job], origins: JobOrigins
) -> None:
    """Of these jobs, those that are `due` will run, and those `forced` must use nothing old."""
    by_folder: dict[Path, list[Job]] = defaultdict(list)
    for job in filter(is_part, jobs):
        by_folder[_run_folder(job)].append(job)
    for of_run in by_folder.values():
        parts = Parts(of_run, set(due), origins)
        await parts.copy_outdated_to_kept()
        parts.remove_those_beyond_the_last()
        parts.tidy_kept(keeps_surplus=set(forced).isdisjoint(of_run))
    for job in forced:  # the user doubts something that is not tracked
        for name in _entries_of(job):
            (_run_folder(job) / kept.KEPT / name).unlink(missing_ok=True)


class Parts:
    """The parts of one run: those on the disk, and those that the config asks for.

    `jobs` are the simulation jobs of that run which the targets need, and so may be only some.
    """

    def __init__(self, jobs: list[Job], due: set[Job], origins: JobOrigins) -> None:
        plan = plan_of(jobs[0])
        assert plan
        self._jobs = jobs
        self._folder = _run_folder(jobs[0])
        self._kept = self._folder / kept.KEPT
        self._state = origins.state(jobs[0])
        self._today = _of_any_part(origins.origin_today(jobs[0]))
        self._asked = plan.parts[jobs[0].wildcards.experiment]
        self._on_disk = _origins_of_parts(self._folder)

        unchanged = {
            part
            for part, systems in enumerate(self._asked)
            if part in self._on_disk and _systems(self._on_disk[part]) == systems
        }
        self._outdated = self._on_disk.keys() - unchanged
        staying = unchanged - {int(job.wildcards.part) for job in jobs if job in due}
        self._in_tables = {system for part in staying for system in self._asked[part]}
        self._awaited = {system for part in self._asked for system in part} - self._in_tables

    async def copy_outdated_to_kept(self) -> None:
        """The systems of each part that will hold others, if its tables are whole and current."""
        for job in self._jobs:
            if int(job.wildcards.part) in self._outdated:
                await fetch(results_made(job.output))
        kinds = [Path(path).parent.name for path in results_made(self._jobs[0].output)]
        copied: set[SystemId] = set()
        for part in sorted(self._outdated):
            origin = self._on_disk[part]
            tables = [str(self._folder / kind / f"part-{part}.parquet") for kind in kinds]
            origin_path = str(self._folder / "origins" / f"particles-{part}.json")
            if result_digests(tables, origin_path) == origin.outputs and self._is_current(origin):
                _copy_systems(tables, _of_any_part(origin), self._kept)
                copied.update(_systems(origin))
        if surplus := copied - self._awaited - self._in_tables:
            print(
                f"mvdensity: the systems that are no longer asked for ({len(surplus)}) stay in "
                f"{self._kept}. Delete that folder if you need the space",
                file=sys.stderr,
            )

    def remove_those_beyond_the_last(self) -> None:
        """A reader of the whole folder of parts would otherwise count some systems twice."""
        for name in PARTED:
            for pattern in (f"{name}/part-*.parquet", f"origins/{name}-*.json"):
                for path in self._folder.glob(pattern):
                    number = path.stem.rpartition("-")[2]
                    if number.isdecimal() and int(number) >= len(self._asked):
                        path.unlink()

    def tidy_kept(self, keeps_surplus: bool) -> None:
        """Leave what a job will look for, and the current systems that no table holds."""
        looked_for = {*_entries(self._awaited), *map(kept.checkpoint_name, kept.FOLLOWED)}
        looked_for |= {entry.name for entry in self._kept.glob(kept.repeat_name("*", "*"))}
        in_tables = set(_entries(self._in_tables))
        for entry in self._kept.glob("*"):
            if entry.name in looked_for:
                continue
            is_surplus = kept.is_finished_system(entry) and entry.name not in in_tables
            if not (keeps_surplus and is_surplus and self._is_current(kept.origin_of(entry))):
                entry.unlink()

    def _is_current(self, origin: Origin | None) -> bool:
        return origin is not None and not self._state.changes(_of_any_part(origin), self._today)


def _run_folder(job: Job) -> Path:
    return Path(job.output.origin).parents[1]


def _entries_of(job: Job) -> list[str]:
    """The names in .kept that this job would look for."""
    if followed := [name for name in kept.FOLLOWED if job.output.get(name)]:
        return list(map(kept.checkpoint_name, followed))
    if job.output.get("differences"):
        settings = job.params.settings
        return [
            kept.repeat_name(settings.part_number, repeat) for repeat in settings.repeat_numbers
        ]
    return _entries(job.params.settings.systems) if is_part(job) else []


def _entries(systems: Iterable[SystemId]) -> list[str]:
    names = [kept.system_name(*system) for system in systems]
    return names + [kept.checkpoint_name(name) for name in names]


def _origins_of_parts(run_folder: Path) -> dict[int, Origin]:
    found = {}
    for path in run_folder.glob("origins/particles-*.json"):
        if origin := Origin.read(path):
            with suppress(ValueError):
                found[int(path.stem.removeprefix("particles-"))] = origin
    return found


def _systems(origin: Origin) -> list[SystemId]:
    return [(n, repeat) for n, repeat in origin.settings.get("systems", [])]


def _of_any_part(origin: Origin) -> Origin:
    return replace(origin, settings=kept.of_any_part(origin.settings))


def _copy_systems(tables: list[str], origin: Origin, folder: Path) -> None:
    """`tables` has the particles of one part, and then what was observed, if anything was."""
    from mvdensity_workflow.tables.columns import points_of
    from mvdensity_workflow.tables.parquet import read_chunks

    for particles, *observed in zip(*(read_chunks([path]) for path in tables), strict=True):
        name = kept.system_name(int(particles["n"][0]), int(particles["repeat"][0]))
        arrays = [points_of(particles), *(rows["value"] for rows in observed)]
        kept.write_entry(folder / name, origin, arrays)
