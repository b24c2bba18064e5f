"""All that the sensors have shown about the robot: the obstacles of each, and the space that is free."""

from functools import reduce

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.perception.obstacles.memory import ObstacleMemory
from mcmp_ros.perception.obstacles.seen_space import SeenSpace
from mcmp_ros.robots.base.model import MobileBase
from mcmp_ros.world.footprint import Footprint
from mcmp_ros.world.returns import Returns

_STOPPING = 2.0  # times the way in which the stated robot stops, since it may turn out to be slower to obey


class Surroundings:
    """`memory` is the primary sensor's. Each other sensor has its own, since it may look over or under."""

    def __init__(self, model: MobileBase) -> None:
        self._settings, self._body, robot = model.settings, model.footprint, model.settings.robot
        self.memory, self._others = ObstacleMemory(model.settings, self._body), dict[str, ObstacleMemory]()
        self.seen = SeenSpace(self._body, _STOPPING * robot.speed * model.stopping_time)

    def memory_of(self, name: str) -> ObstacleMemory:
        if name not in self._others:
            self._others[name] = ObstacleMemory(self._settings, self._body)
        return self._others[name]

    @property
    def _memories(self) -> list[ObstacleMemory]:
        return [self.memory, *self._others.values()]

    @property
    def obstacles(self) -> Floats:
        return np.concatenate([each.obstacles for each in self._memories])

    def returns(self) -> Returns:
        return reduce(Returns.joined, (each.returns() for each in self._memories))

    def set_body(self, body: Footprint, pose: Floats | None) -> None:
        """What was seen where the body now is, at `pose`, has been picked up."""
        self._body = self.seen.body = body
        for memory in self._memories:
            memory.set_body(body)
            if pose is not None:
                memory.clear_under(pose)

    def carry(self, before: Floats, after: Floats, radius: float = np.inf) -> None:
        """The robot's pose has jumped, and its surroundings within `radius` go with it."""
        self.seen.carry(before, after)
        for memory in self._memories:
            memory.carry(before, after, radius)

    def forget(self) -> None:
        self.seen.forget()
        for memory in self._memories:
            memory.forget()
