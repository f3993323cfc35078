"""Warn if a law on a circle turns too fast for its records, whose figures are then aliased."""

import numpy as np

from mvdensity import Circle
from mvdensity.core.checks import Array
from mvdensity.core.domains import Domain, circles_of
from mvdensity.core.step import StepRecord
from mvdensity.messages import warn
from mvdensity_workflow.config.recording import recorded_steps

MOST_TURNS = 0.4  # between two records; from a half on, the short way round is the other one
FOLLOWED = 4096  # particles, at most: a coherence of 0.05 shows in these, and they cost little
# n uniform angles have a coherence above 3 / √n once in e⁹ = 8,000 times. With few particles
# 3 / √n exceeds 1, and the second constant takes its place.
CHANCE_COHERENCE = 3
FEW_COHERENCE = 0.8


class RotationWarning(RuntimeWarning):
    """Each record is right, but not the motion that they suggest."""


class RotationWatch:
    """Follows the mean direction arg z through every step, where z is the mean of exp(iθ).

    The particles' own speed does not tell: a wave can outrun them, or stand in their current.
    """

    def __init__(self, domain: Domain, steps: int) -> None:
        self._circles = circles_of(domain)
        self._stops = set(recorded_steps(steps))
        self._steps = steps
        self._steps_taken = 0
        self._rows: Array | None = None
        # Since the last record, by coordinate. It is NaN if the law had no direction in between.
        self._turns = dict.fromkeys(self._circles, 0.0)
        self._worst = 0.0, 0, 0.0  # turns, coordinate, time

    def observe(self, step: StepRecord) -> None:
        self._steps_taken += 1
        for k, circle in self._circles.items():
            self._turns[k] += self._turns_in(step, k, circle)
        if self._steps_taken not in self._stops:
            return
        for k, turns in self._turns.items():
            if abs(turns) > self._worst[0]:
                self._worst = abs(turns), k, step.t
        self._turns = dict.fromkeys(self._circles, 0.0)
        turns, k, time = self._worst
        if self._steps_taken == self._steps and turns > MOST_TURNS:
            warn(
                f"in coordinate {k + 1} the law makes {turns:.2g} turns between two records near "
                f"t = {time:.3g}, so a figure against time can show a false rate of turning. Take "
                "a shorter `horizon` with at least 200 `steps`, or a frame that turns with it",
                RotationWarning,
                severity=turns,
            )

    def _turns_in(self, step: StepRecord, k: int, circle: Circle) -> float:
        if self._rows is None:  # at random, as a user's start may deal particles out in turn
            self._rows = np.random.default_rng(0).permutation(len(step.start))[:FOLLOWED].copy()
        rows = self._rows[self._rows < len(step.start)]  # the absorbed particles have no rows
        if not len(rows):
            return np.nan
        ends = np.array([step.start[rows, k], step.end[rows, k]])
        angles = (2 * np.pi / circle.length * ends).astype(np.float32)  # for speed
        before, after = np.cos(angles).mean(axis=1) + 1j * np.sin(angles).mean(axis=1)
        chance = min(CHANCE_COHERENCE / len(rows) ** 0.5, FEW_COHERENCE)
        if min(abs(before), abs(after)) < chance:
            return np.nan
        turns = float(np.angle(after / before)) / (2 * np.pi)
        if step.applied_drift is not None:  # positions do not show the whole turns of one step
            pushed = step.h * step.applied_drift[rows, k].mean() / circle.length
            turns += round(pushed - turns)
        return turns
