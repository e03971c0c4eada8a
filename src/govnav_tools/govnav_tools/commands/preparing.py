"""Building the stack, which takes a while the first time, and `govnav prepare`, which gets that over with."""

from __future__ import annotations

import sys
import threading
from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import typer

from govnav.messages import Law
from govnav.vehicle_file import load_vehicle
from govnav_sim.loop import Stack, build_stack
from govnav_sim.options import BoundKind, Options
from govnav_tools.commands.run_options import VehicleOption
from govnav_tools.compiling import compiling_beside

Built = TypeVar("Built")

_PATIENCE = 8.0  # s
_NOTICE = "Compiling, and solving this vehicle's certificates. That can take a minute or two, and is cached."


def build_with_notice(options: Options) -> Stack:
    """Return the stack, and say why if that is slow."""
    return with_notice(lambda: build_stack(options), options, planning=True)


def with_notice(build: Callable[[], Built], options: Options, planning: bool = False) -> Built:
    """Return what `build` builds for these options, and say why if that is slow. It may include `planning`."""
    timer = threading.Timer(_PATIENCE, typer.echo, [_NOTICE], {"err": True})
    timer.start()
    try:
        with compiling_beside(options, planning):
            return build()
    finally:
        timer.cancel()


def prepare(vehicle: VehicleOption = "f1tenth") -> None:
    """Compile the kernels and solve a vehicle's certificates now, so that a first drive starts at once."""
    from tqdm import tqdm

    from govnav import stack
    from govnav_sim.grades import Grade, graded
    from govnav_sim.loop import simulate
    from govnav_sim.shipped import demo_case

    car = load_vehicle(vehicle)
    ordinary = Options(graded(load_vehicle(), Grade.LD19), sensors=Grade.LD19, bound=BoundKind.LYAPUNOV)
    steps: dict[str, Callable[[], object]] = {
        "governor": lambda: stack.build_governor(car),
        "certificates": lambda: build_stack(Options(car)),
        "cartesian law": lambda: build_stack(Options(car, law=Law.CARTESIAN, bound=BoundKind.LYAPUNOV)),
        "a trial drive": lambda: simulate(demo_case(ordinary.vehicle), ordinary),
    }
    if car.sees_in_3d:  # The cartesian law refuses such a car, and only its drives need the simulator's 3D kernels.
        del steps["cartesian law"]
        outdoors = replace(demo_case(car), time_limit=1.0)
        steps["a drive in 3D"] = lambda: simulate(outdoors, Options(car))
    with (
        tqdm(steps.items(), bar_format="{desc:14}{bar:20} {n}/{total} {elapsed}{postfix}") as progress,
        compiling_beside(Options(car), True, ordinary, progress.set_postfix_str if sys.stderr.isatty() else None),
    ):
        for name, step in progress:
            progress.set_description_str(name)
            step()
