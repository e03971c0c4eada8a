import numpy as np
import pytest

from govnav.cartesian.route import Route


def test_the_far_side_of_a_hairpin_is_not_mistaken_for_the_near():
    x = np.linspace(0, 5, 51)
    course = Route(np.vstack([np.column_stack([x, 0 * x]), np.column_stack([x[::-1], 0 * x + 0.2])]))
    assert course.locate(np.array([1.03, 0.15]), 0.0, 2.0) == pytest.approx(0.15)
    assert course.progress == pytest.approx(1.03)
    assert course.stretch(10.0, 99.0, 2) == pytest.approx(np.array([[0.2, 0.2], [0.0, 0.2]]))


def test_a_circle_has_its_curvature():
    angles = np.linspace(0, 4, 400)
    course = Route(2 * np.column_stack([np.cos(angles), np.sin(angles)]))
    assert course.sharpest(-1, 3, 0.3) == pytest.approx(0.5, rel=0.01)


def test_a_single_repeated_point_is_a_route():
    course = Route(np.ones((3, 2)))
    assert (course.length, course.locate(np.array([1.0, 3.0]), 0, 1), course.sharpest(0, 1, 0.1)) == (0, 2, 0)
    assert course.stretch(0, 1, 2).tolist() == [[1, 1], [1, 1]]
