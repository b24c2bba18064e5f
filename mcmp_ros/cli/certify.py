"""`mcmp certify`: the certificate of a given path."""

import argparse
import logging
import time
from dataclasses import replace

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.cli.main import exit_status
from mcmp_ros.cli.options import add_scenario_arguments, changed_settings
from mcmp_ros.cli.report import add_output_argument, deliver, probability, summary
from mcmp_ros.control.lqg import Lqg
from mcmp_ros.control.model import LinearModel
from mcmp_ros.control.trajectory import Trajectory
from mcmp_ros.errors import InvalidInput, Status
from mcmp_ros.files.result import load_positions, result_document
from mcmp_ros.files.scenario import Scenario, load_world
from mcmp_ros.planning.query import Plan
from mcmp_ros.risk.certificate import Certificate
from mcmp_ros.risk.certify import certify
from mcmp_ros.settings import RobotSettings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_scenario_arguments(parser, ends=False)
    parser.add_argument("result", metavar="RESULT.json", help="holds trajectory.positions, one per robot.dt")
    add_output_argument(parser)


def run(arguments: argparse.Namespace) -> int:
    world, settings = load_world(arguments.scenario, changes=changed_settings(arguments))
    positions, dt = load_positions(arguments.result)
    if positions.shape[1] != world.dimension:
        raise InvalidInput(
            f"{arguments.result}: The path is {positions.shape[1]}D, and the world is {world.dimension}D."
        )
    _warn_about_timing(positions, dt, settings.robot)
    scenario = Scenario(world, settings, positions[0], positions[-1])
    lqg = Lqg(LinearModel.from_settings(settings, world.dimension))
    plan = _judge(scenario, positions, lqg)
    deliver(arguments, result_document(plan), summary(plan, settings))
    if arguments.plot is not None:
        from mcmp_ros.cli.figures import plan_figure
        from mcmp_ros.cli.plot import save_figure

        save_figure(plan_figure(scenario, plan, arguments.scenario), arguments.plot)
    return exit_status(plan.status)


def _warn_about_timing(positions: Floats, dt: float | None, robot: RobotSettings) -> None:
    log = logging.getLogger("mcmp_ros")
    if dt is not None and not abs(dt - robot.dt) <= 1e-6 * robot.dt:
        log.warning(
            "The file's trajectory.dt is %g s, but the certificate is for one position per robot.dt, %g s. "
            "Resample the path, or add --set robot.dt=%g.", dt, robot.dt, dt,
        )  # fmt: skip
    speed = np.linalg.norm(np.diff(positions, axis=0), axis=1).max(initial=0.0) / robot.dt
    if speed > 1.1 * robot.speed:
        log.warning(
            "At one position per %g s the path reaches %.3g m/s, and robot.speed is %g. The certificate is "
            "for a robot that fast. Resample the path if these are only its corners.",
            robot.dt, speed, robot.speed,
        )  # fmt: skip


def _judge(scenario: Scenario, positions: Floats, lqg: Lqg) -> Plan:
    settings, robot = scenario.settings, scenario.settings.robot
    started = time.perf_counter()
    certificate = certify(
        scenario.world,
        positions,
        lqg,
        radius=robot.planning_radius,
        alpha=settings.alpha,
        confidence=settings.confidence,
        seed=settings.planner.seed,
    )
    online_s = time.perf_counter() - started
    trajectory = Trajectory.through(positions, robot.dt)
    # Positions alone do not fix a double integrator's controls, and so not its cost.
    cost = trajectory.cost(robot.effort_weight) if robot.model == "single_integrator" else None
    covariances = lqg.deviation(trajectory.steps).position_covariance
    plan = Plan(Status.OK, "", cost, trajectory, certificate, covariances, online_s=online_s)
    if certificate.holds:
        return plan
    return replace(plan, status=Status.TOO_RISKY, message=_why_not(scenario, positions, certificate))


def _why_not(scenario: Scenario, positions: Floats, certificate: Certificate) -> str:
    message = (
        f"The bound {probability(certificate.upper_bound)} is above α = {probability(certificate.alpha)}."
    )
    if scenario.world.collides(positions, scenario.settings.robot.planning_radius):
        message += " The path touches an obstacle even without noise."
    if certificate.risk_by_step.any():
        step = int(certificate.risk_by_step.argmax())
        where = ", ".join(f"{value:.3f}" for value in positions[step])
        message += f" The risk is highest after position {step}, at ({where})."
    return message
