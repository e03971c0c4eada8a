"""Why the car is doing what it does. Every stop has one of these names."""

from __future__ import annotations

from enum import Enum


class Reason(str, Enum):
    """A stable name, as sent in messages and written to files, with a sentence for people."""

    text: str

    def __new__(cls, name: str, text: str = "") -> Reason:
        reason = str.__new__(cls, name)
        reason._value_ = name
        reason.text = text
        return reason

    DRIVING = "driving", "following the plan"
    NO_PLAN = "no_plan", "waiting for a goal, or for a plan to reach it"
    ARRIVED = "arrived", "at the end of the plan"
    STEERING = "steering", "turning the wheels before setting off"
    GIVING_WAY = "giving_way", "waiting for a moving obstacle to pass"
    GUARDING = "guarding", "the guard is checking the commands of another driver, such as a joystick"
    CREEPING = "creeping", "crawling without a certificate through space that was free when last seen"

    OBSTACLE = "obstacle", "the safe zone would touch an obstacle"
    TOO_HIGH = "too_high", "the safe zone would touch something too high to drive over"
    TOO_LOW = "too_low", "the safe zone would touch something too low to pass under"
    NO_GROUND = "no_ground", "the safe zone would enter a place where the ground drops away, or has not been seen"
    UNOBSERVED = "unobserved", "the safe zone would enter space that the lidar has not shown to be free"
    REMEMBERED = "remembered", "the safe zone would enter space that was free when last seen, but may have changed"
    KEEP_OUT = "keep_out", "the safe zone would enter a keep-out area"
    TOO_CLOSE = "too_close", "something moving at people.speed could reach the car before it has stopped"
    STEERING_LIMIT = "steering_limit", "driving on could need more steering or grip than the car has"
    MOTION_LIMIT = "motion_limit", "driving on could exceed a limit on speed, acceleration or jerk"
    SINGULAR = "singular", "the car is too slow for the cartesian control law to steer it"
    PLAN_INVALID = "plan_invalid", "the plan is not a path that a car can follow"
    PLAN_DETACHED = "plan_detached", "the plan does not join the path that the car is on"

    EMERGENCY_STOP = "emergency_stop", "the emergency stop is on"
    TAKEN_OVER = "taken_over", "the car is not obeying: a joystick or dead-man switch overrides it, or it is stuck"
    ROLLING = "rolling", "the car is rolling although it is commanded to stand, as on a slope"
    WHEEL_SLIP = "wheel_slip", "the wheels have slipped, so the car will brake and turn more gently"
    INTRUSION = "intrusion", "something has entered the safe zone, so the stop is no longer proved safe"
    COMMAND_STALE = "command_stale", "waiting for a recent command from your controller or joystick"
    COMMAND_INVALID = "command_invalid", "the command from your controller or joystick holds a NaN or an infinity"
    WATCHDOG_STALE = "watchdog_stale", "waiting for the watchdog, which would stop the car if the controller died"
    SCAN_STALE = "scan_stale", "waiting for a recent scan"
    SCAN_INVALID = "scan_invalid", "the scans hold no usable range"
    CLOUD_STALE = "cloud_stale", "waiting for a recent cloud"
    CLOUD_INVALID = "cloud_invalid", "the clouds are malformed, have no transform, or hold no usable point"
    CLOUD_TOO_LARGE = "cloud_too_large", "the clouds have too many points to be read in time"
    ODOMETRY_STALE = "odometry_stale", "waiting for recent odometry"
    ODOMETRY_JUMP = "odometry_jump", "odometry jumped further than the car can move"
    ODOMETRY_SPEED = "odometry_speed", "odometry's speed disagrees with its own positions"
    IMU_FAILED = "imu_failed", "the gyro failed while it was needed to steer a stop"
    MASK_MISSING = "mask_missing", "waiting for a keep-out or speed mask, or for the localization that places it"
    REFERENCE_STALE = "reference_stale", "waiting for certified commands from the governor"
    CONTROLLER_STALE = "controller_stale", "waiting for a recent state from the controller"
    CONTROLLER_LATE = "controller_late", "the control loop ran late"
    CLOCK_JUMP = "clock_jump", "the clock jumped back"
    STEERING_RESPONSE = "steering_response", "the car does not steer as the vehicle file says"
    SPEED_RESPONSE = "speed_response", "the car does not speed up or brake as the vehicle file says"
    TRACKING_ERROR = "tracking_error", "the car has strayed further from its commanded path than its certificate allows"

    @property
    def is_refusal(self) -> bool:
        """Whether another plan might let the car go on."""
        return self in _REFUSALS

    @property
    def is_obstacle(self) -> bool:
        """Whether something was seen in the way."""
        return self in (Reason.OBSTACLE, Reason.TOO_HIGH, Reason.TOO_LOW)

    @property
    def is_fault(self) -> bool:
        """Whether an input is missing or an assumption of the certificate has failed."""
        return self not in _REFUSALS and self not in _ROUTINE


_ROUTINE = frozenset(
    {
        Reason.DRIVING,
        Reason.NO_PLAN,
        Reason.ARRIVED,
        Reason.STEERING,
        Reason.GIVING_WAY,
        Reason.GUARDING,
        Reason.CREEPING,
    }
)
_REFUSALS = frozenset(
    {
        Reason.OBSTACLE,
        Reason.TOO_HIGH,
        Reason.TOO_LOW,
        Reason.NO_GROUND,
        Reason.UNOBSERVED,
        Reason.REMEMBERED,
        Reason.KEEP_OUT,
        Reason.TOO_CLOSE,
        Reason.STEERING_LIMIT,
        Reason.MOTION_LIMIT,
        Reason.SINGULAR,
        Reason.PLAN_INVALID,
        Reason.PLAN_DETACHED,
    }
)
