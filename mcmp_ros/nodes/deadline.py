"""A time limit on the rest of a process's life, which holds even while native code is stuck with the GIL."""

import ctypes
import faulthandler
import time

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


def exit_within(seconds: int, status: int) -> None:
    """If the process is still there after `seconds`, print where it is stuck and end it with `status`.

    A Python thread would need the GIL. `signal.alarm` and faulthandler's own exit would lose the status, and
    the latter is cancelled before the libraries' destructors run. So a POSIX timer calls `_exit` itself.
    """
    faulthandler.dump_traceback_later(0.9 * seconds, file=2)
    libc = ctypes.CDLL(None)
    event = _Event(status, 0, _SIGEV_THREAD, ctypes.cast(libc["_exit"], ctypes.c_void_p))
    timer, once_after = ctypes.c_void_p(), (ctypes.c_long * 4)(0, 0, seconds, 0)
    if not hasattr(libc, "timer_create"):  # Before glibc 2.34.
        libc = ctypes.CDLL("librt.so.1")
    if libc.timer_create(time.CLOCK_MONOTONIC, ctypes.byref(event), ctypes.byref(timer)) == 0:
        libc.timer_settime(timer, 0, once_after, None)
