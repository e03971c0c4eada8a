"""The parameters of the simulator's node and the recorder's. This module needs no ROS."""

from __future__ import annotations

import math
from dataclasses import replace
from pathlib import Path

from pydantic import Field

from govnav.errors import InputError
from govnav.geometry import Pose
from govnav.planning import Goal
from govnav.vehicle import Vehicle
from govnav_ros.route_source import launch_route
from govnav_ros.settings import GovernorSettings, PlannerSettings
from govnav_sim.case import MAX_TIME_LIMIT, Case
from govnav_sim.grades import Grade, graded
from govnav_sim.options import BoundKind, Localization, Options
from govnav_sim.plant import PlantKind
from govnav_sim.run import prepare_folder
from govnav_sim.shipped import demo_case, find_case

BAG = "bag"


def _prepare(folder: Path, inputs: list[str]) -> None:
    """A recording that was cut short has its bag, but no result."""
    if (folder / BAG).exists():
        raise InputError(f"{folder} holds a recording already: choose another folder, or remove that one")
    prepare_folder(folder, inputs)


class RecorderSettings(GovernorSettings):
    """`recorder_node`."""

    record: str = Field("", description="A folder for the bag, trajectory, result and report of a real drive")

    def prepare_folder(self) -> Path:
        """Return the folder, once it can be written. Raises `InputError`, also if a recording would be lost."""
        if not self.record:
            raise InputError("set the parameter record to a folder")
        folder = Path(self.record).expanduser().absolute()
        _prepare(folder, self.files)
        return folder


class SimSettings(GovernorSettings, PlannerSettings):
    """`sim_node`. Given the planner's `route`, it sends no goal, and exits when that route ends."""

    world: str = Field("", description="A map_server YAML file or a shipped map's name; empty picks a shipped one")
    start: list[float] | None = Field(
        None, min_length=3, max_length=3, description="x, y and yaw of the rear axle; a shipped map has its own"
    )
    goal: list[float] | None = Field(
        None, min_length=2, max_length=3, description="x, y and optionally yaw of a goal; the node exits there"
    )
    demo: bool = Field(False, description="Without `goal`, send the shipped map's own goal")
    out: str = Field("", description="A folder for the trajectory, result and report of the drive to that goal")
    plant: PlantKind = Field(PlantKind.KINEMATIC, description="`kinematic`, or `dynamic` for tyre slip")
    sensors: Grade = Field(Grade.STATED, description="A grade of sensors, in place of the vehicle's own")
    seed: int = Field(0, ge=0, description="The seed of the simulated errors")
    known_map: bool = Field(False, description="Publish the true map on `map`")
    localization: Localization = Field(
        Localization.EXACT, description="`exact` publishes `map` to `odom`; `own` leaves that to govnav"
    )
    pace: float = Field(1.0, gt=0, description="With `use_sim_time`, the most simulated seconds per second")

    def load_vehicle(self) -> Vehicle:
        """Return the vehicle with the grade's sensors. The other nodes must be given it as a file."""
        return graded(super().load_vehicle(), self.sensors)

    def prepare_out(self) -> Path:
        """Return the folder `out`, once it can be written. Raises `InputError`, also if anything would be lost."""
        _prepare(folder := Path(self.out), [*self.files, self.world])
        return folder

    def options(self) -> Options:
        """Return the choices for the simulated car."""
        vehicle, bound = self.load_vehicle(), BoundKind(self.bound)
        options = Options(vehicle, None, self.law, bound, self.plant, seed=self.seed, known_map=self.known_map)
        return replace(options, sensors=self.sensors, localization=self.localization)

    def case(self) -> Case:
        """Return the map, start and goal or route."""
        path, source = Path(self.world).expanduser(), launch_route(self, lambda _: None)
        if source and (self.goal is not None or source.survey):
            raise InputError("the simulator takes either a goal or a route, and no route in latitude and longitude")
        if not self.world:
            case = demo_case(self.load_vehicle())
        elif self.world.isidentifier() and not path.is_file():
            case = find_case(self.world)
        elif source:
            case = Case(path.stem, path, Pose(0.0, 0.0, 0.0), Goal(0.0, 0.0))
        elif self.start is None or (self.demo and self.goal is None):
            raise InputError(f"with the map file {path}, set the parameter {'goal' if self.start else 'start'} too")
        else:
            case = Case(path.stem, path, Pose(*self.start), Goal(*self.start[:2]))  # type: ignore[arg-type]
        if source:
            limit = MAX_TIME_LIMIT if self.laps == math.inf else None
            case = Case.along(case.name, case.map, source.route, time_limit=limit)
        if self.start is not None:
            case = replace(case, start=Pose(*self.start))
        if self.goal is not None:
            case = replace(case, goal=Goal(*self.goal))  # type: ignore[arg-type]
        return case
