"""Another driver has the car, behind the guard."""

import math
import subprocess
import sys

import numpy as np
import pytest

from closed_loop.floors import CAR, drawn, floor, is_in, outline
from govnav.errors import InputError
from govnav.geometry import Pose
from govnav.messages import Change
from govnav.perception.masks import Masks, SpeedMask
from govnav.planning import Goal
from govnav.stack import build_guard
from govnav.vehicle_file import change_vehicle, load_vehicle
from govnav_sim.case import Case
from govnav_sim.driver_loop import build_driver_stack
from govnav_sim.drivers import Timed
from govnav_sim.grades import Grade, graded
from govnav_sim.loop import simulate
from govnav_sim.obstacles import Obstacle
from govnav_sim.options import BoundKind, Guarding, Options

SIZE = 9, 5


class Log(list):
    """The command and the governor's state of each tick."""

    def on_tick(self, tick):
        self.append((tick.command, tick.decision.state))

    def between(self, first, last):
        found = [(command, state.intervention) for command, state in self if first <= command.stamp < last]
        assert found
        return found

    def changes(self, first, last):
        return {(each.change, each.cause) for _, each in self.between(first, last)}


def guarded(folder, driver, seconds, start=(1, 2.5, 0), car=CAR, guarding=Guarding.STEER, grade=Grade.STATED, **case):
    options, log = Options(graded(car, grade), bound=BoundKind.LYAPUNOV, rehearsal_period=1.0, sensors=grade), Log()
    case = Case("guarded", floor(folder, SIZE), Pose(*start), Goal(1, 1), seconds, **case)
    run = simulate(case, options, stack=build_driver_stack(options, "test", driver, guarding), observers=[log])
    assert run.passed and run.result["bound_violations"] == 0, run.text
    return run, log


def gently(seen):
    return 0.5 + 0.3 * math.sin(2 * seen.time), 0.1 * math.sin(3 * seen.time)


@pytest.mark.parametrize(
    "changes",
    [{}, {"drive": {"gain": 1.1}, "steering": {"bias": 0.02, "gain": 0.9}}, {"timing": {"delay": 0.0}}],
)
def test_a_safe_command_leaves_in_the_same_tick_to_the_last_digit(tmp_path, changes):
    _, log = guarded(tmp_path, gently, 1.5, car=change_vehicle(CAR, **changes))
    for command, change in log.between(0.6, 1.5):
        assert (command.speed, command.steering) == (change.asked.speed, change.asked.steering)
        assert change.asked.stamp == command.stamp and (change.change, change.cause) == (Change.PASSED, "")


@pytest.mark.parametrize("ticks", [0.02, 0.55])
def test_commands_between_the_ticks_keep_the_certificate_true(tmp_path, ticks):
    run, log = guarded(tmp_path, lambda seen: Timed(2.0, 0.05, ticks=ticks), 2.5, start=(6, 2.5, 0))
    assert run.result["top_speed"] > 1.5 and run.result["uncertified_time"] == 0
    assert 1.7 * 50 < len(log.between(0.5, 1.5)) <= 3 * 50


def test_a_crawl_is_a_command_too(tmp_path):
    run, log = guarded(tmp_path, lambda seen: (0.02, 0.0), 1.0)
    assert log.changes(0.3, 1.0) == {(Change.PASSED, "")} and run.trajectory[-1, 1] > 1.01


def test_it_steers_along_a_wall_that_the_driver_would_graze_and_hardly_slows(tmp_path):
    run, log = guarded(tmp_path, lambda seen: (1.5, 0.0), 3.5, start=(1, 3.8, 0.4))
    t, _, _, yaw, _, speed = run.trajectory.T[:6]
    assert speed[(t > 1) & (t < 3.5)].min() > 1.2 and abs(yaw[-1]) < 0.15
    steerings = np.array([command.steering for command, _ in log.between(0.5, 3.5)])
    assert 0.03 < -steerings.min() < 0.35 and np.abs(np.diff(steerings)).max() < 0.15
    assert (Change.STEERED, "obstacle") in log.changes(1, 3.5)


