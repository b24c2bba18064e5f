"""How kernels are compiled, cached on disk and spread over cores."""

import atexit
import hashlib
import logging
import os
import shutil
import sys
import tempfile
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

_SYSTEM_NUMPY = "\"numpy==$(python3 -c 'import numpy; print(numpy.__version__)')\""  # ROS was built for it.
_NUMBA_IS_MISSING = f"""mcmp_ros needs Numba, and {sys.executable} cannot import it.
In your colcon workspace, run:
  python3 -m venv --system-site-packages ~/mcmp_venv
  ~/mcmp_venv/bin/pip install numba {_SYSTEM_NUMPY} "coverage>=7.6.1"
  ~/mcmp_venv/bin/python -m colcon build --packages-select mcmp_ros
Nodes and commands run on the Python that built them. Run your own scripts with ~/mcmp_venv/bin/python."""

try:
    import numba
    from numba.core import event
    from numba.core.types import unliteral
except (ModuleNotFoundError, AttributeError) as error:
    # Numba's import fails beside an old `coverage`, such as Ubuntu 24.04 installs with colcon.
    if error.name != "numba" and "coverage" not in str(error):
        raise
    # Our nodes and commands, in lib/mcmp_ros or the package, end here. Other programs may catch the error.
    _program = Path(sys.argv[0]).absolute()
    if _program.parent.name == "mcmp_ros" or _program.is_relative_to(Path(__file__).parent):
        print(_NUMBA_IS_MISSING, file=sys.stderr)
        raise SystemExit(2) from None
    raise ModuleNotFoundError(_NUMBA_IS_MISSING, name="numba") from error

Function = TypeVar("Function", bound=Callable[..., Any])
Item = TypeVar("Item")
Result = TypeVar("Result")

_CONFIG: Any = numba.config  # Its attributes are made at run time.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "fastmath": {"contract"},
    "_nrt": False,
}
_CALLED_BY_KERNELS: dict[str, Any] = {**_OPTIONS, "no_cpython_wrapper": True}


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It releases the GIL and is cached on disk.

    Kernels allocate nothing: callers pass their arrays in. That lets Numba drop reference counting,
    which otherwise dominates small geometric queries.
    """
    users_folder = _CONFIG.CACHE_DIR
    _CONFIG.CACHE_DIR = str(_cache_root() / _source_digest(function.__module__))
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))
    finally:
        _CONFIG.CACHE_DIR = users_folder


def subkernel(function: Function) -> Function:
    """Compile a function that only kernels call."""
    dispatcher: Any = numba.njit(**_CALLED_BY_KERNELS)(function)
    # Numba compiles anew for each literal argument, such as 0 or True, unless it is told their plain types.
    resolve = dispatcher.get_call_template
    dispatcher.get_call_template = lambda types, named: resolve(tuple(map(unliteral, types)), named)
    return dispatcher


@cache
def _cache_root() -> Path:
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    root = Path(os.environ.get("NUMBA_CACHE_DIR") or home) / "mcmp_ros"
    try:
        root.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=root).close()
    except OSError:
        logging.getLogger("mcmp_ros").warning(
            "Cannot write to %s, so every run compiles anew. Set NUMBA_CACHE_DIR to a writable folder.", root
        )
        root = Path(tempfile.mkdtemp(prefix="mcmp_ros"))
        atexit.register(shutil.rmtree, root, ignore_errors=True)
    return root


@cache
def _source_digest(module_name: str) -> str:
    """Hash a module with the kernels it imports: Numba alone misses a change in a callee's file."""
    module = sys.modules[module_name]
    callees = {value.py_func.__module__ for value in vars(module).values() if hasattr(value, "py_func")}
    digest = hashlib.sha256(Path(str(module.__file__)).read_bytes() + Path(__file__).read_bytes())
    for callee in sorted(callees - {module_name}):
        digest.update(_source_digest(callee).encode())
    return digest.hexdigest()[:16]


class _CompilationNotice(event.Listener):
    """Explains the wait, once, when one of the package's kernels is not in the cache."""

    given = False

    def on_start(self, started: Any) -> None:
        if not self.given and started.data["dispatcher"].py_func.__module__.startswith("mcmp_ros"):
            self.given = True
            logging.getLogger("mcmp_ros").warning(
                "Compiling the numerical kernels. This takes up to a minute, once; they are kept in %s.",
                _cache_root(),
            )

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _CompilationNotice())


def thread_count(most: int = 4) -> int:
    """MCMP_THREADS, or the usable cores up to `most`. Results never depend on it."""
    asked = os.environ.get("MCMP_THREADS", "")
    if asked.isdecimal():
        return max(1, int(asked))
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(most, cores)


@cache
def _pool(process: int, threads: int) -> ThreadPoolExecutor:
    """One pool per process id, because a forked child inherits no threads."""
    return ThreadPoolExecutor(threads, thread_name_prefix="mcmp")


def in_parallel(work: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """`[work(item) for item in items]`, shared with idle threads. Calls may nest."""
    threads = thread_count()
    if threads == 1 or len(items) < 2:
        return [work(item) for item in items]
    futures = [_pool(os.getpid(), threads - 1).submit(work, item) for item in items[1:]]
    try:
        results = {0: work(items[0])}
        for index in range(len(items) - 1, 0, -1):
            if futures[index - 1].cancel():  # Nobody has started it, so do it here.
                results[index] = work(items[index])
        return [results[i] if i in results else futures[i - 1].result() for i in range(len(items))]
    finally:
        for future in futures:
            future.cancel()
