"""Whether the car is still where its certificate says, and its zone still free."""

from __future__ import annotations

from govnav.control.base_controller import least_step
from govnav.leg import Leg
from govnav.messages import ControllerState
from govnav.path.certifier import Tube
from govnav.path.errors import Errors
from govnav.perception.free_space import FreeSpace
from govnav.propose.frenet import project
from govnav.propose.route import PlanRefused, locate
from govnav.vehicle import Vehicle


def is_invaded(free_space: FreeSpace, state: ControllerState, tube: Tube) -> bool:
    """Return whether what the car has still to cover of a certified zone has been taken by a hit."""
    passed = int((project(tube.leg, state.pose, tube.first).s - tube.first) / tube.leg.spacing) - 1
    return free_space.is_invaded(tube.zone[min(max(passed, 0), len(tube.zone) - 1) :])


def is_on_leg(leg: Leg, state: ControllerState) -> bool:
    """Return whether the car is near enough to a leg to go on along it, from the arc length that its controller has."""
    s = Errors.of(state).s
    try:
        return abs(locate(leg, state.pose, s - 2 * leg.spacing) - s) < leg.spacing / 2
    except PlanRefused:
        return False


def has_strayed(vehicle: Vehicle, state: ControllerState, tube: Tube) -> bool:
    """Return whether odometry puts the car outside the certificate, by more than its noise."""
    ahead, behind = (vehicle.body.front, vehicle.body.rear)[:: tube.leg.direction]
    car = Errors.of(state)
    row = min(max(round((car.s - tube.first) / tube.leg.spacing), 0), len(tube.swing) - 1)
    front_low, front_high, rear_low, rear_high = tube.swing[row, :4].tolist()
    # A correction of the odometry may put the car behind the zone, while the feedback drives it further.
    tail = car.s - abs(state.speed) * vehicle.timing.delay < tube.first - tube.leg.spacing / 2
    return not (
        car.s <= tube.reach
        and not (tail and car.s < tube.s - least_step(vehicle))
        and front_low - tube.noise <= car.offset + ahead * car.slope <= front_high + tube.noise
        and rear_low - tube.noise <= car.offset - behind * car.slope <= rear_high + tube.noise
    )
