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

    wheelbase: Positive = Field(description="m, between the axles")
    front: Positive = Field(description="m, from the rear axle to the nose")
    rear: Bound = Field(description="m, from the rear axle to the tail")
    width: Positive = Field(description="m")
    height: Positive | None = Field(None, description="m, from the ground to the top; needed with a 3D sensor")
    step: Positive | None = Field(
        None, description="m, the highest step, up or down, that the car may drive over; needed with a 3D sensor"
    )


class Steering(Section):
    """The steering servo. The wheels settle at `gain * command + bias`, give or take `error`."""

    left: Positive = Field(description="rad, the largest command to the left")
    right: Positive = Field(description="rad, the largest command to the right, as a positive number")
    rate: Positive = Field(description="rad/s, the fastest the wheels turn")
    lag: Bound = Field(0.06, description="s, time constant")
    lag_error: Bound = Field(0.006, description="s, how far the true lag may be from `lag`")
    bias: float = Field(0.0, description="rad, a known offset, which the controller cancels")
    gain: Positive = Field(1.0, description="a known scale, which the controller cancels")
    error: Bound = Field(0.015, description="rad, bound on the unknown bias, gain and play together")
    play: Bound | None = Field(
        None, description="rad, the part of `error` that is play and bumps; the rest is learnt. Unstated, it is all"
    )
    straight_play: Bound | None = Field(
        None, description="rad, the play with the wheels straight, which grows to `play` at half lock. Unstated, `play`"
    )
    at_rest: bool = Field(True, description="false if a zero speed centres the wheels, as with yaw-rate commands")


class Drive(Section):
    """The motor and the limits to drive within."""

    forward: Positive = Field(description="m/s, top speed")
    reverse: Bound = Field(description="m/s, top speed backwards; 0 forbids reversing")
    acceleration: Positive = Field(description="m/s², speeding up and ordinary braking")
    lateral_acceleration: Positive = Field(description="m/s²")
    braking: Positive = Field(description="m/s², in an emergency")
    jerk: Positive = Field(40.0, description="m/s³")
    lag: Bound = Field(0.1, description="s, time constant of the speed")
    lag_error: Bound = Field(0.01, description="s, how far the true lag may be from `lag`")
    dead_band: Bound = Field(0.0, description="m/s, the motor stalls at speeds below this")
    gain: Positive = Field(1.0, description="the steady speed over its command, which the controller cancels")
    gain_error: Bound = Field(0.01, description="bound on the steady speed's error, as a fraction of the command")


class Timing(Section):
    """The control loop."""

    rate: Positive = Field(50.0, description="Hz, of the controller and the governor")
    delay: Bound = Field(0.04, description="s, from a command until the actuators start to answer")
    delay_error: Bound = Field(0.005, description="s, how far the true delay may be from `delay`, jitter included")
    motor_lead: float = Field(
        0.0,
        description="s, in whole ticks, by which the motor answers sooner than the steering, or later if negative. "
        "`delay` is that of the slower, and the controller holds back the commands of the other",
    )


class Tyres(Section):
    """Bounds on how far the car departs from rolling without slip. The closer each pair, the faster it may go."""

    slip: Bound = Field(0.02, description="the most rad of rear slip angle per m/s² of lateral acceleration")
    understeer: Bound = Field(
        0.0035, description="rad of steering per m/s², how far the true understeer may be from `known_understeer`"
    )
    yaw_lag: Bound = Field(0.011, description="the most s by which the yaw rate trails the steering, per m/s of speed")
    transfer: Bound = Field(
        0.05, description="the largest share of an axle's load that moves to the other, per m/s² along the car"
    )
    least_slip: Bound = Field(0.0, description="the least that `slip` can be")
    known_understeer: float = Field(0.0, description="rad of steering lost per m/s², at small angles")
    least_yaw_lag: Bound = Field(0.0, description="the least that `yaw_lag` can be")
    least_transfer: Bound = Field(0.0, description="the least that `transfer` can be")
    grip: Positive | None = Field(
        None, description="m/s², the radius of the friction circle, within which an axle neither slides nor locks"
    )


