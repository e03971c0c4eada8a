"""The Gymnasium wrapper of the examples, on their simulated car."""

import importlib
from pathlib import Path

import numpy as np
import pytest

from govnav.errors import InputError

checker = pytest.importorskip("gymnasium.utils.env_checker", reason="needs the `gym` extra")


@pytest.fixture
def example(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "examples")
    return importlib.import_module("learn_to_drive")


@pytest.mark.filterwarnings("ignore:.*(different from the unwrapped|symmetric and normalized)")
def test_gymnasium_accepts_the_wrapper(example):
    checker.check_env(example.guarded(example.Corridor()), skip_render_check=True)


def test_a_slow_policy_that_crashes_alone_does_not_behind_the_guard(example):
    bare, env, action = example.Corridor(), example.guarded(example.Corridor()), np.float32([[0.1, 2.0]])
    bare.reset(seed=1)
    assert any(bare.step(action)[2] for _ in range(100))

    env.reset(seed=2)
    env.step(np.float32([[-0.4, 2.0]]))
    env.reset(seed=1)
    _, rewards, crashed, _, infos = zip(*(env.step(action) for _ in range(20)), strict=True)
    car, reports = env.unwrapped.car, [info["guard"] for info in infos]
    assert not any(crashed) and car.state.t == pytest.approx(20 * example.POLICY_PERIOD)
    assert sum(rewards) == pytest.approx(np.hypot(*np.diff(car.trajectory()[:, 1:3], axis=0).T).sum(), rel=0.03)
    assert reports[1]["change"] == "clipped" and reports[1]["overruled"] == 0 < reports[1]["action"][1] < 1
    assert any(report["overruled"] and report["cause"] for report in reports) and action[0, 1] == 2


def test_a_period_that_is_no_whole_number_of_ticks_is_refused(example):
    with pytest.raises(InputError, match="whole multiple"):
        example.GuardWrapper(example.Corridor(), example.CAR, policy_period=0.05)
