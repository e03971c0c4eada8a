"""What a few clouds show of their sensor: its height and tilt above the floor, its view, and its noise."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from govnav.errors import InputError
from govnav.geometry import Array
from govnav.vehicle.sight import OPTICAL, angles_of
from govnav_tools.calibration.keys import Values

TILT = math.radians(35)
"""The most by which /tf may be wrong about which way is down."""
FLOOR = 0.015
"""m within which a point lies on a plane."""
LEAST_FLOOR = 100
"""Points of a cloud that must lie on the floor."""
NEIGHBOURS = 12
"""Points that a flat patch is fitted to."""
RING = 0.0025
"""rad of elevation without a point that part two rings."""


def survey(clouds: Sequence[Array], to_car: Array, topic: str) -> Values:
    """Return the keys of a `lidar` that clouds from a flat floor show, given the rotation that /tf gives them."""
    clouds = [points for points in clouds if len(points) >= LEAST_FLOOR]
    if not clouds:
        raise InputError(
            f"the clouds on {topic} hold almost no points: if that is not a sensor's main cloud, choose the topics "
            "with --cloud-topic"
        )
    # A camera sees only what lies along its z axis, which no lidar does.
    ahead = np.concatenate([points[:, 2] / np.linalg.norm(points, axis=1) for points in clouds])
    optical = bool(ahead.min() > 0 and np.median(ahead) > math.cos(math.pi / 4))
    if optical:
        clouds, to_car = [points @ OPTICAL.T for points in clouds], to_car @ OPTICAL.T
    random = np.random.default_rng(0)
    planes = [plane for points in clouds if (plane := _floor(points, to_car[2], random)) is not None]
    if 2 * len(planes) < len(clouds):
        raise InputError(
            f"the clouds on {topic} show no floor: check that they are in the sensor's own frame and that its "
            "transform is right, and record on open, flat ground"
        )
    *up, height = np.median(planes, axis=0)
    roll, pitch, yaw = angles_of(_levelled(to_car, np.array(up) / np.linalg.norm(up)))
    pose = {"z": float(height), "roll": roll, "pitch": pitch, "yaw": yaw, "optical": optical}
    return pose | _view(clouds, random) | _noise(clouds, random)


def _levelled(to_car: Array, up: Array) -> Array:
    """Return the nearest rotation that takes this direction of the sensor to the car's z axis."""
    x, y, z = to_car @ up
    back = [[1 - x * x / (1 + z), -x * y / (1 + z), -x], [-x * y / (1 + z), 1 - y * y / (1 + z), -y], [x, y, z]]
    return np.asarray(back @ to_car)


