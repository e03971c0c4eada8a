"""Keeping the certificates of a simulated drive."""

from __future__ import annotations

from typing import BinaryIO

from govnav.records.wire import Encoder, Writer
from govnav.vehicle import Vehicle
from govnav_sim.tick import Tick


class CertificateKeeper(Writer):
    """An observer that writes the record of each certificate that is sent."""

    def __init__(self, vehicle: Vehicle, file: BinaryIO) -> None:
        super().__init__(file)
        self._encoder = Encoder(vehicle)

    def on_tick(self, tick: Tick) -> None:
        """Take note of a tick."""
        self.add(self._encoder.take(tick.governor, tick.decision.reference))
