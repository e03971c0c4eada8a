"""Where the car was on the map when it was switched off. This module needs no ROS."""

from __future__ import annotations

import hashlib
import logging
import math
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

import numpy as np
from pydantic import BaseModel, ConfigDict, ValidationError

from govnav.errors import InputError
from govnav.files import describe, write_atomically
from govnav.geometry import Pose, wrap
from govnav.grid_map import GridMap

PERIOD = 1.0
"""s, the least between writes. The power may go at any time, so a car that drives cannot wait for its shutdown."""
DISTANCE, ANGLE = 0.05, 0.03
"""m and rad by which the car must have moved, so that one that stands does not wear its disk."""

_log = logging.getLogger(__name__)


class Sighted(BaseModel):
    """The rear axle's `pose` on the `maps`, which share a frame. That lay at `anchor` in this `run` of the odometer."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    maps: tuple[str, ...]
    pose: tuple[float, float, float]
    anchor: tuple[float, float, float]
    run: int

    def is_like(self, other: Sighted) -> bool:
        """Return whether the other is not worth writing in the place of this."""
        near = math.dist(self.pose[:2], other.pose[:2]) < DISTANCE and abs(wrap(self.pose[2] - other.pose[2])) < ANGLE
        return near and (self.maps, self.run) == (other.maps, other.run)


def fingerprint(grid: GridMap) -> str:
    """Return a name for a map's walls and their place, which is the same for its file and for its message."""
    place = np.round([*grid.cells.shape, grid.resolution, *grid.origin], 4) + 0.0
    return hashlib.sha256(place.tobytes() + np.packbits(grid.cells > 50).tobytes()).hexdigest()


class LastPose:
    """One file for a car, which holds only its newest pose. Nothing waits for the disk but `close`."""

    def __init__(self, path: Path) -> None:
        self._path, self._disk = path, ThreadPoolExecutor(1)
        self._writing: Future[None] | None = None
        self._written_at, self._has_failed = -math.inf, False
        self._written = self._newest = self._load()

    def recall(self, name: str, run: int, car: Pose) -> Pose | None:
        """Return the pose on the map with this fingerprint, if the car was last seen on that map.

        If only this node has started again, the odometry knows where the `car` has gone since.
        """
        if (last := self._newest) is None or name not in last.maps:
            return None
        return Pose(*last.anchor).inverse().compose(car) if run and run == last.run else Pose(*last.pose)

    def keep(self, now: float, maps: tuple[str, ...], anchor: Pose, run: int, car: Pose) -> None:
        """Note that the maps' frame lies at `anchor` in the odometry's, in which the car is at `car`."""
        if not math.isfinite(sum(anchor) + sum(car)):
            return
        self._newest = Sighted(maps=maps, pose=anchor.inverse().compose(car), anchor=anchor, run=run)
        is_due = abs(now - self._written_at) >= PERIOD and (self._writing is None or self._writing.done())
        if is_due and not (self._written and self._written.is_like(self._newest)):
            self._written_at, self._written = now, self._newest
            self._writing = self._disk.submit(self._write, self._newest)

    def close(self) -> None:
        """Write the newest pose, and wait for that."""
        if self._newest is not None and self._newest is not self._written:
            self._disk.submit(self._write, self._newest)
        self._disk.shutdown()

    def _load(self) -> Sighted | None:
        try:
            return Sighted.model_validate_json(self._path.read_bytes())
        except FileNotFoundError:
            return None
        except (OSError, ValidationError) as error:
            cause = describe(error) if isinstance(error, OSError) else "it is damaged"
            _log.warning("the last pose in %s is ignored: %s", self._path, cause)
            return None

    def _write(self, sighted: Sighted) -> None:
        try:
            write_atomically(self._path, sighted.model_dump_json() + "\n", durable=True)
        except InputError as error:
            if not self._has_failed:
                _log.warning("the next start will need an initial pose: %s", error)
            self._has_failed = True
