"""PointCloud2 messages, laid out as their drivers lay them out."""

from types import SimpleNamespace as Message

import numpy as np
import pytest

from govnav.errors import InputError
from govnav.point_cloud import TooManyPoints, decode

POINTS = np.array([[1.0, 2.0, 3.0], [np.nan] * 3, [0.0] * 3, [-4.0, 0.5, -0.25]])
TIMES = np.array([0.0, 0.01, 0.02, 0.0625])
DATATYPES = {"u4": 6, "f4": 7, "f8": 8}


def message(step, time=None, rows=1, padding=0, order="<"):
    """`time` is that field's name, type, offset and values."""
    columns = [(name, "f4", 4 * k, POINTS[:, k]) for k, name in enumerate("xyz")] + ([time] if time else [])
    data = np.zeros((4, step), np.uint8)
    for _, kind, offset, values in columns:
        data[:, offset : offset + int(kind[1])] = values.astype(order + kind).view(np.uint8).reshape(4, -1)
    data = np.pad(data.reshape(rows, -1), ((0, 0), (0, padding)))
    return Message(
        header=Message(stamp=Message(sec=1000, nanosec=500_000_000)),
        fields=[Message(name=name, datatype=DATATYPES[kind], offset=offset) for name, kind, offset, _ in columns],
        height=rows,
        width=4 // rows,
        point_step=step,
        row_step=data.shape[1],
        is_bigendian=order == ">",
        data=data.tobytes(),
    )


@pytest.mark.parametrize(
    ("cloud", "last"),
    [
        (message(22, ("time", "f4", 18, TIMES)), 0.0625),
        (message(48, ("t", "u4", 20, TIMES * 1e9), rows=2), 0.0625),
        (message(26, ("timestamp", "f8", 18, (1000.5 + TIMES) * 1e9)), 0.0625),
        (message(26, ("timestamp", "f8", 18, 1000.5 + TIMES)), 0.0625),
        (message(16, rows=2, padding=6, order=">"), 0.0),
    ],
    ids=["velodyne", "ouster", "livox", "seconds", "camera"],
)
def test_returns_and_their_times_are_read(cloud, last):
    points, times = decode(cloud)
    assert points.tolist() == POINTS[[0, 3]].tolist() and times == pytest.approx([0.0, last], abs=1e-6)


@pytest.mark.parametrize(
    ("changes", "text"),
    [
        ({"width": 5}, "do not hold"),
        ({"point_step": 10}, "field 'z'"),
        ({"fields": []}, "no field 'x'"),
        ({"fields": message(16, ("time", "f4", 12, TIMES)).fields, "data": b"\x42" * 64}, "from its stamp"),
    ],
)
def test_a_malformed_cloud_is_refused(changes, text):
    with pytest.raises(InputError, match=text):
        decode(Message(**vars(message(16)) | changes))


def test_too_many_points_are_refused_before_they_are_read():
    with pytest.raises(TooManyPoints):
        decode(Message(**vars(message(16)) | {"height": 1 << 20}))
