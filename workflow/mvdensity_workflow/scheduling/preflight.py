"""Try the user's functions once, so that a mistake in one shows before any job starts."""

import ast
import sys
import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np

from mvdensity import Model, System, reference_density
from mvdensity.band.solve import require_band
from mvdensity.core.checks import Array
from mvdensity.core.domains import domain_of
from mvdensity.core.noise import Noise, generator
from mvdensity.core.step import Scheme, euler
from mvdensity.core.system import ParticleSystem
from mvdensity.reference.initial_density import require_initial_density
from mvdensity.reference.solver import require_deterministic_equation
from mvdensity.stepping.systems import require_coupling
from mvdensity.terms.snapshot import Snapshot
from mvdensity_workflow.analyses.grids import grid_points
from mvdensity_workflow.analyses.observables import Recorder
from mvdensity_workflow.config import levels
from mvdensity_workflow.config.direct_sums import refuse_long_direct_sums
from mvdensity_workflow.config.function_names import is_users
from mvdensity_workflow.config.settings import Experiment
from mvdensity_workflow.tracking import user_files
from mvdensity_workflow.user_code.functions import user_functions
from mvdensity_workflow.user_code.loading import (
    FEW_PARTICLES,
    Files,
    build_model,
    build_scheme,
    describe,
    forgotten_afterwards,
    model_file,
    start_of,
    users_code,
    within,
)

PARTICLES = 4096  # at most, as an observable may well need many
LARGEST_TRIAL = 2**20  # particles. A larger system is left to its job, which may run elsewhere
# Errors of the code itself, which would be the same on any machine.
MISTAKES = (ValueError, TypeError, NameError, AttributeError, LookupError)


def check_model(name: str, experiment: Experiment, folder: Path) -> dict[str, dict[Path, str]]:
    """Gives the user's files that were read to build the "model", and then the "scheme"."""
    files: Files = {}
    with forgotten_afterwards():
        with within(f"experiments.{name}.model: "):
            model = build_model(experiment, folder, files)
        of_model = _newly_read()
        with within(f"experiments.{name}."):
            build_scheme(experiment, folder, files)
        of_scheme = _newly_read()
        studies = levels.studies_of(experiment)
        for study in studies:
            with within(f"experiments.{name}.convergence."):
                build_scheme(_as_in(study, experiment), folder, files)
        with within(f"experiments.{name}.model: "):
            sizes = experiment.sizes or [n for study in studies for n in study.sizes]
            n = min(PARTICLES, *sizes) if experiment.observables else FEW_PARTICLES
            start = start_of(model, n)
        quiet = warnings.catch_warnings(action="ignore")  # the jobs will warn
        with within(f"experiments.{name}."), np.errstate(all="ignore"), quiet:
            _check_analyses(experiment, model, start)
            domain = domain_of(model.domain, start.shape[1])
            refuse_long_direct_sums(experiment, domain)
            Recorder(experiment, domain, folder, files)(0.0, Snapshot(start))
            for known in user_functions("exact", experiment, folder, files).values():
                known(t=experiment.horizon)
            if experiment.convergence:
                of_errors = experiment.model_copy(update={"exact": experiment.convergence.exact})
                with within("convergence."):
                    for known in user_functions("exact", of_errors, folder, files, ["n"]).values():
                        known(t=experiment.horizon, n=n)
    if file := model_file(experiment.model, folder):
        _warn_of_shadowed(file.resolve().parent, [*of_model, *of_scheme])
    return {"model": of_model, "scheme": of_scheme}


def check_first_step(name: str, experiment: Experiment, folder: Path) -> None:
    """For a model that has passed `check_model`, and is about to be simulated."""
    if experiment.is_simulated() or experiment.band:
        _check_first_step(name, experiment, folder)
    for study in levels.studies_of(experiment):
        _check_first_step(name, _as_in(study, experiment), folder)


def _as_in(study: levels.Study, experiment: Experiment) -> Experiment:
    """The experiment with the scheme and the smallest system of one of its convergence studies."""
    update = {"scheme": study.scheme, "sizes": study.sizes[:1], "steps": study.steps[-1]}
    return experiment.model_copy(update=update)