def test_a_guard_that_may_not_steer_stops_there_instead(tmp_path):
    run, log = guarded(tmp_path, lambda seen: (1.5, 0.0), 3.0, start=(1, 3.8, 0.4), guarding=Guarding.BRAKE)
    assert all(command.steering == 0 for command, _ in log.between(0, 3))
    assert log.changes(2.8, 3) == {(Change.BRAKED, "obstacle")} and 0.02 < 5 - outline(run)[1].max() < 0.15


@pytest.mark.parametrize("name", ["f1tenth", "f1tenth_stock"])
def test_it_brakes_smoothly_for_a_wall_ahead_says_where_and_lets_the_driver_back_away(tmp_path, name):
    car = load_vehicle(name)
    ram = lambda seen: (2.0 if seen.time < 2.8 else -1.0, 0.0)  # noqa: E731
    run, log = guarded(tmp_path, ram, 4.0, (6.2, 2.5, 0), car, Guarding.BRAKE)
    t, x, *_, speed = run.trajectory.T[:6]
    assert 0.03 < 9 - outline(run)[0].max() < 0.2 and x.max() - x[-1] > 0.08
    steady = (t < 2.8) & (speed > 2 * car.drive.dead_band)  # Any slower, the motor is pulsed.
    slowing = -np.diff(speed[steady][::5]) / np.diff(t[steady][::5])
    assert slowing.max() < 1.15 * car.drive.acceleration
    crashes = [each.crash for _, each in log.between(0, 2.8) if each.crash]
    assert np.median([crash.x for crash in crashes]) == pytest.approx(9 - car.body.front, abs=0.08)


def test_a_driver_who_leans_on_a_wall_never_wedges_the_car(tmp_path):
    lean = lambda seen: (1.0, 0.4) if seen.time < 5 else (1.0, -0.3)  # noqa: E731
    run, _ = guarded(tmp_path, lean, 6.5, start=(1, 4.6, 0), grade=Grade.VESC)
    assert outline(run)[1].max() < 4.97 and run.trajectory[-1, 2] < 4.3 and run.result["uncertified_time"] == 0


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        (Timed(1.5, 0.0, age=0.6), "command_stale"),
        ((math.nan, 0.0), "command_invalid"),
        ((1.5, -math.inf), "command_invalid"),
    ],
)
def test_a_command_that_is_unfit_gives_a_certified_stop_until_a_good_one_comes(tmp_path, bad, cause):
    run, log = guarded(tmp_path, lambda seen: bad if 0.8 < seen.time < 1.9 else (1.5, 0.0), 2.4)
    t, speed = run.trajectory[:, 0], run.trajectory[:, 5]
    assert log.changes(0.82, 1.88) == {(Change.STOPPED, cause)} and run.result["uncertified_time"] == 0
    assert abs(speed[t < 1.9][-1]) < 0.02 and speed[t < 2.4][-1] > 1


@pytest.mark.parametrize("tiny", [5e-324, 1e-12])
def test_a_speed_that_has_decayed_to_almost_nothing_does_no_harm(tmp_path, tiny):
    """A low-pass filter in the driver gives such speeds."""
    run, _ = guarded(tmp_path, lambda seen: (tiny if seen.time < 0.5 else 1.0, 0.1), 1.2)
    assert run.trajectory[:, 5].max() == pytest.approx(1.0, abs=0.05)


@pytest.mark.parametrize(
    ("asked", "cause", "sent"),
    [
        ((1e300, 0.0), "forward", (2.0, 0.0)),
        ((0.5, 9.0), "lock", (0.5, 0.4189)),
        ((2.0, 0.4), "bend", (math.sqrt(3.0 * 0.33 / math.tan(0.4)), 0.4)),
    ],
)
def test_a_command_beyond_the_cars_limits_is_clipped_to_them(tmp_path, asked, cause, sent):
    _, log = guarded(tmp_path, lambda seen: asked, 1.2, start=(3, 1.5, 0))
    command, change = log.between(1.1, 1.2)[-1]
    assert (change.change, change.cause) == (Change.CLIPPED, cause)
    assert (command.speed, command.steering) == pytest.approx(sent, rel=0.04)


