import cvxpy as cp
import numpy as np
import pytest

from govnav.bounds import Bank, LinearSystem, cache, lyapunov_bank, sdp_bank

SYSTEM = LinearSystem.chain([-1, -2], 1.0)
STATE = (3.0, -3.0)


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cache")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("GOVNAV_CACHE", str(folder))
        bank = sdp_bank(SYSTEM)
    (path,) = (folder / "banks").iterdir()
    return bank, path.name, path.read_bytes()


@pytest.fixture
def stored(solved, tmp_path, monkeypatch):
    """The path of a private copy of the cached bank."""
    monkeypatch.setenv("GOVNAV_CACHE", str(tmp_path))
    path = tmp_path / "banks" / solved[1]
    path.parent.mkdir()
    path.write_bytes(solved[2])
    return path


@pytest.fixture
def solves(solved, monkeypatch):
    """Stands in for the slow solve, and lists the systems that it is asked for."""
    asked = []

    def grow(program):
        asked.append(program.system)
        return Bank(program.system, solved[0].certificates)

    monkeypatch.setattr(cache, "grow_bank", grow)
    return asked


def test_a_cached_bank_is_the_same_and_serves_any_size_of_disturbance(solved, stored, solves):
    assert np.array_equal(sdp_bank(SYSTEM).P, solved[0].P)
    assert solved[0].bound(STATE) < 0.98 * lyapunov_bank(SYSTEM).bound(STATE)
    rough = sdp_bank(LinearSystem.chain([-1, -2], 7.0))
    assert rough.bound(7 * np.array(STATE)) == pytest.approx(49 * solved[0].bound(STATE))
    assert not solves
    sdp_bank(LinearSystem.chain([-1, -2.001], 1.0))
    assert len(solves) == 1


@pytest.mark.parametrize("damage", ["empty", "cut", "text", "false", "shape", "format"])
def test_a_damaged_file_is_solved_again_and_replaced(damage, solved, stored, solves, caplog):
    bank, _, data = solved
    if damage in ("empty", "cut", "text"):
        stored.write_bytes({"empty": b"", "cut": data[:-100], "text": b"hello"}[damage])
    else:
        P = {"false": 4 * bank.P, "shape": bank.P[:, :1], "format": bank.P}[damage]
        np.savez(stored, format=99 if damage == "format" else 1, P=P, alpha=bank.alpha)
    for _ in range(2):
        assert sdp_bank(SYSTEM).bound(STATE) == bank.bound(STATE)
    assert len(solves) == 1
    assert "damaged" in caplog.text
    assert list(stored.parent.iterdir()) == [stored]


def test_a_folder_that_cannot_be_written_costs_only_a_warning(solved, stored, solves, monkeypatch, caplog):
    monkeypatch.setenv("GOVNAV_CACHE", str(stored))
    assert sdp_bank(SYSTEM).bound(STATE) == solved[0].bound(STATE)
    assert "GOVNAV_CACHE" in caplog.text


def test_a_failing_solver_gives_the_lyapunov_bank_and_caches_nothing(stored, monkeypatch, caplog):
    def fail(*_, **__):
        raise cp.SolverError("no")

    stored.unlink()
    monkeypatch.setattr(cp.Problem, "solve", fail)
    assert sdp_bank(SYSTEM).bound(STATE) == lyapunov_bank(SYSTEM).bound(STATE)
    assert "solver failed" in caplog.text
    assert not stored.exists()