def _check_first_step(name: str, experiment: Experiment, folder: Path) -> None:
    if not (is_users(experiment.model) or is_users(experiment.scheme)):
        return
    files: Files = {}
    quiet = warnings.catch_warnings(action="ignore")
    with forgotten_afterwards(), within(f"experiments.{name}."), np.errstate(all="ignore"), quiet:
        try:
            model = build_model(experiment, folder, files)
            scheme = build_scheme(experiment, folder, files)
        except ValueError:  # some compiled modules cannot be loaded a second time
            return
        _try_step(experiment, model, scheme if experiment.sizes else euler)  # a band has its own


def _try_step(experiment: Experiment, model: Model, scheme: Scheme) -> None:
    """Take one step with a few particles on the core, which is quick and compiles nothing.

    A model may be right and yet need more particles. So a failure counts only if the experiment's
    smallest system, as a job would make it, fails too.
    """
    h = experiment.horizon / experiment.steps
    with suppress(Exception):
        ParticleSystem(model, start_of(model), Noise(generator(0))).take_step(scheme, 0.0, h)
        return
    n = min(experiment.sizes or [PARTICLES])
    if n > LARGEST_TRIAL:
        return
    try:
        System(model, n, step=h, scheme=scheme, noise=experiment.noise).advance()
    except MISTAKES as error:
        key = "model and scheme" if is_users(experiment.scheme) else "model"
        raise ValueError(f"{key}: in the first step, {describe(error)}") from error
    except Exception:  # such as a missing package or device, which the job's machine may have
        return


def _newly_read() -> dict[Path, str]:
    """Without installed packages, as this process has imported others than a job will have."""
    return {path: value for path, value in user_files.stop().items() if user_files.is_users(path)}


def _check_analyses(experiment: Experiment, model: Model, start: Array) -> None:
    """What the config asks for must be possible for this model, which starts like that."""
    d = start.shape[1]
    if d != experiment.dimension and not experiment.grid:
        raise ValueError(
            f"model: its dimension is {d} here and {experiment.dimension} at the sweep's first "
            "value. Give each dimension an experiment of its own"
        )
    if d != experiment.dimension:
        raise ValueError(f"grid: needs {d} axes, one for each coordinate")
    _check_terms(experiment, model)
    if experiment.errors and model.exact_density is None:
        _check_solvable(model, d)
    if experiment.errors and model.exact_density and is_users(experiment.model):
        points = grid_points(experiment.grid)[:FEW_PARTICLES]
        with within("model: "):
            users_code(lambda: reference_density(model, points, horizon=experiment.horizon))
    if 0 in (experiment.times or []):
        for k in sorted({k for columns in experiment.evolving_columns() for k in columns}):
            if not np.ptp(start[:, k - 1]):
                raise ValueError(
                    f"times: at time 0 there is no density, as coordinate {k} starts from one "
                    "point; begin with a later time"
                )


def _check_terms(experiment: Experiment, model: Model) -> None:
    """Some analyses cannot take common noise, jumps, or walls that absorb or reset."""
    if experiment.errors:
        with within("errors: "):
            require_deterministic_equation(model)
    if experiment.band:
        with within("band: "):
            require_band(model)
    if experiment.convergence:
        require_coupling(model, "convergence: it")
    if experiment.noise == "coupled":
        require_coupling(model, "noise: `coupled`")


def _check_solvable(model: Model, d: int) -> None:
    """The grid solver must not refuse this model for a cause that shows at once."""
    if d > 2:
        raise ValueError(
            f"errors: in dimension {d} the true density must come from "
            "the model's with_exact_density; `band` needs none"
        )
    with within("errors: "):
        require_initial_density(model)
    if d == 2:
        from mvdensity.reference.plane import solver as plane  # SciPy's FFT is slow to import

        with within("errors: "):
            plane.require_solvable(model)


def _warn_of_shadowed(beside: Path, read: list[Path]) -> None:
    """Plain Python would import the module beside the model, where we have taken another."""
    loaded = {path.resolve() for path in read}
    for path in (path for path in read if path.suffix == ".py" and path.is_file()):
        for node in ast.parse(path.read_bytes()).body:
            for alias in node.names if isinstance(node, ast.Import | ast.ImportFrom) else []:
                name = str(getattr(node, "module", alias.name)).partition(".")[0]
                for local in (beside / f"{name}.py", beside / name / "__init__.py"):
                    if (
                        local.is_file()
                        and local.resolve() not in loaded
                        and not getattr(node, "level", 0)
                    ):
                        print(
                            f"mvdensity: warning: {path.name} imports `{name}` from Python, a "
                            f"package or PYTHONPATH, and not {local}. Rename that if it is meant",
                            file=sys.stderr,
                        )
                        return
