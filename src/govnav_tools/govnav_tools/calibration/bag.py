"""A drive from a bag: which topics to use, and their messages on one clock."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from govnav.errors import InputError
from govnav.files import suggest
from govnav.geometry import Array, Pose
from govnav.messages import Cloud, Imu, Odometry, Scan
from govnav.vehicle import Body, Lidar
from govnav.vehicle.sight import angles_of
from govnav_tools.calibration.topics import Topics, read_clouds, read_topics

LONGEST = 1800.0
"""s, the most of a bag that is fitted."""

_SAME_CLOCK = 0.5  # s, the most by which two times of one message differ if one clock gave both
_LEAST_SCANS = 5


class Twists(NamedTuple):
    """The `angular.z` of each command, and whether they came as TwistStamped."""

    angular: Array
    stamped: bool


class ImuSamples(NamedTuple):
    """An IMU's messages in order of their stamps, turned into the car's frame if /tf says how it is mounted."""

    topic: str
    stamps: Array
    arrivals: Array
    rates: Array
    accelerations: Array

    def messages(self) -> list[tuple[float, Imu]]:
        """Return each sample with its time of arrival."""
        rows = zip(self.stamps.tolist(), self.rates.tolist(), self.accelerations.tolist(), strict=True)
        samples = (Imu(stamp, tuple(rates), tuple(acceleration)) for stamp, rates, acceleration in rows)
        return list(zip(self.arrivals.tolist(), samples, strict=True))


class CloudDrive(NamedTuple):
    """A 3D sensor as its clouds and /tf show it, and their upright surfaces as `scans`, each with its time of arrival.

    A cloud takes `sweep_time` (s), and `ages` (s) are from the last point of each until it arrived. `whole` reads the
    clouds from the bag again, since they would not fit in memory.
    """

    topic: str
    lidar: Lidar
    scans: Sequence[tuple[float, Scan]]
    sweep_time: float
    ages: Array
    whole: Callable[[], Iterator[tuple[float, Cloud]]]


@dataclass(frozen=True, eq=False)
class Recording:
    """A drive, in order of time, which is in seconds from the first odometry in the bag."""

    odometry: Array
    """Rows of (time, x, y, yaw, speed) for the rear axle. Yaw is unwrapped."""
    commands: Array
    """Rows of (time, speed, steering). There may be none."""
    odometry_topic: str = "odom"
    command_topic: str = "drive"
    scans: Sequence[tuple[float, Scan]] = ()
    """Each with the time at which it arrived."""
    latencies: Array | None = None
    """s from each stamp of the odometry until it arrived, if one clock gave both."""
    mount: Pose | None = None
    """The lidar's pose by /tf."""
    name: str = "the bag"
    warnings: list[str] = field(default_factory=list)
    twists: Twists | None = None
    """If the commands were Twists. `commands` takes them as yaw rates, until `twist.Meaning` reads them otherwise."""
    imu: ImuSamples | None = None
    clouds: Sequence[CloudDrive] = ()
    """If the car's first sensor is one of them, `scans` are those of the first."""

    def messages(self, every: int = 1) -> list[tuple[float, Odometry | Scan]]:
        """Return the odometry and every so many scans, each with its time of arrival, in that order."""
        arrivals = np.maximum.accumulate(self.odometry[:, 0] + (0.0 if self.latencies is None else self.latencies))
        samples = (Odometry(stamp, Pose(x, y, yaw), speed) for stamp, x, y, yaw, speed in self.odometry.tolist())
        both: list[tuple[float, Odometry | Scan]] = [
            *zip(arrivals.tolist(), samples, strict=True),
            *self.scans[::every],
        ]
        return sorted(both, key=lambda entry: entry[0])


@dataclass(frozen=True)
class Selection:
    """Which part of a bag to use. A topic that is None is found by its type and name."""

    odometry_topic: str | None = None
    command_topic: str | None = None
    rear_axle_offset: float = 0.0
    """m, the x of the rear axle in the frame that the odometry follows."""
    start: float = 0.0
    end: float = math.inf
    scan_topic: str | None = None
    imu_topic: str | None = None
    cloud_topics: Sequence[str] = ()
    """Without any, all are used, if the body has a height and a step."""
    clouds_first: bool = False
    """Whether the car's first sensor is a 3D one, so that scans are of no use."""


