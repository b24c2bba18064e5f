"""`mcmp plan` as a whole process: the first compilation, a later start, and peak memory."""

import os
import subprocess
import sys
import tempfile
import time

import numpy as np

from benchmarks.common import ROOT, SHARED, print_table


def run_plan(cache: str, *arguments: str) -> tuple[float, float]:
    """Seconds and peak resident megabytes."""
    began = time.perf_counter()
    child = subprocess.Popen(
        [sys.executable, "-m", "mcmp_ros", "plan", *arguments], cwd=ROOT,
        env={**os.environ, "NUMBA_CACHE_DIR": cache}, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL,
    )  # fmt: skip
    peak_kilobytes = 0
    while child.poll() is None:
        peak_kilobytes = max(peak_kilobytes, _high_water_mark(child.pid))
        time.sleep(0.01)
    if child.returncode:
        raise SystemExit(f"mcmp plan {' '.join(arguments)} failed. Run it to see why.")
    return time.perf_counter() - began, peak_kilobytes * 1024 / 1e6


def _high_water_mark(process: int) -> int:
    """Unlike getrusage, this leaves out the memory of the parent that it was forked from."""
    with open(f"/proc/{process}/status") as status:
        return next((int(line.split()[1]) for line in status if line.startswith("VmHWM")), 0)


def report(repeats: int) -> bool:
    small, large = str(ROOT / "scenarios" / "thin_wall.yaml"), SHARED / "scenarios" / "map_clutter_100m.yaml"
    if large.exists():
        small = str(large.with_name("map_tb3_sandbox.yaml"))
    with tempfile.TemporaryDirectory() as cache:
        figures = [("the first, which compiles", run_plan(cache, small)[0], 60, "s")]
        later = float(np.median([run_plan(cache, small)[0] for _ in range(repeats)]))
        figures.append((f"a later one on `{os.path.basename(small)}`", later, 2, "s"))
        if large.exists():
            figures.append(("peak memory on `map_clutter_100m`", run_plan(cache, str(large))[1], 600, "MB"))
    print_table(
        ["`mcmp plan` as a process", "measured", "under", "holds"],
        [[name, f"{value:.3g} {unit}", f"{limit} {unit}", "yes" if value < limit else "NO"]
         for name, value, limit, unit in figures],
    )  # fmt: skip
    return all(value < limit for _, value, limit, _ in figures)
