import math
import shutil
import sqlite3
from dataclasses import replace

import numpy as np
import pytest
from rosbags.rosbag2 import StoragePlugin, Writer

from govnav.errors import InputError
from govnav_tools.calibration.bag import Selection, read_bag
from govnav_tools.calibration.topics import COMMANDS
from tools.calibration.drives import EPOCH, NOMINAL, Messages, record, teleoperation, write_bag
from tools.calibration.rooms import RoomMessages

DRIVE = record(commands=teleoperation(NOMINAL, 0, 12)[450:] - (9, 0, 0))[0]


def read(path, **selection):
    return read_bag(path, NOMINAL.body, Selection(**selection))


def assert_is_the_drive(recording, late=0.0):
    origin = DRIVE.odometry[0, 0]
    np.testing.assert_allclose(recording.odometry, DRIVE.odometry - (origin, 0, 0, 0, 0), atol=1e-5)
    np.testing.assert_allclose(recording.commands, DRIVE.commands - (origin - late, 0, 0), atol=1e-5)


@pytest.mark.parametrize("storage", list(StoragePlugin))
def test_reads_a_rosbag2_by_its_folder_or_any_file_in_it(tmp_path, storage):
    bag = write_bag(tmp_path / "drive", DRIVE, storage=storage)
    for path in (bag, *bag.iterdir()):
        assert_is_the_drive(read(path))


@pytest.mark.parametrize("name", ["drive.bag", "drive.mcap", "drive.db3", "2026.12.24"])
def test_a_folder_is_read_whatever_its_name_ends_in(tmp_path, name):
    assert_is_the_drive(read(write_bag(tmp_path / "drive", DRIVE).rename(tmp_path / name)))


@pytest.mark.parametrize("storage", list(StoragePlugin))
def test_a_topic_that_is_not_needed_is_not_parsed(tmp_path, storage):
    """Jazzy stores a service's events under the service's own definition, which is no message's."""
    messages, definition = Messages(), "bool data\n---\nbool success\nstring message\n"
    with Writer(tmp_path / "drive", version=8, storage_plugin=storage) as bag:
        kind, digest = "std_srvs/srv/SetBool_Event", "RIHS01_" + "0" * 64
        bag.write(bag.add_connection("/pause/_service_event", kind, msgdef=definition, rihs01=digest), 1, b"0000")
        messages.fill(bag, messages.odometry(DRIVE.odometry), messages.commands(DRIVE.commands))
    assert_is_the_drive(read(tmp_path / "drive"))


def test_a_bag_with_no_times_of_receipt_is_read_by_its_stamps(tmp_path):
    messages = Messages()
    streams = messages.odometry(DRIVE.odometry), messages.commands(DRIVE.commands)
    drive = read(messages.write(tmp_path / "drive", [(topic, 0, each) for rows in streams for topic, _, each in rows]))
    assert_is_the_drive(drive)
    assert drive.latencies is None and "does not record when" in drive.warnings[0]


def test_reads_a_ros1_bag(tmp_path):
    assert_is_the_drive(read(write_bag(tmp_path / "drive.bag", DRIVE)))


@pytest.mark.parametrize("kind", COMMANDS)
@pytest.mark.parametrize("clock", [EPOCH, 100], ids=["wall clock", "simulated clock"])
def test_reads_each_kind_of_command(tmp_path, kind, clock):
    messages = Messages()
    streams = messages.odometry(DRIVE.odometry, clock=clock), messages.commands(DRIVE.commands, "/cmd", kind, clock)
    by_arrival = clock == EPOCH and not kind.endswith("Stamped")
    assert_is_the_drive(read(messages.write(tmp_path / "drive", *streams)), late=0.002 * by_arrival)


def test_commands_whose_stamps_are_empty_count_from_their_arrival(tmp_path):
    messages = Messages()
    streams = messages.odometry(DRIVE.odometry), messages.commands(DRIVE.commands, clock=None)
    assert_is_the_drive(read(messages.write(tmp_path / "drive", *streams)), late=0.002)


def test_chooses_topics_or_lists_them(tmp_path):
    messages = Messages()
    bag = messages.write(
        tmp_path / "drive",
        messages.odometry(DRIVE.odometry, "/car/odom"),
        messages.odometry(DRIVE.odometry * (1, 2, 2, 1, 2), "/wheels"),
        messages.commands(DRIVE.commands, "/teleop"),
        messages.commands(DRIVE.commands, "/mux/output"),
        messages.commands(DRIVE.commands * (1, 0, 0), "/idle"),
    )
    with pytest.raises(InputError, match="on /mux/output, /teleop: choose one with --drive-topic"):
        read(bag)
    with pytest.raises(InputError, match="did you mean '/teleop'"):
        read(bag, command_topic="/telop")
    with pytest.raises(InputError, match="/idle never told the car to move"):
        read(bag, command_topic="/idle")
    assert_is_the_drive(read(bag, command_topic="teleop"))


