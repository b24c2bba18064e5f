"""Random sequences of events. Navigator moves only when certified, stops on a fault, and goes on after it."""

import math

import numpy as np
import pytest
from support.disturbances import cell_at
from support.rooms import PILLAR, WALL, room
from support.wheeled_cases import rectangle
from test_navigator import Base

from mcmp_ros import World

PLACES = ((1.0, 1.0), (1.0, 3.0), (2.0, 2.0), (4.2, 1.0), (4.5, 3.0))
EVENTS = (
    "goal",
    "move",
    "stream",
    "bad goal",
    "cancel",
    "blind",
    "false cell",
    "wall",
    "pillar",
    "jump",
    "stall",
)
ROBOTS = ({}, {"robot.model": "unicycle"}, {"robot.max_acceleration": 0.8})
UNICYCLE = {"robot.model": "unicycle", "robot.max_acceleration": 2.0, "noise.process": 2e-4}
WITH_HEADING = (UNICYCLE, UNICYCLE | {"robot.footprint": rectangle(0.3, 0.2, 0.15), "robot.reverse": True})
BRAKING = 1.5  # s


class Watched(Base):
    """Checks every step. A heavy robot may brake along the plan that it had."""

    certified = -math.inf
    total = 0.0

    def run(self, seconds, sensing=True):
        navigator = self.navigator
        for _ in range(round(seconds / 0.1)):
            speed = math.hypot(*self.twist)
            super().run(0.1, sensing)
            if navigator.phase == "driving":
                certificate, self.certified = navigator.plan.certificate, self.time
                assert certificate.holds and certificate.alpha == 0.01
            elif any(self.twist):
                assert speed > 0 and self.time - self.certified < BRAKING
            assert 0 <= navigator.risk_spent <= 0.01 and 0 <= navigator.risk_imposed <= 1
            self.total = max(self.total, navigator.risk_spent)
            assert navigator.risk_total >= 0.99 * self.total
        return self

    def show(self, *boxes):
        self.navigator.set_world(World.from_grid(room(*boxes)))
        return self


def send_random_events(seed, robots=ROBOTS):
    rng, base = np.random.default_rng(seed), Watched(changes=robots[seed % len(robots)])
    navigator, goal = base.navigator, PLACES[3]
    navigator.set_goal(goal)
    is_wanted = True  # The last goal can be reached, and has not been cancelled.
    for event in rng.choice(EVENTS, 6):
        base.run(rng.choice([0.0, 0.1, 0.4, 1.5]))
        place, yaw = PLACES[rng.integers(len(PLACES))], rng.choice([None, -1.0, 1.0])
        if event == "goal" or (event in ("move", "stream") and not is_wanted):
            goal, is_wanted = place, True
            navigator.set_goal(goal, yaw)
        elif event in ("move", "stream"):
            for count in range(5 if event == "stream" else 1):
                goal = (place[0] + 0.05 * count, place[1])
                navigator.move_goal(goal, yaw)
                base.run(0.2)
        elif event in ("cancel", "bad goal"):
            navigator.cancel() if event == "cancel" else navigator.set_goal((9.0, 9.0))
            is_wanted = False
            assert not any(base.run(BRAKING + 1).twist)
        elif event == "blind":
            assert not any(base.run(0.8, sensing=False).twist)
        elif event == "false cell":
            assert not any(
                base.show(cell_at(base.pose[:2] + 0.3 * np.array(base.twist[:2]))).run(BRAKING).twist
            )
            base.show()
        elif event in ("wall", "pillar"):
            base.show(WALL if event == "wall" else PILLAR).run(1.0).show()
        elif event == "jump" and navigator.phase != "arrived":
            base.pose = base.pose + np.array([0.0, math.copysign(0.6, 2 - base.pose[1]), 0.0])
        elif event == "stall":
            base.time += 1.0
    if is_wanted:
        assert base.finish() == "arrived", navigator.message
        assert math.dist(base.pose[:2], goal) < 0.7


@pytest.mark.parametrize("seed", range(18))
def test_random_events(seed):
    send_random_events(seed)


@pytest.mark.parametrize("seed", range(4))
def test_random_events_with_a_heading(seed):
    send_random_events(seed, WITH_HEADING)
