"""Which errors a base with a heading shows, and how large they are.

Ground truth separates the base's errors from the localiser's. Without it one fit tells them apart by their
time scales.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from mcmp_ros.arrays import Flags, Floats
from mcmp_ros.calibration.pose_likelihood import PoseFit, PoseSeries, Terms, fit_poses
from mcmp_ros.calibration.recording import Recording, Track
from mcmp_ros.calibration.response import Response
from mcmp_ros.calibration.result import YAW_INITIAL, YAW_MEASUREMENT, Fitted
from mcmp_ros.robots.spec import kinematics_of
from mcmp_ros.settings import RULES, RobotSettings
from mcmp_ros.world.se2 import motions_between

_PLAIN = ("process", "heading", "white", "yaw_white")
_TIMED = {"slip_time": ("slip", "yaw_slip"), "bias_time": ("bias", "yaw_bias")}
# Terms that cost planning time, each with the size below which it is not worth that.
_OPTIONAL = {
    "delay": 0.005, "lag": 0.01, "speed_scale": 0.003, "turn_scale": 0.003, "turning": 0.05,
    "slip": 1e-7, "yaw_slip": 1e-6, "bias": 1e-6, "yaw_bias": 1e-6,
}  # fmt: skip
_EVIDENCE = 5.0  # The gain in log-likelihood at which one more term is believed.
_CLEAR = 6.0  # Standard errors from zero, beyond which a term needs no test.
_LOST = 1e-3  # The share of the plain fit's process noise below which the full fit has none.
_UNEVEN = 0.25  # The worst direction's variance over the mean, less 1, up to which it is not worth covering.
_LEAST_WHITE = 1e-8  # m²; the tracker's filter must not take a position for exact
# m². A simulator's truth is exact, and its micrometres within a step would decide between heading and slip.
_TRUTH_WHITE = 2.5e-7
_CONSTANT = 60.0  # s; the correlation time given to a yaw error that never changes
_SLOWEST_UNSEEN = 10.0  # s; the longest time of a bias in position that is fitted without ground truth
_NONE = Fitted(0.0, 0.0, 0.0, 0.0)


@dataclass(frozen=True, eq=False)
class BaseFit:
    """The fit of the `motion` and, with ground truth, that of the localiser's `errors`."""

    motion: PoseFit
    errors: PoseFit | None

    @property
    def sensor(self) -> PoseFit:
        return self.errors or self.motion

    def between(self, start: float, end: float) -> "BaseFit":
        """The same terms, fitted to the samples of that time alone."""

        def refitted(whole: PoseFit) -> PoseFit:
            samples = slice(*np.searchsorted(whole.series.times, [start, end]))
            return fit_poses(whole.series.part(samples), whole.terms, whole.errors)

        return BaseFit(refitted(self.motion), self.errors and refitted(self.errors))

    def settings(self, step: float) -> dict[str, Fitted]:
        """By dotted name, for a tracker that gets a pose every `step` seconds. Zero where nothing shows."""
        motion, sensor = self.motion, self.sensor
        white, yaw_white = _at_least(_upper(sensor, "white"), _LEAST_WHITE), _upper(sensor, "yaw_white")
        fitted = {
            "robot.delay": _likeliest(motion, "delay"),
            "robot.lag": _likeliest(motion, "lag"),
            "noise.scale": _scale(motion),
            "noise.process": _in_worst_direction(_upper(motion, "process"), motion),
            "noise.heading": _upper(motion, "heading"),
            "noise.slip": _upper(motion, "slip").mapped(power=0.5),
            "noise.yaw_slip": _upper(motion, "yaw_slip").mapped(power=0.5),
            "noise.slip_time": _likeliest(motion, "slip_time"),
            "noise.turning": _likeliest(motion, "turning"),
            "noise.measurement": white.mapped(scale=step),
            YAW_MEASUREMENT: yaw_white.mapped(scale=step),
            "noise.initial": white,  # A plan starts from one reading.
            YAW_INITIAL: yaw_white,
            "noise.bias": _upper(sensor, "bias").mapped(power=0.5),
            "noise.yaw_bias": _upper(sensor, "yaw_bias").mapped(power=0.5),
            "noise.bias_time": _likeliest(sensor, "bias_time"),
            "noise.offset": _NONE,
        }
        if self.errors:
            fitted |= _constant_errors(self.errors, fitted)
        return {name: each for name, each in fitted.items() if each.value or "_time" not in name}


