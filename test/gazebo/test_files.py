"""The car, the worlds and the bridge configuration, as far as they can be checked without Gazebo."""

import math
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import yaml
from scipy import ndimage
from scipy.spatial.transform import Rotation

from govnav.geometry import Pose
from govnav.grid_map import GridMap
from govnav.vehicle_file import change_vehicle, load_vehicle, parse_vehicle, preset_names, save_vehicle
from govnav_ros.gazebo_joints import Joints
from govnav_sim.grades import Grade, graded
from govnav_sim.terrain import Terrain
from govnav_sim.terrain_file import Heights, Patch
from govnav_tools.cli import main
from govnav_tools.gazebo.car import car_sdf
from govnav_tools.gazebo.sensors import bridge_yaml
from govnav_tools.gazebo.vehicle import in_gazebo
from govnav_tools.gazebo.world import world_sdf
from perception.terrains import CARS, TALL

CHECKOUT = Path(__file__).resolve().parents[2]
BRINGUP = CHECKOUT / "src" / "govnav_bringup"


def numbers(element, path):
    return [float(word) for word in element.findtext(path).split()]


def run(*arguments):
    with pytest.raises(SystemExit) as exit_:
        main([*map(str, arguments)])
    return exit_.value.code


@pytest.mark.parametrize("name", preset_names())
def test_the_model_has_the_vehicles_dimensions(name):
    vehicle = load_vehicle(name)
    body, model = vehicle.body, ElementTree.fromstring(car_sdf(vehicle)).find("model")
    box = model.find("link[@name='base_link']/collision")
    (x, _, z, *_), (length, width, height) = numbers(box, "pose"), numbers(box, "geometry/box/size")
    assert (x + length / 2, length / 2 - x, width) == pytest.approx((body.front, body.rear, body.width))

    wheels = [link for link in model.iter("link") if link.find("collision/geometry/sphere") is not None]
    assert sorted(numbers(wheel, "pose")[0] for wheel in wheels) == [0, 0, body.wheelbase, body.wheelbase]
    for wheel in wheels:
        (x, y, axle, *_), (radius,) = numbers(wheel, "pose"), numbers(wheel, "collision/geometry/sphere/radius")
        assert axle == radius
        assert max(-body.rear - x, x - body.front, abs(y) - body.width / 2) + radius < 1e-9

    lidar = model.find("link/sensor")
    assert numbers(lidar, "pose")[0] == vehicle.lidar.x
    if vehicle.lidar.is_3d:
        assert (numbers(lidar, "pose")[2], z + height / 2) == pytest.approx((vehicle.lidar.z, body.height))
    else:
        assert numbers(lidar, "pose")[2] > z + height / 2
    assert numbers(lidar, "lidar/scan/horizontal/samples") == [in_gazebo(vehicle).lidar.beams]


def test_each_sensor_is_in_the_model_the_bridge_and_the_nodes_file(tmp_path):
    others = [CARS[name].lidar.model_dump(exclude_unset=True) for name in ("rings", "camera")]
    save_vehicle(parse_vehicle(TALL.model_dump() | {"other_lidars": others}), tmp_path / "real.yaml")
    model, true, bridge = (tmp_path / name for name in ("car.sdf", "true.yaml", "bridge.yaml"))
    given = "model", "--vehicle", tmp_path / "real.yaml", "--out", model, "--vehicle-out", true, "--bridge-out"
    assert [run(*given, bridge), run(*given, bridge, "--force"), run(*given, true, "--force")] == [0, 0, 2]
    planar, rings, camera = ElementTree.parse(model).iter("sensor")
    assert [each.get("type") for each in (planar, rings, camera)] == ["gpu_lidar", "gpu_lidar", "depth_camera"]
    assert numbers(rings, ".//vertical/samples") == [16] and numbers(camera, "pose") == [0.42, 0, 0.26, 0, 0.2, 0]
    stated = load_vehicle(true).lidars[2]
    (width,), (height,), (view,) = (numbers(camera, f".//{tag}") for tag in ("width", "height", "horizontal_fov"))
    assert math.tan(stated.highest) == pytest.approx(math.tan(view / 2) * height / width) and not stated.optical
    joined = {each["ros_topic_name"]: each["gz_topic_name"] for each in yaml.safe_load(bridge.read_text())}
    topics = [planar.findtext("topic"), *(f"{each.findtext('topic')}/points" for each in (rings, camera))]
    assert [joined[name] for name in ("scan", "scan_2", "scan_3")] == topics


