"""The data from which the page's script draws the replay and the plots."""

from __future__ import annotations

import base64
import io
import math
from typing import Any, Protocol

import numpy as np
from PIL import Image

from govnav.geometry import Array, Pose
from govnav.grid_map import GridMap
from govnav.limits import Limit, describe_limit
from govnav.messages import Change, Ellipse, Intervention
from govnav.reasons import Reason
from govnav.vehicle import Vehicle
from govnav_sim.interventions import InterventionLog
from govnav_sim.recorder import MAX_CLEARANCE, Frame, MapPatch, Recorder

_PLOT_BUCKETS = 800
_PLAN_POINTS = 300
_LINE_POINTS = 20_000
_MAP_SIDE = 2000  # pixels
_SOLID, _SEEN = (176, 183, 194), (86, 96, 112)
_LETTERS = np.arange(63, 127, dtype=np.uint8)


class Drive(Protocol):
    """A simulated run, or a real one."""

    @property
    def result(self) -> dict[str, Any]:
        """The content of result.json."""

    @property
    def trajectory(self) -> Array:
        """Rows of (t, x, y, yaw, steering, speed)."""

    @property
    def vehicle(self) -> Vehicle:
        """The car."""

    @property
    def world(self) -> GridMap | None:
        """The true map, if there is one."""

    @property
    def line(self) -> Array | None:
        """Rows of (x, y) along the route, if one is known."""

    @property
    def recorder(self) -> Recorder | None:
        """What the report is made from."""


def replay_data(run: Drive, recorder: Recorder) -> dict[str, Any]:
    """Return plain lists and numbers. Lengths are in metres, except where `_pack` has made text of them."""
    vehicle, goal = run.vehicle, run.result["goal"]
    world = _returns(recorder.frames, vehicle) if run.world is None else run.world
    plans = {id(frame.plan): frame.plan for frame in recorder.frames if frame.plan is not None}
    plan_index = {key: index for index, key in enumerate(plans)}
    return {
        "body": vehicle.body.model_dump(),
        "limits": {
            "speed": [-vehicle.drive.reverse, vehicle.drive.forward],
            "lock": vehicle.lock,
            "room": MAX_CLEARANCE * vehicle.body.width,
        },
        "goal": goal and [*goal, (run.result.get("tolerance") or [vehicle.goal.position])[0]],
        "route": None if run.line is None else _polyline(run.line, _LINE_POINTS),
        "real": run.world is None,
        "trajectory": np.round(_thin(run.trajectory), 3).T.tolist(),
        "world": _patch(_world_patch(world, run.trajectory, vehicle.lidar.range, _SOLID if run.world else _SEEN)),
        "terrain": recorder.terrain and recorder.terrain.heights.model_dump(),
        "patches": [_patch(patch) for patch in recorder.patches],
        "plans": [_polyline(plan.poses, _PLAN_POINTS) for plan in plans.values()],
        "frames": [_frame(frame, plan_index.get(id(frame.plan))) for frame in recorder.frames],
        "reasons": [[round(t, 3), reason.value] for t, reason in recorder.reasons],
        "meanings": {reason.value: [_kind(reason), reason.text] for reason in Reason},
        "limited": {limit.value: f"below top speed: {limit.text} ({limit.key})" for limit in Limit},
        "guard": _guard(recorder.interventions) if recorder.interventions.samples else None,
        "unguarded": run.result.get("guard") == "off",
    }


def _guard(log: InterventionLog) -> dict[str, Any]:
    """Return the commands as columns, with nothing where no driver had the car, and rows of (t, x, y, yaw)."""
    rows = [(round(t, 3), *(_commands(each) if each else [None] * 5)) for t, each in log.samples]
    names = "times", "change", "askedSpeed", "askedSteering", "speed", "steering"
    crashes = [_numbers(t, *pose) for t, pose in log.crashes]
    return dict(zip(names, zip(*rows, strict=True), strict=True)) | {"crashes": crashes}


