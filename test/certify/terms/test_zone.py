"""The zone against closed forms, and against the body at densely sampled poses of the funnel."""

import math

import numpy as np
import pytest
from pytest import approx

from govnav.certify import types
from govnav.certify.zone import LARGEST_FLARE, LARGEST_TURN, pose_at, sweep

BODY = 0.6, 0.15, 0.2


def arc(distances, bend=0.0, direction=1, heading=0.0, **widths):
    """A funnel along a circle from (1, 2)."""
    funnel, gone = np.zeros((len(distances), types.GRIP + 1)), direction * np.array(distances)
    places = 1 + 2j + gone * np.sinc(gone * bend / math.tau) * np.exp(1j * (heading + gone * bend / 2))
    funnel[:, types.X], funnel[:, types.Y], funnel[:, types.ANGLE] = places.real, places.imag, heading + gone * bend
    funnel[:, types.DISTANCE], funnel[:, types.BEND] = distances, bend
    for name, values in widths.items():
        funnel[:, getattr(types, name.upper())] = values
    return funnel


def beyond(zone, points):
    """How far each point is outside the nearest quadrilateral."""
    corners = zone[..., 0] + 1j * zone[..., 1]
    edges = np.roll(corners, -1, axis=1) - corners
    return -((points[:, None, None] - corners) * abs(edges) / edges).imag.min(axis=2).max(axis=1)


@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize(("distance", "row"), [(-0.2, 0), (0.013, 0), (0.047, 2), (0.26, 3)])
def test_the_track_is_interpolated_and_goes_on_beyond_its_ends(distance, row, direction):
    funnel, exact = arc([0.0, 0.02, 0.04, 0.06], 1.5, direction, 0.7), arc([distance], 1.5, direction, 0.7)[0]
    assert pose_at(funnel, direction, distance, 0) == approx((*exact[types.X : types.ANGLE + 1], row), abs=7e-5)


@pytest.mark.parametrize("direction", [1, -1])
def test_a_straight_funnel_sweeps_a_rectangle(direction):
    funnel = arc([0.0, 0.1, 0.3], 0.0, direction, 0.7, along=0.05, leading=0.07, trailing=0.07, tilt=0.1)
    zone, ends = sweep(funnel, direction, BODY, 0.01, 0.09, 9)
    back, front, side = -0.05 - 0.15 - 0.02 - 0.01, 0.35 + 0.6 + 0.02 + 0.01, 0.2 + 0.07 + 0.01
    corners = (
        1 + 2j + direction * np.exp(0.7j) * (np.array([back, front, front, back]) + side * np.array([-1j, -1j, 1j, 1j]))
    )
    assert zone[..., 0] + 1j * zone[..., 1] == approx(corners[None]) and ends == approx([0.35])


@pytest.mark.parametrize(("leading", "trailing"), [(0.2, 0.03), (0.03, 0.2)])
@pytest.mark.parametrize("body", [BODY, (0.15, 0.6, 0.2), (0.0, 0.75, 0.2)])
def test_the_sides_slope_from_the_trailing_width_to_the_leading_one(leading, trailing, body):
    zone, _ = sweep(arc([0.0, 0.1], leading=leading, trailing=trailing, tilt=0.3), 1, body, 0.01, 0.2, 1)
    slope, over = (leading - trailing) / 0.85, 0.2 * 0.3 + 0.01
    places = np.array([-body[1] - over, 0.1 + body[0] + over])
    # The side passes the widest corner at both poses, and leaves room for a tilted one to slide along it.
    line = max(leading - slope * body[0], trailing + slope * body[1], trailing - slope * (0.1 - body[1]))
    sides = 0.2 + line + slope * places + 0.01 + abs(slope) * (over + max(body[:2]) * 0.3**2)
    assert zone[0, [3, 2]] == approx(np.column_stack((1 + places, 2 + sides)))
    assert zone[0, [0, 1]] == approx(np.column_stack((1 + places, 2 - sides)))


@pytest.mark.parametrize("rows", [slice(None), slice(None, None, -1)])
@pytest.mark.parametrize("wide", [2, 3])
def test_a_station_has_the_widths_of_every_step_in_which_the_car_may_be_in_it(rows, wide):
    widths = np.where(np.arange(6) == wide, 0.3, 0.0)
    funnel = arc(
        np.array([1.0, 1.33, 1.66, 1.99, 2.32, 2.65])[rows], along=0.175, leading=widths[rows], trailing=widths[rows]
    )
    zone, ends = sweep(funnel, 1, BODY, 0.0, 0.1001, 1)
    middle = 1 + 0.33 * wide
    reached = (ends > middle - 0.505) & (ends - 0.1 < middle + 0.505)
    assert ends == approx(0.825 + 0.1 * np.arange(1, 21))
    assert zone[:, 2, 1] - zone[:, 1, 1] == approx(0.4 + 0.6 * reached)


