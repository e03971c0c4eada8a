"""The true heights: how the body stands on the ground, and where a ray meets the ground or an overhang."""

from __future__ import annotations

import math

import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

from govnav.compiled import kernel
from govnav.geometry import Array, Pose
from govnav.vehicle import Body
from govnav_sim.terrain_file import Heights, Rectangle

X, Y, COS, SIN, HALF_LENGTH, HALF_WIDTH = range(6)
HEIGHT, SLOPE = BOTTOM, TOP = 6, 7
"""The columns of a box. The last two are those of a patch of ground, or of an overhang."""


def body_height(body: Body) -> float:
    """Return the body's height (m). A car that states none is as high as it is wide."""
    return body.height or body.width


def body_step(body: Body) -> float:
    """Return the highest step (m) that the car can take. Unstated, it is a tenth of its width."""
    return body.step or body.width / 10


def _row(box: Rectangle, *heights: float) -> list[float]:
    return [box.x, box.y, math.cos(box.yaw), math.sin(box.yaw), box.length / 2, box.width / 2, *heights]


class Terrain:
    """`patches` and `overhangs` have a row for each box. With neither, it is level ground."""

    def __init__(self, heights: Heights) -> None:
        self.heights = heights
        self.patches = np.array([_row(each, each.height, each.slope) for each in heights.ground]).reshape(-1, 8)
        self.overhangs = np.array([_row(each, each.bottom, each.top) for each in heights.overhangs]).reshape(-1, 8)

    def ground(self, points: Array) -> tuple[Array, NDArray[np.intp]]:
        """Return the ground's height (m) at rows of (x, y), and the patch that each lies on, or -1."""
        return _ground(self.patches, np.ascontiguousarray(points, float))

    def stance(self, body: Body, pose: Pose) -> Array:
        """Return the 3 by 4 matrix that takes points from the body's frame to the map's.

        The body lies on the plane that best fits the ground under four wheels at the ends of its axles.
        """
        return _stance(self.patches, float(pose.x), float(pose.y), float(pose.yaw), body.wheelbase, body.width)

    def cast(self, rays: Array, reach: float) -> Array:
        """Return the exact range (m) of each ray, a row of a start and a unit vector, or infinity beyond `reach`."""
        return _cast(self.patches, self.overhangs, rays, float(reach))


LEVEL = Terrain(Heights.model_validate({}))


@kernel
def _ground_at(patches: Array, x: float, y: float) -> tuple[float, int]:
    for k in range(len(patches) - 1, -1, -1):
        dx, dy, cos, sin = x - patches[k, X], y - patches[k, Y], patches[k, COS], patches[k, SIN]
        along = cos * dx + sin * dy
        if abs(along) <= patches[k, HALF_LENGTH] and abs(cos * dy - sin * dx) <= patches[k, HALF_WIDTH]:
            return patches[k, HEIGHT] + patches[k, SLOPE] * along, k
    return 0.0, -1


@kernel
def _ground(patches: Array, points: Array) -> tuple[Array, NDArray[np.intp]]:
    heights, owners = np.empty(len(points)), np.empty(len(points), np.intp)
    for k in range(len(points)):
        heights[k], owners[k] = _ground_at(patches, points[k, 0], points[k, 1])
    return heights, owners