def test_a_keep_out_is_a_wall(tmp_path):
    stairs = 3, 0, 4, 5
    run, log = guarded(tmp_path, lambda seen: (2.0, 0.0), 2.5, masks=Masks((drawn(SIZE, stairs),)))
    assert not is_in(run, stairs).any() and outline(run)[0].max() > 2.7
    assert "keep_out" in {cause for _, cause in log.changes(0.5, 2.5)}


@pytest.mark.parametrize("turn", [0.0, 0.3])
def test_a_slow_zone_is_not_entered_fast_however_the_driver_turns_into_it(tmp_path, turn):
    zone = (3, 0, 9, 5) if not turn else (0, 2.65, 9, 5)
    masks = Masks(speed=SpeedMask(drawn(SIZE, zone, value=75)))
    run, _ = guarded(tmp_path, lambda seen: (2.0, turn * (seen.time > 1)), 3.0, masks=masks)
    _, x, y, _, _, speed = run.trajectory.T[:6]
    inside = (x > zone[0] + 0.02) & (y > zone[1] + 0.02)
    assert speed.max() > 1.2 and 0.4 < speed[inside].max() < 0.55


@pytest.mark.long
def test_the_car_is_at_rest_before_a_walker_who_comes_straight_at_it_arrives(tmp_path):
    car, walker = change_vehicle(CAR, people={"speed": 1.0}), Obstacle(6.0, 2.5, 0.25, to_x=0.5, speed=1.0)
    options = Options(car, bound=BoundKind.LYAPUNOV, rehearsal_period=None)
    case = Case("walker", floor(tmp_path, SIZE), Pose(1, 2.5, 0), Goal(1, 1), 3.5, obstacles=(walker,))
    run = simulate(case, options, stack=build_driver_stack(options, "test", lambda seen: (2.0, 0.0), Guarding.BRAKE))
    t, x, *_, speed = run.trajectory.T[:6]
    gap = walker.x - t - 0.25 - x - car.body.front
    assert speed.max() > 1.5 and gap.min() < 0.05 and np.abs(speed[gap < 0.05]).max() < 0.05


@pytest.mark.parametrize("timeout", [0.0, math.nan, math.inf])
def test_a_command_cannot_last_for_ever_or_not_at_all(timeout):
    with pytest.raises(InputError, match="timeout"):
        build_guard(CAR, timeout=timeout)


FIRST_DRIVE = """
import sys
from govnav.compiled import Kernel
from govnav.stack import build_guard
from govnav.vehicle_file import load_vehicle

def loaded():
    modules = [module for name, module in sys.modules.items() if name.startswith(("govnav.propose", "govnav.certify"))]
    kernels = {each for module in modules for each in vars(module).values() if isinstance(each, Kernel)}
    return {(each.__name__, signature) for each in kernels for signature in each.signatures}

build_guard(load_vehicle())
before = loaded()
from benchmarks.adversary import Adversary
from govnav_sim.driver_loop import build_driver_stack
from govnav_sim.loop import simulate
from govnav_sim.options import Options
from govnav_sim.shipped import demo_case
from dataclasses import replace
options = Options(rehearsal_period=None)
simulate(replace(demo_case(options.vehicle), time_limit=5), options, stack=build_driver_stack(options, "", Adversary()))
print(sorted(name for name, _ in loaded() - before))
"""


def test_no_kernel_of_the_guard_is_left_to_compile_while_the_car_moves(pytestconfig):
    ran = subprocess.run([sys.executable, "-c", FIRST_DRIVE], capture_output=True, text=True, cwd=pytestconfig.rootpath)
    assert ran.stdout.strip() == "[]", ran.stdout + ran.stderr
