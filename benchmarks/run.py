"""Time this library and its peers in one run; write a table and a plot to runs/benchmark."""

import os

# Before any numerical library starts its threads.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", NPROC="1")

from pathlib import Path

import interactions
import numpy as np
import ours
import pandas as pd
from peers import PEERS
from timing import UNITS, spread

from mvdensity_workflow.plots.appearance import Appearance
from mvdensity_workflow.plots.saving import draw
from mvdensity_workflow.plots.style import Drawn, panels
from mvdensity_workflow.tables.columns import Table, groups

OUTPUT = Path("runs/benchmark")


def plot(rows: Table) -> Drawn:
    by_work = dict(groups(rows, "work"))
    heights = [len(r["value"]) + 0.5 for r in by_work.values()]
    figure, all_axes = panels(len(by_work), columns=1, size=(7.2, 1.3), height_ratios=heights)
    for axes, (work, r) in zip(all_axes, by_work.items(), strict=True):
        shades = np.where(r["method"] == "mvdensity", "#08519c", "0.75")
        bars = axes.barh(r["method"], r["value"], color=shades, log=True)
        axes.bar_label(bars, [f"{v:,.0f}" if v > 99 else f"{v:.2f}" for v in r["value"]], padding=3)
        axes.set_xlim((1e4, 1e9) if work == "kde" else (0.1, 1e6))
        axes.set_xlabel(f"{work}: {r['measure'][0]}")
        axes.invert_yaxis()
    return figure, rows


def draw_comparisons(table: pd.DataFrame) -> None:
    """A panel for each work on which there are peers."""
    shown = table[table.work.isin([*ours.TARGETS, "kde"]) & (table.measure != "ratio")]
    columns = {name: np.array(shown[name].tolist()) for name in shown}
    draw(plot, {"rows": columns}, [OUTPUT / "benchmark.png"], Appearance())


def main() -> None:
    # These come first: a child's peak memory starts from that of this process.
    rows = [*ours.memory(), *ours.paper(), *ours.steps(), *ours.estimates(), *ours.plane()]
    rows += [*ours.domains(), *ours.step_check(), *ours.stratified(), *ours.bands()]
    rows += [*ours.schemes_and_coupled_noise(), *ours.further_terms(), *ours.ensemble_kalman()]
    rows += [*interactions.kernels(), *interactions.kinetic(), *interactions.small_systems()]
    rows += [*interactions.short_runs(), *ours.true_densities()]
    for peer in (*PEERS, interactions.with_pyfmmlib, interactions.with_finufft_in_space):
        try:
            rows += peer()
        except ImportError as error:
            print(f"left out {error.name}: not installed (pip install '.[peers]')")
    table = pd.DataFrame(rows).sort_values("work", kind="stable")
    figures = [np.resize(value, 3) for value in table.pop("value")]
    table[["value", "low", "high"]] = np.array(figures)
    missed = np.where(table.value > table.target, "MISSED", "met")
    table["result"] = np.where(table.target.isna(), "", missed)
    OUTPUT.mkdir(parents=True, exist_ok=True)
    table.to_csv(OUTPUT / "benchmark.csv", index=False)
    print(table.to_string(index=False, na_rep="", float_format="{:.3g}".format))
    print("One unit is {:.1f} ns here ({:.1f} to {:.1f}).".format(*1e9 * spread(UNITS)))
    print(f"The table and plot are in {OUTPUT}.")
    draw_comparisons(table)


if __name__ == "__main__":
    main()
