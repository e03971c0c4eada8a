"""The plants, against closed forms and a general ODE solver."""

import copy
import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from govnav.geometry import Pose
from govnav.messages import Command
from govnav.vehicle import LOCK_SCRUB
from govnav.vehicle_file import change_vehicle, load_vehicle, preset_names
from govnav_sim.grades import Grade, graded
from govnav_sim.noise import Errors
from govnav_sim.plant import DynamicPlant, KinematicPlant, PlantKind, build_plant

CAR = load_vehicle()
ORIGIN = Pose(0.0, 0.0, 0.0)
both_plants = pytest.mark.parametrize("kind", [KinematicPlant, DynamicPlant])


def drive(plant, speed, steering, seconds):
    plant.command(Command(0.0, speed, steering))
    return plant.advance(plant.state.t + seconds)


def motion(plant, dt=0.0025):
    """Advance a little, and return the rear axle's slip angle and the yaw rate."""
    before = plant.state
    after = plant.advance(before.t + dt)
    step = complex(after.x - before.x, after.y - before.y) * np.exp(-0.5j * (before.yaw + after.yaw))
    return math.atan(step.imag / step.real), (after.yaw - before.yaw) / dt


def test_small_steps_are_delayed_and_lagged():
    plant = KinematicPlant(CAR, ORIGIN, Errors.NONE)
    assert drive(plant, 0.5, 0.1, 0.04)[4:] == (0, 0)
    state = plant.advance(0.16)
    assert state.speed == pytest.approx(0.5 * (1 - math.exp(-0.12 / 0.1)))
    assert state.steering == pytest.approx(0.1 * (1 - math.exp(-0.12 / 0.06)))


def test_large_steps_meet_the_rate_the_lock_and_the_brakes():
    plant = KinematicPlant(load_vehicle("f1tenth_stock"), ORIGIN, Errors.NONE)
    assert drive(plant, 2.0, 1.0, 3.0).steering == pytest.approx(0.313)
    state = drive(plant, 0.0, -1.0, 0.14)
    assert (state.steering, state.speed) == pytest.approx((0.313 - 0.32, 2.0 - 0.54))
    assert plant.advance(6.0)[4:] == pytest.approx((-0.263, 0.0))
    assert plant.at_rest


def test_dead_band_calibration_and_centring():
    car = change_vehicle(CAR, drive={"dead_band": 0.5}, steering={"gain": 0.9, "bias": 0.02, "at_rest": False})
    plant = KinematicPlant(car, ORIGIN, Errors.NONE)
    assert drive(plant, 0.49, 0.2, 2.0)[1:] == pytest.approx((0, 0, 0, 0.2, 0))
    assert drive(plant, -0.5, 0.2, 2.0).speed == pytest.approx(-0.5)
    assert drive(plant, 0.0, 0.2, 2.0).steering == pytest.approx(0.02)


def test_a_command_on_its_way_is_not_rest():
    plant = KinematicPlant(CAR, ORIGIN)
    assert drive(plant, 1.0, 0.0, 0.01).speed == 0
    assert not plant.at_rest


def test_no_lag_and_no_delay():
    car = change_vehicle(CAR, drive={"lag": 0}, steering={"lag": 0}, timing={"delay": 0})
    assert drive(KinematicPlant(car, ORIGIN, Errors.NONE), 0.6, 0.0, 1.1).x == pytest.approx(0.03 + 0.6)


def test_unknown_errors_fill_their_ranges_and_edge_is_at_the_ends():
    def fractions(errors):
        plants = [
            KinematicPlant(change_vehicle(CAR, steering={"play": None}), ORIGIN, errors, seed) for seed in range(100)
        ]
        drawn = [(p.steering_bias, p.steering_lag, p.speed_lag, p.speed_gain, p.delay) for p in plants]
        bounds = CAR.steering.error, CAR.steering.lag_error, CAR.drive.lag_error, CAR.drive.gain_error
        return (np.array(drawn) - (0, 0.06, 0.1, 1, 0.04)) / (*bounds, CAR.timing.delay_error)

    random, edge = fractions(Errors.RANDOM), fractions(Errors.EDGE)
    assert (abs(random) <= 1).all() and (random.min(axis=0) < -0.9).all() and (random.max(axis=0) > 0.9).all()
    assert abs(edge) == pytest.approx(1) and len(np.unique(edge.round(), axis=0)) > 24
    assert fractions(Errors.NONE) == pytest.approx(0)


