"""What clouds prove free, against the shapes that the world was built from."""

import math
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from govnav.errors import InputError
from govnav.geometry import Pose
from govnav.messages import Imu, Scan
from govnav.perception.tilting import Tilting
from govnav.point_cloud import MAX_POINTS
from govnav.reasons import Reason
from govnav.vehicle_file import change_vehicle, parse_vehicle
from perception.terrains import CARS, TALL, Block, Ride, World

RINGS = CARS["rings"]
HAZARDS = {
    "kerb": (Reason.TOO_HIGH, (0.12, 0.4), (0.0, 0.0), (0.05, 0.12)),
    "beam": (Reason.TOO_LOW, (0.12, 0.4), (0.16, 0.28), (0.4, 0.5)),
    "pit": (Reason.NO_GROUND, (0.5, 0.9), (-0.6, -0.06), (0.0, 0.0)),
}
"""The reason to stop, and the ranges (m) of the length, the bottom and the top."""


def ramp(slope):
    """Return a car's world and ground, which slope from 1.6 m on."""
    top = Block(3.6, 0.0, 0.0, 4.0, 9.0, -2.0, 2 * slope, slope)
    return World([top], [top._replace(top=0.0, slope=0.0)])


@pytest.mark.parametrize("sensor", CARS)
@pytest.mark.parametrize("hazard", HAZARDS)
def test_a_rocking_car_gets_close_to_a_hazard_and_its_rim_is_never_free(sensor, hazard):
    random, (reason, *sizes) = np.random.default_rng(list(f"{sensor} {hazard}".encode())), HAZARDS[hazard]
    length, bottom, top = (random.uniform(*each) for each in sizes)
    block = Block(2.2 + length / 2, random.uniform(-0.2, 0.2), random.uniform(-0.5, 0.5), length, 1.0, bottom, top)
    ride = Ride(World(pits=[block]) if bottom < 0 else World([block]), CARS[sensor], rocking=0.02).stand()
    assert not any(ride.frees(block) for _ in ride.drive(1.2, until=3.0))
    assert ride.x > 1.0 and ride.blocked(0.3).reason is reason
    assert np.abs(block.local(np.pad(ride.inputs.free_space.hazards()[reason], ((0, 0), (0, 1))))[:, 1]).min() < 0.5


@pytest.mark.parametrize("sensor", CARS)
def test_a_trench_as_narrow_as_the_guarantee_states_is_found(sensor):
    trench = Block(2.2, 0.0, 0.2, 0.24, 4.0, -0.3, 0.0)
    ride = Ride(World(pits=[trench]), CARS[sensor]).stand()
    assert 1.0 < max(ride.x for _ in ride.drive(1.2, until=3.0)) < 2.1 - TALL.body.front


@pytest.mark.parametrize(("slope", "passes"), [(0.13, True), (-0.13, True), (0.35, False)])
def test_only_a_slope_that_the_stops_allow_for_is_driven(slope, passes):
    ride = Ride(ramp(slope), CARS["camera"], rocking=0.01).stand()
    ride.ground = ride.world
    furthest = max(ride.x for _ in ride.drive(1.2, until=2.5))
    assert furthest > 2.4 if passes else 0.7 < furthest < 1.7 - TALL.body.front


def test_a_gentle_slope_is_refused_if_the_file_allows_for_less():
    ride = Ride(ramp(0.13), change_vehicle(CARS["camera"], ground={"slope": 0.05})).stand()
    assert 0.7 < max(ride.x for _ in ride.drive(1.2, until=2.5)) < 1.9 - TALL.body.front


def test_the_car_is_slowed_before_a_crest_that_spreads_its_rings():
    rides = [Ride(world, RINGS).stand() for world in (World(), ramp(-0.1))]
    for ride in rides:
        list(ride.drive(1.0, until=0.5))
    level, crest = (ride.inputs.free_space.sampling_speed for ride in rides)
    assert crest < 0.8 and level > 1.2


def test_a_change_of_tilt_is_noticed_in_any_frame_and_unit_and_a_turn_is_not():
    tilting = Tilting(change_vehicle(RINGS, imu={"rate": 100.0, "axis": (0.0, -math.pi / 180, 0.0)}))

    def after(start, seconds, rates):
        for stamp in np.arange(start, start + seconds, 0.01).tolist():
            tilting.on_imu(Imu(stamp, rates, (0.0, -9.81, 0.0)))
        return tilting.at(start + seconds)

    assert not after(0.0, 1.0, (0.5, 90.0, -0.5))
    assert after(1.0, 0.2, (25.0, 0.0, 0.0))
    assert not after(1.2, 0.6, (0.0, 0.0, 0.0))


def test_a_low_step_and_a_high_beam_are_no_obstacles():
    things = [Block(1.9, 0.0, 0.0, 0.15, 4.0, 0.0, 0.012), Block(2.2, 0.0, 0.0, 0.2, 4.0, 0.46, 1.0)]
    ride = Ride(World(things), RINGS).stand()
    assert max(ride.x for _ in ride.drive(1.2, until=2.5)) > 2.4


def test_what_is_assumed_at_start_up_ends_at_the_first_ground_in_view_and_is_never_backed_into():
    ride = Ride(World(), RINGS).stand()
    assert ride.inputs.is_free([(1.0, 0.0), (0.6, 0.5), (-0.6, 0.0), (2.0, 0.0)]).tolist() == [True, True, False, False]
    assert ride.inputs.first_blocked(np.array([[(0.0, 0.0), (-0.14, 0.0), (0.0, 0.1)]]), -1)
    at_an_edge = Ride(World(pits=[Block(10.8, 0.0, 0.0, 20.0, 20.0, -1.0, 0.0)]), RINGS).stand()
    assert not at_an_edge.inputs.is_free([(0.75, 0.0), (1.0, 0.0)]).any()


