"""The `govnav` command."""

from __future__ import annotations

import io
import logging
import sys
from collections.abc import Sequence

import typer

from govnav.errors import GovnavError, InputError
from govnav_tools.commands import bench, bound, calibrate, check, doctor, paper, preparing, sim, up, world

app = typer.Typer(
    help="Navigation for car-like robots, with a certificate that the car can always stop safely.",
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
app.command(cls=sim.SimCommand, short_help="Drive a simulated car, and write a report.")(sim.sim)
app.command(short_help="Simulate every drive in a table.")(bench.bench)
app.command(short_help="Start the ROS nodes, without ros2 launch.")(up.up)
app.command(short_help="Bound the error of a disturbed linear system.")(bound.bound)
app.command(short_help="Redraw the figures of the paper that govnav is based on.")(paper.paper)
app.command(short_help="Make a vehicle file from recorded drives.")(calibrate.calibrate)
app.command(short_help="Check a vehicle file against recorded drives.")(check.check)
app.command(short_help="Find what is wrong in a running ROS system.")(doctor.doctor)
app.command(short_help="Compile govnav now, so that a first drive starts at once.")(preparing.prepare)
app.command(short_help="Turn a map into a Gazebo world.")(world.world)
app.command(short_help="Turn a vehicle file into a Gazebo model.")(world.model)


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a subcommand and exit with its status. Bad input is one line on standard error, and status 2."""
    arguments = sys.argv[1:] if arguments is None else arguments
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name may hold letters that the terminal lacks
    log, warnings = logging.getLogger("govnav"), _Warnings(logging.WARNING)
    log.addHandler(warnings)
    try:
        status = app(list(arguments) or ["--help"], prog_name="govnav", standalone_mode=False)
    except GovnavError as error:
        status = _complain(str(error), 2 if isinstance(error, InputError) else 1)
    except (typer.Abort, KeyboardInterrupt):
        status = 130
    except Exception as error:
        # A usage error, whose class typer takes from click or has of its own, depending on its version.
        if not hasattr(error, "format_message"):
            raise
        status = _complain(error.format_message(), 2)
    finally:
        log.removeHandler(warnings)
    sys.exit(status if isinstance(status, int) else 0)


def _complain(text: str, status: int) -> int:
    typer.echo(f"govnav: {_one_line(text)}", err=True)
    return status


def _one_line(text: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in text)


class _Warnings(logging.Handler):
    """Prints each different warning once."""

    def __init__(self, level: int) -> None:
        super().__init__(level)
        self._seen: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        if (text := record.getMessage()) not in self._seen:
            self._seen.add(text)
            typer.echo(f"govnav: warning: {_one_line(text)}", err=True)


if __name__ == "__main__":
    main()
