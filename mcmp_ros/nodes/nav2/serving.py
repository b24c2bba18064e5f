"""The node that the servers live on. It has its own thread, since a tree waits only 20 ms for an answer."""

import threading
import traceback
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

from rclpy.action import ActionServer, CancelResponse, GoalResponse
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.parameter import Parameter
from rclpy.task import Future

from mcmp_ros.nav2.lifecycle import Lifecycle
from mcmp_ros.nodes.runtime.settings_node import SettingsNode

_FEEDBACK_PERIOD = 0.1  # s


@dataclass(eq=False)
class Call:
    """One accepted goal. Any thread may `finish` it, and only the first time counts."""

    request: Any
    finish: Callable[[Any, bool], None]  # With the result, and whether it succeeded.
    cancel: Callable[[], None] = lambda: None
    feedback: Callable[[], Any] = lambda: None


def _plain() -> dict[str, Any]:
    """A node's options. It keeps wall time, or every tick of /clock would wake it."""
    return {
        "parameter_overrides": [Parameter("use_sim_time", value=False)],
        "start_parameter_services": False,
    }


class ServerNode(Node):
    def __init__(self, owner: SettingsNode, lifecycle: Lifecycle) -> None:
        super().__init__("mcmp_nav2", **_plain())
        self._owner, self._lifecycle = owner, lifecycle
        self._calls: dict[bytes, tuple[Any, Call]] = {}
        self._answers: deque[tuple[Future, Any]] = deque()
        self._delivery = self.create_guard_condition(self._deliver)
        self.group = ReentrantCallbackGroup()
        self._ending, self._thread = threading.Event(), threading.Thread()
        self._feedback = self.create_timer(_FEEDBACK_PERIOD, self._send_feedback)
        self._companions: list[Node] = []
        self.worker = ThreadPoolExecutor(1, thread_name_prefix="nav2_worker")  # For what takes long.

    def start(self, is_ready: Callable[[], bool], offer: Callable[[], None]) -> None:
        """Clients wait for a server to appear, so none is offered before it could do its work."""
        self._thread = threading.Thread(target=self._spin, args=(is_ready, offer), name="nav2", daemon=True)
        self._thread.start()

    def destroy_node(self) -> None:
        self._ending.set()
        self._delivery.trigger()
        self._thread.join(1.0)
        if not self._thread.is_alive():
            for node in self._companions:
                node.destroy_node()
            super().destroy_node()

    def companion(self, name: str) -> Node:
        """Another node in the same namespace and on the same thread, for tools that look for its name."""
        node = Node(
            name, namespace=self.get_namespace(), use_global_arguments=False, enable_rosout=False, **_plain()
        )
        self._companions.append(node)
        assert self.executor
        self.executor.add_node(node)
        return node

    def answer_aside(self, kind: Any, name: str, fill: Callable[[Any, Any], None]) -> None:
        """A service. On the `worker`, `fill` gets the request and the response."""

        async def answer_later(request: Any, response: Any) -> Any:
            filled, answer = self.promise()
            self.worker.submit(fill, request, response).add_done_callback(answer)
            work: Any = await filled
            if error := work.exception():
                self._owner.recover("".join(traceback.format_exception(error)))
            return response

        self.create_service(kind, name, answer_later, callback_group=self.group)

    def serve(self, kind: Any, name: str, begin: Callable[[Call], None]) -> ActionServer:
        """`begin` gets each goal, must not block, and sets the call's `cancel` and `feedback`."""

        def admit(_: Any) -> GoalResponse:
            if self._lifecycle.is_active:
                return GoalResponse.ACCEPT
            self._owner.warn(f"Rejecting a goal on {name}, since navigation is not active.")
            return GoalResponse.REJECT

        def accept(handle: Any) -> None:
            future, answer = self.promise()
            call = Call(handle.request, lambda result, has_succeeded: answer((result, has_succeeded)))
            self._calls[bytes(handle.goal_id.uuid)] = handle, call
            if self._feedback.is_canceled():
                self._feedback.reset()
            begin(call)

            async def execute(_: Any) -> Any:
                outcome: Any = await future
                return self._conclude(handle, *outcome)

            handle.execute(execute)

        return ActionServer(
            self, kind, name, lambda _: kind.Result(), callback_group=self.group, goal_callback=admit,
            handle_accepted_callback=accept, cancel_callback=self._cancel,
        )  # fmt: skip

    def promise(self) -> tuple[Future, Callable[[Any], None]]:
        """A future, and what resolves it from any thread: rclpy's own are not safe across threads."""
        future: Future = Future(executor=self.executor)

        def answer(value: Any) -> None:
            self._answers.append((future, value))
            if not self._ending.is_set():
                self._delivery.trigger()

        return future, answer

    def _conclude(self, handle: Any, result: Any, has_succeeded: bool) -> Any:
        """A tree takes a goal that ends as cancelled for a success, so only its own request leads to that."""
        del self._calls[bytes(handle.goal_id.uuid)]
        if has_succeeded:
            handle.succeed()
        elif handle.is_cancel_requested:
            result.error_code = 0
            handle.canceled()
        else:
            handle.abort()
        return result

    def _cancel(self, handle: Any) -> CancelResponse:
        if entry := self._calls.get(bytes(handle.goal_id.uuid)):
            entry[1].cancel()
        return CancelResponse.ACCEPT

    def _deliver(self) -> None:
        while self._answers:
            future, value = self._answers.popleft()
            if not future.done():
                future.set_result(value)
        if self.executor:
            self.executor.wake()

    def _send_feedback(self) -> None:
        if not self._calls:  # Each wake of an executor with so many servers is dear.
            self._feedback.cancel()
        for handle, call in list(self._calls.values()):
            if (feedback := call.feedback()) is not None:
                handle.publish_feedback(feedback)

    def _spin(self, is_ready: Callable[[], bool], offer: Callable[[], None]) -> None:
        while not is_ready():
            if self._ending.wait(0.05):
                return
        executor = SingleThreadedExecutor()
        executor.add_node(self)
        offer()
        while not self._ending.is_set():
            try:
                executor.spin_once()
            except Exception:
                self._owner.recover(traceback.format_exc())
        executor.shutdown()
