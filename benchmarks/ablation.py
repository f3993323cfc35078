"""What each stage of `estimate` buys: its error with one stage switched off, over that with all.

The integrated squared error on the laws of the comparison study, with the same samples for each
variant. It prints the table of docs/studies.md, and writes each case to runs/ablation.csv.
"""

import itertools
import math
import warnings
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import mvdensity as mv
from mvdensity.adaptive import spectral_bandwidth, two_stage
from mvdensity.core.domains import domain_of, fold
from mvdensity.fast.point_sets import product_grid
from mvdensity_workflow.studies import comparison, laws

SIZES = 2**10, 2**14
REPEATS = {1: 10, 2: 4}  # by dimension
NORMAL_IQR = 1.349
ONLY_MIRRORED = two_stage.Kind(has_pilot=False, has_slopes=False)


def has_walls(law: laws.Law) -> bool:
    return any(axis and axis.wall_positions for axis in law.domain)


def normal_rule(sample: Any, domain: Any, order: int) -> np.ndarray:
    d = sample.points.shape[1]
    return spectral_bandwidth.normal_reference(sample.size, d, order)[0] / NORMAL_IQR * np.eye(d)


def no_kinks(axis: Any, x: np.ndarray, particles: np.ndarray, *_: Any) -> tuple[np.ndarray, ...]:
    return np.zeros((1, len(x))), np.zeros((1, len(particles)))


def kernel_as_it_is(sample: Any, axis: Any, density: Any, bandwidth: Any, x: np.ndarray) -> tuple:
    return density(x).clip(0), bandwidth(x)


@dataclass(frozen=True)
class Stage:
    acts_on: Callable[[laws.Law], bool]
    off: dict[str, Any]  # names in mvdensity.adaptive, and what replaces them


def on_line(law: laws.Law) -> bool:
    return len(law.box) == 1


def in_plane(law: laws.Law) -> bool:
    return len(law.box) == 2


def always(law: laws.Law) -> bool:
    return True


STAGES = {
    "all": Stage(always, {}),
    "whitening": Stage(in_plane, {"frame._whitening": lambda scatter, _: np.eye(len(scatter))}),
    "oblique walls": Stage(lambda law: in_plane(law) and has_walls(law), {"frame.OBLIQUE": 2}),
    "spectral bandwidth": Stage(always, {"spectral_bandwidth._best_bandwidth": normal_rule}),
    "steadying": Stage(always, {"spectral_bandwidth.FEWER": 1, "spectral_bandwidth.NARROWER": 1}),
    "unfolding": Stage(
        lambda law: any(law.domain), {"spectral_bandwidth.unfold": lambda _, points, rng: points}
    ),
    "shear": Stage(in_plane, {"spectral_bandwidth.SHEARED": 1}),
    "reshaping": Stage(in_plane, {"spectral_bandwidth.RESHAPINGS": 1}),
    "normal cap": Stage(always, {"spectral_bandwidth.WIDEST": math.inf}),
    "pilot": Stage(always, {"two_stage.KINDS": (two_stage.ONE_STAGE, ONLY_MIRRORED)}),
    "one-stage choice": Stage(always, {"two_stage.KINDS": two_stage.KINDS[1:]}),
    "mirrored choice": Stage(has_walls, {"two_stage.KINDS": two_stage.KINDS[:2]}),
    "slopes at walls": Stage(has_walls, {"two_stage.kinks": no_kinks, "walls.kinks": no_kinks}),
    "search": Stage(always, {"two_stage.MOVES": (0,)}),
    "averaging": Stage(always, {"two_stage.LEAST_ODDS": 1}),
    "narrowing": Stage(on_line, {"local_bandwidth.RUNGS": 0}),
    "widening": Stage(on_line, {"estimate.without_false_modes": kernel_as_it_is}),
}


# Three stages gain nothing on those laws. Each is kept for a case like these, with its size.
FAR_MODES = laws._mixture(*[(1, [m, m], laws._pair(0.1, 0.1)) for m in (-3.5, 3.5)])
RIDGE = laws._cut(laws._mixture((1, [4, 4], laws._pair(1, 1, 0.99))), 8)
FURTHER = {
    "reshaping": (FAR_MODES, 2**10),
    "oblique walls": (RIDGE, 2**10),
    "normal cap": (laws.LAWS["normal pair"], 100),
}
FURTHER_REPEATS = 20


def errors(name: str, n: int) -> list[dict[str, Any]]:
    law = laws.LAWS[name]
    rng = np.random.default_rng([n, list(laws.LAWS).index(name)])
    case = {"law": name, "n": n, "held_out": name in laws.HELD_OUT}
    labels = [label for label, stage in STAGES.items() if stage.acts_on(law)]
    return [case | row for row in variants(law, n, REPEATS[len(law.box)], labels, rng)]


def variants(
    law: laws.Law, n: int, repeats: int, labels: list[str], rng: np.random.Generator
) -> list[dict[str, Any]]:
    """The mean error with each of these stages switched off."""
    d = len(law.box)
    count = comparison.CELLS[d]
    ticks = [low + (high - low) * (np.arange(count) + 0.5) / count for low, high in law.box]
    x = product_grid(ticks)
    cell = math.prod(axis[1] - axis[0] for axis in ticks)
    truth = law.density(x)
    samples = [fold(domain_of(law.domain, d), law.draw(rng, n)) for _ in range(repeats)]
    rows = []
    for label in labels:
        with ExitStack() as stack, warnings.catch_warnings(action="ignore"):
            for target, value in STAGES[label].off.items():
                stack.enter_context(mock.patch(f"mvdensity.adaptive.{target}", value))
            found = [mv.estimate(sample, x, domain=law.domain).density for sample in samples]
        row: dict[str, Any] = {"stage": label}
        row["error"] = np.square(np.array(found) - truth).sum(axis=1).mean() * cell
        if d == 1:
            extra = [max(comparison.modes(f) - comparison.modes(truth), 0) for f in found]
            row["false_modes"] = np.mean(extra)
        rows.append(row)
    return rows


def further_cases() -> None:
    for label, (law, n) in FURTHER.items():
        on, off = variants(law, n, FURTHER_REPEATS, ["all", label], np.random.default_rng(0))
        print(f"{label}, on its own case: {off['error'] / on['error']:.2f}")


def main() -> None:
    cases = itertools.product(laws.LAWS, SIZES)
    table = pd.DataFrame(itertools.chain(*Parallel(-1)(delayed(errors)(*case) for case in cases)))
    whole = table[table.stage == "all"].set_index(["law", "n"]).error
    table["ratio"] = table.error / whole[list(zip(table.law, table.n, strict=True))].to_numpy()
    Path("runs").mkdir(exist_ok=True)
    table.to_csv("runs/ablation.csv", index=False)
    print("| stage | laws | tuning | held out | worst case | false modes |")
    for label in STAGES:
        rows = table[table.stage == label]
        tuning, held_out = np.exp(np.log(rows.ratio).groupby(rows.held_out).mean())
        worst = rows.loc[rows.ratio.idxmax()]
        print(
            f"| {label} | {rows.law.nunique()} | {tuning:.2f} | {held_out:.2f} "
            f"| {worst.ratio:.1f}, {worst.law} | {rows.false_modes.mean():.2f} |"
        )
    further_cases()


if __name__ == "__main__":
    main()
