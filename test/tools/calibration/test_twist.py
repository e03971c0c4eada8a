import numpy as np
import pytest

from govnav.vehicle_file import change_vehicle
from govnav_tools.calibration.bag import Selection, read_bag
from govnav_tools.calibration.calibrate import calibrate
from govnav_tools.calibration.topics import COMMANDS
from govnav_tools.calibration.twist import find_meaning
from tools.calibration.drives import EPOCH, NOMINAL, TRUE, Messages, record


def twist_drive(path, speeds, as_angle, car=TRUE):
    """Someone weaves at each of the speeds in turn, and the commands are recorded as Twists."""
    times, messages = np.arange(0, 14, 0.04), Messages()
    steering = np.random.default_rng(0).uniform(-0.35, 0.35, 20)[(times / 0.7).astype(int)]
    commands = np.column_stack([times, np.resize(speeds, 9)[(times / 1.6).astype(int)], steering])
    angles = [("/cmd_vel", EPOCH + time, messages.twist(speed, angle)) for time, speed, angle in commands.tolist()]
    twists = angles if as_angle else messages.commands(commands, "/cmd_vel", COMMANDS[3])
    bag = messages.write(path, messages.odometry(record(car, commands=commands)[0].odometry), twists)
    return read_bag(bag, NOMINAL.body, Selection())


def test_the_turns_show_what_a_twist_means(tmp_path):
    def meaning(name, *arguments):
        drive = twist_drive(tmp_path / name, *arguments)
        return find_meaning([(drive, np.ones(len(drive.odometry), bool))], NOMINAL)

    several, centring = [0.5, 1.5, 0.0, 0.9], {"at_rest": False}
    result = calibrate(twist_drive(tmp_path / "angle", several, True), change_vehicle(NOMINAL, steering=centring))
    assert sum("needs `output: twist_steering`" in line for line in result.warnings) == 1
    assert result.chosen["steering.gain"] == pytest.approx(TRUE.steering.gain, abs=0.02)
    assert result.chosen["steering.at_rest"] is True

    car = change_vehicle(TRUE, steering=centring)
    assert meaning("centring", several, True, car).changes(NOMINAL) == {"steering.at_rest": False}
    assert "needs `output: twist`" in str(meaning("rate", several, False, car))
    steady = meaning("one speed", [0.8, 0.8, 0.0], True)
    assert steady.is_angle is None and "twice that speed" in str(steady)
