"""Vehicle files: what is accepted, what is refused and how, and their page in the docs."""

import re
from pathlib import Path

import pytest

from govnav.errors import InputError
from govnav.vehicle_file import PRESETS, SECTIONS, change_vehicle, load_vehicle, preset_names, save_vehicle

TEXT = (PRESETS / "f1tenth.yaml").read_text()
DOCS = Path(__file__).parents[2] / "docs/vehicle.md"


@pytest.mark.parametrize("name", preset_names())
def test_presets_save_and_load_back(tmp_path, name):
    vehicle = load_vehicle(name)
    save_vehicle(vehicle, tmp_path / "car.yaml", "two\nlines")
    assert load_vehicle(tmp_path / "car.yaml") == vehicle and vehicle.name == name


def test_saved_by_windows_with_an_empty_section(tmp_path):
    text = TEXT.replace("0.04", "4e-2") + "tuning:\n"
    (tmp_path / "car.yaml").write_text(text, "utf-16", newline="\r\n")
    assert load_vehicle(tmp_path / "car.yaml") == load_vehicle()


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("wheelbase", "wheel_base", "unknown key 'body.wheel_base'; did you mean 'wheelbase'"),
        ("steering:", "Steering:", "did you mean 'steering'"),
        ("timing: {delay: 0.04}", "delay: 0.04", "under 'timing or wheels or imu'"),
        ("timing: {delay: 0.04}", "timing: 0.04", "timing must hold"),
        (", width: 0.31", "", "'body.width' is missing"),
        ("0.31", "-0.31", "body.width must be greater than 0"),
        ("0.31", ".nan", "finite"),
        ("0.31", "31 cm", "without the unit"),
        ("0.31", "yes", "must be a number"),
        ("0.31", "", "not empty"),
        ("0.31", "0,31", "decimals with a point"),
        ("0.31", "310", "metres"),
        ("left: 0.4189", "left: 24", "degrees; in radians that is 0.4189"),
        ("rate: 3.2", "rate: 180", "degrees"),
        ("beams: 1080", "field_of_view: 270", "degrees"),
        ("delay: 0.04", "delay: 40", "seconds"),
        ("front: 0.455", "front: 0.125", "from the rear axle"),
        ("braking: 6.0", "braking: 2.0", "ordinary braking"),
        ("braking: 6.0", "braking: 6.0, dead_band: 2.5", "stalls at top speed"),
        ("braking: 6.0", "braking: 6.0, dead_band: 1.5", "stalls in reverse"),
        ("rate: 3.2", "rate: 3.2, gain: 4", "sideways"),
        ("rate: 3.2", "rate: 3.2, gain: 0.03", "no steering"),
        ("beams: 1080", "sweep_time: 0.1", "between scans"),
        ("range: 10.0", "range: 0.1", "nose"),
        ("position_error: 0.005", "position_error: 0.2", "goal.position"),
        ("timing:", "wheels: {scale: 0}\ntiming:", "wheels.scale is 0; it is a ratio"),
        ("timing:", "wheels: {turn_scale: 95}\ntiming:", "from 0.1 to 10"),
        ("timing:", "wheels: {delay: 80}\ntiming:", "seconds"),
        ("timing:", "wheels: {gyro_bias: 0.6}\ntiming:", "degrees"),
        ("braking: 6.0", "braking: 6.0, gain: 93", "drive.gain is 93"),
        ("distance: 0,", "distance: 8,", "not a percentage"),
        ("distance: 0,", "distance: -0.1,", "drift.distance must be greater than or equal to 0"),
        ("delay: 0.04", "delay: 0.04, motor_lead: -0.06", "more than timing.delay"),
        ("delay: 0.04", "delay: 0.04, motor_lead: 0.03", "whole ticks of 0.02 s"),
        ("dark_range: 10.0", "dark_range: 12", "beyond lidar.range"),
        ("beams: 1080", "stamp_delay: 170", "seconds"),
        ("beams: 1080", "stamp_error: 50", "seconds"),
        ("beams: 1080", "model: LD06", "did you mean 'ld19'"),
        ("beams: 1080", "model: RPLIDAR A1", "did you mean 'rplidar'"),
        ("beams: 1080", "model: velodyne", "one of hokuyo, rplidar, ld19, sick, ydlidar"),
        ("beams: 1080", "masked: [2.2, 2.3]", "[from, to] pairs"),
        ("beams: 1080", "masked: [[2.2]]", "[from, to] pairs"),
        ("beams: 1080", "masked: [[2.2, .nan]]", "[from, to] pairs"),
        ("beams: 1080", "masked: [[no, yes]]", "[from, to] pairs"),
        ("beams: 1080", "masked: [[125, 135]]", "degrees"),
        ("beams: 1080", "masked: [[3, -3]]", "end it at 3.2832"),
        ("timing:", "goal: {position: 10}\ntiming:", "goal.position is 10, and may be at most 2.9 (metres, for a"),
        ("timing:", "tuning: {clearance: 3}\ntiming:", "tuning.clearance is 3"),
        ("grip: 10.0", "transfer: 4", "not a percentage"),
        ("grip: 10.0", "grip: 1.05", "tyres.grip (1.05) is less than the 3 m/s²"),
        ("grip: 10.0", "least_slip: 0.03", "tyres.least_slip (0.03) is more than tyres.slip (0.02)"),
        ("grip: 10.0", "least_yaw_lag: 0.03", "more than tyres.yaw_lag"),
        ("grip: 10.0", "least_transfer: 0.06", "more than tyres.transfer"),
        ("grip: 10.0", "known_understeer: -0.03", "slip into the bend"),
        ("timing:", "imu: {axis: z}\ntiming:", "three numbers"),
        ("timing:", "imu: {axis: [no, no, yes]}\ntiming:", "three numbers"),
        ("timing:", "imu: {axis: [0, 0, 0]}\ntiming:", "imu.axis has a length of 0"),
        ("timing:", "imu: {rate: 0.01}\ntiming:", "or 0 for no IMU"),
        ("timing:", "imu: {delay: 5}\ntiming:", "seconds"),
        ("timing:", "imu: {scale_error: 2}\ntiming:", "not a percentage"),
        ("timing:", "imu: {bias_error: 0.5}\ntiming:", "degrees"),
        ("beams: 1080", "thinnest_obstacle: 2", "lidar.thinnest_obstacle is 2"),
        ("range_error: 0.01", "range_error: 1", "lidar.range_error is 1"),
        ("position_error: 0.005", "speed_error: 5", "odometry.speed_error is 5"),
        ("skid: 0,", "skid: 4,", "drift.skid is 4"),
        ("play: 0.003", "play: 1", "degrees"),
        ("play: 0.003", "straight_play: 0.003", "state that too"),
        ("forward: 2.0", "forward: 40", "drive.forward is 40"),
        ("rear: 0.125", "rear: 12.5", "body.rear is 12.5"),
        ("0.31", "3.1", "body.width is 3.1"),
        ("0.31", "0.031", "too narrow"),
        ("format: 1", "format: 2", "format 1, not 2"),
        ("name: f1tenth", "name: Größe", "save the file as UTF-8"),
    ],
)
def test_mistakes_are_named_in_one_line(tmp_path, old, new, cause):
    assert old in TEXT
    (tmp_path / "car.yaml").write_text(TEXT.replace(old, new), "cp1252")
    with pytest.raises(InputError, match=re.escape(cause)) as error:
        load_vehicle(tmp_path / "car.yaml")
    assert "car.yaml" in str(error.value) and "\n" not in str(error.value)


