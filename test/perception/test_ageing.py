"""What stays proved round a car that stands, or is moved."""

from govnav.geometry import Pose
from perception.scenes import Rig, Scene, rectangle, room, square

BEHIND, AHEAD = square(1.0, 0, 0.1), square(3.5, 0, 0.1)


def parked():
    """Return a car that has driven to x = 2, and has just stopped."""
    rig = Rig(Scene(boxes=room(5, 2)), speed=2.0).run(40)
    rig.start, rig.speed = (2.0, 0.0, 0.0), 0.0
    assert rig.run(2).space.first_blocked(BEHIND, -1) is None
    return rig


def test_what_is_out_of_view_lapses_after_a_few_seconds_and_the_car_can_still_leave():
    rig = parked()
    assert rig.run(130).space.first_blocked(BEHIND, -1) is None
    space = rig.run(40).space
    assert space.first_blocked(BEHIND, -1).remembered and space.first_blocked(BEHIND, -1, creeping=True) is None
    assert space.first_blocked(AHEAD, 1) is None
    leaving = rectangle((2, 0, 0), 0.16, 1.0, 0.2)
    assert space.first_blocked(leaving, 1) is None and space.first_blocked(leaving, -1).remembered


def test_it_lapses_at_once_when_the_lidar_has_been_silent():
    rig = parked()
    rig.now += 1.2
    assert rig.run(1).space.first_blocked(BEHIND, -1).remembered and rig.space.first_blocked(AHEAD, 1) is None


def test_nothing_is_remembered_when_a_standing_car_sees_another_place():
    rig = parked()
    rig.scene = Scene(boxes=room(8, 2))
    assert rig.run(1).space.first_blocked(BEHIND, -1, creeping=True) is not None
    assert rig.space.first_blocked(AHEAD, 1) is None


def test_someone_who_steps_up_to_the_car_is_not_another_place():
    rig = parked()
    rig.scene.discs.append((2.8, 0.0, 0.25))
    assert rig.run(1).space.first_blocked(BEHIND, -1) is None


def test_the_strip_that_is_assumed_behind_the_car_is_never_backed_into():
    rig = Rig(Scene(boxes=room(5, 2))).run(1)
    rig.space.seed(Pose(0, 0, 0))
    zone = rectangle((0, 0, 0), 0.15, 0.5, 0.17)
    assert rig.space.first_blocked(zone, 1) is None
    assert (
        rig.space.first_blocked(zone, -1) is not None and rig.space.first_blocked(zone, -1, creeping=True) is not None
    )
