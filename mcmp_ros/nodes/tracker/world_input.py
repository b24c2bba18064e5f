"""The world that the tracker matches its scans to."""

from collections import deque
from concurrent.futures import ThreadPoolExecutor

from mcmp_ros.nodes.inputs.blank_map import BlankMap
from mcmp_ros.nodes.runtime.settings_node import SettingsNode
from mcmp_ros.world.grid import Grid
from mcmp_ros.world.surfaces import surfaces_of
from mcmp_ros.world.world import World


class WorldInput:
    """Builds on a worker of its own, so that it holds up neither the control loop nor the map guard."""

    def __init__(self, node: SettingsNode, blank: BlankMap) -> None:
        self._settings, self._blank, self._digest = node.settings.world, blank, ""
        self._unbuilt: deque[tuple[Grid, str]] = deque(maxlen=1)
        self._built: tuple[World, str] | None = None
        self._errors: deque[Exception] = deque(maxlen=1)
        self._worker = ThreadPoolExecutor(1, thread_name_prefix="world")

    def take(self, grid: Grid, frame: str, digest: str) -> None:
        if digest != self._digest:
            self._digest = digest
            self._unbuilt.append((grid, frame))
            self._worker.submit(self._build_next)

    def newest(self) -> tuple[World, str] | None:
        """With its frame. It is the same object until the map changes."""
        if self._errors:
            raise self._errors.pop()
        blank = self._blank.world
        return self._built or ((blank, self._blank.frame) if blank else None)

    def _build_next(self) -> None:
        if not self._unbuilt:
            return
        grid, frame = self._unbuilt.pop()
        try:
            world = World.from_grid(grid, self._settings.unknown, self._settings.occupied_from)
            _ = surfaces_of(world), world.has_unknown_space  # Both are cached.
            self._built = world, frame
        except Exception as error:
            self._errors.append(error)