@pytest.mark.parametrize(("name", "cause"), [("golfcart", "did you mean 'golf_cart'"), ("car.yaml", "No such file")])
def test_unknown_names(name, cause):
    with pytest.raises(InputError, match=cause):
        load_vehicle(name)


def test_what_is_a_mistake_on_a_small_car_suits_a_large_one():
    sizes = {"goal": {"position": 10}, "tuning": {"clearance": 3}, "lidar": {"thinnest_obstacle": 2}}
    assert change_vehicle(load_vehicle("golf_cart"), **sizes).goal.position == 10


def test_changes_keep_the_rest_and_are_checked():
    assert change_vehicle(load_vehicle(), drive={"forward": 4}).drive.model_dump() == (
        load_vehicle().drive.model_dump() | {"forward": 4}
    )
    with pytest.raises(InputError, match="greater than 0"):
        change_vehicle(load_vehicle(), drive={"forward": 0})


def test_the_docs_list_every_key_with_its_default():
    def default(field):
        if field.is_required():
            return "required"
        if "needed with" in field.description:
            return "none"
        if field.default in (None, ()):
            return "derived" if "float" in str(field.annotation) and field.default is None else "none"
        if isinstance(field.default, tuple):
            return str([round(value) for value in field.default])
        return f"{field.default:.4g}" if field.annotation is float else None

    rows = [
        f"| `{name}.{key}` | {default(field) or str(field.default).lower()} | {field.description} |\n"
        for name, section in SECTIONS.items()
        for key, field in section.model_fields.items()
    ]
    assert f"|---|\n{''.join(rows)}\n" in DOCS.read_text(), "".join(rows)


def test_the_example_in_the_docs_loads(tmp_path):
    (tmp_path / "car.yaml").write_text(
        re.search(r"```yaml\n(.*?)```", DOCS.with_name("first-drive.md").read_text(), re.DOTALL)[1]
    )
    assert load_vehicle(tmp_path / "car.yaml").name == "my_car"
