"""The picture from which a person can judge a calibration."""

from __future__ import annotations

import io

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from govnav.vehicle import Vehicle
from govnav.vehicle.plausibility import lookup
from govnav_tools.calibration import drift
from govnav_tools.calibration.actuators import Actuators
from govnav_tools.calibration.calibrate import Calibration
from govnav_tools.calibration.lidar import beam_angles, is_masked, returns
from govnav_tools.calibration.matching import compose, mount_of, poses_at
from govnav_tools.calibration.sensors import Sensors
from govnav_tools.calibration.windows import WINDOW


def plot(calibration: Calibration) -> bytes:
    """Return a PNG: the matched scans and the wheels' drift, above the measured and the modelled motion."""
    sensors, actuators = calibration.sensors, calibration.actuators
    heights = [4.2] * bool(sensors) + [8.0] * bool(actuators)
    figure = Figure(figsize=(13, sum(heights)), layout="constrained")
    parts = figure.subfigures(len(heights), squeeze=False, height_ratios=heights)[:, 0]
    if sensors:
        room, *others = parts[0].subplots(1, 4, width_ratios=(3, 2, 2, 2))
        draw_room(room, sensors)
        draw_drift(others, sensors.drifts, sensors.vehicle)
    if actuators:
        _draw_motion(parts[-1], actuators)
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=100)
    return picture.getvalue()


def draw_room(panel: Axes, sensors: Sensors) -> None:
    """Draw the scans of the longest drive where they matched. Walls are thin if the calibration is right."""
    trace, car = max(sensors.traces, key=lambda trace: len(trace.stamps)), sensors.vehicle
    rows, scans, lidar = trace.hindsight(car)[0], trace.recording.scans, car.lidar
    for _, scan in scans[:: len(scans) // 60 + 1]:
        ranges, angles = np.where(is_masked(scan, lidar.masked), np.nan, returns(scan)), beam_angles(scan)
        fired = np.linspace(0, lidar.sweep_time, len(ranges))[:: -1 if lidar.backwards else 1]
        poses = compose(poses_at(rows, scan.stamp - lidar.stamp_delay + fired), mount_of(car))
        x, y, _ = compose(poses, np.column_stack([ranges * np.cos(angles), ranges * np.sin(angles), angles])).T
        panel.plot(x, y, ",", color="0.2")
    panel.plot(*trace.wheels(car)[:, 1:3].T, color="C1", lw=0.8, label="corrected wheels")
    panel.plot(*rows[:, 1:3].T, color="C0", lw=0.8, label="matched")
    panel.set_title(trace.recording.name, parse_math=False)
    panel.set(xlabel="m", aspect="equal", adjustable="datalim")
    panel.legend(loc="upper right", fontsize="small")


def draw_drift(panels: list[Axes], drifts: drift.Drifts, vehicle: Vehicle) -> None:
    """Draw the wheels' error in each window against what the vehicle file allows there, on three panels."""
    for axis, (panel, title) in enumerate(zip(panels, ("along (mm)", "across (mm)", "heading (mrad)"), strict=True)):
        shown = drift.judged(drifts, axis, vehicle)
        allowed = 1e3 * drifts.causes(axis)[shown] @ [lookup(vehicle, key) for key in drift.KEYS[axis]]
        errors = 1e3 * drifts.excess(axis)[shown]
        panel.scatter(allowed, errors, s=4, c=np.where(errors > allowed, "C3", "C0"), lw=0)
        panel.axline((0, 0), slope=1, color="C2", lw=1)
        panel.set(title=f"wheels' drift, {title}", xlabel="allowed", ylabel="measured", xlim=0, ylim=0)


def _draw_motion(figure: SubFigure, actuators: Actuators) -> None:
    windows, motion, recording = actuators.windows, actuators.fit.motion, actuators.recording
    times = windows.times[windows.starts] + WINDOW / 2
    gaps = np.flatnonzero(np.diff(windows.starts) > 1) + 1
    durations = windows.change(windows.times)

    def broken(values: np.ndarray) -> np.ndarray:
        return np.insert(values, gaps, np.nan)

    figure.suptitle(f"{recording.command_topic} against {recording.odometry_topic}, over {WINDOW} s", parse_math=False)
    axes = figure.subplots(4, sharex=True, height_ratios=(3, 2, 3, 2))
    channels = (
        ("mean speed (m/s)", "distance error (m)", windows.distance, motion.distance),
        ("mean yaw rate (rad/s)", "turn error (rad)", windows.heading, motion.heading),
    )
    for index, (rate_label, error_label, measured, modelled) in enumerate(channels):
        rates, errors = axes[2 * index], axes[2 * index + 1]
        rates.plot(broken(times), broken(windows.change(measured) / durations), color="0.7", lw=4, label="measured")
        rates.plot(broken(times), broken(windows.change(modelled) / durations), color="C0", lw=1, label="model")
        allowed = broken(actuators.errors.allowed[index])
        errors.fill_between(broken(times), -allowed, allowed, color="C2", alpha=0.25, lw=0, label="measured bounds")
        errors.plot(broken(times), broken(windows.change(measured - modelled)), color="C3", lw=0.7, label="error")
        rates.set_ylabel(rate_label)
        errors.set_ylabel(error_label)
    axes[0].step(*recording.commands[:, :2].T, where="post", color="C1", lw=0.6, label="command")
    for panel in axes:
        panel.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    axes[-1].set_xlabel("time (s)")
