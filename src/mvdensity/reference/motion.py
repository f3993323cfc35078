"""A moving mesh. A law that travels as a whole is nearly at rest in a frame that follows its mean.

The steps can then be far longer. In that frame the drift is b less the frame's velocity.

The mean moves at v = ∫ J, for the flux J, and the flux in its frame is J − v p. The mesh follows in
a step of length h if ∫ |J − v p| < RESHAPING · |v|, if |v| h > WORTHWHILE · scale, and if no wall
is within CLEARANCE · |v| h of the mesh.
"""

from dataclasses import dataclass

import numpy as np

from mvdensity.core.checks import Array
from mvdensity.core.domains import Axis
from mvdensity.reference import fokker_planck
from mvdensity.reference.elements import Law

RESHAPING = 1 / 3  # a law that changes its shape faster gains little from the frame
WORTHWHILE = 0.01  # a shorter move does not limit the step
CLEARANCE = 2  # leaves room for the frame's acceleration


@dataclass(frozen=True)
class Motion:
    """Of the mesh during one step."""

    velocity: float = 0.0
    acceleration: float = 0.0

    def shift(self, elapsed: float) -> float:
        return elapsed * (self.velocity + self.acceleration * elapsed / 2)


class Follower:
    """Chooses the motion of each step. The mesh stays at rest up to the time `still_until`."""

    def __init__(self, axis: Axis) -> None:
        self.still_until = 0.0
        self._axis = axis
        self._seen: list[tuple[float, float]] = []  # the last times, and the mean's velocity then

    def motion(self, law: Law, drift: Array, diffusivity: Array, t: float, h: float) -> Motion:
        """For the step from t to t + h, given b and D at its first stage."""
        mesh = law.mesh
        time = t + h / fokker_planck.ORDER
        gains = fokker_planck.inflow(law, drift, diffusivity)
        velocity = float(gains @ (mesh.nodes - mesh.edges[0]))
        accepted = [seen for seen in self._seen if seen[0] <= t]
        self._seen = [*accepted[-1:], (time, velocity)]
        earlier, was = self._seen[0]
        acceleration = (velocity - was) / (time - earlier) if time > earlier else 0.0
        if abs(acceleration) * h > abs(velocity):  # too unsteady to extrapolate
            acceleration = 0.0

        way = abs(velocity) * h
        is_free = self._axis.contains(mesh.edges[[0, -1]] + CLEARANCE * np.array([-way, way])).all()
        flux = fokker_planck.inflow(law, drift - velocity, diffusivity).cumsum()
        travels = np.abs(flux) @ mesh.sizes < RESHAPING * abs(velocity)
        if t >= self.still_until and is_free and travels and way > WORTHWHILE * law.scale:
            return Motion(velocity, acceleration)
        return Motion()
