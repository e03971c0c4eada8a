"""Compiling on several cores. numba compiles one kernel at a time, so other processes fill its cache meanwhile."""

from __future__ import annotations

import contextlib
import multiprocessing
import os
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np
from numba.core import event

from govnav import stack
from govnav.messages import Law
from govnav.vehicle import Vehicle
from govnav_ros.warm_up import warm_up_odometer
from govnav_sim.containment import slack
from govnav_sim.loop import build_simulator
from govnav_sim.options import Options
from govnav_sim.shipped import demo_case

MOST_HELPERS = 3
"""Each takes about 500 MB. More would not help, since the planner's kernels alone take a quarter of the time."""

Task = Callable[[], object]


@contextlib.contextmanager
def compiling_beside(
    options: Options, planning: bool, matching: Options | None = None, show: Callable[[str], object] | None = None
) -> Iterator[None]:
    """While this process builds a governor, let others compile the rest. They start only once a kernel is missing.

    The odometer is that of `matching`, if that is given. `show` is told what this process compiles.
    """
    vehicle = options.vehicle
    tasks: list[Task] = [partial(_front_end, vehicle)]  # First, since the governor soon needs it.
    if planning:
        tasks.append(partial(stack.build_planner, vehicle, options.law))
    if options.law is Law.PATH:
        tasks.append(partial(_schedules, vehicle))
    tasks += [partial(warm_up_odometer, (matching or options).vehicle), partial(_simulator, options)]
    helpers = _Helpers(tasks, show)
    try:
        with event.install_listener("numba:compile", helpers):
            yield
        for process in helpers.processes:
            process.join()
    finally:
        for process in helpers.processes:
            process.kill()
            process.join()


class _Helpers(event.Listener):
    """Shares out the tasks when numba first compiles."""

    def __init__(self, tasks: Sequence[Task], show: Callable[[str], object] | None) -> None:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        count = min(cores - 1, MOST_HELPERS)
        self._shares, self._show = [tasks[first::count] for first in range(count)], show
        self.processes: list[multiprocessing.process.BaseProcess] = []

    def on_start(self, started: event.Event) -> None:
        function = started.data["dispatcher"].py_func  # type: ignore[index]
        if not function.__module__.startswith("govnav"):
            return
        while self._shares:
            process = multiprocessing.get_context("spawn").Process(target=_run, args=(self._shares.pop(),), daemon=True)
            process.start()
            self.processes.append(process)
        if self._show:
            self._show(f"compiling {function.__name__}")

    def on_end(self, ended: event.Event) -> None:
        pass


def _run(tasks: Sequence[Task]) -> None:
    with contextlib.suppress(KeyboardInterrupt):
        for task in tasks:
            with contextlib.suppress(
                Exception
            ):  # The process that needs this part meets the error too, and reports it.
                task()


def _front_end(vehicle: Vehicle) -> None:
    from govnav.perception.drift import DriftLog
    from govnav.perception.front_end import FrontEnd
    from govnav.perception.history import History

    FrontEnd(vehicle, History(vehicle), DriftLog(vehicle))


def _schedules(vehicle: Vehicle) -> None:
    from govnav.propose.stop_system import ScheduleBook

    ScheduleBook(vehicle)


def _simulator(options: Options) -> None:
    vehicle = options.vehicle
    build_simulator(demo_case(vehicle), options).advance(1.0)
    slack(np.zeros((0, 3, 2)), vehicle.body, (0.0, 0.0, 0.0), 1.0)