@kernel
def _stance(patches: Array, x: float, y: float, yaw: float, wheelbase: float, width: float) -> Array:
    cos, sin, rear, front, tilt = math.cos(yaw), math.sin(yaw), 0.0, 0.0, 0.0
    for side in (-0.5, 0.5):
        wx, wy = x - sin * side * width, y + cos * side * width
        behind, ahead = (
            _ground_at(patches, wx, wy)[0],
            _ground_at(patches, wx + cos * wheelbase, wy + sin * wheelbase)[0],
        )
        rear, front, tilt = rear + behind / 2, front + ahead / 2, tilt + side * (behind + ahead) / width
    pitch = math.atan2(rear - front, wheelbase)
    cp, sp = math.cos(pitch), math.sin(pitch)
    cr, sr = math.cos(math.atan(tilt * cp)), math.sin(math.atan(tilt * cp))
    stance = np.empty((3, 4))
    stance[0, 0], stance[0, 1], stance[0, 2] = cos * cp, cos * sp * sr - sin * cr, cos * sp * cr + sin * sr
    stance[1, 0], stance[1, 1], stance[1, 2] = sin * cp, sin * sp * sr + cos * cr, sin * sp * cr - cos * sr
    stance[2, 0], stance[2, 1], stance[2, 2] = -sp, cp * sr, cp * cr
    stance[0, 3], stance[1, 3], stance[2, 3] = x, y, rear
    return stance


@kernel
def between(start: float, rate: float, low: float, high: float) -> tuple[float, float]:
    """Return from when until when a value that changes at a steady rate lies between two others."""
    if rate == 0:
        return (-np.inf, np.inf) if low <= start <= high else (np.inf, -np.inf)
    one, other = (low - start) / rate, (high - start) / rate
    return min(one, other), max(one, other)


@register_jitable(inline="always")
def _above(boxes: Array, k: int, x: float, y: float, dx: float, dy: float) -> tuple[float, float]:
    """Return from where to where a ray is over a box's rectangle."""
    x, y, cos, sin = x - boxes[k, X], y - boxes[k, Y], boxes[k, COS], boxes[k, SIN]
    a, b = between(cos * x + sin * y, cos * dx + sin * dy, -boxes[k, HALF_LENGTH], boxes[k, HALF_LENGTH])
    c, d = between(cos * y - sin * x, cos * dy - sin * dx, -boxes[k, HALF_WIDTH], boxes[k, HALF_WIDTH])
    return max(a, c), min(b, d)


@kernel
def _cast(patches: Array, overhangs: Array, rays: Array, reach: float) -> Array:
    ranges, spans, crossed = np.empty(len(rays)), np.empty((len(patches), 2)), np.empty(len(patches), np.intp)
    for ray in range(len(rays)):
        x, y, z, dx, dy, dz = rays[ray, 0], rays[ray, 1], rays[ray, 2], rays[ray, 3], rays[ray, 4], rays[ray, 5]
        hit, count = np.inf, 0
        for k in range(len(overhangs)):
            low, high = between(z, dz, overhangs[k, BOTTOM], overhangs[k, TOP])
            if high > 0:
                enter, leave = _above(overhangs, k, x, y, dx, dy)
                if max(enter, low, 0.0) < min(leave, high):
                    hit = min(hit, max(enter, low, 0.0))
        for k in range(len(patches)):
            enter, leave = _above(patches, k, x, y, dx, dy)
            if max(enter, 0.0) < leave:
                spans[count, 0], spans[count, 1], crossed[count], count = enter, leave, k, count + 1
        t = 0.0
        while t < min(hit, reach):  # Each turn takes a stretch over which the ground is one plane.
            until, above, sinking = np.inf, z + t * dz, -dz
            for n in range(count - 1, -1, -1):
                if spans[n, 0] > t:
                    until = min(until, spans[n, 0])
                elif t < spans[n, 1]:
                    k, until = crossed[n], min(until, spans[n, 1])
                    rise_x, rise_y = patches[k, SLOPE] * patches[k, COS], patches[k, SLOPE] * patches[k, SIN]
                    above -= patches[k, HEIGHT] + rise_x * (x + t * dx - patches[k, X])
                    above -= rise_y * (y + t * dy - patches[k, Y])
                    sinking += rise_x * dx + rise_y * dy
                    break
            # Between two patches that abut, rounding may leave a sliver of the ground at zero.
            if until - t > 1e-9:
                if above <= 0:
                    hit = t
                elif sinking > 0 and t + above / sinking <= until:
                    hit = min(hit, t + above / sinking)
            t = until
        ranges[ray] = hit if hit <= reach else np.inf
    return ranges
