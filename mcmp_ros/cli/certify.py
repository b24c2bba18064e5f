"""`mcmp certify`: the certificate of a given path."""

import argparse
import logging
import time
from dataclasses import replace

from mcmp_ros.cli.comparison import comparison_document, comparison_table
from mcmp_ros.cli.destinations import check_destinations
from mcmp_ros.cli.main import exit_status
from mcmp_ros.cli.options import add_scenario_arguments, changed_settings
from mcmp_ros.cli.report import add_output_argument, deliver, probability, summary
from mcmp_ros.errors import InvalidInput, Status
from mcmp_ros.files.path_file import holds_plan_of_a_point, load_path
from mcmp_ros.files.result import result_document
from mcmp_ros.files.scenario import Scenario, load_world
from mcmp_ros.planning.endpoints import place
from mcmp_ros.planning.query import Plan
from mcmp_ros.risk.certificate import Certificate
from mcmp_ros.risk.certify import MAX_PARTICLES
from mcmp_ros.risk.compare import compare
from mcmp_ros.risk.given_path import certify_path, certify_trajectory, given_trajectory
from mcmp_ros.robots.factory import robot_model
from mcmp_ros.robots.linear_model import LinearModel
from mcmp_ros.robots.lqg import Lqg
from mcmp_ros.robots.model import RobotModel
from mcmp_ros.robots.trajectory import Trajectory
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
    if arguments.compare and settings.robot.has_heading:
        raise InvalidInput(
            f"--compare is for the paper's robots, and not for one with {settings.heading_cause}."
        )
    model = robot_model(settings, world.dimension)
    trajectory = _trajectory(arguments, model)
    positions = trajectory.positions
    scenario = Scenario(world, settings, positions[0], positions[-1])
    plan = replace(_judge(world, model, trajectory), offline_s=offline_s)
    document, text, comparison = result_document(plan), summary(plan, settings), None
    if arguments.compare:
        lqg = Lqg(LinearModel.from_settings(settings, world.dimension))
        radius, seed = settings.robot.planning_radius, settings.planner.seed
        comparison = compare(world, positions, lqg, radius=radius, particles=particles, seed=seed)
        document["comparison"] = comparison_document(comparison)
        text += f"\n\n{comparison_table(comparison)}"
    deliver(arguments, document, text)
    if arguments.plot is not None:
        from mcmp_ros.cli.figures import plan_figure, write_picture

        write_picture(plan_figure(scenario, plan, arguments.scenario, comparison), arguments)
    return exit_status(plan.status)


def _trajectory(arguments: argparse.Namespace, model: RobotModel) -> Trajectory:
    robot = model.settings.robot
    path, dt = load_path(arguments.result, model.dimension, with_yaws=robot.has_heading)
    if not arguments.resample and dt is not None and not abs(dt - robot.dt) <= 1e-6 * robot.dt:
        logging.getLogger("mcmp_ros").warning(
            "The file's trajectory.dt is %g s, but the certificate is for one position per robot.dt, %g s. "
            "Add --resample, or --set robot.dt=%g.", dt, robot.dt, dt,
        )  # fmt: skip
    try:
        return given_trajectory(model, path, arguments.resample)
    except InvalidInput:
        if arguments.resample or model.spec.kinematics.is_holonomic:
            raise
        if not holds_plan_of_a_point(arguments.result):
            raise
    logging.getLogger("mcmp_ros").warning(
        "%s was planned for a point with no heading, and the axle cannot keep its timing. The certificate is "
        "for the same path timed again, as with --resample.", arguments.result,
    )  # fmt: skip
    return given_trajectory(model, path, resample=True)


def _judge(world: World, model: RobotModel, trajectory: Trajectory) -> Plan:
    _load_kernels()
    started = time.perf_counter()
    trajectory = model.in_world(world).with_information(trajectory, world)
    certificate = certify_trajectory(world, model, trajectory)
    online_s = time.perf_counter() - started
    # Positions alone do not fix a double integrator's controls, and so not its cost.
    lacks_controls = model.settings.robot.model == "double_integrator" and trajectory.accelerations is None
    cost = None if lacks_controls else model.cost(trajectory)
    covariances = model.deviation(trajectory).position_covariance
    plan = Plan(Status.OK, "", cost, trajectory, certificate, covariances, online_s=online_s)
    if certificate.holds:
        return plan
    return replace(plan, status=Status.TOO_RISKY, message=_why_not(world, model, trajectory, certificate))


def _load_kernels() -> None:
    """Certify a tiny path, so that compilation is not timed with the real one."""
    world = World.from_shapes([[0, 1], [0, 1]], [Circle([0.0, 0.4], 0.1)])
    certify_path(world, [[0.0, 0.0], [0.05, 0.0]], Settings())


def _why_not(world: World, model: RobotModel, trajectory: Trajectory, certificate: Certificate) -> str:
    message = (
        f"The bound {probability(certificate.upper_bound)} is above α = {probability(certificate.alpha)}."
    )
    if world.collides(*model.swept(trajectory)):
        message += " The path touches an obstacle even without noise."
    if certificate.risk_by_step.any():
        step = int(certificate.risk_by_step.argmax())
        message += f" The risk is highest after position {step}, at {place(trajectory.positions[step])}."
    return message
