"""The odometer with an IMU, on the simulated car and on closed forms."""

import math
from dataclasses import replace

import numpy as np
import pytest

from govnav.geometry import Pose
from govnav.messages import Command, Imu, Matching, Odometry
from govnav.perception.gyro import GyroFault
from govnav.stack import build_odometer
from govnav.vehicle_file import change_vehicle, load_vehicle
from govnav_sim.drift_audit import DriftAudit
from govnav_sim.grades import Grade, graded
from govnav_sim.hazards import Hazards, ImuFault
from govnav_sim.noise import Errors
from govnav_sim.simulator import Simulator
from govnav_sim.tick import Tick
from sim.test_simulator import room

RACER = change_vehicle(graded(load_vehicle(), Grade.RACER), drive={"forward": 7.0}, lidar={"beams": 360, "rate": 25})
SOUND = ImuFault()


def weave(t):
    return 1.5, 0.2 + 0.12 * math.sin(4 * t)


def drive(fault=SOUND, seconds=3.0, commands=weave, car=RACER, scans=True, seed=0, size=5):
    """Return the odometer's outputs, its fault at each, and the share of its bounds that it used."""
    simulator = Simulator(room(size), car, Pose(0.0, -1.5, 0.0), errors=Errors.EDGE, seed=seed, flaws=Grade.RACER.flaws)
    simulator.plant.hazards = Hazards(imu=fault)
    odometer, audit, outputs, faults = build_odometer(car), DriftAudit(car), [], []
    for now in np.arange(round(50 * seconds)) / 50:
        for message in simulator.advance(now):
            if isinstance(message, Odometry):
                outputs.append(odometer.on_odometry(message))
                faults.append(odometer.gyro_fault)
                audit.on_tick(Tick(now, simulator, *[None] * 5, odometry=outputs[-1:]))
            elif isinstance(message, Imu):
                odometer.on_imu(message)
            elif scans:
                odometer.on_scan(message)
        simulator.command(command := Command(now, *commands(now)))
        odometer.on_command(command)
    steps = np.diff([(each.stamp, each.reckoned) for each in outputs], axis=0)
    assert (abs(steps[:, 1]) < 3 * steps[:, 0]).all()
    assert [each.gyro for each in outputs] == [bool(car.imu.rate) and not why for why in faults]
    return outputs, faults, audit.used


@pytest.mark.parametrize("seed", range(3))
def test_a_sound_gyro_is_kept_and_is_within_its_bounds_through_a_fast_bend_and_a_stop(seed):
    def race(t):
        return (7.0 if t < 3 else max(7 - 5 * (t - 3), 0.0)), 0.035 * math.sin(2 * t) * (t < 3.2)

    mounted = change_vehicle(RACER, imu={"axis": (0.0, 0.01, -0.014)}, lidar={"beams": 90})
    outputs, faults, used = drive(seconds=5, commands=race, car=mounted, scans=False, seed=seed, size=50)
    assert not any(faults[3:]) and 0.4 < used <= 1 and max(each.speed for each in outputs) > 6.3


def test_scans_correct_the_pose_and_never_the_reckoned_heading():
    (seen, faults, used), blind = drive(), drive(scans=False)[0]
    assert [each.reckoned for each in seen] == [each.reckoned for each in blind] and seen[-1].reckoned > math.pi / 2
    assert not any(faults[3:]) and used <= 1 and seen[-1].matching is Matching.MATCHED


@pytest.mark.parametrize(
    ("fault", "scans", "named", "within"),
    [
        (ImuFault(frozen=True), True, GyroFault.FROZEN, 0.05),
        (ImuFault(silent=True), True, GyroFault.SILENT, 0.05),
        (ImuFault(bias=math.nan), False, GyroFault.SILENT, 0.05),
        (ImuFault(scale=-1.0), False, None, 0.05),
        (ImuFault(scale=1.1), True, GyroFault.SCANS, 0.4),
        (ImuFault(bias=-0.08), True, GyroFault.SCANS, 0.5),
    ],
)
def test_a_fault_is_noticed_and_the_gyro_is_taken_back_after_it(fault, scans, named, within):
    outputs, faults, _ = drive(fault._replace(start=0.8, end=1.6), 4.2, scans=scans)
    failed = [(each.stamp, why) for each, why in zip(outputs[3:], faults[3:], strict=True) if why]
    assert 0.8 <= failed[0][0] <= 0.8 + within and named in (None, failed[0][1])
    assert 2.2 < failed[-1][0] < 4.0 and len(failed) == round(50 * (failed[-1][0] - failed[0][0])) + 1


def test_the_drift_that_a_gyro_caused_before_it_was_caught_is_owned_up_to():
    car = change_vehicle(RACER, lidar={"beams": 90})
    sound, lied = (drive(fault, 2.0, car=car, scans=False)[0] for fault in (SOUND, ImuFault(0.8, bias=0.35)))
    caught = next(index for index in range(3, len(lied)) if not lied[index].gyro)
    assert 0.02 < abs(lied[caught].pose.yaw - sound[caught].pose.yaw) < lied[caught].drift[1] - sound[caught].drift[1]


def test_a_parked_car_keeps_its_heading_and_shows_up_a_bias():
    car, parked = change_vehicle(RACER, lidar={"beams": 90}), lambda t: (0.0, 0.0)
    outputs, faults, _ = drive(ImuFault(1.5, bias=0.03), 2.4, parked, car, scans=False)
    assert outputs[30].reckoned == outputs[-1].reckoned and not any(faults[3:75]) and faults[-1] is GyroFault.TURNING


@pytest.mark.parametrize("matching", [True, False])
def test_an_imu_that_never_speaks_leaves_the_wheels_in_charge(matching):
    car = RACER if matching else change_vehicle(load_vehicle(), imu=RACER.imu.model_dump())
    mute, none = (
        drive(ImuFault(silent=True), 1.0, car=each)[0] for each in (car, change_vehicle(car, imu={"rate": 0}))
    )
    assert not any(each.gyro for each in mute + none)
    assert [(*each.pose, each.reckoned) for each in mute] == [
        pytest.approx((*each.pose, each.reckoned), abs=1e-3) for each in none
    ]


@pytest.mark.parametrize(("rate", "kept"), [(100, True), (12.5, False)])
def test_late_samples_are_bridged_unless_that_misses_by_more_than_the_file_allows(rate, kept):
    """Without scan matching the pose passes through, with its heading wrapped."""
    car = change_vehicle(load_vehicle(), imu={"rate": rate, "delay": 0.004, "bias": 0.01, "scale_error": 0.001})
    odometer, errors, count = build_odometer(car), [], 0

    def yaw(t):
        return 2 * t + 0.1 * math.sin(9 * t)

    for t in np.arange(1, 150) / 50:
        while (stamp := count / rate) + 0.01 <= t:
            odometer.on_imu(Imu(stamp, (0.0, 0.0, 2.01 + 0.9 * math.cos(9 * (stamp - 0.004))), (0.0, 0.0, 9.8)))
            odometer.on_imu(Imu(stamp - 0.001, (0.0, 0.0, 5.0), (0.0, 0.0, 9.8)))
            count += 1
        given = Odometry(t, Pose(t, 0.0, math.remainder(yaw(t), math.tau)), 1.0)
        output = odometer.on_odometry(given)
        assert replace(output, reckoned=None, gyro=False) == given
        errors.append(output.reckoned - yaw(t))
    assert output.gyro == kept and np.ptp(errors) < (5e-4 if kept else 0.02)
    assert odometer.gyro_fault is (None if kept else GyroFault.SPARSE)
