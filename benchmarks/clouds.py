"""3D sensors: what their clouds cost, how well they correct odometry, and what is freed in a labelled real one.

    python -m benchmarks.clouds [--only costs odometry] [--rellis RELLIS-3D/utils/example/000104.bin]

kiss-icp and small-gicp are measured if they are installed.
"""

from __future__ import annotations

import argparse
import importlib.util
import math
import time
import tracemalloc
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from benchmarks.peers.registration import Gicp, Kiss
from benchmarks.report import command, table
from benchmarks.terrains import Block, World, cloud_of
from govnav.geometry import Pose, wrap
from govnav.mapping.mapper import Mapper
from govnav.messages import Cloud, Odometry
from govnav.perception.inputs import Inputs
from govnav.stack import build_odometer
from govnav.vehicle import Drift, Vehicle
from govnav.vehicle.sight import derive_sizes, rotation
from govnav.vehicle_file import change_vehicle, load_vehicle
from govnav_tools.calibration.survey import survey

SPINNING = {"field_of_view": math.tau, "rate": 10, "sweep_time": 0.1, "range": 30, "range_error": 0.03}
CAR = change_vehicle(
    load_vehicle("f1tenth"),
    body={"height": 0.3, "step": 0.03},
    odometry={"scan_matching": True},
    drift=Drift.model_validate({}).model_dump(),
    lidar=SPINNING | {"z": 0.28, "beams": 900, "rows": 16, "lowest": -0.26, "highest": 0.26},
)
SPEED, TURNING = 1.5, 0.4
"""m/s and rad/s, round a circle."""
WHEELS = 1.04, 0.96
"""The distance and the turn that the wheels show, over the true ones."""
OBSTACLES, GROUND = (4, 5, 8, 9, 12, 15, 17, 18, 19, 27, 34), (1, 3, 10, 23, 31, 33)
"""RELLIS-3D's labels: tree, pole, vehicle, object, building, log, person, fence, bush, barrier and rubble; and dirt,
grass, asphalt, concrete, puddle and mud."""


def place(walls: bool) -> World:
    """Return eight boxes round the car's circle, in a hall or on open ground."""
    random, radius = np.random.default_rng(0), SPEED / TURNING
    spots = 1j * radius + (radius + random.uniform(1.5, 3.0, 8)) * np.exp(1j * np.arange(8) * math.tau / 8)
    solids = [Block(at.real, at.imag, *random.uniform((0, 0.3, 0.3), (3, 0.9, 0.9)), 0.0, 1.0) for at in spots]
    sides = [1j * radius + 8 * 1j**k for k in range(4 * walls)]
    return World(solids + [Block(at.real, at.imag, k * math.pi / 2, 0.2, 16, 0, 3) for k, at in enumerate(sides)])


def on_circle(now: float, distance: float = 1.0, turn: float = 1.0) -> Pose:
    radius, angle = SPEED * distance / (TURNING * turn), TURNING * turn * now
    return Pose(radius * math.sin(angle), radius * (1 - math.cos(angle)), angle)


def drive(world: World, car: Vehicle, seconds: float, wheels: Sequence[float]) -> Iterator[Odometry | Cloud]:
    """Yield the messages of a car whose body rocks by 0.01 rad."""
    random = np.random.default_rng(1)
    for tick in range(round(50 * seconds) + 1):
        now = tick / 50
        if tick and tick % 5 == 0:
            x, y, yaw = on_circle(now)
            pose = x, y, 0.0, 0.01 * math.sin(5 * now), 0.01 * math.sin(7 * now), yaw
            yield cloud_of(world, car, 0, now, pose, SPEED, random, TURNING)
        yield Odometry(now, on_circle(now, *wheels), SPEED * wheels[0])


def replay(car: Vehicle, messages: Sequence[Odometry | Cloud]) -> list[float]:
    """Return the CPU seconds of the odometer, the governor's free space and the planner's map, in one process."""
    odometer, inputs, mapper, spent = build_odometer(car), Inputs(car), Mapper(car), np.zeros(3)
    for message in messages:
        clock = [time.process_time()]
        if isinstance(message, Cloud):
            for part in (odometer, inputs, mapper):
                part.on_cloud(message)
                clock.append(time.process_time())
        else:
            message = odometer.on_odometry(message)
            clock.append(time.process_time())
            inputs.on_odometry(message)
            inputs.update(message.stamp, at_rest=False)
            clock.append(time.process_time())
            mapper.on_odometry(message)
            mapper.update(message.stamp)
            clock.append(time.process_time())
        spent += np.diff(clock)
    return spent.tolist()


def costs(seconds: float = 2.0) -> str:
    rows = []
    for beams, count in (1080, 32), (2660, 128):
        car = change_vehicle(CAR, lidar={"beams": beams, "rows": count, "lowest": -0.39, "highest": 0.39})
        messages = list(drive(place(walls=True), car, seconds, (1.0, 1.0)))
        points = sum(len(each.points) for each in messages if isinstance(each, Cloud)) / seconds
        replay(car, messages[:14])
        shares = [100 * each / seconds for each in replay(car, messages)]
        tracemalloc.start()
        replay(car, messages[:32])
        memory = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        rows.append([f"{points:,.0f}", *(f"{each:.1f}" for each in (*shares, sum(shares))), f"{memory:.0f}"])
    return table(["Points a second", "Odometer (% of a core)", "Governor", "Planner", "Together", "Arrays (MB)"], rows)


