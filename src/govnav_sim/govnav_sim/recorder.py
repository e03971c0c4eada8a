"""What a run's report needs, kept in bounded memory however long the run is."""

from __future__ import annotations

import io
import math
from collections import defaultdict, deque
from dataclasses import dataclass, fields
from typing import Protocol

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from govnav.geometry import Array, Pose
from govnav.grid_map import GridMap
from govnav.messages import GovernorState, Matching, Odometry, Plan, Scan, View
from govnav.perception.sweep import as_fired
from govnav.reasons import Reason
from govnav.vehicle import Vehicle
from govnav_sim.interventions import InterventionLog
from govnav_sim.plant import TrueState
from govnav_sim.simulator import Simulator
from govnav_sim.world import NO_DISCS

MAX_FRAMES = 500
MAX_REASONS = 2000
MAX_CLEARANCE = 4
"""Body widths, beyond which a frame's true clearance is not measured."""

_FRAME_INTERVAL = 0.08  # s, at first
_MAP_INTERVAL = 0.5  # s, at first
_MAP_SHARE = 0.02  # of the time so far, later on
_SCAN_POINTS = 270
_HAZARD_POINTS = 400  # of each kind
_TOP = 0.9  # of the top speed
_TRAIL = 2.0  # s of the car's past, in which a scan can be placed

_UNCHANGED, _UNKNOWN, _FREE, _OCCUPIED = range(4)
_PALETTE = bytes([0, 0, 0, 205, 210, 218, 255, 255, 255, 30, 36, 48])


class Watched(Protocol):
    """A simulator, or a real car as its odometry shows it."""

    vehicle: Vehicle

    @property
    def state(self) -> TrueState:
        """The best that is known of the car now."""


@dataclass(frozen=True, eq=False)
class Frame:
    """One moment of the replay. `hits` holds (x, y) of the scan's returns, and `discs` the true moving obstacles.

    `state`, `view`, `plan`, `movers`, `hazards` and the discovered map are in the frame of `odometry`, which lies at
    `anchor`.
    """

    truth: TrueState
    true_clearance: float | None
    state: GovernorState
    view: View | None
    plan: Plan | None
    hits: Array
    discs: Array
    odometry: Odometry | None
    anchor: Pose
    movers: Array
    hazards: dict[Reason, Array]


@dataclass(frozen=True)
class MapPatch:
    """What changed in the discovered map by time `t`, as a PNG that is clear elsewhere. Its top row has the least y."""

    t: float
    origin: Pose
    resolution: float
    shape: tuple[int, int]
    png: bytes


