"""A drive's certificates hold when they are checked again, and none holds once it has been changed."""

import io
import json
from dataclasses import replace

import numpy as np
import pytest

from driving.drives import CAR, Drive, curve, room
from govnav.geometry import Pose, transform
from govnav.grid_map import GridMap
from govnav.perception.keep_out import KeepOut
from govnav.perception.masks import Masks
from govnav.perception.patch import of_keep_out
from govnav.records.verify import verify
from govnav.records.wire import FILE, MAGIC, Encoder, Writer, read
from govnav.vehicle_file import change_vehicle
from govnav_tools.cli import main

FAST = change_vehicle(CAR, drive={"forward": 4.0})
WARY = change_vehicle(CAR, people={"speed": 1.0})
SQUARE = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])


def records_of(drive, ticks):
    records = []
    for _ in range(ticks):
        drive.tick()
        records.append(drive.governor.record(drive.ticks[-1].decision.reference))
    sent = {tick.decision.reference.basis for tick in drive.ticks if len(tick.decision.reference.commands)}
    records = [each for each in records if each is not None]
    assert [each.reference.basis for each in records] == sorted(sent)
    return records


def stored(records, vehicle=FAST):
    writer, encoder = Writer(io.BytesIO()), Encoder(vehicle)
    for each in records:
        writer.add(encoder.encode(each))
    assert writer.count == len(records)
    return writer.file.getvalue()


@pytest.fixture(scope="module")
def records():
    """Up to speed beside a wall and a keep-out, with references that come late, and then none for a while."""
    drive = Drive(room((0, 0.6, 20, 0.8)), FAST).unaudited().plan(curve((0, 0), (19, 0)))
    drive.governor.set_masks(Masks((GridMap(np.full((4, 200), 100, np.int8), 0.1, Pose(0.0, -1.0, 0.0)),)))
    drive.latency = 1
    records = records_of(drive, 110)
    drive.lost = {"scan"}
    drive.run(0.3)
    assert drive.governor.record(drive.ticks[-1].decision.reference) is None  # The held one is sent again.
    assert len(records[-1].reference.feedback) and records[-1].state.late == 1
    return records


@pytest.fixture
def check(tmp_path, capsys):
    def run(data, *options):
        if data is not None:
            (tmp_path / FILE).write_bytes(data)
        with pytest.raises(SystemExit) as exit:
            main(["check", str(tmp_path), *options])
        return exit.value.code, "".join(capsys.readouterr())

    return run


def test_a_drive_holds_and_its_file_is_exact_and_small(records, check):
    status, text = check(data := stored(records))
    assert status == 0 and f"{len(records)} of {len(records)} certificates hold" in text
    assert len(data) < 4000 * len(records) and data.count(MAGIC) < 1.4 * len(records)
    found, given = list(read(data))[-1].record, records[-1]
    np.testing.assert_equal(found[:7], given[:7])
    np.testing.assert_allclose(found.reference.feedback, given.reference.feedback, rtol=0, atol=5.1e-7)
    status, text = check(None, "--vehicle", "golf_cart")
    assert status == 0 and "not driven with golf_cart" in text


def changed(array, index, by):
    array = array.copy()
    array[index] += by
    return array


def sending(record, **fields):
    return record._replace(reference=replace(record.reference, **fields))


def assuming(record, **fields):
    return record._replace(state=record.state._replace(**fields))


def with_car(record, **fields):
    return assuming(record, car=record.state.car._replace(**fields))


def holed(patch, point):
    local = transform(patch.frame.inverse(), point[None])[0]
    column, row = np.floor(local * patch.scale).astype(int) - (64 * patch.word, patch.row)
    return patch._replace(cells=changed(patch.cells, (row, column >> 6), -(np.int64(1) << (column & 63))))


