"""What is left of `govnav up` while the nodes run. It imports no library, and so takes little memory."""

from __future__ import annotations

import json
import os
import shutil
import signal
import sys
import time
from pathlib import Path
from typing import NoReturn

from govnav_ros import ENDING
from govnav_sim.ros.processes import RECORDER, SIMULATOR, SUPERVISOR, Processes

RESTART_DELAY = 1.0
"""s before a node that has died is started again."""
MAX_RESTARTS = 5

_JOB = "job.json"


def become_supervisor(commands: dict[str, list[str]], folder: Path, report: Path | None) -> NoReturn:
    """Replace this process by one that runs the commands, then names the `report` and removes the `folder`."""
    (folder / _JOB).write_text(json.dumps([commands, report and str(report)]))
    signal.pthread_sigmask(signal.SIG_BLOCK, ENDING)  # They wait until the new program has its handlers.
    os.execv(sys.executable, [sys.executable, "-m", __name__, str(folder)])


def _supervise(processes: Processes, commands: dict[str, list[str]], signals: list[int]) -> int:
    """Keep the nodes running until a signal comes or the simulator ends, and return the exit status."""

    dismissed: list[str] = []

    def dismiss(*_: object) -> None:
        dismissed.extend(name for name in processes.children if name != SIMULATOR)
        for name in dismissed:
            processes.children[name].terminate()

    signal.signal(signal.SIGUSR1, dismiss)
    os.environ[SUPERVISOR] = str(os.getpid())
    for name, command in commands.items():
        processes.start(name, command)
    restarts: dict[str, list[float]] = {name: [] for name in commands}
    while not signals:
        time.sleep(0.1)
        for name, status in processes.ended().items():
            if signals:
                break
            if name in dismissed:
                continue
            if name == SIMULATOR or status == 2:
                return status if status >= 0 else 1
            if name == RECORDER:
                print(f"govnav: {name} ended with status {status}; nothing more is recorded", file=sys.stderr)
                del processes.children[name]
                continue
            restarts[name] = [when for when in restarts[name] if when > time.monotonic() - 120] + [time.monotonic()]
            if len(restarts[name]) > MAX_RESTARTS:
                print(f"govnav: {name} keeps dying, so all nodes stop", file=sys.stderr)
                return 1
            print(f"govnav: {name} ended with status {status}; starting it again", file=sys.stderr)
            time.sleep(RESTART_DELAY)
            processes.start(name, commands[name])
    return 128 + signals[0]


def main() -> None:
    """Do the job that `become_supervisor` has left in the folder on the command line."""
    folder, signals = Path(sys.argv[1]), list[int]()
    for number in ENDING:
        signal.signal(number, lambda number, _: signals.append(number))
    signal.pthread_sigmask(signal.SIG_UNBLOCK, ENDING)
    try:
        commands, report = json.loads((folder / _JOB).read_text())
        with Processes() as processes:
            status = _supervise(processes, commands, signals)
    finally:
        shutil.rmtree(folder, ignore_errors=True)
    if report and not signals and status < 2 and Path(report).exists():
        print(f"Report: {report}")
    raise SystemExit(status)


if __name__ == "__main__":
    main()
