"""One errand at a time, from ROS's frames to the planner's, and from its start to its end."""

from __future__ import annotations

from typing import TYPE_CHECKING

from govnav.errors import InputError
from govnav.geometry import Pose
from govnav.planning import Failure, Phase, PlanningError
from govnav_ros.errands import Ending, Errand, OnEnd, ToPoses
from govnav_ros.frames import FrameError, Frames, NotLocalized
from govnav_ros.health import OK, WARN, Condition, Health
from govnav_ros.settings import PlannerSettings

if TYPE_CHECKING:
    from govnav.planning.base_planner import BasePlanner

JUMP = 0.5
"""m. A correction of the localization that moves the goal, or the route beside the car, further is reported."""


class Navigator:
    """Hands errands to the planner. Call `prepare` before each of its steps, and `conclude` after.

    An errand in `map_frame`, or in a frame fixed to it, follows the localization, and the car stands while that is lost
    or stale. One in any other frame, such as the car's own, is placed once. So is one that is fixed to the wheels'
    frame, which drifts in the corrected one.
    """

    def __init__(self, planner: BasePlanner, frames: Frames, settings: PlannerSettings, health: Health) -> None:
        self.planner, self.frames = planner, frames
        self.errand: Errand | None = None
        self.phase = Phase.IDLE
        self.condition = Condition(OK, "idle", "waiting for a goal")
        self.is_paused = False
        """A pause outlasts an errand, since one goal may be made of several."""
        self._settings, self._health = settings, health
        self._on_end: OnEnd = lambda ending, text: None
        self._placed = self._follows = False
        self._anchor = Pose(0.0, 0.0, 0.0)
        self._waiting_since: float | None = None
        self._places: dict[str, Pose] = {}
        """Where the errand's frames lay when it was placed, in `frames.first`."""
        self._run, self._bridged = frames.run, False

    def begin(self, errand: Errand, on_end: OnEnd = lambda ending, text: None) -> None:
        """Replace the current errand. The car keeps its speed. `on_end` is called exactly once."""
        if self.errand is not None:
            self._on_end(Ending.PREEMPTED, "the goal was pre-empted by a newer one")
        self.errand, self._on_end, self.phase = errand, on_end, Phase.ACTIVE
        self._placed, self._waiting_since, self._bridged = False, None, False
        self._places.clear()

    def cancel(self) -> None:
        """End the current errand at its sender's wish, and stop the car."""
        self._end(Ending.CANCELLED, "the goal was cancelled")

    def abandon(self, why: str) -> None:
        """End the current errand, and stop the car."""
        self._end(Ending.ABANDONED, why)

    def pause(self) -> None:
        """Stop the car, and keep the errand."""
        self.is_paused = True
        self.planner.pause()

    def resume(self) -> None:
        """Go on after `pause`, or from a route's stop that has no end."""
        self.is_paused = False
        self.planner.resume()

    def prepare(self, now: float, car: Pose | None) -> None:
        """Give the planner a new errand once its frames are known, and keep it up with the localization."""
        if (errand := self.errand) is None:
            return
        if late := errand.overdue(now):
            self._end(Ending.TIMEOUT, late)
            return
        if self._run != self.frames.run:
            self._run, self._bridged, self._placed = self.frames.run, self._placed, False
        try:
            if not self._placed:
                self._place(errand, car)
            elif self._follows and car and (anchor := self.frames.locate(errand.frame)) != self._anchor:
                self._follow_localization(errand, anchor, car)
        except PlanningError as error:
            self._end(error.failure, str(error))
        except InputError as error:
            self._end(Failure.INVALID_PATH, str(error))
        except FrameError as error:
            self._wait(errand, error, now)
        else:
            self._waiting_since = None
            self.planner.hold(None)

    def conclude(self) -> None:
        """End the errand if the planner has. Without a recent localization, the car cannot be said to have arrived."""
        if self.errand is None or not self._placed:
            return
        status = self.planner.status
        for index in self.errand.review(status):
            text = f"the car cannot get to pose {index}, and goes on without it"
            self._health.flash("waypoints", Condition(WARN, "waypoint_skipped", text))
        if status.failure is Failure.ODOMETRY_RESET and (self._bridged or self._is_localized(self.errand)):
            self._placed = self._bridged = False
        elif status.phase is Phase.FAILED:
            self._end(status.failure or Failure.NO_PATH, status.text)
        elif self._waiting_since is not None:
            if status.phase is Phase.REACHED and isinstance(self.errand, ToPoses):
                self._placed, self._waiting_since = False, None
        elif status.phase is Phase.REACHED:
            self._end(Ending.REACHED, status.text)
        else:
            self.condition = Condition(OK, "paused" if self.is_paused else "active", status.text)

    def _place(self, errand: Errand, car: Pose | None) -> None:
        if not errand.is_ready():
            self.planner.set_goal(None)
            self.condition = Condition(OK, "active", "the goal is being converted to the map's frame")
            return
        if car is None:
            raise FrameError("transform_missing", "waiting for the car's first odometry")
        frames = self.frames
        drifts = bool(frames.run) and frames.is_fixed(errand.frame, frames.wheels)
        self._follows = not drifts and frames.is_fixed(errand.frame, self._settings.map_frame)
        locate = frames.locate if self._follows else self._locate_once
        self._anchor = locate(errand.frame)
        errand.place(self.planner, locate, car)
        self._placed = True
        if self.is_paused:
            self.planner.pause()

    def _wait(self, errand: Errand, error: FrameError, now: float) -> None:
        """Have the car stand. Give up only an errand whose frame has never been known, and may not exist."""
        self.condition = Condition(WARN, error.name, f"{error}, to place the goal")
        if self._placed:
            self.planner.hold(str(error))
        else:
            self.planner.set_goal(None)
        is_known = self._placed or isinstance(error, NotLocalized)
        if self._waiting_since is None or is_known or errand.is_patient or not self.frames.odom:
            self._waiting_since = now
        elif abs(now - self._waiting_since) > self._settings.transform_timeout:
            self._end(Ending.UNKNOWN_FRAME, f"gave up {error}")

    def _locate_once(self, frame: str) -> Pose:
        if frame not in self._places:
            self._places[frame] = self.frames.first.inverse().compose(self.frames.locate(frame))
        return self.frames.first.compose(self._places[frame])

    def _is_localized(self, errand: Errand) -> bool:
        """Return whether a localization says where the goal is, whatever has happened to the odometry."""
        return self._follows and not self.frames.is_fixed(errand.frame, self.frames.wheels)

    def _follow_localization(self, errand: Errand, anchor: Pose, car: Pose) -> None:
        change, landmark = anchor.compose(self._anchor.inverse()), errand.landmark()
        place, what = (self._anchor.compose(landmark), "goal") if landmark else (car, "route")
        if (jump := change.compose(place).distance(place)) > JUMP:
            text = f"the localization has moved the {what} by {jump:.1f} m, and the car goes on to it"
            self._health.flash("localization jump", Condition(WARN, "localization_jump", text))
        self.planner.move_goal(change)
        self._anchor = anchor

    def _end(self, ending: Ending | Failure, text: str) -> None:
        if self.errand is None:
            return
        self.errand = None
        if ending is Ending.REACHED:
            self.phase = Phase.REACHED
        else:
            self.phase = Phase.IDLE if ending is Ending.CANCELLED else Phase.FAILED
            self.planner.set_goal(None)
        self.condition = Condition(WARN if self.phase is Phase.FAILED else OK, ending.value, text)
        self._on_end(ending, text)
