"""Random robots drive shifts of goals through random buildings. It exits with 1 if the trial fails."""

import argparse
import multiprocessing
import os
import secrets
import sys
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor, as_completed
from dataclasses import asdict, replace
from pathlib import Path

from . import record, shared_maps
from .draws import FAMILIES, Options, shift_seed
from .report import comparison, report, shortcomings
from .scene import draw_scene
from .shift import Driver, drive_shift
from .trips import ARRIVED, Run, Shift

_ROBOTS = 20


def main(words: list[str] | None = None) -> int:
    parser = _parser()
    arguments = parser.parse_args(words)
    if arguments.picture and not arguments.replay:
        parser.error("--picture needs --replay.")
    if arguments.alpha is not None and not 0 < arguments.alpha < 1:
        parser.error("--alpha must be between 0 and 1.")
    try:
        has_record = arguments.report or (arguments.record and arguments.record.exists())
        done = record.read(arguments.report or arguments.record) if has_record else []
        others = record.read(arguments.compare) if arguments.compare else []
        if arguments.report and not done:
            raise ValueError(f"{arguments.report} has no finished shift.")
        run = _run(arguments, done, others)
        if arguments.replay:
            seed, goal = arguments.replay
            if goal > run.options.goals:
                raise ValueError(f"The shift has {run.options.goals} goals. Give the run's --goals.")
        elif arguments.record and not done:
            arguments.record.touch()
    except (OSError, ValueError) as error:
        parser.error(str(error))
    if arguments.replay:
        return _replay(seed, goal, run.options, arguments.picture)

    print(" ".join(["Fleet trial: --seed", str(run.seed), *run.options.arguments()]), flush=True)
    shifts = done if arguments.report else _complete(run, done, arguments.record, arguments.jobs)
    print(f"\n{report(shifts)}")
    if others:
        print(comparison(shifts, others))
    return int(bool(shortcomings(shifts)))


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.fleet", description=__doc__)
    add = parser.add_argument
    add("--seed", type=_natural, help="of the run; a fresh one by default")
    add("--robots", type=_count, metavar="N", help=f"one shift each; {_ROBOTS}, or those of the record")
    add("--goals", type=_count, metavar="N", help=f"in a shift; {Options.goals} by default")
    add("--alpha", type=float, help=f"for each trip; {Options.alpha} by default")
    add(
        "--without",
        nargs="+",
        choices=(*FAMILIES, "all"),
        metavar="FAMILY",
        help=f"{', '.join(FAMILIES)}, all",
    )
    add("--told-truth", action="store_true", default=None, help="declare the base's true errors")
    add("--generated-only", action="store_true", default=None, help="use none of the shared maps")
    add("--jobs", type=_count, default=1, metavar="N", help="processes")
    add("--record", type=Path, metavar="FILE", help="keep each finished shift, and go on from those there")
    add("--report", type=Path, metavar="FILE", help="report on a record as it stands, and drive nothing")
    add("--compare", type=Path, metavar="FILE", help="compare the trips' times with those of this record")
    add("--replay", type=_shift_and_goal, metavar="SHIFT[:GOAL]", help="by default to its first failure")
    add("--picture", type=Path, metavar="FILE", help="of the replayed trip")
    return parser


def _natural(text: str) -> int:
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from 0 up.")
    return int(text)


def _count(text: str) -> int:
    if not _natural(text):
        raise argparse.ArgumentTypeError("It must be at least 1.")
    return int(text)


def _shift_and_goal(text: str) -> tuple[int, int]:
    seed, _, goal = text.partition(":")
    return _natural(seed), _count(goal) if goal else 0


def _run(arguments: argparse.Namespace, done: list[Shift], others: list[Shift]) -> Run:
    """A record supplies what is not given. Raises ValueError if it contradicts the arguments."""
    given = {name: value for name in asdict(Options()) if (value := getattr(arguments, name)) is not None}
    if families := given.get("without"):
        given["without"] = tuple(each for each in FAMILIES if each in families or "all" in families)
    if done:
        run = done[-1].run
        if replace(run.options, **given) != run.options or arguments.seed not in (None, run.seed):
            words = " ".join(["--seed", str(run.seed), *run.options.arguments()])
            raise ValueError(f"The record holds another run: {words}.")
        return replace(run, robots=arguments.robots or run.robots)
    if not shared_maps.are_present() and not arguments.generated_only:
        print(f"There are no maps in {shared_maps.FOLDER}, so all buildings are generated.")
        given["generated_only"] = True
    seed, robots = (others[-1].run.seed, others[-1].run.robots) if others else (secrets.randbits(30), _ROBOTS)
    return Run(
        seed if arguments.seed is None else arguments.seed, arguments.robots or robots, Options(**given)
    )


def _complete(run: Run, done: list[Shift], path: Path | None, jobs: int) -> list[Shift]:
    """All of the run's shifts, of which the missing ones are driven."""
    shifts = {shift.seed: shift for shift in done}
    seeds = [shift_seed(run.seed, index) for index in range(run.robots)]
    missing = [seed for seed in seeds if seed not in shifts]
    if missing and not run.options.generated_only and not shared_maps.are_present():
        sys.exit(f"The record was begun with the maps of {shared_maps.FOLDER}, which are absent.")
    for shift in _drive(run, missing, jobs):
        shifts[shift.seed] = shift
        if path:
            record.append(path, shift)
        outcomes = ", ".join(trip.outcome for trip in shift.trips)
        print(
            f"{len(shifts)}/{run.robots} shift {shift.seed}, {shift.cpu_seconds:.0f} s: {outcomes}",
            flush=True,
        )
    return [shifts[seed] for seed in seeds]


def _drive(run: Run, seeds: list[int], jobs: int) -> Iterator[Shift]:
    if jobs == 1:
        yield from (drive_shift(run, seed) for seed in seeds)
        return
    for name in ("MCMP_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    pool = ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"))
    try:
        for future in as_completed([pool.submit(drive_shift, run, seed) for seed in seeds]):
            yield future.result()
    finally:
        pool.shutdown(cancel_futures=True)


def _replay(seed: int, goal: int, options: Options, picture: Path | None) -> int:
    """The earlier trips are driven too, since the robot remembers them."""
    driver = Driver(draw_scene(seed, options), options)
    for name, text in driver.scene.description().items():
        print(f"{name}: {text}")
    for _ in range(goal or options.goals):
        trip, trace = driver.drive_next()
        print(f"Goal {trip.number}, from {trip.start!r} to {trip.goal!r}: {trip.outcome}. {trip.message}")
        if not goal and trip.outcome != ARRIVED:
            break
    events = [(event.began, event.name) for event in trace.events if event.began is not None]
    for time, text in sorted(
        [*trace.remarks, *trace.warnings.values(), *events], key=lambda remark: remark[0]
    ):
        print(f"{time - trace.began:7.2f} s  {text}")
    if picture:
        from .picture import draw

        draw(driver.scene, trip, trace, picture)
    return int(trip.outcome != ARRIVED)


if __name__ == "__main__":
    sys.exit(main())
