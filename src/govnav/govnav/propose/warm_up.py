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
from govnav.messages import Plan
from govnav.perception.inputs import Inputs
from govnav.propose import route as routes
from govnav.propose.derating import Limits
from govnav.propose.schedule import Schedules
from govnav.propose.stop_search import StopSearch
from govnav.vehicle import Vehicle


class _Everywhere:
    """A space that is all free."""

    people = 0.0

    def first_blocked(self, polygons: object, direction: int = 0) -> None:
        return None

    def sightings(self) -> list[Sighting]:
        return []


def warm_up(vehicle: Vehicle, inputs: Inputs, space: Space, schedules: Schedules) -> None:
    """Search for a few stops along a straight line."""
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
    if space.people:
        least_slack(Proof(np.eye(3), np.eye(3), (0.0, 0.0), 0.0), np.zeros((1, 2, 2)), np.zeros(1), 0.0)
