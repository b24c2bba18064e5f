"""What the user must be told of a file: warnings, and protection that would be lost."""

from collections.abc import Collection

from mcmp_ros.errors import InvalidInput

ACCEPT_LOSSES = "accept_losses"


class Remarks:
    """A loss stops the launch, unless its name is among those `accepted`."""

    def __init__(self, accepted: Collection[str]) -> None:
        self.accepted, self.warnings = accepted, list[str]()
        self._losses: dict[str, str] = {}

    def warn(self, warning: str) -> None:
        if warning not in self.warnings:
            self.warnings.append(warning)

    def lose(self, name: str, reason: str) -> None:
        if name in self.accepted:
            self.warn(f"Going without {name}, as {ACCEPT_LOSSES} allows. {reason}")
        else:
            self._losses.setdefault(name, reason)

    def require_acceptance(self) -> None:
        """Raise InvalidInput with all the losses at once, and the line that accepts them."""
        if self._losses:
            names = ", ".join(dict.fromkeys([*self.accepted, *self._losses]))
            raise InvalidInput(
                f"{' '.join(self._losses.values())} To drive without that protection, add this line to the "
                f"file, or to your mcmp_params_file:\n"
                f"mcmp_planner: {{ros__parameters: {{{ACCEPT_LOSSES}: [{names}]}}}}"
            )
