"""The whole stack on its own localization: it stands while it does not know where it is, and then goes on."""

from pathlib import Path

from govnav.geometry import Pose
from govnav.localization import Tracking
from govnav.planning import Goal, Phase
from govnav.vehicle_file import load_vehicle
from govnav_sim.case import Case
from govnav_sim.grades import Grade, graded
from govnav_sim.loop import Loop, build_simulator, build_stack
from govnav_sim.options import Localization, Options

ROOMS = Path(__file__).parents[2] / "maps/rooms.yaml"


def test_the_car_stands_while_it_is_not_placed_and_then_reaches_its_goal():
    vehicle = graded(load_vehicle(), Grade.HOKUYO)
    options = Options(vehicle, sensors=Grade.HOKUYO, localization=Localization.OWN)
    case = Case("rooms", ROOMS, Pose(1.0, 1.2, 0.0), Goal(10.0, 7.8))
    car, stack = build_simulator(case, options), build_stack(options)
    loop = Loop(car, stack, options)
    loop.inform(case)
    planner, localizer = stack.planner, loop.localizing.localizer

    def run(seconds, until=lambda: False):
        end = car.state.t + seconds
        while car.state.t < end and not until():
            loop.tick()
        return until()

    planner.set_goal(case.goal)
    assert run(10, lambda: car.state.speed > 0.8)
    localizer.set_pose(Pose(9.0, 2.0, 2.3))
    run(3)
    stood = car.state.pose
    run(5)
    assert car.state.pose.distance(stood) < 0.01
    assert planner.status.phase is Phase.ACTIVE and Tracking.SEARCHING.text in planner.status.text

    localizer.set_pose(stood.compose(Pose(0.3, -0.2, 0.2)))
    assert run(60, lambda: planner.status.phase is Phase.REACHED)
    assert case.is_at_goal(car.state.pose, vehicle) and not car.contact
