"""odometry_node and the recorder, on one stack whose car has wheels that drift. Every step checks for contact."""

import math
import shutil
import signal
import time
from dataclasses import replace

import numpy as np
import pytest
from ackermann_msgs.msg import AckermannDrive, AckermannDriveStamped
from nav2_msgs.action import FollowPath
from nav_msgs.msg import Odometry
from rosbags.highlevel import AnyReader
from std_msgs.msg import Bool
from tf2_msgs.msg import TFMessage

from govnav.geometry import Pose
from govnav.messages import Command
from govnav.records.wire import FILE, read
from govnav.vehicle_file import change_vehicle, load_vehicle, save_vehicle
from govnav_msgs import msg
from govnav_ros.convert import header, read_pose, seconds, transform, yaw_of
from govnav_ros.inbox import Inbox, best_effort, reliable
from govnav_ros.interfaces import read_corrected, read_reference
from govnav_sim.hazards import Hazards, ImuFault
from govnav_sim.ros.car import RosCar
from govnav_sim.ros.processes import RECORDER
from govnav_sim.run import read_run
from govnav_tools.check.certificates import check_certificates
from ros.rig import START_TIME, Rig, path_of, room
from sim.test_report import data_of, points_of

START, RADIUS = Pose(3.0, 0.0, math.pi / 2), 3.0
SCALE, BIAS = 1.05, 0.018
"""The wheels' distance over the true one, and the turn (rad/m) that they invent."""


class DriftingCar(RosCar):
    """It has a perfect localization, and a /tf that puts its lidar 0.2 m too far back. A joystick overrides `drive`."""

    wheels = truth = START
    scanning, joystick = True, None

    def __init__(self, node, *arguments):
        super().__init__(node, *arguments)
        self.sent = {}
        self.teleop = node.create_publisher(AckermannDriveStamped, "teleop", 10)

    def transforms(self, odometry):
        truth, stamp = self.simulator.state.pose, odometry.stamp + self.epoch
        x, y, yaw = self.truth.inverse().compose(truth)
        self.wheels, self.truth = self.wheels.compose(Pose(SCALE * x, y, yaw + BIAS * abs(x))), truth
        return [
            transform("map", "odom", truth.compose(self.wheels.inverse()), stamp),
            transform("odom", "base_link", self.wheels, stamp),
        ]

    def odometry_message(self, odometry):
        if self.joystick is not None:
            speed, steering = self.joystick
            self.teleop.publish(AckermannDriveStamped(drive=AckermannDrive(speed=speed, steering_angle=steering)))
            self.simulator.command(Command(self.simulator.state.t, speed, steering))
        self.sent[round(odometry.stamp + self.epoch, 3)] = self.wheels[:2]
        return super().odometry_message(replace(odometry, pose=self.wheels))

    def static_transforms(self):
        return [transform("base_link", "laser", Pose(0.07, 0.0, 0.0), 0.0)]

    def obey(self, message):
        if self.joystick is None:
            super().obey(message)

    def send(self, publisher, message):
        if self.scanning or publisher is not self.scans:
            publisher.publish(message)


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    """Each node in a process of its own, as `ros2 run` starts them, and at first no odometry_node."""
    folder, true = tmp_path_factory.mktemp("odometry"), load_vehicle()
    drift = {"distance": 0.08, "heading": 0.02, "matched_position": 0.002, "matched_heading": 0.001}
    told = change_vehicle(true, odometry={"scan_matching": True}, drift=drift, lidar={"calibrated": True})
    save_vehicle(told, folder / "car.yaml")
    options = {"vehicle": str(folder / "car.yaml"), "bound": "lyapunov", "record": str(folder / "drive")}
    with Rig(folder, room(), START, car=DriftingCar, true_vehicle=true, **options) as rig:
        rig.start("ackermann_fl_controller", "governor_node", "planner_node")
        rig.await_graph(lambda: rig.pacer.all_present and rig.governor.reason == "no_plan", START_TIME)
        rig.await_graph(lambda: "planner_node: odometry" in rig.health)
        yield rig


