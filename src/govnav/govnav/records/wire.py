"""Records as bytes, the same on the topic and in the file.

Both are a row of frames. A frame is `HEAD` and a zlib stream, which holds a line of JSON and then the arrays' numbers.
What many records have in common, such as a schedule, is a frame of its own that they name by its digest. Each frame
can be found and checked alone, so damage costs only the records that need it.
"""

from __future__ import annotations

import hashlib
import json
import mmap
import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from pydantic import ConfigDict, TypeAdapter

from govnav.geometry import Array
from govnav.messages import Reference
from govnav.records.record import Record, Recordable
from govnav.vehicle import Vehicle
from govnav.vehicle_file import vehicle_content

FILE = "certificates.bin"
MAGIC = b"govnav certificates 1\n"
"""How each frame begins. The number changes with the fields of a `Record`, and with what `certify` makes of them."""
HEAD = struct.Struct(f"<{len(MAGIC)}s8s?I")
"""The magic; the digest of all that follows it in the frame; whether the frame is shared; and the stream's length."""
STEP = 1e-6
"""m, rad and s to which a zone, a reference and a sweep's outline are rounded. All else is kept exactly."""
LARGEST = 1 << 26
"""Bytes that a stream may hold."""

Bytes = bytes | mmap.mmap


class Entry(NamedTuple):
    """The record with this `number` since a governor's first, whose stamp was `began`, and that governor's file."""

    began: float
    number: int
    vehicle: dict[str, Any]
    record: Record


class Damage(NamedTuple):
    """Bytes from `offset` on that cannot be read, and why."""

    offset: int
    cause: str


@dataclass(frozen=True)
class _Rounded:
    values: Array


class Encoder:
    """Numbers a governor's records, and writes each with all the frames that it needs."""

    def __init__(self, vehicle: Vehicle) -> None:
        self._vehicle, self._began, self._count = vehicle_content(vehicle), 0.0, 0
        self._shared: dict[int, tuple[Any, bytes]] = {}
        """The frames that the last record needed, by the identity of their content."""

    def take(self, governor: object, reference: Reference | None) -> bytes:
        """Return the record of the reference of a governor's last step, or nothing if it made no certificate."""
        record = governor.record(reference) if isinstance(governor, Recordable) else None
        return self.encode(record) if record else b""

    def encode(self, record: Record) -> bytes:
        """Return the frames of the next record."""
        known, self._shared = self._shared, {}

        def rounded(values: Array) -> Any:
            return _Rounded(values)

        def shared(value: Any, exact: bool = True) -> Any:
            kept = known.get(id(value)) or (value, _frame(value if exact else rounded(value), shared=True))
            self._shared[id(value)] = kept
            return {"$shared": HEAD.unpack_from(kept[1])[1].hex()}

        state, candidate, sent = record.state, record.candidate, record.reference
        proofs = [each.proof._replace(outline=shared(each.proof.outline, exact=False)) for each in record.sightings]
        plain = record._replace(
            state=state._replace(car=shared(state.car), sensors=shared(state.sensors)),
            candidate=candidate._replace(schedule=shared(candidate.schedule)),
            sightings=[each._replace(proof=proof) for each, proof in zip(record.sightings, proofs, strict=True)],
            zone=rounded(record.zone),
            reference=replace(sent, commands=rounded(sent.commands), feedback=rounded(sent.feedback)),
        )
        self._began, self._count = self._began if self._count else state.stamp, self._count + 1
        own = _frame(Entry(self._began, self._count, shared(self._vehicle), plain), shared=False)
        return b"".join([*(frame for _, frame in self._shared.values()), own])