def test_something_that_arrives_takes_its_place_until_it_has_gone():
    ride, box = Ride(World(), CARS["camera"]).stand(), Block(1.4, 0.0, 0.0, 0.15, 0.15, 0.0, 0.2)
    face = np.array([[1.325, 0.0]])
    assert ride.inputs.is_free(face).all()
    ride.world.solids.append(box)
    assert not ride.step().inputs.is_free(face).any()
    assert ride.inputs.free_space.is_invaded(np.array([[(1.0, -0.1), (1.5, 0.0), (1.0, 0.1)]]))
    ride.world.solids.clear()
    assert ride.stand(12).inputs.is_free(face).all()


def test_neither_layer_frees_what_the_other_has_seen():
    both = parse_vehicle(TALL.model_dump() | {"other_lidars": [CARS["camera"].lidar.model_dump()]})
    ride = Ride(World([Block(1.4, 0.4, 0.0, 0.2, 0.2, 0.0, 0.07)]), both)
    angles = np.linspace(-2.3, 2.3, 1080)
    ranges = np.where(np.abs(angles + 0.34) < 0.05, 1.1, 8.0)  # The camera does not see this one.
    for _ in range(5):
        ride.inputs.on_scan(Scan(ride.now + 0.1, -2.3, 4.6 / 1079, 0.0, 0.05, 10.0, ranges, Pose(0.27, 0.0, 0.0)))
        ride.step()
    assert ride.inputs.is_free([(1.3, 0.0), (1.3, 0.4), (1.31, -0.37)]).tolist() == [True, False, False]


def test_one_camera_does_not_clear_what_another_has_seen():
    camera = CARS["camera"]
    ride = Ride(World(), parse_vehicle(camera.model_dump() | {"other_lidars": [camera.lidar.model_dump()]})).stand()
    ride.world.solids.append(Block(1.4, 0.0, 0.0, 0.15, 0.15, 0.0, 0.2))
    ride.step().world.solids.clear()
    for _ in range(6):
        ride.step(change=lambda cloud: replace(cloud, lidar=7 * cloud.lidar))  # The second one is lost.
    assert not ride.inputs.is_free([(1.325, 0.0)]).any()
    assert ride.stand(6).inputs.is_free([(1.325, 0.0)]).all()


def test_points_on_the_car_and_points_that_are_no_returns_are_ignored():
    def with_mast(cloud):
        extra = [(0.2, 0.05, -0.05), (-0.25, 0.0, -0.1), (0.0, 0.0, 0.0), (math.nan, 1.0, 1.0), (math.inf, 0.0, 0.0)]
        return replace(cloud, points=np.vstack([cloud.points, extra]), times=np.append(cloud.times, [0.0] * 5))

    ride = Ride(World(), RINGS)
    for _ in range(4):
        ride.step(change=with_mast)
    assert ride.fault is None and ride.blocked(0.4) is None


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda cloud: {"points": cloud.points[:, :2]}, Reason.CLOUD_INVALID),
        (lambda cloud: {"points": cloud.points * math.nan}, Reason.CLOUD_INVALID),
        (lambda cloud: {"points": None}, Reason.CLOUD_INVALID),
        (lambda cloud: {"times": cloud.times[1:]}, Reason.CLOUD_INVALID),
        (lambda cloud: {"times": cloud.times * 1e9}, Reason.CLOUD_INVALID),
        (lambda cloud: {"mount": (math.nan,) * 6}, Reason.CLOUD_INVALID),
        (lambda cloud: {"mount": (0.0,) * 6}, Reason.CLOUD_INVALID),
        (lambda cloud: {"points": np.broadcast_to(1.0, (MAX_POINTS + 1, 3))}, Reason.CLOUD_TOO_LARGE),
        (lambda cloud: {"lidar": 3}, Reason.CLOUD_STALE),
    ],
)
def test_a_bad_cloud_is_named_until_good_ones_come(change, reason):
    ride = Ride(World(), RINGS).stand(1)
    for _ in range(5):
        ride.step(change=lambda cloud: replace(cloud, **change(cloud)))
    assert ride.fault is reason and ride.stand(1).fault is None


@pytest.mark.parametrize(
    ("changes", "text"),
    [
        ({"body": {"height": None}}, "needs body.height"),
        ({"lidar": {"z": 0.0}}, "needs lidar.z"),
        ({"lidar": {"lowest": 0.0}}, "no 3D sensor sees the ground"),
        ({"ground": {"slope": 0.5}}, "a quarter of drive.braking"),
        ({"ground": {"sample_gap": 0.01}}, "ground.sample_gap"),
        ({"people": {"speed": 1.0}}, "needs a planar lidar"),
    ],
)
def test_a_file_that_could_prove_nothing_is_refused(changes, text):
    with pytest.raises(InputError, match=text):
        change_vehicle(RINGS, **changes)


def test_a_car_without_a_3d_sensor_loads_none_of_their_kernels():
    script = """import sys, govnav.guard, govnav.planning.planner
import govnav.perception.inputs as i, govnav.vehicle_file as f
i.Inputs(f.load_vehicle())
print([name for name in sys.modules if name.endswith(("elevation", "range_image"))])"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "[]\n"
