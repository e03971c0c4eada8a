"""The vehicle file: everything govnav is told about a car, in SI units."""

from __future__ import annotations

import math
from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field

Positive = Annotated[float, Field(gt=0)]
Bound = Annotated[float, Field(ge=0)]
LidarModel = Literal["hokuyo", "rplidar", "ld19", "sick", "ydlidar"]

LOCK_SCRUB = 1.5
"""Turned wheels understeer more: by up to this many times `tyres.slip`, times the squared tangent of their angle."""
TYRE_RANGE = 1.25
"""The multiple of `drive.lateral_acceleration` that a stop may plan to use."""
DRY_GRIP = 7.0
"""m/s², a low figure for rubber on a dry floor."""
LARGEST_TRANSFER = 0.6
"""The share of an axle's load beyond which `tyres.transfer` moves no more."""
GRAVITY = 9.81
"""m/s²."""
STEEPEST = 0.2
"""Rise over run of the steepest slope on which the controller holds a car."""


def _on_slope(acceleration: float, slope: float) -> float:
    """The tyres' force falls with the cosine of the slope's angle, and its sine pulls the car down."""
    return (acceleration - GRAVITY * slope) / math.hypot(1.0, slope)


class Section(BaseModel):
    """A part of the file. Unknown keys and numbers that are not finite are errors."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Body(Section):
    """The rectangle that contains the car."""

    wheelbase: Positive = Field(description="Distance between the axles (m)")
    front: Positive = Field(description="Distance from the rear axle to the nose (m)")
    rear: Bound = Field(description="Distance from the rear axle to the tail (m)")
    width: Positive = Field(description="Width at the widest point (m)")
    height: Positive | None = Field(None, description="Height from the ground to the top (m); needed with a 3D sensor")
    step: Positive | None = Field(
        None, description="Highest step, up or down, that the car may drive over (m); needed with a 3D sensor"
    )


class Steering(Section):
    """The steering servo. The wheels settle at `gain * command + bias`, give or take `error`."""

    left: Positive = Field(description="Steering command at full lock to the left (rad)")
    right: Positive = Field(description="Steering command at full lock to the right, as a positive number (rad)")
    rate: Positive = Field(description="Fastest that the servo turns the wheels (rad/s)")
    lag: Bound = Field(0.06, description="Time constant of the servo (s)")
    lag_error: Bound = Field(0.006, description="How far the true time constant may be from `lag` (s)")
    bias: float = Field(0.0, description="Known offset of the wheels' angle, which the controller cancels (rad)")
    gain: Positive = Field(
        1.0, description="Known ratio of the wheels' angle to the command, which the controller cancels"
    )
    error: Bound = Field(
        0.015, description="Bound on the remaining error of the wheels' angle, from bias, gain and play together (rad)"
    )
    play: Bound | None = Field(
        None,
        description="The part of `error` that comes from backlash and bumps (rad). The rest is estimated while "
        "driving. If unstated, all of `error`",
    )
    straight_play: Bound | None = Field(
        None, description="Play with the wheels straight (rad). It grows to `play` at half lock. If unstated, `play`"
    )
    at_rest: bool = Field(
        True,
        description="Whether the car can steer while it stands. False if a zero speed centres the wheels, as with "
        "yaw-rate commands",
    )


class Drive(Section):
    """The motor and the limits to drive within."""

    forward: Positive = Field(description="Top speed forwards (m/s)")
    reverse: Bound = Field(description="Top speed backwards (m/s); 0 forbids reversing")
    acceleration: Positive = Field(description="Limit for speeding up and for ordinary braking (m/s²)")
    lateral_acceleration: Positive = Field(description="Limit on lateral acceleration in bends (m/s²)")
    braking: Positive = Field(description="Deceleration that the car can always reach in an emergency (m/s²)")
    jerk: Positive = Field(40.0, description="Limit on the rate of change of acceleration (m/s³)")
    lag: Bound = Field(0.1, description="Time constant with which the speed follows its command (s)")
    lag_error: Bound = Field(0.01, description="How far the true time constant may be from `lag` (s)")
    dead_band: Bound = Field(0.0, description="Speed command below which the motor stalls (m/s)")
    gain: Positive = Field(
        1.0, description="Known ratio of the steady speed to its command, which the controller cancels"
    )
    gain_error: Bound = Field(
        0.01, description="Bound on the steady speed's remaining error, as a fraction of the command"
    )


class Timing(Section):
    """The control loop."""

    rate: Positive = Field(50.0, description="Rate of the control loop (Hz). One cycle is called a tick")
    delay: Bound = Field(0.04, description="Dead time from a command until the actuators begin to respond (s)")
    delay_error: Bound = Field(0.005, description="How far the true dead time may be from `delay`, jitter included (s)")
    motor_lead: float = Field(
        0.0,
        description="How much sooner the motor responds than the steering (s, in whole ticks); negative if it is "
        "later. `delay` is that of the slower one, and the controller holds back the commands of the "
        "other",
    )


class Tyres(Section):
    """Bounds on how far the car departs from rolling without slip. The closer each pair, the faster it may go."""

    slip: Bound = Field(
        0.02, description="Upper bound on the rear slip angle per unit of lateral acceleration (rad per m/s²)"
    )
    understeer: Bound = Field(
        0.0035, description="How far the true understeer gradient may be from `known_understeer` (rad per m/s²)"
    )
    yaw_lag: Bound = Field(
        0.011, description="Upper bound on the yaw rate's lag behind the steering, per unit of speed (s per m/s)"
    )
    transfer: Bound = Field(
        0.05,
        description="Upper bound on the fraction of an axle's load that moves to the other, per m/s² of braking or "
        "speeding up",
    )
    least_slip: Bound = Field(0.0, description="Lower bound on what `slip` bounds from above")
    known_understeer: float = Field(0.0, description="Understeer gradient at small steering angles (rad per m/s²)")
    least_yaw_lag: Bound = Field(0.0, description="Lower bound on what `yaw_lag` bounds from above")
    least_transfer: Bound = Field(0.0, description="Lower bound on what `transfer` bounds from above")
    grip: Positive | None = Field(
        None,
        description="Radius of the friction circle, within which an axle neither slides nor locks (m/s²). If "
        "unstated, enough to brake and turn as `drive` says at once, and at least 7",
    )


class OdometrySensor(Section):
    """The pose that the car drives by, after any scan matching. These errors come and go; `Drift` adds up."""

    rate: Positive = Field(50.0, description="Rate of the odometry messages (Hz)")
    latency: Bound = Field(0.01, description="Longest time from a measurement until it reaches the controller (s)")
    position_error: Bound = Field(0.005, description="Bound on the position's noise, along each axis (m)")
    heading_error: Bound = Field(0.005, description="Bound on the heading's noise (rad)")
    speed_error: Bound = Field(0.05, description="Bound on the measured speed's noise (m/s)")
    scan_matching: bool = Field(
        True, description="Whether scan matching corrects the car's odometry. If false, that is used as it comes"
    )


class Gyro(Section):
    """The IMU's gyro. The car's yaw rate is `axis · rates - bias`, so `axis` holds its scale and its sign too."""

    rate: Bound = Field(
        0.0, description="Rate of the IMU's messages (Hz); 0 if the car has no IMU, or is not to use it"
    )
    axis: tuple[float, float, float] = Field(
        (0.0, 0.0, 1.0), description="Weights of the three angular rates, in the car's frame, whose sum is the yaw rate"
    )
    bias: float = Field(0.0, description="Yaw rate that it reports while the car does not turn (rad/s)")
    delay: float = Field(0.0, description="How much later its stamps are than the motion (s)")
    latency: Bound = Field(0.01, description="Longest time from a stamp until the sample arrives (s)")
    scale_error: Bound = Field(0.03, description="Bound on the heading error per radian turned (rad)")
    bias_error: Bound = Field(0.01, description="How far the true bias may be from `bias` (rad/s)")
    heading_error: Bound = Field(
        0.002, description="Bound on what noise and the error of `delay` add to a turn of any size (rad)"
    )


class Wheels(Section):
    """What is known to be wrong with the car's own odometry. The odometer cancels it before it matches scans."""

    scale: float = Field(
        1.0, description="Ratio of the true distance to the reported one; negative if the driver reports it backwards"
    )
    turn_scale: float = Field(1.0, description="Ratio of the true turn to the reported one, at low speed")
    curvature_bias: float = Field(0.0, description="Turn of the car that its odometry does not report (rad/m)")
    gyro_bias: float = Field(0.0, description="Turn that the odometry reports while the car does not turn (rad/s)")
    slip: float = Field(0.0, description="Rear slip angle that the odometry does not report (rad per m/s²)")
    understeer: float = Field(0.0, description="Understeer that the odometry does not report (rad per m/s²)")
    delay: Bound = Field(
        0.0,
        description="If the odometry computes its heading from the steering command: the dead time before the true "
        "heading follows (s)",
    )
    lag: Bound = Field(
        0.0, description="For such an odometry, the time constant with which the true heading follows (s)"
    )

    @property
    def is_commanded(self) -> bool:
        """Whether the heading is computed from the steering command."""
        return self.delay + self.lag > 0


