"""The cartesian law driving the simulated car, along plans that the test writes or with its own planner."""

from driving.drives import CAR, Drive
from govnav.cartesian import CartesianController, CartesianGovernor, CartesianPlanner
from govnav.planning import Phase
from govnav.vehicle_file import change_vehicle
from govnav_sim.audit import Audit
from govnav_sim.loop import Loop, Stack
from govnav_sim.options import Options


class CartesianDrive(Drive):
    def __init__(self, world=None, vehicle=CAR, rehearsal_period=1.0, **options):
        super().__init__(world, vehicle, **options)
        self.governor, self.controller = CartesianGovernor(vehicle), CartesianController(vehicle)
        self.audit = Audit(options.get("true") or vehicle, rehearsal_period)

    def plan(self, poses):
        self.tick()  # A plan is joined to the controller's state.
        return super().plan(poses)


class PlannedDrive(CartesianDrive):
    def __init__(self, world=None):
        super().__init__(world, rehearsal_period=3.0)
        self.planner = CartesianPlanner(change_vehicle(CAR, goal={"patience": 3.0}))
        stack = Stack(self.planner, self.governor, self.controller)
        self.loop = Loop(self.simulator, stack, Options(CAR), None, [self.audit])

    def tick(self):
        self.truth.append(self.simulator.state)
        return self.loop.tick()

    def settle(self, seconds=60):
        """Run until the planner has decided, and return its status."""
        self.run(seconds, lambda _: self.planner.status.phase in (Phase.REACHED, Phase.FAILED))
        return self.planner.status
