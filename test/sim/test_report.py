"""The report's content and size, and its script in a real browser."""

import io
import json
import os
import re
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image

from govnav.geometry import Pose
from govnav.grid_map import GridMap
from govnav.messages import Change, DriverCommand, Ellipse, GovernorState, Intervention, Odometry, View
from govnav.planning import Goal
from govnav.reasons import Reason
from govnav_sim.case import Case
from govnav_sim.interventions import MAX_SAMPLES, InterventionLog
from govnav_sim.loop import build_simulator, simulate
from govnav_sim.options import Options
from govnav_sim.real_run import MeasuredCar, RealRun
from govnav_sim.recorder import MAX_FRAMES, Recorder
from govnav_sim.report import render_report
from govnav_sim.shipped import maps_folder
from scripted_stack import scripted_stack

HOSTILE = "</title></script><img src=x onerror=alert(1)> $name"
CASE = Case(HOSTILE, maps_folder() / "rooms.yaml", Pose(1.0, 1.2, 0.0), Goal(4.0, 1.2))
ZONE = np.array([[[0.5, 0.5], [5.0, 0.5], [5.0, 2.0], [0.5, 2.0]]])
VIEW = View(ZONE, Ellipse(CASE.start, 0.2, 0.1), Ellipse(CASE.start, 1.0, 1.0), (3.0, 1.2), 0.1, np.inf)


@pytest.fixture(scope="module")
def run():
    stack = scripted_stack()
    stack.governor.view = lambda: VIEW
    options = Options(known_map=True)
    options = replace(options, vehicle=options.vehicle.model_copy(update={"name": HOSTILE}))
    return replace(simulate(CASE, options, stack=stack, record=True), text=HOSTILE)


def data_of(page):
    return json.loads(re.search(r'<script id="data".*?>(.*?)<', page)[1])