def fit_base(recording: Recording, robot: RobotSettings, times: Floats, restarts: Flags) -> BaseFit:
    """From the samples at `times`, which follow a break where `restarts` is set."""
    commands, truth = obeyed_commands(recording, robot), recording.truth
    measured, slides = recording.odometry.poses_at(times), kinematics_of(robot).is_holonomic
    if truth is None:
        series = PoseSeries(times, measured, restarts, commands, slides)
        return BaseFit(_fit_motion(series, ("bias", "yaw_bias")), None)
    # At the truth's own stamps, since interpolation would smooth its steps.
    stamps, kept = np.unique(truth.times[truth.nearest(times)], return_index=True)
    breaks = np.diff(np.cumsum(restarts)[kept], prepend=0) > 0
    series = PoseSeries(stamps, truth.poses_at(stamps), breaks, commands, slides, least_white=_TRUTH_WHITE)
    return BaseFit(_fit_motion(series, ()), _fit_errors(times, pose_errors(measured, truth.poses_at(times))))


def obeyed_commands(recording: Recording, robot: RobotSettings) -> Track:
    obeyed = [1, kinematics_of(robot).is_holonomic, 1]
    return replace(recording.commands, values=recording.commands.values * obeyed)


def pose_errors(measured: Floats, true: Floats) -> Floats:
    errors = measured - true
    errors[:, 2] = np.angle(np.exp(1j * errors[:, 2]))
    return errors


def _fit_motion(series: PoseSeries, biases: tuple[str, ...]) -> PoseFit:
    unexplained = motions_between(series.poses) - Response().motions(series.commands, series.times)
    ahead, leftward, turn = np.mean(unexplained[~series.restarts[1:]] ** 2, axis=0) + 1e-10
    shift, step = (ahead + leftward) / 2, float(np.median(np.diff(series.times)))
    guess = Terms(process=shift / step / 2, heading=turn / step / 2, white=shift / 4, yaw_white=turn / 4)
    guess = fit_poses(series, guess, _PLAIN, iterations=3).terms
    # Commands that repeat give the likelihood several peaks in the delay.
    delayed = (guess._replace(delay=delay, lag=0.05) for delay in np.linspace(0.01, 1.51, 16).tolist())
    plain = fit_poses(series, max(delayed, key=series.log_likelihood), Response._fields + _PLAIN, 6).terms
    guess = plain._replace(slip=plain.process / 4, yaw_slip=plain.heading / 4, turning=0.5)
    if biases:
        guess = guess._replace(bias=plain.process, yaw_bias=plain.heading)
    free = [*Response._fields, *_PLAIN, "slip", "yaw_slip", "turning", *biases]
    fit = _with_any_walk(_pruned(fit_poses(series, guess, _with_times(free))), plain.process)
    if "bias" not in fit.errors:
        return fit
    # The slower a bias, the more it looks like a random walk, and the larger it may be taken to be.
    return fit_poses(replace(series, longest_bias_time=_SLOWEST_UNSEEN), fit.terms, fit.errors)


def _with_any_walk(fit: PoseFit, plain_process: float) -> PoseFit:
    """Variances are fitted by their logarithms, so a walk lost to a slip or a bias needs a new start."""
    if fit.terms.process > _LOST * plain_process:
        return fit
    again = _pruned(fit_poses(fit.series, fit.terms._replace(process=plain_process), fit.errors))
    allowance = _EVIDENCE * (len(fit.errors) > len(again.errors))
    return again if again.log_likelihood > fit.log_likelihood - allowance else fit


def _fit_errors(times: Floats, errors: Floats) -> PoseFit:
    """They are the poses of a base that stands, anywhere: so a constant error does not count."""
    series = PoseSeries(times, errors, np.arange(len(times)) == 0, Track(times[:1], np.zeros((1, 3))))
    east, north, yaw = errors.var(axis=0) / 2
    guess = Terms(white=(east + north) / 2, yaw_white=yaw, bias=(east + north) / 2, yaw_bias=yaw)
    return _pruned(fit_poses(series, guess, _with_times(["white", "yaw_white", "bias", "yaw_bias"])))


