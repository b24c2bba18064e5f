"""Random queries on the shared maps: certificates against an independent estimate, refinement against plain
MCMP, and both against a fixed inflation radius."""

import argparse
import math
import sys
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure
from scipy.stats import binom
from tqdm import tqdm

from benchmarks.common import IMAGES, independent, map_names, print_table, scenario
from mcmp_ros.cli.plot import PATH, RISK, save_figure
from mcmp_ros.errors import Status
from mcmp_ros.files.scenario import Scenario
from mcmp_ros.planning.planner import Planner
from mcmp_ros.planning.query import Plan, Query
from mcmp_ros.risk.given_path import certify_path

ALPHAS = (1e-1, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6)
MARGINS = tuple(np.arange(5, 19) / 100)
_END_ROOM = 0.2  # Beyond the radius, m, so that no margin seals an end in.
_LEAST_DISTANCE = 2.0


@dataclass(frozen=True)
class Outcome:
    """`check` is the independent estimate for the refined plan, with its standard error.

    `inflated` has the length and the probability at each of MARGINS, or NaN where it leaves no path.
    """

    where: str
    alpha: float
    plain: Plan
    refined: Plan
    check: tuple[float, float]
    inflated: np.ndarray


def without_noise(case: Scenario, margin: float) -> Planner:
    """What users run today: the shortest path for a robot that is wider by `margin`."""
    silent = {"noise.process": 0, "noise.measurement": 0, "noise.initial": 0, "planner.refine": False}
    return Planner(case.settings.updated({**silent, "robot.radius": case.settings.robot.radius + margin}))


def random_queries(case: Scenario, planner: Planner, count: int, seed: list[int]) -> Iterator[Query]:
    """Between uniform points that a straight line does not join, but some path does."""
    rng, world, radius = np.random.default_rng(seed), case.world, case.settings.robot.radius
    while count:
        points = rng.uniform(*world.bounds.T, (400, 2))
        ends = points[world.clearance(points, 1.0) > radius + _END_ROOM][:2]
        if len(ends) == 2 and math.dist(*ends) > _LEAST_DISTANCE and world.collides(ends, radius):
            query = Query(*ends, alpha=ALPHAS[count % len(ALPHAS)], seed=count)
            if planner.plan(world, query).status is not Status.NO_PATH:
                count -= 1
                yield query


def outcomes(name: str, count: int, seed: list[int]) -> Iterator[Outcome]:
    brute_force, tilted = independent("brute_force"), independent("tilted")
    case = scenario(name)
    world, settings = case.world, case.settings
    refining, plain = Planner(settings), Planner(settings.updated({"planner.refine": False}))
    inflating = [without_noise(case, margin) for margin in MARGINS]
    obstacles, model = brute_force.Obstacles(world), brute_force.integrator(settings, 2)
    for query in random_queries(case, plain, count, seed):
        refined, check = refining.plan(world, query), (math.nan, math.nan)
        if refined.trajectory:
            judge = tilted.Tilted(obstacles, model, refined.trajectory.positions, settings.robot.radius)
            check = judge.collision_rate(batches=4, seed=query.seed)
        inflated = np.full((len(MARGINS), 2), math.nan)
        for row, planner in zip(inflated, inflating, strict=True):
            plan = planner.plan(world, query)
            if plan.trajectory is None:
                break
            certificate = certify_path(world, plan.trajectory.positions, settings.updated({"alpha": 1e-6}))
            row[:] = plan.cost, certificate.collision_probability
        where = f"{name} {np.round(query.start, 2)} to {np.round(query.goal, 2)}"
        yield Outcome(where, query.alpha or 0, plain.plan(world, query), refined, check, inflated)


def report_certificates(results: list[Outcome]) -> bool:
    judged = [(each.refined.certificate, *each.check) for each in results if each.refined.certificate]
    contradicted = sum(rate - 2.33 * error > claim.upper_bound for claim, rate, error in judged)
    allowed = binom.ppf(0.95, len(judged), 0.01)
    ratios, scores, precision = np.array([
        (rate / claim.collision_probability,
         (rate - claim.collision_probability) / math.hypot(error, claim.standard_error), error / rate)
        for claim, rate, error in judged if rate and claim.collision_probability
    ]).T  # fmt: skip
    print(f"\n{len(judged)} certificates. Independent estimate, median error: {np.median(precision):.1%}.")
    print(f"Its 99% lower limit is above the bound for {contradicted}; chance would allow {allowed:.0f}.")
    print(f"It is {ratios.mean():.3f} times the certificate's estimate on average.")
    print(f"Standard scores of the difference: deviation {scores.std():.2f}, largest {scores.max():.2f}.")
    return contradicted <= allowed