def odometry(seconds: float = 12.0) -> str:
    builders = {"Wheels alone": lambda car: None, "govnav": build_odometer}
    peers = ("kiss-icp", Kiss), ("small-gicp", Gicp)
    builders |= {name: peer for name, peer in peers if importlib.util.find_spec(name.replace("-", "_"))}
    rows = []
    for where, walls in ("Hall", True), ("Open ground", False):
        messages = list(drive(place(walls), CAR, seconds, WHEELS))
        for name, build in builders.items():
            odometer, poses, start = build(CAR), [], time.process_time()
            for message in messages:
                if isinstance(message, Odometry):
                    poses.append((odometer.on_odometry(message) if odometer else message).pose)
                elif odometer:
                    odometer.on_cloud(message)
            share, poses, errors = 100 * (time.process_time() - start) / seconds, poses[50:], []
            true = on_circle(1.0)
            for before, after in zip(poses[::5], poses[50::5], strict=False):
                moved = before.inverse().compose(after)
                errors.append((1e3 * moved.distance(true), 1e3 * abs(wrap(moved.yaw - true.yaw))))
            pairs = [" / ".join(f"{each:.1f}" for each in column) for column in np.quantile(errors, [0.5, 0.95], 0).T]
            rows.append([where, name, *pairs, f"{share:.1f}"])
    return table(["Place", "Odometry", "Error over 1 s, mm: median / 95%", "mrad", "% of a core"], rows)


def rellis(file: Path, width: float = 1.38, height: float = 1.4, step: float = 0.2) -> str:
    """Show the frame to a standing car for a second. By default that is the size of the one that recorded it."""
    points = np.fromfile(file, np.float32).reshape(-1, 4)[:, :3].astype(float)
    labels = np.fromfile(file.with_suffix(".label"), np.uint32) & 0xFFFF
    points, labels = points[points.any(axis=1)], labels[points.any(axis=1)]
    keys = survey([points[np.linalg.norm(points, axis=1) > 2.0]], rotation(0.0, 0.0, math.pi), file.name)
    body = {"wheelbase": 0.66 * width, "front": 0.9 * width, "rear": 0.25 * width, "width": width}
    lidar = keys | {"x": 0.5 * width, "sweep_time": 0.0, "calibrated": True}
    car = change_vehicle(CAR, body=body | {"height": height, "step": step}, lidar=lidar)
    inputs, (mount, sizes) = Inputs(car), (car.lidar, derive_sizes(car))
    for tick in range(51):
        inputs.on_odometry(Odometry(tick / 50, Pose(0.0, 0.0, 0.0), 0.0))
        if tick % 5 == 0:
            inputs.on_cloud(Cloud(tick / 50, points, np.zeros(len(points)), (0.0,) * 6))
        inputs.update(tick / 50, at_rest=True)

    placed = points @ rotation(mount.roll, mount.pitch, mount.yaw).T + (mount.x, mount.y, mount.z)
    distance = np.hypot(placed[:, 0] - mount.x, placed[:, 1])
    ground, things = (placed[np.isin(labels, each) & (distance < sizes.reach)] for each in (GROUND, OBSTACLES))
    above = things[:, 2] - ground[KDTree(ground[:, :2]).query(things[:, :2], 10)[1], 2].min(axis=1)
    ground = ground[np.hypot(ground[:, 0] - mount.x, ground[:, 1]) < sizes.sight]
    kinds = {
        "With an obstacle between `body.step` and `body.height`": things[(step < above) & (above < height)],
        "With a point of an obstacle lower than that": things[above <= step],
        "Of open ground": ground[KDTree(things[above < height, :2]).query(ground[:, :2])[0] > width / 2],
    }
    rows = []
    for name, chosen in kinds.items():
        columns = chosen[np.unique(np.floor(chosen[:, :2] / 0.1), axis=0, return_index=True)[1], :2]
        free = inputs.free_space.is_free(np.ascontiguousarray(columns))
        rows.append([name, len(columns), f"{free.sum()} ({free.mean():.0%})"])
    return table([f"Columns of 0.1 m; rays prove up to {sizes.sight:.1f} m", "Labelled", "Free"], rows)


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parts = {"costs": costs, "odometry": odometry}
    parser.add_argument("--only", nargs="*", choices=parts, default=list(parts))
    parser.add_argument("--rellis", type=Path, help="a frame's .bin file, with its .label beside it")
    args = parser.parse_args(argv)
    for name in args.only:
        print(parts[name](), end="\n\n", flush=True)
    if args.rellis:
        print(rellis(args.rellis))


if __name__ == "__main__":
    command(main)