class Writer:
    """Appends an `Encoder`'s frames to a file, the shared ones only once. `count` is that of the records."""

    def __init__(self, file: BinaryIO) -> None:
        self.file, self.count, self._written = file, 0, set[bytes]()

    def add(self, frames: bytes) -> None:
        """Take the frames of a record. Bytes that are no frame are kept too, so that the check names them."""
        at = 0
        while frames.startswith(MAGIC, at) and at + HEAD.size <= len(frames):
            _, digest, shared, length = HEAD.unpack_from(frames, at)
            if digest not in self._written:
                self.file.write(frames[at : at + HEAD.size + length])
            if shared:
                self._written.add(digest)
            at, self.count = at + HEAD.size + length, self.count + (not shared)
        self.file.write(frames[at:])


def read(data: Bytes) -> Iterator[Entry | Damage]:
    """Yield what a file holds, in its order."""
    streams: dict[str, slice] = {}

    @lru_cache(maxsize=32)
    def shared(digest: str) -> Any:
        if digest not in streams:
            raise ValueError("it needs a part that is damaged or missing")
        return _content(data[streams[digest]], None)

    at = 0
    while at < len(data):
        magic, digest, is_shared, length = HEAD.unpack(data[at : at + HEAD.size].ljust(HEAD.size, b"\xff"))
        stream = slice(at + HEAD.size, at + HEAD.size + length)
        if magic != MAGIC or stream.stop > len(data) or digest != _digest(is_shared, data[stream]):
            following = data.find(MAGIC, at + 1)
            is_cut = following < 0 and stream.stop > len(data) and MAGIC.startswith(data[at : at + len(MAGIC)])
            yield Damage(at, "the file ends in the middle of a record" if is_cut else "the checksum does not match")
            at = len(data) if following < 0 else following
            continue
        if is_shared:
            streams[digest.hex()] = stream
        else:
            try:
                yield _entries().validate_python(_content(data[stream], shared))
            except (ValueError, TypeError, LookupError, RecursionError, zlib.error) as error:
                yield Damage(at, str(error) if type(error) is ValueError else "it does not have a record's fields")
        at = stream.stop


def _digest(shared: bool, stream: bytes) -> bytes:
    return hashlib.blake2b(struct.pack("<?I", shared, len(stream)) + stream, digest_size=8).digest()


def _frame(value: Any, shared: bool) -> bytes:
    """An array is stored column by column and byte by byte, and a rounded one as its changes, which all packs well."""
    numbers = bytearray()

    def plain(part: Any) -> Any:
        if isinstance(part, np.generic | Reference):
            return part.item() if isinstance(part, np.generic) else vars(part)
        if isinstance(part, _Rounded):
            steps: Any = np.diff(np.rint(part.values / STEP).astype(np.int64), axis=0, prepend=0)
            kind, part = "rounded", (steps << 1) ^ (steps >> 63)
        else:
            kind = "float" if part.dtype.kind == "f" else "int"
        at, columns = len(numbers), np.ascontiguousarray(part.T, "<f8" if kind == "float" else "<i8")
        numbers.extend(columns.reshape(-1).view(np.uint8).reshape(-1, 8).T.tobytes())
        return {"$array": (kind, at, part.shape)}

    line = json.dumps(value, default=plain, separators=(",", ":")).encode()
    stream = zlib.compress(line + b"\n" + numbers, 1)
    return HEAD.pack(MAGIC, _digest(shared, stream), shared, len(stream)) + stream


def _content(stream: bytes, shared: Any) -> Any:
    line, _, numbers = zlib.decompressobj().decompress(stream, LARGEST).partition(b"\n")

    def restore(part: dict[str, Any]) -> Any:
        if "$array" not in part:
            return shared(part["$shared"]) if "$shared" in part else part
        kind, at, shape = part["$array"]
        planes = np.frombuffer(numbers, np.uint8, 8 * int(np.prod(shape)), at).reshape(8, -1)
        values = planes.T.ravel().view("<f8" if kind == "float" else "<i8").reshape(shape[::-1]).T.copy()
        return ((values >> 1) ^ -(values & 1)).cumsum(axis=0) * STEP if kind == "rounded" else values

    return json.loads(line, object_hook=restore)


@cache
def _entries() -> TypeAdapter[Entry]:
    return TypeAdapter(Entry, config=ConfigDict(arbitrary_types_allowed=True))
