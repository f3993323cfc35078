"""Say so when the steps of a run are too long for its equation.

A few particles are followed over pairs of successive steps. How their drift changed with their
position shows the drift's rate λ, and the step h is too long when hλ is not small (see
`step_symptoms`). A single step has no such pair, so it is checked only for `close_encounters`.

A jump or a reset between the two steps is a move like any other: the drift changes along with it,
and their ratio is still λ. A particle that is absorbed is left out of its pair.
"""

from typing import NamedTuple

import numpy as np

from mvdensity.core.checks import Array
from mvdensity.core.domains import Domain, nearest
from mvdensity.core.sigma import take_rows, variance_of
from mvdensity.core.step import StepRecord
from mvdensity.diagnostics.close_encounters import CloseEncounters
from mvdensity.diagnostics.step_symptoms import NOTHING, SYMPTOMS, Finding, Paths, is_slow
from mvdensity.fast.system import FastSystem
from mvdensity.messages import warn

# How much is looked at. It costs up to about a tenth of a run of the cheapest model.
FOLLOWED = 64  # particles
FEWEST_PAIRS = 8
MOST_PAIRS = 128
WORK_PER_PAIR = 2**17  # particle-steps
FEWEST_ALIVE = 1 / 4  # of the followed particles; a pair with fewer survivors says too little
# Of the mass. If the loss per step changes by more, its feedback is a jump of the whole cloud,
# which no shorter step would smooth. It is low enough to cover the onset of a blow-up.
BURST = 0.001

# A run of unknown length is judged again after at least so many more steps.
VERDICT_STEPS = 16  # as fewer, such as the very first, are not typical of it,
VERDICT_SHARE = 1 / 4  # and this share of those so far, so that the verdicts are O(log steps)

DIVERGED = 100  # a step that overshoots by this factor leaves no rate to base an advice on
ROUNDED_UP = 1.05  # so that rounding the advice to two digits does not undercut it


class StepSizeWarning(RuntimeWarning):
    """The particles do not have the equation's law, as the time step is too long."""


class _Seen(NamedTuple):
    """The followed particles in one step. Each is (particles, d), or one number for all."""

    x: Array
    drift: Array  # as the scheme applied it
    withheld: float | Array  # the rest of b
    deviation: float | Array  # √(σσᵀ)_kk
    alive: Array | None  # those that are not absorbed, if any is; the other rows mean nothing
    loss: float  # h times the flux

    def of(self, rows: Array) -> "_Seen":
        """Only these particles."""
        withheld = np.broadcast_to(self.withheld, self.x.shape)[rows]
        deviation = np.broadcast_to(self.deviation, self.x.shape)[rows]
        return _Seen(self.x[rows], self.drift[rows], withheld, deviation, None, self.loss)


