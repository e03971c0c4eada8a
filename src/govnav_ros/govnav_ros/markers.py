"""The governor's reasoning as RViz markers, the same for both laws."""

from __future__ import annotations

import math
import textwrap
from typing import TYPE_CHECKING

import numpy as np
from geometry_msgs.msg import Point
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker, MarkerArray

from govnav.geometry import Array, Pose
from govnav.messages import Change, Ellipse

if TYPE_CHECKING:
    from std_msgs.msg import Header

    from govnav.messages import GovernorState, Intervention, Plan, View
    from govnav.vehicle import Body, Vehicle

LIFETIME = 2
"""s. RViz then drops the markers, so that a dead governor leaves no certificate on the screen."""

PLAN_POINTS = 200
"""About the most points drawn of a plan. Each costs the governor's process time."""
ARC_TIME = 1.0
"""s for which a driver's command, and what the guard made of it, are drawn."""
LINE = 36
"""The most letters in a line of the label."""

# Each namespace's colour as RGBA, from the bottom layer to the top. The zone is opaque because its polygons overlap.
COLOURS = {
    "safe_zone": (0.6, 0.9, 0.55, 1.0),
    "free_space": (0.0, 0.65, 0.75, 1.0),
    "plan": (0.1, 0.3, 0.9, 1.0),
    "asked": (0.9, 0.05, 0.05, 1.0),
    "sent": (0.1, 0.3, 0.9, 1.0),
    "crash": (0.9, 0.05, 0.05, 1.0),
    "body": (0.15, 0.15, 0.15, 1.0),
    "projected_goal": (0.7, 0.1, 0.8, 1.0),
    "governor": (0.0, 0.5, 0.15, 1.0),
    "stop_ellipses": (0.85, 0.3, 0.0, 1.0),
    "invariant_ellipsoid": (0.85, 0.3, 0.0, 1.0),
    "reason_plate": (1.0, 1.0, 1.0, 1.0),
    "reason": (0.1, 0.1, 0.1, 1.0),
    "movers": (0.85, 0.2, 0.5, 1.0),
    "refused_at": (0.9, 0.05, 0.05, 1.0),
    "in_the_way": (0.9, 0.05, 0.05, 1.0),
}
NO_MOVERS = np.zeros((0, 5))
_LAYERS = {name: index + 1 for index, name in enumerate(COLOURS)}


def draw(
    header: Header,
    vehicle: Vehicle,
    state: GovernorState,
    view: View | None,
    plan: Plan | None,
    failure: str = "",
    movers: Array = NO_MOVERS,
) -> MarkerArray:
    """Return one marker for each namespace in `COLOURS`; what there is nothing to show of is deleted.

    `header` names the `odom` frame. The certificate is drawn only while `state.certified`. `failure` is what the
    planner says of a goal that it cannot reach. Each of the `movers` is a ring, with a line to where it will be
    in a second. While another driver has the car, the state's intervention is drawn too.
    """
    canvas = _Canvas(header, vehicle.body.width)
    canvas.line("body", _outline(vehicle.body, state.pose))
    text = failure if failure and not state.reason.is_fault else state.reason.value
    if (made := state.intervention) is not None:
        _draw_intervention(canvas, vehicle.body, state.pose, made)
        text = state.reason.value if made.change is Change.PASSED else f"{made.change.value}: {made.cause}"
    canvas.label("reason", state.pose, text, offset=2 * vehicle.body.front)
    if plan is not None and len(plan.poses) > 1:
        canvas.line("plan", _thin(plan.poses))
    if state.refused_at is not None and state.reason.is_refusal:
        canvas.dot("refused_at", state.refused_at, 0.4)
    rings = [_rim(Ellipse(Pose(x, y, 0.0), radius, radius), 16) for x, y, _, _, radius in movers.tolist()]
    canvas.rings("movers", [*rings, *(np.array([row[:2], row[:2] + row[2:4]]) for row in movers)])
    if view is not None and state.certified:
        canvas.line("free_space", _rim(view.free_space))
        canvas.area("safe_zone", view.zone)
        canvas.rings("stop_ellipses", [_rim(Ellipse(Pose(*row[1:4]), *row[4:]), 16) for row in view.stop[:-1].tolist()])
        canvas.line("invariant_ellipsoid", _rim(view.ellipsoid))
        canvas.dot("projected_goal", view.projected_goal, 0.3)
        canvas.dot("governor", state.point, 0.18)
    return MarkerArray(markers=list(canvas.markers.values()))


def _draw_intervention(canvas: _Canvas, body: Body, pose: Pose, made: Intervention) -> None:
    canvas.line("sent", _arc(pose, made.speed, made.steering, body.wheelbase))
    if made.change is not Change.PASSED:
        canvas.line("asked", _arc(pose, made.asked.speed, made.asked.steering, body.wheelbase))
    if made.point is not None:
        canvas.dot("in_the_way", made.point, 0.4)
    if made.crash is not None:
        canvas.line("crash", _outline(body, made.crash))


