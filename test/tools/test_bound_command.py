import json

import numpy as np
import pytest

from govnav.bounds import Certificate, LinearSystem, verify
from govnav_tools.cli import main


def run(capsys, **options):
    options = {"poles": "-1,-3,-5", "disturbance": "1", "state": "-1,0,0,1,0,0"} | options
    with pytest.raises(SystemExit) as stop:
        main(["bound", *(f"--{key}={value}" if value is not None else f"--{key}" for key, value in options.items())])
    return stop.value.code, *capsys.readouterr()


@pytest.mark.parametrize(("method", "bound"), [("exact", 1.2117), ("sdp", 1.3096), ("lyapunov", 6.7138)])
def test_json_holds_the_bound_and_its_proof(capsys, method, bound):
    status, out, _ = run(capsys, metric="1,4", method=method, json=None)
    answer = json.loads(out)
    assert (status, answer["method"], answer["bound"]) == (0, method, pytest.approx(bound, rel=5e-4))
    if method != "exact":
        assert verify(LinearSystem.chain([-1, -3, -5], 1, (1, 4)), Certificate(np.array(answer["P"]), answer["alpha"]))


def test_complex_poles_on_one_axis(capsys):
    status, out, _ = run(capsys, poles="-5.784, -0.858 + 1.1569j, -0.858-1.1569j", disturbance=20, state="0,0,0")
    assert status == 0
    assert "5.702" in out


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"poles": "-1,3,-5"}, "unstable pole 3"),
        ({"poles": "-1,0,-5"}, "unstable pole 0"),
        ({"poles": "-1,nan,-5"}, "pole nan"),
        ({"poles": "-1,-1+1j,-5"}, "conjugate"),
        ({"poles": "-1,,-5"}, "--poles"),
        ({"poles": ",".join(["-1"] * 25)}, "limit"),
        ({"state": "1,2,3,4"}, "--state has 4"),
        ({"state": "1,inf,3"}, "finite"),
        ({"disturbance": "-1"}, "disturbance"),
        ({"metric": "1,0"}, "positive definite"),
        ({"metric": "1"}, "--state has 6"),
        ({"method": "best"}, "method"),
    ],
)
def test_bad_input_is_one_line(capsys, options, cause):
    status, out, err = run(capsys, **options)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert cause in err
