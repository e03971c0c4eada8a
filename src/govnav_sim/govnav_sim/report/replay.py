"""The data from which the page's script draws the replay and the plots."""

from __future__ import annotations

import base64
import io
import math
from typing import TYPE_CHECKING, Any

import numpy as np
from PIL import Image

from govnav.geometry import Array, Pose
from govnav.mapping.grid_map import GridMap
from govnav.messages import Ellipse, Plan
from govnav.reasons import Reason
from govnav_sim.recorder import MAX_CLEARANCE, Frame, MapPatch, Recorder

if TYPE_CHECKING:
    from govnav_sim.run import Run

_PLOT_BUCKETS = 800
_PLAN_POINTS = 300
_MAP_SIDE = 2000  # pixels
_LETTERS = np.arange(63, 127, dtype=np.uint8)


def replay_data(run: Run, recorder: Recorder) -> dict[str, Any]:
    """Return plain lists and numbers. Lengths are in metres, except where `_pack` has made text of them."""
    vehicle, goal = run.options.simulated_vehicle, run.case.goal
    plans = {id(frame.plan): frame.plan for frame in recorder.frames if frame.plan is not None}
    plan_index = {key: index for index, key in enumerate(plans)}
    return {
        "body": vehicle.body.model_dump(),
        "limits": {
            "speed": [-vehicle.drive.reverse, vehicle.drive.forward],
            "lock": vehicle.lock,
            "room": MAX_CLEARANCE * vehicle.body.width,
        },
        "goal": [goal.x, goal.y, goal.yaw, vehicle.goal.position],
        "trajectory": np.round(_thin(run.trajectory), 3).T.tolist(),
        "world": _patch(_world_patch(run.simulator.world.grid, run.trajectory, vehicle.lidar.range)),
        "patches": [_patch(patch) for patch in recorder.patches],
        "plans": [_plan(plan) for plan in plans.values()],
        "frames": [_frame(frame, plan_index.get(id(frame.plan))) for frame in recorder.frames],
        "reasons": [[round(t, 3), reason.value] for t, reason in recorder.reasons],
        "meanings": {reason.value: [_kind(reason), reason.text] for reason in Reason},
    }


def _kind(reason: Reason) -> str:
    if reason is Reason.DRIVING:
        return "driving"
    return "fault" if reason.is_fault else "refusal" if reason.is_refusal else "waiting"


def _thin(trajectory: Array) -> Array:
    """Return a bounded number of rows, which keep the ends and every peak of speed and steering."""
    kept = {0, len(trajectory) - 1}
    for rows in np.array_split(np.arange(len(trajectory)), min(_PLOT_BUCKETS, len(trajectory))):
        values = trajectory[rows, 4:6]
        kept.update(rows[values.argmin(axis=0)], rows[values.argmax(axis=0)])
    return trajectory[sorted(kept)]


def _pack(points: Array, per_metre: int) -> str:
    """Return the steps in x and y from each point to the next, in whole units, as about one letter each.

    A step's sign is its lowest bit. Each letter holds five bits, lowest first, and a sixth if another letter follows.
    """
    units = np.round(np.nan_to_num(points.reshape(-1, 2)).clip(-1e9, 1e9) * per_metre).astype(np.int64)
    steps = np.diff(units, axis=0, prepend=0).reshape(-1, 1)
    rests = (2 * np.abs(steps) + (steps < 0)) >> np.arange(0, 45, 5)
    needed = rests > 0
    needed[:, 0] = True
    return _LETTERS[((rests & 31) + 32 * (rests > 31))[needed]].tobytes().decode()


def _numbers(*values: float) -> list[float | None]:
    return [round(float(value), 4) if math.isfinite(value) else None for value in values]


def _ellipse(ellipse: Ellipse) -> list[float | None]:
    return _numbers(*ellipse.centre, ellipse.along, ellipse.across)


def _plan(plan: Plan) -> str:
    count = len(plan.poses)
    return _pack(plan.poses[np.linspace(0, count - 1, min(count, _PLAN_POINTS)).round().astype(int), :2], 100)


def _frame(frame: Frame, plan: int | None) -> dict[str, Any]:
    state, view = frame.state, frame.view
    data: dict[str, Any] = {
        "car": _numbers(*frame.truth),
        "room": round(frame.true_clearance, 4),
        "reason": state.reason.value,
        "certified": bool(state.certified),
        "plan": plan,
        "hits": _pack(frame.hits, 100),
        "discs": np.round(frame.discs, 3).tolist(),
        "refused": _numbers(*state.refused_at) if state.refused_at and state.reason.is_refusal else None,
    }
    if view is not None:
        data["view"] = {
            "governor": _numbers(*state.point),
            "projected": _numbers(*view.projected_goal),
            "zone": _pack(view.zone, 500),
            "corners": view.zone.shape[1] if view.zone.size else 0,
            "ellipsoid": _ellipse(view.ellipsoid),
            "free": _ellipse(view.free_space),
            "margins": _numbers(view.bound, view.clearance),
        }
    return data


def _patch(patch: MapPatch) -> dict[str, Any]:
    return {
        "t": round(patch.t, 3),
        "origin": [float(value) for value in patch.origin],
        "resolution": float(patch.resolution),
        "shape": patch.shape,
        "png": base64.b64encode(patch.png).decode(),
    }


def _world_patch(grid: GridMap, trajectory: Array, reach: float) -> MapPatch:
    """Return the true map's solid cells within `reach` (m) of the box around the drive."""
    x, y, yaw = grid.origin
    local = (trajectory[:, 1] - x + 1j * (trajectory[:, 2] - y)) * np.exp(-1j * yaw)
    (row, last_row), (column, last_column) = (
        np.clip(np.array([axis.min() - reach, axis.max() + reach]) / grid.resolution, 0, None).astype(int).tolist()
        for axis in (local.imag, local.real)
    )
    image = Image.fromarray((grid.cells[row : last_row + 1, column : last_column + 1] != 0) * np.uint8(255))
    factor = math.ceil(max(image.size) / _MAP_SIDE)
    image = Image.fromarray((np.asarray(image.reduce(factor)) > 0).astype(np.uint8))
    image.putpalette(bytes([0, 0, 0, 176, 183, 194]))
    png = io.BytesIO()
    image.save(png, "PNG", transparency=0)
    corner = grid.origin.compose(Pose(column * grid.resolution, row * grid.resolution, 0.0))
    return MapPatch(0.0, corner, factor * grid.resolution, (image.height, image.width), png.getvalue())