class OdometrySensor(Section):
    """The pose that the car drives by, after any scan matching. These errors come and go; `Drift` adds up."""

    rate: Positive = Field(50.0, description="Hz")
    latency: Bound = Field(0.01, description="s, the longest from a measurement until it reaches the controller")
    position_error: Bound = Field(0.005, description="m, along each axis")
    heading_error: Bound = Field(0.005, description="rad")
    speed_error: Bound = Field(0.05, description="m/s")
    scan_matching: bool = Field(True, description="false passes the car's odometry through, uncorrected")


class Gyro(Section):
    """The IMU's gyro. The car's yaw rate is `axis · rates - bias`, so `axis` holds its scale and its sign too."""

    rate: Bound = Field(0.0, description="Hz; 0 if the car has no IMU, or is not to use it")
    axis: tuple[float, float, float] = Field(
        (0.0, 0.0, 1.0), description="what each of the three rates, in the car's frame, adds to the yaw rate"
    )
    bias: float = Field(0.0, description="rad/s that it shows while the car does not turn")
    delay: float = Field(0.0, description="s by which its stamps are later than the motion")
    latency: Bound = Field(0.01, description="s, the longest from a stamp until the sample arrives")
    scale_error: Bound = Field(0.03, description="rad that it may lose per radian turned")
    bias_error: Bound = Field(0.01, description="rad/s, how far the true bias may be from `bias`")
    heading_error: Bound = Field(0.002, description="rad that noise and `delay`'s error may add to a turn of any size")


class Wheels(Section):
    """What is known to be wrong with the car's own odometry. The odometer cancels it before it matches scans."""

    scale: float = Field(1.0, description="true distance over reported; negative if the driver negates it")
    turn_scale: float = Field(1.0, description="true turn over reported, at low speed")
    curvature_bias: float = Field(0.0, description="rad/m that the car turns without its odometry showing it")
    gyro_bias: float = Field(0.0, description="rad/s that the odometry turns without the car doing so")
    slip: float = Field(0.0, description="rad of rear slip angle per m/s², which the odometry does not show")
    understeer: float = Field(0.0, description="rad of steering lost per m/s², which the odometry does not show")
    delay: Bound = Field(0.0, description="s by which a heading that is computed from the steering command is early")
    lag: Bound = Field(0.0, description="s, the time constant with which the true heading follows such a heading")

    @property
    def is_commanded(self) -> bool:
        """Whether the heading is computed from the steering command."""
        return self.delay + self.lag > 0


class Drift(Section):
    """Bounds on how fast the odometry's error grows, once `Wheels` is cancelled. The defaults are an ordinary car's."""

    distance: Bound = Field(0.08, description="m along the way, per metre driven")
    sideways: Bound = Field(0.01, description="m across the way, per metre driven")
    skid: Bound = Field(0.04, description="m across the way, per radian turned")
    heading: Bound = Field(0.02, description="rad per metre driven")
    turn: Bound = Field(0.05, description="rad per radian turned")
    gyro: Bound = Field(0.003, description="rad per second")
    matched_position: Bound = Field(0.002, description="m per metre driven while scans match, in place of the above")
    matched_heading: Bound = Field(0.001, description="rad per metre driven while scans match")

    @property
    def is_stated(self) -> bool:
        """Whether the odometry drifts at all. Only a simulated car's does not."""
        return any(self.model_dump().values())