def read_bags(paths: Sequence[Path], body: Body, selection: Selection) -> tuple[list[Recording], list[str]]:
    """Return the drives in the bags that can be used, and a warning for each other. Raises `InputError` if none can."""
    recordings, causes = [], []
    for path in paths:
        try:
            recordings.append(read_bag(path, body, selection))
        except InputError as error:
            causes.append(str(error) if str(path) in str(error) or len(paths) == 1 else f"{path}: {error}")
    if not recordings:
        raise InputError(causes[0] if len(paths) == 1 else f"none of the {len(paths)} bags can be used; {causes[0]}")
    # A drive's name tells it from the others.
    names = [recording.name for recording in recordings]
    for index, name in enumerate(names):
        if name in names[:index]:
            recordings[index] = replace(recordings[index], name=f"{name} ({index + 1})")
    return recordings, [f"skipping a bag: {cause}" for cause in causes]


def read_bag(path: Path, body: Body, selection: Selection) -> Recording:
    """Return the drive in a bag. Raises `InputError` if it cannot be read, or the car never moved."""
    if not math.isfinite(offset := selection.rear_axle_offset):
        raise InputError(f"--rear-axle-offset must be finite, not {offset}")
    topics = read_topics(path)
    topics.scans = {topic: scans for topic, scans in topics.scans.items() if len(scans) >= _LEAST_SCANS}
    topics.scans = {} if selection.clouds_first else topics.scans
    clouds, ignored = _cloud_topics(topics, body, selection)
    # Scans show whether a guess was right. Without them, the user has to choose.
    chooser = _Chooser(guessing=bool(topics.scans or clouds))
    chooser.warnings += ignored
    sources = topics.odometry or topics.transforms
    source = chooser.choose(sources, selection.odometry_topic, "odom", "odometry", "--odom-topic")
    received, stamps, x, y, yaw, speed = np.array(sources[source]).T
    stamps = stamps if stamps.any() else received
    origin, clock = stamps.min(), _Clock(received, stamps)
    rows = [stamps - origin, x + offset * np.cos(yaw), y + offset * np.sin(yaw), yaw, speed, received - stamps]
    odometry, latencies = np.hsplit(_cut(_in_order(np.column_stack(rows), source), selection), [5])
    odometry[:, 3] = np.unwrap(odometry[:, 3])
    if np.hypot(*np.ptp(odometry[:, 1:3], axis=0)) < body.wheelbase / 4:
        raise InputError(f"the car never moved in the {np.ptp(odometry[:, 0]):.1f} s of {source}")
    if not topics.odometry:
        elapsed, dx, dy = np.diff(odometry[:, :3], axis=0).T
        odometry[1:, 4] = (dx * np.cos(odometry[:-1, 3]) + dy * np.sin(odometry[:-1, 3])) / elapsed
        odometry[0, 4] = odometry[1, 4]

    name = (path.parent if path.name == "metadata.yaml" else path).name
    drive = Recording(odometry, np.zeros((0, 3)), source, name=name, warnings=chooser.warnings)
    drive = replace(drive, latencies=latencies[:, 0] if clock.shared and not topics.untimed else None)
    if topics.untimed:
        drive.warnings.append(
            f"{name} does not record when its messages were received, so the sensors' latencies are not measured"
        )
    if topics.scans or selection.scan_topic:
        topic = chooser.choose(topics.scans, selection.scan_topic, "scan", "scans", "--scan-topic")
        drive = _with_scans(drive, topics, topic, clock, origin, offset)
    if clouds:
        drive = replace(
            drive, clouds=[_read_clouds(path, each, drive, topics, body, clock, origin, offset) for each in clouds]
        )
        drive = (
            drive
            if drive.scans
            else replace(drive, scans=drive.clouds[0].scans, mount=drive.clouds[0].scans[0][1].mount)
        )
    if topics.imus or selection.imu_topic:
        drive = _with_imu(drive, topics, selection.imu_topic, clock, origin)
    drive = _with_commands(drive, topics, selection.command_topic, chooser, clock, origin)
    if len(drive.commands) and drive.command_topic in topics.twists:
        return _from_twists(drive, body.wheelbase, topics.twists[drive.command_topic])
    return drive


class _Clock:
    """Puts the recorder's times on the clock of the odometry's stamps."""

    def __init__(self, received: Array, stamps: Array) -> None:
        self._received, self._behind = received, received - stamps
        self.shared = bool(np.median(np.abs(self._behind)) <= _SAME_CLOCK)

    def arrival(self, received: Array) -> Array:
        return received if self.shared else received - np.interp(received, self._received, self._behind)

    def sent(self, received: Array, stamps: Array) -> Array:
        """The stamps of messages if they are on this clock, or else their arrival."""
        arrival = self.arrival(received)
        return stamps if np.quantile(np.abs(stamps - arrival), 0.95) < _SAME_CLOCK else arrival