@pytest.fixture
def rig(stack):
    if "odometry_node" not in stack.processes.children:
        start_odometer(stack)
    stack.reported.clear()
    return stack


def start_odometer(rig):
    rig.health.pop("odometry_node: matching", None)
    rig.start("odometry_node")
    rig.await_graph(lambda: matching(rig) == "scans_matched" and not rig.governor.reason.startswith("odom"), START_TIME)


def matching(rig):
    return getattr(rig.health.get("odometry_node: matching"), "message", None)


def ahead(rig, angle):
    """Return a true pose further round the pillar."""
    angle += math.atan2(rig.pose.y, rig.pose.x)
    return Pose(RADIUS * math.cos(angle), RADIUS * math.sin(angle), angle + math.pi / 2)


def in_odom(rig, pose):
    return rig.car.wheels.compose(rig.car.truth.inverse()).compose(pose)


def test_without_the_node_the_car_drives_on_its_wheels_and_takes_the_node_up_later(stack):
    goal = ahead(stack, 1.5)
    sent = stack.navigate(*goal[:2], frame="odom")
    stack.run_until(lambda: stack.pose.distance(START) > 0.5, 5)
    assert stack.health["governor_node: odometry"].message == "odometry_uncorrected"
    stack.publish("emergency_stop", Bool(data=True))
    stack.stop()
    start_odometer(stack)
    stack.publish("emergency_stop", Bool(data=False))
    assert stack.finish(sent).succeeded
    assert stack.pose.distance(goal) < 0.25  # The first metre was on the wheels.
    assert stack.health["governor_node: odometry"].message == "odometry_corrected"


def test_a_goal_in_odom_is_reached_where_it_was_meant_however_the_wheels_drift(rig):
    goal = ahead(rig, 2.2)
    asked = in_odom(rig, goal)
    sent = rig.navigate(*asked[:2], frame="odom")
    rig.assert_arrives(sent, *goal[:2])
    assert rig.car.wheels.distance(asked) > 0.3
    assert read_pose(sent.feedback[-1].current_pose.pose).distance(rig.car.wheels) < 0.1
    assert not rig.reported & {"matching_lost", "odometry_jump", "tracking_error", "intrusion"}


def test_a_path_in_map_is_followed(rig):
    rows = [ahead(rig, angle) for angle in np.linspace(0.05, 1.0, 40)]
    rig.assert_arrives(rig.send(FollowPath, path=path_of(rows)), *rows[-1])


def test_the_corrected_frame_is_a_leaf_that_agrees_with_the_cars_own(rig):
    links, poses = Inbox(rig.node, TFMessage, "/tf", best_effort(100)), []
    odometry = Inbox(rig.node, Odometry, "odometry_node/odom", best_effort(1))
    rig.await_graph(lambda: poses.extend(odometry) or len(poses) > 10)
    links = [each for message in links for each in message.transforms]
    pairs = {(each.header.frame_id, each.child_frame_id) for each in links}
    assert pairs == {("map", "odom"), ("odom", "base_link"), ("odom", "odom_corrected")}
    link = [each.transform for each in links if each.child_frame_id == "odom_corrected"][-1]
    frame = Pose(link.translation.x, link.translation.y, yaw_of(link.rotation))
    assert poses[-1].header.frame_id == "odom_corrected"
    assert frame.compose(read_pose(poses[-1].pose.pose)).distance(rig.car.wheels) < 0.005


def test_a_calibrated_mounting_overrides_tf_with_a_warning(rig):
    status = rig.health["governor_node: mounting"]
    assert status.message == "mounting_overridden"
    assert "(0.070, 0.000, 0.000 rad)" in status.values[0].value and "calibrated (0.270," in status.values[0].value
    assert rig.log().count("mounting_overridden") == 1


