"""How the wheels answer commands: after a delay, and then with a first-order lag."""

import math

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.compiled import kernel
from mcmp_ros.settings import RobotSettings


class Wheels:
    """Each axis has the state a: its velocity if there is a lag, then the commands that are still to act.

    Over a step with the command u, a' = transition a + input u, and the axis moves by travel · a + direct u.
    The four are exact, also for a delay that is no whole number of steps.
    """

    def __init__(self, robot: RobotSettings) -> None:
        self.dt, self.delay, self.lag = robot.dt, robot.delay, robot.lag
        self.pending = math.ceil(self.delay / self.dt - 1e-9)
        self._lagging = int(self.lag > 0)
        self.size = self._lagging + self.pending
        basis = np.eye(self.size + 1)
        commands = [basis[-1], *basis[self._lagging : self.size]]  # The newest first.
        speed, travel = basis[0] * self._lagging, np.zeros(self.size + 1)
        early = self.delay - (self.pending - 1) * self.dt if self.pending else self.dt
        for command, duration in (
            (commands[-1], early),
            (commands[max(0, self.pending - 1)], self.dt - early),
        ):
            closed = -math.expm1(-max(duration, 0.0) / self.lag) if self.lag else 1.0
            travel = travel + command * duration + (speed - command) * self.lag * closed
            speed = speed + (command - speed) * closed
        rows = np.array([speed] * self._lagging + commands[: self.pending]).reshape(self.size, self.size + 1)
        self.transition, self.input = rows[:, :-1], rows[:, -1]
        self.travel, self.direct = travel[:-1], float(travel[-1])

    @property
    def start_steps(self) -> int:
        """How long a plan from rest must stand, for its first commands to take effect."""
        return self.pending + self._lagging

    @property
    def settling_time(self) -> float:
        """From a zero command until under 1% of the speed is left, s."""
        return self.delay + 5 * self.lag

    def feedforward(self, twists: Floats) -> tuple[Floats, Floats]:
        """The commands (steps, axes) that give these mean twists, and the states (steps + 1, size, axes).

        The twist before the first step is taken to be the same, and after the last to be zero.
        """
        steps, axes = twists.shape
        known = np.vstack([twists[:1], twists, np.zeros((2, axes))]) if steps else np.zeros((3, axes))
        known = known + self.lag * np.asarray(np.gradient(known, self.dt, axis=0))
        known[0] = known[1]
        ticks, shift = np.arange(len(known)) - 1.0, self.delay / self.dt
        wanted = np.arange(-self.pending, steps) + shift
        commands = np.column_stack([np.interp(wanted, ticks, column) for column in known.T])
        states = np.zeros((steps + 1, self.size, axes))
        for age in range(self.pending):
            first = self.pending - 1 - age
            states[:, self._lagging + age] = commands[first : first + steps + 1]
        commands = commands[self.pending :]
        if self._lagging and steps:
            states[0, 0] = twists[0]
            driven = (
                np.einsum("j,tja->ta", self.transition[0, 1:], states[:-1, 1:]) + self.input[0] * commands
            )
            states[1:, 0] = decayed(twists[0], self.transition[0, 0], driven)
        return commands, states


def decayed(start: Floats, kept: float, inputs: Floats) -> Floats:
    """The rows of x' = kept x + input, from x = `start` on."""
    result = np.array(inputs, order="C")
    result[0] += kept * start
    _accumulate(float(kept), result)
    return result


@kernel
def _accumulate(kept: float, rows: Floats) -> None:
    for step in range(1, len(rows)):
        for axis in range(rows.shape[1]):
            rows[step, axis] += kept * rows[step - 1, axis]
