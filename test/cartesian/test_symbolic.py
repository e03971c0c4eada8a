import runpy
from pathlib import Path

import numpy as np
import pytest

from govnav.cartesian import linearization
from govnav.errors import InputError

sympy = pytest.importorskip("sympy", reason="needs the `symbolic` extra")
from sympy import cos, sin, tan  # noqa: E402

from govnav.symbolic import NotLinearizable, linearize  # noqa: E402

x, y, yaw, steering, v, a = CAR = sympy.symbols("x y yaw steering v a", real=True)
WHEELBASE = 0.33


def test_the_cars_closed_forms_are_the_derived_ones():
    f = [v * cos(yaw), v * sin(yaw), v * tan(steering) / WHEELBASE, 0, a, 0]
    derived = linearize(CAR, f, [[0, 0], [0, 0], [0, 0], [0, 1], [0, 0], [1, 0]], [x, y])
    assert derived.relative_degree == (3, 3)
    assert sympy.simplify(derived.coordinates[:2, 0] - sympy.Matrix([x, v * cos(yaw)])).is_zero_matrix
    evaluate, random = derived.numeric(), np.random.default_rng(0)
    for state in random.uniform(-1.2, 1.2, (50, 6)):
        car, (z, M, n) = linearization.CarState(*state), evaluate(state)
        assert linearization.coordinates(car, WHEELBASE) == pytest.approx(z)
        assert linearization.decoupling(car, WHEELBASE) == pytest.approx(M)
        assert linearization.drift(car, WHEELBASE) == pytest.approx(n)
        gain = linearization.steering_gain(car.speed, car.steering, WHEELBASE)
        assert float(derived.determinant.subs(zip(CAR, state, strict=True))) == pytest.approx(gain)
        assert np.linalg.norm(M, 2) == pytest.approx(max(1, gain))
        gains, g = random.uniform(1, 9, 3), random.normal(size=2)
        wanted = -gains[0] * (z[:2] - g) - gains[1] * z[2:4] - gains[2] * z[4:]
        assert M @ linearization.control(car, WHEELBASE, gains, g) + n == pytest.approx(wanted)


def test_the_path_laws_closed_forms_are_the_derived_ones():
    """Derivatives are by distance driven. A second input, left at zero, gives the arc length a chain of its own."""
    e, heading, k, s = states = sympy.symbols("e heading k s", real=True)
    curvature = 0.3 + 0.5 * s
    r = cos(heading) / (1 - curvature * e)
    D = k - curvature * r
    derived = linearize(states, [sin(heading), D, 0, r], [[0, 0], [0, 0], [1, 0], [0, 1]], [e, s])
    assert derived.relative_degree == (3, 1)

    c = curvature.diff(s) * r**2 / (1 - curvature * e)
    c += curvature * r * (curvature * sin(heading) / (1 - curvature * e) - D * tan(heading))
    stated = [e, sin(heading), D * cos(heading), cos(heading), -c * cos(heading) - D**2 * sin(heading)]
    difference = sympy.Matrix(stated) - sympy.Matrix([*derived.coordinates[:3], derived.M[0, 0], derived.n[0]])
    evaluate = sympy.lambdify([states], difference)
    for state in np.random.default_rng(0).uniform(-0.8, 0.8, (50, 4)):
        assert evaluate(state) == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(
    ("states", "f", "G", "h", "why"),
    [
        (CAR[:4], [0] * 4, [[cos(yaw), 0], [sin(yaw), 0], [tan(steering), 0], [0, 1]], [x, y], "singular everywhere"),
        ((x, y, v), [v, -y, 0], [0, 0, 1], [x], r"\(2,\) add up to 2 of 3"),
        ((x, y), [-x, x], [0, 1], [x], "no input reaches the output x"),
        ((x, y), [-x, 0], [sin(y) ** 2 + cos(y) ** 2 - 1, 1], [x], "no input reaches"),
    ],
)
def test_it_says_why_a_system_is_not_linearizable(states, f, G, h, why):
    with pytest.raises(NotLinearizable, match=why):
        linearize(states, f, G, h)


@pytest.mark.parametrize(
    ("states", "f", "G", "h", "cause"),
    [
        ((x, x), [0, 0], [0, 1], [x], "distinct"),
        ((x, v), [v], [0, 1], [x], "one row for each"),
        ((x, v), [v, 0], [0, 1], [x, v], "one output for each"),
        ((x, v), [v, 0], [[0], [1, 2]], [x], "matrices or lists"),
        ((x, v), [v, a], [0, 1], [x], "in the place of a"),
    ],
)
def test_bad_input_is_refused(states, f, G, h, cause):
    with pytest.raises(InputError, match=cause):
        linearize(states, f, G, h).numeric()


def test_the_example_governs_a_unicycle_past_its_posts():
    example = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "unicycle.py"))
    history, region = example["drive"]()
    assert np.linalg.norm(history[-1, :2] - example["PATH"][-1]) <= region < 0.15
    assert np.linalg.norm(history[:, None, :2] - example["POSTS"], axis=2).min() > example["RADIUS"]
    assert 0 < history[:, 3].min() < history[:, 3].max() < example["TOP_SPEED"]
