"""Compare a run with its reference values and with the published ones.

The reference is a CSV file of an earlier run's values (see `values`), so it detects any change.
Published values stand in the config, with tolerances that allow for other random numbers.
"""

import csv
import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mvdensity_workflow.config.encoding import encoding_of
from mvdensity_workflow.config.settings import Config, Experiment
from mvdensity_workflow.tables.atomic import write_text
from mvdensity_workflow.tables.columns import stack, table
from mvdensity_workflow.tables.text import as_csv
from mvdensity_workflow.verify.values import TOLERANCES, Key, bar

SHOWN = 20  # mismatches that are listed one by one: about a screenful
REFERENCE_DIGITS = 10  # far finer than the tolerances, and coarser than rounding error
RENEW = "the target `renew_reference`"


@dataclass(frozen=True)
class Check:
    """One value of the run beside what was expected. A value that is missing is NaN."""

    source: str  # "reference" or "published"
    key: Key
    found: float
    expected: float
    tolerance: float

    @property
    def used(self) -> float:
        """The share of the tolerance that the difference takes up. Over 1 is a mismatch."""
        if self.found == self.expected:
            return 0.0
        if not self.tolerance:
            return math.inf
        share = abs(self.found - self.expected) / self.tolerance
        return math.inf if math.isnan(share) else share

    @property
    def is_mismatch(self) -> bool:
        return self.used > 1


def verify(found: dict[Key, float], config: Config, folder: Path) -> None:
    """Print the comparison, and raise if anything differs."""
    checks = against_reference(found, _reference(config, folder))
    checks += against_published(found, config.experiments)
    text, failed = report(checks)
    print(text)
    if failed:
        raise ValueError(f"{len(failed)} values differ, the worst: {', '.join(failed[0].key)}")


def renew(found: dict[Key, float], config: Config, folder: Path) -> None:
    """Write the values that were found as the config's reference."""
    path = _reference(config, folder)
    rows = stack(
        table(experiment=experiment, quantity=quantity, case=case, value=value)
        for (experiment, quantity, case), value in found.items()
    )
    write_text(path, as_csv(rows, digits=REFERENCE_DIGITS))
    print(f"Renewed {path}")


def _reference(config: Config, folder: Path) -> Path:
    if not config.reference:
        raise ValueError(f"the config needs `reference: FILE.csv`, which {RENEW} then writes")
    return folder / config.reference


def against_reference(found: dict[Key, float], path: Path) -> list[Check]:
    """A check for each value of the run or of the reference. One that either lacks fails."""
    if not path.is_file():
        raise ValueError(
            f"the reference {path} does not exist; with the same config, {RENEW} writes it"
        )
    data = path.read_bytes()
    try:
        rows = csv.DictReader(data.decode(encoding_of(data)).splitlines())
        expected = {(r["experiment"], r["quantity"], r["case"]): float(r["value"]) for r in rows}
        checks = []
        for key in found | expected:
            _, quantity, _ = key
            relative, absolute = TOLERANCES[quantity]
            value = expected.get(key, math.nan)
            tolerance = relative * abs(value) + absolute
            checks.append(Check("reference", key, found.get(key, math.nan), value, tolerance))
    except (KeyError, TypeError, ValueError) as error:
        raise ValueError(f"{path} is not as {RENEW} writes it ({error!r})") from error
    return checks


def against_published(found: dict[Key, float], experiments: dict[str, Experiment]) -> list[Check]:
    """A check for each value under a `published` key of these experiments."""
    checks = []
    for name, experiment in experiments.items():
        for quantity, case, value, tolerance in _published_values(experiment):
            key = name, quantity, case
            checks.append(Check("published", key, found.get(key, math.nan), value, tolerance))
    return checks


def _published_values(experiment: Experiment) -> Iterator[tuple[str, str, float, float]]:
    """The quantity, the case, the value and its tolerance, named as `values` names them."""
    sections = []
    if experiment.errors:
        cases = [f"order {order}" for order in experiment.orders]
        sections.append(("slope", cases, experiment.errors.published))
    for histogram in experiment.bandwidth_counts or []:
        axis = histogram.grid[0]
        largest_candidate = histogram.order + 1
        cases = [
            bar(histogram.order, axis.min, axis.max, penalty, largest_candidate)
            for penalty in histogram.penalties
        ]
        sections.append(("count", cases, histogram.published))
    for quantity, cases, published in sections:
        if published:
            tolerances = np.broadcast_to(published.tolerance, len(cases))
            for case, value, tolerance in zip(cases, published.values, tolerances, strict=True):
                yield quantity, case, value, tolerance


def report(checks: list[Check]) -> tuple[str, list[Check]]:
    """The text that `verify` prints, and the checks that failed, the worst first."""
    failed = [check for check in checks if check.is_mismatch]
    failed.sort(key=lambda check: check.used, reverse=True)
    lines = _summary(checks)
    lines += [_describe_mismatch(check) for check in failed[:SHOWN]]
    lines.append(f"{len(checks) - len(failed)} of {len(checks)} values agree")
    return "\n".join(lines), failed


def _summary(checks: list[Check]) -> list[str]:
    """The lines of a table with a row for each source, experiment and quantity."""
    groups: dict[tuple[str, str, str], list[Check]] = {}
    for check in checks:
        experiment, quantity, _ = check.key
        groups.setdefault((check.source, experiment, quantity), []).append(check)
    width = max(len("experiment"), *(len(experiment) for _, experiment, _ in groups))
    lines = [f"against    {'experiment':{width}}  quantity    values  worst/tolerance  result"]
    for (source, experiment, quantity), group in groups.items():
        worst = max(check.used for check in group)
        mismatches = sum(check.is_mismatch for check in group)
        result = f"{mismatches} MISMATCH" if mismatches else "ok"
        lines.append(
            f"{source}  {experiment:{width}}  {quantity:10}  {len(group):6}  {worst:15.3g}  "
            f"{result}"
        )
    return lines


def _describe_mismatch(check: Check) -> str:
    numbers = (
        f"found {check.found:.8g}, {check.source} {check.expected:.8g} ± {check.tolerance:.2g}"
    )
    return f"MISMATCH {', '.join(check.key)}: {numbers.replace(' nan', ' none')}"