def test_it_says_when_it_is_on_the_wheels(rig):
    rig.car.scanning = False
    rig.run_until(lambda: matching(rig) == "matching_lost", 3)
    rig.car.scanning = True
    rig.run_until(lambda: matching(rig) == "scans_matched", 3)
    assert "matching_lost: scans do not match" in rig.log()


@pytest.mark.parametrize("number", [signal.SIGSTOP, signal.SIGKILL], ids=["frozen", "killed"])
def test_the_node_is_lost_at_speed_and_the_car_stops_and_then_goes_on_to_its_goal(rig, number):
    goal = ahead(rig, 2.2)
    sent = rig.navigate(*in_odom(rig, goal)[:2], frame="odom")
    rig.run_until(lambda: rig.speed > 0.9 * rig.vehicle.drive.forward, 10)
    rig.signal("odometry_node", number)
    rig.stop(1.5)
    stopped = rig.pose
    rig.run(0.5)
    assert (rig.governor.reason, sent.done) == ("odometry_stale", False)
    assert "odometry on /corrected_odometry" in rig.health["governor_node: drive"].values[0].value
    assert rig.pose.distance(stopped) < 0.01
    if number == signal.SIGKILL:
        start_odometer(rig)
    else:
        rig.signal("odometry_node", signal.SIGCONT)
    assert rig.finish(sent).succeeded
    assert rig.pose.distance(goal) < 0.25  # The wheels alone saw the stop.


@pytest.mark.parametrize(
    ("node", "name"),
    [
        ("ackermann_fl_controller", "controller_stale"),
        ("governor_node", "reference_stale"),
        ("planner_node", "planner_silent"),
    ],
)
def test_nodes_in_separate_processes_stop_the_car_for_each_other_without_a_watchdog(rig, node, name):
    goal = ahead(rig, 2.8)
    sent = rig.navigate(*goal[:2])
    rig.run_until(lambda: rig.speed > 0.5, 10)
    rig.signal(node, signal.SIGSTOP)
    try:
        rig.run_until(lambda: name in rig.reported and abs(rig.speed) < 0.01, 6)
        assert rig.pose.distance(goal) > 0.5
    finally:
        rig.signal(node, signal.SIGCONT)
    assert rig.finish(sent).succeeded


@pytest.mark.long
def test_a_drive_by_joystick_is_recorded_until_ctrl_c(rig):
    rig.start(RECORDER)
    rig.car.joystick = 0.0, 0.0
    rig.await_graph(lambda: "recording" in rig.reported and rig.car.teleop.get_subscription_count(), START_TIME)
    start, began = rig.pose, rig.car.time
    rig.car.joystick = 1.0, 0.11
    for _ in range(20):  # The clock does not wait for the recorder, so it runs no faster than a real one.
        rig.run(0.1)
        time.sleep(0.1)
    rig.car.joystick = 0.0, 0.0
    rig.stop()
    rig.run(1.0)
    rig.car.joystick = None
    recorder = rig.processes.children.pop(RECORDER)
    recorder.send_signal(signal.SIGINT)
    assert recorder.wait(60) == 0

    folder, topics = rig.folder / "drive", {}
    with AnyReader([folder / "bag"]) as reader:
        for connection, _, data in reader.messages():
            topics.setdefault(connection.topic, []).append(reader.deserialize(data, connection.msgtype))
    assert set(topics) == {"/scan", "/odom", "/drive", "/teleop", "/tf", "/tf_static"}
    assert sum(each.drive.speed == 1 for each in topics["/teleop"]) == 100
    assert sum(began < seconds(each.header.stamp) - 1e-6 < began + 2 for each in topics["/scan"]) == 80
    recorded = {round(seconds(each.header.stamp), 3): read_pose(each.pose.pose)[:2] for each in topics["/odom"]}
    assert recorded.items() >= {(t, place) for t, place in rig.car.sent.items() if began < t < began + 2}

    result, trajectory = read_run(folder)
    assert (result["outcome"], result["least_clearance"], result["reversals"]) == ("recorded", None, 0)
    assert result["length"] == pytest.approx(2.0, abs=0.1)
    assert math.dist(*trajectory[[0, -1], 1:3]) == pytest.approx(rig.pose.distance(start), abs=0.03)
    page = data_of((folder / "report.html").read_text())
    last = page["frames"][-1]
    to_map = rig.pose.compose(Pose(*last["car"][1:4]).inverse())
    x, y = np.array([to_map.compose(Pose(*hit, 0.0))[:2] for hit in points_of(last["hits"]) / 100]).T
    off_walls = np.min([abs(abs(x) - 7), abs(abs(y) - 5), abs(np.hypot(x, y) - 0.4)], axis=0)
    assert len(x) > 150 and off_walls.max() < 0.1
    assert last["matching"] == "matched" and page["patches"] and (folder / "discovered.yaml").exists()
    assert result["seconds_by_matching"]["matched"] > 3


