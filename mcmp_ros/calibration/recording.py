"""A recording of commands and poses, and what a controller of period dt would have seen of it."""

from dataclasses import dataclass

import numpy as np

from mcmp_ros.arrays import Flags, Floats, Integers

_COMMAND_TIMEOUT = 0.5  # s; after this, whether the base still obeys a command is unknown
_LONGEST_PAUSE = 0.5  # s; a longer standstill is left out, since it would dilute the noise


@dataclass(frozen=True, eq=False)
class Track:
    """Rows of (x, y, yaw) poses or (forward, leftward, turn) commands, at increasing times in seconds."""

    times: Floats
    values: Floats

    @property
    def period(self) -> float:
        return float(np.median(np.diff(self.times)))

    def latest(self, times: Floats) -> tuple[Floats, Floats]:
        """The last row at or before each time, and its age."""
        index = np.maximum(np.searchsorted(self.times, times + 1e-6) - 1, 0)
        return self.values[index], times - self.times[index]

    def covers(self, times: Floats, longest_gap: float) -> Flags:
        """Which times have a row at most `longest_gap` before them."""
        age = self.latest(times)[1]
        return (age > -1e-6) & (age <= longest_gap)

    def nearest(self, times: Floats) -> Integers:
        """The index of the row that is nearest to each time."""
        return np.searchsorted((self.times[:-1] + self.times[1:]) / 2, times)

    def poses_at(self, times: Floats) -> Floats:
        """Interpolated poses, whose yaws do not wrap."""
        x, y, yaw = self.values.T
        return np.column_stack([np.interp(times, self.times, axis) for axis in (x, y, np.unwrap(yaw))])


@dataclass(frozen=True, eq=False)
class Recording:
    """Commands, the poses that the tracker would be given and, if known, the true ones, on one clock.

    `notes` say what the reader chose or left out.
    """

    commands: Track
    odometry: Track
    truth: Track | None = None
    notes: tuple[str, ...] = ()

    def samples(self, dt: float) -> tuple[Floats, Flags]:
        """The times of one odometry message per `dt` while driving, and which of them follow a break.

        The tracker averages faster odometry, but its errors are rarely independent, so that gets no credit.
        """
        stamps = self.odometry.times
        ticks = np.floor((stamps - stamps[0] + min(dt, self.odometry.period) / 2) / dt)
        times = stamps[np.diff(ticks, prepend=-1) > 0]
        moving = np.abs(self.commands.values).max(axis=1) > 1e-4
        if not moving.any():
            return times[:0], np.zeros(0, dtype=bool)
        driven = Track(self.commands.times[moving], self.commands.values[moving])
        usable = self.commands.covers(times, max(_COMMAND_TIMEOUT, 2 * dt))
        usable &= driven.covers(times, max(_LONGEST_PAUSE, 2 * dt))
        if self.truth is not None:
            before = np.searchsorted(self.truth.times, times + 1e-6) - 1
            gaps = np.r_[np.diff(self.truth.times), np.inf]  # Index -1 is outside at either end.
            usable &= gaps[before] <= 3 * self.truth.period
        follows = np.r_[False, usable[:-1] & (np.diff(times) < 4 * max(dt, self.odometry.period))]
        return times[usable], ~follows[usable]