def test_bias_gain_and_play_together_reach_the_steerings_error_and_never_pass_it():
    worst, wavering = [], []
    for seed in range(24):
        plant, errors = KinematicPlant(CAR, ORIGIN, Errors.EDGE, seed), []
        drive(plant, 1.0, 0.4, 1.0)
        for _ in range(40):
            before, after = plant.state, drive(plant, 1.0, 0.4, 0.1)
            curvature = (after.yaw - before.yaw) / (0.1 * (after.speed + before.speed) / 2)
            errors.append(math.atan(curvature * CAR.body.wheelbase) - 0.4)
        worst.append(np.abs(errors).max())
        wavering.append(np.ptp(errors))
    assert 0.95 * CAR.steering.error < max(worst) < 1.01 * CAR.steering.error
    assert max(wavering) > 1.9 * CAR.steering.play


@pytest.mark.parametrize(("angle", "bound"), [(0.0, 0.002), (0.1, 0.006), (-0.2, 0.01), (0.4, 0.01)])
def test_the_play_grows_with_the_angle_and_reaches_its_bound(angle, bound):
    car = change_vehicle(CAR, steering={"left": 0.4, "right": 0.4, "error": 0.01, "play": 0.01, "straight_play": 0.002})
    errors = []
    for seed in range(8):
        plant = KinematicPlant(car, ORIGIN, Errors.EDGE, seed)
        drive(plant, 1.0, angle, 2.0)
        for _ in range(20):
            before, after = plant.state, drive(plant, 1.0, angle, 0.05)
            way = math.dist(before.pose[:2], after.pose[:2])
            errors.append(math.atan((after.yaw - before.yaw) / way * car.body.wheelbase) - angle)
    assert np.abs(errors).max() == pytest.approx(bound, rel=0.02)


def test_delay_jitters_within_its_bound():
    car = change_vehicle(CAR, steering={"lag": 0, "lag_error": 0, "rate": 1.0})
    delays = np.zeros((10, 20))
    for seed, row in enumerate(delays):
        plant = KinematicPlant(car, ORIGIN, Errors.RANDOM, seed)
        for index in range(len(row)):
            before = plant.state.steering
            row[index] = 0.1 - abs(drive(plant, 0.0, 0.2 * (-1) ** index, 0.1).steering - before)
            plant.advance(plant.state.t + 0.5)
    assert abs(delays - 0.04).max() <= CAR.timing.delay_error and (np.ptp(delays, axis=1) > 0).all()


def test_kinematic_plant_matches_an_ode_solver():
    plant, rng = KinematicPlant(CAR, ORIGIN, Errors.NONE), np.random.default_rng(0)
    expected = np.zeros(5)
    for speed, steering in rng.uniform((-1, -0.4), (2, 0.4), (8, 2)):

        def slope(_, state, speed=speed, steering=steering):
            _, _, yaw, angle, v = state
            actuators = np.clip([(steering - angle) / 0.06, (speed - v) / 0.1], [-3.2, -6], [3.2, 6])
            return v * math.cos(yaw), v * math.sin(yaw), v * math.tan(angle) / 0.33, *actuators

        expected = solve_ivp(slope, (0, 0.4), expected, rtol=1e-8, atol=1e-9).y[:, -1]
        drive(plant, speed, steering, 0.4)
    assert plant.advance(plant.state.t + 0.04)[1:] == pytest.approx(expected, abs=1e-4)


