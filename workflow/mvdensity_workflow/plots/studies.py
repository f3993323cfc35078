"""One figure for each study. The module of the same name in `studies` defines its columns."""

import numpy as np

from mvdensity_workflow.plots.style import (
    COLOURS,
    MAIN,
    MARKERS,
    Drawn,
    Look,
    legend_below,
    log2_bars,
    of_order,
    panels,
    series,
    size_label,
)
from mvdensity_workflow.tables.columns import Table, combinations, groups, ordered, stack, where

LEAST_RATIO = 0.03  # of two errors: smaller ones are drawn here, to leave room for those near 1
NOMINAL_COVERAGE = 95  # percent, which the study `coverage` asks of each band

MODELS_IN_WORDS = {
    "linear": "linear",
    "linear_2d": "linear, d = 2",
    "double_layer": "double layer, from N(0, 1)",
    "double_layer_dirac": "double layer, from 0",
    "double_layer_tent": "tent, from N(0, 1)",
    "double_layer_tent_dirac": "tent, from 0",
    "burgers": "Burgers",
}
# Hard cases of `coverage` that are also among the paper's models, at a tolerance of their own.
REPEATED = {"double layer": "double_layer", "tent": "double_layer_tent_dirac", "Burgers": "burgers"}

# The two methods that several studies show look the same in all. The others take SPARE_SERIES.
PAPERS: Look = series(2)
LOOKS = {"estimate": MAIN, "paper's rule": PAPERS, "the paper's method": PAPERS}
SPARE_SERIES = (4, 0, 3, 5, 6)


def plot_error_split(rows: Table) -> Drawn:
    """A panel per model: the error and its three parts against the time step."""
    by_case = dict(groups(rows, "case"))
    figure, all_axes = panels(len(by_case), sharey=True)
    parts = {"noise": "noise", "euler_bias": "Euler bias", "kernel_bias": "kernel bias"}
    for axes, (case, of_case) in zip(all_axes, by_case.items(), strict=True):
        h = of_case["h"]
        axes.loglog(h, of_case["total"], color="k", label="total")
        for k, (column, label) in enumerate(parts.items()):
            axes.loglog(h, of_case[column], label=label, **series(k))
        # The theory's slope, through the bias of the longest step, which noise disturbs least.
        line = of_case["euler_bias"][h.argmax()] * h / h.max()
        axes.loglog(h, line, color="0.6", lw=0.8, label="slope 1")
        axes.fill_between(h, 0, of_case["resolution"], color="0.9", label="lost in noise")
        axes.set(
            xlabel="step $h$", title=f"{MODELS_IN_WORDS[case]}: rate {of_case['euler_rate'][0]:.2f}"
        )
    all_axes[0].set_ylabel(f"sup error at {size_label(rows['n'][0])}")
    legend_below(figure, all_axes[0])
    return figure, rows


def plot_rates(rows: Table) -> Drawn:
    """A panel per dimension: the error at the mode against N, for each kernel order.

    The theory gives a slope but no constant, so its line is laid through the points' centre.
    """
    figure, all_axes = panels(2, size=(4.2, 3.6), sharey=True)
    for axes, (d, of_dimension) in zip(all_axes, groups(rows, "d"), strict=True):
        for order, curve in groups(of_dimension, "order"):
            look: Look = of_order(order) | {"linestyle": "none"}
            look["label"] += f": ${curve['slope'][0]:.2f}$ (theory ${curve['theory'][0]:.2f}$)"
            log_sizes = np.log2(curve["n"])
            log_errors = np.log2(curve["mean_error"])
            axes.errorbar(log_sizes, log_errors, log2_bars(curve), **look)
            theory = log_errors.mean() + curve["theory"] * (log_sizes - log_sizes.mean())
            axes.plot(log_sizes, theory, color=look["color"], lw=0.7, alpha=0.7)
        axes.set(xlabel=r"$\log_2 N$", title=f"$d = {d}$")
        axes.legend(title="fitted slopes; the lines have the theory's", loc="lower left")
    all_axes[0].set_ylabel(r"$\log_2$ mean squared error at the mode")
    return figure, where(rows, n=rows["n"].max())