def points_of(text):
    numbers = [sum((ord(c) - 63) % 32 * 32**i for i, c in enumerate(word)) for word in re.findall(r"[_-~]*[?-^]", text)]
    return np.cumsum(np.reshape([n // 2 * (-1) ** n for n in numbers], (-1, 2)), axis=0)


def test_names_stay_text_and_nothing_is_fetched(run):
    page = render_report(run, run.recorder)
    assert "<img" not in page and page.count("&lt;img src=x onerror=alert(1)&gt; $name") == 5
    assert not re.search(r"https?://|<script[^>]* src|@import", page)


def test_the_replay_holds_what_happened(run):
    data = data_of(render_report(run, run.recorder))
    frame = data["frames"][-1]
    assert frame["car"] == pytest.approx(run.trajectory[-1], abs=1e-4)
    assert points_of(frame["view"]["zone"]) / 500 == pytest.approx(ZONE[0])
    hits = points_of(frame["hits"]) / 100
    speck = run.options.vehicle.body.model_copy(update={"front": 1e-3, "rear": 0, "width": 1e-3})
    assert len(hits) > 200 and max(run.simulator.world.clearance(speck, Pose(*hit, 0), 1) for hit in hits) < 0.02
    assert [name for _, name in data["reasons"]] == ["no_plan", "driving", "arrived"]


def test_patches_add_up_to_a_map_that_grows_and_changes():
    recorder, rng = Recorder(build_simulator(CASE, Options())), np.random.default_rng(0)
    cells, replayed = np.full((40, 40), -1, np.int8), np.ones((40, 40), np.uint8)
    for low, high in [(15, 25), (10, 25), (10, 25), (0, 40)]:
        window = cells[low:high, low // 2 : high]
        window[rng.integers(5, size=8), rng.integers(9, size=8)] = rng.choice([-1, 0, 100], 8)
        recorder.on_map(GridMap(window.copy(), 0.1, Pose(low // 2 * 0.1, low * 0.1, 0.0)))
        patch = recorder.patches[-1]
        shades = np.asarray(Image.open(io.BytesIO(patch.png)))
        target = replayed[round(patch.origin.y / 0.1) :, round(patch.origin.x / 0.1) :][tuple(map(slice, patch.shape))]
        target[shades > 0] = shades[shades > 0]
        assert np.count_nonzero(shades) <= 8
        assert np.array_equal(replayed, 1 + (cells >= 0) + (cells == 100))


def test_an_hour_is_thinned_evenly_to_a_modest_page(run):
    simulator = build_simulator(CASE, Options())
    recorder = Recorder(simulator)
    recorder.on_scan(simulator.advance(0)[-1])
    maps = 0
    for tick in range(7200):
        simulator.plant.state = simulator.state._replace(t=tick / 2)
        recorder.on_frame(GovernorState(0.0, (Reason.DRIVING, Reason.OBSTACLE)[tick % 2], CASE.start), VIEW)
        if recorder.wants_map:
            recorder.on_map(None)
            maps += 1
    times = [frame.truth.t for frame in recorder.frames]
    assert MAX_FRAMES / 2 <= len(times) <= MAX_FRAMES and np.diff([0, *times, 3600]).max() < 20
    assert maps < 400 and len(render_report(run, recorder)) < 1_000_000


def test_the_report_gives_each_limits_share_of_the_drive_and_its_key(run):
    simulator = build_simulator(CASE, Options())
    recorder = Recorder(simulator)
    idle, driving = (GovernorState(0.0, reason, CASE.start) for reason in (Reason.NO_PLAN, Reason.DRIVING))
    bend = replace(driving, limited_by="bend", limit_key="drive.lateral_acceleration")
    for time, state in [(0, idle), (5, bend), (8, replace(driving, speed=2.0)), (9, idle), (20, idle)]:
        simulator.plant.state = simulator.state._replace(t=time)
        recorder.on_frame(state, None)
    page = render_report(run, recorder)
    assert re.search(r"<th>bend</th><td>75%.*?drive\.lateral_acceleration.*?<th>top speed</th><td>25%", page)


def test_a_real_drives_report_says_what_the_guard_changed(run):
    car, frame = MeasuredCar(run.vehicle), Pose(10.0, 0.0, np.pi / 2)
    recorder, asked = Recorder(car), DriverCommand(0.0, 2.0, 0.1)
    passed = Intervention(asked, 2.0, 0.1)
    braked = Intervention(asked, 0.5, 0.1, Change.BRAKED, "people", crash=Pose(3.0, 1.0, 0.0))
    stopped = Intervention(DriverCommand(0.0, np.nan, np.inf), 0.0, 0.1, Change.STOPPED, "<new>")
    for time, each in [(0, None), (2, passed), (7, braked), (8, braked), (10, None), (30, stopped), (32, None)]:
        car.add(odometry := Odometry(time, Pose(0.1 * time, 0.0, 0.0), 0.1), frame)
        recorder.on_odometry(odometry, frame)
        recorder.on_frame(GovernorState(time, Reason.GUARDING, odometry.pose, intervention=each), None)
    real = RealRun("real", car, recorder, "recorded", "", {})
    page = render_report(real, recorder)
    assert (real.result["changed"], real.result["crashes_averted"]) == (0.5, 1)
    assert re.search(r"passed</th><td>50%.*?braked</th><td>30%.*?people\.speed.*?stopped</th><td>20%.*?&lt;new", page)
    guard = data_of(page)["guard"]
    assert guard["crashes"] == [[7, 9, 3, 1.5708]]
    assert guard["askedSpeed"] == [2, 2, 2, None, None, None] and guard["speed"] == [2, 0.5, 0.5, None, 0, None]


def test_an_hour_of_interventions_is_thinned_evenly_and_counted_whole(run):
    log, passed = InterventionLog(run.vehicle), Intervention(DriverCommand(0.0, 1.0, 0.0), 1.0, 0.0)
    for tick in range(36_001):
        log.add(tick / 10, passed, CASE.start)
    times = [time for time, _ in log.samples]
    assert len(times) <= MAX_SAMPLES and np.diff([*times, 3600]).max() < 4
    assert log.figures()["seconds_by_change"] == {"passed": {"": 3600}}


def test_a_browser_draws_the_moment_asked_for(run, tmp_path):
    browser = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if browser is None:
        pytest.skip("needs Chromium")
    page, picture = tmp_path / "report.html", tmp_path / "page.png"
    page.write_text(render_report(run, run.recorder), "utf-8")
    flags = "headless disable-gpu no-first-run disable-background-networking disable-component-update disable-sync"
    flags += " no-sandbox" if os.geteuid() == 0 else ""
    flags += " window-size=1200,800 dump-dom"
    files = [f"--user-data-dir={tmp_path / 'profile'}", f"--screenshot={picture}", f"{page.as_uri()}#t=1.2"]
    command = [browser, *(f"--{flag}" for flag in flags.split()), *files]
    document = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout
    assert re.search(rf'id="status"[^>]*>1\.20 s · {run.trajectory[60, 5]:.2f} m/s', document)
    pixels = np.asarray(Image.open(picture).convert("RGB"))[150:600, 40:680]
    scan, wall = ((pixels == colour).all(axis=2).sum() for colour in ((0xE5, 0x48, 0x4D), (30, 36, 48)))
    assert scan > 100 and wall > 2000


def test_a_frame_keeps_the_clearance_of_its_own_moment(run):
    free = [0.4]

    class Lazy(View):
        def __init__(self):
            vars(self).update(vars(VIEW))

        clearance = property(lambda self: free[0])

    recorder = Recorder(run.simulator)
    recorder.on_frame(run.recorder.frames[-1].state, Lazy())
    free[0] = 0.0
    assert data_of(render_report(run, recorder))["frames"][0]["view"]["margins"] == [0.1, 0.4]
