"""The faults of real sensors, as the simulator makes them."""

import math

import numpy as np
import pytest

from govnav.geometry import Pose, wrap
from govnav.grid_map import GridMap
from govnav.messages import Command, Odometry, Scan
from govnav.perception.wheels import DeadReckoning
from govnav.vehicle_file import change_vehicle, load_vehicle, save_vehicle
from govnav_sim.flaws import Flaws
from govnav_sim.grades import Grade, graded
from govnav_sim.noise import Errors
from govnav_sim.plant import PlantKind
from govnav_sim.sensors import Scanner
from govnav_sim.simulator import Simulator
from govnav_sim.world import World
from sim.test_simulator import CAR, ORIGIN, only, room

SMOOTH = change_vehicle(CAR, odometry={"scan_matching": True}, lidar={"beams": 90})
"""Its raw odometry has no noise."""


def drive(car, seconds, speed=1.0, steering=0.0, errors=Errors.NONE, seed=0):
    simulator = Simulator(room(50), car, ORIGIN, errors=errors, seed=seed)
    simulator.command(Command(0.0, speed, steering))
    last = only(Odometry, simulator.advance(seconds))[-1]
    return simulator, last, Pose(*simulator.trajectory()[round(last.stamp * 50), 1:4])


def test_negated_wheels_report_a_mirrored_drive():
    _, seen, true = drive(change_vehicle(SMOOTH, wheels={"scale": -0.8}), 3)
    assert (*seen.pose, seen.speed) == pytest.approx((-true.x / 0.8, 0, 0, -1 / 0.8))


def test_a_gyro_turns_at_rest_and_trim_turns_by_the_metre():
    _, seen, _ = drive(change_vehicle(SMOOTH, wheels={"gyro_bias": 0.01}), 5, speed=0)
    assert seen.pose == pytest.approx((0, 0, 0.01 * seen.stamp))
    _, seen, true = drive(change_vehicle(SMOOTH, steering={"bias": 0.03}, wheels={"curvature_bias": 0.0909}), 3)
    assert true.yaw > 0.25 and seen.pose.yaw == pytest.approx(0, abs=2e-4)


def test_a_heading_from_the_command_turns_before_the_car_does():
    car = change_vehicle(SMOOTH, timing={"delay": 0.2}, wheels={"delay": 0.2, "lag": 0.06, "turn_scale": 0.25 / 0.33})
    simulator, before, _ = drive(car, 2.0)
    simulator.command(Command(2.0, 1.0, 0.3))
    seen = only(Odometry, simulator.advance(2.17))[-1]
    assert simulator.state.yaw == before.pose.yaw == 0
    assert seen.pose.yaw == pytest.approx(0.16 * math.tan(0.3) / 0.25, rel=1e-4)


def test_drift_at_the_edge_is_the_stated_drift_of_either_sign():
    car, errors = change_vehicle(SMOOTH, drift={"distance": 0.08, "heading": 0.02}), set()
    for seed in range(12):
        simulator, seen, _ = drive(change_vehicle(car, steering={"error": 0}), 2, errors=Errors.EDGE, seed=seed)
        true = simulator.trajectory()[round(seen.stamp * 50)]
        errors.add((round(true[1] / seen.pose.x - 1, 3), round(seen.pose.yaw / seen.pose.x, 3)))
        assert simulator.frame_of(seen).compose(seen.pose) == pytest.approx(true[1:4])
    assert errors == {(0.08, 0.02), (0.08, -0.02), (-0.08, 0.02), (-0.08, -0.02)}


