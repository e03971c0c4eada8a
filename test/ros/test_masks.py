"""Masks from Nav2's filter topics and from files, and a second lidar, on the nodes."""

import math
import subprocess

import numpy as np
import pytest
from nav2_msgs.action import FollowPath, NavigateThroughPoses
from nav2_msgs.msg import CostmapFilterInfo

from govnav.geometry import Pose
from govnav.grid_map import GridMap
from govnav.vehicle_file import load_vehicle, parse_vehicle, save_vehicle
from govnav_ros.convert import write_grid
from govnav_ros.inbox import latched
from govnav_sim.ros.processes import node_command
from ros.rig import Rig, goal_list, goal_pose, path_of, room

STAIRS = GridMap(np.full((20, 10), 100, np.int8), 0.1, Pose(-3.0, 2.0, 0.0))
"""From (-3, 2) to (-2, 4)."""


def test_a_mask_on_a_topic_is_waited_for_and_holds_for_a_foreign_path(tmp_path):
    rear = {"x": -0.125, "yaw": math.pi, "field_of_view": math.pi, "beams": 360, "rate": 10}
    car = load_vehicle().model_dump() | {"other_lidars": [rear], "goal": {"patience": 1.0, "leeway": 0.4}}
    save_vehicle(parse_vehicle(car), tmp_path / "car.yaml")
    parameters = {"vehicle": str(tmp_path / "car.yaml"), "filter_info_topics": ["filter_info"], "bound": "lyapunov"}
    with Rig(tmp_path, room(), Pose(-5.0, 3.0, 0.0), **parameters) as rig:
        rig.start()
        rig.run_until(lambda: rig.pacer.all_present and "mask_missing" in rig.reported, 300)
        assert rig.governor.reason != "no_plan"
        rig.publish("filter_info", CostmapFilterInfo(type=1, filter_mask_topic="mask", multiplier=1.0), latched())
        rig.publish("mask", write_grid(STAIRS, 0.0, "map"), latched())
        rig.run_until(lambda: "mask_invalid" in rig.reported, 300)  # As a speed mask, it allows 100% everywhere.
        assert rig.governor.reason != "no_plan"
        rig.publish("filter_info", CostmapFilterInfo(type=0, filter_mask_topic="mask", multiplier=1.0), latched())
        rig.wait_until_ready()

        sent = rig.finish(rig.send(FollowPath, path=path_of([(-5, 3), (-1, 3)])))
        assert not sent.succeeded and rig.pose.x + rig.vehicle.body.front < -3

        poses = [goal_pose(-2.5, 3.0), goal_pose(-5.5, 3.0)]
        sent = rig.send(NavigateThroughPoses, poses=goal_list(poses))
        rig.assert_arrives(sent, -5.5, 3.0)
        assert "waypoint_skipped" in rig.reported


@pytest.mark.parametrize(("node", "parameter"), [("control_nodes", "keep_out"), ("planning_nodes", "speed_mask")])
def test_a_mask_file_that_is_missing_refuses_the_launch(tmp_path, node, parameter):
    command = node_command(node, {parameter: str(tmp_path / "stairs.yaml")})
    ended = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert ended.returncode == 2 and "mask cannot be used" in ended.stderr and "stairs.yaml" in ended.stderr
