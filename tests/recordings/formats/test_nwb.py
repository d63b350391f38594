"""Files that pynwb wrote."""

import json
import sys
import tracemalloc
from datetime import UTC, datetime

import numpy as np
import pytest
from pynwb import NWBHDF5IO, H5DataIO, NWBFile, TimeSeries
from pynwb.behavior import Position, SpatialSeries
from pynwb.ecephys import LFP, ElectricalSeries

from calibration.data.task import read_targets
from online_bci import open_recording
from online_bci.errors import BciError
from tests.recordings.files import cues_of, inspected, noise, notes_of, samples_of

COUNTS = (10 * noise(5000, 4)).astype("i2")
SLOW = np.arange(500) / 50


def session(group="grid", **columns):
    nwb = NWBFile("a session", "1", datetime(2020, 1, 1, tzinfo=UTC))
    device = nwb.create_device(name="amplifier")
    contacts = nwb.create_electrode_group(group, "contacts", "M1", device)
    for name in columns.keys() - {*"xyz"}:
        nwb.add_electrode_column(name, name)
    for i in range(4):
        nwb.add_electrode(group=contacts, location="M1", **{k: v[i] for k, v in columns.items()})
    return nwb


def electrical(nwb, name="raw", data=COUNTS, rows=(0, 1, 2, 3), **options):
    options = {"conversion": 1e-7} | ({} if "timestamps" in options else {"rate": 500.0}) | options
    region = nwb.create_electrode_table_region(list(rows), "its electrodes")
    return ElectricalSeries(name=name, data=data, electrodes=region, **options)


def save(nwb, path):
    with NWBHDF5IO(path, "w") as io:
        io.write(nwb)
    return path


@pytest.fixture(scope="module")
def full(tmp_path_factory):
    """Its signal runs from 10 to 20 s."""
    places = {"x": [1.0, 2.0, 3.0, np.nan], "y": [0.0] * 4, "z": [5.0] * 4}
    nwb = session(label=["G1", "G2", "G3", "G4"], bad=[False, True, False, False], **places)
    packed = H5DataIO(COUNTS, compression="gzip", chunks=(1500, 2))
    scaling = {"channel_conversion": [1.0, 2.0, 1.0, 0.5], "offset": 1e-3}
    nwb.add_acquisition(
        electrical(nwb, data=packed, rows=(3, 2, 1, 0), starting_time=10.0, **scaling)
    )
    nwb.create_processing_module("ecephys", "filtered").add(lfp := LFP())
    lfp.add_electrical_series(electrical(nwb, "low", COUNTS[::2, :2], (0, 2), rate=250.0))
    behaviour = nwb.create_processing_module("behavior", "movements")
    path = np.c_[np.sin(SLOW), np.cos(SLOW)]
    hand = SpatialSeries(name="hand", data=path, reference_frame="table", timestamps=SLOW + 12)
    behaviour.add(Position(hand))
    units = {"unit": "N", "conversion": 2.0, "offset": 1.0}
    behaviour.add(TimeSeries(name="force", data=path[:, 0], rate=50.0, starting_time=5.0, **units))
    for name in ("side", "reaction", "success"):
        nwb.add_trial_column(name, name)
    for i in range(4):
        cells = {"side": ("left", "right")[i % 2], "reaction": i / 7, "success": i > 0}
        nwb.add_trial(start_time=11.0 + 2 * i, stop_time=12.0 + 2 * i, **cells)
    nwb.add_epoch(10.0, 15.0, ["practice"])
    nwb.add_invalid_time_interval(9.0, 10.5)
    return save(nwb, tmp_path_factory.mktemp("nwb") / "full.nwb")


def test_samples_and_electrodes(full):
    recording = open_recording(full)
    assert (recording.rate_hz, recording.channels) == (500, ("G4", "G3", "G2", "G1"))
    assert recording.kinds == ("ecog", "ecog", "other", "ecog")
    assert recording.positions == {"G1": (1, 0, 5), "G2": (2, 0, 5), "G3": (3, 0, 5)}
    assert np.allclose(samples_of(recording), COUNTS * [0.1, 0.2, 0.1, 0.05] + 1000)
    assert np.array_equal(recording.read(1400, 3100), samples_of(recording)[1400:3100])
    assert "bad, so they are unused: G2" in notes_of(recording)
    assert "give --stream: low" in notes_of(recording)


