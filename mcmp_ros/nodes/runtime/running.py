"""A node as a process: an orderly start, and an end that leaves the robot safe and cannot hang in ROS."""

import contextlib
import gc
import logging
import os
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions

from mcmp_ros.errors import McmpError
from mcmp_ros.nodes.runtime.deadline import exit_within
from mcmp_ros.nodes.runtime.inbox import Occasional
from mcmp_ros.nodes.runtime.settings_node import NO_NESTED_LISTS, SettingsNode

# Fast DDS can deadlock while it takes a node down, and no signal handler of Python's runs then.
_TEARDOWN_LIMIT = 4  # s; `ros2 launch` loses patience after 5
_FLUSH = 0.2  # s for the last messages to leave
_BAD_PARAMETERS = 2
_ADVICE = {  # For what rcl says of a parameter file.
    "same type": "In a list of numbers, give every entry a dot.",
    "Sequences cannot be key": NO_NESTED_LISTS,
}


class _ToRosLog(logging.Handler):
    def __init__(self, node: Node) -> None:
        super().__init__(logging.WARNING)
        self._node = node

    def emit(self, record: logging.LogRecord) -> None:
        self._node.get_logger().warning(self.format(record))


def run_node(create: Callable[[], SettingsNode]) -> int:
    """Spin a node until it is told to end, then let it close. Exit with the status that this returns."""
    signals = _catch_signals()
    sys.setswitchinterval(0.001)  # Workers must not keep the callbacks waiting.
    try:
        rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        advice = "".join(f"\n{text}" for words, text in _ADVICE.items() if words in str(error))
        print(f"ROS cannot start: {error}{advice}", file=sys.stderr)
        return _BAD_PARAMETERS
    node = _created(create)
    if isinstance(node, McmpError):
        with exit_within(_TEARDOWN_LIMIT, _BAD_PARAMETERS):
            del node
            gc.collect()  # The half-built node must go before its context.
            rclpy.shutdown()
        return _BAD_PARAMETERS
    logging.getLogger("mcmp_ros").addHandler(_ToRosLog(node))
    Occasional.adopt_events(node)
    executor = SingleThreadedExecutor()
    executor.add_node(node)
    if node.sim_clock:
        node.sim_clock.start()
    try:
        while not signals:
            try:
                executor.spin_once(timeout_sec=1.0 if node.is_idle else 0.1)
            except Exception:
                node.recover(traceback.format_exc())
    finally:
        node.close()
        if node.sim_clock:
            node.sim_clock.close()
        with exit_within(_TEARDOWN_LIMIT, 0 if signals else 1):
            _take_down(node, executor)
    if threading.active_count() > 1:  # Python would wait for a worker, which may be compiling.
        sys.stderr.flush()
        os._exit(0)
    return 0


def _catch_signals() -> list[int]:
    """A list that fills with the signals to end. rclpy's handlers would cut off the last zero command."""
    signals: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGQUIT, signal.SIGHUP):
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # As under nohup.
            signal.signal(number, lambda number, _: signals.append(number))
    return signals


def _created(create: Callable[[], SettingsNode]) -> SettingsNode | McmpError:
    """An error holds on to the half-built node, since to free that may hang."""
    try:
        return create()
    except McmpError as error:
        rclpy.logging.get_logger("mcmp_ros").fatal(str(error))
        return error


def _take_down(node: Node, executor: SingleThreadedExecutor) -> None:
    flushed = time.monotonic() + _FLUSH
    with contextlib.suppress(Exception):
        while time.monotonic() < flushed:
            executor.spin_once(timeout_sec=0.02)
    executor.shutdown()
    node.destroy_node()
    rclpy.shutdown()
