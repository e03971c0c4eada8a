"""From a tape measure and a drive with scans to the true car."""

import math
from dataclasses import replace

import numpy as np
import pytest

from govnav.errors import InputError
from govnav.vehicle.plausibility import lookup
from govnav.vehicle_file import change_vehicle, parse_vehicle
from govnav_sim.grades import Grade
from govnav_tools.calibration.calibrate import _floor, calibrate
from govnav_tools.calibration.keys import trial
from govnav_tools.calibration.lidar import beam_angles, is_masked
from govnav_tools.calibration.masks import find_hidden_beams, sends_invalid_for_clear
from govnav_tools.calibration.passage import too_uncertain
from govnav_tools.calibration.sensors import calibrate_sensors
from govnav_tools.calibration.wander import slow_wander
from govnav_tools.check.verdict import check
from tools.calibration.rooms import MEASURED_BY_HAND, MOUNT, TAPE, calibrated, recorded, true_car


def assert_recovers(grade, tolerances):
    car, true = calibrated(grade).apply(MEASURED_BY_HAND), true_car(grade)
    for key, tolerance in tolerances.items():
        assert lookup(car, key) == pytest.approx(lookup(true, key), abs=tolerance), key
    assert (car.lidar.x, car.lidar.y, car.lidar.yaw) == pytest.approx(tuple(MOUNT.values()), abs=0.015)
    assert (car.lidar.backwards, car.lidar.beams) == (true.lidar.backwards, true.lidar.beams)
    assert car.lidar.rate == pytest.approx(true.lidar.rate, rel=0.01)
    assert car.lidar.range_error == pytest.approx(true.lidar.range_error, rel=0.2)
    assert car.lidar.calibrated
    return car


def test_a_spinning_lidar_that_is_reversed_and_stamped_late():
    tolerances = {"lidar.stamp_delay": 0.01, "wheels.scale": 0.02, "odometry.latency": 0.02, "timing.delay": 0.02}
    assert assert_recovers(Grade.RPLIDAR, tolerances).lidar.masked == ()


def test_a_vesc_that_is_negated_and_takes_its_heading_from_the_command():
    tolerances = {"wheels.scale": 0.03, "wheels.turn_scale": 0.06, "wheels.delay": 0.03, "drive.gain": 0.03}
    assert_recovers(Grade.VESC, tolerances | {"steering.bias": 0.015, "timing.delay": 0.025})
    assert any("negate speed_to_erpm_gain" in warning for warning in calibrated(Grade.VESC).warnings)


def test_beams_that_graze_the_car_are_masked_and_few_others():
    car = assert_recovers(Grade.RACECAR, {"timing.delay": 0.03, "timing.motor_lead": 0.041, "steering.bias": 0.015})
    scan = recorded(Grade.RACECAR).scans[0][1]
    found, true = (is_masked(scan, each.lidar.masked) for each in (car, true_car(Grade.RACECAR)))
    assert found[true].all() and found.sum() < 1.5 * true.sum()
    assert car.lidar.far_error == 0


def test_stamps_that_wander_slowly_are_bounded():
    found = calibrate_sensors([recorded(Grade.LD19)], MEASURED_BY_HAND)
    assert 1 <= found.bounds["lidar.stamp_error"] / true_car(Grade.LD19).lidar.stamp_error <= 1.6


@pytest.mark.parametrize("seed", range(5))
def test_only_what_the_distance_and_the_turn_share_is_blamed_on_the_clock(seed):
    rng = np.random.default_rng(seed)
    wheels, clock = rng.normal(0, [[0.04], [0.015]], (2, 300)), rng.uniform(-0.05, 0.05, 300)
    wheels[0, ::2] = np.nan
    assert slow_wander(*wheels) == 0
    assert 0.05 <= slow_wander(*(wheels + clock)) <= 0.07
    assert slow_wander(np.full(300, np.nan), clock) == pytest.approx(0.05, abs=0.005)


