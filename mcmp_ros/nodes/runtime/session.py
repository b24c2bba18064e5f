"""A node with a context and an executor of its own, for programs that only talk to the nodes."""

import time
from collections.abc import Callable
from typing import Any, TypeVar

import rclpy
from rclpy.context import Context
from rclpy.executors import SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions

Self = TypeVar("Self", bound="Session")


class Session:
    """Use it in a `with` block, or `close` it. Its callbacks run only inside `wait`."""

    def __init__(self, namespace: str = "", domain_id: int | None = None) -> None:
        context = self._context = Context()
        rclpy.init(
            args=[], context=context, domain_id=domain_id, signal_handler_options=SignalHandlerOptions.NO
        )
        self.node = rclpy.create_node(f"mcmp_client_{time.time_ns():x}", context=context, namespace=namespace)
        self._executor = SingleThreadedExecutor(context=context)
        self._executor.add_node(self.node)

    def __enter__(self: Self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def wait(self, done: Callable[[], Any], seconds: float) -> bool:
        """Listen until `done()`, for at most `seconds`, and tell whether it came true."""
        deadline = time.monotonic() + seconds
        while not done():
            if time.monotonic() > deadline:
                return False
            self._executor.spin_once(timeout_sec=0.02)
        return True

    def close(self) -> None:
        self._executor.shutdown()
        self.node.destroy_node()
        self._context.try_shutdown()
