"""Many missions on all cores, and their collision rate with its interval."""

import math
import multiprocessing
import os
import pickle
import signal
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, fields

import numpy as np
from scipy.special import betaincinv

from mcmp_ros.arrays import Floats
from mcmp_ros.compiled import thread_count
from mcmp_ros.control.robots.base import RobotModel
from mcmp_ros.files.scenario import Scenario
from mcmp_ros.mission.mission import Mission
from mcmp_ros.planning.planner import Planner
from mcmp_ros.planning.query import Plan, Query
from mcmp_ros.sim.episode import Episode, NaiveMission, Timeline, run_episode
from mcmp_ros.sim.scene import Scene, blank_grid
from mcmp_ros.world.world import World

_BATCH = 25  # missions that share a planner seed and a start heading
_KEPT_TRACKS = 100
_HEADING_TRIES = 200


@dataclass
class Outcome:
    """Totals over missions. `arrivals` reached the goal untouched; `unfinished` gave up untouched."""

    episodes: int = 0
    collisions: int = 0
    arrivals: int = 0
    unfinished: int = 0
    replans: int = 0
    switches: int = 0
    stops: int = 0
    steps: int = 0
    saturated_steps: int = 0
    risk_spent: float = 0.0
    distance: float = 0.0
    tracks: list[Floats] = field(default_factory=list)
    contacts: list[Floats] = field(default_factory=list)
    gave_up_with: Counter[str] = field(default_factory=Counter)  # statuses
    gave_up_saying: Counter[str] = field(default_factory=Counter)  # messages
    risk_imposed: float = 0.0
    arrival_points: list[Floats] = field(default_factory=list)

    @classmethod
    def of(cls, episode: Episode) -> "Outcome":
        touched, counts = episode.contact is not None, episode.counts
        gave_up = not touched and not episode.arrived
        return cls(
            1, int(touched), int(episode.arrived), int(gave_up),
            counts.replans, counts.switches, counts.stops, episode.steps, episode.saturated_steps,
            episode.spent, float(np.linalg.norm(np.diff(episode.track, axis=0), axis=1).sum()),
            [episode.track], [] if episode.contact is None else [episode.contact],
            Counter([episode.status.value] * gave_up), Counter([episode.message] * gave_up),
            episode.imposed, [episode.track[-1].copy()] * episode.arrived,
        )  # fmt: skip

    def add(self, other: "Outcome") -> None:
        for entry in fields(self):
            setattr(self, entry.name, getattr(self, entry.name) + getattr(other, entry.name))
        del self.tracks[_KEPT_TRACKS:]

    def interval(self, level: float = 0.95) -> tuple[float, float]:
        """The two-sided Clopper-Pearson interval of the collision probability."""
        hits, misses, tail = self.collisions, self.episodes - self.collisions, (1 - level) / 2
        return (
            float(betaincinv(hits, misses + 1, tail)) if hits else 0.0,
            float(betaincinv(hits + 1, misses, 1 - tail)) if misses else 1.0,
        )


@dataclass(frozen=True, eq=False)
class Campaign:
    """`changes` are later worlds with their times. `naive` gives each replan a fresh α and adopts it.

    Without `has_map`, the robot's map is blank throughout.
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
    def _batch_size(self) -> int:
        """With scans no query repeats, so a batch would save nothing."""
        return 1 if self.scenario.settings.lidar.range else _BATCH

    def run(self, advanced: Callable[[int], object] = lambda count: None, processes: int = 0) -> Outcome:
        """The outcome depends on `planner.seed`, and not on `processes`, which is one per core by default."""
        total = Outcome()
        for outcome in self._batches(processes or thread_count(most=self.episodes)):
            total.add(outcome)
            advanced(outcome.episodes)
        return total

    def _batches(self, processes: int) -> Iterator[Outcome]:
        batches = range(math.ceil(self.episodes / self._batch_size))
        planner = Planner(self.scenario.settings)
        if min(processes, len(batches)) == 1:
            yield from (self.run_batch(planner, batch) for batch in batches)
            return
        planner.warm_up()  # Compile once, not in every worker.
        context = multiprocessing.get_context("spawn")
        with context.Pool(min(processes, len(batches)), _start_worker, (self,)) as pool:
            yield from pool.imap(_run_in_worker, batches)

    def run_batch(self, planner: Planner, batch: int) -> Outcome:
        scenario, total = self.scenario, Outcome()
        rng = np.random.default_rng([scenario.settings.planner.seed, batch])
        settings = scenario.settings.updated({"planner.seed": int(rng.integers(2**60))})
        if self.naive:
            settings = settings.updated({"mission.reserve": 0.0})
        start, heading = planner.model(scenario.world.dimension).end("start", scenario.start)
        worlds = [(0.0, scenario.world), *self.changes]
        scenes = [(since, Scene(world, scenario.unmapped)) for since, world in worlds]
        if heading is None:
            heading = _free_heading(scenes[0][1], start, planner.model(len(start)), rng)
        maps, policy = self.maps, NaiveMission if self.naive else Mission
        plans = planner if settings.lidar.range else MemoizedPlanner(planner)
        for _ in range(min(self._batch_size, self.episodes - batch * self._batch_size)):
            episode = run_episode(settings, plans, maps, start, heading, scenario.goal, rng, policy, scenes)
            total.add(Outcome.of(episode))
        return total


def _free_heading(scene: Scene, start: Floats, model: RobotModel, rng: np.random.Generator) -> float:
    """A random one at which the body fits at the start, if one turns up."""
    for _ in range(_HEADING_TRIES):
        heading = rng.uniform(-math.pi, math.pi)
        if not (model.has_heading and scene.blocks(model, start, heading)):
            break
    return heading


class MemoizedPlanner:
    """Answers a repeated query from memory. Most repeat, since the budget does not depend on the noise."""

    def __init__(self, planner: Planner) -> None:
        self._planner = planner
        self._plans: dict[tuple[str, bytes], Plan] = {}

    def plan(self, world: World, query: Query, cancelled: Callable[[], bool]) -> Plan:
        key = world.digest, pickle.dumps(query)
        if key not in self._plans:
            self._plans[key] = self._planner.plan(world, query, cancelled)
        return self._plans[key]

    def model(self, dimension: int) -> RobotModel:
        return self._planner.model(dimension)


_worker: list[tuple[Campaign, Planner]] = []


def _start_worker(campaign: Campaign) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent ends the pool.
    os.environ["MCMP_THREADS"] = "1"
    _worker.append((campaign, Planner(campaign.scenario.settings)))


def _run_in_worker(batch: int) -> Outcome:
    campaign, planner = _worker[0]
    return campaign.run_batch(planner, batch)
