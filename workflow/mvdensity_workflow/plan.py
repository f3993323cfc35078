"""A checked config, as the rules see it: each experiment's parts, and each job's settings."""

import sys
import warnings
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from mvdensity.core.domains import domain_of
from mvdensity.core.walls import Exit
from mvdensity.stepping.schemes import classify_model
from mvdensity_workflow.config import levels, sweeps
from mvdensity_workflow.config.analyses import ACROSS_A_SWEEP, Traits
from mvdensity_workflow.config.batches import SystemId, split
from mvdensity_workflow.config.drawings import described, note_of, options_of
from mvdensity_workflow.config.experiment import Experiment
from mvdensity_workflow.config.limits import refuse_absurd
from mvdensity_workflow.config.loading import load_config, particle_files
from mvdensity_workflow.config.schema import Config
from mvdensity_workflow.config.settings import Drawing, Settings
from mvdensity_workflow.user_code.loading import (
    Files,
    build_model,
    forgotten_afterwards,
    model_file,
    start_of,
    within,
)

EQUATION = ("model", "parameters", "initial", "horizon")
METHOD = ("steps", "scheme", "noise")
OWN_STEPS = ("band", "convergence")  # plots whose steps are not those that `step_check` measures


class Plot(NamedTuple):
    """Its caption in the report, and the tables that it reads, if they are made."""

    caption: str
    tables: Sequence[str] = ()


class Planned(NamedTuple):
    """A figure: the name of its files, what its job is told, and what its caption adds.

    `step_check` has the swept values of its rows in that table, if the step's bias concerns it.
    """

    name: str
    drawing: Drawing
    about: str = ""
    step_check: sweeps.Point | None = None


class Plan:
    """`folder` is where the config's paths start.

    `runs` has, for each experiment, the names of its runs with their swept values: its own name, or
    <name>/<values> for each combination of a sweep. `experiments` has the keys of both.
    `parts` has the systems of each simulation job, and `files` the particle files, by run.
    `comparisons` has, by run, the study and the repeats of each job of its `convergence`.
    `equations` has, for each run, the name that it shares with those that differ only in `steps`.
    """

    def __init__(self, config: Config, folder: Path) -> None:
        config = _knowing_models(config, folder)
        self.config = config
        self.folder = folder
        self.experiments = dict(config.experiments)
        self.output = Path(str(config.output)).expanduser()
        self.runs: dict[str, dict[str, sweeps.Point]] = {}
        self.parts: dict[str, list[list[SystemId]]] = {}
        self.comparisons: dict[str, list[tuple[levels.Study, list[int]]]] = {}
        self.files: dict[str, list[str]] = {}
        self.equations: dict[str, str] = {}
        refuse_absurd(config)
        _check_appearance(config, folder)
        for name, whole in config.experiments.items():
            points = sweeps.points(whole.sweep)
            self.runs[name] = {_run_name(name, point): point for point in points}
            for run, point in self.runs[name].items():
                parameters = sweeps.parameters(point)
                self.equations[run] = _run_name(name, parameters)
                self.experiments.setdefault(self.equations[run], whole.at(parameters))
                e = self.experiments[run] = whole.at(point)
                if e.particles:
                    self.files[run] = particle_files(name, e.particles, folder)
                elif e.is_simulated():
                    self.parts[run] = self.batches(e)
                if e.convergence:
                    self.comparisons[run] = levels.split(e, config.batch)

    @classmethod
    def load(
        cls, files: Sequence[Path], overrides: Mapping[str, Any], module: str | None = None
    ) -> "Plan":
        """Exits with one message if anything is wrong."""
        try:
            return cls(*load_config(files, overrides, module))
        except (ValueError, OSError) as error:
            sys.exit(f"mvdensity: {error}")

    def asking(self, analysis: str) -> list[str]:
        """The experiments, or the runs, for which this analysis is made."""
        names = [name for name, e in self.config.experiments.items() if analysis in e.analyses()]
        return names if analysis in ACROSS_A_SWEEP else self.runs_of(*names)

    def runs_of(self, *names: str) -> list[str]:
        return [run for name in names for run in self.runs.get(name, [name])]

    def equations_of(self, runs: Sequence[str]) -> list[str]:
        return list(dict.fromkeys(self.equations[run] for run in runs))

    def run_with_model_of(self, name: str) -> str | None:
        """A run that has the model of this run or equation. A whole sweep may have none."""
        if name in self.equations:
            return name
        return next((run for run, equation in self.equations.items() if equation == name), None)

    def batches(self, e: Experiment) -> list[list[SystemId]]:
        return split(e.sizes or [], e.repeats, e.steps, self.config.batch)

    def part_numbers(self, name: str) -> range:
        return range(len(self.parts[name]) if name in self.parts else 1)

    def settings(self, name: str, part: str | None, *keys: str, **values: Any) -> Settings:
        """What a job is told: these keys of an experiment, and these values or functions of it.

        It has the experiment's name and the seed too, unless `seed=None` says that the result does
        not depend on it. The key "source" stands for all that fixes the particles; see `_source`.
        `penalty` is left out where no rule uses it, so that a change of it reruns nothing.
        """
        experiment = self.experiments[name]
        known = {**vars(experiment), "experiment": name.split("/")[0], "seed": self.config.seed}
        chosen = {key: known[key] for key in ("experiment", "seed", *keys) if key != "source"}
        if "source" in keys:
            chosen |= self._source(name, part)
        chosen |= {key: f(experiment) if callable(f) else f for key, f in values.items()}
        if chosen.get("bandwidth") != "lepski":
            chosen.pop("penalty", None)
        return Settings(**chosen)

    def _source(self, name: str, part: str | None) -> dict[str, Any]:
        """The keys that fix the particles: read from files, of a whole run, or of one part."""
        experiment = self.experiments[name]
        source: dict[str, Any] = {"dimension": experiment.dimension}
        if name in self.files:
            keys = ["columns", "weights", "counts", "domain", "model", "parameters", "initial"]
            source["files"] = self.files[name]
        elif part is None:
            keys = [*EQUATION, *METHOD, "sizes", "repeats"]
        else:
            keys = [*EQUATION, *METHOD]
            source["systems"] = self.parts[name][int(part)]
        return {key: getattr(experiment, key) for key in keys} | source

    def drawings(self, name: str, plots: Mapping[str, Plot]) -> dict[str, list[Planned]]:
        """An experiment's figures, by the folder of their tables."""
        experiment = self.experiments[name]
        groups: dict[str, list[Planned]] = defaultdict(list)
        optional = {"reference": experiment.errors, "exact": experiment.exact}
        for key, figure in self.config.figures_of(name).items():
            is_corner = figure.plot == "densities" and experiment.dimension > 2
            plot = "marginals" if is_corner else figure.plot
            runs: dict[str, sweeps.Point] = (
                {name: {}} if plot in ACROSS_A_SWEEP else self.runs[name]
            )
            note = note_of(experiment, figure, plot)
            for run, point in runs.items():
                drawing = Drawing(
                    plot=plot,
                    tables={t: t for t in plots[plot].tables if optional.get(t, True)},
                    title=name if experiment.title is None else experiment.title,
                    options=options_of(experiment, figure, plot),
                    case=point,
                    labels=experiment.labels,
                    xscale=figure.xscale,
                    yscale=figure.yscale,
                    size=figure.size,
                    note=note,
                )
                file = key + run.removeprefix(name).replace("/", "_")
                about = described(experiment, plot, point, self.config.seed)
                about = f"{note} {about}" if note else about
                is_checked = "step_check" in experiment.analyses() and plot not in OWN_STEPS
                cells = sweeps.cells(experiment.sweep, point) if point else {}
                groups[run].append(Planned(file, drawing, about, cells if is_checked else None))
        return groups