class Recorder:
    """Takes the stack's messages as they come, late or never, and dates them by the car's clock."""

    def __init__(self, simulator: Watched) -> None:
        self._car = simulator
        self._interval = _FRAME_INTERVAL
        self._scans: dict[int, Scan] = {}
        self._hits: dict[int, Array] = {}
        self._trail = deque([simulator.state])
        self._odometry: Odometry | None = None
        self._measured_at = simulator.state.t
        self.anchor = Pose(0.0, 0.0, 0.0)
        """Where the stack's frame lies by the last odometry."""
        self.matching: defaultdict[Matching, float] = defaultdict(float)
        """The seconds spent in each state of scan matching."""
        self.limits: defaultdict[str, float] = defaultdict(float)
        """The seconds for which each limit held the car below its top speed. Those at that speed have no name."""
        self._limit: tuple[str | None, float] = None, 0.0
        self.interventions = InterventionLog(simulator.vehicle)
        self.movers = np.zeros((0, 5))
        """What the governor tracks now."""
        self._hazards: dict[Reason, Array] = {}
        self.terrain = simulator.world.terrain if isinstance(simulator, Simulator) else None
        self._plan: Plan | None = None
        self._mapped_at = -math.inf
        self._shades = np.zeros((0, 0), dtype=np.uint8)
        self.frames: list[Frame] = []
        self.patches: list[MapPatch] = []
        self.reasons: list[tuple[float, Reason]] = []
        """The times at which the governor's reason changed, for the last `MAX_REASONS` changes."""
        self.map: GridMap | None = None
        """The last map given."""

    @property
    def wants_frame(self) -> bool:
        """Whether `on_frame` would keep a frame now."""
        return not self.frames or self._car.state.t >= self.frames[-1].truth.t + self._interval - 1e-6

    @property
    def wants_map(self) -> bool:
        """Whether it is time for another `on_map`."""
        now = self._car.state.t
        return now >= self._mapped_at + max(_MAP_INTERVAL, _MAP_SHARE * now)

    def on_odometry(self, odometry: Odometry, anchor: Pose) -> None:
        """Take the odometry that the stack drives by, and the place of its frame."""
        now = self._follow()
        self.matching[odometry.matching] += now - self._measured_at
        self._odometry, self.anchor, self._measured_at = odometry, anchor, now

    def on_scan(self, scan: Scan) -> None:
        """Take a scan as its driver sent it, stamped by the car's clock."""
        self._follow()
        if len(scan.ranges) > 1:
            self._scans[scan.lidar] = scan

    def on_hazards(self, hazards: dict[Reason, Array]) -> None:
        """Take the places that 3D sensors find blocked, by cause. Those nearest to the car are kept."""
        x, y, _ = self.anchor.inverse().compose(self._car.state.pose)
        side = self._car.vehicle.body.width / 4
        for cause, points in hazards.items():
            spread = points[np.unique(np.floor(points / side) @ (1, 1j), return_index=True)[1]]
            self._hazards[cause] = spread[np.sort(np.hypot(*(spread - (x, y)).T).argsort()[:_HAZARD_POINTS])]

    def on_plan(self, plan: Plan) -> None:
        """Take a plan."""
        self._plan = plan

    def on_reason(self, reason: Reason) -> None:
        """Take the governor's reason."""
        self._follow()
        if not self.reasons or self.reasons[-1][1] is not reason:
            self.reasons.append((self._car.state.t, reason))
            del self.reasons[:-MAX_REASONS]

    def on_frame(self, state: GovernorState, view: View | None, *, last: bool = False) -> None:
        """Take the governor's state and view, and keep a frame if one is due or this is the last."""
        self.on_reason(state.reason)
        (name, since), now = self._limit, self._car.state.t
        if name is not None:
            self.limits[name] += max(now - since, 0.0)
        at_top = state.reason is Reason.DRIVING and abs(state.speed) > _TOP * self._car.vehicle.top_speed
        self._limit = None if state.intervention else state.limited_by or ("" if at_top else None), now
        self.interventions.add(now, state.intervention, self.anchor)
        if not (last or self.wants_frame):
            return
        if len(self.frames) >= MAX_FRAMES:
            self.frames = self.frames[::2]
            self._interval = (self.frames[-1].truth.t - self.frames[0].truth.t) / (len(self.frames) - 1)
        car, clearance, discs = self._car, None, NO_DISCS
        if isinstance(car, Simulator):
            clearance, discs = car.clearance(MAX_CLEARANCE * car.vehicle.body.width), car.discs()
        self._hits |= {lidar: self._place(as_fired(scan, car.vehicle)) for lidar, scan in self._scans.items()}
        self._scans.clear()
        hits = np.concatenate([np.zeros((0, 2)), *self._hits.values()])
        believed = self._odometry, self.anchor, self.movers, self._hazards.copy()
        if view is not None:  # A governor's view measures the free space only when it is read, and that will change.
            view = View(*(getattr(view, field.name) for field in fields(View)))
        self.frames.append(Frame(car.state, clearance, state, view, self._plan, hits, discs, *believed))

    def on_map(self, grid: GridMap | None) -> None:
        """Take the planner's map."""
        self._mapped_at = self._car.state.t
        if grid is None:
            return
        shades = np.uint8(_UNKNOWN) + (grid.cells >= 0) + (grid.cells >= 50)
        changed = shades != self._shades_on(grid)
        self.map, self._shades = grid, shades
        rows, columns = np.flatnonzero(changed.any(axis=1)), np.flatnonzero(changed.any(axis=0))
        if not len(rows):
            return
        box = np.s_[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1]
        image = Image.fromarray(shades[box] * changed[box])
        image.putpalette(_PALETTE)
        png = io.BytesIO()
        image.save(png, "PNG", transparency=_UNCHANGED, compress_level=3)
        corner = grid.origin.compose(Pose(float(columns[0] * grid.resolution), float(rows[0] * grid.resolution), 0.0))
        shape = (image.height, image.width)
        self.patches.append(MapPatch(self._mapped_at, corner, grid.resolution, shape, png.getvalue()))

    def _shades_on(self, grid: GridMap) -> NDArray[np.uint8]:
        """Return the last map's shades on the cells of this one, which may have grown or moved."""
        shades = np.full(grid.cells.shape, _UNKNOWN, dtype=np.uint8)
        if self.map is None or self.map.resolution != grid.resolution:
            return shades
        x, y, yaw = grid.origin.inverse().compose(self.map.origin)
        row, column = round(y / grid.resolution), round(x / grid.resolution)
        if abs(yaw) < 1e-9:
            old = self._shades[max(-row, 0) :, max(-column, 0) :]
            new = shades[max(row, 0) :, max(column, 0) :]
            height, width = np.minimum(old.shape, new.shape)
            new[:height, :width] = old[:height, :width]
        return shades

    def _follow(self) -> float:
        """Add the car's state to the trail, and return its time."""
        state = self._car.state
        if state.t > self._trail[-1].t:
            self._trail.append(state)
            while self._trail[0].t < state.t - _TRAIL:
                self._trail.popleft()
        else:
            self._trail[-1] = state
        return state.t

    def _place(self, scan: Scan) -> Array:
        """Return some of a scan's returns, each from where the car was when its beam fired."""
        beams = np.arange(0, len(scan.ranges), math.ceil(len(scan.ranges) / _SCAN_POINTS))
        ranges = scan.ranges[beams]
        returned = np.isfinite(ranges) & (ranges > 0) & (ranges >= scan.range_min) & (ranges <= scan.range_max)
        beams, ranges = beams[returned], ranges[returned]
        times, x, y, yaw = np.array(self._trail).T[:4]
        fired = scan.stamp + scan.time_increment * beams
        bearings = scan.mount.yaw + scan.angle_min + scan.angle_increment * beams
        seen = complex(*scan.mount[:2]) + ranges * np.exp(1j * bearings)
        hits = np.interp(fired, times, x + 1j * y) + seen * np.exp(1j * np.interp(fired, times, np.unwrap(yaw)))
        hits = hits[np.isfinite(hits)]
        return np.column_stack([hits.real, hits.imag])
