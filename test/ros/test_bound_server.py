import os
from concurrent.futures import Future
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pytest
from bond.msg import Status
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState

from driving.solved import SYSTEM, solved
from govnav.bounds import MAX_SIZE, Bank, Certificate, LinearSystem, verify
from govnav.geometry import Pose
from govnav.propose.stop_system import StopSystem
from govnav.vehicle_file import load_vehicle
from govnav_msgs.srv import ComputeBound, SolveSchedule
from govnav_ros import solving
from govnav_ros.bank_client import BankClient, request_for
from govnav_ros.inbox import Inbox, reliable
from govnav_ros.solving import answer, schedule
from ros.rig import Rig, room

# z' = -2 z + w: from z = 0 the peak is 1/2, and from z = 3 it is 3.
SCALAR = {"a": [-2.0], "b": [1.0], "c": [1.0]}


@pytest.mark.parametrize("method", ["lyapunov", "sdp", "exact"])
@pytest.mark.parametrize(("z", "peak"), [(0.0, 0.5), (3.0, 3.0)])
def test_a_scalar_system_has_its_closed_form_bound(method, z, peak):
    response = answer(ComputeBound.Request(**SCALAR, s=[4.0], z=[z], method=method))
    assert (response.success, response.message) == (True, method)
    assert response.bound == pytest.approx(4 * peak**2, rel=0.01)
    assert list(response.ellipsoid) == pytest.approx([peak**2], rel=0.01)
    if method != "exact":
        system = LinearSystem([[-2.0]], [[1.0]], [[1.0]], [[4.0]])
        assert verify(system, Certificate(np.reshape(response.p, (1, 1)), response.alpha[0]))


def test_without_a_state_the_answer_is_a_bank():
    system = LinearSystem.chain([-1, -3, -5], 1.0)
    matrices = {name: getattr(system, name.upper()).ravel().tolist() for name in "abc"}
    response = answer(ComputeBound.Request(**matrices, method="lyapunov"))
    bank = Bank(system, map(Certificate, np.reshape(response.p, (-1, 3, 3)), response.alpha))
    assert len(bank) == len(response.alpha) > 10
    assert response.bound == pytest.approx(0.005547, rel=0.01)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"a": []}, "a is empty"),
        ({"a": [-1.0, 0.0]}, "a has 2 numbers"),
        ({"a": [1.0]}, "stable"),
        ({"b": [float("nan")]}, "finite"),
        ({"s": [1.0, 2.0]}, "s has 2 numbers"),
        ({"s": [-1.0]}, "positive"),
        ({"z": [1.0, 2.0]}, "state"),
        ({"method": "magic"}, "method"),
        ({"method": "exact", "z": []}, "method"),
        ({"a": (-np.eye(30)).ravel().tolist(), "b": [1.0] * 30, "c": [1.0] * 30}, str(MAX_SIZE)),
    ],
)
def test_a_bad_request_is_answered_with_its_cause(change, cause):
    response = answer(ComputeBound.Request(**SCALAR | {"z": [1.0], "method": "lyapunov"} | change))
    assert not response.success
    assert cause in response.message


def test_a_solver_that_raises_is_answered_too(monkeypatch):
    monkeypatch.setattr(solving, "sdp_bank", lambda _: 1 / 0)
    assert answer(ComputeBound.Request(**SCALAR)).message == "the solver failed: division by zero"


@pytest.mark.parametrize(
    ("vehicle", "cause"),
    [
        ("[]", "JSON object"),
        ("{}", "body"),
        (request_for(StopSystem(load_vehicle(), False)).vehicle, "every stop of this vehicle is blind"),
    ],
    ids=["list", "empty", "slow"],
)
def test_a_bad_request_for_a_schedule_is_answered_with_its_cause(vehicle, cause):
    response = schedule(SolveSchedule.Request(vehicle=vehicle))
    assert not response.success and cause in response.message


@pytest.mark.parametrize("flaw", [None, "gains", "bands", "success"])
def test_the_governor_takes_the_servers_schedule_at_rest_unless_it_is_flawed(flaw, tmp_path, monkeypatch):
    monkeypatch.setenv("GOVNAV_CACHE", str(tmp_path))
    monkeypatch.setattr(StopSystem, "solve", lambda _: solved())

    def call(request):
        response, done = schedule(request), Future()
        if flaw:
            setattr(response, flaw, {"gains": [0.0] * len(response.gains), "bands": 0, "success": False}[flaw])
        done.set_result(response)
        return done

    node, governor = Mock(), Mock(systems=(SYSTEM,))
    node.create_client.return_value.call_async = call
    client = BankClient(node, governor)
    client.poll(0.0, False), client.poll(0.1, False)
    client._verifier.shutdown()
    client.poll(0.2, False)
    assert not governor.on_bank.called
    client.poll(0.3, True)
    assert node.health.report.call_args.args[1][1] == ("solver_failed" if flaw else "sdp_bounds")
    taken = [each.args[1].schedules.steered.weights.tolist() for each in governor.on_bank.call_args_list]
    assert taken == ([] if flaw else [solved()[0]["weights"].tolist()])


def test_a_managed_node_keeps_a_bond_while_it_is_active_even_while_a_child_process_solves(tmp_path):
    with Rig(tmp_path, room(), Pose(3.0, 0.0, 0.0)) as rig:
        beats, heard = Inbox(rig.node, Status, "bond", reliable(100)), []
        # Its solver waits for the test, at a named pipe.
        os.mkfifo(gate := tmp_path / "gate")
        (tmp_path / "cvxpy.py").write_text(f"open({str(gate)!r}).read() / 0")
        rig.parameters["autostart"] = False
        stuck = {"PYTHONPATH": f"{tmp_path}:{rig.environment.get('PYTHONPATH', '')}", "GOVNAV_CACHE": str(tmp_path)}
        threads = Path(
            f"/proc/{rig.start('bound_server', environment=stuck).processes.children['bound_server'].pid}/task"
        )

        def solvers():
            return "".join(each.read_text() for each in threads.glob("*/children")).split()

        def change(*transitions):
            for transition in transitions:
                request = ChangeState.Request(transition=Transition(id=transition))
                assert rig.call(ChangeState, "bound_server/change_state", request).success

        change(Transition.TRANSITION_CONFIGURE, Transition.TRANSITION_ACTIVATE)
        rig.await_graph(lambda: heard.extend(beats) or len(heard) > 2)
        assert {(beat.id, beat.active, beat.instance_id) for beat in heard} == {
            ("bound_server", True, heard[0].instance_id)
        }
        client = rig.node.create_client(ComputeBound, "compute_bound")
        rig.await_graph(client.service_is_ready)
        solved = client.call_async(ComputeBound.Request(**SCALAR))
        with open(gate, "w"):
            assert len(solvers()) == 1
            list(beats), heard.clear()
            rig.await_graph(lambda: heard.extend(beats) or len(heard) > 2)
            change(Transition.TRANSITION_DEACTIVATE)
            rig.await_graph(lambda: heard.extend(beats) or not heard[-1].active)
        rig.await_graph(solved.done)
        assert "the solver failed" in solved.result().message
        rig.await_graph(lambda: not solvers())
