"""Both halves of the loop in one process, where messages take no time."""

from collections.abc import Callable, Iterable

from mcmp_ros.errors import Status
from mcmp_ros.mission.mission import Mission
from mcmp_ros.mission.states import AT_REST, RUNNING, State
from mcmp_ros.mission.updates import MissionUpdate, Phase
from mcmp_ros.perception.obstacles.reports import Detection
from mcmp_ros.perception.sources.sensors import Reading
from mcmp_ros.planning.query import Plan
from mcmp_ros.robots.command import Command
from mcmp_ros.robots.odometry import Odometry
from mcmp_ros.settings import Outline
from mcmp_ros.tracking.loop import TrackingLoop
from mcmp_ros.world.world import World

_PHASES = {
    State.IDLE: Phase.IDLE,
    **dict.fromkeys(AT_REST, Phase.WAITING),
    **dict.fromkeys(RUNNING, Phase.DRIVING),
    State.ARRIVED: Phase.ARRIVED,
    State.FAILED: Phase.FAILED,
    State.CANCELLED: Phase.FAILED,
}
_NO_NEWS = Plan(Status.OK)


class Loop:
    """Passes between `mission` and `tracking` what the two nodes send each other.

    `news` is the last plan that was published, or why there is none. `time` is the last step's.
    """

    def __init__(self, mission: Mission, learns: bool = False) -> None:
        self.mission, self.news = mission, _NO_NEWS
        self.tracking = TrackingLoop(mission.model, learnt={} if learns else None)
        self.time: float | None = None
        self._early_requests: list[Callable[[float], object]] = []  # Those made before any time was known.

    @property
    def phase(self) -> Phase:
        return Phase.WAITING if self._early_requests else _PHASES[self.mission.state]

    @property
    def plan(self) -> Plan | None:
        return self.news if self.news.trajectory else None

    def request(self, request: Callable[[float], object]) -> None:
        """Give the mission a goal, by a call that takes the time."""
        was_active = self.mission.active
        if self.time is None:
            self._early_requests.append(request)
        else:
            request(self.time)
        if not was_active and self.phase is Phase.WAITING:
            self.news = _NO_NEWS

    def cancel(self) -> None:
        if self.phase is not Phase.IDLE:
            self._early_requests.clear()
            now = self.time or 0.0
            self.mission.abort(Status.CANCELLED, "Cancelled on request.", now)
            self._deliver(self.mission.update(None, now), now)

    def set_footprint(self, outline: Outline) -> None:
        self.mission.set_footprint(outline)
        self.tracking.set_footprint(outline)

    def step(
        self, world: World, now: float, poses: Iterable[Odometry], readings: Iterable[Reading] = (),
        detections: Iterable[Detection] = (),
    ) -> Command:  # fmt: skip
        """Take what has come since the last step, and return the command for the next `robot.dt`."""
        mission, tracking, self.time = self.mission, self.tracking, now
        mission.keep_time(now)
        tracking.keep_time(now)
        tracking.set_map(world)
        for odometry in poses:
            tracking.observe(odometry, now)
            mission.observe(odometry, now)
        for reading in readings:
            tracking.observe_reading(reading)
        for detection in detections:
            tracking.observe_detection(detection, now, now)
        if percept := tracking.perceive(now):
            mission.perceive(percept, now)
        mission.hear(tracking.report(), now)
        while self._early_requests:
            self._early_requests.pop(0)(now)
        self._deliver(mission.update(world, now), now)
        return tracking.step(now)

    def _deliver(self, updates: list[MissionUpdate], now: float) -> None:
        for update in updates:
            if update.reference:
                self.tracking.receive(update.reference, now)
            elif update.stops:
                self.tracking.tracker.brake("The planner sent a stop.")
            if update.phase is not Phase.REPLACED:
                self.news = update.plan
