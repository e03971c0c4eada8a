"""`govnav sim`: one drive."""

from __future__ import annotations

import logging
import math
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
import typer
from tqdm import tqdm
from typer.core import TyperCommand

from govnav.errors import InputError
from govnav.geometry import Pose
from govnav.messages import Law
from govnav.vehicle import Vehicle
from govnav_sim.grades import Grade
from govnav_sim.noise import Errors
from govnav_sim.obstacles import Obstacle
from govnav_sim.options import REHEARSAL_PERIOD, BoundKind, Guarding, Localization, Options
from govnav_sim.plant import PlantKind
from govnav_tools.commands import run_options as shared

if TYPE_CHECKING:
    from govnav.planning import Route
    from govnav_sim.case import Case
    from govnav_sim.tick import Tick

_RESUMED_AFTER = 2.0  # s, at a stop that waits for somebody to resume the route


class SimCommand(TyperCommand):
    """Joins the numbers after --start, --goal and their like into one value, as an option's length cannot vary."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        joined, rest = [], list(args)
        while rest:
            joined.append(word := rest.pop(0))
            if word in ("--start", "--goal", "--via", "--tolerance"):
                count = next((index for index, later in enumerate(rest) if later.startswith("--")), len(rest))
                joined.append(" ".join(rest[:count]))
                del rest[:count]
        return super().parse_args(ctx, joined)


def sim(
    out: shared.OutOption = Path("out/sim"),
    driver: Annotated[
        str | None,
        typer.Option(
            metavar="NAME|FILE.py:FUNCTION",
            help=(
                "Let another controller drive, with the guard checking its commands: reckless, gap (follow "
                "the gap), or a Python function of your own."
            ),
        ),
    ] = None,
    guard: Annotated[
        Guarding | None,
        typer.Option(
            help=(
                "What the guard may do to a --driver's commands: steer and brake (the default), only brake, or nothing."
            )
        ),
    ] = None,
    map_name: Annotated[
        str | None, typer.Option("--map", metavar="MAP.yaml", help="A map_server file, or the name of a built-in map.")
    ] = None,
    start: Annotated[str | None, typer.Option(metavar="X Y YAW", help="The rear axle's pose, in m and rad.")] = None,
    goal: Annotated[
        str | None,
        typer.Option(metavar="X Y [YAW]", help="The goal. Without YAW, the car may arrive with any heading."),
    ] = None,
    tolerance: Annotated[
        str | None,
        typer.Option(metavar="METRES RADIANS", help="How near to this goal the car must stop. Default: the vehicle's."),
    ] = None,
    path: Annotated[
        Path | None,
        typer.Option(metavar="ROUTE.csv", help="Follow this route file, from --start or else from its first row."),
    ] = None,
    laps: Annotated[
        float | None,
        typer.Option(metavar="N", help="Close the route into a loop, and drive it N times; inf needs a --time-limit."),
    ] = None,
    obstacle: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=VALUE,...",
            help=(
                "Add a round obstacle that is not on the map, such as x=5,y=2,radius=0.2. It can appear "
                "after=SECONDS or when the car is near=METRES, and vanish after lasts=SECONDS. It can move "
                "to to_x and to_y at speed=M/S, or chase the car with pursues=1. May be repeated."
            ),
        ),
    ] = None,
    via: Annotated[list[str] | None, typer.Option(metavar="X Y", help="A waypoint to pass. May be repeated.")] = None,
    prior: Annotated[
        Path | None,
        typer.Option(
            metavar="MAP.yaml", help="A map for the planner to start from. It may differ from the simulated world."
        ),
    ] = None,
    stay_on_map: Annotated[
        bool, typer.Option("--stay-on-map", help="Keep out of the unknown cells of --prior or --known-map.")
    ] = False,
    keep_out: Annotated[
        Path | None, typer.Option(metavar="MASK.yaml", help="A map file whose occupied cells the car must not enter.")
    ] = None,
    speed_mask: Annotated[
        Path | None,
        typer.Option(
            metavar="MASK.yaml",
            help="A map file of slow areas. A cell's occupancy, in per cent, is taken off the top speed.",
        ),
    ] = None,
    time_limit: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="End the run after this much simulated time.")
    ] = None,
    vehicle: shared.VehicleOption = "f1tenth",
    true_vehicle: shared.TrueVehicleOption = None,
    top_speed: shared.TopSpeedOption = None,
    law: shared.LawOption = Law.PATH,
    bound: shared.BoundOption = BoundKind.SDP,
    plant: shared.PlantOption = PlantKind.KINEMATIC,
    errors: shared.ErrorsOption = Errors.RANDOM,
    known_map: shared.KnownMapOption = False,
    localization: shared.LocalizationOption = Localization.EXACT,
    seed: shared.SeedOption = 0,
    planning_delay: shared.PlanningDelayOption = 0.1,
    rehearse: shared.RehearseOption = False,
    sensors: shared.SensorsOption = Grade.STATED,
    scattered: Annotated[
        bool,
        typer.Option(
            "--scattered", help="Give a 3D lidar a pattern that never repeats, like a Livox's, in place of rings."
        ),
    ] = False,
) -> None:
    """Drive a simulated car to a goal or along a route, or guard a --driver. Write the result and a report.

    The exit status is 0 if the car arrived or a --driver touched nothing, 2 on bad input, and otherwise 1.
    """
    from govnav.mapping.map_file import load_map
    from govnav.mapping.mask_files import load_masks
    from govnav.planning import Failure
    from govnav_sim.case import Outcome
    from govnav_sim.certificates import CertificateKeeper
    from govnav_sim.driver_loop import DriverStack, build_driver_stack
    from govnav_sim.drivers import load_driver
    from govnav_sim.loop import Stack, build_simulator, simulate
    from govnav_sim.run import prepare_folder, write_run
    from govnav_tools.commands.preparing import build_with_notice, with_notice

    if driver is None and guard is not None:
        raise InputError("--guard needs a --driver to guard")
    if path is None and laps is not None:
        raise InputError("--laps needs a --path to drive")
    to_goal: dict[str, object] = {"--goal": goal, "--via": via, "--tolerance": tolerance}
    if path is not None and (unused := [name for name, value in to_goal.items() if value]):
        raise InputError(f"{unused[0]} is for a drive to a goal, and cannot be used with --path")
    planning = to_goal | {"--path": path, "--law": law is not Law.PATH}
    planning |= {} if stay_on_map else {"--prior": prior, "--known-map": known_map}
    if driver is not None and (unused := [name for name, value in planning.items() if value]):
        raise InputError(f"{unused[0]} is for govnav's own driving, and cannot be used with --driver")
    vehicles = shared.load_vehicles(vehicle, true_vehicle, top_speed, sensors)
    period = REHEARSAL_PERIOD if rehearse else None
    options = Options(*vehicles, law, bound, plant, errors, seed, known_map, planning_delay, period, sensors)
    options = replace(options, localization=localization, scattered=scattered)
    if scattered and not any(each.is_3d and not each.optical for each in options.simulated_vehicle.lidars):
        raise InputError("--scattered needs a vehicle with a 3D lidar, such as --vehicle hunter")
    route = None if path is None else _load_route(path.expanduser(), laps)
    case = _choose_case(options.vehicle, map_name, start, goal, route, time_limit, needs_goal=driver is None)
    case = replace(case, obstacles=(*case.obstacles, *map(Obstacle.parse, obstacle or ())))
    waypoints = tuple((x, y) for x, y in (_numbers("--via", each, "X Y", (2,)) for each in via or ()))
    prior_map = load_map(prior.expanduser()) if prior else None
    case = replace(case, goal=replace(case.goal, via=(*case.goal.via, *waypoints)), prior=prior_map)
    if tolerance is not None:
        metres, radians = _numbers("--tolerance", tolerance, "METRES RADIANS", (2,))
        case = replace(case, goal=replace(case.goal, tolerance=(metres, radians)))
    if stay_on_map and prior is None and not known_map:
        raise InputError("--stay-on-map needs a map to stay on: give --prior or --known-map")
    stay_on = (case.prior or load_map(case.map)) if stay_on_map else None
    case = replace(case, masks=load_masks(keep_out, speed_mask, stay_on))
    if time_limit is not None:
        case = replace(case, time_limit=time_limit)
    build_simulator(case, options)
    function = None if driver is None else load_driver(driver)
    prepare_folder(out, [case.map, path, prior, keep_out, speed_mask, vehicle, true_vehicle])

    stack: Stack | DriverStack
    if function is None:
        stack = build_with_notice(options)
    else:
        stack = with_notice(
            lambda: build_driver_stack(options, str(driver), function, guard or Guarding.STEER), options
        )
    with tempfile.TemporaryFile(dir=out) as spool:
        keeper = CertificateKeeper(options.vehicle, spool)
        with tqdm(bar_format="{desc}", leave=False, disable=None) as line:
            progress = _Progress(line, None if function or route else Pose(case.goal.x, case.goal.y, 0.0))
            run = simulate(case, options, stack=stack, record=True, observers=[progress, keeper])
        if (
            route
            and run.result.get("failure") in (Failure.INVALID_PATH, Failure.TOO_FAR)
            and not run.result["top_speed"]
        ):
            raise InputError(f"{path}: {run.text}")
        run.figures.update({"certificates": keeper.count} | ({"path": str(path)} if path else {}))
        write_run(run, out, spool)
    typer.echo(_summarize(run.result))
    typer.echo(f"Report: {out / 'report.html'}")
    if error := run.result.get("driver_error"):
        raise InputError(error)
    raise typer.Exit(0 if run.outcome in (Outcome.REACHED, Outcome.DRIVEN) else 1)


def _summarize(result: dict[str, Any]) -> str:
    text = (
        f"{result['outcome']}: {result['text']}\n{result['time']:.1f} s, {result['length']:.1f} m, "
        f"least clearance {result['least_clearance']:.3f} m, {result['reversals']} reversals"
    )
    if result["bound_violations"] is not None:
        text += f", {result['bound_violations']} safe-zone violations"
    if times := result.get("lap_times"):
        each = ", ".join(f"{seconds:.1f}" for seconds in times) if len(times) <= 10 else f"{min(times)} to {max(times)}"
        text += f"\nLaps: {len(times)}, in {each} s"
    if result.get("off_line_max") is not None:
        text += (
            f"\nWithin {result['off_line_95']:.2f} m of the line for 95% of the way, "
            f"and {result['off_line_max']:.2f} m from it at most"
        )
    if "changed" in result:
        text += (
            f"\nThe guard changed the command {result['changed']:.0%} of the time. Crashes averted: "
            f"{result['crashes_averted']}. To compare, add --guard off."
        )
    return text


def _load_route(path: Path, laps: float | None) -> Route:
    """Return the route as a simulator can drive it, with no GPS and nobody to resume it."""
    from govnav.route_file import GeographicRouteError, load_route

    try:
        route = load_route(path, laps)
    except GeographicRouteError as error:
        raise InputError(
            f"{error}, which only robot_localization can place on a map; drive it with ROS (docs/routes.md), "
            "or add the columns x and y, in metres on the map"
        ) from None
    if route.stops is not None and math.inf in route.stops:
        logging.getLogger("govnav").warning("%s: a stop of inf lasts %g s in the simulator", path, _RESUMED_AFTER)
        return replace(route, stops=np.nan_to_num(route.stops, posinf=_RESUMED_AFTER))
    return route


def _choose_case(
    vehicle: Vehicle,
    map_name: str | None,
    start: str | None,
    goal: str | None,
    route: Route | None,
    time_limit: float | None,
    needs_goal: bool,
) -> Case:
    """Return the case that the options describe. A shipped map brings its own start and goal."""
    from govnav.planning import Goal
    from govnav_sim.case import Case
    from govnav_sim.loop import load_world
    from govnav_sim.shipped import demo_case, find_case

    pose = None if start is None else Pose(*_numbers("--start", start, "X Y YAW", (3,)))
    target = None
    if goal is not None:
        x, y, *yaw = _numbers("--goal", goal, "X Y [YAW]", (2, 3))
        target = Goal(x, y, yaw[0] if yaw else None)
    if map_name is None:
        case = demo_case(vehicle)
    elif map_name.isidentifier() and not Path(map_name).is_file():
        case = find_case(map_name)
    else:
        path = Path(map_name).expanduser()
        load_world(path)
        if route is not None:
            return Case.along(path.stem, path, route, pose, time_limit=time_limit)
        if needs_goal and (pose is None or target is None):
            raise InputError("a map file needs both --start X Y YAW and --goal X Y [YAW]")
        if pose is None:
            raise InputError("a map file needs --start X Y YAW")
        return Case(path.stem, path, pose, target or Goal(pose.x, pose.y))
    if route is not None:
        return Case.along(case.name, case.map, route, pose, time_limit=time_limit, obstacles=case.obstacles)
    if needs_goal and pose is None and target is None:
        return case
    return Case(case.name, case.map, pose or case.start, target or case.goal, obstacles=case.obstacles)


def _numbers(option: str, text: str, form: str, counts: tuple[int, ...]) -> list[float]:
    try:
        numbers = [float(word) for word in text.split()]
    except ValueError:
        numbers = []
    if len(numbers) not in counts:
        raise InputError(f"{option} takes the numbers {form}, not {text!r}")
    return numbers


class _Progress:
    """Shows how the drive is going, on a terminal."""

    def __init__(self, line: tqdm, goal: Pose | None) -> None:
        self._line, self._goal = line, goal

    def on_tick(self, tick: Tick) -> None:
        if not self._line.disable:
            left = f", {tick.simulator.state.pose.distance(self._goal):5.1f} m from the goal" if self._goal else ""
            self._line.set_description_str(f"{tick.now:6.1f} s{left}: {tick.decision.state.reason.text}", refresh=False)
            self._line.update()