class _Chooser:
    def __init__(self, guessing: bool) -> None:
        self._guessing = guessing
        self.warnings: list[str] = []

    def choose(
        self,
        topics: Collection[str],
        asked: str | None,
        usual: str,
        what: str,
        option: str,
        cost: Callable[[str], float] = len,
    ) -> str:
        """The topic asked for, or the only one, or the only one with the usual name, or a guess."""
        listed = ", ".join(sorted(topics))
        if not topics:
            raise InputError(f"the bag holds no {what}")
        if asked is not None:
            found = [topic for topic in topics if topic.split(" ")[0].lstrip("/") == asked.lstrip("/")]
            if not found:
                raise InputError(f"the bag has no {what} on {asked}{suggest(asked, topics) or f', only on {listed}'}")
            return found[0]
        found = list(topics) if len(topics) == 1 else [topic for topic in topics if topic.split("/")[-1] == usual]
        if len(found) == 1:
            return found[0]
        if not self._guessing:
            raise InputError(f"the bag has {what} on {listed}: choose one with {option}")
        guess = min(found or sorted(topics), key=cost)
        self.warnings.append(f"there are {what} on {listed}: using {guess}. To use another, give {option}")
        return guess


def _with_scans(drive: Recording, topics: Topics, topic: str, clock: _Clock, origin: float, offset: float) -> Recording:
    received, stamps = np.array([(time, scan.stamp) for time, scan in topics.scans[topic]]).T
    arrivals = clock.arrival(received)
    if abs(apart := float(np.median(arrivals - stamps))) > 2 * _SAME_CLOCK:
        raise InputError(
            f"the stamps on {topic} are {apart:.3g} s behind the odometry's: put both drivers on one clock"
        )
    pose, upside_down = topics.mounting(topic, drive.odometry_topic) or (None, False)
    mount, sign = pose and pose._replace(x=pose.x - offset), -1.0 if upside_down else 1.0
    scans, last = [], drive.odometry[0, 0] - _SAME_CLOCK
    for arrival, (_, scan) in zip((arrivals - origin).tolist(), topics.scans[topic], strict=True):
        if last < (stamp := float(scan.stamp - origin)) <= min(drive.odometry[-1, 0], arrival + 2 * _SAME_CLOCK):
            first, step, last = sign * scan.angle_min, sign * scan.angle_increment, stamp
            scan = replace(scan, stamp=stamp, angle_min=first, angle_increment=step, mount=mount or scan.mount)
            scans.append((arrival, scan))
    if len(scans) < _LEAST_SCANS:
        raise InputError(f"only {len(scans)} scans came on {topic} while {drive.odometry_topic} was recorded")
    return replace(drive, scans=scans, mount=mount)


def _cloud_topics(topics: Topics, body: Body, selection: Selection) -> tuple[list[str], list[str]]:
    """The topics of the clouds to use, and a warning if there are some that cannot be."""
    found = sorted(topic for topic, count in topics.counts.items() if count >= _LEAST_SCANS)
    found = [topic for topic in found if "/governor_node/" not in topic]  # Those are drawn for RViz.
    asked = [_Chooser(False).choose(found, each, "", "clouds", "--cloud-topic") for each in selection.cloud_topics]
    if not found or (body.height and body.step):
        return list(dict.fromkeys(asked)) or found, []
    text = f"the clouds on {', '.join(found)} are used only if the vehicle file states body.height and body.step"
    if asked or not topics.scans:
        raise InputError(text)
    return [], [text]


def _read_clouds(
    path: Path, topic: str, drive: Recording, topics: Topics, body: Body, clock: _Clock, origin: float, offset: float
) -> CloudDrive:
    from govnav_tools.calibration.flatten import flatten  # Its kernels are for cars with 3D sensors alone.
    from govnav_tools.calibration.survey import survey

    if topic in topics.malformed and not topics.clouds[topic]:
        raise InputError(f"on {topic}, {topics.malformed[topic]}")
    if (mount := topics.transform(topic, drive.odometry_topic)) is None:
        raise InputError(
            f"the bag's /tf does not hold {topics.frames[topic]!r}, the frame of {topic}: record /tf_static"
        )
    keys = survey([points.astype(float) for points in topics.clouds[topic]], mount[:3, :3], topic)
    lidar = Lidar.model_validate(keys | {"x": mount[0, 3] - offset, "y": mount[1, 3]})
    pose = (lidar.x, lidar.y, lidar.z, *angles_of(mount[:3, :3]))

    def whole() -> Iterator[tuple[float, Cloud]]:
        last, end = drive.odometry[[0, -1], 0] - (_SAME_CLOCK, 0.0)
        for received, stamp, points, times in read_clouds(path, topic):
            arrival, stamp = float(clock.arrival(np.array(received))) - origin, stamp - origin
            if last < stamp <= end and abs(arrival - stamp) < 2 * _SAME_CLOCK:
                yield arrival, Cloud(last := stamp, points, times, pose)

    scans, rows = [], []
    for arrival, cloud in whole():
        scans.append((arrival, flatten(cloud.stamp, cloud.points, cloud.times, lidar, body, drive.odometry)))
        rows.append((np.ptp(cloud.times), arrival - cloud.stamp - cloud.times.max()))
    if len(scans) < _LEAST_SCANS:
        raise InputError(
            f"only {len(scans)} clouds on {topic} have stamps from while {drive.odometry_topic} was recorded: "
            "put both drivers on one clock"
        )
    sweeps, ages = np.array(rows).T
    return CloudDrive(topic, lidar, scans, float(np.median(sweeps)), ages, whole)


