"""Routes in latitude and longitude, the launch's route, a plan's speeds and the last pose, without a stack."""

import logging
import math
import time
from dataclasses import replace

import numpy as np
import pytest
import rclpy
from rclpy.serialization import deserialize_message, serialize_message

from govnav.errors import InputError
from govnav.geometry import Pose
from govnav.grid_map import GridMap
from govnav.mapping.map_file import load_map, save_map
from govnav.messages import GovernorState, Plan
from govnav.reasons import Reason
from govnav_ros.convert import read_grid, write_grid
from govnav_ros.last_pose import LastPose, fingerprint
from govnav_ros.plans import PlanOutlet, SpeedsInbox, ending
from govnav_ros.route_source import RouteSource, launch_route
from govnav_ros.settings import PlannerSettings
from ros.navsat import Navsat
from ros.rig import free_domain


def write_places(path, places):
    path.write_text("latitude,longitude\n" + "".join(f"{lat:.10f},{lon:.10f}\n" for lat, lon in places))
    return path


@pytest.mark.parametrize(
    ("datum", "size"), [((38.16, -122.45), (5000, 5000)), ((-16.8, 179.999), (900, 300)), ((69.6, 18.9), (0, 2000))]
)
def test_nine_answers_place_a_whole_route_to_two_millimetres(tmp_path, datum, size):
    navsat, angles = Navsat(datum, 0.0), np.linspace(0, 5, 40)
    points = np.column_stack([np.cos(angles), np.sin(angles)]) * size
    source = RouteSource(write_places(tmp_path / "r.csv", [navsat.to_earth(*each) for each in points]), 2, print)
    route = source.placed(np.array([navsat.to_map(*each) for each in source.survey.samples]))
    assert np.abs(route.points - points).max() < 0.002 and route.laps == 2


def test_a_row_from_before_the_first_fix_is_refused_by_its_number(tmp_path):
    path = write_places(tmp_path / "r.csv", [(0, 0), (48.1, 11.5), (48.1001, 11.5), (48.1002, 11.5)])
    with pytest.raises(InputError, match=r"r\.csv.*row 2\b"):
        RouteSource(path, None, print)


def test_the_launchs_route_is_a_file_or_else_a_saved_one(tmp_path):
    (tmp_path / "yard.csv").write_text("x,y\n0,0\n1,0\n2,0\n")

    def read(**values):
        return launch_route(PlannerSettings.parse({"save_directory": str(tmp_path), **values}), print)

    assert read() is None
    assert read(route="yard", laps="inf").route.laps == math.inf
    assert read(route=str(tmp_path / "yard.csv")).route.laps is None
    for values, cause in (
        ({"route": "lawn"}, "cannot read the route lawn"),
        ({"route": str(tmp_path)}, "is not a file"),
        ({"route": "yard", "laps": 0}, "parameter laps"),
        ({"route": "yard", "laps": 1.5}, "whole number"),
        ({"laps": 2}, "needs route"),
    ):
        with pytest.raises(InputError, match=cause):
            read(**values)


def test_speeds_that_come_after_their_path_make_a_new_plan_which_the_planner_knows():
    context = rclpy.Context()
    rclpy.init(args=[], context=context, domain_id=free_domain())
    node = rclpy.create_node("test", context=context, enable_rosout=False, start_parameter_services=False)
    outlet, poses = PlanOutlet(node, 0.06), np.zeros((2, 3))
    taken, deadline = Plan(5 * 10**9, poses), time.monotonic() + 60
    outlet.send(Plan(7, poses, np.array([0.5, math.inf])), 5.0, "odom")
    inbox = SpeedsInbox(node)
    while (again := inbox.late(taken)) is None and time.monotonic() < deadline:
        time.sleep(0.01)
    assert again.id > taken.id and again.speeds.tolist() == [0.5, math.inf]
    assert inbox.late(again) is None and inbox.of(Plan(taken.id + 10, poses)) is None
    state = GovernorState(5.0, Reason.DRIVING, Pose(0.0, 0.0, 0.0), plan_id=again.id)
    assert outlet.translate(state, 5.0).plan_id == 7 and not outlet.unanswered
    for ended in map(ending, (taken, again)):
        assert outlet.translate(replace(state, plan_id=ended.id), 5.0).plan_id != 7
    node.destroy_node()
    rclpy.shutdown(context=context)


def test_a_map_is_known_in_its_file_and_its_message_but_not_moved_or_changed(tmp_path):
    cells = np.random.default_rng(0).choice(np.array([-1, 0, 100], np.int8), (20, 30))
    save_map(grid := GridMap(cells, 0.05, Pose(-3.217, 1.5, 0.3)), tmp_path / "m.yaml")
    message = write_grid(grid, 0.0, "map")
    sent = read_grid(deserialize_message(serialize_message(message), type(message)))
    assert fingerprint(load_map(tmp_path / "m.yaml")) == fingerprint(sent)
    others = GridMap(cells, 0.05, Pose(-3.0, 1.5, 0.3)), GridMap(cells[::-1].copy(), 0.05, grid.origin)
    assert fingerprint(sent) not in map(fingerprint, others)


def test_the_last_pose_is_recalled_only_on_its_map_and_a_damaged_one_is_ignored(tmp_path, caplog):
    last, anchor = LastPose(path := tmp_path / "poses" / "car"), Pose(1.0, 0.0, 0.0)
    last.keep(0.0, ("hall", "hall_2"), anchor, 7, Pose(2.0, 0.0, 0.0))
    last.keep(0.1, ("hall", "hall_2"), anchor, 7, Pose(3.0, 1.0, 0.5))
    last.close()
    again, elsewhere = LastPose(path), Pose(9.0, 1.0, 0.5)
    assert again.recall("hall_2", 8, elsewhere) == pytest.approx((2, 1, 0.5))
    assert again.recall("hall", 7, elsewhere) == pytest.approx((8, 1, 0.5))  # The odometer has not restarted.
    assert again.recall("yard", 7, elsewhere) is None
    path.write_bytes(path.read_bytes()[:30])
    with caplog.at_level(logging.WARNING):
        assert LastPose(path).recall("hall", 7, elsewhere) is None
    assert "damaged" in caplog.text
