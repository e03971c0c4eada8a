"""Route files as people have them, against the numbers that were written into them."""

import math

import numpy as np
import pytest

from govnav.errors import InputError
from govnav.planning import Route
from govnav.route_file import GeographicRouteError, load_route, save_route

ANGLES = np.linspace(0, 5, 40)
X, Y, YAW = (np.round(each, 4) for each in (3 + 2 * np.sin(ANGLES), 1 - 2 * np.cos(ANGLES), ANGLES))
V = np.round(1 + ANGLES / 5, 4)
POINTS = np.column_stack([X, Y])


def table(form, header=None):
    """Return a line in this form for each point of an arc."""
    values = zip(X, Y, YAW, V, 2 * ANGLES, strict=True)
    rows = [
        form.format(
            i=i,
            x=x,
            y=y,
            a=a,
            v=v,
            s=s,
            deg=math.degrees(a),
            kmh=3.6 * v,
            north=a - math.pi / 2,
            mm=1e3 * x,
            low=y - 0.5,
        )
        for i, (x, y, a, v, s) in enumerate(values)
    ]
    return "\n".join([*([header] if header else []), *rows, ""])


@pytest.fixture
def load(tmp_path):
    def load(text, **options):
        (tmp_path / "route.csv").write_text(text)
        load.notices = []
        return load_route(tmp_path / "route.csv", notify=load.notices.append, **options)

    return load


TUM = "# 1f3a, 20, 7\n# s_m; x_m; y_m; psi_rad; kappa_radpm; vx_mps; ax_mps2"
LTPL = "# x_ref_m; y_ref_m; x_normvec_m; y_normvec_m; alpha_m; vx_racetraj_mps"
ROSTOPIC = "%time,field.pose.pose.position.x,field.pose.pose.position.y,field.pose.pose.orientation.x"


