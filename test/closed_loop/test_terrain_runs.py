"""Whole runs in a world with heights: how they end, what the audit finds, and what the report is given."""

import numpy as np

from benchmarks import certificates
from govnav.geometry import Pose
from govnav.grid_map import GridMap
from govnav.mapping.map_file import save_map
from govnav.planning import Goal
from govnav.reasons import Reason
from govnav.vehicle_file import change_vehicle
from govnav_sim.case import Case, Outcome
from govnav_sim.driver_loop import build_driver_stack
from govnav_sim.loop import build_simulator, simulate
from govnav_sim.options import BoundKind, Guarding, Options
from govnav_sim.report.replay import replay_data
from govnav_sim.terrain import LEVEL
from perception.terrains import CARS

CAR = CARS["rings"]
DROP = "{ground: [{x: 4, y: 0, length: 4, width: 8, height: -0.5}]}"


def straight_at(terrain, folder, guarding=Guarding.BRAKE, **options):
    save_map(GridMap(np.zeros((40, 40), np.int8), 0.5, Pose(-10.0, -10.0, 0.0)), path := folder / "map.yaml")
    path.write_text(f"{path.read_text()}terrain: {terrain}\n")
    chosen = Options(CAR, bound=BoundKind.LYAPUNOV, **options)
    stack = build_driver_stack(chosen, "straight", lambda seen: (1.5, 0.0), guarding)
    return simulate(Case("", path, Pose(0.0, 0.0, 0.0), Goal(0.0, 0.0), 2.5), chosen, stack=stack, record=True)


def test_a_driver_alone_falls_off_a_drop(tmp_path):
    run = straight_at(DROP, tmp_path, Guarding.OFF)
    assert run.outcome is Outcome.COLLISION and run.result["mishap"] == "fall" and "a wheel fell" in run.text


def test_the_guard_stops_before_it_and_the_report_shows_why(tmp_path):
    run = straight_at(DROP, tmp_path)
    assert run.passed and run.result["length"] > 0.6
    missing = run.recorder.frames[-1].hazards[Reason.NO_GROUND]
    assert len(missing) > 20 and np.median(missing[:, 0]) > 2
    data = replay_data(run, run.recorder)
    assert data["terrain"]["ground"][0]["height"] == -0.5 and data["frames"][-1]["hazards"]["no_ground"]


def test_the_audit_finds_an_understated_height(tmp_path):
    beam = "{overhangs: [{x: 2.2, y: 0, length: 0.4, width: 8, bottom: 0.6, top: 0.8}]}"
    result = straight_at(beam, tmp_path, true_vehicle=change_vehicle(CAR, body={"height": 0.7})).result
    assert result["mishap"] == "too_low" and result["first_violation"]["kind"] == "terrain"


def test_random_terrains_leave_the_start_level_and_a_run_is_summed_up(tmp_path):
    trials = certificates.plan_terrain(16, Options(bound=BoundKind.LYAPUNOV), tmp_path)
    for trial in trials:
        simulator = build_simulator(trial.case, trial.options)
        assert simulator.world.terrain.heights != LEVEL.heights
        assert simulator.least_clearance > 2 * trial.options.vehicle.body.width
    trial = min((each for each in trials if each.driver), key=lambda each: each.case.time_limit)
    _, row = trial.run()
    assert row["rehearsals"] and f"--map {trial.case.map}" in certificates.how_to_repeat(row)
    assert "Of 1 cars that" in certificates.summarize([row])
