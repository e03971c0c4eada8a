"""Whether the assumptions behind the certificate still hold, and which has failed if not."""

from __future__ import annotations

from govnav.control.frenet import project
from govnav.control.path_controller import least_step
from govnav.governor.certifier import Tube
from govnav.governor.senses import Senses
from govnav.messages import ControllerState
from govnav.reasons import Reason
from govnav.timing import HOLD, SILENT_PERIODS
from govnav.vehicle import Vehicle

MILD_FAULTS = (Reason.SCAN_STALE, Reason.SCAN_INVALID, Reason.MASK_MISSING)
"""After these the last certificate still holds, so the car stops on it. After any other it brakes."""
DOUBTS = (Reason.CONTROLLER_LATE, Reason.ODOMETRY_STALE)
"""When the controller reports these, no certificate covers the car. It brakes by itself if they last."""


class Watch:
    """Names the most pressing fault. One that has voided the certificate lasts until the car has stopped."""

    def __init__(self, vehicle: Vehicle, senses: Senses) -> None:
        self.emergency = False
        self._vehicle, self._senses = vehicle, senses
        self._alarm: tuple[Reason, float] | None = None

    def raise_alarm(self, reason: Reason, now: float) -> Reason:
        """Report this fault until the car is at rest."""
        self._alarm = (reason, now + HOLD)
        return reason

    def fault(
        self, now: float, sensed: Reason | None, state: ControllerState | None, tube: Tube | None
    ) -> Reason | None:
        """Return what is wrong, given what the senses found, the controller's state and the certificate in force."""
        if self.emergency:
            return Reason.EMERGENCY_STOP
        if self._alarm is not None and (now < self._alarm[1] or (state is not None and not state.at_rest)):
            return self._alarm[0]
        self._alarm = None
        if sensed is not None and sensed not in MILD_FAULTS:
            return sensed
        if state is None or abs(now - state.stamp) > SILENT_PERIODS / self._vehicle.timing.rate:
            return Reason.CONTROLLER_STALE
        if state.reason in DOUBTS:
            return sensed
        if state.reason.is_fault and state.reason is not Reason.REFERENCE_STALE:
            return state.reason
        if tube is not None and not state.at_rest and self._has_strayed(state, tube):
            return self.raise_alarm(Reason.TRACKING_ERROR, now)
        return sensed

    def is_invaded(self, state: ControllerState, tube: Tube) -> bool:
        """Return whether what the car has still to cover of a certified zone has been taken by a hit."""
        passed = int((project(tube.leg, state.pose, tube.first).s - tube.first) / tube.leg.spacing) - 1
        return self._senses.free_space.is_invaded(tube.zone[min(max(passed, 0), len(tube.zone) - 1) :])

    def _has_strayed(self, state: ControllerState, tube: Tube) -> bool:
        """Whether odometry puts the car outside the certificate, by more than its noise."""
        body = self._vehicle.body
        ahead, behind = (body.front, body.rear)[:: tube.leg.direction]
        e, heading, _, s = state.errors[3:].tolist()
        row = min(max(round((s - tube.first) / tube.leg.spacing), 0), len(tube.swing) - 1)
        front_low, front_high, rear_low, rear_high = tube.swing[row, :4].tolist()
        # A correction of the odometry may put the car behind the zone, while the feedback drives it further.
        tail = s - abs(state.speed) * self._vehicle.timing.delay < tube.first - tube.leg.spacing / 2
        return not (
            s <= tube.reach
            and not (tail and s < tube.s - least_step(self._vehicle))
            and front_low - tube.noise <= e + ahead * heading <= front_high + tube.noise
            and rear_low - tube.noise <= e - behind * heading <= rear_high + tube.noise
        )