def _floor(points: Array, up: Array, random: np.random.Generator) -> Array | None:
    """Return the normal and the depth of the plane below the sensor that holds most points, by RANSAC."""
    below = points[points @ up < math.sin(TILT) * np.linalg.norm(points, axis=1)]
    if len(below) < LEAST_FLOOR:
        return None
    steep = below[np.argsort(below @ up / np.linalg.norm(below, axis=1))[: max(len(below) // 3, LEAST_FLOOR)]]
    some, (a, b, c) = below[:: len(below) // 2000 + 1], steep[random.integers(len(steep), size=(3, 300))]
    normals = np.cross(b - a, c - a)
    normals /= np.copysign(np.linalg.norm(normals, axis=1) + 1e-12, normals @ up)[:, None]
    depths = -(normals * a).sum(axis=1)
    votes = (np.abs(some @ normals.T + depths) < FLOOR).sum(axis=0) * (normals @ up > math.cos(TILT)) * (depths > FLOOR)
    if not votes.any():
        return None
    normal, depth = normals[votes.argmax()], depths[votes.argmax()]
    for _ in range(3):
        if len(on := below[np.abs(below @ normal + depth) < FLOOR]) < LEAST_FLOOR:
            return None
        # A range errs along its ray, so its inverse is fitted: on a plane, that is linear in the ray's direction.
        ranges = np.linalg.norm(on, axis=1, keepdims=True)
        plane = np.linalg.lstsq(on / ranges, -1 / ranges[:, 0], rcond=None)[0]
        normal, depth = plane / np.linalg.norm(plane), 1 / np.linalg.norm(plane)
    return np.append(normal, depth)


def _directions(points: Array) -> tuple[Array, Array]:
    return np.arctan2(points[:, 1], points[:, 0]), np.arctan2(points[:, 2], np.hypot(points[:, 0], points[:, 1]))


def _view(clouds: Sequence[Array], random: np.random.Generator) -> Values:
    """The view is the part that the beams fill in every direction, and the spacing that of their wider gaps."""
    points = np.concatenate(clouds)
    bearings, elevations = _directions(points)
    half = min(float(bearings.max()), float(-bearings.min()))
    if half <= 0:
        raise InputError("a 3D sensor must look along the x axis of its frame, or along z if it is a camera")
    sectors = np.floor((bearings / half + 1) * 12)
    ends = np.array([(part.min(), part.max()) for k in range(24) if len(part := elevations[sectors == k])])
    # The rows of an image bend towards its middle. A lidar's do not, but may have met nothing in some directions.
    lowest, highest = ends[:, 0].max(), ends[:, 1].min()
    if half >= math.pi / 2:
        lowest, highest = np.median(ends[:, 0]), np.quantile(ends[:, 1], 0.9)
    inside = np.sort(elevations[(elevations >= lowest - RING) & (elevations <= highest + RING)])
    gaps = np.diff(inside)
    if gaps[gaps > RING].sum() > 0.7 * (highest - lowest):
        # Rings may be sparser far from the level, where no missing return matters.
        rise = float(gaps[np.abs(inside[1:]) <= np.abs(inside[1:][gaps > RING]).min() + 0.17].max())
        ring = [np.sort(b[np.abs(e - inside[0]) < RING]) for b, e in map(_directions, clouds)]
        turn = float(np.median(np.concatenate([np.diff(each) for each in ring])))
    else:
        probes = random.uniform((-half, lowest), (half, (2 * lowest + highest) / 3), (500, 2))
        away = np.concatenate([KDTree(np.column_stack(_directions(each))).query(probes)[0] for each in clouds[:8]])
        rise = turn = 2 * float(np.quantile(away[away < 4 * np.median(away)], 0.9))
    view = math.tau if half > 0.95 * math.pi else 2 * half
    return {
        "field_of_view": view,
        "beams": max(round(view / max(turn, 1e-3)) + 1, 2),
        "rows": min(max(round((highest - lowest) / rise) + 1, 2), 2048),
        "lowest": float(lowest),
        "highest": float(highest),
        "range": float(np.quantile(np.linalg.norm(points, axis=1), 0.9995)),
    }


def _noise(clouds: Sequence[Array], random: np.random.Generator) -> Values:
    """Return three standard deviations of the ranges, from how rough small patches look at each range."""
    found = []
    for points in clouds[:: len(clouds) // 12 + 1]:
        ranges = np.linalg.norm(points, axis=1)
        rays = points / ranges[:, None]
        patches = KDTree(rays).query(rays[random.integers(len(rays), size=1500)], NEIGHBOURS)[1]
        basis, inverse = np.linalg.qr(rays[patches])[0], 1 / ranges[patches]
        rough = inverse - np.einsum("pij,pkj,pk->pi", basis, basis, inverse)
        middle = np.median(ranges[patches], axis=1)
        found.append(np.column_stack([middle, middle**2 * np.sqrt((rough**2).sum(axis=1) / (NEIGHBOURS - 3))]))
    rows = np.vstack(found)
    parts = np.array_split(rows[np.argsort(rows[:, 0])][: int(0.9 * len(rows))], 6)
    # The median leaves out edges, and is 0.963 of a deviation that has nine degrees of freedom.
    ranges, errors = (np.array([np.median(part, axis=0) for part in parts]) * (1.0, 3 / 0.963)).T
    if errors[-1] <= 2 * errors[0]:
        return {"range_error": max(float(errors.max()), 0.002), "far_error": 0.0}
    growth = min(float((errors / ranges**2)[len(ranges) // 2 :].max()), 0.05)
    return {"range_error": max(float(errors[errors > growth * ranges**2].max(initial=0.0)), 0.002), "far_error": growth}
