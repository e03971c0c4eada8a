import subprocess
import sys

import cvxpy as cp
import numpy as np
import pytest

from bounds.systems import drive, random_system, squared_outputs
from govnav.bounds import LinearSystem, compute_bound, lyapunov_bank, verify, worst_case
from govnav.errors import InputError

REAL, COMPLEX = (-1, -3, -5), (-5.784, -0.858 + 1.1569j, -0.858 - 1.1569j)
MOVING, REST = (-1, 0, 0, 1, 0, 0), (0,) * 6
METHODS = ("exact", "sdp", "lyapunov")


@pytest.mark.parametrize(
    ("poles", "disturbance", "metric", "z", "expected"),
    [
        (REAL, 1, (1, 1), MOVING, (1.0088, 1.0143, 1.6784)),
        (REAL, 1, (1, 4), MOVING, (1.2117, 1.3096, 6.7138)),
        (REAL, 1, (1, 1), REST, (0.004444, 0.005547, 0.005547)),
        (COMPLEX, 20, (1, 1), REST, (4.0518, 5.7021, 5.7021)),
    ],
)
def test_the_papers_systems(poles, disturbance, metric, z, expected):
    system = LinearSystem.chain(poles, disturbance, metric)
    assert [compute_bound(system, z, method).value for method in METHODS] == pytest.approx(expected, rel=5e-4)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("z", [0.0, 1.0, -40.0])
def test_a_first_order_lag_has_its_closed_form(method, z):
    assert compute_bound(LinearSystem(-2, 3, 1), z, method).value == pytest.approx(max(abs(z), 1.5) ** 2, rel=1e-4)


@pytest.mark.parametrize("seed", [0, 1, 2, 3, 4, 6, 10, 11, 12, 13, 14, 19])
def test_the_worst_disturbance_stays_under_every_bound_in_order(seed):
    """The seeds have one to six states, and one to three inputs and outputs."""
    system, z = random_system(seed)
    worst, sdp, lyapunov = worst_case(system, z), compute_bound(system, z), compute_bound(system, z, "lyapunov")
    assert sdp.method == "sdp"
    assert worst.peak <= sdp.value <= lyapunov.value <= lyapunov_bank(system).bound(z) * 1.001
    assert verify(system, sdp.certificate)

    assert (np.linalg.norm(worst.disturbance, axis=1) <= 1 + 1e-12).all()
    states = drive(system, z, worst.times, worst.disturbance)
    assert squared_outputs(system, states).max() == pytest.approx(worst.peak, rel=1e-4)
    level = np.maximum(np.sum(states @ sdp.certificate.P * states, axis=1), 1)
    assert (np.diff(level) <= 1e-9 * level[1:]).all()


@pytest.mark.parametrize("seed", range(3))
def test_the_sdp_is_no_worse_than_theorem_1_written_plainly(seed):
    random = np.random.default_rng(seed)
    system, z = LinearSystem.chain(-random.uniform(0.5, 3, 3), 1.0), random.normal(size=3)
    A, B, C = system.A, system.B, system.C
    P, delta, alpha = cp.Variable((3, 3), symmetric=True), cp.Variable((1, 1)), cp.Parameter()
    invariant = cp.bmat([[A.T @ P + P @ A + alpha * P, P @ B], [B.T @ P, -alpha * np.eye(1)]]) << 0
    problem = cp.Problem(cp.Minimize(delta), [invariant, cp.bmat([[P, C.T], [C, delta]]) >> 0, z @ P @ z <= 1])
    plain = []
    for alpha.value in system.max_alpha * np.geomspace(1e-3, 0.9, 60):
        plain.append(problem.solve(solver="CLARABEL"))
    assert compute_bound(system, z).value == pytest.approx(min(plain), rel=5e-3)


@pytest.mark.parametrize(
    ("system", "z", "exact"),
    [
        (LinearSystem(np.diag([-1.0, -2.0]), [1, 0], [0, 1]), (0, 3), 9.0),
        (LinearSystem(np.diag([-1.0, -2.0]), [1, 1], [0, 1]), (50, 0), 0.25),
        (LinearSystem(np.diag([-1.0, -1.0]), [1, 1], [1, 0]), (2, -2), 4.0),
        (LinearSystem(np.diag([-1e-3, -1e3]), [1e-3, 1e3], [1, 1]), (0, 0), 4.0),
        (LinearSystem.chain([-2, -2, -2], 8), (0, 0, 0), 1.0),
        (LinearSystem.chain([-1, -3, -5], 0), (2, 0, 0), 4.0),
        (LinearSystem.chain([-1, -3, -5], 1), (1e7, 0, 0), 1e14),
        (LinearSystem.chain([-1, -3, -5], 15e-9), (0, 0, 0), 1e-18),
    ],
    ids=["unreachable", "unseen", "twins", "stiff", "repeated", "undisturbed", "huge", "tiny"],
)
def test_degenerate_systems(system, z, exact):
    values = [compute_bound(system, z, method).value for method in METHODS]
    assert values[0] == pytest.approx(exact, rel=1e-3, abs=0)
    assert values[0] <= values[1] <= values[2]
    if np.abs(system.poles).max() < 100 * system.max_alpha:  # One alpha cannot suit time scales that are far apart.
        assert values[1] < 1.4 * exact


def test_a_failing_solver_falls_back_to_lyapunov(monkeypatch, caplog):
    def fail(*_, **__):
        raise cp.SolverError("no")

    monkeypatch.setattr(cp.Problem, "solve", fail)
    result = compute_bound(LinearSystem.chain(REAL, 1, (1, 1)), MOVING)
    assert (result.method, result.value) == ("lyapunov", pytest.approx(1.6784, rel=5e-4))
    assert "solver failed" in caplog.text


@pytest.mark.parametrize(("z", "method"), [((0, 0), "sdp"), ((0, np.nan, 0), "exact"), ((0, 0, 0), "best")])
def test_bad_arguments_are_refused(z, method):
    with pytest.raises(InputError):
        compute_bound(LinearSystem.chain(REAL, 1), z, method)


def test_lyapunov_banks_do_not_import_the_solver():
    code = "import sys, govnav.bounds as b; b.lyapunov_bank(b.LinearSystem(-1, 1, 1)); sys.exit('cvxpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.parametrize("seed", [12, 19, 20])
def test_the_sdp_does_not_depend_on_the_states_coordinates(seed):
    system, z = random_system(seed)
    change = np.linalg.cholesky(compute_bound(system, z, "lyapunov").certificate.P).T
    back = np.linalg.inv(change)
    other = LinearSystem(change @ system.A @ back, change @ system.B, system.C @ back, system.S)
    assert compute_bound(other, change @ z).value == pytest.approx(compute_bound(system, z).value, rel=5e-3)
