"""A campaign's batches on the local cores."""

import multiprocessing
import os
import signal
from collections.abc import Callable, Iterator, Sequence

from mcmp_ros.errors import McmpError
from mcmp_ros.sim.outcome import Outcome

_POLL = 1.0  # s
_run: list[Callable[[range], Outcome]] = []


def run_in_pool(
    run: Callable[[range], Outcome], batches: Sequence[range], processes: int
) -> Iterator[tuple[range, Outcome]]:
    """Each batch with its outcome, as they finish. Raises McmpError if a process is killed."""
    others = set(multiprocessing.active_children())
    with multiprocessing.get_context("spawn").Pool(processes, _start_worker, (run,)) as pool:
        workers = set(multiprocessing.active_children()) - others
        results, left = pool.imap_unordered(_run_in_worker, batches), len(batches)
        while left:
            try:
                yield results.next(_POLL)
                left -= 1
            except multiprocessing.TimeoutError:  # A Pool would wait for ever for a dead worker's batch.
                if not all(worker.is_alive() for worker in workers):
                    raise McmpError(
                        "A worker process was killed, perhaps for lack of memory. "
                        "With MCMP_THREADS=N, only N are started."
                    ) from None


def _start_worker(run: Callable[[range], Outcome]) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent ends the pool.
    os.environ["MCMP_THREADS"] = "1"
    _run.append(run)


def _run_in_worker(batch: range) -> tuple[range, Outcome]:
    return batch, _run[0](batch)
