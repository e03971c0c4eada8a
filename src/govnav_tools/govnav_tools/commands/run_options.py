"""The options that `govnav sim` and `govnav bench` share."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from govnav.messages import Law
from govnav.vehicle import Vehicle
from govnav.vehicle_file import change_vehicle, load_vehicle
from govnav_sim.grades import Grade, graded
from govnav_sim.noise import Errors
from govnav_sim.options import BoundKind, Localization
from govnav_sim.plant import PlantKind

OutOption = Annotated[Path, typer.Option("--out", metavar="DIR", help="The folder to write.")]
VehicleOption = Annotated[
    str,
    typer.Option("--vehicle", metavar="NAME|FILE", help="f1tenth, f1tenth_stock, golf_cart, hunter or a vehicle file."),
]
TrueVehicleOption = Annotated[
    str | None, typer.Option(metavar="NAME|FILE", help="Simulate this car, while the stack believes --vehicle.")
]
SensorsOption = Annotated[Grade, typer.Option(help="Fit the car with these sensors, in place of its file's.")]
TopSpeedOption = Annotated[float | None, typer.Option(metavar="M/S", help="Replace the vehicle's top speed.")]
LawOption = Annotated[Law, typer.Option(help="The coordinates in which the car is linearized.")]
BoundOption = Annotated[BoundKind, typer.Option(help="Where the certificates come from.")]
PlantOption = Annotated[PlantKind, typer.Option(help="A dynamic plant has tyre slip.")]
ErrorsOption = Annotated[Errors, typer.Option(help="Where the car's unknown errors lie within their bounds.")]
KnownMapOption = Annotated[bool, typer.Option("--known-map", help="Give the planner the map beforehand.")]
LocalizationOption = Annotated[
    Localization, typer.Option(help="`own` has govnav find itself on the map, from a rough first pose.")
]
SeedOption = Annotated[int, typer.Option(metavar="N", help="The same seed gives the same trajectory.")]
PlanningDelayOption = Annotated[float, typer.Option(metavar="SECONDS", help="The simulated time that a plan takes.")]
RehearseOption = Annotated[
    bool, typer.Option(help="Have the audit also drive copies of the car to rest, as if the governor had stopped.")
]


def load_vehicles(
    vehicle: str, true_vehicle: str | None, top_speed: float | None, sensors: Grade
) -> tuple[Vehicle, Vehicle | None]:
    """Return the car that the stack is told of, and the one to simulate if that differs."""
    believed = graded(load_vehicle(vehicle), sensors)
    if top_speed is not None:
        reverse = min(believed.drive.reverse, top_speed)
        believed = change_vehicle(believed, drive={"forward": top_speed, "reverse": reverse})
    return believed, None if true_vehicle is None else graded(load_vehicle(true_vehicle), sensors)
