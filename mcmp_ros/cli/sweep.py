"""`mcmp sweep`: what safety costs, as plans over a range of alpha."""

import argparse

from tqdm import tqdm

from mcmp_ros.cli.main import exit_status
from mcmp_ros.cli.options import add_planner_arguments, add_scenario_arguments, scenario_from
from mcmp_ros.cli.report import add_output_argument, cost_label, deliver, probability, table
from mcmp_ros.errors import Status
from mcmp_ros.files.result import FORMAT, result_document
from mcmp_ros.planning.planner import Planner
from mcmp_ros.planning.query import Plan, Query
from mcmp_ros.settings import RULES, Settings

_ALPHAS = (0.3, 0.1, 0.03, 0.01, 3e-3, 1e-3, 1e-4, 1e-5, 1e-6)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_scenario_arguments(parser, alpha=False)
    parser.add_argument(
        "--alphas", nargs="+", type=float, default=_ALPHAS, metavar="A", help="default: nine from 0.3 to 1e-6"
    )
    add_planner_arguments(parser)
    add_output_argument(parser)
    parser.set_defaults(plot="mcmp_sweep.png")
    parser.epilog = "Without --plot, the picture goes to mcmp_sweep.png."


def run(arguments: argparse.Namespace) -> int:
    alphas = sorted({RULES["alpha"].checked("Each of --alphas", alpha) for alpha in arguments.alphas})[::-1]
    scenario = scenario_from(arguments)
    planner = Planner(scenario.settings)
    plans = {
        alpha: planner.plan(scenario.world, Query(scenario.start, scenario.goal, alpha=alpha))
        for alpha in tqdm(alphas, unit="plan", disable=None, leave=False)
    }
    outcome = next((plan for plan in plans.values() if plan.status is Status.OK), plans[alphas[0]])
    document = {
        "format": FORMAT,
        "status": outcome.status.value,
        "message": outcome.message,
        "plans": [{"alpha": alpha, **result_document(plan)} for alpha, plan in plans.items()],
    }
    deliver(arguments, document, _summary(plans, scenario.settings))

    from mcmp_ros.cli.figures import sweep_figure, write_picture

    write_picture(sweep_figure(scenario, plans, arguments.scenario), arguments)
    return exit_status(outcome.status)


def _summary(plans: dict[float, Plan], settings: Settings) -> str:
    cheapest = min((plan.cost for plan in plans.values() if plan.cost is not None), default=0.0)
    rows = [("α", "status", cost_label(settings), "above cheapest", "upper bound")]
    for alpha, plan in plans.items():
        figures = ("", "", "")
        if plan.cost is not None and plan.certificate is not None:
            extra = plan.cost / cheapest - 1 if cheapest else 0.0
            figures = (f"{plan.cost:.3f}", f"{extra:.1%}", probability(plan.certificate.upper_bound))
        rows.append((probability(alpha), plan.status.value, *figures))
    failures = [f"At α = {probability(a)}: {plan.message}" for a, plan in plans.items() if plan.cost is None]
    return "\n".join([table(rows), *failures[:1]])
