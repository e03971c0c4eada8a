"""Building the stack for a command, which takes a while the first time."""

from __future__ import annotations

import threading

import typer

from govnav_sim.loop import Stack, build_stack
from govnav_sim.options import Options

_PATIENCE = 8.0  # s
_NOTICE = "Compiling, and solving this vehicle's certificates. That can take a few minutes, and is cached."


def build_with_notice(options: Options) -> Stack:
    """Return the stack, and say why if that is slow."""
    timer = threading.Timer(_PATIENCE, typer.echo, [_NOTICE], {"err": True})
    timer.start()
    try:
        return build_stack(options)
    finally:
        timer.cancel()