class _Canvas:
    """Flat shapes in layers, sized by `unit` (m). RViz rejects empty and infinite shapes, so those stay deleted."""

    def __init__(self, header: Header, unit: float) -> None:
        self._unit = unit
        # Locked markers need no transform at their own stamp, which that of the corrected frame trails.
        self.markers = {
            name: Marker(header=header, ns=name, action=Marker.DELETE, frame_locked=True) for name in COLOURS
        }

    def line(self, name: str, points: Array) -> None:
        self._shape(name, Marker.LINE_STRIP, points, (0.07 * self._unit, 0.0, 0.0))

    def rings(self, name: str, rings: list[Array]) -> None:
        ends = [ring.repeat(2, axis=0)[1:-1] for ring in rings]
        self._shape(name, Marker.LINE_LIST, np.concatenate([np.zeros((0, 2)), *ends]), (0.05 * self._unit, 0.0, 0.0))

    def area(self, name: str, polygons: Array) -> None:
        self._shape(name, Marker.TRIANGLE_LIST, _triangles(polygons), (1.0, 1.0, 1.0))

    def dot(self, name: str, point: tuple[float, float], size: float) -> None:
        diameter = size * self._unit
        self._add(name, Marker.CYLINDER, Pose(*point, 0.0), (diameter, diameter, 0.01 * self._unit))

    def label(self, name: str, pose: Pose, text: str, offset: float) -> None:
        """Text on a plate, which keeps it legible over walls. It has no spaces: RViz draws them far too wide.

        The plate begins `offset` to the left of `pose`, where it hides neither the way ahead nor the way back.
        """
        lines, size = textwrap.wrap(text, LINE), 0.6 * self._unit
        width, height = size * (0.46 * max(map(len, lines)) + 0.6), size * (len(lines) + 0.4)
        sin, cos = math.sin(pose.yaw), math.cos(pose.yaw)
        reach = offset + (width * abs(sin) + height * abs(cos)) / 2
        place = Pose(pose.x - reach * sin, pose.y + reach * cos, 0.0)
        self._add(f"{name}_plate", Marker.CUBE, place, (width, height, 0.01 * self._unit))
        self._add(name, Marker.TEXT_VIEW_FACING, place, (0.0, 0.0, size))
        self.markers[name].text = "\n".join(lines).replace(" ", "_")

    def _shape(self, name: str, kind: int, points: Array, scale: tuple[float, float, float]) -> None:
        if len(points) and np.isfinite(points).all():
            self._add(name, kind, Pose(0.0, 0.0, 0.0), scale)
            self.markers[name].points = [Point(x=x, y=y) for x, y in points.astype(float).tolist()]

    def _add(self, name: str, kind: int, pose: Pose, scale: tuple[float, float, float]) -> None:
        if not all(map(math.isfinite, (*pose, *scale))):
            return
        marker = self.markers[name]
        marker.action, marker.type = Marker.ADD, kind
        marker.lifetime.sec = LIFETIME
        position, orientation = marker.pose.position, marker.pose.orientation
        position.x, position.y, position.z = float(pose.x), float(pose.y), 0.04 * self._unit * _LAYERS[name]
        orientation.z, orientation.w = math.sin(pose.yaw / 2), math.cos(pose.yaw / 2)
        marker.scale.x, marker.scale.y, marker.scale.z = map(float, scale)
        marker.color = ColorRGBA(**dict(zip("rgba", COLOURS[name], strict=True)))


def _place(pose: Pose, local: Array) -> Array:
    cos, sin = math.cos(pose.yaw), math.sin(pose.yaw)
    return local @ np.array([[cos, sin], [-sin, cos]]) + pose[:2]


def _outline(body: Body, pose: Pose) -> Array:
    """The body's rectangle, and a chevron whose tip is the rear axle. Ahead of that it would cross the ellipses."""
    side = body.width / 2
    left, right = (-body.rear, side), (-body.rear, -side)
    return _place(pose, np.array([left, (body.front, side), (body.front, -side), right, left, (0, 0), right]))


def _arc(pose: Pose, speed: float, steering: float, wheelbase: float) -> Array:
    """Where the rear axle goes in `ARC_TIME`, for at most half a turn."""
    if not speed or not math.isfinite(speed + steering):
        return np.zeros((0, 2))
    curvature = math.tan(steering) / wheelbase
    lengths = np.linspace(0, speed * ARC_TIME / max(1.0, abs(speed * ARC_TIME * curvature) / math.pi), 20)
    halves = lengths * curvature / 2
    chords = lengths * np.sinc(halves / math.pi)
    return _place(pose, np.column_stack([chords * np.cos(halves), chords * np.sin(halves)]))


def _rim(ellipse: Ellipse, sides: int = 48) -> Array:
    if not math.isfinite(ellipse.along + ellipse.across):
        return np.zeros((0, 2))
    angles = np.linspace(0, math.tau, sides + 1)
    return _place(ellipse.centre, np.column_stack([ellipse.along * np.cos(angles), ellipse.across * np.sin(angles)]))


def _triangles(polygons: Array) -> Array:
    """The corners of triangles that tile convex polygons, counter-clockwise so that RViz lights them from above."""
    if polygons.size == 0:
        return np.zeros((0, 2))
    fan = np.array([(0, corner, corner + 1) for corner in range(1, polygons.shape[1] - 1)], dtype=int)
    triangles = polygons[:, fan].reshape(-1, 3, 2)
    first, second = triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0]
    clockwise = first[:, 0] * second[:, 1] < first[:, 1] * second[:, 0]
    triangles[clockwise] = triangles[clockwise, ::-1]
    return triangles.reshape(-1, 2)


def _thin(poses: Array) -> Array:
    """Evenly spaced positions of a plan, with its cusps and its end."""
    points = poses[:, :2]
    steps = np.diff(points, axis=0)
    keep = np.zeros(len(points), dtype=bool)
    keep[:: math.ceil(len(points) / PLAN_POINTS)] = keep[-1] = True
    keep[1:-1] |= (steps[:-1] * steps[1:]).sum(axis=1) < 0
    return points[keep]