class Drift(Section):
    """Bounds on how fast the odometry's error grows, once `Wheels` is cancelled. The defaults are an ordinary car's."""

    distance: Bound = Field(0.08, description="Error along the direction of travel, per metre driven (m)")
    sideways: Bound = Field(0.01, description="Error across the direction of travel, per metre driven (m)")
    skid: Bound = Field(0.04, description="Error across the direction of travel, per radian turned (m)")
    heading: Bound = Field(0.02, description="Heading error per metre driven (rad)")
    turn: Bound = Field(0.05, description="Heading error per radian turned (rad)")
    gyro: Bound = Field(0.003, description="Heading error per second (rad)")
    matched_position: Bound = Field(
        0.002, description="Position error per metre driven while scans match, in place of the above (m)"
    )
    matched_heading: Bound = Field(0.001, description="Heading error per metre driven while scans match (rad)")

    @property
    def is_stated(self) -> bool:
        """Whether the odometry drifts at all. Only a simulated car's does not."""
        return any(self.model_dump().values())


class Lidar(Section):
    """A lidar or a depth camera. On a car, its pose comes from tf2 unless `calibrated`, and a scan's beams from it.

    One with several `rows` is a 3D sensor, and sends clouds. Its view is given about its own x axis, with z up.
    """

    model: LidarModel | None = Field(
        None, description="Name of a lidar profile, which fills in the keys that depend on the lidar's driver"
    )
    x: float = Field(0.27, description="Position ahead of the rear axle (m)")
    y: float = Field(0.0, description="Position to the left of the car's centre line (m)")
    z: float = Field(0.0, description="Height of a 3D sensor above the ground (m)")
    roll: float = Field(0.0, description="Roll of a 3D sensor (rad)")
    pitch: float = Field(0.0, description="Pitch of a 3D sensor, positive if it looks down (rad)")
    yaw: float = Field(0.0, description="Yaw on the car, anticlockwise (rad)")
    calibrated: bool = Field(False, description="True if this pose was measured. It then overrides the one on `/tf`")
    field_of_view: Positive = Field(1.5 * math.pi, description="Horizontal field of view (rad)")
    beams: int = Field(1080, ge=2, description="Number of beams in a scan, or in each row of a cloud")
    rows: int = Field(
        1, ge=1, le=2048, description="Number of rows of beams. More than 1 makes it a 3D sensor, which sends clouds"
    )
    lowest: float = Field(0.0, description="Elevation of a 3D sensor's lowest row, negative below its x axis (rad)")
    highest: float = Field(0.0, description="Elevation of its highest row (rad)")
    optical: bool = Field(False, description="True if its clouds are in a camera's optical frame, with z forward")
    range: Positive = Field(10.0, description="Longest range (m)")
    dark_range: Bound | None = Field(
        None,
        description="Range within which even a dark obstacle gives a return (m). A beam with no return proves no more"
        " than this free",
    )
    rate: Positive = Field(40.0, description="Rate of the scans or clouds (Hz)")
    sweep_time: Bound = Field(0.0, description="Time from the first beam of a scan to the last (s)")
    backwards: bool = Field(False, description="True if the last beam of the array is fired first")
    stamp_delay: float = Field(
        0.0, description="How much later a scan's stamp is than the beam that is fired first (s)"
    )
    stamp_error: Bound = Field(0.0, description="How far the true delay may be from `stamp_delay` (s)")
    latency: Bound = Field(0.0, description="Longest time from the beam that is fired last until the scan arrives (s)")
    range_error: Bound = Field(0.01, description="Bound on the error of a range (m)")
    far_error: Bound = Field(
        0.0,
        le=0.05,
        description="For a lidar that triangulates: a range r may be off by this times r², where that exceeds "
        "`range_error` (1/m)",
    )
    thinnest_obstacle: Positive = Field(
        0.05,
        description="Width of the thinnest obstacle that must be found (m). Space counts as free only where beams are"
        " this close together",
    )
    invalid_is_clear: bool = Field(False, description="True if the driver sends 0 or NaN for a beam with no return")
    masked: tuple[tuple[float, float], ...] = Field(
        (),
        description="Sectors that the car itself blocks, each as [from, to], anticlockwise from the lidar's x axis "
        "(rad)",
    )

    @property
    def is_3d(self) -> bool:
        """Whether it sends clouds, and not scans."""
        return self.rows > 1