class StepWatch:
    """Observes `size` particles whose scheme has this weak order for a constant σ. It warns once.

    It judges all steps so far when those that it was told to `expect` are done. To keep that cheap
    for a system that advances in short calls, the next verdict then waits for some more steps.
    """

    def __init__(self, system: FastSystem, size: int, order: float) -> None:
        self._system = system
        self._order = order
        self._size = size
        self._followed = np.arange(0, size, max(size // FOLLOWED, 1))
        self._encounters = CloseEncounters(system.convolver, size)
        self._expected = 0  # the last step that is known to come
        self._verdict_at = 0
        self._firsts: list[int] = []  # the first step of each pair, counted from 1
        self._wanted: set[int] = set()
        self._seen: dict[int, _Seen] = {}
        self._warned = False

    def expect(self, steps: int) -> None:
        """At least so many steps will now follow."""
        self._expected = max(self._expected, self._system.steps_taken + steps)

    def observe(self, record: StepRecord) -> None:
        if self._warned:
            return
        number = self._system.steps_taken
        if number > self._verdict_at:
            self._choose_pairs(number - 1)
        if number in self._wanted:
            self._keep(number, record)
        self._encounters.observe(record)
        if number == self._expected and self._has_diverged(record):
            self._warn(
                record.h,
                "the scheme has diverged. Take far shorter steps, or scheme='split_step' or "
                "'tamed', which stay stable",
                np.inf,
            )
        elif number == self._verdict_at:
            self._judge(record, number)

    def _choose_pairs(self, done: int) -> None:
        """Spread pairs evenly up to the next verdict. The second step begins one too."""
        steps = self._expected - done
        if not self._system.planned_steps:
            steps = max(steps, VERDICT_STEPS, int(VERDICT_SHARE * done))
        pairs = min(max(self._size * steps // WORK_PER_PAIR, FEWEST_PAIRS), MOST_PAIRS)
        evenly = {1 + (steps - 2) * k // (pairs - 1) for k in range(pairs)}
        firsts = sorted(done + k for k in evenly | {2} if 0 < k < steps)
        self._firsts += firsts
        self._wanted = {*firsts, *(k + 1 for k in firsts)}
        self._verdict_at = done + steps

    def _keep(self, number: int, record: StepRecord) -> None:
        if record.drift is None:  # the scheme did not look at the start
            return
        rows, alive = self._followed, None
        if record.numbers is not None:
            rows = record.numbers.searchsorted(self._followed).clip(max=len(record.numbers) - 1)
            alive = np.flatnonzero(record.numbers[rows] == self._followed)
            if len(alive) < FEWEST_ALIVE * len(rows):
                return
        drift = record.drift.take(rows, axis=0)
        withheld: float | Array = 0.0
        moved_by = record.moved_by if record.corrected_by is None else None  # if that was all
        if moved_by is not None and moved_by is not record.drift:
            applied = moved_by.take(rows, axis=0)
            drift, withheld = applied, drift - applied
        deviation: float | Array
        if record.sigma is None:  # it has used no noise
            deviation = 0.0
        elif isinstance(record.sigma, float):
            deviation = abs(record.sigma)
        else:
            deviation = np.sqrt(variance_of(take_rows(record.sigma, rows), slice(None)))
        self._seen[number] = _Seen(
            record.start.take(rows, axis=0),
            drift,
            withheld,
            deviation,
            alive,
            record.h * record.flux,
        )

    def _has_diverged(self, record: StepRecord) -> bool:
        """Whether the drift threw the outermost particle DIVERGED times as far to the other side.

        That is how an explicit scheme diverges if the drift grows faster than linearly. Distances
        are from 0, which any diverging cloud soon leaves far behind.
        """
        if record.drift is None:
            return False
        before = max(record.start.min(), record.start.max(), key=abs)
        if max(-record.end.min(), record.end.max()) <= DIVERGED * abs(before):
            return False  # a sound run ends here, with no array added to its peak memory
        outermost = (record.start == before).argmax()
        pushed = record.h * record.drift.flat[outermost]
        after = record.end.flat[outermost]
        grew = self._system.steps_taken > 1 and abs(after) > DIVERGED * abs(before) > 0
        return bool(grew and pushed / before < -DIVERGED)

    def _judge(self, record: StepRecord, steps: int) -> None:
        factor, cause = max(self._finding(record.h, steps), self._encounters.finding(record))
        if not factor:
            return
        if planned := self._system.planned_steps:
            enough = float(f"{ROUNDED_UP * planned * factor:.2g}")
            advice = f"Take about {enough:.0f} steps or more, not {planned}"
        else:
            advice = f"Take a step of about {record.h / (ROUNDED_UP * factor):.2g} or less"
        self._warn(record.h, f"{cause}. {advice}", factor)

    def _finding(self, h: float, steps: int) -> Finding:
        firsts = [k for k in self._firsts if k in self._seen and k + 1 in self._seen]
        if not firsts:
            return NOTHING
        domain: Domain = self._system.domain
        earlier, later = zip(*map(self._pair, firsts), strict=True)
        positions, drifts, withheld, deviations, *_ = zip(*earlier, *later, strict=True)
        shape = (2, len(firsts), *positions[0].shape)  # (step of the pair, pair, particle, d)
        x, drift = np.reshape([positions, drifts], (2, *shape))
        moves = nearest(domain, (x[1] - x[0]).reshape(-1, shape[-1])).reshape(shape[1:])
        changes = h * (drift[1] - drift[0])
        others = withheld + deviations
        only_drift_varies = not domain and all(isinstance(value, float) for value in others)
        if only_drift_varies and is_slow(moves, changes, steps):
            return NOTHING
        held, deviation = np.reshape([np.broadcast_to(v, shape[2:]) for v in others], (2, *shape))
        paths = Paths(
            x=x[0],
            moves=moves,
            pushes=h * drift[0],
            changes=changes,
            withheld=h * held,
            deviations=h**0.5 * deviation,
            spans=np.diff(firsts, append=firsts[-1] + 2),
            domain=domain,
            order=self._order,
        )
        return max(symptom(paths) for symptom in SYMPTOMS)

    def _pair(self, first: int) -> tuple[_Seen, _Seen]:
        """Both steps. The survivors are repeated to fill the places of absorbed particles.

        In a burst of the loss, the change of the drift that all particles share is taken out.
        """
        earlier, later = self._seen[first], self._seen[first + 1]
        if later.alive is not None:
            rows = np.resize(later.alive, len(later.x))
            earlier, later = earlier.of(rows), later.of(rows)
        if abs(later.loss - earlier.loss) > BURST:
            shared = (later.drift - earlier.drift).mean(axis=0)
            later = later._replace(drift=later.drift - shared)
        return earlier, later

    def _warn(self, h: float, finding: str, factor: float) -> None:
        """The step is too long by about that factor."""
        self._warned = True
        warn(
            f"the step {h:.3g} is too long for this equation, so the particles do not have its "
            f"law: {finding}",
            StepSizeWarning,
            severity=factor,
        )
