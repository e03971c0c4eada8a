"""Vehicles whose figures are each sound, but with which the car could never set off, or leave a room."""

from __future__ import annotations

import math
from collections.abc import Iterator

from govnav.vehicle import Vehicle
from govnav.vehicle.coverage import leading_direction, looks, sees
from govnav.vehicle.sight import THINNEST, derive_sizes
from govnav.vehicle.tuning import derive_tuning, wariness

DOOR = 0.8
"""m, the opening of an ordinary inside door."""
FITS_DOORS = 0.5
"""m, the width of the widest vehicle that should pass one."""


def narrowest_gap(vehicle: Vehicle) -> float:
    """Return the least opening (m) that the vehicle's errors let it pass, with a tenth of its width to line up in."""
    return 1.1 * vehicle.body.width + 2 * derive_tuning(vehicle).clearance


def ordinary_gap(vehicle: Vehicle) -> float:
    """Return the opening (m) that a vehicle of this width should pass: a door, or a gate if it is too wide for one."""
    return DOOR if vehicle.body.width <= FITS_DOORS else 2 * vehicle.body.width


def impossibilities(vehicle: Vehicle) -> Iterator[str]:
    """Yield a sentence for each, which names the key to change."""
    body, direction = vehicle.body, leading_direction(vehicle)
    yield from _blind_in_3d(vehicle)
    if not sees(vehicle, direction):
        behind = "; it looks backwards, so drive.reverse must not be 0" * sees(vehicle, -1)
        yield f"no lidar looks where the car drives: check lidar.yaw, lidar.field_of_view and lidar.masked{behind}"
    tuning, resolution = derive_tuning(vehicle), vehicle.tuning.map_resolution
    if resolution is not None and not body.width / 200 <= resolution <= 2 * body.width:
        least, most = body.width / 200, 2 * body.width
        yield f"tuning.map_resolution is {resolution:g}, and must be from {least:.3g} to {most:.3g} m"
    if tuning.blind_ahead == math.inf:
        yield "the lidar never sees the whole width of the car: widen lidar.field_of_view, or check lidar.yaw"

    yield from _unusable_sensors(vehicle)

    end, side = direction * (body.front if direction > 0 else body.rear), body.width / 2 + tuning.start_margin
    end += direction * (tuning.blind_ahead + tuning.start_margin)
    problems = []
    for lidar in (each for each in vehicle.lidars if looks(each, direction) and not each.is_3d):
        needed = math.hypot(end - lidar.x, side + abs(lidar.y)) + lidar.range_error
        gap = needed * min(lidar.field_of_view / (lidar.beams - 1), math.tau / lidar.beams)
        if lidar.range <= needed:
            problems.append(f"lidar.range ({lidar.range:g} m) does not reach past the car's nose, {needed:.3g} m away")
        elif gap >= lidar.thinnest_obstacle:
            problems.append(
                f"at the car's nose the beams are {gap:.3g} m apart, which proves nothing free: "
                f"raise lidar.thinnest_obstacle ({lidar.thinnest_obstacle:g} m) or lidar.beams"
            )
        else:
            return
    yield from problems


def _blind_in_3d(vehicle: Vehicle) -> Iterator[str]:
    if not vehicle.sees_in_3d:
        return
    body, direction, planar = vehicle.body, leading_direction(vehicle), [e for e in vehicle.lidars if not e.is_3d]
    if body.height is None or body.step is None:
        yield "a car with a 3D sensor needs body.height and body.step: its top, and the highest step it may drive over"
    sizes = derive_sizes(vehicle)
    if sizes.blind == math.inf:
        yield "no 3D sensor sees the ground where the car drives: check lidar.z, lidar.pitch and lidar.lowest"
    if sizes.blind > sizes.sight / 1.2:
        yield f"the nearest ground in view is {sizes.blind:.3g} m away, too far for so narrow a car: raise lidar.pitch"
    for key, size, least in ("thinnest_obstacle", sizes.thinnest, THINNEST), ("sample_gap", sizes.gap, 2):
        if not least * sizes.cell * (1 - 1e-9) <= size <= (most := 3 * body.width + sizes.blind):
            yield f"ground.{key} is {size:g}, and must be from {least * sizes.cell:.3g} to {most:.3g} m"
    if vehicle.braking_on_slope < vehicle.drive.braking / 4:
        yield f"a ground.slope of {vehicle.slope:g} leaves less than a quarter of drive.braking"
    if planar and not any(looks(each, direction) for each in planar):
        yield "only what planar lidars have seen too is free, and none looks where the car drives: check lidar.yaw"
    if vehicle.people.speed and not planar:
        yield "people.speed needs a planar lidar: clouds alone prove nothing about what moves"


def _unusable_sensors(vehicle: Vehicle) -> Iterator[str]:
    body, wheels, reach = vehicle.body, vehicle.wheels, max(vehicle.body.front + vehicle.body.rear, 0.5)
    for lidar in vehicle.lidars:
        if max(lidar.x - body.front, -body.rear - lidar.x, abs(lidar.y) - body.width / 2) > reach:
            yield f"lidar.x and lidar.y ({lidar.x:g}, {lidar.y:g}) are not on the car; they count from the rear axle"
    if not vehicle.odometry.scan_matching:
        for key, error, most in (("scale", wheels.scale - 1, 0.5), ("gyro_bias", wheels.gyro_bias, 0.2)):
            if abs(error) >= most:
                yield f"so large an error in wheels.{key} is cancelled only with odometry.scan_matching: true"
        if wheels.is_commanded:
            yield "a heading that is early by wheels.delay or wheels.lag needs odometry.scan_matching: true"
    if 3 * wariness(vehicle) > max(lidar.range for lidar in vehicle.lidars):
        yield f"people.speed ({vehicle.people.speed:g} m/s) needs more room round the car than lidar.range shows"