@pytest.mark.parametrize("plant", PlantKind)
@pytest.mark.parametrize("grade", list(Grade)[1:])
def test_each_grades_file_is_true_of_its_wheels(grade, plant):
    """With the known errors cancelled, what is lost in any second is within `drift` and the noise, and is not nil."""
    car = change_vehicle(graded(CAR, grade), lidar={"beams": 90}, odometry={"rate": 50})
    simulator, rows = Simulator(room(50), car, ORIGIN, plant=plant, errors=Errors.EDGE, seed=len(grade)), []
    for t in np.arange(500) / 50:
        rows += [(m.stamp, *m.pose, m.speed) for m in only(Odometry, simulator.advance(t))]
        simulator.command(Command(t, 0.5 + 1.3 * math.sin(0.8 * t), 0.25 * math.sin(2.1 * t)))
    seen, true = DeadReckoning.of_drive(car, np.array(rows))[:, 1:4], simulator.trajectory()[:, 1:4]
    drift, noise, shares = car.drift, car.odometry, []
    for first in range(0, len(seen) - 50, 10):
        steps = np.diff(seen[first : first + 51 : 5], axis=0)
        distance, turn = np.hypot(*steps.T[:2]).sum(), np.abs(steps[:, 2]).sum()
        ours, truth = (Pose(*poses[first]).inverse().compose(Pose(*poses[first + 50])) for poses in (seen, true))
        heading = drift.heading * distance + drift.turn * turn + drift.gyro + 2 * noise.heading_error
        position = math.hypot(drift.distance * distance, drift.sideways * distance + drift.skid * turn)
        position += heading * distance + 3 * noise.position_error
        shares += [abs(wrap(ours.yaw - truth.yaw)) / heading, ours.distance(truth) / position]
    assert 0.25 < max(shares) <= 1


@pytest.mark.parametrize("lead", [0.06, -0.06])
def test_the_motors_gain_and_lead(lead):
    car = change_vehicle(SMOOTH, drive={"gain": 0.9}, timing={"delay": 0.1, "motor_lead": lead})
    t, *_, steering, speed = drive(car, 2, steering=0.2)[0].trajectory().T
    starts = [t[np.argmax(column > 1e-9)] - 0.02 for column in (speed, steering)]
    assert starts == pytest.approx([0.04, 0.1] if lead > 0 else [0.1, 0.04])
    assert speed[-1] == pytest.approx(0.9)


@pytest.mark.parametrize("errors", [Errors.RANDOM, Errors.EDGE])
def test_measurements_arrive_in_order_and_as_late_as_the_file_allows(errors):
    car = graded(CAR, Grade.RPLIDAR)
    simulator, ages = Simulator(room(), car, ORIGIN, errors=errors), {Odometry: [], Scan: []}
    while (now := simulator.next_due) < 5:
        for message in simulator.advance(now):
            ages[type(message)].append((message.stamp, now - message.stamp))
    (stamps, odometry), scans = np.transpose(ages[Odometry]), np.transpose(ages[Scan])[1] + 0.17 - 1 / 7.4
    assert (np.diff(stamps) > 0).all() and odometry.min() >= 0.064 and 0.12 < odometry.max() < 0.128 + 1e-9
    assert scans.min() >= 0.025 and 0.045 < scans.max() < 0.05 + 1e-9


@pytest.mark.parametrize("errors", [Errors.RANDOM, Errors.EDGE])
def test_a_stamp_wanders_within_its_bound(errors):
    scanner = Scanner(graded(CAR, Grade.LD19), room(), errors)
    late = [scanner.scan(t, [ORIGIN]).stamp - t for t in np.arange(300) / 10]
    assert (min(late), max(late)) == pytest.approx((0.1, 0.2), abs=0.003)


@pytest.mark.parametrize(
    ("model", "reading"), [("hokuyo", 65.533), ("rplidar", math.inf), ("ld19", math.nan), ("sick", 0), ("ydlidar", 0)]
)
def test_no_return_reads_as_its_driver_has_it(model, reading):
    scan = Scanner(change_vehicle(CAR, lidar={"model": model}), room(50)).scan(0, [ORIGIN])
    np.testing.assert_array_equal(scan.ranges, reading)


def scans(car=CAR, world=None, errors=Errors.NONE, discs=(), **flaws):
    scanner = Scanner(car, world or room(), errors, flaws=Flaws(**flaws))
    return np.array([scanner.scan(0, [ORIGIN], np.reshape(discs, (-1, 3)).astype(float)).ranges for _ in range(100)])


def test_dropouts_and_gaussian_noise():
    assert np.isinf(scans(dropouts=0.08)).mean() == pytest.approx(0.08, abs=0.004)
    error = scans(errors=Errors.RANDOM, gaussian=True) - scans()
    assert error.std() == pytest.approx(0.01 / 3, rel=0.02) and 0.002 < (abs(error) > 0.01).mean() < 0.004


