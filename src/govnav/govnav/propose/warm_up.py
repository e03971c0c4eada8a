"""Compiling the kernels when the governor is built, and not when the car is waiting."""

from __future__ import annotations

import math

import numpy as np

from govnav.certify import observer
from govnav.certify.car import Car, Sensors
from govnav.certify.certifier import Space, assumptions
from govnav.certify.people import Proof, Sighting, least_slack
from govnav.certify.types import Lags, State
from govnav.geometry import Pose
from govnav.messages import ControllerState, DriverCommand, Plan
from govnav.perception.inputs import Inputs
from govnav.propose import route as routes
from govnav.propose.commitments import Commitments
from govnav.propose.creep import Creep
from govnav.propose.derating import Derating, Limits
from govnav.propose.guarding.arc import Arc
from govnav.propose.guarding.shield import Shield
from govnav.propose.schedule import Schedules
from govnav.propose.steering import angle_for, servo_command, turn_standing
from govnav.propose.stop_search import StopSearch
from govnav.propose.swing import Extent, trapezoids
from govnav.reasons import Reason
from govnav.vehicle import Vehicle


class _Everywhere:
    """A space that is all free."""

    people = 0.0

    def first_blocked(self, polygons: object, direction: int = 0) -> None:
        return None

    def sightings(self) -> list[Sighting]:
        return []


def warm_up(vehicle: Vehicle, inputs: Inputs, space: Space, schedules: Schedules, guarding: bool) -> None:
    """Search for a few stops along a straight line and, if `guarding`, for one after a driver's command."""
    car, sensors, spacing = (
        Car.of(vehicle),
        Sensors.of(vehicle, inputs.drift.rates, False),
        vehicle.body.wheelbase,
    )
    route = routes.begin(1, 0, 1, routes.split(Plan(1, np.outer(np.arange(9) * spacing, [1, 0, 0])), spacing), spacing)
    observer.observe(assumptions(car, sensors), observer.unknown(car, 0.0), np.zeros((1, 5)), 0.0, 0.0, 0.0, 0.0)
    committed = observer.pieces(np.zeros((1, 5)), 0.0, car.period)
    state = State(0.0, 0.0, Pose(0.0, 0.0, 0.0), Lags(), committed, 0, 0.0, False, 0.0, car, sensors)
    search = StopSearch(vehicle, inputs, _Everywhere(), schedules)
    for speed in (0.0, 1e-3):
        outset = search.drafter.outset(state, None, 0, not speed)
        now = search.drafter.situation(outset, route, 0.0, Limits(vehicle.top_speed, math.inf, math.inf))
        search.choose(now._replace(motion=now.motion._replace(speed=speed)))
    turn_standing(assumptions(car, sensors), 0.0, 0.0, 0.0)
    leg, extent = route.leg, Extent(car.front, car.rear, car.half_width)
    trapezoids(np.zeros((1, 7)), 0, leg.nodes, 0.0, leg.direction, extent, leg.spacing)
    angle_for(car, 0.0)
    if guarding:
        _guard(vehicle, inputs, state, schedules)
    if space.people:
        least_slack(Proof(np.eye(3), np.eye(3), (0.0, 0.0), 0.0), np.zeros((1, 2, 2)), np.zeros(1), 0.0)


def _guard(vehicle: Vehicle, inputs: Inputs, state: State, schedules: Schedules) -> None:
    car = state.car
    shield = Shield(vehicle, inputs, _Everywhere(), Commitments(vehicle), Derating(vehicle), Creep(vehicle, inputs))
    told, moving = ControllerState(0.0, Reason.DRIVING, state.pose, at_rest=False), Lags(speed=vehicle.top_speed / 4)
    shield.driver, shield.timeout = DriverCommand(0.0, vehicle.top_speed, 1.0), math.inf
    shield.advance(told, state._replace(lags=moving), None, schedules)
    Arc.of(state.pose, 1, 0.0, 1.0, Extent(car.front, car.rear, car.half_width), 0.0)
    servo_command(car, 0.0, 0.0, 1.0)
