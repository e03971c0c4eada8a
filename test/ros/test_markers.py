import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import yaml
from rclpy.serialization import deserialize_message, serialize_message
from std_msgs.msg import Header
from visualization_msgs.msg import Marker, MarkerArray

from govnav.geometry import Pose
from govnav.messages import Change, DriverCommand, Ellipse, GovernorState, Intervention, Plan, View
from govnav.reasons import Reason
from govnav.vehicle_file import load_vehicle
from govnav_ros.markers import COLOURS, PLAN_POINTS, draw

CAR = load_vehicle()
SQUARE = np.array([(0, 0), (1, 0), (1, 1), (0, 1)], dtype=np.float32)
STATE = GovernorState(1.0, Reason.OBSTACLE, Pose(2, 3, math.pi / 2), certified=True, point=(2, 4), refused_at=(2, 6))
VIEW = View(
    np.array([SQUARE, 2 * SQUARE[::-1]]), Ellipse(Pose(2, 4, 0.7), 1.5, 0.2), Ellipse(Pose(2, 4, 0), 2, 1), (2, 5), 0, 0
)
VIEW = replace(VIEW, stop=np.array([(0, 1, 2, 0, 0.1, 0.2), (1, 2, 3, 0, 0.3, 0.1), (2, 2, 4, 0, 1.5, 0.2)]))
MADE = Intervention(DriverCommand(1, 2, 0), -1, 0.3, Change.STEERED, "obstacle", (2, 7), Pose(2, 6.5, math.pi / 2))
GUARDED = replace(STATE, intervention=MADE)
MOVERS = np.array([(5.0, 6.0, 0.0, 1.0, 0.3)])
PLAN = Plan(1, np.column_stack([-np.abs(np.arange(-1234, 2000) / 100), np.zeros((3234, 2))]))


def shown(state=STATE, view=VIEW, plan=PLAN, failure="", movers=MOVERS):
    """The markers that RViz would show. They go over the wire, which garbles numbers that are not floats."""
    sent = draw(Header(frame_id="odom"), CAR, state, view, plan, failure, movers)
    markers = deserialize_message(serialize_message(sent), MarkerArray).markers
    assert [(marker.ns, marker.header.frame_id) for marker in markers] == [(name, "odom") for name in COLOURS]
    return {marker.ns: marker for marker in markers if marker.action == Marker.ADD}


def points(marker):
    return np.array([(point.x, point.y) for point in marker.points])


def luminance(marker):
    return np.array([marker.color.r, marker.color.g, marker.color.b]) ** 2.2 @ (0.2126, 0.7152, 0.0722)


def rviz_scale():
    """Pixels to the metre in the shipped view."""
    config = yaml.safe_load((Path(__file__).parents[2] / "config" / "govnav.rviz").read_text())
    return config["Visualization Manager"]["Views"]["Current"]["Scale"]


def test_each_shape_is_where_the_governor_put_it():
    markers = shown(GUARDED)
    assert markers.keys() == COLOURS.keys()
    for name, place in (("governor", (2, 4)), ("projected_goal", (2, 5)), ("refused_at", (2, 6))):
        assert (markers[name].pose.position.x, markers[name].pose.position.y) == place
    assert np.ptp(points(markers["free_space"]), axis=0) == pytest.approx([4, 2])
    assert points(markers["movers"]).min(axis=0) == pytest.approx((4.7, 5.7), abs=0.01)
    body = points(markers["body"])
    assert [*body.min(axis=0), *body.max(axis=0)] == pytest.approx([1.845, 2.875, 2.155, 3.455])
    for x, y in points(markers["invariant_ellipsoid"]):
        local = VIEW.ellipsoid.centre.inverse().compose(Pose(x, y, 0))
        assert math.hypot(local.x / 1.5, local.y / 0.2) == pytest.approx(1)


def test_an_intervention_shows_both_arcs_and_the_crash():
    markers, radius = shown(GUARDED), CAR.body.wheelbase / math.tan(0.3)
    assert points(markers["asked"])[[0, -1]] == pytest.approx(np.array([(2, 3), (2, 5)]))
    assert points(markers["sent"])[-1] == pytest.approx(
        (2 - radius + radius * math.cos(1 / radius), 3 - radius * math.sin(1 / radius))
    )
    assert points(markers["crash"]) == pytest.approx(points(markers["body"]) + np.array([0, 3.5]))
    assert (markers["in_the_way"].pose.position.y, markers["reason"].text) == (7, "steered:_obstacle")
    invalid = Intervention(DriverCommand(1, 1, math.inf), 0, 0, Change.STOPPED, "command_invalid")
    assert shown(replace(STATE, intervention=invalid)).keys() == shown().keys()


