import numpy as np
import pytest

from govnav.geometry import Pose
from govnav_sim.containment import slack
from perception.scenes import CAR, rectangle

BODY = CAR.body
POSE = Pose(300.0, -200.0, 0.7)


def strips(margin, count=40, skip=()):
    edges = np.linspace(-BODY.rear - 0.2, BODY.front + 0.2, count + 1)
    return np.concatenate(
        [rectangle(POSE, -edges[k], edges[k + 1], BODY.width / 2 + margin) for k in range(count) if k not in skip]
    )


@pytest.mark.parametrize("margin", [0.05, 1e-6, -1e-6, -0.03])
@pytest.mark.parametrize("clockwise", [False, True])
def test_abutting_strips_leave_no_crack_and_hide_no_miss(margin, clockwise):
    zone = strips(margin)[:, ::-1] if clockwise else strips(margin)
    assert slack(zone, BODY, POSE, 0.1) == pytest.approx(margin, abs=1e-8)
    assert (slack(zone, BODY, POSE, 0.0) < 0) == (margin < 0)


def test_a_gap_across_the_body_is_a_miss():
    assert slack(strips(0.05, count=5000, skip=[2500]), BODY, POSE, 0.1) < 0


def test_a_hole_under_the_body_is_a_miss():
    frame = [POSE.compose(Pose(0.1, 0, turn * np.pi / 2)) for turn in range(4)]
    assert slack(np.concatenate([rectangle(pose, -0.001, 1, 1) for pose in frame]), BODY, POSE, 0.1) < -0.15


@pytest.mark.parametrize("zone", [np.zeros((0, 4, 2)), np.full((1, 4, 2), np.nan), np.full((1, 4, 2), POSE[:2])])
def test_a_zone_without_area_holds_nothing(zone):
    assert slack(zone, BODY, POSE, 0.1) < 0


def test_slack_agrees_with_sampling():
    rng, signs = np.random.default_rng(0), []
    x, y = np.mgrid[-0.25:0.58:0.002, -0.28:0.28:0.002].reshape(2, -1)
    distance = np.hypot(x - np.clip(x, -BODY.rear, BODY.front), y - np.clip(y, -BODY.width / 2, BODY.width / 2))
    for _ in range(25):
        boxes = [(Pose(rng.uniform(-0.1, 0.45), *rng.normal(0, [0.08, 1])), rng.uniform(0.1, 0.35)) for _ in range(8)]
        outside = np.ones(len(x), dtype=bool)
        for pose, half in boxes:
            local = (x - pose.x + 1j * (y - pose.y)) * np.exp(-1j * pose.yaw)
            outside &= np.maximum(abs(local.real), abs(local.imag)) > half
        zone = np.concatenate([rectangle(POSE.compose(pose), half, half, half) for pose, half in boxes])
        found = slack(zone, BODY, POSE, 0.1)
        signs.append(found < 0)
        assert -1e-9 <= distance[outside].min(initial=0.1) - max(found, 0) < 0.006
    assert 5 < sum(signs) < 20
