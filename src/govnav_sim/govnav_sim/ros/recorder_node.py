"""The node that records a real car's drive."""

from __future__ import annotations

import math
import sqlite3
import time
from dataclasses import replace
from typing import Any

from govnav.files import describe
from govnav.messages import GovernorState, Odometry, Scan
from govnav.reasons import Reason
from govnav_msgs import msg
from govnav_ros.car import read_drive_message
from govnav_ros.health import ERROR, OK, WARN, Condition
from govnav_ros.inbox import Inbox, best_effort
from govnav_ros.node import StackNode
from govnav_ros.priority import Priority
from govnav_ros.process import run
from govnav_ros.sensors import Sensors
from govnav_sim.real_run import MeasuredCar, RealRun
from govnav_sim.ros.bag import Bag
from govnav_sim.ros.certificates import CertificateFile
from govnav_sim.ros.listener import Listener
from govnav_sim.ros.settings import BAG, RecorderSettings
from govnav_sim.run import write_run

PERIOD = 0.04
"""s between looks at the topics. The bag has the times at which messages arrived, not those at which they were read."""
AFTERMATH = 1.0
"""s for which recording goes on once it is told to end, so that it holds the car's stop."""
PATIENCE = 3.0
"""s before a sensor that is silent is reported."""

_OUTCOMES = {"reached": "reached", "failed": "no_path"}


class RecorderNode(StackNode[RecorderSettings]):
    """Writes the bag and the certificates as it goes, and the rest of the folder when it ends. It can run alone."""

    priority = Priority.PLANNING
    service_period = 0.4

    def __init__(self) -> None:
        super().__init__("recorder_node", RecorderSettings)
        self._ends_at = 0.0

    def configure(self) -> None:
        vehicle = self.settings.load_vehicle()
        self._folder = self.settings.prepare_folder()
        self._car = MeasuredCar(vehicle)
        self._listener = Listener(self, self._car)
        self._sensors = Sensors(self, self._on_odometry, corrected=vehicle.has_odometer)
        self._sensors.look(vehicle, self._on_scan, None)
        self._planner_states = Inbox(self, msg.PlannerState, "planner_state", best_effort(1))
        self._planner: Any = None
        """The planner's last state, once it has had a goal."""
        self._bag, self._broken = Bag(self, self._folder / BAG, vehicle), False
        self._certificates = CertificateFile(self, self._folder)
        self._began_at = time.monotonic()
        self.create_steady_timer(PERIOD / 4 if self.uses_sim_time else PERIOD, self._tick)

    def wind_down(self) -> None:
        self._ends_at = time.monotonic() + AFTERMATH

    @property
    def settled(self) -> bool:
        return time.monotonic() > self._ends_at

    def let_go(self) -> None:
        log = self.get_logger()
        try:
            if self._bag.close():
                log.info(f"Bag: {self._folder / BAG}")
            self._certificates.close()
            if self._car.epoch is None:
                log.warning("no odometry came, so there is no report")
                return
            self._watch(last=True)
            write_run(self._run(), self._folder)
            log.info(f"Report: {self._folder / 'report.html'}")
        except (OSError, sqlite3.Error) as error:
            log.error(f"cannot finish {self._folder}: {describe(error)}")

    def _tick(self) -> None:
        if not self.active and self.settled:
            return
        if not self._broken:
            self._write_bag()
        self._sensors.read(self.now())
        if not self._broken:
            self._report_progress()
        for state in self._planner_states:
            if self._planner is not None or state.phase == "active":
                self._planner = state
        if self._car.epoch is not None:
            self._watch()

    def _write_bag(self) -> None:
        try:
            commands = self._bag.update()
            self._certificates.update()
        except (OSError, sqlite3.Error) as error:
            self._broken = True
            text = f"the recording in {self._folder} ends here: {describe(error)}"
            self.health.report("bag", Condition(ERROR, "recording_failed", text))
            return
        state = self._listener.state
        if state is not None and state.intervention is not None and state.reason is not Reason.TAKEN_OVER:
            self._car.steering = state.steering  # The driver's own commands are among them, and do not reach the car.
            return
        for command in commands:
            speed, steering = read_drive_message(command, self._car.vehicle.body.wheelbase, self.settings.output)
            if speed and math.isfinite(steering):  # Whichever of the joystick and the controller is idle sends zeros.
                self._car.steering = steering

    def _report_progress(self) -> None:
        """Say `recording` once a drive would be whole in both the bag and the report, which read different topics."""
        reason = self._sensors.unheard
        if silent := self._bag.silent:
            lack = f"nothing has come on {' or '.join(silent)}"
        elif reason is not None and not (reason is Reason.SCAN_STALE and self._bag.has_new_clouds):
            lack = f"the bag is being written, but the report is {self._sensors.explain(reason).text}"
        else:
            self.health.report("bag", Condition(OK, "recording", f"into {self._folder}, until Ctrl-C"), narrate=True)
            return
        if time.monotonic() > self._began_at + PATIENCE:
            self.health.report("bag", Condition(WARN, "recording_empty", lack))

    def _on_odometry(self, odometry: Odometry) -> None:
        frame = self._sensors.frames.first.inverse()
        if self._car.add(odometry, frame):
            self._listener.recorder.on_odometry(odometry, frame)

    def _on_scan(self, scan: Scan) -> None:
        if self._car.epoch is not None:
            self._listener.recorder.on_scan(replace(scan, stamp=scan.stamp - self._car.epoch))

    def _watch(self, *, last: bool = False) -> None:
        self._listener.update(last=last)
        if self._listener.state is None:
            idle = GovernorState(0.0, Reason.NO_PLAN, self._car.state.pose)
            self._listener.recorder.on_frame(idle, None, last=last)

    def _run(self) -> RealRun:
        outcome, text = "recorded", "a drive without a goal"
        if self._listener.state is not None and self._listener.state.intervention is not None:
            text = "another driver's drive, through the guard"
        if self._planner is not None:
            outcome, text = (
                _OUTCOMES.get(self._planner.phase, outcome),
                f"the planner's last word: {self._planner.text}",
            )
        figures = self._listener.figures() | {"law": self.settings.law.value, "bound": self.settings.bound}
        figures["certificates"] = self._certificates.count
        return RealRun(self._folder.name, self._car, self._listener.recorder, outcome, text, figures)


def main() -> None:
    """Run the node."""
    run(RecorderNode)


if __name__ == "__main__":
    main()
