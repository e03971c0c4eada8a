"""Building the stack, which takes a while the first time, and `govnav prepare`, which gets that over with."""

from __future__ import annotations

import contextlib
import multiprocessing
import sys
import threading
from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import typer

from govnav.messages import Law
from govnav.vehicle import Vehicle
from govnav.vehicle_file import load_vehicle
from govnav_sim.loop import Stack, build_stack
from govnav_sim.options import BoundKind, Options
from govnav_tools.commands.run_options import VehicleOption

Built = TypeVar("Built")

_PATIENCE = 8.0  # s
_NOTICE = "Compiling, and solving this vehicle's certificates. That can take a few minutes, and is cached."


def build_with_notice(options: Options) -> Stack:
    """Return the stack, and say why if that is slow."""
    return with_notice(lambda: build_stack(options))


def with_notice(build: Callable[[], Built]) -> Built:
    """Return what `build` builds, and say why if that is slow."""
    timer = threading.Timer(_PATIENCE, typer.echo, [_NOTICE], {"err": True})
    timer.start()
    try:
        return build()
    finally:
        timer.cancel()


def _compile_governor(vehicle: Vehicle) -> None:
    from govnav.stack import build_governor

    with contextlib.suppress(Exception, KeyboardInterrupt):  # The same step in `prepare` reports it.
        build_governor(vehicle)


def prepare(vehicle: VehicleOption = "f1tenth") -> None:
    """Compile the kernels and solve a vehicle's certificates now, so that a first drive starts at once."""
    from numba.core import event
    from tqdm import tqdm

    from govnav import stack
    from govnav_sim.grades import Grade, graded
    from govnav_sim.loop import simulate
    from govnav_sim.shipped import demo_case

    car = load_vehicle(vehicle)
    ordinary = Options(graded(load_vehicle(), Grade.LD19), sensors=Grade.LD19, bound=BoundKind.LYAPUNOV)
    # The two slowest parts share few kernels, so they compile side by side.
    beside = multiprocessing.get_context("spawn").Process(target=_compile_governor, args=(car,), daemon=True)
    beside.start()

    def governor() -> None:
        beside.join()
        stack.build_governor(car)

    steps: dict[str, Callable[[], object]] = {
        "planner": lambda: stack.build_planner(car),
        "governor": governor,
        "controller": lambda: stack.build_controller(car),
        "certificates": lambda: build_stack(Options(car)),
        "cartesian law": lambda: build_stack(Options(car, law=Law.CARTESIAN, bound=BoundKind.LYAPUNOV)),
        "a trial drive": lambda: simulate(demo_case(ordinary.vehicle), ordinary),
    }
    if car.sees_in_3d:  # The cartesian law refuses such a car, and only its drives need the simulator's 3D kernels.
        del steps["cartesian law"]
        outdoors = replace(demo_case(car), time_limit=1.0)
        steps["a drive in 3D"] = lambda: simulate(outdoors, Options(car))
    with tqdm(steps.items(), bar_format="{desc:14}{bar:20} {n}/{total} {elapsed}{postfix}") as progress:

        class Shown(event.Listener):
            def on_start(self, started: event.Event) -> None:
                function = started.data["dispatcher"].py_func  # type: ignore[index]
                if function.__module__.startswith("govnav") and sys.stderr.isatty():
                    progress.set_postfix_str(f"compiling {function.__name__}")

            def on_end(self, ended: event.Event) -> None:
                pass

        with event.install_listener("numba:compile", Shown()):
            for name, step in progress:
                progress.set_description_str(name)
                step()
