"""The readings that wait for the next step."""

from collections import deque

from mcmp_ros.limits import MAX_SENSOR_RATE
from mcmp_ros.perception.sources.scan import Scan
from mcmp_ros.perception.sources.sensors import Reading

_MOST_SCANS, _MOST_OTHERS = 8, 1  # of one sensor. Scans also place the robot.
_JITTER = 0.8  # Of the shortest period.
_BURST = 2  # readings that may come out of turn


class RateLimit:
    """A leaky bucket for each sensor."""

    def __init__(self) -> None:
        self._buckets = dict[str, tuple[float, float]]()  # The last time, and the level then.

    def excess(self, name: str, time: float) -> str:
        """Take the time of a sensor's reading. Returns why that must be dropped, if it must."""
        last, level = self._buckets.get(name, (time, 0.0))
        level = max(level - abs(time - last) * MAX_SENSOR_RATE / _JITTER, 0.0)
        if time > last and level > _BURST:
            return (
                f"The sensor {name!r} sends over {MAX_SENSOR_RATE:g} readings a second. The rest are dropped."
            )
        self._buckets[name] = time, level + (time > last)
        return ""


class Backlog:
    """A sensor that floods it crowds out no other."""

    def __init__(self) -> None:
        self._queues, self._rates = dict[str, deque[Reading]](), RateLimit()

    def add(self, reading: Reading) -> str:
        """Returns why it was dropped, if it was."""
        if not (excess := self._rates.excess(reading.source, reading.time)):
            most = _MOST_SCANS if isinstance(reading, Scan) else _MOST_OTHERS
            self._queues.setdefault(reading.source, deque(maxlen=most)).append(reading)
        return excess

    def taken(self) -> list[Reading]:
        """Scans first, since they place the robot for the rest."""
        readings, self._queues = [each for queue in self._queues.values() for each in queue], {}
        return sorted(readings, key=lambda each: (not isinstance(each, Scan), each.end_time))
