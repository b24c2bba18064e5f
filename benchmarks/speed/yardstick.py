"""Y: the time of one FMT solve by OMPL in C++, on `paper_si2_a` inflated by 0.025."""

import subprocess
from pathlib import Path

import numpy as np

from benchmarks.common import ROOT, scenario

SOURCE = Path(__file__).with_suffix(".cpp")
PROGRAM = ROOT / "build" / "yardstick"


class Yardstick:
    def __init__(self) -> None:
        if not PROGRAM.exists() or PROGRAM.stat().st_mtime < SOURCE.stat().st_mtime:
            includes = [
                f"-I{folder}" for folder in (*Path("/usr/include").glob("ompl-*"), "/usr/include/eigen3")
            ]
            PROGRAM.parent.mkdir(exist_ok=True)
            if subprocess.run(
                ["g++", "-O2", "-std=c++17", *includes, SOURCE, "-lompl", "-o", PROGRAM]
            ).returncode:
                raise SystemExit("The yardstick needs g++, libompl-dev and libeigen3-dev.")
        case = scenario("paper_si2_a")
        centres = (np.indices((1000, 1000))[::-1].reshape(2, -1).T + 0.5) / 1000
        self._bitmap = (case.world.clearance(centres, 0.03) <= 0.025).tobytes()
        self._ends = [str(value) for value in (*case.start, *case.goal)]
        self.seconds: list[float] = []

    @property
    def unit(self) -> float:
        """Y, s."""
        return float(np.median(self.seconds))

    def measure(self, solves: int) -> None:
        """Add to `seconds`. Call it between other measurements, so that both see the same machine."""
        run = subprocess.run(
            [PROGRAM, *self._ends, str(solves)], input=self._bitmap, capture_output=True, check=True
        )
        self.seconds += [float(line.split()[0]) for line in run.stdout.splitlines()]