def test_noise_that_grows_with_range_is_measured_and_a_skid_is_left_out_of_the_drift():
    drive, rng = recorded(Grade.RPLIDAR), np.random.default_rng(0)
    scans = [
        (time, replace(scan, ranges=scan.ranges + rng.normal(0, 0.003, len(scan.ranges)) * scan.ranges.clip(0, 9) ** 2))
        for time, scan in drive.scans
    ]
    odometry = drive.odometry.copy()
    spun = 0.25 * np.diff(np.clip((odometry[:, 0] - 8) / 0.3, 0, 1), prepend=0)
    odometry[:, 1:3] += np.cumsum(spun * [np.cos(odometry[:, 3]), np.sin(odometry[:, 3])], axis=1).T
    found = calibrate(replace(drive, odometry=odometry, scans=scans, commands=np.zeros((0, 3))), MEASURED_BY_HAND)
    assert found.chosen["lidar.far_error"] == pytest.approx(math.hypot(0.009, 0.003), rel=0.3)
    assert "timing.delay" not in found.chosen
    assert "only the sensors are calibrated" in " ".join(found.warnings)
    assert any(event.start < 8.15 < event.end for event in found.events)
    assert found.measured["drift.distance"] < 2 * calibrated(Grade.RPLIDAR).measured["drift.distance"]


def test_wheels_that_lock_and_a_computed_heading_do_not_pass_for_a_late_lidar():
    """The wheels stop at once whenever the car is told to, and it slides to rest. No commands were recorded."""
    drive = recorded(Grade.VESC)
    odometry, told = drive.odometry.copy(), np.interp(drive.odometry[:, 0] - 0.06, *drive.commands[:, :2].T)
    steps = np.diff(odometry, axis=0) * (told[1:, None] != 0)
    yaw = odometry[0, 3] + np.append(0, steps[:, 3].cumsum())
    way = np.append(0, np.cumsum((steps[:, 1] + 1j * steps[:, 2]) * np.exp(1j * (yaw - odometry[:, 3])[1:])))
    odometry[:, 1:] = np.column_stack([way.real, way.imag, yaw, odometry[:, 4] * (told != 0)])
    boastful = change_vehicle(MEASURED_BY_HAND, drive={"braking": 9.0})
    found = calibrate(replace(drive, odometry=odometry, scans=drive.scans[::3], commands=np.zeros((0, 3))), boastful)
    car, true = found.apply(boastful), true_car(Grade.VESC)
    assert (car.lidar.stamp_delay, car.lidar.stamp_error) == pytest.approx((0, 0), abs=0.015)
    assert car.wheels.delay == pytest.approx(true.wheels.delay, abs=0.03) and car.timing.delay >= car.wheels.delay
    assert 0.4 * true.drive.braking < car.drive.braking <= true.drive.braking
    assert "slid" in found.braking.reasons[0] and car.odometry.position_error < 0.02


def silenced(reading, hides):
    """The calibrated car, and its trace with `reading` in the beams that `hides(angles, ranges)` picks."""
    sensors = calibrated(Grade.RPLIDAR).sensors
    [trace] = sensors.traces
    scans = [
        (time, replace(scan, ranges=np.where(hides(beam_angles(scan), scan.ranges), reading, scan.ranges)))
        for time, scan in trace.recording.scans
    ]
    return sensors.vehicle, replace(trace, recording=replace(trace.recording, scans=scans))


@pytest.mark.parametrize("reading", [np.inf, 0.0, np.nan])
def test_beams_that_the_car_hides_are_masked_and_say_nothing_of_the_driver(reading):
    car, trace = silenced(reading, lambda angles, _: np.digitize(angles, [-2.8, 0.5, 0.6, 1.4, 1.6, 2.8]) % 2 == 0)
    hidden, untried = find_hidden_beams([trace], car)  # but for the post at 0.5
    assert np.array(hidden) == pytest.approx(np.array([(1.4, 1.6), (2.8, math.tau - 2.8)]), abs=0.04)
    assert not untried and not sends_invalid_for_clear([trace.recording], car)
    assert find_hidden_beams([trace], trial(car, {"lidar.masked": hidden})) == ((), ())