@pytest.mark.parametrize("frame", ["imu", "", "elsewhere"])
def test_an_imu_is_turned_into_the_cars_frame_if_tf_knows_its_own(tmp_path, frame):
    messages = RoomMessages()
    vector, upright = messages.store.types["geometry_msgs/msg/Vector3"], np.zeros(9)
    level = messages.make("geometry_msgs/Quaternion", 0.0, 0.0, 0.0, 1.0)

    def sample(time, rate):
        fields = level, upright, vector(rate, 0.0, 0.5), upright, vector(0.0, 2.0, math.nan), upright
        return "/imu", EPOCH + time + 0.004, messages.make("sensor_msgs/Imu", messages.framed(time, frame), *fields)

    mounting = [("/tf_static", EPOCH, messages.transform(0.0, "base", "imu", 0.1, 0.0, math.pi / 2))]
    samples = sample(1.0, 0.3), sample(1.5, math.nan), sample(2.0, 0.3)
    streams = messages.odometry(DRIVE.odometry), messages.commands(DRIVE.commands), mounting, samples
    drive = read(messages.write(tmp_path / "drive", *streams))
    rates, push = ((0.0, 0.3, 0.5), (-2.0, 0.0, 0.0)) if frame == "imu" else ((0.3, 0.0, 0.5), (0.0, 2.0, 0.0))
    expected = [(time, time + 0.004, *rates, *push) for time in np.array([1.0, 2.0]) - DRIVE.odometry[0, 0]]
    np.testing.assert_allclose(np.column_stack(drive.imu[1:]), expected, atol=1e-5)
    assert any("does not hold elsewhere" in line for line in drive.warnings) == (frame == "elsewhere")


def test_moves_odometry_to_the_rear_axle_and_drops_rows_that_are_not_finite(tmp_path):
    centre = DRIVE.odometry.copy()
    centre[:, 1:3] += 0.2 * np.column_stack([np.cos(centre[:, 3]), np.sin(centre[:, 3])])
    bag = write_bag(tmp_path / "drive", replace(DRIVE, odometry=np.vstack([centre, (1.0, math.nan, 0, 0, 0)])))
    assert_is_the_drive(read(bag, rear_axle_offset=-0.2))
    assert read(bag, start=1, end=2.01).odometry[[0, -1], 0] == pytest.approx([1, 2], abs=0.021)
    with pytest.raises(InputError, match="leave nothing"):
        read(bag, start=60)


def test_a_real_bag_of_a_car_at_rest(shared):
    with pytest.raises(InputError, match="the car never moved"):
        read(shared / "data" / "bags" / "racecar_stationary")


@pytest.mark.parametrize("name", ["drive/drive.db3", "drive/drive.mcap", "drive/metadata.yaml", "drive.bag"])
@pytest.mark.parametrize("kept", [0.0, 0.3])
def test_a_bag_that_was_cut_short_is_one_line(tmp_path, name, kept):
    storage = StoragePlugin.MCAP if name.endswith("mcap") else StoragePlugin.SQLITE3
    bag = write_bag(tmp_path / name.split("/")[0], DRIVE, storage=storage)
    data = (tmp_path / name).read_bytes()
    (tmp_path / name).write_bytes(data[: int(kept * len(data))])
    with pytest.raises(InputError, match=r"^cannot read the bag [^\n]*$"):
        read(bag)


def test_names_what_is_missing(tmp_path):
    bag = write_bag(tmp_path / "drive", DRIVE)
    shutil.copy(bag / "drive.db3", tmp_path / "drive.zip")
    with sqlite3.connect(bag / "drive.db3") as database:
        database.execute("DELETE FROM messages WHERE topic_id IN (SELECT id FROM topics WHERE name = '/drive')")
    database.close()
    for path, cause in (
        (tmp_path / "nowhere", "there is no bag"),
        (tmp_path, "ros2 bag reindex"),
        (tmp_path / "drive.zip", "is not a bag"),
        (bag, "holds no drive commands"),
    ):
        with pytest.raises(InputError, match=cause):
            read(path)
