"""How the base may move: its drive, and the tighter of the controller's and the smoother's limits."""

from collections.abc import Iterator, Mapping
from typing import Any

from mcmp_ros.errors import InvalidInput
from mcmp_ros.nav2.reading.controllers import Controller, Limit
from mcmp_ros.nav2.reading.planners import turning_constraint
from mcmp_ros.nav2.reading.remarks import Remarks
from mcmp_ros.nav2.reading.tree import CONTROLLER, SMOOTHER, Found, ParameterTree
from mcmp_ros.settings import BACKING_SPEED

# Nav2 always runs its smoother, also for a file that has no section for it.
_SMOOTHER_DEFAULTS = {
    "max_velocity": (0.5, 0.0, 2.5), "min_velocity": (-0.5, 0.0, -2.5),
    "max_accel": (2.5, 0.0, 3.2), "max_decel": (-2.5, 0.0, -3.2),
}  # fmt: skip
_X, _Y, _YAW = 0, 1, -1
_VELOCITIES, _RAMPS = ("max_velocity", "min_velocity"), ("max_accel", "max_decel")
_SMOOTHED = {
    Limit.SPEED: (("max_velocity",), _X),
    Limit.BACKWARDS: (("min_velocity",), _X),
    Limit.SIDEWAYS: (_VELOCITIES, _Y),
    Limit.TURN_RATE: (_VELOCITIES, _YAW),
    Limit.ACCELERATION: (_RAMPS, _X),
    Limit.SIDEWAYS_ACCELERATION: (_RAMPS, _Y),
    Limit.TURN_ACCELERATION: (_RAMPS, _YAW),
}
_ESSENTIAL = {"robot.max_speed": Limit.SPEED, "robot.max_turn_rate": Limit.TURN_RATE}
_MUCH_FASTER = 1.5  # From this ratio of speeds on, driving ahead gains more than the turns cost.


def motion_of(tree: ParameterTree, ours: Mapping[str, Any], remarks: Remarks) -> Iterator[tuple[str, Found]]:
    """`ours` are the user's own settings. Raises InvalidInput, also for a car."""
    controller = Controller(tree)
    if "robot.model" not in ours:
        _refuse_a_car(tree, controller)
    _remark_on(controller, ours, remarks)
    given = {limit: [*controller.limits(limit), *_smoothed(tree, limit)] for limit in Limit}
    for name, limit in _ESSENTIAL.items():
        if not (least := _tightest(given[limit])).value and name not in ours:
            raise InvalidInput(f"{least.source} is 0, and this planner needs a base that drives and turns.")
        asked = next(controller.limits(limit), least)
        if not tree.get(SMOOTHER, "max_velocity") and least.value < asked.value and name not in ours:
            remarks.warn(
                f"{least.source} is {least.value:g}, which is below {asked.source}, {asked.value:g}. If you "
                f"run no smoother, set {name}."
            )

    def binding(*limits: Limit) -> Found | None:
        found = [each for limit in limits for each in given[limit] if each.value]
        return _tightest(found) if found else None

    ahead = binding(Limit.SPEED, Limit.COMBINED_SPEED)
    backwards, sideways = (_tightest(given[limit]) for limit in (Limit.BACKWARDS, Limit.SIDEWAYS))
    model = Found("unicycle", "a controller that does not move sideways")
    if controller.slides and any(each.value for each in controller.limits(Limit.SIDEWAYS)):
        stuck = [each for each in given[Limit.SIDEWAYS_ACCELERATION] if not each.value]
        slowest = _tightest([sideways, backwards, *stuck])
        if slowest.value and (not ahead or ahead.value < _MUCH_FASTER * slowest.value):
            model = Found("omnidirectional", "the limits for moving sideways")
        elif "robot.model" not in ours:
            model = Found("unicycle", slowest.source)
            remarks.warn(
                "The controller is omnidirectional, but such a robot has one speed for all directions here, "
                f"which {slowest.source} would hold to {slowest.value:g} m/s. It is driven facing forwards "
                "instead, as a unicycle."
            )
    yield "robot.model", model

    slides = ours.get("robot.model", model.value) != "unicycle"
    limits = {
        "robot.max_speed": (Limit.SPEED, Limit.COMBINED_SPEED, *(Limit.BACKWARDS, Limit.SIDEWAYS) * slides),
        "robot.max_turn_rate": (Limit.TURN_RATE,),
        "robot.max_acceleration": (Limit.ACCELERATION, *(Limit.SIDEWAYS_ACCELERATION,) * slides),
        "robot.max_turn_acceleration": (Limit.TURN_ACCELERATION,),
    }
    yield from ((name, found) for name, each in limits.items() if (found := binding(*each)))

    # A recovery is not the controller's, so only the smoother can forbid it to reverse.
    smoothed = _tightest(list(_smoothed(tree, Limit.BACKWARDS)))
    reversing = backwards if backwards.value else smoothed
    yield "max_reverse_speed", reversing

    # With robot.reverse a plan may do so at its full speed. Left out, it only backs out slowly.
    top_speed = ours.get("robot.max_speed", ahead.value if ahead else 0.0)
    is_as_fast = isinstance(top_speed, int | float) and backwards.value >= top_speed
    if not slides and (allowed := controller.may_reverse) and allowed.value and is_as_fast:
        yield "robot.reverse", allowed
    elif not slides and reversing.value < BACKING_SPEED:
        yield "robot.reverse", Found(False, reversing.source)


def _tightest(limits: list[Found]) -> Found:
    return min(limits, key=lambda each: each.value)


def _smoothed(tree: ParameterTree, limit: Limit) -> Iterator[Found]:
    keys, axis = _SMOOTHED.get(limit, ((), _X))
    for key in keys:
        default = Found(_SMOOTHER_DEFAULTS[key][axis], f"Nav2's default for {SMOOTHER}.{key}")
        found = tree.entry(SMOOTHER, key, axis) or default
        yield found._replace(value=abs(found.value))


def _refuse_a_car(tree: ParameterTree, controller: Controller) -> None:
    model, radius = controller.motion_model, controller.stated(float, "min_turning_radius")
    if model and "ackermann" in model.value:
        reason = f"{model.source} is Ackermann"
    elif controller.is_foreign and radius and radius.value > 0:
        reason = f"{radius.source} is {radius.value:g} m"
    elif (rotates := controller.never_turns_on_the_spot) and (constraint := turning_constraint(tree)):
        reason = f"{constraint}, and {rotates.source} is false"
    else:
        return
    raise InvalidInput(
        f"This is a car: {reason}. Cars are not planned for: this planner needs a base that turns on the "
        "spot. If yours does, set robot.model to unicycle."
    )


def _remark_on(controller: Controller, ours: Mapping[str, Any], remarks: Remarks) -> None:
    who = f"{CONTROLLER}.{controller.name} is a {controller.plugin}"
    unread = [name for name, limit in _ESSENTIAL.items() if not any(controller.limits(limit))]
    if controller.is_foreign and (missing := [name for name in unread if name not in ours]):
        remarks.lose(
            controller.name,
            f"{who}, whose limits cannot be read, so that only the velocity smoother's would hold. Set "
            f"{' and '.join(missing)} to keep them.",
        )
    elif controller.is_foreign:
        remarks.warn(f"{who}, which is not Nav2's. Its limits were read by their names: check them.")
    if controller.others:
        others = ", ".join(controller.others)
        remarks.warn(f"The limits are those of {controller.name}, also for a goal that asks for {others}.")
    if rotates := controller.never_turns_on_the_spot:
        remarks.warn(f"{rotates.source} is false, but this planner does turn the robot on the spot.")
