"""The mission's states, and every way from one to another. docs/architecture.md draws them."""

from enum import Enum, auto


class State(Enum):
    IDLE = auto()  # No goal has come yet.
    WAITING = auto()  # For the robot to come to rest, for a map or odometry, or for the next try.
    PLANNING = auto()  # A search from rest is running.
    DRIVING = auto()  # The plan leads to the goal. Cheaper ones are looked for.
    REPLANNING = auto()  # The plan is void further on, or leads to an earlier goal.
    HANDING_OVER = auto()  # A replacement is published, and waits for its first step.
    ARRIVED = auto()
    FAILED = auto()
    CANCELLED = auto()


class Event(Enum):
    GOAL = auto()
    SEARCH_STARTED = auto()
    NO_PLAN = auto()
    PLAN_FOUND = auto()
    PLAN_OUTDATED = auto()
    REPLACEMENT_FOUND = auto()
    HANDED_OVER = auto()
    STOPPED = auto()  # By a fault, or since the plan ended short of the goal.
    GOAL_REACHED = auto()
    GAVE_UP = auto()
    CANCEL = auto()


AT_REST = frozenset({State.WAITING, State.PLANNING})
RUNNING = frozenset({State.DRIVING, State.REPLANNING, State.HANDING_OVER})
INACTIVE = frozenset({State.IDLE, State.ARRIVED, State.FAILED, State.CANCELLED})

_TABLE = (
    (INACTIVE,                          Event.GOAL,              State.WAITING),
    ({State.WAITING},                   Event.SEARCH_STARTED,    State.PLANNING),
    ({State.PLANNING},                  Event.NO_PLAN,           State.WAITING),
    ({State.PLANNING},                  Event.PLAN_FOUND,        State.DRIVING),
    ({State.DRIVING},                   Event.PLAN_OUTDATED,     State.REPLANNING),
    ({State.DRIVING, State.REPLANNING}, Event.REPLACEMENT_FOUND, State.HANDING_OVER),
    ({State.HANDING_OVER},              Event.HANDED_OVER,       State.DRIVING),
    (RUNNING,                           Event.STOPPED,           State.WAITING),
    (RUNNING,                           Event.GOAL_REACHED,      State.ARRIVED),
    (AT_REST | RUNNING,                 Event.GAVE_UP,           State.FAILED),
    (AT_REST | RUNNING | INACTIVE,      Event.CANCEL,            State.CANCELLED),
)  # fmt: skip
TRANSITIONS = {(source, event): target for sources, event, target in _TABLE for source in sources}


class StateMachine:
    """The only holder of a mission's state."""

    def __init__(self) -> None:
        self._state = State.IDLE

    @property
    def state(self) -> State:
        return self._state

    def fire(self, event: Event) -> None:
        """Raises RuntimeError for a transition that the table lacks."""
        if (self._state, event) not in TRANSITIONS:
            raise RuntimeError(f"A mission that is {self._state.name} cannot take the event {event.name}.")
        self._state = TRANSITIONS[self._state, event]
