"""What RViz shows: the robot's outline, a plan's covariance tube and riskiest spots, and predictions."""

import numpy as np
from builtin_interfaces.msg import Duration
from geometry_msgs.msg import Point, Point32, PolygonStamped, Vector3
from scipy.spatial import ConvexHull
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker, MarkerArray

from mcmp_ros.arrays import Floats
from mcmp_ros.nodes.messages.geometry import pose_message
from mcmp_ros.planning.query import Plan
from mcmp_ros.robots.odometry import Odometry
from mcmp_ros.settings import RobotSettings
from mcmp_ros.world.footprint import Footprint

_SIGMAS = 3.0
_MOST_SECTIONS, _MOST_OUTLINES = 80, 30
_ANGLES = np.linspace(0, 2 * np.pi, 16, endpoint=False)
_DIRECTIONS = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])
_BLUE, _RED = ColorRGBA(r=0.1, g=0.4, b=0.75, a=0.15), ColorRGBA(r=0.85, g=0.2, b=0.2, a=0.9)
_DARK_BLUE, _LIGHT_BLUE = ColorRGBA(r=0.1, g=0.4, b=0.75, a=0.9), ColorRGBA(r=0.1, g=0.4, b=0.75, a=0.35)
_ORANGE, _LIGHT_ORANGE = ColorRGBA(r=0.94, g=0.42, a=0.9), ColorRGBA(r=0.94, g=0.42, a=0.12)


def footprint_message(header: Header, odometry: Odometry, robot: RobotSettings) -> PolygonStamped:
    """The body where the robot stands."""
    corners = robot.radius * _DIRECTIONS if robot.outline is None else robot.outline
    placed = odometry.position @ [1, 1j] + np.exp(1j * odometry.yaw) * (corners @ [1, 1j])
    message = PolygonStamped(header=header)
    message.polygon.points = [Point32(x=corner.real, y=corner.imag) for corner in placed.tolist()]
    return message


def markers_message(header: Header, plan: Plan, body: float | Footprint) -> MarkerArray:
    """Markers that replace all earlier ones, for a radius or an outline. A failed plan only clears them."""
    markers = [Marker(header=header, action=Marker.DELETEALL)]
    if plan.trajectory and plan.certificate and plan.covariances is not None:
        positions = plan.trajectory.positions
        if isinstance(body, Footprint):
            markers += _outlines(header, plan.trajectory.states, plan.covariances, body)
        else:
            markers += _tube(header, positions, plan.covariances, body)
        markers += _spots(header, positions, plan.certificate.risk_by_step[: len(positions)])
    return MarkerArray(markers=markers)


def mover_markers(header: Header, centres: Floats, radii: Floats) -> MarkerArray:
    """From a row of discs for each dynamic obstacle: its body, then its prediction. They soon fade."""
    markers, later = [Marker(header=header, action=Marker.DELETEALL)], radii.shape[1]
    for index, (centre, radius) in enumerate(zip(centres.flat, radii.flat, strict=True)):
        namespace, color = ("prediction", _LIGHT_ORANGE) if index % later else ("mover", _ORANGE)
        width = max(2 * float(radius), 0.02)
        markers.append(
            Marker(
                header=header, ns=namespace, id=index, type=Marker.CYLINDER, color=color,
                pose=pose_message((centre.real, centre.imag), 0.0), lifetime=Duration(sec=1),
                scale=Vector3(x=width, y=width, z=0.01 if index % later else 0.2),
            )
        )  # fmt: skip
    return MarkerArray(markers=markers)


def _outlines(header: Header, poses: Floats, covariances: Floats, footprint: Footprint) -> list[Marker]:
    """The footprint along the way, each within its hull widened by three deviations of the position."""
    steps = footprint.spaced(poses, _MOST_OUTLINES)
    markers = []
    for index, (step, outline) in enumerate(zip(steps, footprint.placed(poses[steps]), strict=True)):
        stretched = _DIRECTIONS @ covariances[step]
        deviations = np.sqrt(np.maximum((stretched * _DIRECTIONS).sum(axis=1, keepdims=True), 1e-24))
        widened = (outline[:, None] + _SIGMAS * stretched / deviations).reshape(-1, 2)
        hull = widened[ConvexHull(widened).vertices]
        markers += [
            _line(header, "footprint", index, outline, _DARK_BLUE),
            _line(header, "tube", index, np.vstack([hull, hull[:1]]), _LIGHT_BLUE),
        ]
    return markers


def _line(header: Header, namespace: str, index: int, points: Floats, color: ColorRGBA) -> Marker:
    return Marker(
        header=header, ns=namespace, id=index, type=Marker.LINE_STRIP, color=color, scale=Vector3(x=0.01),
        points=[Point(x=x, y=y) for x, y in points.tolist()],
    )  # fmt: skip


def _tube(header: Header, positions: Floats, covariances: Floats, radius: float) -> list[Marker]:
    """Ellipses for the body widened by three deviations."""
    steps = np.linspace(0, len(positions) - 1, min(len(positions) // 3 + 1, _MOST_SECTIONS)).astype(int)
    variances, axes = np.linalg.eigh(covariances[steps])
    widths = np.maximum(2 * (radius + _SIGMAS * np.sqrt(np.maximum(variances, 0.0))), 1e-3).tolist()
    return [
        Marker(
            header=header, ns="tube", id=index, type=Marker.CYLINDER, color=_BLUE,
            pose=pose_message(positions[step], np.arctan2(axes[index, 1, 0], axes[index, 0, 0])),
            scale=Vector3(x=widths[index][0], y=widths[index][1], z=0.01),
        )
        for index, step in enumerate(steps)
    ]  # fmt: skip


def _spots(header: Header, positions: Floats, risk_by_step: Floats) -> list[Marker]:
    markers = []
    for rank, (step, risk) in enumerate(_riskiest_stretches(risk_by_step)):
        ball = Marker(header=header, ns="risk", id=rank, type=Marker.SPHERE, color=_RED)
        ball.pose, ball.scale = pose_message(positions[step], 0.0), Vector3(x=0.1, y=0.1, z=0.1)
        label = Marker(header=header, ns="risk_label", id=rank, type=Marker.TEXT_VIEW_FACING, color=_RED)
        label.text, label.scale = f"{risk:.2g}", Vector3(z=0.2)
        label.pose.position = Point(x=ball.pose.position.x, y=ball.pose.position.y + 0.2, z=0.2)
        markers += [ball, label]
    return markers


def _riskiest_stretches(risk_by_step: Floats) -> list[tuple[int, float]]:
    """The peak step and the risk of up to three stretches, each a second or two long at usual rates."""
    left, found = risk_by_step.copy(), list[tuple[int, float]]()
    while len(found) < 3 and left.sum() > 0.05 * risk_by_step.sum():
        step = int(left.argmax())
        stretch = left[max(0, step - 8) : step + 9]
        found.append((step, float(stretch.sum())))
        stretch[:] = 0
    return found
