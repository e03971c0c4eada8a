"""Theorems 3 and 4 on the paper's plant, with noise that does its worst."""

import math

import numpy as np
import pytest
from scipy.linalg import expm

from govnav.bounds import Bank, compute_bound, lyapunov_bank
from govnav.cartesian import ReferenceGovernor, linearization
from govnav.cartesian.linearization import CarState
from govnav_tools.paper.plant import JerkPlant, OutsideProfile, Parameters, random_noise

PARAMETERS = Parameters(poles=(-1, -3, -5), noise=0.5, beta=10.0, wheelbase=1.0)
PERIOD = 0.04


def worst_noise(plant, bank, g):
    """The noise that raises the level of the certificate in use fastest."""
    system = bank.system
    error = plant.z - system.C.T @ g
    push = linearization.decoupling(plant.state, PARAMETERS.wheelbase).T @ (bank.P[bank.best(error)[1]] @ error)[4:]
    return PARAMETERS.noise * push / (np.linalg.norm(push) or 1)


def test_without_noise_the_car_is_the_linear_system():
    plant = JerkPlant(PARAMETERS, CarState(-2, 0.5, 0.4, 0.2, 1.0, 0.3))
    expected = expm(PARAMETERS.system().A * 1.5) @ plant.z
    plant.advance(np.zeros(2), np.zeros(2), 1.5)
    assert plant.z == pytest.approx(expected, abs=1e-5)


def test_noise_is_cut_to_its_bound():
    plants = [JerkPlant(PARAMETERS, CarState(-2, 0, 0, 0, 1.0, 0)) for _ in range(3)]
    for plant, size in zip(plants, (0, 0.5, 50), strict=True):
        plant.advance(np.zeros(2), np.array([0, size]), 0.5)
    assert plants[0].state != plants[1].state == plants[2].state


@pytest.mark.parametrize(("speed", "cause"), [(0.0, "standstill"), (3.2, "operating profile")])
def test_the_plant_says_when_the_theorems_cease_to_apply(speed, cause):
    with pytest.raises(OutsideProfile, match=cause):
        JerkPlant(PARAMETERS, CarState(-2, 0, 0, 0, speed, 0)).advance(np.zeros(2), np.zeros(2), 0.1)


@pytest.mark.parametrize(("seed", "method"), list(enumerate(["sdp", "sdp", "lyapunov", "lyapunov"])))
def test_theorem_3_a_static_governor_keeps_the_car_in_the_bound_and_brings_it_to_rest(seed, method):
    random, system = np.random.default_rng(seed), PARAMETERS.system((1, 4) if seed % 2 else (1, 1))
    start = CarState(-2.5, *random.uniform(-0.5, 0.5, 3), random.uniform(0.5, 1.5), random.uniform(-0.5, 0.5))
    plant, g, outputs = JerkPlant(PARAMETERS, start), np.zeros(2), []
    bound = compute_bound(system, plant.z, method)
    bank = Bank(system, [bound.certificate])
    try:
        for _ in range(150):
            plant.advance(g, worst_noise(plant, bank, g), PERIOD)
            outputs.append(np.sum((system.output @ plant.z) ** 2))
    except OutsideProfile as error:
        assert abs(plant.state.speed) < 0.05, error
    assert max(outputs) <= bound.value
    assert outputs[-1] <= compute_bound(system, np.zeros(6), method).value


@pytest.mark.parametrize(
    ("metric", "follow", "adversary"),
    [((1, 1), False, True), ((1, 2), False, True), ((1, 2), True, True), ((1, 2), True, False)],
)
def test_theorem_4_the_car_reaches_the_goal_region_without_contact(metric, follow, adversary):
    path = np.array([[0, 0], [2, 0], [3.5, 1.5], [3.5, 3.0]])
    bank, random, epsilon = lyapunov_bank(PARAMETERS.system(metric)), np.random.default_rng(0), 0.01
    at_rest = bank.bound(np.zeros(6))
    line = np.concatenate([np.linspace(path[i], path[i + 1], 60) for i in range(3)])
    # Obstacles lie all round the path, half as far again as the theorem asks for.
    points = np.mgrid[-1.5:5:0.05, -1.5:4.5:0.05].reshape(2, -1).T
    away = np.linalg.norm(points[:, None] - line[::3], axis=2).min(axis=1) / math.sqrt(at_rest + epsilon)
    obstacles = points[(away > 1.5) & (away < 1.7)]

    def distance(g, S):
        return math.sqrt(np.sum((obstacles - g) @ S * (obstacles - g), axis=1).min())

    plant = JerkPlant(PARAMETERS, CarState(0, 0, 0, 0, 0.3, 0))
    governor = ReferenceGovernor(bank, path[0], gain=2.0, epsilon=epsilon, follow=follow)
    for _ in range(1500):
        step = governor.step(plant.z, path, distance, PERIOD)
        offset, left = plant.z[:2] - step.g, plant.z[:2] - path[-1]
        assert offset @ step.metric @ offset <= step.bound < step.clearance
        assert np.linalg.norm(line - plant.z[:2], axis=1).min() < 1.5 * math.sqrt(at_rest + epsilon)
        if left @ step.metric @ left <= at_rest:
            return
        noise = worst_noise(plant, bank, step.g) if adversary else random_noise(random, PARAMETERS.noise)
        plant.advance(step.g, noise, PERIOD)
    pytest.fail("the goal region was not reached")