def test_mixed_pixels_lie_behind_edges_and_hide_nothing():
    pole = (2.0, 0.0, 0.03)
    exact, mixed = scans(discs=pole)[0], scans(discs=pole, mixed=0.5)
    on_pole, changed = np.flatnonzero(exact < 2), mixed != exact
    assert np.flatnonzero(changed.any(axis=0)).tolist() == [on_pole[0] - 1, on_pole[-1] + 1]
    assert 80 < changed.sum() < 120 and 1.7 < mixed[changed].min() < 2 and 4.4 < mixed[changed].max() < 4.74


def test_dark_surfaces_stay_dark_and_answer_within_the_dark_range():
    exact, dark = scans()[0], scans(change_vehicle(CAR, lidar={"dark_range": 5.5}), dark=0.5)
    lost = np.isinf(dark[0])
    assert (dark == dark[0]).all() and not lost[exact < 5.5].any() and 0.2 < lost[exact > 5.5].mean() < 0.8


def test_nothing_answers_within_the_blind_range():
    ranges = scans(discs=(0.42, 0.0, 0.05), blind=0.15)[0]
    assert ranges[540] == math.inf and np.isfinite(ranges[:400]).all()


def test_masked_beams_land_just_outside_the_body():
    ranges = scans(change_vehicle(CAR, lidar={"masked": [[2.2, 2.36]]}))
    sides = ranges * np.sin(np.linspace(-0.75, 0.75, 1080) * math.pi) - 0.155
    grazed = ranges < 1
    assert np.flatnonzero(grazed.any(axis=0)).tolist() == list(range(1044, 1080))
    assert 0.007 < sides[grazed].min() < sides[grazed].max() < 0.03


def test_a_fork_goes_on_as_the_original_does_and_leaves_it_alone():
    simulator = Simulator(room(), graded(CAR, Grade.VESC), ORIGIN, flaws=Grade.VESC.flaws)
    simulator.command(Command(0.0, 1.0, 0.2))
    simulator.advance(0.51)
    blind, forked, sent = (
        simulator.fork(scans=False).advance(1),
        simulator.fork(scans=True).advance(1),
        simulator.advance(1),
    )
    assert not only(Scan, blind) and len(only(Scan, sent)) == 19
    assert np.array([m.ranges for m in only(Scan, forked)]) == pytest.approx(
        np.array([m.ranges for m in only(Scan, sent)]), abs=1e-3
    )
    for other in (blind, forked):
        assert only(Odometry, other)[-1].pose == pytest.approx(only(Odometry, sent)[-1].pose, abs=1e-4)


@pytest.mark.parametrize("name", ["f1tenth", "f1tenth_stock", "golf_cart"])
def test_every_grade_fits_every_preset_and_its_file_can_be_saved(tmp_path, name):
    car = load_vehicle(name)
    for grade in Grade:
        save_vehicle(fitted := graded(car, grade), tmp_path / "car.yaml")
        assert load_vehicle(tmp_path / "car.yaml") == fitted
        assert (fitted.body, fitted.lidar.x) == (car.body, car.lidar.x) and (fitted == car) == (grade is Grade.STATED)


def test_the_depth_to_which_a_polygon_enters_a_cell():
    cells = np.zeros((40, 40), np.int8)
    cells[20, 20] = 100
    origin, frame = Pose(3.0, -1.0, 0.7), Pose(-2.0, 5.0, -2.1)
    world = World(GridMap(cells, 0.1, origin))

    def depth(*corners):
        polygon = [frame.inverse().compose(origin.compose(Pose(x, y, 0)))[:2] for x, y in corners]
        return world.overlap(np.array([polygon, polygon[::-1]]), frame)

    assert depth((1, 1), (2.03, 1), (2.03, 3), (1, 3)) == pytest.approx(0.03)
    assert depth((1, 1), (3.02, 1), (1, 3.02)) == pytest.approx(0.02 / math.sqrt(2))
    assert depth((1, 1), (2.98, 1), (1, 2.98)) == 0
    assert depth((1, 1), (3, 1), (3, 3), (1, 3)) == pytest.approx(1.0)
