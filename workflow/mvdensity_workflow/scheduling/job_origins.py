"""Which of Snakemake's jobs are current, by the origins that they wrote when they last ran."""

import json
import sys
from collections.abc import Container, Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

from mvdensity_workflow.plan import Plan
from mvdensity_workflow.scheduling.preflight import check_first_step, check_model
from mvdensity_workflow.tracking.digests import file_digest
from mvdensity_workflow.tracking.origins import (
    USERS_INPUTS,
    CurrentState,
    Origin,
    result_digests,
    result_name,
    results_made,
    results_read,
)

Job = Any  # of Snakemake


def plan_of(job: Job) -> Plan | None:
    """None for a job that makes none of our results, such as `verify` or another module's."""
    if job.is_group() or job.output.get("origin") is None:
        return None
    plan = job.rule.module_globals.get("plan")
    return plan if isinstance(plan, Plan) else None


def is_part(job: Job) -> bool:
    """Whether the job simulates one part of a run's systems."""
    return job.output.get("particles") is not None and hasattr(job.params.settings, "systems")


async def fetch(files: Iterable[Any]) -> None:
    """Under a storage plugin, make the local copies of these files those of the storage."""
    for file in files:
        if file.is_storage:
            Path(file).unlink(missing_ok=True)
            if await file.exists_in_storage():
                await file.storage_object.managed_retrieve()


class JobOrigins:
    """What one run knows of its jobs. With `uses_conda`, they have an environment of their own."""

    def __init__(self, uses_conda: bool) -> None:
        self.uses_conda = uses_conda
        self._origins: dict[Job, Origin | None] = {}
        self._digests: dict[str, str] = {}  # of each result, by its path, as its origin has it
        # By plan and run: the user's files that were read to build the "model" and the "scheme".
        self._needed: dict[tuple[Plan, str], dict[str, dict[Path, str]]] = {}
        self._stepped: set[tuple[Plan, str]] = set()
        self._states: dict[Plan, CurrentState] = {}

    def __contains__(self, job: Job) -> bool:
        return job in self._origins

    def try_model(self, job: Job) -> None:
        """Raises ValueError if the job's model cannot be built."""
        if (key := self._run_of_model(job)) and key not in self._needed:
            plan, run = key
            self._needed[key] = check_model(run, plan.experiments[run], plan.folder)

    def try_step(self, job: Job) -> None:
        """For a job that is due. Raises ValueError if one step shows a mistake in its model."""
        if (key := self._run_of_model(job)) and key not in self._stepped:
            self._stepped.add(key)
            plan, run = key
            check_first_step(run, plan.experiments[run], plan.folder)

    async def read(self, job: Job) -> None:
        """Take in the origin that the job has now."""
        await fetch([job.output.origin])
        origin = self._origins[job] = Origin.read(job.output.origin)
        for path in results_made(job.output):
            name = result_name(path, job.output.origin)
            self._digests[str(path)] = origin.outputs.get(name, "") if origin else ""

    def changes(self, job: Job) -> list[str]:
        """What has changed of the job's settings, its code and the user's files."""
        old = self._origins[job]
        if old is None:
            return ["there is no record of how it was made"]
        return self.state(job).changes(old, self.origin_today(job))

    def changed_inputs(self, job: Job, pending: Container[str] = ()) -> list[str]:
        """The results that the job read, and that are others now. Those `pending` are not known."""
        old = self._origins[job]
        if old is None:
            return []
        paths = {result_name(p, job.output.origin): str(p) for p in results_read(job.input)}
        if paths.keys() != old.inputs.keys():
            return ["the set of its inputs"]
        return [
            path
            for name, path in paths.items()
            if path not in pending and self._digest(path) != old.inputs[name]
        ]

    def replaced(self, job: Job) -> list[str]:
        """Its results that are there, but are not the files that it made.

        Those in a storage are taken on trust, as to check them would download them all.
        """
        if self._origins[job] is None:
            return []
        local = [p for p in results_made(job.output) if not p.is_storage and Path(p).exists()]
        return [str(path) for path in local if file_digest(path) != self._digests[str(path)]]

    def origin_today(self, job: Job) -> Origin:
        """The origin that the job would write, as far as that is known without running it.

        A job builds the model, or the scheme, if its rule has an input of that name, even an empty
        one.
        """
        key = self._run_of_model(job)
        by_input = self._needed.get(key, {}) if key else {}
        needed: dict[Path, str] = {}
        for name, read in by_input.items():
            if job.input.get(name) is not None:
                needed |= read
        return self.state(job).origin(job.params.recipe.code, job.params.settings, needed)

    def state(self, job: Job) -> CurrentState:
        plan = plan_of(job)
        assert plan
        if plan not in self._states:
            sites: list[str] = []
            if self.uses_conda:  # a dry run may find none, as it builds no environment
                sites += map(str, Path(job.conda_env.address).glob("lib/python*/site-packages"))
            self._states[plan] = CurrentState(plan.folder, sites or sys.path)
        return self._states[plan]

    async def touch(self, job: Job) -> None:
        """For --touch: the user vouches that the job would make the results that are there."""
        path, old, state = job.output.origin, self._origins[job], self.state(job)
        await fetch([*results_read(job.input), *results_made(job.output)])
        made = [output for output in results_made(job.output) if Path(output).exists()]
        if not made:
            return
        origin = self.origin_today(job)
        if job.wildcards.get("part") is not None and "systems" in origin.settings:
            origin.settings.update(_layout_of_part(made[0], old, origin))
        named = [Path(file).absolute() for key in USERS_INPUTS for file in job.input.get(key, [])]
        earlier = old.files if old else _files_of_stamp(job)
        files = {*origin.files, *(state.name(p) for p in [*named, *map(state.path, earlier)])}
        replace(
            origin,
            files={name: state.digest(name) for name in sorted(files)},
            inputs=result_digests(results_read(job.input), path),
            outputs=result_digests(made, path),
            warnings=old.warnings if old else [],
        ).write(path)
        await path.store_in_storage()

    def _digest(self, path: str) -> str:
        """A result that no job of this run makes is known by its content."""
        return self._digests[path] if path in self._digests else file_digest(path)

    def _run_of_model(self, job: Job) -> tuple[Plan, str] | None:
        """The run whose model the job builds."""
        plan = plan_of(job)
        if plan is None or job.input.get("model") is None or not job.params.settings.model:
            return None
        run = plan.run_with_model_of(job.wildcards.experiment)
        return (plan, run) if run else None


def _layout_of_part(table: str, old: Origin | None, new: Origin) -> dict[str, Any]:
    """The settings that say what the rows of a part are, of particles or of estimates.

    These are its systems, and the order of its observables. Nobody can vouch for those: if the
    config has others today, the next run sees that.
    """
    from mvdensity_workflow.tables.parquet import read_chunks  # Arrow is slow to import

    systems = [[int(rows["n"][0]), int(rows["repeat"][0])] for rows in read_chunks([table])]
    then, now = (origin.settings.get("observables") or {} for origin in (old or new, new))
    return {"systems": systems} | ({"observables": then} if list(then) != list(now) else {})


def _files_of_stamp(job: Job) -> list[str]:
    """The user's files that a release without origins noted for a result, in results/.stamps."""
    results = job.rule.module_globals["RESULTS"]
    try:
        inside = Path(job.output[0]).relative_to(results.parent)
        stamp = json.loads((results / ".stamps" / f"{inside}.json").read_bytes())
        return list(stamp["files"])
    except (OSError, ValueError, KeyError, TypeError):
        return []