@pytest.mark.parametrize("turn", [0.0, 0.7])
def test_a_worlds_boxes_have_the_heights_of_the_simulators_ground(turn):
    patches = (
        Patch(x=4.0, y=4.0, length=5.0, width=4.0, height=0.6),
        Patch(x=4.0, y=2.0, length=2.0, width=3.0, height=-0.4, yaw=turn),
        Patch(x=7.0, y=5.0, length=4.0, width=1.0, height=0.3, slope=0.1, yaw=math.pi + turn),
    )
    heights, grid = Heights(ground=patches), GridMap(np.zeros((160, 200), np.int8), 0.05, Pose(0.0, 0.0, 0.0))
    world = ElementTree.fromstring(world_sdf(grid, 1.0, heights)).find("world")
    places = np.random.default_rng(0).uniform((0.2, 0.2), (9.8, 7.8), (4000, 2))
    tops = np.full(len(places), numbers(world, "model[@name='ground']/pose")[2])
    for box in world.iterfind("model[@name='terrain']/link/collision"):
        pose, size = numbers(box, "pose"), np.array(numbers(box, "geometry/box/size"))
        axes = Rotation.from_euler("xyz", pose[3:]).as_matrix()
        local = (np.column_stack([places, np.zeros(len(places))]) - pose[:3]) @ axes
        z = (size[2] / 2 - local[:, 2]) / axes[2, 2]
        is_over = (np.abs(local + np.outer(z, axes[2]))[:, :2] < size[:2] / 2).all(axis=1)
        tops[is_over] = np.maximum(tops, z)[is_over]
    true, owners = Terrain(heights).ground(places)
    around = [
        Terrain(heights).ground(places + shift)[1] for shift in 0.08 * np.array([(1, 0), (-1, 0), (0, 1), (0, -1)])
    ]
    away_from_edges = (owners == around).all(axis=0) | (turn == 0)
    assert tops[away_from_edges] == pytest.approx(true[away_from_edges], abs=1e-6)


@pytest.mark.parametrize("view", [1.5 * math.pi, math.pi, math.tau])
@pytest.mark.parametrize("beams", [360, 361, 1080, 1081])
def test_no_beam_lies_on_an_edge_of_the_rendered_cube(view, beams):
    car = change_vehicle(load_vehicle(), lidar={"field_of_view": view, "beams": beams})
    scan = ElementTree.fromstring(car_sdf(car)).find(".//horizontal")
    angles = np.linspace(*numbers(scan, "min_angle"), *numbers(scan, "max_angle"), beams)
    assert np.abs(angles[:, None] - np.radians([-135, -45, 45, 135])).min() > 0.9e-4
    assert np.ptp(angles) == pytest.approx(view, abs=0.02)


def test_the_nodes_are_not_told_of_quirks_that_only_the_real_car_has(tmp_path):
    save_vehicle(real := graded(load_vehicle(), Grade.VESC), tmp_path / "real.yaml")
    files = ("--out", tmp_path / "car.sdf", "--vehicle-out", tmp_path / "true.yaml")
    assert run("model", "--vehicle", tmp_path / "real.yaml", *files) == 0
    true = load_vehicle(tmp_path / "true.yaml")
    assert (real.wheels.scale, true.wheels.scale, true.lidar.sweep_time, true.timing.motor_lead) == (-0.95, 1, 0, 0)
    assert car_sdf(true) == car_sdf(real) and true.steering == real.steering.model_copy(update={"play": None})


