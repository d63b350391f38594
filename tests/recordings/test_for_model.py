from dataclasses import replace

import numpy as np
import pytest

from online_bci.recordings.for_model import open_for_model
from online_bci.recordings.options import ReadOptions
from tests.random_models import random_model
from tests.recordings.files import noise, samples_of, write_edf

VALUES = noise(500, 2)


def reopened(path, **stored):
    model = replace(random_model(), provenance={"settings": {"recording": stored}})
    return open_for_model(model, path, ReadOptions())


@pytest.mark.parametrize(
    ("names", "expected"), [(("Channel 1", "Channel 2"), ("A", "B")), (("F3", "F4"), ("F3", "F4"))]
)
def test_only_numbered_channels_are_renamed(tmp_path, caplog, names, expected):
    path = write_edf(tmp_path / "a.edf", VALUES, 100, names, unit="")
    assert reopened(path, channel_names=["A", "B"]).channels == expected
    assert caplog.text.count("No voltage unit") == 1


@pytest.mark.parametrize(
    ("factor", "unit", "expected"), [(100, "", 0.1), (100, "uV", 100), (1, "", 1)]
)
def test_the_given_unit_beats_a_guess_where_it_fits(tmp_path, factor, unit, expected):
    path = write_edf(tmp_path / "a.edf", factor * VALUES, 100, unit=unit)
    samples = samples_of(reopened(path, unit="nV"))
    assert np.allclose(samples / expected, VALUES, atol=0.01)
