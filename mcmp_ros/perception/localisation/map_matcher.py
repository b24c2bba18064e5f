"""Where a robot is on its map: by its scans, its wheels and its localiser together."""

import cmath
import itertools
import math

import numpy as np
from scipy.special import expit

from mcmp_ros.arrays import Floats
from mcmp_ros.perception.localisation.comparison import Comparison, map_target
from mcmp_ros.perception.localisation.matching import match, point_target
from mcmp_ros.perception.localisation.pose_estimator import Jump, ScanMatcher
from mcmp_ros.perception.localisation.rivalry import Rivalry, lead
from mcmp_ros.perception.localisation.scan_model import DECISIVE, ScanModel
from mcmp_ros.perception.localisation.wheel_odometry import WheelOdometry
from mcmp_ros.perception.obstacles.surroundings import Surroundings
from mcmp_ros.perception.sources.deskewing import DeskewedScan
from mcmp_ros.robots.base.localisability import ARMS, scan_information
from mcmp_ros.robots.model import RobotModel
from mcmp_ros.robots.odometry import Odometry
from mcmp_ros.world.se2 import difference
from mcmp_ros.world.surfaces import surfaces_of
from mcmp_ros.world.world import World

_SEARCHED = np.diag([0.2, 0.2, 0.08]) ** 2  # How far off a seed may be.
_AROUND = [
    np.array([shift.real, shift.imag, turn])
    for radius, count in ((0.0, 1), (0.6, 6), (1.2, 12))
    for turn in (0.0, -0.35, 0.35)
    for shift in (cmath.rect(radius, math.tau * spoke / count) for spoke in range(count))
]
_TRIES = 3  # of those at a time
_A_PALLET = 1.0  # m of surface. Few buildings change by more in both ways at one place.
_JUDGING = 0.2  # s between the scans that are scored
_SECOND_OPINIONS = 1.0  # s between them, while nothing is in doubt


