"""A car that rolls down a gentle slope is left to the hold, and not taken for one that a person drives."""

from govnav.control.hold import Hold
from govnav.control.strides import Stride
from govnav.control.takeover import Takeover
from govnav.geometry import Pose
from govnav.vehicle_file import change_vehicle, load_vehicle

CAR = change_vehicle(load_vehicle("hunter"), odometry={"position_error": 0.02})
PULL = 0.016  # m/s


def roll(obeys):
    """Return when the car is first taken to be taken over, if it is, and how fast it rolls in the end."""
    hold, takeover, x = Hold(CAR), Takeover(CAR), 0.0
    for tick in range(1, 500):
        speed = PULL + obeys * hold.speed
        x += speed / 50
        wheels = speed + CAR.odometry.speed_error
        stride = Stride(tick / 50, 0.02, Pose(x, 0.0, 0.0), speed / 50, wheels, 0.0, 0.0, 0.0, False)
        hold.add(stride, standing=False)
        if takeover.check(stride, timed=True):
            return tick / 50, speed
    return None, speed


def test_the_hold_has_time_to_stop_it():
    taken_at, speed = roll(obeys=True)
    assert taken_at is None and abs(speed) < PULL / 100


def test_one_that_the_hold_does_not_slow_is_taken_over():
    taken_at, _ = roll(obeys=False)
    assert taken_at < 7