@pytest.mark.parametrize(
    ("text", "used", "notice"),
    [
        (table("{x},{y}"), "", None),
        (table("{x} {y}"), "", None),
        (table("{x:.6e}  {y:.6e}  {v}", "# x y speed"), "v", None),
        (table("{x}\t{y}\t{v}", "x,y,speed"), "v", None),
        (table("{s};{x};{y};{north};0.5;{v};0", TUM), "v", None),
        (table("{x};{low};0;1;0.5;{v}", LTPL), "v", None),
        (table("{x}, {y}, 1.1, 1.1", "# x_m, y_m, w_tr_right_m, w_tr_left_m"), "", None),
        (table("{x}, {y}, {a}, {v}"), "", "name them in a first line"),
        (table("{x},{y},{v}", "# logged on 3 May"), "", "name them in a first line"),
        (table("{i},{x},{y},{a},0,{v}", "t,x,y,yaw,steering,speed"), "av", None),
        (table("{x},{y},0,{a},{kmh},0", "x,y,z,yaw,velocity,change_flag"), "av", "km/h"),
        (table("{x},{y},0,{deg},{v},0", "x,y,z,yaw_deg,velocity_mps,change_flag"), "av", None),
        (table("{x},{y},{deg}", "x,y,yaw"), "", "heading_deg"),
        (table("{x},{y},0", "x,y,yaw"), "", "does not point along"),
        (table("{x},{y},0", "x,y,speed"), "", "none is above zero"),
        (table("{x},{y},{v}", "x,y,sped"), "", "did you mean 'speed'"),
        (table("{x},{y},{v},{v}", "x,y,vx,vy"), "", "the map's x axis"),
        (table("{y};{mm};{kmh};", "Lap 2 of 3;;\n;;\nY (m);X [mm];Speed (km/h);").replace(".", ","), "v", None),
        (table('"{x}","{y}",{deg},"a, b"\n', '"x","y","Heading (°)","note"'), "a", None),
        (table("17000000{i:02},{x},{y},0,{v}", ROSTOPIC + ",field.twist.twist.linear.x"), "v", None),
        (table("{i}.1,12.5,,\n{i}.2,,{x},{y}", "__time,/volts/data,/a/pose/position/x,/a/pose/position/y"), "", None),
        (table("17000000{i:02},500,odom,base_link,{x},{y},0.0,0.0,0.0,0.6,0.8,0.0"), "", None),
        (table("17000000{i:02},500,map,{x},{y},0.0,0.0,0.0,0.0,1.0"), "", None),
        (table("{x},{y},{v}", "x,y,v") + "1.2,1", "v", "row 42 was cut short"),
        (table("x,y\n{x},{y}"), "", None),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_the_forms_that_people_have(load, text, used, notice):
    route = load(text)
    assert route.points == pytest.approx(POINTS) and route.directions is None
    assert route.speeds == pytest.approx(V) if "v" in used else route.speeds is None
    assert route.headings == pytest.approx(YAW) if "a" in used else route.headings is None
    assert [notice in each for each in load.notices] == ([True] if notice else [])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no row of numbers"),
        ("x,y\n1,2\n", "at least two rows"),
        ("x,y\n1,2\n1,2\n", "only 0 m across"),
        ("# note\nx,y\n1,2\n\n3,four\n", "row 5: y must be a number, and is 'four'"),
        ("x,y\none,2\n2,3\n3,4\n", "row 2: x must be a number"),
        ("one,2\n2,3\n3,4\n", "row 1: x must be a number"),
        ("x,y\n1,2\n#REF!,3\n4,5\n", "row 3: x must be a number"),
        ("x,y\n1,2\nnan,3\n", "row 3: x must be a number"),
        ("x,y\n1,2\n3\n4,5\n", "row 3: y must be a number, and is empty"),
        ("x,y\n1,2\n1e300,3\n", "row 3: x must be within"),
        ("x,y\n1,5,2,5\n3,5,2,5\n", "row 2: more cells than columns"),
        ("x,y,speed\n1,2,fast\n3,4,1\n", "row 2: the speed must be"),
        ("x,y,direction\n1,2,1\n3,4,0\n", "row 3: the direction must be"),
        ("x,y,stop\n1,2,-1\n3,4,0\n", "row 2: the stop must be"),
        ("x,y,v,speed\n1,2,1,1\n3,4,1,1\n", "'v' and 'speed' could both be the speed"),
        ("u_px,v_px\n1,2\n3,4\n", "must name x and y"),
        ("lat,lon\n48,11\n148,11\n", "row 3: latitude must be within ±90"),
        ("48.10001,11.5\n48.10042,11.5003\n", "latitude,longitude"),
        (table("{x},{y},{a},-{v}", "x,y,yaw,speed"), "say the other"),
        (table("{x},{y}", "0,1"), "row 1: this numbers the columns"),
        (table("{x},{y}").replace(".", ","), "decimal marks"),
        (table("{y},{x},", "north,east,note"), "must name x and y"),
        (table("{s},{x},{y}"), "only grows"),
        (table("{i},{x},4.0"), "only grows"),
        (table("17000000{i:02}.5,{x},{y}"), "not a coordinate"),
        (table("12:00:{i:02},{x},{y}"), "not a coordinate"),
        (table("{x},0.0,{deg}"), "could be a height"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_what_cannot_be_read_is_refused_with_its_row_and_cause(load, text, cause):
    with pytest.raises(InputError, match=cause):
        load(text)


@pytest.mark.parametrize("third", [np.full(50, 1.5), np.arctan(np.cos(np.linspace(2, 9, 50)))])
def test_a_line_that_runs_along_x_is_not_taken_for_a_clock(load, third):
    x = np.linspace(2, 9, 50)
    route = load("".join(f"{a},{np.sin(a)},{b}\n" for a, b in zip(x, third, strict=True)))
    assert route.points[:, 0] == pytest.approx(x) and route.speeds is None


def test_a_logged_speed_gives_the_direction_and_never_holds_the_car(load):
    route = load("x,y,speed\n0,0,0\n1,0,1\n2,0,0.01\n3,0,0.5\n4,0,0\n3,0,-0.4\n2,0,\n1,0,-0.3\n0,0,0\n")
    assert route.speeds == pytest.approx([1, 1, 0.5, 0.5, 0.4, 0.4, math.nan, 0.3, 0.3], nan_ok=True)
    assert route.directions.tolist() == [1, 1, 1, 1, -1, -1, -1, -1, -1] and route.rows.tolist() == list(range(2, 11))
    assert "row 4" in load.notices[0]


def test_latitude_and_longitude_need_a_converter(load):
    text = "longitude,latitude,heading\n11.5,48.0,0\n11.5,48.001,0\n"
    with pytest.raises(GeographicRouteError):
        load(text)
    route = load(text, to_map=lambda rows: (rows - (48.0, 11.5))[:, ::-1] * 111_000)
    assert route.points == pytest.approx(np.array([[0, 0], [0, 111]])) and route.headings is None


@pytest.mark.parametrize("laps", [0, -1, 1.5, math.nan])
def test_laps_are_whole(load, laps):
    with pytest.raises(InputError, match="whole number"):
        load(table("{x},{y}"), laps=laps)


def test_a_saved_route_comes_back_and_replaces_only_its_like(tmp_path):
    stops = np.r_[0, 10, math.inf, np.zeros(37)]
    route = Route(POINTS, YAW + np.pi, np.r_[math.nan, V[1:]], -np.ones(40), stops)
    for _ in range(2):
        save_route(tmp_path / "mine.csv", route)
    again = load_route(tmp_path / "mine.csv", math.inf, notify=pytest.fail)
    for name in ("points", "headings", "speeds", "directions", "stops"):
        assert getattr(again, name) == pytest.approx(getattr(route, name), abs=1e-4, nan_ok=True)
    (tmp_path / "theirs.csv").write_text(text := table("{x},{y}", "x_m,y_m"))
    with pytest.raises(InputError, match="exists"):
        save_route(tmp_path / "theirs.csv", route)
    assert (tmp_path / "theirs.csv").read_text() == text and again.laps == math.inf
