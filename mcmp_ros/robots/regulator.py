"""The interface of a robot's feedback law, which turns odometry into commands."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

from mcmp_ros.arrays import Floats
from mcmp_ros.robots.command import Command
from mcmp_ros.robots.lqg import Gains
from mcmp_ros.robots.monitor import Monitor
from mcmp_ros.robots.sensing import Sensing
from mcmp_ros.robots.trajectory import Trajectory

HINDSIGHT = 0.8  # Of a step. A sample of the next step's own time must not be used twice.


class Jump(Exception):
    """The odometry is where the noise model cannot have put it."""


@dataclass(eq=False)
class Motion:
    """A trajectory that is tracked with `gains`. `step` is the next to run.

    A base that is slowed from outside makes only the `rate` of each command. Its plan's clock then runs as
    slowly, and stands a `fraction` of a step beyond `step`.
    """

    trajectory: Trajectory
    gains: Gains
    step: int = 0
    fraction: float = 0.0
    rate: float = 1.0

    @cached_property
    def states(self) -> Floats:
        return self.trajectory.states

    def advance(self, steps: float) -> None:
        station = min(max(self.step + self.fraction + steps, 0.0), self.trajectory.steps)
        self.step = int(station + 1e-9)
        self.fraction = max(station - self.step, 0.0)

    def now(self, rows: Floats) -> Floats:
        """The value at the clock's time, of `rows` that are one for each step."""
        if not self.fraction or self.step + 1 >= len(rows):
            return rows[min(self.step, len(rows) - 1)]
        return rows[self.step] + self.fraction * (rows[self.step + 1] - rows[self.step])


class Regulates(Protocol):
    """What the tracker needs of a robot's feedback law."""

    sensing: Sensing
    monitor: Monitor

    @property
    def estimate(self) -> Floats:
        """The filter's δx̂, which carries over from one motion to the next."""

    @property
    def is_engaged(self) -> bool:
        """Whether the last command came from `step`."""

    def start(self, velocity: Floats) -> None:
        """Begin afresh, on a trajectory with this first velocity."""

    def hold(self, command: Command, now: float) -> Command:
        """Note a command that tracks nothing, and pass it on."""

    def step(self, motion: Motion, now: float) -> Command:
        """Run the next step of `motion`. Raises Jump."""