def _check_appearance(config: Config, folder: Path) -> None:
    """A fault in the style file or in a label's mathematics should not wait for the figures."""
    labels = {
        f"experiments.{name}.labels.{key}": label
        for name, experiment in config.experiments.items()
        for key, label in experiment.labels.items()
        if "$" in label
    }
    if config.style or labels:
        from mvdensity_workflow.plots import appearance  # matplotlib is slow to import

        with within("style: "):
            style = appearance.read_style(folder / config.style) if config.style else {}
        for key, label in labels.items():
            with within(f"{key}: "):
                appearance.check_label(label, style)


def _knowing_models(config: Config, folder: Path) -> Config:
    """The config, with what only the models can tell: d where no grid does, and their terms.

    A model with a grid that cannot be built is left to the check before its jobs, so that other
    targets can still be made.
    """
    experiments = {}
    for name, experiment in config.experiments.items():
        _require_files(name, experiment, folder)
        experiments[name] = experiment
        if not experiment.depends_on_its_model():
            continue
        with within(f"experiments.{name}."):
            try:
                traits = _traits_of_model(experiment, folder)
            except ValueError:
                if experiment.grid:
                    continue
                raise
            experiments[name] = experiment.knowing(traits)
    return config.model_copy(update={"experiments": experiments})


def _traits_of_model(experiment: Experiment, folder: Path) -> Traits:
    """Each run checks later that its own model has this dimension."""
    files: Files = {}
    d = experiment.dimension
    exits: list[Exit] = []
    has_common_noise = False
    model_class = 0
    quiet = warnings.catch_warnings(action="ignore")  # the jobs will warn
    with forgotten_afterwards(), within("model: "), quiet:
        for point in sweeps.points(experiment.sweep):
            model = build_model(experiment.at(point), folder, files)
            d = d or start_of(model).shape[1]
            exits += [wall for axis in domain_of(model.domain).values() for wall in axis.exits]
            has_common_noise |= model.common_noise is not None
            model_class = max(model_class, classify_model(model))
    absorbs = any(wall.to is None for wall in exits)
    resets = any(wall.to is not None for wall in exits)
    return Traits(d, absorbs, resets, has_common_noise, model_class)


def _run_name(name: str, point: sweeps.Point) -> str:
    return f"{name}/{sweeps.label(point)}" if point else name


def _require_files(name: str, experiment: Experiment, folder: Path) -> None:
    named = {"model": experiment.model, "scheme": experiment.scheme}
    for key in ("observables", "exact"):
        named |= {f"{key}.{k}": value for k, value in (getattr(experiment, key) or {}).items()}
    if study := experiment.convergence:
        named |= {f"convergence.schemes[{k}]": v for k, v in enumerate(study.schemes or [])}
        named |= {f"convergence.exact.{k}": value for k, value in (study.exact or {}).items()}
    for key, function in named.items():
        if (file := model_file(function, folder)) and not file.is_file():
            kind = "model file" if key == "model" else "file"
            raise ValueError(
                f"experiments.{name}.{key}: the {kind} {file} does not exist (paths start at the "
                "config file)"
            )
