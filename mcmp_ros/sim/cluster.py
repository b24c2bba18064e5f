"""A campaign's batches on an existing dask.distributed cluster, whose workers share no disk with us.

Tasks name only functions of the standard library. So the scheduler needs no mcmp_ros, and a worker that lacks
it fails a task, which can be explained, and not its connection.
"""

import itertools
import logging
import math
import pickle
import queue
import socket
import time
import uuid
import zlib
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from functools import cached_property
from operator import methodcaller
from types import ModuleType
from typing import Any

from mcmp_ros.errors import InvalidInput, McmpError
from mcmp_ros.sim.fingerprint import CODE
from mcmp_ros.sim.outcome import Outcome

_CONNECT_TIMEOUT = 10.0  # s
_POLL = 2.0  # s
_TASKS_PER_THREAD = 4  # No worker idles, and the scheduler is not flooded.
_INSTALL = "Install this version of mcmp_ros on every worker, and restart them."
_log = logging.getLogger("mcmp_ros")


class Job:
    """What a worker is sent, once. It is unpacked only by the same code that packed it."""

    def __init__(self, code: str, packed: bytes) -> None:
        self._code, self._packed = code, packed

    def __reduce__(self) -> tuple[Any, ...]:
        return Job, (self._code, self._packed)  # Workers pass it on, without what they have unpacked.

    def run(self, batch: range) -> Outcome:
        if self._code != CODE:
            raise McmpError(
                f"The worker on {socket.gethostname()} has another version of mcmp_ros. {_INSTALL}"
            )
        return self._unpacked(batch)

    @cached_property
    def _unpacked(self) -> Callable[[range], Outcome]:
        return pickle.loads(zlib.decompress(self._packed))


def run_on_cluster(
    run: Callable[[range], Outcome], batches: Sequence[range], address: str
) -> Iterator[tuple[range, Outcome]]:
    """Each batch with its outcome, as they finish. Workers may come and go. Raises McmpError."""
    with _connect(address) as client:
        try:
            yield from _gather(client, Job(CODE, zlib.compress(pickle.dumps(run), 1)), batches)
        except McmpError:
            raise
        except Exception as error:
            raise _explained(error, address, client) from error


def _distributed() -> ModuleType:
    try:
        import distributed
    except ImportError:
        raise InvalidInput(
            '--scheduler needs Dask. From the checkout, run: pip install ".[cluster]"'
        ) from None
    return distributed


def _connect(address: str) -> Any:
    distributed, form = _distributed(), "Give it as tcp://HOST:PORT, as `dask scheduler` prints it."
    if not address.strip():
        raise InvalidInput(f"--scheduler has no address. {form}")
    try:
        return distributed.Client(
            address.strip(), timeout=_CONNECT_TIMEOUT, set_as_default=False, name="mcmp"
        )
    except OSError as error:
        cause = str(error.__cause__ or error).rpartition(": ")[2]
        raise McmpError(f"No Dask scheduler answers at {address}: {cause or 'timed out'}. {form}") from None
    except (ValueError, TypeError, RuntimeError) as error:
        raise InvalidInput(f"Cannot use --scheduler {address}: {str(error).rstrip('.')}. {form}") from None


def _gather(client: Any, job: Job, batches: Sequence[range]) -> Iterator[tuple[range, Outcome]]:
    # As a task's result, and not scattered, the job is made again if every worker that holds it dies.
    sent = client.submit(pickle.loads, pickle.dumps(job), pure=False)
    waiting, running = iter(batches), dict[Any, range]()
    finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
    workers = _Workers(client)
    while True:
        room = _TASKS_PER_THREAD * max(1, workers.threads()) - len(running)
        for batch in itertools.islice(waiting, max(0, room)):
            future = client.submit(methodcaller("run", batch), sent, key=f"trips-{uuid.uuid4().hex}")
            running[future] = batch
            future.add_done_callback(finished.put)
        if not running:
            return
        try:
            future = finished.get(timeout=_POLL)
        except queue.Empty:
            continue
        yield running.pop(future), future.result()


class _Workers:
    """Watches how many there are, and says what keeps a campaign from running well."""

    def __init__(self, client: Any) -> None:
        self._client, self._asked = client, -math.inf
        self._threads: list[int] | None = None

    def threads(self) -> int:
        if self._threads is None or time.monotonic() > self._asked + _POLL:
            before, self._threads = self._threads, list(self._client.nthreads().values())
            self._asked = time.monotonic()
            if not self._threads and before != []:
                _log.warning("The cluster has no workers. Waiting for one; Ctrl-C ends the campaign.")
            if max(self._threads, default=0) > 1 >= max(before or [0]):
                _log.warning(
                    "A worker's threads share one core. Start workers with --nthreads 1 --nworkers N."
                )
        return sum(self._threads)


def _explained(error: Exception, address: str, client: Any) -> McmpError:
    if isinstance(error, ImportError):
        return McmpError(f"A worker cannot load the campaign: {error}. {_INSTALL}")
    if isinstance(error, _distributed().KilledWorker):
        return McmpError(
            "Several workers died while they held the same batch. See their logs and memory limits."
        )
    if isinstance(error, CancelledError) or client.status != "running":
        return McmpError(f"The scheduler at {address} was lost or restarted, or it cancelled the campaign.")
    return McmpError(f"The cluster at {address} reports {error!r}. See the workers' logs.")