class Ground(Section):
    """What a car with a 3D sensor takes the world to be like."""

    slope: Bound | None = Field(
        None,
        le=0.5,
        description="Steepest ground to drive on, as rise over run. Every stop keeps braking in reserve for it",
    )
    sample_gap: Positive | None = Field(
        None,
        description="Widest gap between two returns across which the ground is assumed to continue (m). A narrower "
        "trench may be missed",
    )
    thinnest_obstacle: Positive | None = Field(
        None,
        description="Size of the smallest obstacle that must be found (m). The space above a cell counts as empty "
        "only where rays cross it this close above one another",
    )


class GoalTolerance(Section):
    """When the car, at rest, has arrived, and when it gives up."""

    position: Positive = Field(0.15, description="How near to a goal the car must stop (m)")
    heading: Positive = Field(0.15, description="How near to a goal's heading it must stop, if the goal has one (rad)")
    patience: float = Field(
        30.0,
        ge=0,
        allow_inf_nan=True,
        description="Total time to wait for a blocked way to open (s); .inf never gives up",
    )
    leeway: Bound | None = Field(
        None,
        description="How far the car may leave a route to get round something (m). If unstated, five widths of the car",
    )


class People(Section):
    """What may move. The car always gives way to what it sees moving, which proves nothing."""

    speed: Bound = Field(
        0.0,
        description="Speed of the fastest thing that moves (m/s). Above 0, govnav also proves that the car is at rest"
        " before its leading face touches such a thing",
    )


