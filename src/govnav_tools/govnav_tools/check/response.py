"""What the controller's monitor would have said of the car's answer to the recorded commands."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from govnav.control.model import Actuators
from govnav.control.response import ResponseMonitor
from govnav.perception.history import History
from govnav.vehicle import Vehicle
from govnav_tools.calibration.events import beyond_limits, overlaps
from govnav_tools.calibration.in_force import contested, overridden
from govnav_tools.calibration.keys import trial
from govnav_tools.calibration.windows import WINDOW, commanded
from govnav_tools.check.replay import Replay


def watch_response(
    result: Replay, vehicle: Vehicle, drive_rate: float, bumps: list[tuple[float, float]]
) -> tuple[float, float]:
    """Add the monitor's faults to a replay's stops, and return the seconds that it judged and that surprised it.

    A person asks for more than govnav would, so the commands are first cut to the rates at which the actuators move.
    """
    recording, servo, drive, timing = result.recording, vehicle.steering, vehicle.drive, vehicle.timing
    times, (sent, speeds, angles) = result.rows[:, 0], recording.commands.T
    angles = np.where((speeds != 0) | servo.at_rest, angles, 0.0).clip(-servo.right, servo.left)
    angles, speeds = (
        servo.gain * angles + servo.bias,
        np.where(np.abs(speeds) < drive.dead_band, 0, drive.gain * speeds),
    )
    driven = replace(recording, odometry=result.rows)
    judged = commanded(sent, times) & ~contested(driven, vehicle) & ~overridden(driven, vehicle)
    judged &= ~overlaps(times - WINDOW, times, bumps) & ~beyond_limits(result.rows, vehicle, speeding_up=False)

    fine = trial(vehicle, {"timing.rate": 4 * timing.rate, "drive.dead_band": 0.0, "steering.at_rest": True})
    step, now, seconds, surprised = 1 / fine.timing.rate, float(sent[0]), 0.0, 0.0
    actuators, monitor, history = Actuators(fine), ResponseMonitor(vehicle), History(vehicle)
    early = np.array([max(timing.motor_lead, 0.0), max(-timing.motor_lead, 0.0)]) + step / 2
    for sample, is_judged in zip(result.odometry, judged.tolist(), strict=True):
        while now < sample.stamp - timing.delay + step:
            motor, steering = np.maximum(np.searchsorted(sent, now + early) - 1, 0)
            speed, angle = actuators.state(now)
            most, sharpest = drive_rate * (drive.lag + step / 2), servo.rate * (servo.lag + step / 2)
            speed = min(max(speeds[motor], speed - most), speed + most)
            actuators.send(now, speed, min(max(angles[steering], angle - sharpest), angle + sharpest))
            now += step
        epoch = history.epoch
        if not (history.add(sample) and is_judged and epoch == history.epoch):
            monitor.reset()
            continue
        seconds += 1 / vehicle.odometry.rate
        if finding := monitor.check(history.samples[-1], actuators):
            surprised += 1 / vehicle.odometry.rate
            if finding.is_fault:
                result.note(sample.stamp, finding.reason)
    result.stops.sort(key=lambda stop: stop.start)
    return seconds, surprised
