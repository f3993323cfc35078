"""Make Snakemake run exactly those of our jobs that are not current.

Snakemake goes by file times and by its own records in .snakemake/, and has no public way to ask a
workflow instead. So four methods of its class DAG are extended, for our jobs only:

update_needrun       gives each job that is not current a reason to run, and no other job
postprocess          puts the folder in order, once --until and --omit-from have been applied
finish               drops a waiting job whose inputs were made again with the same bytes
check_output_mtime   is skipped, as an input may well carry a time in the future

`install` checks that Snakemake still calls each of them, and each decision is checked afterwards.
"""

import inspect
import sys
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager
from functools import cache, wraps
from typing import Any, NoReturn

import snakemake
from snakemake.logging import logger

from mvdensity_workflow.jobs.frame import job_label
from mvdensity_workflow.scheduling import folder, parts
from mvdensity_workflow.scheduling.job_origins import Job, JobOrigins, plan_of

TESTED_WITH = "9.27"


def refuse_this_snakemake(cause: object) -> NoReturn:
    sys.exit(
        f"mvdensity: with Snakemake {snakemake.__version__} it cannot be told which results are "
        f"current ({cause}). Install the version that was tested: "
        f"pip install 'snakemake=={TESTED_WITH}.*'"
    )


try:
    from snakemake.dag import DAG
    from snakemake.jobs import Reason
    from snakemake.scheduling.job_scheduler import JobScheduler
    from snakemake.settings.types import DeploymentMethod
    from snakemake.workflow import Workflow
except ImportError as error:
    refuse_this_snakemake(error)

Method = Callable[..., Awaitable[Any]]


def _always(value: Callable[[], Any]) -> property:
    """An attribute that keeps this value, whatever is assigned to it."""
    return property(lambda self: value(), lambda self, assigned: None)


class NotCurrent(Reason):
    """A reason to run, in which our `causes` stand in for file times and Snakemake's records."""

    updated_input = _always(set)
    code_changed = input_changed = params_changed = software_stack_changed = _always(bool)
    no_metadata = outdated_metadata = _always(bool)

    def clear(self) -> None:
        super().clear()
        self.causes: list[str] = []
        self.replaced: list[str] = []  # results that are not the files that the job made

    def __bool__(self) -> bool:
        return super().__bool__() or (bool(self.causes) and not self.finished)

    def __str__(self) -> str:
        ours = f"Not current: {', '.join(self.causes)}" if self.causes else ""
        return "; ".join(filter(None, [super().__str__(), ours]))

    def get_names(self) -> Iterator[str]:
        yield from super().get_names()
        if self.causes:
            yield "results are not current"


@cache
def install() -> None:
    """Once for a process, however many modules use these rules."""
    for name, extension, caller in (
        ("update_needrun", _update_needrun, DAG),
        ("postprocess", _postprocess, Workflow),
        ("finish", _finish, JobScheduler),
        ("check_output_mtime", _check_output_mtime, DAG),
    ):
        own = getattr(DAG, name, None)
        source = inspect.getsource(inspect.getmodule(caller))  # type: ignore[arg-type]
        if not inspect.iscoroutinefunction(own) or f".{name}(" not in source:
            refuse_this_snakemake(f"it does not call DAG.{name}")
        setattr(DAG, name, _extended(own, extension))


def _extended(own: Method, extension: Method) -> Method:
    @wraps(own)
    async def method(dag: Any, *arguments: Any, **options: Any) -> Any:
        if not dag.workflow.is_main_process:  # a cluster's node runs what it is told to
            return await own(dag, *arguments, **options)
        return await extension(dag, lambda: own(dag, *arguments, **options), *arguments, **options)

    return method


@contextmanager
def _one_message() -> Iterator[None]:
    try:
        yield
    except (ValueError, OSError) as error:
        sys.exit(f"mvdensity: {error}")


@cache
def _origins_in(dag: Any) -> JobOrigins:
    methods = dag.workflow.deployment_settings.deployment_method
    return JobOrigins(uses_conda=DeploymentMethod.CONDA in methods)


def _ours(dag: Any) -> list[Job]:
    """Our unfinished jobs, each after those whose results it reads."""
    in_order = (job for level in dag.toposorted() for job in sorted(level, key=_first_output))
    return [job for job in in_order if plan_of(job) and not dag.finished(job)]


def _first_output(job: Job) -> list[str]:
    return list(job.output)[:1]