class Lidar(Section):
    """A lidar or a depth camera. On a car, its pose comes from tf2 unless `calibrated`, and a scan's beams from it.

    One with several `rows` is a 3D sensor, and sends clouds. Its view is given about its own x axis, with z up.
    """

    model: LidarModel | None = Field(None, description="a profile, which fills in its driver's quirks")
    x: float = Field(0.27, description="m, ahead of the rear axle")
    y: float = Field(0.0, description="m, to the left")
    z: float = Field(0.0, description="m, of a 3D sensor above the ground")
    roll: float = Field(0.0, description="rad, of a 3D sensor")
    pitch: float = Field(0.0, description="rad, of a 3D sensor; positive if it looks down")
    yaw: float = Field(0.0, description="rad")
    calibrated: bool = Field(False, description="true if this pose was measured, and overrides tf2")
    field_of_view: Positive = Field(1.5 * math.pi, description="rad")
    beams: int = Field(1080, ge=2, description="per scan, or in each row of a cloud")
    rows: int = Field(1, ge=1, le=2048, description="of beams; more than 1 for a 3D sensor, which sends clouds")
    lowest: float = Field(0.0, description="rad, the elevation of a 3D sensor's lowest row; negative below its x axis")
    highest: float = Field(0.0, description="rad, that of its highest row")
    optical: bool = Field(False, description="true if its clouds are in a camera's optical frame, with z forward")
    range: Positive = Field(10.0, description="m")
    dark_range: Bound | None = Field(
        None, description="m within which every obstacle gives a return; a missing return frees no more than this"
    )
    rate: Positive = Field(40.0, description="Hz")
    sweep_time: Bound = Field(0.0, description="s, from the first beam to the last")
    backwards: bool = Field(False, description="true if the last beam of the array is fired first")
    stamp_delay: float = Field(0.0, description="s by which a scan's stamp is later than the beam that is fired first")
    stamp_error: Bound = Field(0.0, description="s, how far the true delay may be from `stamp_delay`")
    latency: Bound = Field(0.0, description="s, the longest from the beam that is fired last until the scan arrives")
    range_error: Bound = Field(0.01, description="m")
    far_error: Bound = Field(
        0.0,
        le=0.05,
        description="1/m; a range r may be off by this times r², if that is more, as when a lidar triangulates",
    )
    thinnest_obstacle: Positive = Field(0.05, description="m; space counts as free only where beams are this close")
    invalid_is_clear: bool = Field(False, description="true if the driver sends 0 or NaN for 'no return'")
    masked: tuple[tuple[float, float], ...] = Field(
        (), description="[from, to] in rad, anticlockwise from the lidar's x axis, of beams that the car blocks"
    )

    @property
    def is_3d(self) -> bool:
        """Whether it sends clouds, and not scans."""
        return self.rows > 1


class Ground(Section):
    """What a car with a 3D sensor takes the world to be like."""

    slope: Bound | None = Field(
        None, le=0.5, description="rise over run of the steepest ground to drive on; every stop keeps braking for it"
    )
    sample_gap: Positive | None = Field(
        None, description="m; ground is taken to go on between returns this close, so a narrower trench may be missed"
    )
    thinnest_obstacle: Positive | None = Field(
        None, description="m; a column counts as empty only where rays cross it this close above one another"
    )


class GoalTolerance(Section):
    """When the car, at rest, has arrived, and when it gives up."""

    position: Positive = Field(0.15, description="m")
    heading: Positive = Field(0.15, description="rad, where the goal has a heading")
    patience: float = Field(
        30.0, ge=0, allow_inf_nan=True, description="s to wait in all for a blocked way to open; .inf never gives up"
    )
    leeway: Bound | None = Field(
        None, description="m by which the car may leave a route to get round something; five widths if not given"
    )


class People(Section):
    """What may move. The car always gives way to what it sees moving, which proves nothing."""

    speed: Bound = Field(
        0.0,
        description="m/s. If nothing is faster, the car is proved to be at rest before any contact on its leading face",
    )


class Overrides(Section):
    """Replacements for values that are otherwise derived. None of them can make a certificate false."""

    stop_time: Positive | None = Field(
        None, description="s, the least time in which the speed's feedback and ordinary braking act; more is gentler"
    )
    lateral_pole: Positive | None = Field(None, description="1/m, the fastest lateral pole, down to 0.3 / wheelbase")
    steering_share: float = Field(0.8, gt=0, lt=1, description="the share of full curvature that a plan may use")
    clearance: Positive | None = Field(None, description="m, the least room that a plan leaves around the body")
    map_resolution: Positive | None = Field(None, description="m, the planner's cell")
    metric_ratio: float = Field(
        2.0, ge=1, le=5, description="length over width of the cartesian law's ellipse; 1 is the fixed Euclidean metric"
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
