"""The lifecycle that all the servers share. The numbers are those of lifecycle_msgs and nav2_msgs."""

from enum import IntEnum


class Stage(IntEnum):
    UNCONFIGURED = 1
    INACTIVE = 2
    ACTIVE = 3
    FINALIZED = 4


AFTER_TRANSITION = {
    1: Stage.INACTIVE,  # configure
    2: Stage.UNCONFIGURED,  # cleanup
    3: Stage.ACTIVE,  # activate
    4: Stage.INACTIVE,  # deactivate
    **dict.fromkeys((5, 6, 7), Stage.FINALIZED),  # shutdown
}
TRANSITIONS_FROM: dict[Stage, dict[str, int]] = {
    Stage.UNCONFIGURED: {"configure": 1, "shutdown": 5},
    Stage.INACTIVE: {"cleanup": 2, "activate": 3, "shutdown": 6},
    Stage.ACTIVE: {"deactivate": 4, "shutdown": 7},
    Stage.FINALIZED: {},
}
TRANSITION_OF_LABEL = {label: number for each in TRANSITIONS_FROM.values() for label, number in each.items()}
AFTER_COMMAND = {
    0: Stage.ACTIVE,  # STARTUP
    1: Stage.INACTIVE,  # PAUSE
    2: Stage.ACTIVE,  # RESUME
    3: Stage.UNCONFIGURED,  # RESET
    4: Stage.FINALIZED,  # SHUTDOWN
    5: Stage.INACTIVE,  # CONFIGURE
    6: Stage.UNCONFIGURED,  # CLEANUP
}


class Lifecycle:
    """A manager takes each server through each transition, so one that has been made may be asked again."""

    def __init__(self, autostart: bool) -> None:
        self.stage = Stage.ACTIVE if autostart else Stage.UNCONFIGURED

    @property
    def is_active(self) -> bool:
        return self.stage is Stage.ACTIVE

    def enter(self, stage: Stage | None) -> bool:
        """Tell whether it could. Nothing follows a shutdown."""
        if stage is not None and self.stage is not Stage.FINALIZED:
            self.stage = stage
        return self.stage is stage
