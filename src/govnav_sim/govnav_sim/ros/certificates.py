"""Writing the governor's certificates to a recording's folder."""

from __future__ import annotations

import os
import time
from pathlib import Path

from rclpy.node import Node

from govnav.records.wire import FILE, Writer
from govnav_msgs import msg
from govnav_ros.inbox import Inbox, reliable
from govnav_sim.ros.bag import DEPTH, SYNC_PERIOD


class CertificateFile:
    """The file begins with the first certificate. If the power fails, it holds all but the last `SYNC_PERIOD`."""

    def __init__(self, node: Node, folder: Path) -> None:
        self._inbox = Inbox(node, msg.Certificate, "governor_node/certificates", reliable(DEPTH))
        self._path, self._synced_at = folder / FILE, 0.0
        self._writer: Writer | None = None

    @property
    def count(self) -> int:
        """How many have been written."""
        return self._writer.count if self._writer else 0

    def update(self) -> None:
        """Write what has arrived."""
        for message in self._inbox:
            self._writer = self._writer or Writer(self._path.open("wb"))
            self._writer.add(message.frames.tobytes())
        if self._writer and time.monotonic() > self._synced_at + SYNC_PERIOD:
            self._synced_at = time.monotonic()
            self._writer.file.flush()
            os.fsync(self._writer.file.fileno())

    def close(self) -> None:
        """Write the last of them."""
        self.update()
        if self._writer:
            self._writer.file.close()
