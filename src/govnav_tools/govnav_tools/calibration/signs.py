"""Which way the scans say that the car goes and turns, found with no matching."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import product

import numpy as np
from scipy.spatial import KDTree

from govnav.perception.wheels import DeadReckoning
from govnav.vehicle import Vehicle
from govnav_tools.calibration.bag import Recording
from govnav_tools.calibration.keys import trial
from govnav_tools.calibration.lidar import returned_points
from govnav_tools.calibration.matching import between, compose, mount_of, poses_at

APART = 0.3
"""s between two scans that are compared."""
PAIRS = 120


def find_signs(recordings: Sequence[Recording], vehicle: Vehicle) -> tuple[float, float]:
    """Return the signs of the odometry's distance and turn under which pairs of scans lie best on each other."""
    costs = dict.fromkeys(product((1.0, -1.0), (1.0, -1.0)), 0.0)
    stride = sum(len(recording.scans) for recording in recordings) // PAIRS + 1
    step, far = max(round(APART * vehicle.lidar.rate), 1), vehicle.body.width
    for recording in recordings:
        scans = [scan for _, scan in recording.scans]
        times = np.array([scan.stamp for scan in scans]) - vehicle.lidar.stamp_delay + vehicle.lidar.sweep_time / 2
        poses = {}
        for scale, turn in costs:
            car = trial(vehicle, {"wheels.scale": scale, "wheels.turn_scale": turn})
            poses[scale, turn] = compose(
                poses_at(DeadReckoning.of_drive(car, recording.odometry), times), mount_of(car)
            )
        for index in range(0, len(scans) - step, stride):
            earlier, later = returned_points(scans[index], vehicle), returned_points(scans[index + step], vehicle)[::3]
            if len(earlier) and len(later):
                tree = KDTree(earlier[:, :2])
                for signs, lidar in poses.items():
                    moved = compose(between(lidar[index], lidar[index + step]), later)[:, :2]
                    costs[signs] += float(np.minimum(tree.query(moved, distance_upper_bound=far)[0], far).mean())
    # A drive that hardly turns shows nothing of the turn's sign, which a negated speed takes with it.
    return min(costs, key=lambda signs: costs[signs] * (1 if signs[0] == signs[1] else 1.1))