TAMPERED = {
    "`commands`": lambda r: sending(r, commands=changed(r.reference.commands, (5, 0), 1e-4)),
    "`feedback`": lambda r: sending(r, feedback=changed(r.reference.feedback, (9, -1), 1e-4)),
    "`basis`": lambda r: sending(r, basis=r.reference.basis + 0.02),
    "zone is not": lambda r: r._replace(zone=changed(r.zone, (-1, 1, 0), -1e-4)),
    "its zone is": lambda r: r._replace(
        candidate=r.candidate._replace(commands=changed(r.candidate.commands, (3, 0), 0.01))
    ),
    "leaves the recorded free": lambda r: r._replace(free=holed(r.free, r.zone[-1].mean(axis=0))),
    "recorded free space": lambda r: r._replace(free=r.free._replace(margin=r.free.margin._replace(position=0.6))),
    "keep_out": lambda r: r._replace(keep_outs=[holed(r.keep_outs[0], r.zone[-1].mean(axis=0))]),
    "`half_width`": lambda r: with_car(r, half_width=0.1),
    "`drive.limit`": lambda r: with_car(r, drive=r.state.car.drive._replace(limit=9.0)),
    "`bias`": lambda r: with_car(r, bias=r.state.car.bias._replace(high=-1.0)),
    "`speed_error`": lambda r: with_car(r, speed_error=-0.1),
    "`trim`": lambda r: assuming(r, trim=0.4),
    "gyro": lambda r: assuming(r, gyro=True),
    "sensor's error": lambda r: assuming(r, sensors=r.state.sensors._replace(position=0.0)),
    "state is malformed": lambda r: assuming(r, committed=r.state.committed[1:]),
    "its state is": lambda r: assuming(r, late=7),
    "candidate is malformed": lambda r: r._replace(candidate=r.candidate._replace(commands=np.zeros(3))),
    "space is malformed": lambda r: r._replace(free=r.free._replace(margin=r.free.margin._replace(position=-1.0))),
}


@pytest.mark.parametrize("cause", TAMPERED)
def test_a_record_that_was_changed_is_named(records, check, cause):
    status, text = check(stored([records[-3], TAMPERED[cause](records[-2]), records[-1]]))
    summary, line = text.splitlines()
    assert status == 1 and "2 of 3" in summary and "certificate 2, at 0.02 s" in line and cause in line


def test_damage_costs_only_the_records_that_it_touches(records, check, tmp_path):
    data = stored([records[-1]] * 4)
    starts = [at for at in range(len(data)) if data.startswith(MAGIC, at)][-4:]
    for damaged, holding, cause in [
        *((data[:at] + b"\xa5" + data[at + 1 :], 3, f"byte {starts[1]}") for at in starts[1] + np.array([0, 33, 90])),
        (data[: starts[1]] + data[starts[2] :], 3, "the 1 before it cannot be found"),
        (data + data[starts[3] :], 5, "repeated"),
        (data[:-1], 3, "ends in the middle"),
        (data[:50] + data[60:], 0, "needs a part that is damaged"),
        (b"", 0, "no record"),
    ]:
        status, text = check(damaged, "--json")
        (found,) = json.loads(text)["certificates"]
        assert (status, found["hold"]) == (1, holding) and cause in text
    status, text = check(data.replace(MAGIC, b"govnav certificates 9\n"))
    assert status == 2 and "another version" in text
    (tmp_path / "result.json").write_text('{"certificates": 4}')
    assert check(data)[0] == 0 and "counts 4 records, and 3" in check(data[: starts[3]])[1]
    (tmp_path / FILE).unlink()
    assert check(None)[0] == 1


def test_a_certificate_against_people_needs_its_sighting():
    records = records_of(Drive(vehicle=WARY).unaudited().plan(curve((0, 0), (9, 0))), 30)
    last = list(read(stored(records, WARY)))[-1].record
    assert last.candidate.commands[0, 0] > 0 and verify(last, WARY) is None
    for sightings in ([], [each._replace(stamp=each.stamp - 9) for each in last.sightings]):
        assert "too_close" in verify(last._replace(sightings=sightings), WARY)


@pytest.mark.parametrize("pose", [Pose(-3.0, 0.0, 0.0), Pose(1.4, 0.9, 1.0)], ids=["outside", "pardoned"])
def test_the_patches_of_a_keep_out_answer_as_it_does(pose):
    rng, cells = np.random.default_rng(0), np.zeros((20, 30), np.int8)
    cells[8:12, 5:20] = cells[0, :3] = cells[15:, 28] = 100
    mask = KeepOut(GridMap(cells, 0.1, Pose(0.1, -0.2, 0.2)), CAR)
    mask.follow(pose)
    assert any(each.shift.any() for each in mask.pardons.values()) == (pose.x > 0)
    touched = []
    for _ in range(200):
        place = Pose(*rng.uniform((-1.5, -1.5, -3), (4.5, 3.5, 3)))
        polygons = transform(place, rng.uniform(0.02, 0.6, 2) * SQUARE)[None]
        touched.append(mask.first_touch(polygons) is not None)
        assert any(each.first_blocked(polygons) for each in of_keep_out(mask, polygons)) == touched[-1]
    assert 15 < sum(touched) < 185
