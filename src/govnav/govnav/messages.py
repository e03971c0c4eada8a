"""What the planner, governor and controller tell each other.

Everything is in SI units and in the continuous `odom` frame. Stamps are seconds on the caller's clock.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from enum import Enum

import numpy as np

from govnav.geometry import Array, Pose
from govnav.leg import Leg
from govnav.reasons import Reason


class Law(str, Enum):
    """The coordinates in which the car is linearized."""

    PATH = "path"
    CARTESIAN = "cartesian"


class Matching(str, Enum):
    """What scan matching contributes to a pose."""

    OFF = "off"
    MATCHED = "matched"
    CORRIDOR = "corridor"
    """The scans do not show motion in one direction, which comes from the wheels alone."""
    WHEELS = "wheels"
    """No recent scan has matched."""


@dataclass(frozen=True)
class Odometry:
    """The rear axle's measured pose and signed speed.

    The odometer also fills in `drift`: running totals of the position (m) and heading (rad) that it may have lost
    since it started. They only grow. Without them, the vehicle file's bounds for uncorrected wheels apply.
    `slide` is the part of that position which was lost only along a bare corridor: the running totals of its length
    (m), and of that times the cosine and the sine of twice the corridor's direction.

    `reckoned` (rad) is the heading by dead reckoning alone, which no scan has corrected; without it, that is the
    pose's. It is from the IMU while `gyro` is true, and else from the wheels.
    """

    stamp: float
    pose: Pose
    speed: float
    drift: tuple[float, float] | None = None
    matching: Matching = Matching.OFF
    slide: tuple[float, float, float] = (0.0, 0.0, 0.0)
    reckoned: float | None = None
    gyro: bool = False


@dataclass(frozen=True)
class Imu:
    """Angular `rates` (rad/s) and `acceleration` (m/s², with gravity) in the car's frame: x forward and z up."""

    stamp: float
    rates: tuple[float, float, float]
    acceleration: tuple[float, float, float]


@dataclass(frozen=True, eq=False)
class Scan:
    """A lidar scan as its driver gives it. The vehicle file says what its stamp means and how it was fired.

    `mount` is the lidar's pose relative to the rear axle. For a lidar that is upside down, negate both angles.
    `lidar` is 0 for the vehicle file's `lidar`, and counts on through its `other_lidars`.
    """

    stamp: float
    angle_min: float
    angle_increment: float
    time_increment: float
    range_min: float
    range_max: float
    ranges: Array
    mount: Pose
    lidar: int = 0


@dataclass(frozen=True, eq=False)
class Cloud:
    """A 3D lidar's or a depth camera's returns, as rows of (x, y, z) in its own frame, each `times` (s) after `stamp`.

    Points that are zero or not finite are no returns, and may be left out. `mount` is the frame's (x, y, z, roll,
    pitch, yaw) from the ground under the rear axle. `lidar` is the sensor's place in the vehicle file, as in `Scan`.
    The arrays must not be changed once the cloud has been given to a part.
    """

    stamp: float
    points: Array
    times: Array
    mount: tuple[float, float, float, float, float, float]
    lidar: int = 0


@dataclass(frozen=True, eq=False)
class Plan:
    """Rows of (x, y, yaw) for the rear axle. A plan without rows asks the car to stop.

    The car reverses where the positions run against the headings, and the pose at a cusp is a row.
    A later plan has a larger `id`. `speeds` (m/s), if given, has for each row the speed not to exceed there.
    """

    id: int
    poses: Array
    speeds: Array | None = None


@dataclass(frozen=True)
class Command:
    """Jerk and steering rate, and the drive command that is integrated from them."""

    stamp: float
    speed: float = 0.0
    steering: float = 0.0
    acceleration: float = 0.0
    jerk: float = 0.0
    steering_rate: float = 0.0


@dataclass(frozen=True)
class DriverCommand:
    """The speed (m/s) and the steering (rad) that another driver would send straight to the car, as of `stamp`."""

    stamp: float
    speed: float
    steering: float


class Change(str, Enum):
    """What the guard did to a command. If several apply, it is the last."""

    PASSED = "passed"
    CLIPPED = "clipped"
    """It was brought within the car's limits, or within a speed limit."""
    STEERED = "steered"
    BRAKED = "braked"
    STOPPED = "stopped"
    """It was not used: the car is stopping or stands, on a fault or because no command is fit to follow."""


@dataclass(frozen=True)
class Intervention:
    """What the driver `asked` for, and the `speed` and `steering` that the guard made of it.

    Unless it passed, `cause` is the name of a `Reason` or of a `govnav.limits.Limit`, and `point` is what was in the
    way, if anything was. `crash` is the rear axle's pose when the body would meet a seen obstacle or a keep-out on the
    driver's arc, if that is nearer than an ordinary stop from the driver's speed.
    """

    asked: DriverCommand
    speed: float
    steering: float
    change: Change = Change.PASSED
    cause: str = ""
    point: tuple[float, float] | None = None
    crash: Pose | None = None


