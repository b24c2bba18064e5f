"""Looking seconds ahead among movers: to slow down and pass behind, to steer round, or to stop in good time.

None of this bears on safety, which the tracker's guard keeps by itself. It spares the robot late stops.
"""

import itertools
import math

import numpy as np

from mcmp_ros.control.mobile.timing import broken_steps
from mcmp_ros.control.robots.mobile_base import MobileBase
from mcmp_ros.mission.context import Context
from mcmp_ros.mission.retiming import Retiming
from mcmp_ros.mission.states import Event
from mcmp_ros.mission.traffic import Encounter, has_right_of_way

_PERIOD = 0.3  # s
_HORIZON = 2.5  # s from the hand-over
_RATES, _DURATIONS = (0.65, 0.3), (1.0, 2.0)  # shares of the speed, and s
_KEEPING_PACE = 0.15  # Of the speed.
_RAMP = 0.9  # s from full speed to none, or longer if the base needs it
_MARGIN = 0.15  # m, within which the guard is likely to brake
_STOP = 3.0  # s that a stop is taken to cost
_GAIN = 0.25  # s that a change must save, so that the choice does not flicker
_FACE_TO_FACE = 0.7  # m between the bodies, that leaves room to turn
_COURTESY = 3.0  # s that the one without right of way waits longer
_TRACK_SPACING, _LONGEST_TRACK = 0.2, 60  # m, and points


def note_progress(context: Context) -> None:
    yielding, schedule = context.trip.yielding, context.schedule
    if yielding.lay_by is None:
        yielding.route = schedule.running.trajectory.after(schedule.step)
        place = complex(*yielding.route.positions[0])
        if not yielding.track or abs(place - yielding.track[-1]) > _TRACK_SPACING:
            yielding.track = [*yielding.track[-_LONGEST_TRACK:], place]


def stop_for_oncoming(context: Context) -> None:
    """Two robots that left it to their guards would stand too close for either to turn."""
    traffic, ahead = context.traffic, context.schedule.running.trajectory.after(context.schedule.step)
    encounter = traffic.encounter(ahead, context.now)
    if encounter is None:
        return
    mover, own, robot = encounter.mover, complex(*ahead.positions[0]), context.settings.robot
    place, radius = traffic.movers.places[mover], traffic.movers.radii[mover]
    if abs(encounter.place - encounter.own) > radius + traffic.half_width:
        return
    closing = math.hypot(*ahead.velocities[0]) + min(abs(traffic.movers.velocities[mover]), robot.speed)
    room = abs(place - own) - radius - robot.planning_radius
    if room < _FACE_TO_FACE + closing * context.model.settling_time / 2:
        context.yield_to_mover("Somebody comes the other way. Waiting for them to pass.")
        if not has_right_of_way(own, place):
            context.trip.yielding.courtesy = context.robot.rest_time + _COURTESY


def wants_detour(context: Context) -> tuple[bool, Encounter | None]:
    """Whether the plan leads into one who stands or comes the other way, and which of those."""
    traffic, yielding = context.traffic, context.trip.yielding
    if not context.is_due(yielding.detour_time):
        return False, None
    ahead = context.schedule.running.trajectory.after(context.schedule.step)
    path = ahead.positions @ [1, 1j]
    standing = traffic.movers.only(traffic.standing(path[0]))
    gaps = np.abs(standing.places[:, None] - path).min(axis=1) - standing.radii - traffic.half_width
    encounter = traffic.encounter(ahead, context.now)
    if encounter and encounter.step < 3 * context.replanner.lead_steps:
        encounter = None
    if not (encounter or np.any(gaps < 0.6 * traffic.berth)):
        return False, None
    yielding.detour_time = context.now + context.policy.replan_period
    return True, encounter


def adapt_speed(context: Context) -> None:
    """Hand over to the timing of the same path that promises the earliest arrival."""
    model, schedule, yielding = context.model, context.schedule, context.trip.yielding
    plan, handover, dt = schedule.running, context.handover_step, context.settings.robot.dt
    if not context.is_due(yielding.pacing_time) or handover + 1 >= plan.trajectory.steps:
        return
    assert isinstance(model, MobileBase)
    yielding.pacing_time, start = context.now + _PERIOD, context.now + (handover - schedule.step) * dt

    def cost(timing: Retiming) -> float:
        risks = context.traffic.risks(
            timing.trajectory(round(_HORIZON / dt)), start, _HORIZON, _MARGIN, enough=0.003
        )
        walking = ~context.traffic.standing(complex(*plan.trajectory.positions[handover]))
        return len(timing.stations) * dt + _STOP * (1 - np.prod(1 - risks[walking]))

    kept = (plan.retiming or Retiming.of(plan.trajectory)).after(handover)
    ramp = min(dt / _RAMP, 0.5 * model.limits.acceleration * dt / model.limits.speed)
    lagging = math.exp(-dt / lag) if (lag := model.plant.wheels.lag) else 0.0
    resumed, to_beat = kept.slowed(1.0, 0, ramp, lagging), cost(kept) - _GAIN
    if len(resumed.stations) * dt >= to_beat:
        return
    holds = [(rate, _HORIZON) for rate in _following(context, kept)]
    if not holds or abs(holds[0][0] - kept.rate) > _KEEPING_PACE:
        holds += itertools.product(_RATES, _DURATIONS)
    choices = [kept.slowed(rate, round(time / dt), ramp, lagging) for rate, time in holds]
    hopeful = [each for each in (resumed, *choices) if len(each.stations) * dt < to_beat]
    for price, timing in sorted(((cost(each), each) for each in hopeful), key=lambda pair: pair[0]):
        if price >= to_beat:
            return
        poses = timing.trajectory().states
        if len(broken_steps(poses, model.limits, model.plant.wheels, moving=True)) == 0:
            if schedule.adopt_retiming(timing, handover, context.alpha, context.now):
                context.drop_search()
                context.counts.switches += 1
                context.machine.fire(Event.REPLACEMENT_FOUND)
                context.announce()
            else:
                yielding.pacing_time = context.now + context.policy.replan_period
            return


def _following(context: Context, timing: Retiming) -> list[float]:
    """The rate that keeps pace with the nearest who goes ahead the same way, if one does."""
    movers, station = context.traffic.movers, int(timing.stations[0])
    own, velocity = (complex(*each[station]) for each in (timing.base.positions, timing.base.velocities))
    if abs(velocity) < 1e-6:
        return []
    offsets, rates = (movers.places - own) * abs(velocity) / velocity, movers.velocities / velocity
    leads = (offsets.real > 0) & (np.abs(offsets.imag) < movers.radii + context.traffic.half_width + _MARGIN)
    leads &= (np.abs(rates.imag) < 0.6 * rates.real) & (rates.real > min(_RATES)) & (rates.real < 0.95)
    return [float(rates.real[leads][offsets.real[leads].argmin()])] if leads.any() else []
