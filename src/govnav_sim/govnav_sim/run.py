"""A finished run, and its folder on disk."""

from __future__ import annotations

import json
import math
import shutil
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from govnav.errors import InputError
from govnav.files import describe, read_text, write_atomically
from govnav.geometry import Array
from govnav.grid_map import GridMap
from govnav.mapping.map_file import is_saved_map, save_map, saved_files
from govnav.outputs import begins_with, make_folder, refuse_to_replace
from govnav.records.wire import FILE as CERTIFICATES
from govnav.vehicle import OdometrySensor, Vehicle
from govnav_sim.adherence import line_of
from govnav_sim.case import Case, Outcome
from govnav_sim.options import Options
from govnav_sim.plant import TrueState
from govnav_sim.recorder import Recorder
from govnav_sim.report import Drive, render_report
from govnav_sim.simulator import Simulator

FORMAT = 1
DISCOVERED = "discovered.yaml"

_MOVING = 0.01  # m/s
_RESULT = r'(?s)\{\n  "format": 1,\n  "name": .*\n  "outcome": '
_RECORDED = _RESULT + r'.*\n  "map": null'
_SIMULATED = {
    "result.json": _RESULT,
    "report.html": r"(?s)<!doctype html>.* · govnav</title>.*<th>seed</th>",
    "trajectory.csv": r"t,x,y,yaw,steering,speed\n(-?\d+\.\d{6}[,\n]){6}",
    CERTIFICATES: "govnav certificates ",
}
"""How the files of a simulated run begin. A real drive has no true map and no seed."""


def motion_figures(trajectory: Array, noise: OdometrySensor | None = None) -> dict[str, Any]:
    """Return a drive's time, length, reversals and top speed. Motion within a measurement's `noise` does not count."""
    t, x, y, _, _, speed = trajectory.T
    moving = np.abs(speed) > _MOVING + (2 * noise.speed_error if noise else 0.0)
    steps = np.abs(speed[1:]) * moving[1:] * np.diff(t) if noise else np.hypot(np.diff(x), np.diff(y))
    return {
        "time": round(float(t[-1] - t[0]), 3),
        "length": round(float(steps.sum()), 3),
        "reversals": int(np.count_nonzero(np.diff(np.sign(speed[moving])))),
        "top_speed": round(float(np.abs(speed).max()), 3),
    }


@dataclass(frozen=True, eq=False)
class Run:
    """`text` says in one line why the run ended. `figures` holds the audit's findings and anything else to be stored.

    Without a `recorder`, the run's folder gets no report.
    """

    case: Case
    options: Options
    simulator: Simulator
    outcome: Outcome
    text: str
    figures: dict[str, Any] = field(default_factory=dict)
    recorder: Recorder | None = None

    @property
    def vehicle(self) -> Vehicle:
        """The car that was simulated."""
        return self.options.simulated_vehicle

    @property
    def world(self) -> GridMap:
        """The true map."""
        return self.simulator.world.grid

    @property
    def line(self) -> Array | None:
        """Rows of (x, y) along the route, if there was one."""
        return None if self.case.route is None else line_of(self.case.route)

    @cached_property
    def trajectory(self) -> Array:
        """Rows of (t, x, y, yaw, steering, speed): the rear axle's true state."""
        return self.simulator.trajectory()

    @cached_property
    def result(self) -> dict[str, Any]:
        """The content of result.json."""
        case, options = self.case, self.options
        contact = self.simulator.contact
        has_goal = "driver" not in self.figures and not (case.route and case.route.laps)
        return {
            "format": FORMAT,
            "name": case.name,
            "outcome": self.outcome.value,
            "text": self.text,
            **motion_figures(self.trajectory),
            "least_clearance": round(self.simulator.least_clearance, 4),
            "contact_speed": None if contact is None else round(abs(contact.speed), 3),
            "contact_face": self.simulator.contact_face,
            "mishap": self.simulator.mishap and self.simulator.mishap.value,
            "score": self._score(),
            "bound_violations": None,
            **(self.recorder.interventions.figures() if self.recorder else {}),
            **self.figures,
            "expect": case.expect.value,
            "map": str(case.map),
            "start": list(case.start),
            "goal": [case.goal.x, case.goal.y, case.goal.yaw] if has_goal else None,
            "tolerance": list(case.tolerance(options.vehicle)) if has_goal else None,
            "vehicle": options.vehicle.name,
            "true_vehicle": options.simulated_vehicle.name,
            "law": options.law.value,
            "bound": options.bound.value,
            "plant": options.plant.true_of(options.simulated_vehicle).value,
            "sensors": options.sensors.value,
            "scattered": options.scattered,
            "errors": options.errors.value,
            "known_map": options.known_map,
            "seed": options.seed,
        }

    @property
    def passed(self) -> bool:
        """Whether the run ended as its case expects, with no violation of a bound."""
        return self.outcome is self.case.expect and not self.result["bound_violations"]

    def _score(self) -> float | None:
        """Return BARN's score: its clock starts after 0.1 m and stops 1 m from the goal, and 0.5 is the most."""
        if self.case.reference_length is None:
            return None
        if self.outcome is not Outcome.REACHED:
            return 0.0
        t, x, y = self.trajectory.T[:3]
        started = t[np.argmax(np.hypot(x - x[0], y - y[0]) > 0.1)]
        finished = t[np.argmax(np.hypot(x - self.case.goal.x, y - self.case.goal.y) < 1)]
        best = self.case.reference_length / 2
        return round(best / min(max(float(finished - started), 2 * best), 8 * best), 4)


