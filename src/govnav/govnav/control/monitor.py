"""Whether the assumptions behind any certificate still hold, and which has failed if not."""

from __future__ import annotations

from govnav.messages import ControllerState
from govnav.reasons import Reason
from govnav.vehicle import Vehicle
from govnav.vehicle.timing import HOLD, SILENT_PERIODS

MILD_FAULTS = (
    Reason.SCAN_STALE,
    Reason.SCAN_INVALID,
    Reason.CLOUD_STALE,
    Reason.CLOUD_INVALID,
    Reason.CLOUD_TOO_LARGE,
    Reason.MASK_MISSING,
)
"""After these the last certificate still holds, so the car stops on it. After any other it brakes."""
DOUBTS = (Reason.CONTROLLER_LATE, Reason.ODOMETRY_STALE, Reason.ROLLING, Reason.IMU_FAILED)
"""When the controller reports these, no certificate covers the car. It brakes or holds the car by itself."""


class Monitor:
    """Names the most pressing fault. One that has voided the certificate lasts until the car has stopped.

    `handled` are the law's own reasons for which its controller stops safely by itself.
    """

    def __init__(self, vehicle: Vehicle, handled: tuple[Reason, ...]) -> None:
        self.emergency = False
        self._silence = SILENT_PERIODS / vehicle.timing.rate
        self._handled = (Reason.REFERENCE_STALE, *DOUBTS, *handled)
        self._alarm: tuple[Reason, float] | None = None

    def raise_alarm(self, reason: Reason, now: float) -> Reason:
        """Report this fault until the car is at rest."""
        self._alarm = (reason, now + HOLD)
        return reason

    def fault(self, now: float, sensed: Reason | None, state: ControllerState | None) -> Reason | None:
        """Return what voids the certificate, given what is wrong with the inputs, and the controller's state."""
        if self.emergency:
            return Reason.EMERGENCY_STOP
        if state is not None and state.reason is Reason.TAKEN_OVER:
            self._alarm = None  # The takeover explains it, and holds the car just as long.
        if self._alarm is not None and (now < self._alarm[1] or (state is not None and not state.at_rest)):
            return self._alarm[0]
        self._alarm = None
        if sensed is not None and sensed not in MILD_FAULTS:
            return sensed
        if state is None or abs(now - state.stamp) > self._silence:
            return Reason.CONTROLLER_STALE
        return state.reason if state.reason.is_fault and state.reason not in self._handled else None
