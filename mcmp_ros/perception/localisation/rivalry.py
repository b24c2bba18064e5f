"""The odds between the present pose and a rival that the localiser stands for."""

import math
from collections import deque
from collections.abc import Callable

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.perception.localisation.comparison import Comparison
from mcmp_ros.perception.localisation.scan_model import DECISIVE
from mcmp_ros.perception.sources.deskewing import DeskewedScan
from mcmp_ros.world.se2 import motion_between, moved

_KEPT, _STRIDE = 40, 1.0  # past scans, and m between them
_NOVELTY = 0.5  # Of such a scan, since it shares much with the last.
_AT_A_TIME = 3  # past scans that are matched anew
_ALIKE = 0.04  # Of a score: by how much two places that are alike differ on a real map.
_TELLING = 4.0  # A difference beyond that counts for more than a score, since the building's changes cancel.
_CARRIED = -3 * DECISIVE  # The odds that the robot was moved unawares, so that its past does not count.
_WORD = DECISIVE + 1.0  # The most that the localiser's word counts for: enough, if the scans do not object.
_FOR_A_METRE, _FOR_A_SECOND = 4.0, 0.5  # that it keeps to its word

Search = Callable[[DeskewedScan, Floats], Comparison]
"""The best fit of a scan about a pose."""


class Rivalry:
    """Each is scored on all the scans of the way here, so the end of an aisle still counts in its middle.

    Where those cannot tell, the present pose rests only on what the localiser once said. If that has jumped
    to the rival, its newer word wins. One that has only drifted off has no say. `odds` are the rival's, as a
    logarithm.
    """

    def __init__(self, search: Search, differ: Callable[[Floats, Floats], bool]) -> None:
        self._search, self._differ = search, differ
        self._past: deque[tuple[DeskewedScan, Floats]] = deque(maxlen=_KEPT)
        self.settle()

    def settle(self) -> None:
        """There is no rival."""
        self.odds, self._evidence, self._word, self._lead = -math.inf, 0.0, 0.0, 0.0
        self._has_a_say = self._has_one_past = False
        self._last: Comparison | None = None
        self._unread = list[tuple[DeskewedScan, Floats]]()
        self._cursor = np.zeros(3), np.zeros(3)  # The two poses for the oldest scan that has been read.

    @property
    def is_in_doubt(self) -> bool:
        return self.odds > -DECISIVE

    @property
    def is_decided(self) -> bool:
        """For the rival."""
        return self.odds > DECISIVE and not self._unread

    def forget_the_way(self) -> None:
        self._past.clear()
        self.settle()

    def remember(self, present: Comparison) -> None:
        if not self._past or math.dist(self._past[-1][1][:2], present.pose[:2]) > _STRIDE:
            self._past.append((present.deskewed, present.pose))

    def weigh(self, present: Comparison, rival: Comparison, is_told: bool, has_jumped: bool) -> None:
        """A localiser that `is_told` a pose speaks for somebody who may have carried the robot there."""
        last, self._last, ahead = self._last, present, lead(rival.score, present.score)
        self._has_a_say = is_told or ((self._has_a_say or has_jumped) and not self._has_one_past)
        if is_told and ahead >= 0:
            self._evidence, self._word, self._unread = 0.0, _WORD, []
        elif last:
            way = math.dist(last.pose[:2], present.pose[:2])
            self._evidence += _NOVELTY * way / _STRIDE * ahead
            self._word += _FOR_A_METRE * way + _FOR_A_SECOND * (present.deskewed.time - last.deskewed.time)
        else:
            self._unread, self._cursor = list(self._past)[:-1], (present.pose, rival.pose)
        for _ in range(_AT_A_TIME):
            if self._unread and self._evidence + min(ahead, 0.0) > _CARRIED:
                self._read_back()
        if self._evidence <= _CARRIED:
            self._evidence, self._unread = _CARRIED, []
        lasting, self._lead = min(ahead, self._lead), ahead  # A lead counts once it has been seen twice.
        self.odds = self._evidence + lasting + (min(self._word, _WORD) if self._has_a_say else -_WORD)

    def _read_back(self) -> None:
        (deskewed, pose), (present, rival) = self._unread.pop(), self._cursor
        found = self._search(deskewed, moved(rival, motion_between(present, pose)))
        self._evidence += _NOVELTY * lead(found.score, self._search(deskewed, pose).score)
        self._cursor = pose, found.pose
        if not self._differ(found.pose, pose):  # One of the two has drifted since, and that is no alias.
            self._has_one_past, self._has_a_say, self._unread = True, False, []


def lead(score: float, over: float) -> float:
    """The odds of one pose against another, as a logarithm, from one scan's scores."""
    return _TELLING * math.copysign(max(abs(score - over) - _ALIKE * abs(over), 0.0), score - over)
