"""Between govnav's dataclasses and the messages of `govnav_msgs`.

Every number is cast, because rclpy turns an int or a float32 in a float64 field into garbage.
"""

from __future__ import annotations

import math
from array import array
from typing import Any, NamedTuple

import numpy as np

from govnav.geometry import Array, Pose
from govnav.leg import Leg
from govnav.limits import describe_limit
from govnav.messages import (
    Change,
    Command,
    ControllerState,
    DriverCommand,
    Ellipse,
    GovernorState,
    Intervention,
    Matching,
    Odometry,
    Reference,
    View,
)
from govnav.reasons import Reason
from govnav_msgs import msg
from govnav_ros.convert import header, seconds


class Corrected(NamedTuple):
    """The odometer's output in its `frame`, where the car's own `odom_frame` lies at `odom_pose`.

    `run` differs each time that the odometer starts, since its frame then starts anew.
    """

    odometry: Odometry
    frame: str
    odom_frame: str
    odom_pose: Pose
    run: int


class Told(NamedTuple):
    """The controller's `state`, and the `run` of the odometer that its pose comes from: zero for the car's own."""

    state: ControllerState
    run: int


def write_corrected(corrected: Corrected) -> msg.Odometry:
    """Return the odometer's output as a message."""
    odometry = corrected.odometry
    return msg.Odometry(
        stamp=float(odometry.stamp),
        frame=corrected.frame,
        pose=_fixed(odometry.pose),
        speed=float(odometry.speed),
        drift=_fixed(odometry.drift or (math.nan, math.nan)),
        slide=_fixed(odometry.slide),
        matching=odometry.matching.value,
        reckoned=math.nan if odometry.reckoned is None else float(odometry.reckoned),
        gyro=bool(odometry.gyro),
        odom_frame=corrected.odom_frame,
        odom_pose=_fixed(corrected.odom_pose),
        run=corrected.run,
    )


def read_corrected(message: msg.Odometry) -> Corrected:
    """Return the odometer's output in a message."""
    drift = tuple(message.drift.tolist())
    odometry = Odometry(
        message.stamp,
        Pose(*message.pose.tolist()),
        message.speed,
        None if math.isnan(drift[0]) else drift,
        Matching(message.matching),
        tuple(message.slide.tolist()),
        None if math.isnan(message.reckoned) else message.reckoned,
        message.gyro,
    )
    return Corrected(odometry, message.frame, message.odom_frame, Pose(*message.odom_pose.tolist()), message.run)


def write_command(command: Command, frame: str) -> msg.Command:
    """Return a command as a message."""
    names = "jerk", "steering_rate", "acceleration", "speed", "steering"
    return msg.Command(header=header(command.stamp, frame), **{name: float(getattr(command, name)) for name in names})


def read_command(message: msg.Command) -> Command:
    """Return the command in a message."""
    rates = message.acceleration, message.jerk, message.steering_rate
    return Command(seconds(message.header.stamp), message.speed, message.steering, *rates)


def write_reference(reference: Reference) -> msg.Reference:
    """Return a reference as a message."""
    return msg.Reference(
        basis=float(reference.basis),
        brake=bool(reference.brake),
        point=_fixed(reference.point),
        heading=float(reference.heading),
        room=_fixed(reference.room),
        commands=_flat(reference.commands),
        feedback=_flat(reference.feedback),
        columns=reference.feedback.shape[1],
        first=int(reference.first),
        gyro=bool(reference.gyro),
        trim=float(reference.trim),
    )


def read_reference(message: msg.Reference) -> Reference:
    """Return the reference in a message."""
    return Reference(
        message.basis,
        message.brake,
        tuple(message.point.tolist()),
        message.heading,
        tuple(message.room.tolist()),
        _rows(message.commands, 4),
        _rows(message.feedback, message.columns),
        message.first,
        message.gyro,
        message.trim,
    )


def write_told(told: Told) -> msg.ControllerState:
    """Return the controller's state as a message."""
    state = told.state
    return msg.ControllerState(
        stamp=float(state.stamp),
        reason=state.reason.value,
        pose=_fixed(state.pose),
        speed=float(state.speed),
        acceleration=float(state.acceleration),
        steering=float(state.steering),
        at_rest=bool(state.at_rest),
        reference_basis=float(state.reference_basis),
        errors=_flat(state.errors),
        commands=_flat(state.commands),
        surprise=state.surprise.value if state.surprise else "",
        odometry_run=told.run,
        odometry_age=float(state.odometry_age),
    )


def read_told(message: msg.ControllerState) -> Told:
    """Return the controller's state in a message."""
    state = ControllerState(
        message.stamp,
        Reason(message.reason),
        Pose(*message.pose.tolist()),
        message.speed,
        message.acceleration,
        message.steering,
        message.at_rest,
        message.reference_basis,
        np.array(message.errors),
        _rows(message.commands, 5),
        Reason(message.surprise) if message.surprise else None,
        message.odometry_age,
    )
    return Told(state, message.odometry_run)