def test_another_series(full):
    recording = open_recording(full, stream="LFP/low")
    assert (recording.rate_hz, recording.channels) == (250, ("G1", "G3"))
    with pytest.raises(BciError, match=r"no series 'high'.*'low' \(2500, 2\), 'raw'"):
        open_recording(full, stream="high")


def test_behaviour_is_placed_on_the_clock_of_the_signal(full):
    recording, at = open_recording(full), 10 + np.arange(5000) / 500
    found = read_targets(recording, ["hand/y", "force"])
    hand = np.where(at >= 12, np.cos(at - 12), np.nan)
    force = np.where(at <= 14.9801, 2 * np.sin(at - 5) + 1, np.nan)
    np.testing.assert_allclose(found, np.c_[hand, force], atol=1e-3)
    assert json.loads(inspected(full, "--json"))["targets"] == ["force", "hand/x", "hand/y"]


def test_trials_and_other_intervals_are_cues(full):
    recording, rejected = open_recording(full), (0, "BAD_invalid_times")
    sides = [(500, "left"), (1500, "right"), (2500, "left"), (3500, "right")]
    assert cues_of(recording) == [rejected, *sides]
    assert [event.duration_samples for event in recording.events[:2]] == [250, 500]
    assert cues_of(open_recording(full, labels="success"))[1:3] == [(500, "False"), (1500, "True")]
    assert cues_of(open_recording(full, labels="epochs/tags")) == [(0, "practice"), rejected]
    with pytest.raises(BciError, match=r"'hand_used'.*trials/side"):
        open_recording(full, labels="hand_used")


def test_time_stamps_with_a_gap_and_two_series_to_choose_from(tmp_path):
    nwb, stamps = session("shaft", good=[True, True, True, False]), np.arange(5000) / 500
    stamps[2500:] += 3
    nwb.add_acquisition(electrical(nwb, "ElectricalSeriesSEEG", timestamps=stamps))
    nwb.add_acquisition(electrical(nwb, "other", COUNTS[:, 0], (0,)))
    nwb.add_acquisition(TimeSeries(name="clock", data=np.arange(140) / 10, unit="s", rate=10.0))
    for start in (1.0, 6.0, 9.0):
        nwb.add_trial(start_time=start, stop_time=start + 1)
    with pytest.raises(BciError, match=r"more than one series.*--stream one of: 'Electrical"):
        open_recording(save(nwb, tmp_path / "a.nwb"))
    recording = open_recording(tmp_path / "a.nwb", stream="electricalseriesseeg")
    assert (recording.rate_hz, recording.breaks, recording.named) == (500, (2500,), False)
    assert recording.kinds == ("depth",) * 3 + ("other",)
    assert cues_of(recording) == [(500, "trials"), (3000, "trials")]
    assert np.allclose(recording.extras["clock"](), stamps)
    assert samples_of(open_recording(tmp_path / "a.nwb", stream="other")).shape == (5000, 1)


def test_it_is_read_in_pieces_and_holds_no_file_open(tmp_path):
    nwb = session()
    nwb.add_acquisition(electrical(nwb, data=np.tile(COUNTS, (800, 1))))  # 32 MB
    path = save(nwb, tmp_path / "long.nwb")
    tracemalloc.start()
    recording = open_recording(path)
    piece = recording.read(3_000_000, 3_005_000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 12 << 20
    assert np.allclose(piece, COUNTS / 10)
    NWBHDF5IO(path, "a").close()


@pytest.mark.parametrize("kept", [0.0001, 0.5])
def test_a_cut_file_is_refused(full, tmp_path, kept):
    content = full.read_bytes()
    (tmp_path / "cut.nwb").write_bytes(content[: int(kept * len(content))])
    with pytest.raises(BciError, match=r"cut\.nwb is damaged or cut short"):
        open_recording(tmp_path / "cut.nwb")


def test_without_pynwb_the_extra_is_named(full, monkeypatch):
    monkeypatch.setitem(sys.modules, "pynwb", None)
    with pytest.raises(BciError, match=r"needs pynwb.*\[nwb\]"):
        open_recording(full)