def report_refinement(results: list[Outcome]) -> bool:
    rows = []
    for alpha in ALPHAS:
        group = [each for each in results if each.alpha == alpha]
        saved = [
            1 - each.refined.cost / each.plain.cost for each in group if each.plain.cost and each.refined.cost
        ]
        rows.append([
            f"{alpha:g}", len(group), sum(bool(each.plain.cost) for each in group),
            sum(bool(each.refined.cost) for each in group),
            *(f"{statistic(saved or [0]):.2%}" for statistic in (np.median, np.mean, np.max)),
        ])  # fmt: skip
    print_table(["α", "queries", "plain solves", "refined solves", "saved: median", "mean", "most"], rows)
    worse = [each for each in results if (each.refined.cost or math.inf) > (each.plain.cost or math.inf)]
    print(f"\nRefinement is dearer than plain MCMP, or fails where that succeeds, on {len(worse)}.")
    for each in results:
        if not each.plain.cost:
            print(
                f"{each.where} at {each.alpha:g}:",
                "only refinement." if each.refined.cost else each.refined.message,
            )
    return not worse


def report_inflation(results: list[Outcome]) -> None:
    lengths, risks = np.array([each.inflated for each in results]).T  # Each is (margins, queries).
    rows = [
        [
            f"{margin:.2f}",
            np.isfinite(row).sum(),
            *(f"{risk:.0e}" for risk in np.nanpercentile(row, [0, 5, 50, 95, 100])),
        ]
        for margin, row in zip(MARGINS, risks, strict=True)
    ]
    print_table(["margin, m", "paths", "least risk", "5%", "median", "95%", "most"], rows)
    rows = []
    for alpha in ALPHAS:
        safe = next((index for index, row in enumerate(risks) if not np.any(row > alpha)), None)
        ours = np.array(
            [each.refined.cost or math.nan if each.alpha == alpha else math.nan for each in results]
        )
        if safe is not None and np.isfinite(extra := lengths[safe] / ours - 1).any():
            lost = np.sum(np.isfinite(ours) & np.isnan(lengths[safe]))
            rows.append([
                f"{alpha:g}", f"{MARGINS[safe]:.2f}", f"{lost} of {np.isfinite(ours).sum()}",
                *(f"{statistic(extra):.1%}" for statistic in (np.nanmedian, np.nanmean, np.nanmax)),
            ])  # fmt: skip
    print_table(["α", "margin safe on every query, m", "plans lost", "longer: median", "mean", "most"], rows)


def draw(results: list[Outcome]) -> None:
    figure = Figure((10, 4), layout="constrained")
    fixed, certified = figure.subplots(1, 2, sharey=True)
    jitter = np.random.default_rng(0).uniform(-1, 1, len(results))
    for margin, risks in zip(MARGINS, np.array([each.inflated[:, 1] for each in results]).T, strict=True):
        fixed.plot(margin + 0.005 * jitter, risks, ".", color=RISK, alpha=0.3, markersize=4)
    fixed.set(
        yscale="log", ylim=(1e-9, 1.5), xlabel="margin beyond the radius, m", ylabel="collision probability"
    )
    fixed.set_title("A fixed inflation radius")
    alphas, rates = np.array([(each.alpha, each.check[0]) for each in results]).T
    certified.plot(
        alphas * 1.3**jitter, rates, ".", color=PATH, alpha=0.5, markersize=4, label="independent estimate"
    )
    certified.hlines(
        ALPHAS, np.divide(ALPHAS, 1.8), np.multiply(ALPHAS, 1.8), color="black", lw=0.8, label="α"
    )
    certified.set(xscale="log", xlim=(0.4, 3e-7), xlabel="α asked for", title="Certified plans")
    certified.legend()
    save_figure(figure, IMAGES / "inflation.png")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--queries", type=int, default=200, help="how many in all (default: 200)")
    parser.add_argument("--seed", type=int, default=0)
    arguments, names = parser.parse_args(), map_names()
    if not names:
        return 2
    runs = (
        outcome
        for index, name in enumerate(names)
        for outcome in outcomes(
            name, len(range(index, arguments.queries, len(names))), [arguments.seed, index]
        )
    )
    results = list(tqdm(runs, "Queries", arguments.queries))
    verdicts = report_certificates(results), report_refinement(results)
    report_inflation(results)
    draw(results)
    return int(not all(verdicts))


if __name__ == "__main__":
    sys.exit(main())
