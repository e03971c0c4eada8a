from dataclasses import replace

import numpy as np
import pytest

from govnav.errors import InputError
from govnav.vehicle.plausibility import lookup
from govnav.vehicle_file import change_vehicle
from govnav_sim.noise import Errors
from govnav_sim.plant import PlantKind
from govnav_tools.calibration.calibrate import calibrate
from govnav_tools.calibration.effort import too_gentle
from tools.calibration.drives import NOMINAL, TRUE, record, teleoperation


@pytest.fixture(scope="module")
def drive():
    return record(seconds=24)[0]


def edited(recording, column, change):
    odometry = recording.odometry.copy()
    odometry[:, column] = change(odometry[:, column], odometry[:, 0])
    return replace(recording, odometry=odometry)


@pytest.mark.parametrize(
    ("kind", "errors", "seed"), [(PlantKind.KINEMATIC, Errors.RANDOM, 1), (PlantKind.DYNAMIC, Errors.EDGE, 2)]
)
def test_recovers_the_true_car_within_the_bounds_it_states(kind, errors, seed):
    recording, plant = record(seed=seed, kind=kind, errors=errors)
    found = calibrate(recording, NOMINAL, tighten=True).chosen
    for key, truth, bound, useful in (
        ("timing.delay", plant.delay, "timing.delay_error", 0.008),
        ("steering.lag", plant.steering_lag, "steering.lag_error", 0.013),
        ("steering.bias", plant.steering_bias, "steering.error", 0.012),
        ("drive.lag", plant.speed_lag, "drive.lag_error", 0.012),
    ):
        assert abs(found[key] - truth) <= found[bound] <= useful, key
    assert abs(plant.speed_gain - 1) <= found["drive.gain_error"] <= 0.02
    assert found["steering.gain"] == pytest.approx(TRUE.steering.gain * plant.steering_gain, abs=0.02)
    assert 0.3 <= found["drive.dead_band"] <= 0.33
    assert found["odometry.position_error"] == pytest.approx(0.005, abs=0.0012)
    assert found["odometry.heading_error"] == pytest.approx(0.005, abs=0.001)
    assert found["odometry.rate"] == 50


def test_finds_no_dead_band_where_there_is_none_and_lowers_no_bound_unasked():
    result = calibrate(record(NOMINAL, seconds=30)[0], NOMINAL)
    assert result.chosen["drive.dead_band"] == 0
    assert result.measured["steering.error"] < NOMINAL.steering.error
    assert all(value >= lookup(NOMINAL, key) for key, value in result.chosen.items() if key.endswith("error"))
    assert result.warnings == []


def test_says_what_to_record_for_each_limit_that_a_drive_stayed_far_below():
    """A circle of 2 m radius at 2 m/s, which is 2 m/s² sideways."""
    times = np.arange(0, 3, 0.02)
    circle = [(np.column_stack([times, 2 * np.sin(times), -2 * np.cos(times), times]), np.ones(len(times), bool))]

    def said(braked=None, **limits):
        return "".join(
            too_gentle(circle, change_vehicle(NOMINAL, drive={"lateral_acceleration": 2.5} | limits), braked)
        )

    assert said(forward=2.4) == said(forward=2.0, braking=6.0, braked=5.0) == ""
    assert "2.0 of drive.forward's 5 m/s, " in said(forward=5.0) and "you drive at 5 m/s, " in said(forward=5.0)
    assert "you take bends both ways at 4 m/s² and let go" in said(lateral_acceleration=4.0, braking=6.0, braked=3.0)


def test_bounds_grow_to_cover_steering_that_wanders():
    commands = teleoperation(TRUE, 0, 50)
    wandering = commands.copy()
    wandering[:, 2] += 0.04 * np.sin(commands[:, 0])
    result = calibrate(replace(record(commands=wandering)[0], commands=commands), NOMINAL)
    assert 0.025 < result.chosen["steering.error"] < 0.08
    turn_errors = result.actuators.windows.errors(result.actuators.fit.motion)[1]
    assert (np.abs(turn_errors) <= result.actuators.errors.allowed[1] + 1e-6).all()


@pytest.mark.parametrize(("cubic", "bump"), [(-0.6, 0.0), (0.0, 0.012)])
def test_a_linkages_curve_is_left_out_of_the_straight_play_and_bumps_in_bends_are_not(cubic, bump):
    true = change_vehicle(NOMINAL, steering={"error": 0.03, "play": None})
    commands = teleoperation(true, 0, 40)
    bent, (times, _, angles) = commands.copy(), commands.T
    bent[:, 2] += cubic * angles**3 + bump * np.sin(2 * times) * (np.abs(angles) > 0.2)
    recording = record(true, errors=Errors.NONE, commands=bent)[0]
    car = calibrate(replace(recording, commands=commands), true).apply(true)
    wheels = car.steering.gain * angles + car.steering.bias
    bound = np.minimum(car.straight_play + car.play_growth * np.abs(wheels), car.play)
    assert (np.abs(bent[:, 2] - wheels) <= bound).all()
    assert bump <= car.straight_play and (bump or car.straight_play < 0.6 * car.play)


