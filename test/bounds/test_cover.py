import numpy as np
import pytest

from govnav.bounds.cover import Cover


def test_the_cover_of_forms_with_the_same_axes_takes_the_largest_on_each_in_any_units():
    axes = np.array([[1.0, 2.0], [-3.0, 4.0]])
    forms = np.array([axes @ np.diag(each) @ axes.T for each in ((1, 6), (4, 2), (3, 3))])
    assert Cover(3, 2).solve(forms) == pytest.approx(axes @ np.diag((4, 6)) @ axes.T, rel=0.01)
