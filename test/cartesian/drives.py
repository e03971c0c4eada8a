"""The cartesian law driving the simulated car, with its own planner or along plans that the test writes."""

from governor.drives import CAR, ORIGIN, Drive, NoPlanner, room
from govnav.cartesian import CartesianController, CartesianGovernor, CartesianPlanner
from govnav.planning import Phase
from govnav_sim.audit import Audit
from govnav_sim.loop import Loop, Stack
from govnav_sim.noise import Errors
from govnav_sim.options import Options
from govnav_sim.plant import PlantKind
from govnav_sim.simulator import Simulator


class CartesianDrive(Drive):
    def __init__(
        self, world=None, vehicle=CAR, true=None, plant="kinematic", obstacles=(), planned=False, rehearsal_period=1.0
    ):
        self.simulator = Simulator(
            world or room(), true or vehicle, ORIGIN, plant=PlantKind(plant), errors=Errors.EDGE, obstacles=obstacles
        )
        self.planner = CartesianPlanner(vehicle) if planned else NoPlanner()
        self.governor, self.controller = CartesianGovernor(vehicle), CartesianController(vehicle)
        self.audit = Audit(true or vehicle, rehearsal_period)
        stack = Stack(self.planner, self.governor, self.controller)
        self.loop = Loop(self.simulator, stack, Options(vehicle, true), None, [self.audit, self])
        self.ticks, self.truth, self.plans = [], [], 0
        self.run(0.1)

    def settle(self, seconds=60):
        """Run until the planner has decided, and return its status."""
        self.run(seconds, lambda _: self.planner.status.phase in (Phase.REACHED, Phase.FAILED))
        return self.planner.status
