"""The choices for a simulated run, apart from its case."""

from __future__ import annotations

from dataclasses import dataclass, field
from enum import Enum

from govnav.errors import InputError
from govnav.messages import Law
from govnav.vehicle import Vehicle
from govnav.vehicle_file import load_vehicle
from govnav_sim.grades import Grade
from govnav_sim.hazards import NO_HAZARDS, Hazards
from govnav_sim.noise import Errors
from govnav_sim.plant import PlantKind

REHEARSAL_PERIOD = 0.5  # s


class BoundKind(str, Enum):
    """Where the governor's certificates come from."""

    SDP = "sdp"
    LYAPUNOV = "lyapunov"


class Guarding(str, Enum):
    """What the guard may do to another driver's command."""

    STEER = "steer"
    """Steer and brake."""
    BRAKE = "brake"
    OFF = "off"


class Localization(str, Enum):
    """What tells the stack where the map lies."""

    EXACT = "exact"
    OWN = "own"
    """govnav's localizer, on the case's prior map or else the true one, from a rough first pose."""


class Reports(str, Enum):
    """Which runs of a suite get a report."""

    ALL = "all"
    FAILED = "failed"
    NONE = "none"


@dataclass(frozen=True)
class Options:
    """`vehicle` is what the stack is told, and `true_vehicle`, if given, what is simulated instead.

    `planning_delay` is the simulated time (s) that each plan takes to make. Every `rehearsal_period` seconds the audit
    also drives a copy of the car to rest on the certificate in force; None saves that time.

    `sensors` adds the flaws of a grade that no vehicle file states. `grades.graded` gives the vehicle to go with it.
    With `scattered`, the beams of a 3D lidar never repeat.
    """

    vehicle: Vehicle = field(default_factory=load_vehicle)
    true_vehicle: Vehicle | None = None
    law: Law = Law.PATH
    bound: BoundKind = BoundKind.SDP
    plant: PlantKind = PlantKind.KINEMATIC
    errors: Errors = Errors.RANDOM
    seed: int = 0
    known_map: bool = False
    planning_delay: float = 0.1
    rehearsal_period: float | None = REHEARSAL_PERIOD
    sensors: Grade = Grade.STATED
    hazards: Hazards = NO_HAZARDS
    localization: Localization = Localization.EXACT
    scattered: bool = False

    def __post_init__(self) -> None:
        if self.seed < 0:
            raise InputError(f"the seed must not be negative, and is {self.seed}")
        if not 0 <= self.planning_delay <= 60:
            raise InputError(f"the planning delay must be from 0 to 60 s, not {self.planning_delay}")

    @property
    def simulated_vehicle(self) -> Vehicle:
        """The car that is simulated."""
        return self.true_vehicle or self.vehicle
