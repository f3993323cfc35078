"""What the rounds of `solve` cost, and when to give up.

Costs are counted in particle-steps, or what takes as long, and never in seconds. So whether a
tolerance is refused does not depend on the machine.
"""

from dataclasses import dataclass

from mvdensity.band.planning import Plan
from mvdensity.band.replicates import MAX_STEPS, Design
from mvdensity.core.checks import Array

BUDGET = 2e10  # about twenty minutes of a core
PATIENCE = 4e8  # that is spent on a bias that does not fall
FAR_PATIENCE = 1 / 4  # of that is spent to confirm that the tolerance is beyond the budget
SECONDS = 6e-8  # per particle-step of a user's model, with its estimates; for the message only

STEP = 3000  # the fixed cost of a step
DIRECT_PAIR = 0.3  # the cost of one of the `Convolver`'s direct pairs,
ROUGH_PAIR = 0.15  # and of one of its rough pairs
OTHER_KERNELS = 4  # sums of kernels in a replicate, beside those of the narrower bandwidths
KERNEL_PAIRS = 200  # of a point and a particle cost one particle-step, in a direct sum

WHY_STUCK = {
    "time_step": "the bias of the time step does not fall with the step: the noise jumps, or a "
    "coefficient is singular or has detail too fine for these steps",
    "smoothing": "the estimate keeps changing as the bandwidth shrinks: near one of the points x "
    "the density jumps, is unbounded, or has a very narrow peak",
}


@dataclass
class Budget:
    """What has been spent on the points x, and what the last replicate says of further ones."""

    x: Array
    spent: float = 0.0
    particle_steps: int = 0
    direct: float = 0.0  # a particle-step's pairs cost this times N,
    rough: float = 0.0  # and this

    def charge(self, design: Design, direct_pairs: int, rough_pairs: int) -> None:
        """For one replicate, which summed so many pairs."""
        self.direct = DIRECT_PAIR * direct_pairs / (design.n * design.particle_steps)
        self.rough = ROUGH_PAIR * rough_pairs / design.particle_steps
        self.spent += self.cost(design)
        self.particle_steps += design.particle_steps

    def is_quadratic(self, design: Design) -> bool:
        """Whether sums over all pairs make most of the cost."""
        return self.direct * design.n > 1

    def cost(self, design: Design) -> float:
        """Of a replicate. For d > 2, kernels are direct sums."""
        per_value = design.n / KERNEL_PAIRS if self.x.shape[1] > 2 else 1
        kernels = (len(design.factors) + OTHER_KERNELS) * per_value * self.x.size
        per_particle_step = 1 + STEP / design.n + self.direct * design.n + self.rough
        return design.particle_steps * per_particle_step + kernels

    def obstacle(self, ahead: Plan) -> str | None:
        """Why to give up, if the next round is dear and the last out of reach."""
        soon = self.spent + ahead.count * self.cost(ahead.design)
        cannot_go_on = ahead.design.counts[-1] > MAX_STEPS
        if ahead.stuck:
            return WHY_STUCK[ahead.stuck] if soon > PATIENCE or cannot_go_on else None
        total = self.spent + ahead.last_count * self.cost(ahead.last)
        steps = ahead.last.counts[-1]
        is_out_of_reach = total > BUDGET or steps > MAX_STEPS
        if not (is_out_of_reach and (soon > FAR_PATIENCE * PATIENCE or cannot_go_on)):
            return None
        cause = (
            f"it would cost about {total:.0e} particle-steps ({total * SECONDS / 3600:.2g} hours "
            f"of one core) in {steps} steps; the budget is {BUDGET:.0e} in {MAX_STEPS} steps"
        )
        if ahead.design.jumps:
            cause += ". A coefficient jumps, so the bias falls slowly"
        return cause
