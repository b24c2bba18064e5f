"""Looking seconds ahead among movers: to slow down and pass behind, to steer round, or to stop in good time.

None of this bears on safety, which the tracker's check keeps by itself. It spares the robot late stops.
"""

import itertools
import math

import numpy as np

from mcmp_ros.mission.context import Context
from mcmp_ros.mission.encounters import FACE_TO_FACE, Encounter, has_right_of_way
from mcmp_ros.mission.retiming import Retiming
from mcmp_ros.mission.states import Event
from mcmp_ros.robots.base.model import MobileBase
from mcmp_ros.robots.base.timing import broken_steps

_PERIOD = 0.3  # s
_HORIZON = 2.5  # s from the hand-over
_RATES, _DURATIONS = (0.65, 0.3), (1.0, 2.0)  # shares of the speed, and s
_KEEPING_PACE = 0.15  # Of the speed.
_RAMP = 0.9  # s from full speed to none, or longer if the base needs it
_MARGIN = 0.15  # m, within which the tracker is likely to brake
_TOO_CLOSE = 0.85  # Of the passing clearance.
_STOP = 3.0  # s that a stop is taken to cost
_GAIN = 0.25  # s that a change must save, so that the choice does not flicker
_COURTESY = 3.0  # s that the one without right of way waits longer
_TRACK_SPACING, _LONGEST_TRACK = 0.2, 60  # m, and points


def note_progress(context: Context) -> None:
    yielding, schedule = context.trip.yielding, context.schedule
    if yielding.lay_by is None:
        yielding.route = schedule.running.trajectory.after(schedule.step)
        place = complex(*yielding.route.positions[0])
        if not yielding.track or abs(place - yielding.track[-1]) > _TRACK_SPACING:
            yielding.track = [*yielding.track[-_LONGEST_TRACK:], place]


def stop_in_good_time(context: Context) -> None:
    """Two robots that left it to their trackers would stand too close for either to turn."""
    schedule, encounters = context.schedule, context.encounters
    ahead = (schedule.next or schedule.running).trajectory.after(0 if schedule.next else schedule.step)
    own, speed = (
        complex(*each[schedule.step])
        for each in (schedule.running.trajectory.positions, schedule.running.trajectory.velocities)
    )
    start = context.now + ahead.dt * (schedule.next.handover_step - schedule.step if schedule.next else 0)
    rooms, stopping = encounters.room_to(own), context.model.settling_time / 2
    yielding = context.trip.yielding
    blocks = encounters.in_the_way(ahead, _TOO_CLOSE * encounters.passing_clearance * yielding.has_no_detour)
    if yielding.has_met:
        blocks |= encounters.too_dear(ahead) & (rooms > encounters.passing_clearance)
    if np.any(blocks & (rooms < FACE_TO_FACE + abs(speed) * stopping)):
        context.yield_to_mover("Somebody stands in the way. Waiting for them to move.")
        yielding.has_met = True
    elif encounter := encounters.encounter(ahead, start):
        mover = encounter.mover
        collides = (
            abs(encounter.place - encounter.own) < encounters.movers.radii[mover] + encounters.half_width
        )
        closing = abs(speed) + min(abs(encounters.movers.velocities[mover]), context.settings.robot.speed)
        if collides and rooms[mover] < FACE_TO_FACE + closing * stopping:
            context.yield_to_mover("Somebody comes the other way. Waiting for them to pass.")
            yielding.has_met = True
            if not has_right_of_way(own, encounters.movers.places[mover]):
                yielding.courtesy = context.robot.rest_time + _COURTESY


def wants_detour(context: Context) -> tuple[bool, Encounter | None]:
    """Whether the plan leads into one who stands or comes the other way, and which of those."""
    encounters, yielding = context.encounters, context.trip.yielding
    if not context.is_due(yielding.detour_time):
        return False, None
    ahead = context.schedule.running.trajectory.after(context.schedule.step)
    encounter = encounters.encounter(ahead, context.now)
    if encounter and encounter.step < 3 * context.replanner.lead_steps:
        encounter = None
    if not (encounter or encounters.in_the_way(ahead, _TOO_CLOSE * encounters.passing_clearance).any()):
        return False, None
    yielding.detour_time = context.now + context.policy.replan_period
    return True, encounter


def note_no_detour(context: Context) -> None:
    """The first time, a closer one is looked for at once."""
    yielding = context.trip.yielding
    if not yielding.is_cramped:
        yielding.detour_time = context.now
    yielding.has_no_detour, yielding.is_cramped = yielding.is_cramped, True


def adapt_speed(context: Context) -> None:
    """Hand over to the timing of the same path that promises the earliest arrival."""
    model, schedule, yielding = context.model, context.schedule, context.trip.yielding
    plan, handover, dt = schedule.running, context.handover_step, context.settings.robot.dt
    if not context.is_due(yielding.pacing_time) or handover + 1 >= plan.trajectory.steps:
        return
    assert isinstance(model, MobileBase)
    yielding.pacing_time, start = context.now + _PERIOD, context.now + (handover - schedule.step) * dt

    def cost(timing: Retiming) -> float:
        risks = context.encounters.conflicts(
            timing.trajectory(round(_HORIZON / dt)), start, _HORIZON, _MARGIN
        )
        walking = ~context.encounters.standing(complex(*plan.trajectory.positions[handover]))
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
    movers, station = context.encounters.movers, int(timing.stations[0])
    own, velocity = (complex(*each[station]) for each in (timing.base.positions, timing.base.velocities))
    if abs(velocity) < 1e-6:
        return []
    offsets, rates = (movers.places - own) * abs(velocity) / velocity, movers.velocities / velocity
    leads = (offsets.real > 0) & (
        np.abs(offsets.imag) < movers.radii + context.encounters.half_width + _MARGIN
    )
    leads &= (np.abs(rates.imag) < 0.6 * rates.real) & (rates.real > min(_RATES)) & (rates.real < 0.95)
    return [float(rates.real[leads][offsets.real[leads].argmin()])] if leads.any() else []
