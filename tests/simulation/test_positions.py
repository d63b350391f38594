import numpy as np
import pytest

from online_bci.positions import flatten, standard_positions


def test_names_match_as_people_type_them_and_unknown_ones_are_left_out():
    found = standard_positions(["Fc3.", "EEG FC3-Ref", "T3", "T7", "EOG", "G12"])
    assert list(found) == ["Fc3.", "EEG FC3-Ref", "T3", "T7"]
    assert found["Fc3."] == found["EEG FC3-Ref"] != found["T3"] == found["T7"]


def test_a_head_is_drawn_from_above_with_the_nose_up():
    points = list(standard_positions(["Cz", "Fpz", "T7", "C4", "Iz"]).values())
    expected = [(0, 0), (0, 0.8), (-0.8, 0), (0.4, 0), (0, -1)]
    assert flatten(points) == pytest.approx(np.array(expected), abs=0.01)
    assert flatten(1000 * np.array(points)) == pytest.approx(flatten(points))


def test_a_grid_keeps_its_shape():
    assert flatten([(0, 0, 0), (6, 0, 0), (6, 8, 0)]) == pytest.approx(
        np.array([(-0.6, -0.8), (0.6, -0.8), (0.6, 0.8)])
    )
    assert flatten([]).shape == (0, 2)