def test_the_recorder_keeps_every_certificate_of_a_drive_and_they_hold(rig):
    shutil.rmtree(folder := rig.folder / "drive", ignore_errors=True)
    references = Inbox(rig.node, msg.Reference, "reference", reliable(2000))
    before = rig.log().count("recording: into")
    rig.start(RECORDER).await_graph(lambda: rig.log().count("recording: into") > before, START_TIME)
    sent = rig.navigate(*ahead(rig, 0.3)[:2])
    rig.await_graph((folder / FILE).exists, START_TIME)  # The governor finds the recorder in its own time.
    found_at = rig.car.time
    rig.finish(sent)
    sent = rig.navigate(*ahead(rig, 0.3)[:2])
    while not sent.done:
        rig.run(0.1)
        time.sleep(0.05)
    recorder = rig.processes.children.pop(RECORDER)
    recorder.send_signal(signal.SIGINT)
    assert recorder.wait(60) == 0
    heard = [read_reference(each) for each in references]
    rig.node.destroy_subscription(references.subscription)
    kept = {each.record.reference.basis for each in read((folder / FILE).read_bytes())}
    assert kept >= {each.basis for each in heard if each.basis > found_at and each.commands[:, 0].any()} != set()
    found = check_certificates(folder / FILE)
    assert not found.problems and found.hold > 20
    # The joystick may have left the car where it must creep backwards to the first goal.
    assert found.hold + found.creeping == read_run(folder)[0]["certificates"]


def test_a_controller_on_other_odometry_than_the_governor_gets_no_certificate(rig):
    rig.remaps["ackermann_fl_controller"] = "corrected_odometry:=unheard"
    rig.signal("ackermann_fl_controller", signal.SIGKILL)
    rig.start("ackermann_fl_controller").await_graph(lambda: "odometry_mismatch" in rig.reported, START_TIME)
    before = rig.pose
    rig.navigate(*ahead(rig, 1.0)[:2])
    rig.run(1.5)
    assert (rig.governor.reason, rig.governor.certified) == ("odometry_jump", False)
    assert rig.pose.distance(before) < 0.001


