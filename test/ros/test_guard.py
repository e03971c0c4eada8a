"""The guard and its watchdog, between a scripted driver and a car that holds its last command for ever.

Every step of the rig checks for contact. The tests share one pair of processes, and the last one kills the guard.
"""

import math
import signal
import time
from pathlib import Path

import pytest
from ackermann_msgs.msg import AckermannDrive, AckermannDriveStamped
from nav2_msgs.msg import SpeedLimit
from std_msgs.msg import Bool
from visualization_msgs.msg import Marker, MarkerArray

from govnav.geometry import Pose
from govnav.mapping.map_file import save_map
from govnav.records.wire import FILE
from govnav.vehicle_file import change_vehicle, load_vehicle, save_vehicle
from govnav_msgs import msg
from govnav_ros.inbox import Inbox, best_effort, reliable
from govnav_sim.ros.processes import GUARD, RECORDER
from govnav_sim.run import read_run
from govnav_tools.check.certificates import check_certificates
from ros.faulty_car import FaultyCar
from ros.rig import START_TIME, Rig, draw_world

CONFIG = Path(__file__).parents[2] / "config"
POND = 3.0
"""The x of the edge of a keep-out, ahead of the start."""
CIRCLE = 1.5, 0.25
"""A speed and a steering angle that meet nothing."""


class GuardRig(Rig):
    nodes, asked = GUARD, None

    def __init__(self, *arguments, **options):
        super().__init__(*arguments, **options)
        self.driver = self.node.create_publisher(AckermannDriveStamped, "drive_raw", best_effort(1))
        self._interventions, self.made = Inbox(self.node, msg.Intervention, "intervention", reliable(50)), []

    def step(self):
        if self.asked is not None:
            speed, steering = map(float, self.asked)
            self.driver.publish(AckermannDriveStamped(drive=AckermannDrive(speed=speed, steering_angle=steering)))
        super().step()
        self.made += self._interventions

    def expect_stop(self, name):
        self.run_until(lambda: name in self.reported and abs(self.speed) < 0.01, 4)
        stopped = self.pose
        self.run(0.2)
        assert self.pose.distance(stopped) < 0.02

    def circle(self):
        self.asked = CIRCLE
        self.await_graph(lambda: self.pacer.all_present and not self.governor.reason.endswith("_stale"))
        self.run_until(lambda: self.speed > 0.95 * CIRCLE[0] and self.made and self.made[-1].change == "passed", 5)
        self.reported.clear()


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    folder, true = tmp_path_factory.mktemp("guard"), load_vehicle()
    drift = {"distance": 0.02, "heading": 0.01, "matched_position": 0.002, "matched_heading": 0.001}
    odometry = {"scan_matching": True, "position_error": 0.015, "heading_error": 0.015}
    save_vehicle(change_vehicle(true, odometry=odometry, drift=drift), folder / "car.yaml")
    world = draw_world(lambda x, y: (abs(x) < 7) & (abs(y) < 5), (-7.5, -5.5), (7.5, 5.5))
    pond = draw_world(lambda x, y: x < POND, (-7.5, -5.5), (7.5, 5.5), 0.25).grid
    save_map(pond, folder / "pond.yaml")
    options = {name: str(folder / file) for name, file in (("vehicle", "car.yaml"), ("keep_out", "pond.yaml"))}
    options |= {"record": str(folder / "drive"), "config": CONFIG / "guard_f1tenth.yaml", "steer": False}
    with GuardRig(folder, world, Pose(0.0, 0.0, 0.0), car=FaultyCar, true_vehicle=true, **options) as rig:
        rig.start(*GUARD, RECORDER).await_graph(
            lambda: rig.pacer.all_present and rig.governor.reason == "command_stale"
        )
        yield rig
        rig.car.close()


@pytest.fixture
def rig(guarded):
    guarded.reported.clear()
    guarded.made.clear()
    return guarded


