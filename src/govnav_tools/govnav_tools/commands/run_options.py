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

OutOption = Annotated[Path, typer.Option("--out", metavar="DIR", help="The folder for the results.")]
VehicleOption = Annotated[
    str,
    typer.Option(
        "--vehicle",
        metavar="NAME|FILE",
        help="A vehicle file, or a built-in vehicle: f1tenth, f1tenth_stock, golf_cart or hunter.",
    ),
]
TrueVehicleOption = Annotated[
    str | None,
    typer.Option(
        metavar="NAME|FILE",
        help="Simulate this vehicle while govnav is given --vehicle, to see what a wrong file does.",
    ),
]
SensorsOption = Annotated[
    Grade,
    typer.Option(
        help="Give the car the noise, delays and faults of these real sensors. `stated` keeps those in its file."
    ),
]
TopSpeedOption = Annotated[float | None, typer.Option(metavar="M/S", help="Replace the vehicle's top speed.")]
LawOption = Annotated[
    Law,
    typer.Option(
        help="The control law. `path` tracks the planned path, and `cartesian` is the original paper's method."
    ),
]
BoundOption = Annotated[
    BoundKind,
    typer.Option(
        help=(
            "How tracking errors are bounded. `sdp` runs a solver once; `lyapunov` needs none, but gives slightly "
            "wider safe zones."
        )
    ),
]
PlantOption = Annotated[
    PlantKind, typer.Option(help="The model of the simulated car. The tyres of a `dynamic` one slip.")
]
ErrorsOption = Annotated[
    Errors,
    typer.Option(
        help="The simulated car's errors: `random` within the bounds in its file, at the `edge` of those, or `none`."
    ),
]
KnownMapOption = Annotated[
    bool, typer.Option("--known-map", help="Give the planner the map. Otherwise it maps as it drives.")
]
LocalizationOption = Annotated[
    Localization,
    typer.Option(
        help=("`exact` tells govnav where the car is on the map. With `own` it localizes from a rough initial pose.")
    ),
]
SeedOption = Annotated[int, typer.Option(metavar="N", help="The same seed gives the same trajectory.")]
PlanningDelayOption = Annotated[float, typer.Option(metavar="SECONDS", help="The simulated time that a plan takes.")]
RehearseOption = Annotated[
    bool, typer.Option(help="Also check the safe zones by simulating the stops that they are for. This takes longer.")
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