def plot_tails(rows: Table) -> Drawn:
    """The probability of an error ε against the exponent u of Bernstein's inequality.

    For independent particles, that inequality bounds it by 2 exp(−u / 2).
    """
    figure, (axes,) = panels(size=(6, 4))
    for k, (case, curve) in enumerate(combinations(rows, "case", "n")):
        label = f"{MODELS_IN_WORDS[case['case']]}, {size_label(case['n'])}"
        axes.semilogy(curve["exponent"], curve["probability"], label=label, **series(k))
    u = np.linspace(0, rows["exponent"].max(), 200)
    axes.semilogy(u, np.minimum(2 * np.exp(-u / 2), 1), "k", label="bound if independent")
    axes.set_xlabel(r"$N \varepsilon^2 / (|K_\eta|^2_{L^2(\mu_T)} + |K_\eta|_\infty \varepsilon)$")
    axes.set(ylabel=r"$P(|\hat{\mu} - E\hat{\mu}| \geq \varepsilon)$")
    axes.set_ylim(rows["probability"].min() / 2, 1.3)
    axes.legend()
    return figure, where(rows, probability=rows["probability"].min())


def plot_oracle(rows: Table) -> Drawn:
    """A panel per model: the paper's rule against its penalty, and `estimate`, which has none."""
    by_case = dict(groups(rows, "case"))
    figure, all_axes = panels(len(by_case), columns=3, size=(2.8, 2.4), sharey=True)
    for axes, (case, of_case) in zip(all_axes, by_case.items(), strict=True):
        for k, (n, of_size) in enumerate(groups(of_case, "n")):
            dashes: Look = {"linestyle": ("--", "-", ":")[k % 3]}  # colours tell the methods apart
            theirs = where(of_size, rule="lepski")
            label = f"paper's rule, {size_label(n)}"
            axes.loglog(theirs["penalty"], theirs["ratio"], ms=3, label=label, **PAPERS | dashes)
            ours = where(of_size, rule="estimate")
            label = f"estimate, {size_label(n)}"
            axes.axhline(ours["ratio"][0], label=label, color=MAIN["color"], **dashes)
        axes.set(title=MODELS_IN_WORDS[case], xlabel=r"penalty $\varpi$")
    figure.supylabel("mean squared sup error over that of the best fixed bandwidth")
    legend_below(figure, all_axes[0])
    return figure, where(rows, rule="estimate")


def plot_comparison(rows: Table) -> Drawn:
    """A panel per size and a row per law: the error of `estimate` over each other method's."""
    others = [method for method, _ in groups(rows, "method") if method != "estimate"]
    laws = [law for law, _ in groups(rows, "law")]
    by_size = dict(groups(rows, "n"))
    figure, all_axes = panels(len(by_size), size=(3.6, 0.19 * len(laws) + 1), sharey=True)
    for axes, (n, of_size) in zip(all_axes, by_size.items(), strict=True):
        for k, method in enumerate(others):
            of_method = where(of_size, method=method)
            ratios = np.maximum(of_method["ratio"], LEAST_RATIO)
            at = [laws.index(law) for law in of_method["law"]]
            look = series(k) | {"linestyle": "none"}
            axes.semilogx(ratios, at, ms=4, label=method, **look)
        axes.axvline(1, color="k", lw=0.8)
        axes.set(title=size_label(n), xlim=(0.025, 4), ylim=(len(laws), -1))
        axes.set_xlabel("error of estimate over the other method's")
        axes.set_xticks([LEAST_RATIO, 0.1, 0.3, 1, 3], [f"≤ {LEAST_RATIO}", "0.1", "0.3", "1", "3"])
    all_axes[0].set_yticks(range(len(laws)), _starred_if_held_out(rows, "law"), size="small")
    all_axes[0].set_ylabel("law (* held out from the tuning)")
    legend_below(figure, all_axes[0])
    return figure, where(rows, method="estimate", n=rows["n"].max())