def write_governor_state(state: GovernorState) -> msg.GovernorState:
    """Return the governor's state as a message."""
    return msg.GovernorState(
        stamp=float(state.stamp),
        reason=state.reason.value,
        pose=_fixed(state.pose),
        speed=float(state.speed),
        steering=float(state.steering),
        at_rest=bool(state.at_rest),
        certified=bool(state.certified),
        plan_id=int(state.plan_id),
        leg_index=int(state.leg_index),
        rejected_id=int(state.rejected_id),
        rejection=state.rejection.value,
        ahead=_NO_LEG if state.ahead is None else _write_leg(state.ahead),
        g=float(state.g),
        point=_fixed(state.point),
        refused_at=array("d", state.refused_at or ()),
        max_curvature=_fixed(state.max_curvature),
        limited_by=state.limited_by,
        limit_key=state.limit_key,
        intervention=write_intervention(state),
    )


def read_governor_state(message: msg.GovernorState) -> GovernorState:
    """Return the governor's state in a message."""
    leg = message.ahead
    return GovernorState(
        message.stamp,
        Reason(message.reason),
        Pose(*message.pose.tolist()),
        message.speed,
        message.steering,
        message.at_rest,
        message.certified,
        message.plan_id,
        message.leg_index,
        message.rejected_id,
        Reason(message.rejection),
        Leg(leg.direction, leg.spacing, leg.start, leg.end, _rows(leg.nodes, 4)) if len(leg.nodes) else None,
        message.g,
        tuple(message.point.tolist()),
        tuple(message.refused_at) or None,
        tuple(message.max_curvature.tolist()),
        message.limited_by,
        message.limit_key,
        _read_intervention(message.intervention),
    )


def write_intervention(state: GovernorState, frame: str = "") -> msg.Intervention:
    """Return a state's intervention, whose places are in `frame`. If it has none, `change` is empty."""
    if (made := state.intervention) is None:
        return _NO_INTERVENTION
    key, text = describe_limit(made.cause)
    return msg.Intervention(
        header=header(state.stamp, frame),
        asked_stamp=float(made.asked.stamp),
        asked_speed=float(made.asked.speed),
        asked_steering=float(made.asked.steering),
        speed=float(made.speed),
        steering=float(made.steering),
        change=made.change.value,
        cause=made.cause,
        key=key,
        text=text,
        point=array("d", made.point or ()),
        crash=array("d", made.crash or ()),
        certified=bool(state.certified),
    )


def write_zone(view: View, stamp: float) -> msg.SafeZone:
    """Return the certificate that was in force at `stamp` as a message."""
    ellipsoid, free = (_fixed((*each.centre, each.along, each.across)) for each in (view.ellipsoid, view.free_space))
    return msg.SafeZone(
        stamp=float(stamp),
        corners=view.zone.shape[1],
        zone=_flat(view.zone),
        ellipsoid=ellipsoid,
        free_space=free,
        projected_goal=_fixed(view.projected_goal),
        bound=float(view.bound),
        clearance=float(view.clearance),
        stop=_flat(view.stop),
    )


def read_zone(message: msg.SafeZone) -> View:
    """Return the certificate in a message."""
    ellipses = (each.tolist() for each in (message.ellipsoid, message.free_space))
    ellipsoid, free = (Ellipse(Pose(*each[:3]), *each[3:]) for each in ellipses)
    zone, goal = np.array(message.zone).reshape(-1, max(message.corners, 1), 2), tuple(message.projected_goal.tolist())
    return View(zone, ellipsoid, free, goal, message.bound, message.clearance, _rows(message.stop, 6))


_NO_LEG, _NO_INTERVENTION = msg.Leg(), msg.Intervention()


def _write_leg(leg: Leg) -> msg.Leg:
    numbers = {"spacing": float(leg.spacing), "start": float(leg.start), "end": float(leg.end)}
    return msg.Leg(direction=int(leg.direction), nodes=_flat(leg.nodes), **numbers)


def _read_intervention(message: msg.Intervention) -> Intervention | None:
    if not message.change:
        return None
    asked = DriverCommand(message.asked_stamp, message.asked_speed, message.asked_steering)
    places = tuple(message.point) or None, Pose(*message.crash) if message.crash else None
    return Intervention(asked, message.speed, message.steering, Change(message.change), message.cause, *places)


def _fixed(values: Any) -> Array:
    return np.array(values, np.float64)


def _flat(values: Array) -> array[float]:
    return array("d", np.asarray(values, np.float64).tobytes())


def _rows(values: array[float], columns: int) -> Array:
    return np.array(values).reshape(-1 if columns else 0, columns)