def _commands(intervention: Intervention) -> list[Any]:
    asked = intervention.asked
    return [
        intervention.change.value,
        *_numbers(asked.speed, asked.steering, intervention.speed, intervention.steering),
    ]


def _kind(reason: Reason) -> str:
    if reason in (Reason.DRIVING, Reason.GUARDING):
        return "driving"
    return "fault" if reason.is_fault else "refusal" if reason.is_refusal or reason is Reason.CREEPING else "waiting"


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


def _polyline(rows: Array, most: int) -> str:
    return _pack(rows[np.linspace(0, len(rows) - 1, min(len(rows), most)).round().astype(int), :2], 100)


def _frame(frame: Frame, plan: int | None) -> dict[str, Any]:
    state, view = frame.state, frame.view
    data: dict[str, Any] = {
        "car": _numbers(*frame.truth),
        "room": frame.true_clearance and round(frame.true_clearance, 4),
        "reason": state.reason.value,
        "certified": bool(state.certified),
        "plan": plan,
        "hits": _pack(frame.hits, 100),
        "discs": np.round(frame.discs, 3).tolist(),
        "refused": _numbers(*state.refused_at) if state.refused_at and state.reason.is_refusal else None,
    }
    if intervention := state.intervention:
        passed = intervention.change is Change.PASSED
        data["guard"] = {
            "commands": _commands(intervention),
            "why": "" if passed else describe_limit(intervention.cause)[1] or intervention.cause,
            "crash": intervention.crash and _numbers(*intervention.crash),
        }
        data["refused"] = _numbers(*intervention.point) if intervention.point and not passed else data["refused"]
    elif state.limit_key:
        data["limit"] = state.limited_by
    if len(frame.movers):
        data["movers"] = np.round(frame.movers, 3).tolist()
    if frame.hazards:
        data["hazards"] = {cause.value: _pack(points, 50) for cause, points in frame.hazards.items()}
    if any(frame.anchor):
        data["anchor"] = _numbers(*frame.anchor)
    if frame.odometry is not None and frame.odometry.drift is not None:
        data["matching"], data["drift"] = frame.odometry.matching.value, _numbers(*frame.odometry.drift)
    if view is not None:
        data["view"] = {
            "governor": _numbers(*state.point),
            "projected": _numbers(*view.projected_goal),
            "zone": _pack(view.zone, 500),
            "corners": view.zone.shape[1] if view.zone.size else 0,
            "ellipsoid": _ellipse(view.ellipsoid),
            "stop": np.round(view.stop[:-1, 1:], 3).tolist(),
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


def _returns(frames: list[Frame], vehicle: Vehicle) -> GridMap:
    """Return a map that is solid wherever the scan of some frame had a return."""
    points = np.concatenate([np.zeros((0, 2)), *(np.vstack([frame.truth[1:3], frame.hits]) for frame in frames)])
    low = points.min(axis=0) if len(points) else np.zeros(2)
    resolution = max(vehicle.body.width / 10, float((points - low).max(initial=0.0)) / _MAP_SIDE)
    columns, rows = ((points - low) / resolution).astype(int).T
    cells = np.zeros((rows.max(initial=0) + 1, columns.max(initial=0) + 1), np.int8)
    for frame in frames:
        columns, rows = ((frame.hits - low) / resolution).astype(int).T
        cells[rows, columns] = 100
    return GridMap(cells, resolution, Pose(float(low[0]), float(low[1]), 0.0))


def _world_patch(grid: GridMap, trajectory: Array, reach: float, colour: tuple[int, int, int]) -> MapPatch:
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
    image.putpalette(bytes([0, 0, 0, *colour]))
    png = io.BytesIO()
    image.save(png, "PNG", transparency=0)
    corner = grid.origin.compose(Pose(column * grid.resolution, row * grid.resolution, 0.0))
    return MapPatch(0.0, corner, factor * grid.resolution, (image.height, image.width), png.getvalue())