def test_leaves_out_an_odometry_reset_and_a_gap_in_the_commands(drive):
    recording = edited(drive, 1, lambda x, time: x + 5 * (time > 20))
    sent = drive.commands[:, 0]
    found = calibrate(replace(recording, commands=drive.commands[(sent < 12) | (sent > 14)]), NOMINAL).measured
    assert found["odometry.position_error"] < 0.006
    assert found["steering.lag"] == pytest.approx(TRUE.steering.lag, abs=0.012)


def test_leaves_out_a_skid_and_says_when(drive):
    odometry, spin = drive.odometry.copy(), np.clip(drive.odometry[:, 0] - 20, 0, 0.4) * 1.5
    way = np.cumsum(np.diff(odometry[:, 1] + 1j * odometry[:, 2], prepend=0) * np.exp(1j * spin))
    odometry[:, 1], odometry[:, 2], odometry[:, 3] = way.real, way.imag, odometry[:, 3] + spin
    result = calibrate(replace(drive, odometry=odometry), NOMINAL)
    [skid] = result.events
    assert 19 < skid.start < 20 < 20.4 < skid.end < 21.4
    assert result.chosen["steering.error"] == NOMINAL.steering.error
    assert result.chosen["steering.lag"] == pytest.approx(TRUE.steering.lag, abs=0.012)
    assert "a bump or a skid at 19." in result.warnings[-1]


@pytest.mark.parametrize(("stated", "true"), [(0.3, 0.4189), (0.4189, 0.3)])
def test_a_lock_that_was_stated_wrongly_is_found_and_named(stated, true):
    commands = teleoperation(TRUE, 0, 25)
    drive = record(change_vehicle(TRUE, steering={"left": true, "right": true}), commands=commands)[0]
    result = calibrate(drive, change_vehicle(NOMINAL, steering={"left": stated, "right": stated}))
    for key, sent in (("steering.left", commands[:, 2].max()), ("steering.right", -commands[:, 2].min())):
        assert result.chosen[key] == pytest.approx(min(true, sent), abs=0.025)
        assert any(warning.startswith(f"{key} is wrong") for warning in result.warnings)
    assert result.chosen["steering.gain"] == pytest.approx(TRUE.steering.gain, abs=0.03)
    assert result.chosen["steering.play"] <= result.chosen["steering.error"]


def test_warns_of_a_motor_that_is_too_fast_and_counts_it_as_error(drive):
    result = calibrate(replace(drive, commands=drive.commands * (1, 0.9, 1)), NOMINAL)
    assert result.chosen["drive.gain_error"] > 0.09
    assert "times its commanded speed" in result.warnings[0]


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda drive: replace(drive, commands=drive.commands * (1, -1, 1)), "backwards when it is told"),
        (lambda drive: replace(drive, commands=drive.commands * (1, 1, -1)), "right when it is told to go left"),
        (lambda drive: replace(drive, commands=teleoperation(TRUE, 5, 24)), "does not follow the commands"),
        (lambda drive: replace(drive, odometry=drive.odometry[:350]), "at least 5 s are needed"),
        (lambda drive: record(commands=drive.commands * (1, 1, 0))[0], "steer both ways"),
        (lambda drive: record(commands=drive.commands * (1, 0, 0) + (0, 1, 0.3))[0], "does not show"),
    ],
)
def test_refuses_a_drive_that_would_give_a_false_file(drive, spoil, cause):
    with pytest.raises(InputError, match=cause):
        calibrate(spoil(drive), NOMINAL)


def test_refuses_a_heading_that_was_computed_from_the_commands():
    """As a VESC's odometry is: the motor's speed is measured, and the wheels are taken to be where they were told."""
    recording = record(NOMINAL, seconds=15, errors=Errors.NONE)[0]
    times, *_, speed = recording.odometry.T
    yaw = np.cumsum(0.02 * speed * np.tan(recording.commands[:, 2]) / NOMINAL.body.wheelbase)
    x, y = np.cumsum(0.02 * speed * [np.cos(yaw), np.sin(yaw)], axis=1)
    with pytest.raises(InputError, match="computed from them"):
        calibrate(replace(recording, odometry=np.column_stack([times, x, y, yaw, speed])), NOMINAL)


def test_refuses_a_computed_heading_behind_a_rate_limit():
    with pytest.raises(InputError, match="computed from them"):
        calibrate(record(change_vehicle(NOMINAL, steering={"lag": 0.0}), seconds=15, errors=Errors.NONE)[0], NOMINAL)


def test_a_real_servo_with_perfect_odometry_is_not_taken_for_that():
    quick = change_vehicle(NOMINAL, steering={"lag": 0.03}, timing={"delay": 0.01})
    found = calibrate(record(quick, seconds=15, errors=Errors.NONE)[0], NOMINAL).chosen
    assert (found["steering.lag"], found["timing.delay"]) == pytest.approx((0.03, 0.01), abs=0.001)
