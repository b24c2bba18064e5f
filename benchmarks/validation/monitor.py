"""How often the monitor reports an error that is not declared, and a model that is true.

python -m benchmarks.validation.monitor [ROBOT ...] [--faults NAME ...] [--trips N]
    [--true-trips N] [--navigator]
"""

import argparse
import re

import numpy as np

from benchmarks.common import independent, print_table

cases = independent("wheeled_cases")
ROBOTS = {"burger": cases.BURGER, "jackal": cases.JACKAL, "default": cases.DEFAULT}


def faults(values: dict) -> dict[str, tuple[str, dict]]:
    """For each: the setting that should be named, and how the simulated base differs."""

    def raised(setting: str, value: float) -> tuple[str, dict]:
        return setting, {"truth": {setting: value}}

    exact = {"noise.scale": 0.0}
    return {
        "none": ("", {}),
        "slow": ("noise.scale", {"truth": exact, "factor": 0.92}),
        "slow_in_twist": ("noise.scale", {"truth": exact, "gain": 0.92}),
        "delay": raised("robot.delay", 0.3),
        "lag": raised("robot.lag", 0.3),
        "heading": raised("noise.heading", 5e-3),
        "yaw_bias": raised("noise.yaw_bias", 0.12),
        "process": raised("noise.process", 5e-3),
        "measurement": raised("noise.measurement", 5 * values["noise.measurement"]),
    }


def last_advice(texts: list[str]) -> tuple[str | None, float]:
    """The setting and the figure that lead the last text to give any."""
    for text in reversed(texts):
        if found := re.search(r"((?:noise|robot)\.\w+): (\S*\d)", text):
            return found[1], float(found[2])
    return None, 0.0


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("robots", nargs="*", default=list(ROBOTS))
    parser.add_argument("--faults", nargs="*", default=list(faults(cases.DEFAULT)))
    parser.add_argument("--trips", type=int, default=100)
    parser.add_argument("--true-trips", type=int, default=1000)
    parser.add_argument("--navigator", action="store_true", help="whole missions, instead of one plan")
    arguments = parser.parse_args()
    print_table(["robot", "fault", "trips", "reported", "setting named last", "its median figure"], [])
    for robot in arguments.robots:
        values, room = ROBOTS[robot], cases.corner()
        planned = cases.Planned(values, room)
        for name in arguments.faults:
            setting, fault = faults(values)[name]
            trips = arguments.trips if setting else arguments.true_trips
            said = [
                list(cases.trip(values, room, seed, **fault).warnings)
                if arguments.navigator
                else planned.warnings(planned.base(np.random.default_rng(seed), **fault))
                for seed in range(trips)
            ]
            figures = [figure for named, figure in map(last_advice, said) if named == setting]
            cells = [robot, name, trips, sum(map(bool, said)), len(figures) if setting else ""]
            print(
                "| " + " | ".join(map(str, cells)) + f" | {f'{np.median(figures):.2g}' if figures else ''} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