@dataclass(frozen=True, eq=False)
class Reference:
    """Where the controller may go.

    `basis` is the stamp of the controller state from which this was certified; the controller ignores a reference that
    comes too long after it. With `brake`, the car stops as hard as it can, whatever the basis.

    Under the `path` law it is a certificate's. `commands` has a row for each tick from `basis` on: the speed (m/s)
    and the wheel angle (rad) to send, the distance (m) so far, and the acceleration (m/s²) to report. `feedback` is
    the law that corrects the angle, whose row `first` is that tick's. It relies on the IMU if `gyro` is true.
    The motor is taken to run faster than its file says by `trim`.

    The `cartesian` law goes to `point`, and keeps the rear axle in the
    ellipse about it with semi-axes `room` (m) along and across `heading`; with no room across, it drives straight.
    """

    basis: float
    brake: bool = False
    point: tuple[float, float] = (0.0, 0.0)
    heading: float = 0.0
    room: tuple[float, float] = (0.0, 0.0)
    commands: Array = field(default_factory=lambda: np.zeros((0, 4)))
    feedback: Array = field(default_factory=lambda: np.zeros((0, 0)))
    first: int = 0
    gyro: bool = False
    trim: float = 0.0


@dataclass(frozen=True, eq=False)
class ControllerState:
    """The state from which the controller computed its command at `stamp`, predicted across the actuators' delay.

    `reference_basis` names the reference in force. `errors` is the `cartesian` law's error state.
    `commands` holds rows of (stamp, speed, steering, modelled speed, modelled steering), from which a second
    controller can take over. `surprise` names a response that is outside the vehicle file's bounds, but too little
    to brake for, or is `TAKEN_OVER` until a car that was has followed a command again.
    `odometry_age` (s) is that of the measurement from which the pose was predicted.
    """

    stamp: float
    reason: Reason
    pose: Pose
    speed: float = 0.0
    acceleration: float = 0.0
    steering: float = 0.0
    at_rest: bool = True
    reference_basis: float = float("-inf")
    errors: Array = field(default_factory=lambda: np.zeros(0))
    commands: Array = field(default_factory=lambda: np.zeros((0, 5)))
    surprise: Reason | None = None
    odometry_age: float = float("inf")


@dataclass(frozen=True, eq=False)
class GovernorState:
    """What the planner needs to join its next plan to the committed path, and to learn from a refusal.

    `plan_id` is the plan being followed (0 for none), `leg_index` counts its cusps passed, and `rejected_id` is the
    last plan that was turned down, for the reason `rejection`.
    `ahead` is the committed leg from the car on, cut off a little beyond `g`, which is an arc length on it.
    While `reason.is_refusal`, `refused_at` is the offending point: the cell that is not free, or the place on the path.
    `max_curvature` (left, right; both positive) is what a plan may use. It falls if the car is seen to steer less than
    its file says. `certified` is false while no certificate covers the car.
    While a car with a plan is held below its top speed, `limited_by` is the name of a `govnav.limits.Limit`, and
    `limit_key` what would change that. If the cause is a fault or something that moves, it is a `Reason`, with no key.
    `intervention` is given while another driver has the car, through the guard.
    """

    stamp: float
    reason: Reason
    pose: Pose
    speed: float = 0.0
    steering: float = 0.0
    at_rest: bool = True
    certified: bool = False
    plan_id: int = 0
    leg_index: int = 0
    rejected_id: int = 0
    rejection: Reason = Reason.PLAN_INVALID
    ahead: Leg | None = None
    g: float = 0.0
    point: tuple[float, float] = (0.0, 0.0)
    refused_at: tuple[float, float] | None = None
    max_curvature: tuple[float, float] = (0.0, 0.0)
    limited_by: str = ""
    limit_key: str = ""
    intervention: Intervention | None = None


@dataclass(frozen=True)
class Ellipse:
    """An ellipse with its first semi-axis (m) along the centre's heading."""

    centre: Pose
    along: float
    across: float


@dataclass(frozen=True, eq=False)
class View:
    """The governor's reasoning, for markers and reports. Nothing depends on it for safety.

    `zone` holds convex polygons, shaped (count, corners, 2), whose union contains the body until it is at rest.
    `bound` (m) is how far the zone reaches beyond the nominal body, and `clearance` (m) how far it could reach.
    Under the `path` law `stop` holds rows of (stamp, x, y, yaw, along, across): ellipses that each hold the rear axle
    at that moment, if no later reference is given. The last is `ellipsoid`, which holds it from then on.
    """

    zone: Array
    ellipsoid: Ellipse
    free_space: Ellipse
    projected_goal: tuple[float, float]
    bound: float
    clearance: float
    stop: Array = field(default_factory=lambda: np.zeros((0, 6)))


@dataclass(frozen=True, eq=False)
class Decision:
    """One step of the governor. `backup` is a drive command to send because the controller has fallen silent."""

    state: GovernorState
    reference: Reference | None = None
    backup: Command | None = None