def check_folders(folders: Sequence[Path], inputs: Iterable[str | Path | None]) -> None:
    """Raise `InputError` if runs in these folders would replace anything but simulated runs that are not `inputs`."""
    for folder in folders:
        if begins_with(folder / "result.json", _RECORDED):
            raise InputError(f"{folder} holds a recording already: choose another folder, or remove that one")
    names = (*_SIMULATED, *map(str, saved_files(Path(DISCOVERED))))
    refuse_to_replace((folder / name for folder in folders for name in names), inputs, _is_simulated)


def _is_simulated(path: Path) -> bool:
    return begins_with(path, _SIMULATED[path.name]) if path.name in _SIMULATED else is_saved_map(path)


def prepare_folder(folder: Path, inputs: Iterable[str | Path | None] = ()) -> None:
    """Make sure, before the drive, that its folder can be written and that nothing would be lost."""
    check_folders([folder], inputs)
    make_folder(folder)


def write_run(run: Drive, folder: Path, certificates: BinaryIO | None = None) -> None:
    """Write the run's folder. result.json comes last, so a folder that has one is complete.

    If the result counts certificates, they are copied from the file `certificates`, or else are in the folder already.
    """
    make_folder(folder)
    discovered = run.recorder.map if run.recorder else None
    for stale in ("result.json", "report.html", *(() if discovered else ("discovered.png", DISCOVERED))):
        (folder / stale).unlink(missing_ok=True)
    if not run.result.get("certificates"):
        (folder / CERTIFICATES).unlink(missing_ok=True)
    elif certificates is not None:
        certificates.seek(0)
        try:
            with open(folder / CERTIFICATES, "wb") as file:
                shutil.copyfileobj(certificates, file)
        except OSError as error:
            raise InputError(f"cannot write {folder / CERTIFICATES}: {describe(error)}") from None
    rows = (",".join(f"{value:.6f}" for value in row) for row in run.trajectory.tolist())
    write_atomically(folder / "trajectory.csv", "\n".join([",".join(TrueState._fields), *rows, ""]))
    if run.recorder is not None:
        write_atomically(folder / "report.html", render_report(run, run.recorder))
    if run.recorder is not None and discovered is not None:
        origin = run.recorder.anchor.compose(discovered.origin)
        save_map(GridMap(discovered.cells, discovered.resolution, origin), folder / DISCOVERED)
    finite = {k: None if isinstance(v, float) and not math.isfinite(v) else v for k, v in run.result.items()}
    write_atomically(folder / "result.json", json.dumps(finite, indent=2) + "\n")


def read_run(folder: Path) -> tuple[dict[str, Any], Array]:
    """Return a stored run's result, and its trajectory's rows of (t, x, y, yaw, steering, speed)."""
    try:
        result = json.loads(read_text(folder / "result.json", "result", 1 << 20))
        if result["format"] != FORMAT:
            raise InputError(f"{folder} is a run of format {result['format']}, and this govnav reads format {FORMAT}")
        return result, np.loadtxt(folder / "trajectory.csv", delimiter=",", skiprows=1, ndmin=2, usecols=range(6))
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{folder} is not a run's folder: {describe(error)}") from None
