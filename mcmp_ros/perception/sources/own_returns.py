"""The returns that are the robot's own: those within its outline, and posts that move with it."""

import math

import numpy as np
from scipy import ndimage

from mcmp_ros.arrays import Flags, Floats
from mcmp_ros.perception.sources.scan import Scan
from mcmp_ros.world.footprint import Footprint
from mcmp_ros.world.se2 import motion_between, placed

_JUTTING = 0.06  # m beyond the outline that a post may be
_WIDEST = 0.08  # m of a post
_TELLING = 0.02  # m of motion, after which a thing that stands on the floor is no longer where it was seen
_SMOOTHING = 0.4  # Of each scan, in a post's place.
_LOADING = 10  # scans after a change of the body within which its new parts show
_GONE = 0.1  # Of the recent scans, which must have shown it.


class _Post:
    """The `flanks` are the beams that pass it on either side, unless the scan's seam is there."""

    def __init__(
        self, beams: slice, flanks: list[int], place: complex, rolled: Floats, is_late: bool
    ) -> None:
        self.beams, self.flanks, self.first, self.place, self.rolled = beams, flanks, place, place, rolled
        self.presence, self.is_verified, self.is_late = 1.0, False, is_late


class OwnReturns:
    """Something thin at the outline may be a post. The next motion shows whether it is.

    Until then it counts as an obstacle, unless it is there from the start or comes with a new body.
    """

    def __init__(self, body: Footprint) -> None:
        self._body, self._posts, self._layout = body, list[_Post](), (0, 0.0)
        self._searches = 0  # How many more scans may show the posts of a new body.

    def set_body(self, body: Footprint) -> None:
        self._body, self._searches = body, _LOADING

    @property
    def is_unsure(self) -> bool:
        return not all(post.is_verified or post.is_late for post in self._posts)

    def read(
        self, scan: Scan, ranges: Floats, is_return: Flags, noise: float, rolled: Floats
    ) -> tuple[Flags, Flags]:
        """Which returns are within the outline, and which are the robot's own at all."""
        gaps, is_within = np.full(len(ranges), math.inf), np.zeros(len(ranges), bool)
        reach = self._body.outer_radius + _JUTTING + 4 * noise + math.hypot(*scan.mount[:2])
        ends, near = np.zeros(len(ranges), complex), is_return & (ranges < reach)
        if near.any():
            ends[near] = complex(*scan.mount[:2]) + ranges[near] * np.exp(1j * scan.angles[near])
            gaps[near] = self._body.distances(ends[near])
            # Noise takes some of the body's returns just outside the outline.
            is_within = (gaps < 3 * noise) & (np.convolve(gaps <= noise / 2, np.ones(9), "full")[4:-4] > 0)
        is_near = gaps < _JUTTING + 3 * noise
        if is_return.any() and self._layout != (layout := (len(ranges), scan.angle_min)):
            self._layout, self._posts, self._searches = layout, [], max(self._searches, 1)
        is_own = is_within.copy()
        if is_return.any():
            is_new = is_near.copy()
            for post in self._posts:
                is_new[post.beams] = False
            if is_new.any():
                self._posts += self._candidates(scan, ranges, ends, gaps, is_new, rolled)
            self._posts = [post for post in self._posts if self._stays(post, ends, is_near, noise, rolled)]
            self._searches = max(self._searches - 1, 0)
        for post in self._posts:
            is_own[post.beams] |= is_near[post.beams] & (post.is_verified or not post.is_late)
        return is_within, is_own

    def _candidates(
        self, scan: Scan, ranges: Floats, ends: Floats, gaps: Floats, is_near: Flags, rolled: Floats
    ) -> list[_Post]:
        """Runs of near returns, across failed readings, that are thin and stand free of what is behind."""
        posts, bridged = [], ndimage.binary_dilation(is_near, iterations=2)
        seam = (0, len(ranges) - 1) if (len(ranges) + 2) * abs(scan.angle_increment) > math.tau else ()
        for (beams,) in ndimage.find_objects(ndimage.label(bridged)[0]):
            seen = is_near[beams]
            distance, gap = ranges[beams][seen].mean(), gaps[beams][seen].mean()
            is_thin = distance * abs(scan.angle_increment) * (len(seen) - 4) < _WIDEST
            if is_thin and gap < _JUTTING and ranges[beams][[0, -1]].max() > distance + _JUTTING:
                flanks = [beam for beam in (beams.start, beams.stop - 1) if beam not in seam]
                post = _Post(beams, flanks, complex(ends[beams][seen].mean()), rolled, not self._searches)
                post.is_verified = gap <= 0 and not post.is_late
                posts.append(post)
        return posts

    @staticmethod
    def _stays(post: _Post, ends: Floats, is_near: Flags, noise: float, rolled: Floats) -> bool:
        seen = is_near[post.beams]
        post.presence += _SMOOTHING * (seen.any() - post.presence)
        if post.is_verified or not seen.any():
            return bool(post.presence > _GONE)
        if post.is_late and is_near[post.flanks].any():  # A wall that slides by keeps its place too.
            return False
        post.place += _SMOOTHING * (complex(ends[post.beams][seen].mean()) - post.place)
        if_standing = complex(placed(motion_between(rolled, post.rolled), np.array(post.first)))
        if abs(if_standing - post.first) < 1e-3:
            post.first = post.place
        elif abs(if_standing - post.first) > max(_TELLING, 2 * noise):
            post.is_verified = abs(post.place - post.first) < abs(if_standing - post.first) / 2
            return post.is_verified
        return True
