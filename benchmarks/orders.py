"""How often the interval of `mv.convergence` covers the theory's order, over many seeds."""

import argparse
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import numpy as np

import mvdensity as mv

STEPS = {"n": 1024, "steps": [16, 32, 64, 128, 256], "repeats": 8}
SIZES = {"n": [16, 32, 64, 128], "steps": 8, "repeats": 100}
OBSERVABLES = {"weak": lambda mu: mu.mean(np.square)}
MEASURES = ("strong", "weak", "wasserstein")

GEOMETRIC = mv.Model(lambda t, x, mu: -x * mu.mean(), lambda t, x, mu: x / 2, mv.Dirac(1))
LINEAR = mv.Model(lambda t, x, mu: mu.mean() / 2 - x, 1.0, mv.Normal(2, 1))
CUBIC = mv.Model(
    lambda t, x, mu: x / 2 - x * x * x + mu.mean() / 2, lambda t, x, mu: x, mv.Dirac(1)
)
KURAMOTO = mv.Model(
    lambda t, x, mu: 2 * (mu.mean(np.sin) * np.cos(x) - mu.mean(np.cos) * np.sin(x)),
    1.0,
    mv.Normal(0, 1),
)
BOUNDED = mv.Model(
    lambda t, x, mu: np.tanh(mu.mean() - x) + 1, lambda t, x, mu: 1 + np.sin(x) / 2, mv.Normal()
)
FAINT = mv.Model(lambda t, x, mu: mu.mean() / 2 - x, lambda t, x, mu: x / 10, mv.Dirac(1))
# The model, the scheme, the levels, and the orders of the MEASURES.
CASES: dict[str, tuple[mv.Model, str, dict[str, Any], tuple[float, ...]]] = {
    "geometric, euler": (GEOMETRIC, "euler", STEPS, (0.5, 1, 1)),
    "geometric, milstein": (GEOMETRIC, "milstein", STEPS, (1, 1, 1)),
    "linear, euler": (LINEAR, "euler", STEPS, (1, 1, 1)),
    "linear, heun": (LINEAR, "heun", STEPS | {"steps": [2, 4, 8, 16, 32]}, (1, 2, 2)),
    "cubic, tamed": (CUBIC, "tamed", STEPS, (0.5, 1, 1)),
    "cubic, split_step": (CUBIC, "split_step", STEPS, (0.5, 1, 1)),
    "linear, against N": (LINEAR, "euler", SIZES, (0.5, 1, 0.5)),
    "Kuramoto, against N": (KURAMOTO, "euler", SIZES, (0.5, 1, 0.5)),
    # The rule for the interval was settled on the cases above, before these were run.
    "bounded, milstein": (BOUNDED, "milstein", STEPS, (1, 1, 1)),
    "bounded, heun": (BOUNDED, "heun", STEPS, (0.5, 1, 1)),
    "bounded, against N": (BOUNDED, "euler", SIZES, (0.5, 1, 0.5)),
    "faint noise, euler": (FAINT, "euler", STEPS, (0.5, 1, 1)),
}


def orders(case: str, seed: int) -> list[tuple[float, float, float]]:
    model, scheme, levels, _ = CASES[case]
    with warnings.catch_warnings(action="ignore"):
        study = mv.convergence(
            model, horizon=1, scheme=scheme, observables=OBSERVABLES, seed=seed, **levels
        )
    return [study.orders[measure] for measure in MEASURES]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("seeds", type=int, nargs="?", default=50)
    seeds = range(parser.parse_args().seeds)
    print("case                  measure      theory  median  intervals  covered  median width")
    with ProcessPoolExecutor() as pool:
        for case, (*_, theory) in CASES.items():
            found = np.array(list(pool.map(partial(orders, case), seeds)))
            for measure, known, fits in zip(MEASURES, theory, found.swapaxes(0, 1), strict=True):
                order, low, high = fits[np.isfinite(fits).all(axis=1)].T
                line = f"{case:22}{measure:13}{known:6}"
                if len(order):
                    covered = ((low <= known) & (known <= high)).sum()
                    line += f"{np.median(order):8.2f}{len(order):11}{covered:9}"
                    line += f"{np.median(high - low):14.2f}"
                print(line)


if __name__ == "__main__":
    main()