def plot_baselines(rows: Table) -> Drawn:
    """A panel per model and estimated function: each method's error against N."""
    parts = list(combinations(rows, "target", "case"))
    figure, all_axes = panels(len(parts), columns=2, size=(4, 3))
    looks = _looks_of_methods(rows)
    lines = {}  # no one panel has all the methods for the legend
    for axes, (case, part) in zip(all_axes, parts, strict=True):
        for method, curve in groups(part, "method"):
            look = looks[method]
            (lines[method],) = axes.semilogy(np.log2(curve["n"]), curve["mean_error"], **look)
        target = "distribution function" if case["target"] == "cdf" else case["target"]
        axes.set(title=f"{MODELS_IN_WORDS[case['case']]}: {target}", xlabel=r"$\log_2 N$")
        axes.set_ylabel("mean squared sup error")
    figure.legend_below(lines)
    return figure, where(rows, n=rows["n"].max())


def plot_coverage(rows: Table) -> Drawn:
    """A row per model: how often each band covers, and the error of `solve` over its half-width."""
    ours = where(rows, band="solve")
    names = ours["case"].tolist()
    figure, (left, right) = panels(2, size=(3.8, 0.2 * len(names) + 1.2), sharey=True)
    for k, (kind, of_kind) in enumerate(combinations(rows, "band", "target")):
        at = [names.index(name) for name in of_kind["case"]]
        label = f"{kind['band']}: {kind['target']}"
        left.scatter(100 * of_kind["coverage"], at, 20, COLOURS[k], marker=MARKERS[k], label=label)
    left.axvline(NOMINAL_COVERAGE, color="k", lw=0.8, ls="--", label="nominal")
    at = list(range(len(names)))
    medians = ours["error_over_half_width"]
    right.hlines(at, medians, ours["worst_over_half_width"], color=COLOURS[0])
    right.scatter(medians, at, 20, COLOURS[0])
    right.axvline(1, color="k", lw=0.8)
    words = MODELS_IN_WORDS | {
        name: f"{MODELS_IN_WORDS[model]}, own tolerance" for name, model in REPEATED.items()
    }
    ticks = [words.get(name, name) for name in _starred_if_held_out(ours, "case")]
    left.set_yticks(at, ticks, size="small")
    for axes in (left, right):
        axes.axhline((ours["half"] == "paper").sum() - 0.5, color="0.6", lw=0.8)
    left.set_ylabel("hard cases (* held out from the tuning); above the line, the paper's models")
    left.set(xlabel="coverage (%)", ylim=(len(names), -1))
    right.set(xlabel="error over half-width: median to worst", xlim=(0, None))
    legend_below(figure, left)
    return figure, rows


def plot_speed(rows: Table) -> Drawn:
    """A panel per model, with a line for each method.

    That is its Pareto front over all sizes and numbers of steps: the runs that no faster one beats.
    The rows that are returned are the most accurate of each front.
    """
    by_case = dict(groups(rows, "case"))
    figure, all_axes = panels(len(by_case), sharey=True)
    looks = _looks_of_methods(rows)
    best = []
    for axes, (case, of_case) in zip(all_axes, by_case.items(), strict=True):
        for method, runs in groups(of_case, "method"):
            runs = ordered(runs, "seconds")
            seconds = runs["seconds"]
            errors = runs["error"]
            on_front = errors <= np.minimum.accumulate(errors)
            best.append({name: column[on_front][-1:] for name, column in runs.items()})
            axes.loglog(seconds[on_front], errors[on_front], label=method, ms=4, **looks[method])
        axes.set(title=case if "d =" in case else f"{case}, d = 1", xlabel="CPU seconds")
    all_axes[0].set_ylabel("mean sup error")
    legend_below(figure, all_axes[0])
    return figure, stack(best)


def _looks_of_methods(rows: Table) -> dict[str, Look]:
    others = [method for method, _ in groups(rows, "method") if method not in LOOKS]
    return LOOKS | dict(zip(others, map(series, SPARE_SERIES), strict=False))


def _starred_if_held_out(rows: Table, column: str) -> list[str]:
    """The names in a column, with a star on those that had no part in tuning the method."""
    held_out = set(where(rows, half="held out")[column])
    return [f"{name} *" if name in held_out else name for name, _ in groups(rows, column)]