async def _update_needrun(dag: Any, snakemakes_own: Method, *_: Any, **__: Any) -> None:
    origins, workflow = _origins_in(dag), dag.workflow
    jobs = [job for job in _ours(dag) if job not in origins]
    executes = workflow.executor_plugin is not None  # --unlock, --report and the like do not
    with _one_message():
        if executes:
            for job in jobs:
                origins.try_model(job)
        if executes and not workflow.dryrun:
            folder.lock(jobs)
            if origins.uses_conda:  # as the versions in that environment are the ones that count
                dag.create_conda_envs()
        pending: set[str] = set()  # results that this run will make again, or may
        for job in jobs:
            await origins.read(job)
            reason = dag._reason[job] = NotCurrent()
            reason.forced = job.rule in dag.forcerules or not dag.forcefiles.isdisjoint(job.output)
            reason.causes = origins.changes(job) + origins.changed_inputs(job, pending)
            has_changed = bool(reason) or not pending.isdisjoint(job.input)
            reason.replaced = origins.replaced(job)
            reason.causes += [f"{path} was replaced" for path in reason.replaced]
            if has_changed or reason.replaced:
                pending.update(job.output)
                if executes and workflow.touch:  # which vouches only for whole tables of ours
                    folder.check_tables(job, has_changed=False, replaced=[])
                elif executes:
                    folder.check_tables(job, has_changed, reason.replaced)
    await snakemakes_own()
    for job in jobs:
        _check_decision(dag, job)
    if executes and not workflow.touch:
        with _one_message():
            for job in filter(dag.needrun, jobs):
                origins.try_step(job)


def _check_decision(dag: Any, job: Job) -> None:
    reason = dag.reason(job)
    if not isinstance(reason, NotCurrent):
        refuse_this_snakemake("it keeps its reasons elsewhere")
    is_due = reason.causes or reason.forced or reason.missing_output or reason.updated_input_run
    if dag.needrun(job) != bool(is_due):
        refuse_this_snakemake(f"it decides otherwise on {job.output[0]}")


async def _postprocess(dag: Any, snakemakes_own: Method, *_: Any, **__: Any) -> None:
    await snakemakes_own()
    workflow = dag.workflow
    if workflow.executor_plugin is None or workflow.dryrun or not _is_first_time(dag):
        return
    jobs = _ours(dag)
    due = [job for job in jobs if dag.needrun(job)]
    with _one_message():
        if workflow.touch:
            for job in due:
                await _origins_in(dag).touch(job)
        else:
            forced = [job for job in due if dag.reason(job).forced]
            folder.set_aside([path for job in due for path in dag.reason(job).replaced])
            await parts.keep_systems(jobs, due, forced, _origins_in(dag))


def _is_first_time(dag: Any) -> bool:
    """An outer workflow's checkpoint makes Snakemake postprocess again, while jobs are running."""
    return not any(dag.finished_jobs)


async def _finish(dag: Any, snakemakes_own: Method, finished: Job, *_: Any, **__: Any) -> Any:
    result = await snakemakes_own()
    workflow, origins = dag.workflow, _origins_in(dag)
    if workflow.dryrun or workflow.touch or workflow.remote_execution_settings.immediate_submit:
        return result  # nothing has been made yet
    made = [job for job in (finished if finished.is_group() else [finished]) if job in origins]
    for job in made:
        await origins.read(job)
    waiting = {later for job in made for later in dag.depending[job]}
    for job in waiting:
        if job in dag.ready_jobs and await _is_current_after_all(dag, job):
            label = job_label(job.rule.name, job.wildcards)
            logger.info(f"{label} is kept, as what it reads has come out the same")
            dag.register_running({job})
            dag._len -= 1  # the total of the progress lines
            await dag.finish(job)
    return result


async def _is_current_after_all(dag: Any, job: Job) -> bool:
    """For a job that is ready, and that may only have been due because its inputs were."""
    origins, reason = _origins_in(dag), dag.reason(job)
    if job not in origins or reason.causes or reason.forced:
        return False
    if any(dag.needrun(other) and other not in origins for other in dag.dependencies[job]):
        return False  # an outer workflow has made one of the user's files again
    return all([await path.exists() for path in job.output]) and not origins.changed_inputs(job)


async def _check_output_mtime(dag: Any, snakemakes_own: Method, job: Job, *_: Any) -> None:
    if not plan_of(job):
        await snakemakes_own()
