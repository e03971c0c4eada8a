"""From what was seen to what is wrong. This module needs no ROS."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from statistics import median
from typing import Any

from govnav.errors import InputError
from govnav_ros.settings import CarSettings, Output
from govnav_tools.doctor.survey import Finding, Sensor, Survey, Topic

CAR_NODES = ("governor_node", "ackermann_fl_controller", "planner_node", "odometry_node", "watchdog_node")
RATE_TOLERANCE = 0.2
OTHER_CLOCK = 0.5
"""s between a stamp and its arrival, beyond which two clocks differ."""

_DRIVERS = ("governor_node", "ackermann_fl_controller", "guard_node", "watchdog_node")
_SCAN, _CLOUD = "sensor_msgs/msg/LaserScan", "sensor_msgs/msg/PointCloud2"
_DRIVE_TYPES = {
    Output.ACKERMANN: "ackermann_msgs/msg/AckermannDriveStamped",
    Output.TWIST: "geometry_msgs/msg/Twist",
    Output.TWIST_STAMPED: "geometry_msgs/msg/TwistStamped",
    Output.TWIST_STEERING: "geometry_msgs/msg/Twist",
}


def list_sensors(settings: CarSettings, scan: Topic) -> tuple[list[Sensor], InputError | None]:
    """Return the sensors that nodes with these settings read, and why the vehicle file cannot be read, if so.

    Without the file, the first lidar is whichever kind publishes on its topic, `scan`.
    """
    odometry = Sensor("odom", settings.odom_topic, "nav_msgs/msg/Odometry", "odometry", "odom_topic", None)
    try:
        vehicle = settings.load_vehicle()
    except InputError as error:
        kind = _CLOUD if any(each.type == _CLOUD for each in scan.publishers) else _SCAN
        return [odometry, Sensor("scan", settings.scan_topic, kind, "lidar", "scan_topic", None)], error
    sensors = [odometry._replace(rate=vehicle.odometry.rate)]
    for index, (lidar, topic) in enumerate(zip(vehicle.lidars, settings.scan_topics(vehicle), strict=True)):
        key, section = (f"scan_{index + 1}", f"other_lidars.{index - 1}") if index else ("scan", "lidar")
        parameter = "other_scan_topics" if index else "scan_topic"
        sensors.append(Sensor(key, topic, _CLOUD if lidar.is_3d else _SCAN, section, parameter, lidar.rate))
    if vehicle.imu.rate:
        sensors.append(Sensor("imu", settings.imu_topic, "sensor_msgs/msg/Imu", "imu", "imu_topic", vehicle.imu.rate))
    return sensors, None


def diagnose(survey: Survey, values: Mapping[str, Any]) -> Iterator[Finding]:
    """Name all that is wrong, for nodes with these parameters."""
    settings = CarSettings.parse(values)
    sensors, error = list_sensors(settings, survey.topics["scan"])
    if error is not None:
        yield Finding("vehicle", f"rates are not checked, since the vehicle cannot be read here: {error}", False)
    yield from _nodes(survey)
    yield from _clock(survey.topics["clock"], bool(values.get("use_sim_time")))
    for sensor in sensors:
        yield from _sensor(survey, sensor)
    yield from _frames(survey, sensors, settings.base_frame.lstrip("/"))
    yield from _drive(survey.topics["drive"], settings.output)
    if others := _strangers(survey.topics["plan"], ("planner_node",)):
        yield Finding("second_publisher", f"{others} publishes on {survey.topics['plan'].name}, which the car follows")
    yield from survey.complaints


def _nodes(survey: Survey) -> Iterator[Finding]:
    if not any(name in survey.nodes for name in CAR_NODES if name != "watchdog_node"):  # The guard has one too.
        yield Finding("nodes", "govnav is not running in this namespace and domain, so only the car is checked", False)
        return
    for name in (*CAR_NODES, "bound_server"):
        # The governor says so itself if it needs the watchdog, and has none.
        if (count := survey.nodes.count(name)) != 1 and (count or name != "watchdog_node"):
            yield Finding("nodes", f"{name} runs {count} times" if count else f"{name} is not running")
    for key in next(iter(survey.parameters.values()), {}):
        told = {node: parameters.get(key) for node, parameters in survey.parameters.items()}
        if key == "autostart":
            told.pop("watchdog_node", None)  # It always activates itself.
        if len(set(map(repr, told.values()))) > 1:
            listed = ", ".join(f"{value} in {node}" for node, value in told.items())
            yield Finding("parameters", f"the nodes disagree on {key}: {listed}")


def _clock(clock: Topic, simulated: bool) -> Iterator[Finding]:
    if len(clock.publishers) > 1:
        yield Finding("clock", f"/clock has several publishers: {_strangers(clock, ())}")
    if simulated and len(set(clock.stamps)) < 2:
        yield Finding("clock", f"use_sim_time is set, but /clock {'stands still' if clock.stamps else 'is silent'}")
    elif clock.stamps and not simulated:
        yield Finding("clock", "something publishes /clock, but use_sim_time is not set", False)


def _sensor(survey: Survey, sensor: Sensor) -> Iterator[Finding]:
    topic, (key, _, kind, section, parameter, stated) = survey.topics[sensor.key], sensor
    lossy = " (DDS loses large clouds unless the driver has room for them: see docs/outdoors.md)" * (kind == _CLOUD)
    if not topic.publishers:
        taken = {each.name for each in survey.topics.values()}
        fitting = (name for name, other in survey.others.items() if other == kind and name not in taken)
        others = ", ".join(sorted(name for name in fitting if "/governor_node/" not in name))
        hint = f"set {parameter} to one of {others}" if others else f"start the {section}'s driver"
        yield Finding("topic", f"nothing publishes on {topic.name}: {hint}")
    elif wrong := {each.type for each in topic.publishers} - {kind}:
        is_other_lidar = wrong | {kind} == {_SCAN, _CLOUD}
        hint = f": {section}.rows is over 1 for a 3D sensor, and 1 for a planar one" * is_other_lidar
        hint += ": set xfer_format to 0 in Livox's driver" * any(each.startswith("livox") for each in wrong)
        yield Finding("type", f"{topic.name} carries {', '.join(wrong)}, and must be {kind}{hint}")
    elif len(topic.publishers) > 1:
        yield Finding("second_publisher", f"{topic.name} has several publishers: {_strangers(topic, ())}")
    elif len(topic.stamps) < 3:
        hint = " (a stock F1TENTH's is silent until the first command)" * (key == "odom")
        yield Finding("rate", f"{len(topic.stamps)} messages came on {topic.name}{hint}{lossy}")
    else:
        age = median(arrival - stamp for arrival, stamp in zip(topic.arrivals, topic.stamps, strict=True))
        if abs(age) > OTHER_CLOCK:
            when = f"{abs(age):.3g} s {'old' if age > 0 else 'in the future'}"
            hint = " (an Ouster's driver needs timestamp_mode: TIME_FROM_ROS_TIME)" * (kind == _CLOUD and age > 0)
            text = f"stamps on {topic.name} are {when}: check use_sim_time, and synchronize clocks{hint}"
            yield Finding("clock", text)
        if (span := topic.stamps[-1] - topic.stamps[0]) <= 0:
            yield Finding("clock", f"stamps on {topic.name} do not advance")
        elif stated is not None:
            rate = (len(topic.stamps) - 1) / span
            if abs(rate / stated - 1) > RATE_TOLERANCE:
                text = f"{topic.name} comes at {rate:.1f} Hz, and {section}.rate is {stated:g}: calibrate again"
                yield Finding("rate", text + lossy * (rate < stated), rate < stated)
    if topic.flaw:
        yield Finding("cloud", f"on {topic.name}, {topic.flaw}")


def _frames(survey: Survey, sensors: list[Sensor], base: str) -> Iterator[Finding]:
    for frame, parents in survey.parents.items():
        if len(parents) > 1:
            yield Finding("frames", f"'{frame}' has several parents on /tf: {', '.join(sorted(parents))}")
    for topic in (survey.topics[each.key] for each in sensors):
        if topic.frame and not _ancestors(survey.parents, topic.frame) & _ancestors(survey.parents, base):
            text = f"no transform joins '{topic.frame}', the frame of {topic.name}, to base_frame '{base}'"
            yield Finding("frames", text)


def _drive(topic: Topic, output: Output) -> Iterator[Finding]:
    if others := _strangers(topic, _DRIVERS):
        yield Finding("second_publisher", f"{others} publishes on {topic.name} too: the car would obey both in turn")
    listeners = [each for each in topic.subscriptions if not each.node.startswith(("recorder_node", "rosbag2"))]
    if not listeners:
        hint = " (on Humble, ros2_control needs use_stamped_vel: true)" * (output is Output.TWIST_STAMPED)
        yield Finding(
            "topic", f"nothing subscribes to {topic.name}: start the motor's driver, or set drive_topic{hint}"
        )
    for each in listeners:
        if each.type != _DRIVE_TYPES[output]:
            fitting = [other.value for other, kind in _DRIVE_TYPES.items() if kind == each.type]
            hint = f"set output to {' or '.join(fitting)}" if fitting else "govnav cannot send that"
            yield Finding("type", f"{each.node} takes {each.type} on {topic.name}: {hint}")
        elif each.latched:
            yield Finding("qos", f"{each.node} takes only transient-local messages on {topic.name}: make it volatile")


def _strangers(topic: Topic, known: tuple[str, ...]) -> str:
    return " and ".join(each.node for each in topic.publishers if each.node not in known)


def _ancestors(parents: Mapping[str, set[str]], frame: str) -> set[str]:
    found, new = set(), {frame}
    while new:
        found |= new
        new = {parent for each in new for parent in parents.get(each, ())} - found
    return found