def test_a_heading_from_the_command_counts_the_steering_that_was_sent_at_rest(tmp_path):
    """The wheels stand turned, and are sent straight 0.1 s before the car sets off. They answer 0.2 s later."""
    car = change_vehicle(
        load_vehicle(), odometry={"scan_matching": True}, timing={"delay": 0.2}, wheels={"delay": 0.2, "lag": 0.05}
    )
    save_vehicle(car, tmp_path / "car.yaml")
    with Rig(tmp_path, room(), START, vehicle=str(tmp_path / "car.yaml"), use_sim_time=False) as rig:
        commands = rig.node.create_publisher(msg.Command, "command", 10)
        wheels = rig.node.create_publisher(Odometry, "odom", 10)
        corrected = Inbox(rig.node, msg.Odometry, "corrected_odometry", best_effort(200))
        rig.start("odometry_node")
        deadline, heard = time.monotonic() + START_TIME, []
        while not heard or not commands.get_subscription_count():
            assert time.monotonic() < deadline, rig.log()
            wheels.publish(Odometry(header=header(began := time.time(), "odom"), child_frame_id="base_link"))
            time.sleep(0.1)
            heard = list(corrected)
        for tick in range(1, 81):
            odometry = Odometry(header=header(began + tick / 50, "odom"), child_frame_id="base_link")
            odometry.pose.pose.position.x, odometry.twist.twist.linear.x = max(tick - 50, 0) / 50, float(tick > 50)
            commands.publish(msg.Command(header=odometry.header, steering=0.1 * (tick < 45)))
            wheels.publish(odometry)
            time.sleep(0.02)
        while (last := read_corrected(heard[-1]).odometry).stamp < began + 1.59:
            assert time.monotonic() < deadline, rig.log()
            time.sleep(0.02)
            heard += corrected
    assert last.pose.yaw == pytest.approx((0.2 - 0.1 + 0.05) * math.tan(0.1) / car.body.wheelbase, abs=0.002)


class UpturnedImu(RosCar):
    """Its IMU is mounted upside down."""

    def imu_message(self, imu):
        x, y, z = imu.rates
        message = super().imu_message(replace(imu, rates=(x, -y, -z)))
        message.header.frame_id = "imu_link"
        return message

    def static_transforms(self):
        mount = transform("base_link", "imu_link", Pose(0.1, 0.0, 0.0), 0.0)
        mount.transform.rotation.x, mount.transform.rotation.w = 1.0, 0.0
        return [*super().static_transforms(), mount]


def test_an_imu_in_degrees_and_upside_down_gives_the_heading_until_it_freezes(tmp_path):
    imu = {"rate": 100, "axis": (0, 0, math.pi / 180), "delay": 0.005, "latency": 0.0}
    save_vehicle(change_vehicle(load_vehicle(), imu=imu), tmp_path / "car.yaml")
    with Rig(tmp_path, room(), START, vehicle=str(tmp_path / "car.yaml"), car=UpturnedImu, imu_topic="gyro") as rig:
        corrected = Inbox(rig.node, msg.Odometry, "corrected_odometry", best_effort(200))

        def says(name):
            return lambda: getattr(rig.health.get("odometry_node: imu"), "message", None) == name

        rig.start("odometry_node").await_graph(says("imu_in_use"), START_TIME)
        rig.simulator.command(Command(rig.simulator.state.t, 1.0, 0.11))
        rig.run(1.0)
        last = read_corrected(list(corrected)[-1]).odometry
        assert last.gyro and last.drift is None and rig.pose.yaw > START.yaw + 0.2
        assert last.reckoned == pytest.approx(rig.pose.yaw, abs=0.05)
        rig.simulator.plant.hazards = Hazards(imu=ImuFault(frozen=True))
        rig.run_until(says("imu_frozen"), 2)
        assert "the IMU on /gyro repeats the same rates" in rig.log()


def test_the_recorder_says_that_it_records_only_once_the_report_has_its_odometry(tmp_path):
    """DDS may find odometry_node seconds after the car's own topics, which is all that the bag needs."""
    save_vehicle(change_vehicle(load_vehicle(), odometry={"scan_matching": True}), tmp_path / "car.yaml")
    with Rig(tmp_path, room(), START, vehicle=str(tmp_path / "car.yaml"), record=str(tmp_path / "drive")) as rig:
        rig.node.create_publisher(msg.Odometry, "corrected_odometry", 10)
        rig.start(RECORDER).await_graph(lambda: "recorder_node: bag" in rig.health, START_TIME)
        assert "recording" not in rig.reported
        rig.await_graph(lambda: "corrected_odometry: nothing has come" in rig.describe())
        rig.start("odometry_node").await_graph(lambda: "recording" in rig.reported, START_TIME)
