"""The lateral bound, row by row, against cars whose tyres are at the corners of the vehicle file's bounds."""

import math

import numpy as np
import pytest

from govnav.control.tyres import EARLY
from govnav.path.swing import FRONT, OFFSET, REAR
from govnav.propose.frenet import project
from govnav.vehicle_file import change_vehicle
from govnav_sim.audit import Audit
from path.drives import CAR, Drive, curve, room

FAST = change_vehicle(
    CAR,
    drive={"forward": 4.0, "lag_error": 0.0, "gain_error": 0.0},
    steering={"play": None, "lag_error": 0.0},
    timing={"delay_error": 0.0},
    odometry={"position_error": 0.0, "heading_error": 0.0},
)
"""All of its steering's error may come and go, and it has no other error whose allowance could hide a wrong bound."""


def worst_car(rng):
    """Return a drive along random bends on a single-track model, with its tyres, inertia and height drawn."""
    bends = rng.choice([0.0, 0.1, 0.3]) * rng.uniform(-1, 1, 12)
    true = change_vehicle(FAST, steering={"error": 0.0})
    drive = Drive(room(size=2.0), FAST, true, "dynamic", seed=int(rng.integers(1000)))
    plant, tyres = drive.simulator.plant, FAST.tyres
    rear = tyres.slip * rng.choice([0.2, 0.6, 1.0, 1.0])
    front = rear + tyres.understeer * rng.choice([-1, 1])
    least = 1 - EARLY * FAST.body.wheelbase / plant._rear
    plant._inertia = rng.choice([least, min(tyres.yaw_lag / front, 1.0)]) * plant._front * plant._rear
    plant._front_peak, plant._rear_peak, plant._stiffening = front * plant._GRIP, rear * plant._GRIP, 0.0
    plant._moved_grip = rng.choice([0, 1, 1]) * tyres.transfer * min(plant._front_grip, plant._rear_grip)
    return drive.unaudited().plan(curve((0, 0), *((1.2 * (i + 1), bend) for i, bend in enumerate(bends))))


def shares_used(seed):
    """Rehearse stops under a steering error that flips. Return the shares of each row's range that were used."""
    rng = np.random.default_rng(seed)
    drive, used = worst_car(rng), []
    plant, body = drive.simulator.plant, FAST.body
    while drive.simulator.state.t < 3.5:
        drive.run(0.1)
        plant.knock = rng.choice([-1, 1]) * FAST.steering.error if rng.random() < 0.3 else plant.knock
        tick, tube = drive.ticks[-1], getattr(drive.governor._commitments.newest, "tube", None)
        if tube is None or tube.stamp != tick.now or not len(tube.speeds):
            continue
        s, plant.knock, knock = tube.first, rng.choice([-1, 1]) * FAST.steering.error, plant.knock
        for state in Audit(FAST)._rehearse(tick):
            s, offset, heading = project(tube.leg, state.pose, s)
            row = tube.swing[max(round((s - tube.first) / tube.leg.spacing), 0)]
            for column, ahead in ((FRONT, body.front), (REAR, -body.rear), (OFFSET, 0.0)):
                low, high = row[column : column + 2]
                used.append(abs(2 * (offset + ahead * math.sin(heading)) - low - high) / (high - low))
        plant.knock = knock
    return np.array(used)


@pytest.mark.parametrize("seed", range(20, 26))
def test_nose_tail_and_axle_keep_to_their_rows_and_use_much_of_them(seed):
    assert 0.6 < shares_used(seed).max() <= 1
