import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid
from scipy.linalg import expm

from bounds.systems import drive, random_system, squared_outputs
from govnav.bounds import LinearSystem, exact_bound
from govnav.errors import InputError


@pytest.mark.parametrize("damping", [0.02, 0.3, 0.9])
def test_an_oscillator_at_rest_has_its_closed_form(damping):
    system = LinearSystem([[0, 1], [-1, -2 * damping]], [0, 1], [1, 0])
    peak = 1 / np.tanh(np.pi * damping / (2 * np.sqrt(1 - damping**2)))
    assert exact_bound(system, [0, 0]) == pytest.approx(peak**2, rel=3e-4)


@pytest.mark.parametrize("seed", [seed for seed in range(30) if len(random_system(seed)[0].C) == 2])
def test_two_outputs_agree_with_a_sweep_of_directions(seed):
    system, z = random_system(seed)
    times, angles = np.linspace(0, 30 / system.max_alpha, 4000), np.linspace(0, 2 * np.pi, 240)
    views, step = [np.column_stack([np.cos(angles), np.sin(angles)]) @ system.output], expm(system.A * times[1])
    for _ in times[1:]:
        views.append(views[-1] @ step)
    reach = np.array(views) @ z + cumulative_trapezoid(
        np.linalg.norm(views @ system.B, axis=2), times, axis=0, initial=0
    )
    assert exact_bound(system, z) == pytest.approx(reach.max() ** 2, rel=2e-3)


@pytest.mark.parametrize("seed", range(8))
def test_random_disturbances_do_less(seed):
    system, z = random_system(seed)
    w = np.random.default_rng(seed).normal(size=(40, system.B.shape[1])).repeat(25, axis=0)
    states = drive(system, z, np.arange(1001) * 0.05 / system.max_alpha, w / np.linalg.norm(w, axis=1, keepdims=True))
    assert squared_outputs(system, states).max() <= exact_bound(system, z) * 1.001


def test_a_mode_that_rings_for_ever_is_refused():
    with pytest.raises(InputError, match="lightly damped"):
        exact_bound(LinearSystem([[0, 1], [-1, -1e-6]], [0, 1], [1, 0]), [0, 0])
