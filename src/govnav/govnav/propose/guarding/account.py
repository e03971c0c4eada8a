"""What the guard changed, and why. This is only for people to read."""

from __future__ import annotations

from typing import NamedTuple

from govnav.certify.types import Refusal
from govnav.geometry import Pose
from govnav.limits import Limit
from govnav.messages import Change, DriverCommand, Intervention
from govnav.perception.inputs import Inputs
from govnav.propose.cruise import Comfort, ordinary_stop
from govnav.propose.guarding.arc import Arc
from govnav.propose.guarding.wishes import Wish
from govnav.propose.limiting import Cause
from govnav.reasons import Reason

LIMITS = {Reason.STEERING_LIMIT: Limit.STEERING_BOUND, Reason.MOTION_LIMIT: Limit.BRAKING_BOUND}
"""What it is about a command that `certify` refuses for these reasons."""


class Outcome(NamedTuple):
    """The speed and the steering that are `sent`, and how they differ from the wish.

    `refusal` is why the first candidate failed, if it did.
    """

    sent: tuple[float, float]
    braked: bool
    steered: bool
    paced: bool
    refusal: Refusal | None


def account(
    driver: DriverCommand, wish: Wish, outcome: Outcome, pose: Pose, reach: float, inputs: Inputs, comfort: Comfort
) -> Intervention:
    """Return the intervention, for a car at a pose whose escapes have this `reach` (m)."""
    if wish.cause in (Reason.COMMAND_STALE, Reason.COMMAND_INVALID):
        return Intervention(driver, *outcome.sent, Change.STOPPED, wish.cause.value)
    if not (outcome.braked or outcome.steered):
        limit = wish.cause or (Limit.STEERING_RATE if outcome.paced else None)
        return Intervention(driver, *outcome.sent, *((Change.CLIPPED, limit.value) if limit else (Change.PASSED, "")))

    change, refusal, crash = Change.BRAKED if outcome.braked else Change.STEERED, outcome.refusal, None
    stopping = ordinary_stop(comfort, max(wish.speed, wish.moving), 0.0)
    arc = Arc.of(pose, wish.direction, wish.curvature, max(reach, stopping), wish.body, 0.0)
    if blocked := inputs.first_blocked(arc.bodies, wish.direction):
        solid = blocked.occupied or blocked.kept_out
        refusal = Refusal(blocked.reason, blocked.point) if solid or refusal is None else refusal
        crash = Pose(*arc.poses[blocked.index].tolist()) if solid and blocked.index * arc.spacing <= stopping else None
    cause: Cause = LIMITS.get(refusal.reason, refusal.reason) if refusal else Limit.NARROW_GAP
    return Intervention(driver, *outcome.sent, change, cause.value, refusal and refusal.point, crash)
