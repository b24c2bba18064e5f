"""Many missions in batches, each batch with a random stream of its own, so that it can run anywhere."""

import math
import pickle
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.compiled import thread_count
from mcmp_ros.files.scenario import Scenario
from mcmp_ros.files.text import FilePath
from mcmp_ros.mission.mission import Mission
from mcmp_ros.planning.planner import Planner
from mcmp_ros.planning.query import MissionQuery, Plan, Query
from mcmp_ros.planning.route_planner import RoutePlanner
from mcmp_ros.robots.model import RobotModel
from mcmp_ros.settings import Settings
from mcmp_ros.sim.cluster import run_on_cluster
from mcmp_ros.sim.crowd import Crowd
from mcmp_ros.sim.episode import Episode, NaiveMission, Timeline, Watch, run_episode
from mcmp_ros.sim.fingerprint import Fingerprint
from mcmp_ros.sim.outcome import Outcome
from mcmp_ros.sim.pool import run_in_pool
from mcmp_ros.sim.record import Record
from mcmp_ros.sim.scene import Scene, blank_grid
from mcmp_ros.world.world import World

_BATCH = 25  # missions that share a planner seed and a start heading
_HEADING_TRIES = 200


@dataclass(frozen=True, eq=False)
class Campaign:
    """`changes` are later worlds with their times. `naive` gives each replan a fresh α and adopts it.

    Without `has_map`, the robot's map is blank throughout. Trips are numbered from 0, and a trip does not
    depend on how many follow. Workers get the whole object, pickled.
    """

    scenario: Scenario
    episodes: int
    changes: Timeline = ()
    naive: bool = False
    has_map: bool = True

    @property
    def maps(self) -> Timeline:
        """What the robot is given."""
        world = self.scenario.world
        if self.has_map:
            return [(0.0, world), *self.changes]
        grid = blank_grid(world, self.scenario.settings.robot.planning_radius)
        return [(0.0, World.from_grid(grid, unknown="free"))]

    @property
    def fingerprint(self) -> Fingerprint:
        """Of all that decides how its trips go."""
        return Fingerprint.of(self.scenario.settings, self.scenario, self, but=("scenario", "episodes"))

    @property
    def _batch_size(self) -> int:
        """With scans or movers no query repeats, so a batch would save nothing."""
        return 1 if self.scenario.settings.lidar.range or self.scenario.has_movers else _BATCH

    @property
    def batches(self) -> list[range]:
        """The trips of each."""
        trips, size = range(self.episodes), self._batch_size
        return [trips[first : first + size] for first in trips[::size]]

    def run(
        self, advanced: Callable[[int], object] = lambda count: None, processes: int = 0, *,
        scheduler: str | None = None, record: FilePath | None = None,
    ) -> Outcome:  # fmt: skip
        """Run on a Dask `scheduler`, or else in `processes`, by default one per core.

        The batches in the file `record` are not run again, and the others are added to it as they finish.
        The outcome depends on `planner.seed`, and on none of these. Raises McmpError.
        """
        batches, total, early = self.batches, Outcome(), {}
        with ExitStack() as stack:
            kept = None if record is None else stack.enter_context(Record(record, self.fingerprint))
            missing = [batch for batch in batches if not (kept and batch in kept)]
            if kept and missing:
                kept.check_resumable(Runner(self))
            if kept:
                advanced(self.episodes - sum(map(len, missing)))
            finished = stack.enter_context(closing(self._finished(missing, processes, scheduler)))
            for batch in batches:  # In order, since a sum of floats depends on it.
                while batch not in early and not (kept and batch in kept):
                    done, early[done] = next(finished)
                    if kept:
                        kept.add(done, early[done])
                    advanced(len(done))
                total.add(kept[batch] if kept and batch not in early else early.pop(batch))
        return total

    def replay(self, trip: int, watch: Watch | None = None) -> Episode:
        """That trip again. The earlier ones of its batch are run too, since they share its random stream."""
        batch, place = divmod(trip, self._batch_size)
        *_, episode = self._trips(RoutePlanner(self.scenario.settings), batch, [*[None] * place, watch])
        return episode

    def run_batch(self, planner: Planner, batch: range) -> Outcome:
        total, episodes = (
            Outcome(),
            self._trips(planner, batch.start // self._batch_size, [None] * len(batch)),
        )
        for trip, episode in zip(batch, episodes, strict=True):
            total.add(Outcome.of(episode, trip, self.scenario))
        return total

    def _finished(
        self, batches: Sequence[range], processes: int, scheduler: str | None
    ) -> Generator[tuple[range, Outcome], None, None]:
        """In any order. Nothing is started until the first is asked for."""
        runner, processes = Runner(self), min(processes or thread_count(most=len(batches)), len(batches))
        if scheduler is not None:
            yield from run_on_cluster(runner, batches, scheduler)
        elif processes > 1:
            Planner().warm_up()  # Compile once, not in every worker.
            yield from run_in_pool(runner, batches, processes)
        else:
            yield from ((batch, runner(batch)) for batch in batches)

    def _trips(self, planner: Planner, stream: int, watches: Sequence[Watch | None]) -> Iterator[Episode]:
        """A mission for each of `watches`, from one random stream."""
        scenario = self.scenario
        rng = np.random.default_rng([scenario.settings.planner.seed, stream])
        settings = scenario.settings.updated({"planner.seed": int(rng.integers(2**60))})
        if self.naive:
            settings = settings.updated({"mission.reserve": 0.0})
        start, heading = planner.model(scenario.world.dimension).end("start", scenario.start)
        worlds = [(0.0, scenario.world), *self.changes]
        scenes = [(since, Scene(world, scenario.unmapped)) for since, world in worlds]
        if heading is None:
            heading = _free_heading(scenes[0][1], start, planner.model(len(start)), rng)
        maps, policy = self.maps, NaiveMission if self.naive else Mission
        plans = planner if self._batch_size == 1 else MemoizedPlanner(planner)
        for watch in watches:
            crowd = Crowd.of(scenario, rng) if scenario.has_movers else None
            yield run_episode(
                settings, plans, maps, start, heading, scenario.goal, rng, policy, scenes, crowd, watch
            )


class Runner:
    """Runs batches of a campaign, and keeps the roadmaps between them. It can be pickled until it has run."""

    def __init__(self, campaign: Campaign) -> None:
        self._campaign = campaign
        self._planner: Planner | None = None

    def __call__(self, batch: range) -> Outcome:
        self._planner = self._planner or RoutePlanner(self._campaign.scenario.settings)
        return self._campaign.run_batch(self._planner, batch)


def _free_heading(scene: Scene, start: Floats, model: RobotModel, rng: np.random.Generator) -> float:
    """A random one at which the body fits at the start, if one turns up."""
    for _ in range(_HEADING_TRIES):
        heading = rng.uniform(-math.pi, math.pi)
        if not (model.settings.robot.has_heading and scene.blocks(model, start, heading)):
            break
    return heading


class MemoizedPlanner:
    """Answers a repeated query from memory. Most repeat, since the budget does not depend on the noise."""

    def __init__(self, planner: Planner) -> None:
        self._planner = planner
        self._plans: dict[tuple[str, bytes], Plan] = {}

    def plan(self, world: World, query: Query, cancelled: Callable[[], bool]) -> Plan:
        # A search takes no simulated time, so none is ever due.
        key = (
            world.digest,
            pickle.dumps(replace(query, is_due=bool) if isinstance(query, MissionQuery) else query),
        )
        if key not in self._plans:
            self._plans[key] = self._planner.plan(world, query, cancelled)
        return self._plans[key]

    def model(self, dimension: int) -> RobotModel:
        return self._planner.model(dimension)

    def for_robot(self, settings: Settings) -> "MemoizedPlanner":
        return MemoizedPlanner(self._planner.for_robot(settings))