def test_beams_that_only_ever_faced_open_ground_are_not_masked():
    car, trace = silenced(np.nan, lambda angles, ranges: (np.abs(angles) < 0.3) | (ranges > 6))
    first = replace(trace, recording=replace(trace.recording, scans=trace.recording.scans[:8]))  # while it stands
    hidden, untried = find_hidden_beams([first], car)
    assert not hidden and any(low < 0 < high for low, high in untried)
    assert sends_invalid_for_clear([trace.recording], car)


def test_only_a_full_drive_lowers_a_bound_and_only_a_sensors_default():
    short = calibrated(Grade.RPLIDAR)
    assert short.measured["drift.distance"] < short.chosen["drift.distance"] == MEASURED_BY_HAND.drift.distance
    full = replace(short.sensors, traces=short.sensors.traces * 5)
    stated = trial(MEASURED_BY_HAND, {"drift.distance": 0.06})
    floors = [_floor(key, stated, full) for key in ("drift.distance", "drift.turn", "imu.bias_error", "steering.error")]
    assert floors == [0.06, 0.0, 0.0, stated.steering.error]
    timed = replace(full, bounds={"lidar.stamp_error": 0.0})
    for model, wander in (("rplidar", 0.0), ("ld19", 0.05)):  # A profile's room for an unknown delay is only a guess.
        assert _floor("lidar.stamp_error", parse_vehicle(TAPE | {"lidar": {"model": model}}), timed) == wander


def test_a_drive_that_gives_no_file_to_pass_a_door_with_is_refused():
    drive, rng = recorded(Grade.RPLIDAR), np.random.default_rng(0)
    drive = replace(drive, odometry=drive.odometry[:400], latencies=drive.latencies[:400], scans=drive.scans[:55])
    shaken = drive.odometry + rng.normal(0, 0.03, drive.odometry.shape) * (0, 0, 0, 1, 0)
    with pytest.raises(InputError, match=r"no file to drive with, .*odometry.heading_error is .*, record a minute"):
        calibrate(replace(drive, odometry=shaken, commands=np.zeros((0, 3))), MEASURED_BY_HAND)
    assert "degrees" not in too_uncertain(trial(MEASURED_BY_HAND, {"odometry.heading_error": 0.25}))


def test_check_fails_a_file_that_cannot_pass_a_door_and_a_car_that_brakes_late(monkeypatch):
    drive, sensors = recorded(Grade.RPLIDAR), calibrated(Grade.RPLIDAR).sensors
    told = drive.commands.copy()
    told[np.flatnonzero((told[:-1, 1] > 0.9) & (told[1:, 1] == 0))[0] - np.arange(20), 1] = 0.0
    car = change_vehicle(calibrated(Grade.RPLIDAR).apply(MEASURED_BY_HAND), odometry={"position_error": 0.06})
    drive = replace(drive, commands=told, scans=drive.scans[:40])  # The replay of the rest would show nothing more.
    sensors = replace(sensors, traces=[replace(sensors.traces[0], recording=drive)])
    monkeypatch.setattr(
        "govnav_tools.calibration.calibrate.calibrate_sensors", lambda *_: sensors
    )  # They are the same.
    stop, door, *_ = check([drive], car).problems
    assert "does not stop as it is told" in stop and "where 0.8 m should do" in door


def test_scans_of_nothing_are_refused():
    drive = recorded(Grade.RPLIDAR)
    scans = [(time, replace(scan, ranges=np.full_like(scan.ranges, np.inf))) for time, scan in drive.scans]
    with pytest.raises(InputError, match="no scan holds a return"):
        calibrate(replace(drive, scans=scans), MEASURED_BY_HAND)