def test_each_ellipse_on_the_way_is_a_closed_ring_of_its_own():
    rings = points(shown()["stop_ellipses"]).reshape(2, -1, 2, 2)
    for ring, (_, x, y, _, along, across) in zip(rings, VIEW.stop, strict=False):
        assert ring[:, 1] == pytest.approx(np.roll(ring[:, 0], -1, axis=0))
        assert np.hypot(*((ring[:, 0] - (x, y)) / (along, across)).T) == pytest.approx(1)


@pytest.mark.parametrize("name", ["stop_ellipses", "invariant_ellipsoid"])
def test_the_ellipses_stand_out_from_what_lies_on_the_stop(name):
    markers = shown()
    for other in ("safe_zone", "plan", "body", "projected_goal", "governor"):
        assert markers[name].pose.position.z > markers[other].pose.position.z
    assert markers[name].scale.x * rviz_scale() > 1.25  # Pixels. A thinner line fades into the zone.
    assert (luminance(markers["safe_zone"]) + 0.05) / (luminance(markers[name]) + 0.05) > 2.5


def test_the_dots_fit_into_a_resting_ellipse_at_speed():
    markers = shown()
    assert markers["governor"].scale.x < markers["projected_goal"].scale.x < 0.1


def test_only_the_nose_of_the_body_crosses_the_stop():
    body = points(shown(replace(STATE, pose=Pose(0, 0, 0)))["body"])
    assert body[np.abs(body[:, 1]) < CAR.body.width / 2].tolist() == [[0, 0]]


def test_the_zones_triangles_tile_it_and_face_up():
    triangles = points(shown()["safe_zone"]).reshape(-1, 3, 2)
    assert np.linalg.det(triangles[:, 1:] - triangles[:, :1]) / 2 == pytest.approx([0.5, 0.5, 2, 2])


def test_a_long_plan_is_thinned_but_keeps_its_cusp_and_ends():
    drawn = points(shown()["plan"])
    assert len(drawn) <= PLAN_POINTS + 2
    assert (drawn[0, 0], drawn[:, 0].max(), drawn[-1, 0]) == (-12.34, 0, -19.99)


def test_no_certificate_is_shown_when_there_is_none():
    faulty = replace(STATE, certified=False, reason=Reason.INTRUSION)
    assert shown(faulty, plan=Plan(2, np.zeros((0, 3))), movers=MOVERS[:0]).keys() == {"body", "reason", "reason_plate"}
    assert shown(faulty)["reason"].text == "intrusion"
    assert "safe_zone" not in shown(view=None)


def test_a_failed_goal_says_why_unless_a_fault_matters_more():
    why = "the goal is in an obstacle of the map"
    assert (
        shown(replace(STATE, reason=Reason.NO_PLAN), failure=why)["reason"].text.replace("_", " ").split()
        == why.split()
    )
    assert shown(replace(STATE, reason=Reason.SCAN_STALE), failure=why)["reason"].text == "scan_stale"


@pytest.mark.parametrize("failure", ["", "the goal is in an obstacle of the map"])
@pytest.mark.parametrize("degrees", range(0, 360, 45))
def test_the_label_keeps_off_the_way_at_any_heading(degrees, failure):
    pose = Pose(2, 3, math.radians(degrees))
    markers = shown(replace(STATE, pose=pose), failure=failure)
    centre, size = markers["reason_plate"].pose.position, markers["reason_plate"].scale
    corners = [Pose(centre.x + x * size.x, centre.y + y * size.y, 0) for x in (-0.5, 0.5) for y in (-0.5, 0.5)]
    assert min(pose.inverse().compose(corner).y for corner in corners) == pytest.approx(2 * CAR.body.front)


def test_the_label_hides_nothing_that_the_car_waits_for():
    heights = {name: marker.pose.position.z for name, marker in shown().items()}
    assert heights["reason_plate"] < heights["reason"] < min(heights["movers"], heights["refused_at"])


def test_shapes_that_rviz_would_reject_are_left_out():
    view = replace(VIEW, zone=np.zeros((0, 4, 2)), free_space=Ellipse(Pose(0, 0, 0), math.inf, 1))
    assert COLOURS.keys() - shown(GUARDED, replace(view, projected_goal=(math.nan, 0))).keys() == {
        "safe_zone",
        "free_space",
        "projected_goal",
    }
