"""A Gazebo world from a map. As in the simulator, whatever is not free, or is off the map, is solid."""

from __future__ import annotations

from collections.abc import Iterable
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from govnav.errors import InputError
from govnav.geometry import Pose, wrap
from govnav.grid_map import FREE, GridMap
from govnav.vehicle import Vehicle
from govnav_ros.gazebo_joints import Chassis
from govnav_sim.terrain_file import Heights, Patch
from govnav_tools.gazebo.car import FRICTION
from govnav_tools.gazebo.sdf import add, add_system, document, material, to_text
from govnav_tools.gazebo.terrain import Box, extremes, ground_boxes, overhang_box

STEP = 0.0025
"""s of physics. It divides the usual sensor periods, and each step costs every node a `/clock` message."""

Mask = NDArray[np.bool_]
Block = tuple[slice, slice]
"""Rows and columns."""

_GRIP = {"friction": {"ode": {"mu": FRICTION, "mu2": FRICTION}}}


def wall_height(vehicle: Vehicle) -> float:
    """Return the height (m) of walls that the vehicle's sensors cannot miss."""
    chassis = Chassis.inside(vehicle.body)
    return 3 * max(chassis.mount(each)[2] for each in vehicle.lidars)


def world_sdf(grid: GridMap, height: float, heights: Heights | None = None) -> str:
    """Return a world whose frame is the map's, with its `heights`, and walls `height` (m) above the highest ground."""
    free = grid.cells == FREE
    if not free.any():
        raise InputError("the map has no free cell")
    root = document()
    world = add(root, "world", "govnav")
    add(world, "physics", "default", max_step_size=STEP, real_time_factor=1).set("type", "ode")
    # Listing one system turns Gazebo's default ones off.
    for system in ("Physics", "UserCommands", "SceneBroadcaster"):
        add_system(world, system)
    add_system(world, "Sensors", render_engine="ogre2")
    add(world, "light", "sun", direction=(-0.4, 0.3, -0.9), diffuse=(0.9, 0.9, 0.9, 1)).set("type", "directional")

    rows, columns = free.shape
    size = grid.resolution
    middle = grid.origin.compose(Pose(columns * size / 2, rows * size / 2, 0.0))
    floor, summit = extremes(heights.ground if heights else ())
    ground = add(add(world, "model", "ground", static=True, pose=_pose(middle, floor)), "link", "ground")
    plane = {"plane": {"normal": (0, 0, 1), "size": ((columns + 2) * size, (rows + 2) * size)}}
    add(ground, "collision", "ground", geometry=plane, surface=_GRIP)
    add(ground, "visual", "floor", geometry=plane, material=material(0.85, 0.85, 0.85))

    if heights is not None:
        level = Patch(
            x=middle.x, y=middle.y, yaw=wrap(middle.yaw), length=columns * size, width=rows * size, height=0.0
        )
        _add_boxes(world, "terrain", ground_boxes([level, *heights.ground], floor, size))
        _add_boxes(world, "overhangs", map(overhang_box, heights.overhangs))

    height += summit - floor
    walls = add(add(world, "model", "walls", static=True, pose=_pose(grid.origin, floor)), "link", "walls")
    for index, (ys, xs) in enumerate(cover(np.pad(~free, 1, constant_values=True))):
        centre = Pose(((xs.start + xs.stop) / 2 - 1) * size, ((ys.start + ys.stop) / 2 - 1) * size, 0.0)
        pose = _pose(centre, height / 2)
        box = {"box": {"size": ((xs.stop - xs.start) * size, (ys.stop - ys.start) * size, height)}}
        add(walls, "collision", f"box{index}", pose=pose, geometry=box)
        add(walls, "visual", f"visual{index}", pose=pose, geometry=box, material=material(0.55, 0.5, 0.45))
    return to_text(root)


def _add_boxes(world: Element, name: str, boxes: Iterable[Box]) -> None:
    link = add(add(world, "model", name, static=True), "link", name)
    for index, (pose, size) in enumerate(boxes):
        box = {"box": {"size": size}}
        add(link, "collision", f"box{index}", pose=pose, geometry=box, surface=_GRIP)
        add(link, "visual", f"visual{index}", pose=pose, geometry=box, material=material(0.65, 0.65, 0.6))


def cover(solid: Mask) -> list[Block]:
    """Return few blocks, all solid, that between them hold every solid cell that touches a free one.

    Blocks may overlap. Cells deeper inside can be neither seen nor reached, and may be left out.
    """
    wanted = solid & ndimage.binary_dilation(~solid, np.ones((3, 3), dtype=bool))
    blocks = []
    for row, column in np.argwhere(wanted).tolist():
        if wanted[row, column]:
            wide, tall = _grow(solid, row, column), _grow(solid.T, column, row)[::-1]
            block = max(wide, tall, key=lambda block: np.count_nonzero(wanted[block]))
            wanted[block] = False
            blocks.append(block)
    return blocks


def _grow(solid: Mask, row: int, column: int) -> Block:
    """The solid run along the row through a cell, thickened as far as it stays solid."""
    left = column + 1 - _leading(solid[row, column::-1])
    columns = slice(left, column + _leading(solid[row, column:]))
    low, high = row, row + 1
    while low > 0 and solid[low - 1, columns].all():
        low -= 1
    while high < len(solid) and solid[high, columns].all():
        high += 1
    return slice(low, high), columns


def _leading(line: Mask) -> int:
    """How many true values a line starts with."""
    return len(line) if line.all() else int(line.argmin())


def _pose(pose: Pose, z: float) -> tuple[float, ...]:
    return pose.x, pose.y, z, 0.0, 0.0, pose.yaw