def test_stations_share_a_quadrilateral_until_the_track_turns_or_the_funnel_flares():
    distances = np.linspace(0.0, 0.999, 11)
    assert len(sweep(arc(distances, heading=1.0), 1, BODY, 0.0, 0.1, 4)[0]) == 3
    for side in (1, -1):
        assert len(sweep(arc(distances, side * LARGEST_TURN / 0.25, heading=1.0), 1, BODY, 0.0, 0.1, 9)[0]) == 5
    assert (
        len(
            sweep(
                arc([0.0, 0.45, 0.55, 0.999], leading=0.1 + LARGEST_FLARE * np.array([0, 0, 0.11, 0.11])),
                1,
                BODY,
                0.0,
                0.1,
                20,
            )[0]
        )
        == 2
    )


@pytest.mark.parametrize("seed", range(12))
def test_the_zone_holds_the_body_at_every_pose_of_the_funnel_and_little_more(seed):
    rng = np.random.default_rng(seed)
    direction, bend, heading = int(rng.choice([1, -1])), rng.choice([-3.0, -0.1, 0.1, 3.0]), rng.uniform(-3, 3)
    ahead, behind, half = body = (BODY, (0.15, 0.6, 0.2), (0.0, 0.5, 0.4))[seed % 3]
    offset, tilt, along = rng.choice([0.0, 1.0], 3) * (0.1, 0.25, 0.05)
    bounds = {"along": along, "tilt": tilt, "leading": offset + ahead * tilt, "trailing": offset + behind * tilt}
    zone, _ = sweep(arc(np.linspace(0, 0.3, 61), bend, direction, heading, **bounds), direction, body, 0.0, 0.08, 4)

    poses = arc(np.linspace(-along, 0.3 + along, 41), bend, direction, heading)
    outline = np.add.outer(np.linspace(-behind, ahead, 3), (-1j * half, 1j * half)).ravel()
    outline = np.add.outer(
        np.outer(outline, np.exp(1j * np.linspace(-tilt, tilt, 3))), (1j * offset, -1j * offset)
    ).ravel()
    points = (poses[:, types.X] + 1j * poses[:, types.Y])[:, None] + np.outer(
        direction * np.exp(1j * poses[:, types.ANGLE]), outline
    )
    assert -0.04 < beyond(zone, points.ravel()).max() < 1e-5


def test_between_two_rows_the_track_is_their_chord():
    funnel = arc([0.0, 1.0], x=(0.0, 0.6), y=(0.0, 0.8), angle=(0.2, 0.6))
    assert pose_at(funnel, 1, 0.25, 0) == approx((0.15, 0.2, 0.3, 0))


def test_a_shared_quadrilateral_has_the_widths_of_its_widest_station():
    widths = np.array([1.0, 0.0, 0.0, 0.0])
    funnel = arc([0.0, 0.1, 0.2, 0.45], leading=0.05 * widths, trailing=0.05 * widths, tilt=0.1 * widths)
    (zone,), _ = sweep(funnel, 1, BODY, 0.0, 0.1, 9)
    assert zone[2] == approx((1 + 0.45 + 0.6 + 0.02, 2 + 0.25))


def test_a_station_in_a_bend_has_room_for_the_arcs_of_its_corners():
    (zone,), _ = sweep(arc([0.0, 0.1], 3.0, 1, -0.15, leading=0.05, trailing=0.05), 1, BODY, 0.0, 0.2, 1)
    curved = 0.3**2 / 4 * (0.6 + 0.15 + 0.2 + 0.05) + 0.1 * 0.3 / 8
    assert zone[0, 0] == approx(1 - 0.15 - 0.25 * 0.15 - curved)


@pytest.mark.parametrize("side", [1, -1])
def test_the_slope_of_a_side_is_that_between_the_widest_corners_of_all_poses(side):
    (zone,), _ = sweep(arc([0.0, 0.1], side * 1.0, 1, -side * 0.05), 1, BODY, 0.0, 0.2, 1)
    slopes = [(zone[front, 1] - zone[back, 1]) / (zone[front, 0] - zone[back, 0]) for back, front in ((0, 1), (3, 2))]
    assert slopes == approx(np.array([-1, 1]) * (0.6 - 0.15) * 0.05 / 0.85, rel=1e-3)


def test_a_gentle_flare_shares_a_quadrilateral():
    funnel = arc([0.0, 0.45, 0.55, 0.999], leading=LARGEST_FLARE * np.array([0, 0, 0.09, 0.09]))
    assert len(sweep(funnel, 1, BODY, 0.0, 0.1, 20)[0]) == 1