def test_a_driver_that_rams_a_keep_out_is_braked_and_recorded(rig):
    markers = Inbox(rig.node, MarkerArray, "governor_node/markers", reliable(1))
    rig.await_graph(lambda: "recording: into" in rig.log(), START_TIME)
    rig.asked = 2.0, 0.0
    rig.await_graph(lambda: rig.speed > 1)
    while rig.speed > 0.05:
        rig.run(0.1)
        time.sleep(0.02)
    assert POND - 0.5 < rig.pose.x + rig.vehicle.body.front < POND
    braked = [each for each in rig.made if each.change == "braked"]
    assert braked and all(each.asked_speed == 2 > each.speed and each.certified for each in braked)
    assert {(each.header.frame_id, each.cause) for each in braked} == {("odom_corrected", "keep_out")}
    assert rig.log().count("braked the driver's command, from 2.00 m/s") == 1
    rig.await_graph(markers.has_message)
    assert {"asked", "safe_zone"} <= {each.ns for each in next(iter(markers)).markers if each.action == Marker.ADD}
    rig.node.destroy_subscription(markers.subscription)

    recorder, folder = rig.processes.children.pop(RECORDER), rig.folder / "drive"
    recorder.send_signal(signal.SIGINT)
    assert recorder.wait(60) == 0
    found = check_certificates(folder / FILE)
    result = read_run(folder)[0]
    assert not found.problems and found.hold == result["certificates"] > 20
    assert "keep_out" in result["seconds_by_change"]["braked"]


def test_a_safe_command_reaches_the_car_unchanged(rig):
    rig.asked = -1.0, 0.0
    rig.run_until(lambda: rig.pose.x < POND - 1.9, 5)
    rig.circle()
    sent = Inbox(rig.node, AckermannDriveStamped, "drive", reliable(1))
    rig.await_graph(sent.has_message)
    assert [(each.drive.speed, each.drive.steering_angle) for each in sent][-1] == CIRCLE


@pytest.mark.parametrize(("asked", "name"), [(None, "command_stale"), ((math.nan, 0), "command_invalid")])
def test_a_driver_that_dies_or_goes_mad_stops_the_car(rig, asked, name):
    rig.circle()
    rig.asked = asked
    rig.expect_stop(name)
    assert (rig.made[-1].change, rig.made[-1].cause) == ("stopped", name)


def test_the_speed_limit_and_the_emergency_stop_hold(rig):
    rig.circle()
    rig.await_graph(lambda: rig.publish("speed_limit", SpeedLimit(speed_limit=0.5)) or rig.speed < 0.52)
    assert (rig.made[-1].change, rig.made[-1].cause) == ("clipped", "speed_limit")
    rig.publish("emergency_stop", Bool(data=True))
    rig.expect_stop("emergency_stop")
    rig.publish("emergency_stop", Bool(data=False))
    rig.publish("speed_limit", SpeedLimit())


def test_a_paused_clock_brakes_the_car(rig):
    rig.circle()
    rig.car.clock_paused = True
    for name in ("controller", "governor", "watchdog"):
        rig.pacer.excuse(name)
    rig.expect_stop("clock_paused")
    rig.car.mend()


def test_the_guard_brakes_to_rest_if_the_watchdog_has_stepped_in(rig):
    rig.circle()
    rig.publish("watchdog", Bool(data=False))
    rig.run_until(lambda: rig.speed < 0.05, 2)
    assert {each.certified for each in rig.made if each.cause == "controller_late"} == {False}


def test_the_car_stands_while_the_watchdog_is_dead(rig):
    rig.circle()
    rig.signal("watchdog_node", signal.SIGKILL)
    rig.expect_stop("watchdog_stale")
    assert rig.made[-1].cause == "watchdog_stale"
    rig.start("watchdog_node").circle()


@pytest.mark.parametrize("number", [signal.SIGSTOP, signal.SIGKILL], ids=["frozen", "killed"])
def test_the_watchdog_brakes_along_the_bend_when_the_guard_is_lost(rig, number):
    rig.circle()
    radius = rig.vehicle.body.wheelbase / math.tan(CIRCLE[1])
    centre = rig.pose.compose(Pose(0.0, radius, 0.0))
    rig.signal("guard_node", number)
    rig.expect_stop("controller_stale")
    assert rig.pose.distance(centre) == pytest.approx(radius, abs=0.1)
    if number == signal.SIGSTOP:
        rig.signal("guard_node", signal.SIGCONT)
        rig.circle()
    else:
        (kept,) = rig.folder.glob("govnav/latched/*/emergency_stop")
        rig.await_graph(lambda: rig.publish("emergency_stop", Bool(data=True)) or kept.read_text().startswith("0.0"))
