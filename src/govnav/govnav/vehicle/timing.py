"""How fresh the loop's inputs must be. The controller enforces these times, and the certificate allows for them."""

from __future__ import annotations

import math

from govnav.vehicle import Vehicle

LATE_TICKS = 3
"""A reference takes effect at most this many ticks after the state it was certified from, or not at all."""
SILENT_PERIODS = 6.0
"""An input that has been silent for this many of its periods has failed, and the car brakes."""
HOLD = 0.5
"""s for which a fault is reported, and the car held, after its cause has gone."""
COMMAND_TIMEOUT = 0.5
"""s after which another driver's command is stale, unless the user says otherwise."""


def lifetime(vehicle: Vehicle) -> float:
    """Return the time (s) after its basis within which a reference takes effect, if it does at all."""
    return (LATE_TICKS + 0.5) / vehicle.timing.rate


def oldest_odometry(vehicle: Vehicle) -> float:
    """Return the greatest age (s) of odometry that a certificate allows for."""
    return 1 / vehicle.odometry.rate + vehicle.odometry.latency


def odometry_timeout(vehicle: Vehicle) -> float:
    """Return the age (s) at which odometry has failed."""
    return SILENT_PERIODS / vehicle.odometry.rate + vehicle.odometry.latency


def scan_timeout(vehicle: Vehicle) -> float:
    """Return the age (s) of a sweep's first beam at which, with no later sweep, the lidar has failed."""
    lidar = vehicle.lidar
    return SILENT_PERIODS / lidar.rate + lidar.sweep_time + lidar.latency + lidar.stamp_error + oldest_odometry(vehicle)


def sweep_age(vehicle: Vehicle) -> float:
    """Return how old (s) the first beam of the newest sweep ordinarily gets."""
    return max(1 / each.rate + each.sweep_time + each.latency + each.stamp_error for each in vehicle.lidars)


def longest_tick(vehicle: Vehicle) -> float:
    """Return the longest time (s) between two commands that is not reported as late."""
    period = 1 / vehicle.timing.rate
    return period + max(2 * vehicle.timing.delay_error, period / 2)


def blind_time(vehicle: Vehicle) -> float:
    """Return the longest time (s) from a measurement until the middle of the tick in which its command acts."""
    return oldest_odometry(vehicle) + vehicle.timing.delay + 0.5 / vehicle.timing.rate


def loop_delay(vehicle: Vehicle) -> tuple[int, float]:
    """Return the ticks from a moment of the car's motion until a command acts that knows of it.

    Its newest sample may be a little older than that moment, by the time (s) that is also returned.
    """
    time, rate = oldest_odometry(vehicle) + vehicle.timing.delay, vehicle.timing.rate
    ticks = max(math.ceil(time * rate - 0.3), 2)
    return ticks, max(time - ticks / rate, 0.0)
