"""The governor and controller driving the simulated car along plans that the test writes."""

import math
from dataclasses import replace

import numpy as np

from govnav.control.controller import PathController
from govnav.geometry import Pose
from govnav.governor import PathGovernor
from govnav.grid_map import GridMap
from govnav.messages import Plan, Scan
from govnav.vehicle_file import load_vehicle
from govnav_sim.audit import Audit
from govnav_sim.hazards import Hazards
from govnav_sim.noise import Errors
from govnav_sim.plant import PlantKind
from govnav_sim.simulator import Simulator
from govnav_sim.tick import Tick
from govnav_sim.world import World

CAR = load_vehicle("f1tenth")
ORIGIN = Pose(0.0, 0.0, 0.0)


def curve(*knots, start=ORIGIN, direction=1, step=0.04):
    """Poses whose curvature goes linearly between (arc length, curvature) knots."""
    places, curvatures = np.array(knots, dtype=float).T
    count = math.ceil(places[-1] / step)
    s = np.linspace(0, places[-1], 20 * count + 1)
    ds = direction * s[1]
    yaw = start.yaw + np.append(0, np.cumsum(np.interp((s[1:] + s[:-1]) / 2, places, curvatures) * ds))
    point = complex(start.x, start.y) + np.append(0, np.cumsum(np.exp(0.5j * (yaw[1:] + yaw[:-1])) * ds))
    return np.column_stack([point.real, point.imag, yaw])[::20]


def room(*boxes, size=1.0):
    """A hall from (-4, -6) to (20, 6) times `size`, with solid (x0, y0, x1, y1) boxes."""
    cells = np.zeros((480, 960), np.int8)
    for x0, y0, x1, y1 in boxes:
        cells[round((y0 + 6) * 40) : round((y1 + 6) * 40), round((x0 + 4) * 40) : round((x1 + 4) * 40)] = 100
    return World(GridMap(cells, 0.025 * size, Pose(-4.0 * size, -6.0 * size, 0.0)))


class Drive:
    """A run, with every tick kept in `ticks` and the true state in `truth`.

    Faults: the channels in `lost` carry nothing, references take `latency` more ticks, odometry goes through `distort`,
    and the stack's clock is `clock` seconds ahead.
    """

    def __init__(self, world=None, vehicle=CAR, true=None, plant="kinematic", errors="edge", seed=0, obstacles=()):
        self.vehicle = vehicle
        self.simulator = Simulator(
            world or room(),
            true or vehicle,
            ORIGIN,
            plant=PlantKind(plant),
            errors=Errors(errors),
            seed=seed,
            obstacles=obstacles,
        )
        self.governor, self.controller = PathGovernor(vehicle), PathController(vehicle)
        self.audit = Audit(true or vehicle, 0.3)
        self.ticks, self.truth, self.plans = [], [], 0
        self.lost, self.latency, self.clock, self.distort = set(), 0, 0.0, lambda odometry: odometry
        self._references = []

    def tick(self):
        time = len(self.ticks) / self.vehicle.timing.rate
        now, command, state = time + self.clock, None, None
        for message in self.simulator.advance(time):
            message = replace(message, stamp=message.stamp + self.clock)
            if isinstance(message, Scan) and "scan" not in self.lost:
                self.governor.on_scan(message)
            elif not isinstance(message, Scan) and "odometry" not in self.lost:
                self.controller.on_odometry(self.distort(message))
                self.governor.on_odometry(self.distort(message))
        if "controller" not in self.lost:
            command, state = self.controller.step(now)
            self.simulator.command(command)
            self.governor.on_controller(state)
        decision = self.governor.step(now)
        if decision.backup:
            self.simulator.command(decision.backup)
        if "reference" not in self.lost:
            self._references.append(decision.reference)
        while len(self._references) > self.latency:
            self.controller.on_reference(self._references.pop(0))
        self.ticks.append(Tick(time, self.simulator, self.controller, self.governor, command, state, decision))
        self.truth.append(self.simulator.state)
        if self.audit:
            self.audit.on_tick(self.ticks[-1])
        return decision.state

    def unaudited(self):
        """For faults that the audit's rehearsals, which have true clocks and sensors, would not share."""
        self.audit = None
        return self

    def meeting(self, **hazards):
        self.simulator.plant.hazards = Hazards(**hazards)
        return self

    def plan(self, poses):
        self.plans += 1
        self.governor.on_plan(Plan(self.plans, np.asarray(poses, dtype=float)))
        return self

    def run(self, seconds, until=lambda state: False):
        end = self.simulator.state.t + seconds
        while not until(state := self.tick()) and self.simulator.state.t < end and not self.simulator.contact:
            pass
        return state

    def finish(self, seconds=30):
        """Run until the last plan has been driven or refused."""
        return self.run(
            seconds,
            lambda state: (
                state.at_rest and state.plan_id == self.plans and (state.reason == "arrived" or state.reason.is_refusal)
            ),
        )

    @property
    def pose(self):
        return self.simulator.state.pose

    @property
    def speeds(self):
        return np.array([state.speed for state in self.truth])

    @property
    def reasons(self):
        return {tick.decision.state.reason.value for tick in self.ticks}

    @property
    def surprises(self):
        return {tick.controller_state.surprise for tick in self.ticks if tick.controller_state}

    @property
    def is_clean(self):
        return self.simulator.contact is None and self.audit.result()["bound_violations"] == 0