def test_dynamic_plant_matches_the_textbook_model_at_speed():
    m, inertia, a, b = 3.74, 0.04712, 0.15875, 0.17145
    front, rear = 1.0489 * m * 9.81 / (a + b) * np.array([4.718 * b, 5.4562 * a])
    plant = DynamicPlant(change_vehicle(CAR, body={"wheelbase": a + b}), ORIGIN, Errors.NONE)
    start = drive(plant, 4.0, 0.0, 3.0)

    def slope(t, state):
        _, _, yaw, v, r = state
        steering = 0.06 * (1 - math.exp(-t / 0.06))
        f, g = front * (steering - (v + a * r) / 4) * math.cos(steering), -rear * (v - b * r) / 4
        velocity = complex(4, v - b * r) * np.exp(1j * yaw)
        return velocity.real, velocity.imag, r, (f + g) / m - 4 * r, (a * f - b * g) / inertia

    expected = solve_ivp(slope, (0, 1), [start.x + 0.16, 0, 0, 0, 0], rtol=1e-8, atol=1e-9).y[:3, -1]
    assert drive(plant, 4.0, 0.06, 1.04).pose == pytest.approx(expected, abs=0.005)
    assert expected[1] > 0.8


def trimmed(preset):
    return change_vehicle(load_vehicle(preset), steering={"gain": 1.0, "bias": 0.0}, drive={"gain": 1.0})


@pytest.mark.parametrize("preset", preset_names())
@pytest.mark.parametrize("speed", [-1.5, -1.0, 0.6, 1.0, 2.0, 4.0])
def test_slip_and_understeer_are_real_and_within_the_vehicle_file(preset, speed):
    car = trimmed(preset)
    steering = min(math.atan(car.drive.lateral_acceleration * car.body.wheelbase / speed**2), car.steering.left)
    plant = DynamicPlant(car, ORIGIN, Errors.NONE)
    drive(plant, speed, steering, 8.0)
    slip, yaw_rate = motion(plant)
    lateral = abs(speed * yaw_rate)
    lost = abs(steering - math.atan(yaw_rate * car.body.wheelbase / speed))
    assert 0.8 * car.tyres.slip < abs(slip) / lateral <= car.tyres.slip
    understeer = car.tyres.understeer + LOCK_SCRUB * car.tyres.slip * math.tan(steering) ** 2
    assert 0.5 * understeer < lost / lateral <= understeer


@pytest.mark.parametrize("acceleration", [-4.0, 3.0])
def test_braking_and_speeding_up_move_load_between_the_axles_as_the_height_says(acceleration):
    def slip_per_lateral(transfer):
        plant = DynamicPlant(change_vehicle(CAR, tyres={"transfer": transfer}), ORIGIN, Errors.NONE)
        drive(plant, 2.0 if acceleration < 0 else 0.5, 0.05, 3.0)
        for _ in range(50):
            drive(plant, plant.state.speed + acceleration * CAR.drive.lag, 0.05, 0.005)
        before = plant.state
        slip, yaw_rate = motion(plant)
        return slip / (yaw_rate * before.speed), (plant.state.speed - before.speed) / (plant.state.t - before.t)

    (moved, slope), (fixed, _) = slip_per_lateral(CAR.tyres.transfer), slip_per_lateral(0.0)
    assert abs(slope) > 1.5 and fixed / moved == pytest.approx(1 + 0.074 * slope / (9.81 * 0.15875), rel=0.05)


@pytest.mark.parametrize("preset", preset_names())
@pytest.mark.parametrize("speed", [-1.0, 1.0, 2.0, 4.0])
def test_yaw_lag_is_within_the_vehicle_file(preset, speed):
    car = trimmed(preset)
    plant = DynamicPlant(car, ORIGIN, Errors.NONE)
    drive(plant, speed, 0.0, 8.0)
    # After a step, a lag shows as the time by which the line of yaw against time misses the step.
    turned = drive(plant, speed, 0.02, 5.0).yaw
    lag = 5.0 - turned / motion(plant)[1] - car.timing.delay - car.steering.lag
    assert 0.5 * car.tyres.yaw_lag < lag / abs(speed) <= car.tyres.yaw_lag


