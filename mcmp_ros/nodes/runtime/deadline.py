"""A time limit on the rest of a process's life, which holds even while native code is stuck with the GIL."""

import contextlib
import ctypes
import faulthandler
import time
from collections.abc import Iterator

_SIGEV_THREAD = 2


class _Event(ctypes.Structure):
    """Linux's `struct sigevent`."""

    _fields_ = (
        ("argument", ctypes.c_long),
        ("signal", ctypes.c_int),
        ("notify", ctypes.c_int),
        ("function", ctypes.c_void_p),
        ("attributes", ctypes.c_void_p),
        ("padding", ctypes.c_char * 64),
    )


@contextlib.contextmanager
def exit_within(seconds: int, status: int) -> Iterator[None]:
    """End the process with `status` if it is still there after `seconds`, and say where the block is stuck.

    The limit outlasts the block, but a slow exit after it is cut short in silence.
    """
    _exit_after(seconds, status)
    faulthandler.dump_traceback_later(0.9 * seconds, file=2)
    try:
        yield
    finally:
        faulthandler.cancel_dump_traceback_later()


def _exit_after(seconds: int, status: int) -> None:
    """Have a POSIX timer call `_exit`.

    A Python thread would need the GIL. `signal.alarm` and faulthandler's own exit would lose the status, and
    the latter is cancelled before the libraries' destructors run.
    """
    libc = ctypes.CDLL(None)
    event = _Event(status, 0, _SIGEV_THREAD, ctypes.cast(libc["_exit"], ctypes.c_void_p))
    timer, once_after = ctypes.c_void_p(), (ctypes.c_long * 4)(0, 0, seconds, 0)
    if not hasattr(libc, "timer_create"):  # Before glibc 2.34.
        libc = ctypes.CDLL("librt.so.1")
    if libc.timer_create(time.CLOCK_MONOTONIC, ctypes.byref(event), ctypes.byref(timer)) == 0:
        libc.timer_settime(timer, 0, once_after, None)
