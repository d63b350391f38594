import numpy as np
import pytest

from tests.recordings.files import cues_of, noise, notes_of, opened, samples_of, write_gdf

VALUES = noise(500, 2)


@pytest.mark.parametrize(
    "layout",
    [
        {"version": 1.25},
        {"version": 1.25, "events_hz": 1000},
        {"tags": b"\1\5\0\0left\0"},
        {"events_hz": 50},
        {"version": 2.51, "events_hz": 1000, "tags": b"\3\4\0\0lab\0"},
    ],
)
def test_a_third_header_and_a_rate_of_the_events_own(tmp_path, layout):
    events = [(seconds * layout.get("events_hz", 100) + 1, 768 + seconds) for seconds in (1, 4)]
    recording = opened(write_gdf(tmp_path / "a.gdf", VALUES, 100, ["C3", "C4"], events, **layout))
    assert np.allclose(samples_of(recording), VALUES, atol=1e-3)
    assert (recording.rate_hz, cues_of(recording)) == (100, [(100, "769"), (400, "772")])
    assert not recording.notes


@pytest.mark.parametrize(("n_lost", "n_samples"), [(2, 500), (20, 499)])
def test_a_file_that_is_cut_gives_its_whole_records(tmp_path, n_lost, n_samples):
    path = write_gdf(tmp_path / "a.gdf", VALUES, 100, ["C3", "C4"], [(101, 769)])
    path.write_bytes(path.read_bytes()[:-n_lost])
    assert np.allclose(samples_of(opened(path)), VALUES[:n_samples], atol=1e-3)
    assert "are lost. Give them with --labels" in notes_of(opened(path))
