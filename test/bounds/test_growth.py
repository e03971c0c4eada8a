import numpy as np
import pytest

from govnav.bounds import LinearSystem, exact_bound, growth, lyapunov_bank
from govnav.bounds.certificate import certified_bound
from govnav.bounds.growth import grow_bank
from govnav.bounds.sdp import Program


def test_a_bank_is_close_to_the_sdp_solved_for_each_state(monkeypatch):
    """The bank is grown from a quarter of the usual states, which is quicker and only makes this harder."""
    spread = growth._spread_states
    monkeypatch.setattr(growth, "_spread_states", lambda *args, count: spread(*args, count // 4))
    system = LinearSystem.chain([-1, -3, -5], 1.0)
    program, random, ratios = Program(system), np.random.default_rng(7), []
    bank = grow_bank(program)
    for _ in range(40):
        z = random.normal(size=3) * [1, 2.5, 6] * 10 ** random.uniform(-2, 0.8)
        solved = certified_bound(system, program.search(z, 0.1, tolerance=0.3), z)
        assert exact_bound(system, z) <= bank.bound(z) <= lyapunov_bank(system).bound(z)
        ratios.append(np.sqrt(bank.bound(z) / solved))
    assert np.median(ratios) < 1.02
    assert np.percentile(ratios, 95) < 1.10


@pytest.mark.parametrize(("B", "C", "bound"), [(0, 1, 4.0), (1, 0, 0.0)])
def test_systems_without_disturbance_or_output(B, C, bound):
    assert grow_bank(Program(LinearSystem(-1, B, C))).bound([2]) == pytest.approx(bound)