def _with_imu(drive: Recording, topics: Topics, asked: str | None, clock: _Clock, origin: float) -> Recording:
    chooser = _Chooser(guessing=True)
    topic = chooser.choose(topics.imus, asked, "imu", "IMU messages", "--imu-topic", lambda t: -len(topics.imus[t]))
    drive.warnings.extend(chooser.warnings)
    rows = np.array(topics.imus[topic])
    arrivals = clock.arrival(rows[:, 0]) - origin
    stamps = rows[:, 1] - origin if rows[:, 1].any() else arrivals
    during = (arrivals >= drive.odometry[0, 0] - _SAME_CLOCK) & (arrivals <= drive.odometry[-1, 0] + _SAME_CLOCK)
    kept = np.flatnonzero(during)[np.unique(stamps[during], return_index=True)[1]]
    mount = topics.transform(topic, drive.odometry_topic)
    if (
        mount is None
        and (frame := topics.frames[topic])
        and frame.split("/")[-1] not in ("base_link", "base_footprint")
    ):
        drive.warnings.append(
            f"the bag's /tf does not hold {frame}, the frame of {topic}, so imu.axis is in that frame. odometry_node "
            "needs a transform to it: publish one with no rotation, or record the true one on /tf_static"
        )
    turn = np.eye(3) if mount is None else mount[:3, :3].T
    return replace(
        drive, imu=ImuSamples(topic, stamps[kept], arrivals[kept], rows[kept, 2:5] @ turn, rows[kept, 5:] @ turn)
    )


def _with_commands(
    drive: Recording, topics: Topics, asked: str | None, chooser: _Chooser, clock: _Clock, origin: float
) -> Recording:
    times, speeds = drive.odometry[:, 0], np.abs(drive.odometry[:, 4])
    timed = {topic: np.array(rows) for topic, rows in topics.commands.items()}
    timed = {t: np.column_stack([clock.sent(*rows.T[:2]) - origin, rows[:, 2:]]) for t, rows in timed.items()}
    if asked is None:
        timed = {topic: rows for topic, rows in timed.items() if rows[:, 1].any()}
        if not timed and drive.scans:
            return drive

    def mismatch(topic: str) -> float:
        sent, told, _ = timed[topic][np.maximum(np.searchsorted(timed[topic][:, 0], times) - 1, 0)].T
        return float(np.abs(np.abs(told) * (np.abs(times - sent) < _SAME_CLOCK) - speeds).mean())

    topic = chooser.choose(timed, asked, "drive", "drive commands", "--drive-topic", mismatch)
    commands = _in_order(timed[topic], topic)
    commands = commands[(commands[:, 0] >= times[0] - 1) & (commands[:, 0] <= times[-1])]
    if commands[:, 1].any():
        return replace(drive, commands=commands, command_topic=topic)
    if asked is None and drive.scans:
        return drive
    raise InputError(f"{topic} never told the car to move while {drive.odometry_topic} was recorded")


def _from_twists(drive: Recording, wheelbase: float, stamped: bool) -> Recording:
    sent, speeds, angular = drive.commands.T
    steering = np.arctan2(wheelbase * angular * np.sign(speeds), np.abs(speeds))
    return replace(drive, commands=np.column_stack([sent, speeds, steering]), twists=Twists(angular, stamped))


def _in_order(rows: Array, topic: str) -> Array:
    back = np.maximum.accumulate(rows[:, 0]) - rows[:, 0]
    if back.max() > 1.0:
        raise InputError(f"the stamps on {topic} jump back by {back.max():.3g} s: record the drive again")
    return rows[np.unique(rows[:, 0], return_index=True)[1]]


def _cut(odometry: Array, selection: Selection) -> Array:
    part = odometry[(odometry[:, 0] >= selection.start) & (odometry[:, 0] <= selection.end)]
    if len(part) == 0:
        raise InputError(f"--start and --end leave nothing of a bag that lasts {odometry[-1, 0]:.1f} s")
    if np.ptp(part[:, 0]) > LONGEST:
        raise InputError(f"the drive lasts {np.ptp(part[:, 0]):.0f} s: choose {LONGEST:.0f} s with --start and --end")
    return part
