"""PointCloud2 messages, laid out as their drivers lay them out."""

from types import SimpleNamespace as Message

import numpy as np
import pytest

from govnav.errors import InputError
from govnav.messages import Cloud
from govnav.perception.cloud import read_cloud
from govnav.point_cloud import TooManyPoints, decode
from govnav.vehicle_file import load_vehicle

RETURNS = np.array([[1.0, 2.0, 3.0], [-4.0, 0.5, -0.25]])
TIMES = np.array([0.0, 0.01, 0.02, 0.0625])
"""Of four beams, of which the first and the last have the returns."""
STAMP = 1_700_000_000.5
DATATYPES = {"u1": 2, "u2": 4, "u4": 6, "f4": 7, "f8": 8}

# A point's size, and its fields after x, y and z as NAME:TYPE:OFFSET. PCL pads a point to a multiple of 16 bytes.
VELODYNE = 22, "intensity:f4:12 ring:u2:16 time:f4:18"
LIVOX = 26, "intensity:f4:12 tag:u1:16 line:u1:17 timestamp:f8:18"
OUSTER = {
    "original": (48, "intensity:f4:16 t:u4:20 reflectivity:u2:24 ring:u2:26 ambient:u2:28 range:u4:32"),
    "native": (48, "t:u4:16 ring:u2:20 range:u4:24 signal:u2:28 reflectivity:u1:30 flags:u1:31 near_ir:u2:32"),
    "native_low_rate": (48, "t:u4:16 ring:u2:20 range:u4:24 reflectivity:u1:28 near_ir:u2:30 flags:u1:32"),
    "color_point": (48, "intensity:f4:16 t:u4:20 reflectivity:u1:24 ring:u2:26 ambient:u2:28 range:u4:32 rgb:u4:36"),
    "xyz": (16, ""),
    "xyzi": (32, "intensity:f4:16"),
    "o_xyzi": (16, "intensity:f4:12"),
    "xyzir": (32, "intensity:f4:16 ring:u2:20"),
    "xyzrgb": (32, "rgb:f4:16"),
    "xyzrgba": (32, "rgba:u4:16"),
}
REALSENSE = {"plain": (16, ""), "colour": (20, "rgb:f4:16"), "infrared": (20, "intensity:f4:16")}


def message(layout, missing=np.nan, rows=1, padding=0, order="<", **times):
    """A beam with no return has `missing` for its coordinates, or is left out if that is None. Other bytes are junk."""
    step, others = layout
    fields = [each.split(":") for each in f"x:f4:0 y:f4:4 z:f4:8 {others}".split()]
    formats = {name: (order + code, int(offset)) for name, code, offset in fields}
    data = np.full((4, step), 0xA5, np.uint8)
    points = np.ndarray(4, np.dtype(formats), data, strides=(step,))
    for name, (first, last) in zip("xyz", RETURNS.T, strict=True):
        points[name] = first, missing or 0.0, missing or 0.0, last
    for name in times.keys() & formats.keys():
        points[name] = times[name]
    data = data[[0, 3]] if missing is None else data
    return Message(
        header=Message(stamp=Message(sec=int(STAMP), nanosec=500_000_000)),
        fields=[Message(name=name, datatype=DATATYPES[code], offset=int(offset)) for name, code, offset in fields],
        height=rows,
        width=len(data) // rows,
        point_step=step,
        row_step=len(data) // rows * step + padding,
        is_bigendian=order == ">",
        data=np.pad(data.reshape(rows, -1), ((0, 0), (0, padding))).tobytes(),
    )


def assert_read(cloud, first, last):
    points, times = decode(cloud)
    assert points.tolist() == RETURNS.tolist() and times == pytest.approx([first, last], abs=1e-6)


@pytest.mark.parametrize("first", [-0.0625, 0.0], ids=["last_packet", "first_packet"])
@pytest.mark.parametrize("form", [{"rows": 2}, {"missing": None}], ids=["organized", "dense"])
def test_velodyne(first, form):
    assert_read(message(VELODYNE, time=first + TIMES, **form), first, first + 0.0625)


@pytest.mark.parametrize("point_type", OUSTER)
@pytest.mark.parametrize("form", [{"rows": 2}, {"missing": None}], ids=["organized", "dense"])
def test_ouster(point_type, form):
    assert_read(message(OUSTER[point_type], t=TIMES * 1e9, **form), 0.0, 0.0 if "xyz" in point_type else 0.0625)


def test_livox_whatever_its_tags():
    assert_read(message(LIVOX, 0.0, timestamp=(STAMP + TIMES) * 1e9, tag=[0, 0, 0, 0b010101]), 0.0, 0.0625)


@pytest.mark.parametrize("texture", REALSENSE)
@pytest.mark.parametrize("form", [{"rows": 2, "missing": 0.0}, {"missing": None}], ids=["ordered", "dense"])
def test_realsense(texture, form):
    assert_read(message(REALSENSE[texture], **form), 0.0, 0.0)


@pytest.mark.parametrize(
    ("field", "values"),
    [("timestamp:f8:16", STAMP + TIMES), ("t:f4:16", TIMES), ("time:u4:16", TIMES * 1e9), ("time:f8:16", TIMES)],
)
def test_other_drivers_times_in_padded_big_endian_rows(field, values):
    assert_read(message((24, field), rows=2, padding=6, order=">", **{field.split(":")[0]: values}), 0.0, 0.0625)


def test_a_sweep_has_the_same_times_whichever_packet_stamps_it():
    for first in (0.0, -0.0625):
        cloud = Cloud(10.0 - first, *decode(message(VELODYNE, time=first + TIMES)), (0.5, 0.0, 0.8, 0.0, 0.0, 0.0), 0)
        frame = read_cloud(cloud, load_vehicle("hunter"))
        assert (frame.start + frame.times).tolist() == [10.0, 10.0625] and frame.end == 10.0625


@pytest.mark.parametrize(
    ("changes", "text"),
    [
        ({"width": 5}, "do not hold"),
        ({"point_step": 10}, "field 'z'"),
        ({"fields": []}, "no field 'x'"),
        (vars(message((16, "time:f4:12"), time=STAMP + TIMES)), "from its stamp"),
        (vars(message(LIVOX, timestamp=TIMES * 1e9)), "from its stamp"),
    ],
)
def test_a_malformed_cloud_is_refused(changes, text):
    with pytest.raises(InputError, match=text):
        decode(Message(**vars(message(OUSTER["xyz"])) | changes))


def test_too_many_points_are_refused_before_they_are_read():
    with pytest.raises(TooManyPoints):
        decode(Message(**vars(message(OUSTER["xyz"])) | {"height": 1 << 20}))