class MapMatcher(ScanMatcher):
    """`judged` is the last `comparison` that was scored."""

    def __init__(
        self, model: RobotModel, wheels: WheelOdometry, world: World, surroundings: Surroundings
    ) -> None:
        super().__init__(model, wheels, has_map=True)
        self._surroundings = surroundings
        self.set_map(world)
        self.judged: Comparison | None = None
        self._rivalry, self._around = Rivalry(self._search, self._differ), itertools.cycle(_AROUND)
        self._score, self._asked_at, self.is_told = 0.0, -math.inf, False
        self._information = np.zeros((3, 3))

    def set_map(self, world: World) -> None:
        self._world, self._surfaces = world, surfaces_of(world)
        self._target = map_target(self._surfaces, self.scan_model)

    @property
    def is_lost(self) -> bool:
        return self._score < -DECISIVE

    @property
    def is_in_doubt(self) -> bool:
        return self._rivalry.is_in_doubt

    @property
    def map_error(self) -> float:
        """The deviation of a surface from where it is drawn. No map says where in its cell a wall is."""
        return math.hypot(self.scan_model.deviation, min(abs(self.filter.thickness), self._surfaces.cell / 2))

    @property
    def covariance(self) -> Floats:
        """Of the pose in the map, with the map's own error."""
        return self.filter.covariance + np.diag(self.map_error / ARMS) ** 2

    @property
    def measured(self) -> dict[str, float]:
        return {"lidar.map_error": self.map_error, "noise.offset": self.witness.offset}

    def whole_covariance(self, odometry: Odometry) -> Floats:
        """Where scans and odometry disagree on the time, either may be wrong.

        Beyond the map, the robot's place on it is known only as well as the localiser knows it.
        """
        mistimed = np.append(odometry.velocity, odometry.turn_rate) * self.calibration.delay
        unmapped = self.judged.unmapped_share if self.judged else 0.0
        return self.covariance + np.outer(mistimed, mistimed) + unmapped**2 * self.witness.covariance

    def observe(self, odometry: Odometry) -> None:
        if self.witness.observe(odometry):
            self._asked_at, self.is_told = -math.inf, self._has_rested(odometry.time)

    def observe_deskewed(self, deskewed: DeskewedScan) -> Jump | None:
        time, last = deskewed.time, self.judged
        if last is None:
            seed = self.witness.pose_at(time)
            return self._begin(self._search(deskewed, seed), seed)
        rolled = self.pose_at(time)
        self._track(deskewed, self._target, float(expit(self._score + DECISIVE)), last.unmapped_share)
        self._carry_surroundings(deskewed, rolled)
        present = self.comparison = self._compared(deskewed, self.filter.pose.copy(), self.filter.thickness)
        if (elapsed := time - last.deskewed.time) < _JUDGING - 1e-6:
            return None
        self._judge(present, max(present.score, last.score), elapsed)  # One bad scan loses nobody.
        is_due = time >= self._asked_at + (0.0 if self.is_lost else _SECOND_OPINIONS / (1 + self.is_in_doubt))
        better = self._better(present) if is_due else None
        return self._begin(better, present.pose) if better else None

    def placed(self, odometry: Odometry) -> Odometry | None:
        if self.judged is None:
            return None
        return self._with_pose(
            odometry, self.filter.covariance_as_mounted, self._information + self.witness.information
        )

    def _carry_surroundings(self, deskewed: DeskewedScan, rolled: Floats) -> None:
        """The map has moved the pose from where the wheels had it. A point out of view must not stay behind.

        The last scan tells how much of that was a slip of the wheels. The points go along with the rest.
        """
        memory, change = self._surroundings.memory, difference(self.filter.pose, rolled)
        way, turn = math.hypot(*change[:2]), abs(change[2])
        if way + turn * memory.at_hand > memory.link / 2 and (last := self.comparison):
            normals = last.deskewed.normals * np.exp(1j * last.pose[2])
            target, model = point_target(last.points, normals, memory.link), ScanModel(memory.link / 2)
            spread = np.diag(np.array([way, way, turn, 0.0, 0.0]) ** 2 + 1e-10)
            among = match(deskewed, target, model, np.append(rolled, [0.0, 0.0]), spread).estimate[:3]
            self._surroundings.carry(among, self.filter.pose, memory.horizon)

    def _judge(self, present: Comparison, score: float, elapsed: float) -> None:
        self.judged, self._score = present, score
        offsets, lengths = present.points - complex(*present.pose[:2]), present.agreeing * (not self.is_lost)
        self._information = scan_information(
            offsets, present.pairs.normals, lengths, self.lidar, self._surfaces.cell
        )
        self._rivalry.remember(present)
        present.teach(elapsed)

    def _better(self, present: Comparison) -> Comparison | None:
        """A pose that has beaten the present one: the localiser's, or one from further afield."""
        deskewed, witness, rivalry = present.deskewed, self.witness, self._rivalry
        self._asked_at, is_told, self.is_told = deskewed.time, self.is_told, False
        seed = witness.pose_at(deskewed.time)
        rival = self._search(deskewed, seed) if self._differ(seed, present.pose) else None
        if rival and self._differ(rival.pose, present.pose):
            is_told = self.is_lost or (is_told and self._world.covers(seed[:2]))
            rivalry.weigh(present, rival, is_told, witness.has_changed_its_mind)
            if rivalry.is_decided and rival.score > -DECISIVE:
                witness.exonerate()
                return rival
        else:
            rivalry.settle()
        if present.outcomes.both <= _A_PALLET and present.score >= 0:
            return None
        seeds = [present.pose, *([] if rival else [seed])]
        seeds += [seed + next(self._around) for _ in range(_TRIES * self.is_lost)]
        best = max((self._search(deskewed, each) for each in seeds), key=lambda each: each.score)
        if best.score > max(present.score, 0.0) + DECISIVE:
            return best
        # Where little is in view no score is decisive by itself, but one may be if the localiser agrees.
        word = witness.preference(best.pose, present.pose, deskewed.time)
        is_better = min(best.score, word) > 0 and lead(best.score, present.score) + word > DECISIVE
        return best if is_better else None

    def _differ(self, first: Floats, second: Floats) -> bool:
        return self.witness.differ(first, second, self.covariance)

    def _search(self, deskewed: DeskewedScan, seed: Floats) -> Comparison:
        found = self.filter.matched(
            deskewed, self._target, self.scan_model, seed, self.witness.covariance + _SEARCHED
        )
        return self._compared(deskewed, found.estimate[:3], float(found.estimate[4]))

    def _compared(self, deskewed: DeskewedScan, pose: Floats, thickness: float) -> Comparison:
        return Comparison(deskewed, pose, thickness, self._surfaces, self.scan_model)

    def _begin(self, found: Comparison, before: Floats) -> Jump:
        known, deskewed, spread = self.filter, found.deskewed, self.witness.covariance
        known.start(deskewed.time, found.pose, spread)
        if found.score > -DECISIVE:
            known.absorb(
                deskewed, known.matched(deskewed, self._target, self.scan_model, found.pose, spread), 1.0
            )
        self._rivalry.forget_the_way()
        self._around = itertools.cycle(_AROUND)
        self.comparison = self._compared(deskewed, known.pose.copy(), known.thickness)
        self._judge(self.comparison, self.comparison.score, _JUDGING)
        return Jump(before, known.pose.copy(), was_wrong=True)