def test_the_shipped_model_is_the_default_cars():
    """If not, run: govnav model --force --out src/govnav_bringup/models/f1tenth/model.sdf"""
    assert (BRINGUP / "models" / "f1tenth" / "model.sdf").read_text() == car_sdf(load_vehicle())


def test_the_bridge_joins_each_of_the_adapters_topics_to_the_joint_of_that_name():
    model = ElementTree.fromstring(car_sdf(load_vehicle()))
    entries = yaml.safe_load((CHECKOUT / "config" / "gazebo_bridge.yaml").read_text())
    assert entries == yaml.safe_load(bridge_yaml(load_vehicle()))
    joints = {plugin.findtext("topic"): plugin.findtext("joint_name") for plugin in model.iter("plugin")}
    commands = {e["ros_topic_name"]: joints[e["gz_topic_name"]] for e in entries if e["direction"] == "ROS_TO_GZ"}
    assert commands == {f"joints/{name}": name for name in Joints._fields}
    assert set(Joints._fields) <= {joint.get("name") for joint in model.iter("joint")}
    published = {"/clock", *(model.findtext(f".//{path}") for path in ("sensor/topic", "odom_topic", "tf_topic"))}
    assert {entry["gz_topic_name"] for entry in entries if entry["direction"] == "GZ_TO_ROS"} == published


@pytest.mark.parametrize("seed", range(5))
def test_a_worlds_boxes_cover_no_free_cell_and_all_that_borders_one(seed):
    rng = np.random.default_rng(seed)
    cells = rng.choice(np.array([0, 0, 0, 100, -1], np.int8), (8, 11)).repeat(1 + seed, axis=0).repeat(2, axis=1)
    grid = GridMap(cells, 0.07, Pose(*rng.uniform(-3, 3, 3)))
    walls = ElementTree.fromstring(world_sdf(grid, height=0.5)).find("world/model[@name='walls']")
    x, y, *_, yaw = numbers(walls, "pose")

    free = np.pad(cells == 0, 1)
    to_walls = Pose(x, y, yaw).inverse().compose(grid.origin)
    centres = np.array(
        [to_walls.compose(Pose((c - 0.5) * 0.07, (r - 0.5) * 0.07, 0)) for r, c in np.ndindex(free.shape)]
    )
    covered, touched = np.zeros((2, free.size), dtype=bool)
    for box in walls.iter("collision"):
        beyond = np.abs(centres[:, :2] - numbers(box, "pose")[:2]) - np.array(numbers(box, "geometry/box/size")[:2]) / 2
        covered |= (beyond < -0.035 + 1e-6).all(axis=1)
        touched |= (beyond < 0.035 - 1e-6).all(axis=1)
    assert not touched[free.ravel()].any()
    assert covered[(ndimage.binary_dilation(free, np.ones((3, 3))) & ~free).ravel()].all()


def test_an_empty_room_takes_four_boxes_and_the_shipped_world_has_the_same_systems():
    room = ElementTree.fromstring(world_sdf(GridMap(np.zeros((50, 70), np.int8), 0.05, Pose(0, 0, math.pi)), 1.0))
    assert len(room.findall("world/model[@name='walls']/link/collision")) == 4
    shipped = ElementTree.parse(BRINGUP / "worlds" / "clutter.sdf")
    assert [plugin.attrib for plugin in shipped.iter("plugin")] == [plugin.attrib for plugin in room.iter("plugin")]
    assert shipped.findtext(".//max_step_size") == room.findtext(".//max_step_size")


def test_the_commands_replace_a_file_only_when_forced(tmp_path, capsys):
    out = tmp_path / "file.sdf"
    assert run("world", "rooms", "--out", out) == 0
    assert run("model", "--out", out) == 2
    assert run("world", tmp_path / "missing.yaml", "--out", out, "--force") == 2
    assert len(capsys.readouterr().err.splitlines()) == 2
    assert ElementTree.parse(out).find("world") is not None
    assert run("model", "--vehicle", "golf_cart", "--out", out, "--force") == 0
    assert out.read_text() == car_sdf(load_vehicle("golf_cart"))