def test_dynamic_plant_rolls_like_the_kinematic_through_zero_speed():
    plants = [kind(CAR, ORIGIN, Errors.NONE) for kind in (KinematicPlant, DynamicPlant)]
    for speed, steering in [(0, 0.4), (0.1, 0.4), (-0.1, -0.4), (1e-4, 0.3), (0.1, 0.2), (0, 0)]:
        rolling, slipping = (drive(plant, speed, steering, 2.0) for plant in plants)
        assert slipping == pytest.approx(rolling, abs=2e-3)
    assert drive(plants[1], 0.0, -0.4, 2.0).pose == slipping.pose


def test_tyres_slide_at_the_limit_of_grip():
    plant = DynamicPlant(CAR, ORIGIN, Errors.NONE)
    drive(plant, 6.0, 0.0, 3.0)
    drive(plant, 6.0, 0.4, 5.0)
    assert 8 < 6.0 * motion(plant)[1] <= 1.0489 * 9.81


def test_braking_leaves_less_grip_for_turning():
    """With the wheels far over, the front axle slides, and its force is what its circle leaves."""
    car = change_vehicle(CAR, drive={"braking": 9.0}, tyres={"transfer": 0.0}, steering={"rate": 20.0, "lag": 0.0})
    turns = []
    for speed in (7.0, 0.0):
        plant = DynamicPlant(car, ORIGIN, Errors.NONE)
        drive(plant, 7.0, 0.0, 2.0)
        drive(plant, speed, 0.0, 0.05)
        drive(plant, speed, 0.4, 0.075)
        turns.append(motion(plant)[1])
    assert turns[1] / turns[0] == pytest.approx(math.sqrt(1 - (9 / (1.0489 * 9.81)) ** 2), rel=0.15)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("tyres", [graded(CAR, Grade.RACER).tyres.model_dump(), {"slip": 0.04}], ids=["two", "one"])
def test_drawn_tyres_are_within_every_bound_of_the_file(tyres, seed):
    car = change_vehicle(CAR, tyres=tyres, steering={"error": 0, "lag_error": 0}, timing={"delay_error": 0})
    plant, tyres = build_plant(PlantKind.DYNAMIC, car, ORIGIN, Errors.EDGE, seed), car.tyres
    speed = drive(plant, 3.0, 0.0, 1.5).speed
    turned = drive(plant, 3.0, 0.02, 1.0).yaw
    slip, yaw_rate = motion(plant)
    lateral = plant.state.speed * yaw_rate
    understeer = (0.02 - yaw_rate * 0.33 / plant.state.speed) / lateral
    assert 0.99 * tyres.least_slip <= -slip / lateral <= 1.01 * tyres.slip
    assert abs(understeer - tyres.known_understeer) <= 1.03 * tyres.understeer
    front, _, inertia, load, moved, grip, stiffest = plant.chassis
    assert tyres.least_yaw_lag - 1e-9 <= stiffest * inertia * front <= inertia * front <= tyres.yaw_lag + 1e-9
    assert (1.0 - turned / yaw_rate - 0.1) / speed == pytest.approx(inertia * front, rel=0.35) and 0.459 < inertia <= 1
    assert tyres.least_transfer - 1e-9 <= moved / (1 - load) <= moved / load <= tyres.transfer + 1e-9 and grip >= 10
    assert isinstance(build_plant(PlantKind.KINEMATIC, car, ORIGIN), DynamicPlant) == (tyres.least_slip > 0)


@both_plants
def test_a_copy_goes_on_alike_and_apart(kind):
    plant = kind(CAR, ORIGIN, Errors.RANDOM, 3)
    drive(plant, 1.0, 0.3, 1.0)
    drive(plant, 2.0, -0.3, 0.01)
    twin = copy.deepcopy(plant)
    assert drive(twin, 0.5, 0.1, 1.0) == drive(plant, 0.5, 0.1, 1.0)


def test_a_command_that_is_not_finite_is_an_error():
    with pytest.raises(ValueError, match="speed of nan"):
        KinematicPlant(CAR, ORIGIN).command(Command(0.0, math.nan))