class Overrides(Section):
    """Replacements for values that are otherwise derived. None of them can make a certificate false."""

    stop_time: Positive | None = Field(
        None,
        description="Least response time of the speed's feedback, and so of ordinary braking (s). A longer one is "
        "gentler",
    )
    lateral_pole: Positive | None = Field(
        None,
        description="Upper limit on the lateral feedback's pole, per metre driven (1/m). A lower one steers more "
        "gently, down to 0.3 / wheelbase",
    )
    steering_share: float = Field(
        0.8, gt=0, lt=1, description="Fraction of the curvature at full lock that a plan may use"
    )
    clearance: Positive | None = Field(None, description="Least room that a plan leaves around the body (m)")
    map_resolution: Positive | None = Field(None, description="Cell size of the planner's map (m)")
    metric_ratio: float = Field(
        2.0,
        ge=1,
        le=5,
        description="For the cartesian law only: length over width of its ellipse; 1 is the fixed Euclidean metric",
    )


class Vehicle(Section):
    """A car. `body`, `steering` and `drive` are required; the other sections default to those of an F1TENTH."""

    format: Literal[1] = 1
    name: str = "car"
    body: Body
    steering: Steering
    drive: Drive
    timing: Timing = Field(default_factory=lambda: Timing.model_validate({}))
    tyres: Tyres = Field(default_factory=lambda: Tyres.model_validate({}))
    odometry: OdometrySensor = Field(default_factory=lambda: OdometrySensor.model_validate({}))
    wheels: Wheels = Field(default_factory=lambda: Wheels.model_validate({}))
    drift: Drift = Field(default_factory=lambda: Drift.model_validate({}))
    imu: Gyro = Field(default_factory=lambda: Gyro.model_validate({}))
    lidar: Lidar = Field(default_factory=lambda: Lidar.model_validate({}))
    other_lidars: tuple[Lidar, ...] = ()
    ground: Ground = Field(default_factory=lambda: Ground.model_validate({}))
    people: People = Field(default_factory=lambda: People.model_validate({}))
    goal: GoalTolerance = Field(default_factory=lambda: GoalTolerance.model_validate({}))
    tuning: Overrides = Field(default_factory=lambda: Overrides.model_validate({}))

    @property
    def lidars(self) -> tuple[Lidar, ...]:
        """All of them. A scan or a cloud names its sensor by its place here."""
        return self.lidar, *self.other_lidars

    @property
    def sees_in_3d(self) -> bool:
        """Whether it has a 3D sensor. It then drives only where one has shown ground."""
        return any(each.is_3d for each in self.lidars)

    @property
    def guiding_lidars(self) -> tuple[Lidar, ...]:
        """Those without whose view no place is free: the 3D sensors, if there are any."""
        return tuple(each for each in self.lidars if each.is_3d) or self.lidars

    @property
    def slope(self) -> float:
        """The steepest ground that stops allow for. Unstated, it takes at most half of the braking."""
        if not self.sees_in_3d:
            return 0.0
        stated = self.ground.slope
        return min(STEEPEST, self.drive.braking / (2 * GRAVITY)) if stated is None else stated

    @property
    def speed_error_on_slope(self) -> float:
        """The speed (m/s) by which that slope can take the car off its command, against its motor's loop."""
        return GRAVITY * self.slope * (self.drive.lag + self.drive.lag_error)

    @property
    def braking_on_slope(self) -> float:
        """What is left (m/s²) of the braking down that slope."""
        return _on_slope(self.drive.braking, self.slope)

    @property
    def grip_on_slope(self) -> float:
        """What is left (m/s²) of the friction circle's radius, whichever way that slope falls."""
        return _on_slope(self.grip, self.slope)

    def with_lidar(self, index: int) -> Vehicle:
        """Return the same car with only one of its lidars."""
        return self.model_copy(update={"lidar": self.lidars[index], "other_lidars": ()})

    @property
    def has_odometer(self) -> bool:
        """Whether scans or an IMU add to the car's own odometry, so that the other parts must take the odometer's."""
        return self.odometry.scan_matching or self.imu.rate > 0

    @property
    def top_speed(self) -> float:
        """m/s, whichever way it goes faster."""
        return max(self.drive.forward, self.drive.reverse)

    @property
    def lock(self) -> tuple[float, float]:
        """The wheels' largest angles (rad) to the left and to the right, both positive."""
        servo = self.steering
        return servo.gain * servo.left + servo.bias, servo.gain * servo.right - servo.bias

    @property
    def play(self) -> float:
        """The part of the steering's error (rad) that comes and goes, and so cannot be learnt."""
        servo = self.steering
        return servo.error if servo.play is None else min(servo.play, servo.error)

    @property
    def straight_play(self) -> float:
        """The play (rad) with the wheels straight, where the curve of a linkage adds nothing."""
        stated = self.steering.straight_play
        return self.play if stated is None else min(stated, self.play)

    @property
    def play_knee(self) -> float:
        """The wheels' angle (rad) from which the play is whole. A cubic lies furthest from its best line there."""
        return min(self.lock) / 2

    @property
    def play_growth(self) -> float:
        """How much the play grows for each rad of the wheels' angle, up to the `play_knee`."""
        return (self.play - self.straight_play) / self.play_knee

    @property
    def grip(self) -> float:
        """The friction circle's radius (m/s²). Unstated, it holds the stated braking and turning at once."""
        drive = self.drive
        return self.tyres.grip or max(math.hypot(drive.braking, TYRE_RANGE * drive.lateral_acceleration), DRY_GRIP)

    @property
    def max_curvature(self) -> tuple[float, float]:
        """The curvatures (1/m) at full lock to the left and to the right, both positive."""
        left, right = self.lock
        return math.tan(left) / self.body.wheelbase, math.tan(right) / self.body.wheelbase

    @property
    def dark_range(self) -> float:
        """How far (m) a missing return frees space. A surface that is 16 times as dark answers at a quarter range."""
        stated = self.lidar.dark_range
        return min(self.lidar.range / 4, 10 * self.body.width) if stated is None else stated
