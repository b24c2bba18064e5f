"""Which samples of a recording can be fitted, and what to tell its owner about the rest."""

import numpy as np

from mcmp_ros.arrays import Flags, Floats
from mcmp_ros.calibration.recording import Recording
from mcmp_ros.errors import InvalidInput
from mcmp_ros.robots.spec import kinematics_of
from mcmp_ros.settings import RobotSettings, Settings
from mcmp_ros.world.polyline import lengths

_FEWEST_STEPS = 100
_CORRECTION_TIME = 1.0  # s; about how long an error builds up before feedback removes it
_JUMP = 6.0  # standard deviations
_LEAP = 0.3  # m or rad; a localiser's ordinary corrections are smaller, and are part of its noise


def driving_samples(recording: Recording, settings: Settings) -> tuple[Floats, Flags, int]:
    """The times to fit, which of them follow a break, and how many leaps were left out.

    Raises InvalidInput for too little data.
    """
    times, restarts, leaps = _between_leaps(recording, settings)
    steps = np.diff(times)[~restarts[1:]]
    stride = max(1, round(_CORRECTION_TIME / max(settings.robot.dt, recording.odometry.period)))
    stretch = np.cumsum(restarts)
    unbroken_strides = np.sum(stretch[stride:] == stretch[:-stride])
    if len(steps) < _FEWEST_STEPS or unbroken_strides < _FEWEST_STEPS / 2:
        raise InvalidInput(
            f"Only {len(steps)} steps ({steps.sum():.1f} s) have poses and fresh, non-zero commands; "
            f"it takes {_FEWEST_STEPS}, in stretches of seconds. Record a few minutes of driving, commanded "
            "at 5 Hz or more."
        )
    return times, restarts, leaps


def _between_leaps(recording: Recording, settings: Settings) -> tuple[Floats, Flags, int]:
    """The recording's samples, broken at each rare step that no driving explains.

    A single one would otherwise set the process noise.
    """
    times, restarts = recording.samples(settings.robot.dt)
    if len(times) < _FEWEST_STEPS:
        return times, restarts, 0

    def leaping(coordinates: Floats) -> Flags:
        sizes = lengths(np.diff(coordinates, axis=0, prepend=coordinates[:1])) * ~restarts
        return sizes > max(_LEAP, _JUMP * float(np.quantile(sizes, 0.99)))

    poses = (recording.truth or recording.odometry).poses_at(times)
    leaps = leaping(poses[:, :2]) | leaping(poses[:, 2:])
    # Interpolation may smear a leap over the samples on both sides of it.
    kept = ~(leaps | np.roll(leaps, -1))
    return times[kept], (restarts | ~np.roll(kept, 1))[kept], int(leaps.sum())


def leap_notes(leaps: int) -> list[str]:
    note = (
        f"Left out {leaps} leap{'s' * (leaps > 1)} of over {_LEAP:g} m or rad in one step, as when the "
        "robot is carried or relocalised. Certificates do not cover these."
    )
    return [note] if leaps else []


def brevity_notes(driving_time: float) -> list[str]:
    note = (
        f"{driving_time:.0f} s of driving is short: the intervals are wide, and rare errors are "
        "probably missing. Record five minutes or more."
    )
    return [note] if driving_time < 60 else []


def outlier_notes(largest: float) -> list[str]:
    """`largest` is the largest innovation, in standard deviations."""
    note = (
        f"The errors are not Gaussian: one step is {largest:.0f} standard deviations off (a bump, a "
        "relocalisation or a sudden start). Certificates do not cover such jumps."
    )
    return [note] if largest > _JUMP else []


def mismatch_notes(recording: Recording, robot: RobotSettings) -> list[str]:
    """Where the recording does not suit the robot's settings."""
    notes = []
    if recording.odometry.period > 1.2 * robot.dt:
        notes.append(
            f"Odometry comes every {recording.odometry.period:.3g} s, less often than robot.dt. "
            "noise.measurement allows for that, but it is better to raise robot.dt to match."
        )
    _, leftward, turn = np.abs(recording.commands.values).max(axis=0)
    slides = kinematics_of(robot).is_holonomic
    if slides and leftward == 0 and turn > 0:
        notes.append(
            "No command moves sideways. For a differential drive, set robot.model: unicycle, and fit again."
        )
    if not slides and leftward > 0:
        notes.append(
            f"Some commands move sideways, which robot.model {robot.model} ignores. Is it omnidirectional?"
        )
    return notes
