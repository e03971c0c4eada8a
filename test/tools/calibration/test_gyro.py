"""The IMU of a simulated car, and the same one spoilt."""

from dataclasses import replace

import numpy as np
import pytest

from govnav.messages import Imu, Odometry
from govnav.stack import build_odometer
from govnav_sim.grades import Grade
from govnav_tools.calibration.gyro import calibrate_gyro
from tools.calibration.rooms import GYRO, MEASURED_BY_HAND, calibrated, recorded


def test_a_gyro_on_its_back_that_sends_degrees_is_found_within_its_bounds():
    car = calibrated(Grade.VESC).apply(MEASURED_BY_HAND)
    found, measured, axis = car.imu, calibrated(Grade.VESC).measured, np.array(GYRO["axis"])
    assert found.rate == GYRO["rate"]
    assert np.linalg.norm(found.axis - axis) / np.linalg.norm(axis) <= measured["imu.scale_error"] < 0.01
    assert abs(found.bias - GYRO["bias"]) <= measured["imu.bias_error"] < 0.01
    assert found.delay == pytest.approx(GYRO["delay"] + car.lidar.stamp_delay, abs=0.001)
    assert GYRO["latency"] <= found.latency < 0.02 and measured["imu.heading_error"] < 0.01


def test_the_odometer_believes_the_calibrated_gyro():
    drive, odometer = recorded(Grade.VESC), build_odometer(calibrated(Grade.VESC).apply(MEASURED_BY_HAND))
    for time, message in sorted(drive.imu.messages() + drive.messages(), key=lambda entry: entry[0])[:1500]:
        {Imu: odometer.on_imu, Odometry: odometer.on_odometry}.get(type(message), odometer.on_scan)(message)
        assert time < 0.5 or odometer.gyro_fault is None


def only(imu, kept):
    return imu._replace(**{name: getattr(imu, name)[kept] for name in imu._fields[1:]})


def during(imu, start, end):
    return (imu.stamps > start) & (imu.stamps < end)


def frozen(imu, start, end):
    return imu._replace(rates=np.where(during(imu, start, end)[:, None], imu.rates[imu.stamps > start][0], imu.rates))


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda imu: frozen(imu, 6, 8), "frozen from 6.0 s to 8.0 s"),
        (lambda imu: imu._replace(rates=0 * imu.rates), "frozen"),
        (lambda imu: only(imu, ~during(imu, 5, 5.6)), "a gap of 0.6"),
        (lambda imu: only(imu, imu.stamps < 9), "a gap of"),
        (lambda imu: only(imu, np.arange(len(imu.stamps)) % 100 > 4), "gaps of over 0.025 s"),
        (lambda imu: only(imu, slice(None, None, 10)), "at only 10"),
        (lambda imu: only(imu, slice(1)), "silent"),
        (lambda imu: imu._replace(stamps=imu.stamps - 40), "one clock"),
        (lambda imu: imu._replace(arrivals=imu.arrivals + 0.4), "after the motion"),
        (lambda imu: imu._replace(rates=imu.rates[::-1]), "do not agree"),
        (lambda imu: imu._replace(rates=imu.rates * (1 - 0.4 * during(imu, 7, 10))[:, None]), "do not agree"),
        (lambda imu: imu._replace(rates=imu.rates.clip(-40, 40) + imu.rates / 100), "do not agree"),
    ],
)
def test_a_gyro_that_cannot_be_trusted_is_left_out_with_the_reason(spoil, cause):
    sensors = calibrated(Grade.VESC).sensors
    [trace] = sensors.traces
    spoilt = replace(trace, recording=replace(trace.recording, imu=spoil(trace.recording.imu)))
    found = calibrate_gyro(replace(sensors, traces=[spoilt]))
    assert (found.estimates, found.bounds, found.headings) == ({"imu.rate": 0.0}, {}, {})
    assert cause in found.warnings[0]
