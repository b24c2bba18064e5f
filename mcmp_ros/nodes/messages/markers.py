"""What RViz shows of a plan: its covariance tube and its riskiest spots."""

import numpy as np
from geometry_msgs.msg import Point, Vector3
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker, MarkerArray

from mcmp_ros.arrays import Floats
from mcmp_ros.nodes.messages.geometry import pose_message
from mcmp_ros.planning.query import Plan

_SIGMAS = 3.0
_MOST_SECTIONS = 80
_BLUE, _RED = ColorRGBA(r=0.1, g=0.4, b=0.75, a=0.15), ColorRGBA(r=0.85, g=0.2, b=0.2, a=0.9)


def markers_message(header: Header, plan: Plan, radius: float) -> MarkerArray:
    """Markers that replace all earlier ones. A failed plan only clears them."""
    markers = [Marker(header=header, action=Marker.DELETEALL)]
    if plan.trajectory and plan.certificate and plan.covariances is not None:
        positions = plan.trajectory.positions
        markers += _tube(header, positions, plan.covariances, radius)
        markers += _spots(header, positions, plan.certificate.risk_by_step[: len(positions)])
    return MarkerArray(markers=markers)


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
