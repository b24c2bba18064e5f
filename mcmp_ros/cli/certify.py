"""`mcmp certify`: the certificate of a given path."""

import argparse
import logging
import time
from dataclasses import replace

from mcmp_ros.arrays import Floats
from mcmp_ros.cli.comparison import comparison_document, comparison_table
from mcmp_ros.cli.destinations import check_destinations
from mcmp_ros.cli.main import exit_status
from mcmp_ros.cli.options import add_scenario_arguments, changed_settings
from mcmp_ros.cli.report import add_output_argument, deliver, probability, summary
from mcmp_ros.control.feasibility import timed
from mcmp_ros.control.lqg import Lqg, check_steps
from mcmp_ros.control.model import LinearModel
from mcmp_ros.control.trajectory import Trajectory
from mcmp_ros.errors import InvalidInput, Status
from mcmp_ros.files.path_file import load_path
from mcmp_ros.files.result import result_document
from mcmp_ros.files.scenario import Scenario, load_world
from mcmp_ros.planning.endpoints import place
from mcmp_ros.planning.query import Plan
from mcmp_ros.risk.certificate import Certificate
from mcmp_ros.risk.certify import MAX_PARTICLES
from mcmp_ros.risk.compare import compare
from mcmp_ros.risk.given_path import certify_path
from mcmp_ros.settings import Rule, Settings
from mcmp_ros.world.shapes import Circle
from mcmp_ros.world.world import World

_PARTICLES = Rule(20_000, "", low=100, high=MAX_PARTICLES)
_COMPARISON_PICTURE = "mcmp_compare.png"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_scenario_arguments(parser, ends=False)
    parser.add_argument(
        "result", metavar="PATH", help="a JSON result, CSV or echoed nav_msgs/Path; one position per robot.dt"
    )
    parser.add_argument(
        "--resample",
        action="store_true",
        help="the positions are a polyline: time it within the robot's limits",
    )
    parser.add_argument(
        "--compare",
        action="store_true",
        help=f"also run every estimator and approximation, and draw them to --plot or {_COMPARISON_PICTURE}",
    )
    parser.add_argument(
        "--particles",
        type=int,
        metavar="N",
        help=f"for each estimator of --compare; default {_PARTICLES.default}",
    )
    add_output_argument(parser)


def run(arguments: argparse.Namespace) -> int:
    if arguments.particles is not None and not arguments.compare:
        raise InvalidInput("--particles goes with --compare. A certificate takes as many as it needs.")
    particles = _PARTICLES.checked(
        "--particles", _PARTICLES.default if arguments.particles is None else arguments.particles
    )
    if arguments.compare and arguments.plot is None:
        arguments.plot = _COMPARISON_PICTURE
        check_destinations(arguments)
    started = time.perf_counter()
    world, settings = load_world(arguments.scenario, changes=changed_settings(arguments))
    offline_s = time.perf_counter() - started
    lqg = Lqg(LinearModel.from_settings(settings, world.dimension))
    trajectory = _trajectory(arguments, settings, lqg)
    positions = trajectory.positions
    scenario = Scenario(world, settings, positions[0], positions[-1])
    plan = replace(_judge(scenario, trajectory, lqg), offline_s=offline_s)
    document, text, comparison = result_document(plan), summary(plan, settings), None
    if arguments.compare:
        radius, seed = settings.robot.planning_radius, settings.planner.seed
        comparison = compare(world, positions, lqg, radius=radius, particles=particles, seed=seed)
        document["comparison"] = comparison_document(comparison)
        text += f"\n\n{comparison_table(comparison)}"
    deliver(arguments, document, text)
    if arguments.plot is not None:
        from mcmp_ros.cli.figures import plan_figure, write_picture

        write_picture(plan_figure(scenario, plan, arguments.scenario, comparison), arguments)
    return exit_status(plan.status)


def _trajectory(arguments: argparse.Namespace, settings: Settings, lqg: Lqg) -> Trajectory:
    robot, (positions, dt) = settings.robot, load_path(arguments.result, lqg.model.dimension)
    if arguments.resample:
        return timed(positions, settings, lqg)
    check_steps(len(positions) - 1)
    if dt is not None and not abs(dt - robot.dt) <= 1e-6 * robot.dt:
        logging.getLogger("mcmp_ros").warning(
            "The file's trajectory.dt is %g s, but the certificate is for one position per robot.dt, %g s. "
            "Add --resample, or --set robot.dt=%g.", dt, robot.dt, dt,
        )  # fmt: skip
    return Trajectory.through(positions, robot.dt)


def _judge(scenario: Scenario, trajectory: Trajectory, lqg: Lqg) -> Plan:
    robot, positions = scenario.settings.robot, trajectory.positions
    _load_kernels()
    started = time.perf_counter()
    certificate = certify_path(scenario.world, positions, scenario.settings)
    online_s = time.perf_counter() - started
    # Positions alone do not fix a double integrator's controls, and so not its cost.
    has_controls = robot.model == "single_integrator" or trajectory.accelerations is not None
    cost = trajectory.cost(robot.effort_weight) if has_controls else None
    covariances = lqg.deviation(trajectory.steps).position_covariance
    plan = Plan(Status.OK, "", cost, trajectory, certificate, covariances, online_s=online_s)
    if certificate.holds:
        return plan
    return replace(plan, status=Status.TOO_RISKY, message=_why_not(scenario, positions, certificate))


def _load_kernels() -> None:
    """Certify a tiny path, so that compilation is not timed with the real one."""
    world = World.from_shapes([[0, 1], [0, 1]], [Circle([0.0, 0.4], 0.1)])
    certify_path(world, [[0.0, 0.0], [0.05, 0.0]], Settings())


def _why_not(scenario: Scenario, positions: Floats, certificate: Certificate) -> str:
    message = (
        f"The bound {probability(certificate.upper_bound)} is above α = {probability(certificate.alpha)}."
    )
    if scenario.world.collides(positions, scenario.settings.robot.planning_radius):
        message += " The path touches an obstacle even without noise."
    if certificate.risk_by_step.any():
        step = int(certificate.risk_by_step.argmax())
        message += f" The risk is highest after position {step}, at {place(positions[step])}."
    return message