def _with_times(names: list[str]) -> list[str]:
    """With the correlation times that these terms have, and no others."""
    sizes = [name for name in names if name not in _TIMED]
    return sizes + [time for time, timed in _TIMED.items() if set(timed) & set(sizes)]


def _pruned(fit: PoseFit) -> PoseFit:
    """Without the optional terms that the data do not show. The weakest is tested first."""

    def clarity(name: str) -> float:
        size = abs(getattr(fit.terms, name))
        return (size >= _OPTIONAL[name]) * (size if name in Response._fields else 1.0) / fit.errors[name]

    untested = [name for name in _OPTIONAL if name in fit.errors]
    while untested and clarity(name := min(untested, key=clarity)) < _CLEAR:
        untested.remove(name)
        others = _with_times([other for other in fit.errors if other != name])
        without = fit_poses(fit.series, fit.terms._replace(**{name: 0.0}), others, iterations=8)
        if not clarity(name) or without.log_likelihood > fit.log_likelihood - _EVIDENCE:
            fit = without
    return fit


def _likeliest(fit: PoseFit, name: str) -> Fitted:
    if name not in fit.errors:
        return _NONE
    estimate, (low, high) = getattr(fit.terms, name), fit.interval(name)
    return Fitted(estimate, max(low, 0.0), high, estimate)


def _upper(fit: PoseFit, name: str) -> Fitted:
    fitted = _likeliest(fit, name)
    return replace(fitted, value=fitted.high)


def _in_worst_direction(process: Fitted, motion: PoseFit) -> Fitted:
    """The fit takes all directions on the map to be alike. Where they clearly are not, cover the worst."""
    innovations, variances = motion.series.filtered(motion.terms)
    surprises = (innovations / np.sqrt(variances)).reshape(-1, 3)[~motion.series.restarts, :2]
    least, most = np.linalg.eigvalsh(surprises.T @ surprises)
    excess = float((most - least) / (most + least)) if most else 0.0
    is_clear = excess > _UNEVEN and len(surprises) * excess**2 / 2 > _EVIDENCE
    return replace(process, value=process.value * (1 + excess * is_clear))


def _at_least(fitted: Fitted, least: float) -> Fitted:
    return replace(fitted, value=max(fitted.value, least))


def _scale(motion: PoseFit) -> Fitted:
    """The model's scale has no known sign, so the larger of the two errors is one standard deviation."""
    name = max("speed_scale", "turn_scale", key=lambda name: abs(getattr(motion.terms, name)))
    return _size_of(abs(getattr(motion.terms, name)), motion.errors.get(name, 0.0), RULES["noise.scale"].high)


def _size_of(size: float, error: float, most: float = math.inf) -> Fitted:
    return Fitted(size, max(size - 1.645 * error, 0.0), size + 1.645 * error, min(size + 1.645 * error, most))


def _constant_errors(fit: PoseFit, fitted: dict[str, Fitted]) -> dict[str, Fitted]:
    """The settings for a mean error that the bias does not explain. The yaw has no offset but its bias."""
    terms, times, mean = fit.terms, fit.series.times, fit.series.poses.mean(axis=0)
    share = min(1.0, 2 * terms.bias_time / (len(times) * float(np.median(np.diff(times)))))
    shift, error = math.hypot(*mean[:2]), math.sqrt(terms.bias * share + terms.white / len(times))
    changes = {}
    if shift**2 > max(2 * _EVIDENCE * error**2, _OPTIONAL["bias"]):
        changes["noise.offset"] = _size_of(shift, error)
    turn, error = abs(float(mean[2])), math.sqrt(terms.yaw_bias * share + terms.yaw_white / len(times))
    if turn**2 > max(2 * _EVIDENCE * error**2, _OPTIONAL["yaw_bias"]):
        pairs = zip(
            vars(fitted["noise.yaw_bias"]).values(), vars(_size_of(turn, error)).values(), strict=True
        )
        changes["noise.yaw_bias"] = Fitted(*(math.hypot(*pair) for pair in pairs))
        if "bias_time" not in fit.errors:
            changes["noise.bias_time"] = _size_of(_CONSTANT, 0.0)
    return changes
