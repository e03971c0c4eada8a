import numpy as np
import pytest

from bounds.systems import random_system
from govnav.bounds import MAX_CERTIFICATES, Bank, Certificate, LinearSystem, exact_bound, lyapunov_bank, verify
from govnav.errors import InputError

LAG = LinearSystem(-2, 3, 1)


@pytest.mark.parametrize("seed", range(25, 35))
def test_a_bank_is_the_least_of_its_bounds_and_above_the_worst_case(seed):
    system, state = random_system(seed)
    bank = lyapunov_bank(system)
    for z in (0 * state, state, 30 * state):
        slow = [
            np.linalg.eigvals(system.S @ system.C @ np.linalg.solve(P, system.C.T)).real.max() * max(z @ P @ z, 1)
            for P in bank.P
        ]
        assert bank.bound(z) == pytest.approx(min(slow), rel=1e-4)
        assert slow[bank.best(z)[1]] == pytest.approx(min(slow), rel=1e-4)
        assert bank.bound(z) >= exact_bound(system, z)


def test_false_certificates_are_repaired_or_dropped():
    bank = Bank(LAG, [Certificate(np.array([[P]]), 2.0) for P in (100.0, -1.0, np.nan)])
    assert len(bank) == 1
    assert verify(LAG, bank.certificates[0])
    assert 2.25 <= bank.bound([0]) < 2.2501


def test_a_bank_for_a_gentler_disturbance_is_not_believed():
    gentle, rough = LinearSystem.chain([-1, -2], 0.1), LinearSystem.chain([-1, -2], 10)
    assert Bank(rough, lyapunov_bank(gentle).certificates).bound([0, 0]) >= 25


@pytest.mark.parametrize("count", [0, MAX_CERTIFICATES + 1])
def test_too_few_or_too_many_certificates_are_refused(count):
    with pytest.raises(InputError, match="certificates"):
        Bank(LAG, [Certificate(np.array([[0.1]]), 2.0)] * count)


def test_a_bad_state_never_gets_a_finite_bound():
    bank = lyapunov_bank(LinearSystem.chain([-1, -2], 1))
    for z in ([np.nan, 0], [np.inf, -np.inf], [1e200, -1e200]):
        assert bank.bound(z) == np.inf
    with pytest.raises(InputError, match="2 numbers"):
        bank.bound([0, 0, 0])
