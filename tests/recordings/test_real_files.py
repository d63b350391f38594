"""Ordinary public files, against what each format's usual reader gives."""

import json
from collections import Counter

import mne
import numpy as np
import pytest
import pyxdf

from online_bci.errors import BciError
from online_bci.names import clean_channel, clean_label
from tests.program import run
from tests.recordings.files import notes_of, opened, samples_of


@pytest.mark.parametrize(
    "folder",
    [
        *("bci2000", "bdf", "brainflow-csv", "brainvision", "edf", "eeglab", "fif", "gdf"),
        *("muse-lsl-csv", "openbci-txt", "openvibe-csv", "xdf"),
    ],
)
def test_each_file_agrees_with_its_usual_reader(data, folder):
    everything = json.loads((data / "formats/expected.json").read_text(encoding="utf-8"))
    files = {name: facts for name, facts in everything.items() if name.startswith(f"{folder}/")}
    assert files
    for name, facts in files.items():
        recording = opened(data / "formats" / name)
        assert len(recording.channels) == facts["n_signal_channels"], name
        assert recording.n_samples == facts["n_samples"] * facts.get("n_epochs", 1), name
        assert recording.named == bool(facts["first_channels"]), name
        names = [clean_channel(channel) for channel in facts["first_channels"] or ()]
        assert list(recording.channels[: len(names)]) == names, name
        rate = facts["sampling_rate"] or round(facts["rate_from_timestamps"])
        assert (recording.stated_rate_hz or recording.rate_hz) == rate, name
        events = Counter({clean_label(label): n for label, n in facts["events"].items()})
        if "S255/S 8" in events:  # MNE joins an epoch's events, and ours is the one at time 0
            events = Counter({"S255": 2, "S 8": 1, "S 9": 1})
        for counts in facts.get("stim_channel_events", {}).values():
            events.update(counts)
        assert Counter([*(e.label for e in recording.events), *recording.unplaced]) == events, name

        samples = samples_of(recording)
        if spread := facts.get("first_channel_std"):
            # Two files claim volts for what can only be microvolts.
            scale = 1e6 if facts["unit"] == "V" and spread < 1 else 1
            assert samples[:, 0].std() == pytest.approx(spread * scale, rel=1e-5), name
        cuts = np.sort(np.random.default_rng(0).integers(0, recording.n_samples, 5))
        pieces = map(recording.read, [0, *cuts], [*cuts, recording.n_samples])
        assert np.array_equal(np.concatenate(list(pieces)), samples), name


@pytest.mark.parametrize("name", ["physionet/S007R04.edf", "formats/bdf/test.bdf"])
def test_edf_and_bdf_samples_and_cues_are_those_of_mne(data, name):
    raw = mne.io.read_raw(data / name, verbose="error")
    recording = opened(data / name)
    assert np.allclose(samples_of(recording), 1e6 * raw.get_data("eeg").T, atol=1e-6)
    if len(raw.annotations):
        events, _ = mne.events_from_annotations(raw, verbose="error")
    else:
        events = mne.find_events(raw, verbose="error")
    assert [event.sample for event in recording.events] == events[:, 0].tolist()


# The first has exact stamps at a wandering rate, and the second jittered ones at a steady rate.
@pytest.mark.parametrize(
    ("name", "dejitter"), [("clock_resets.xdf", False), ("markersPlusEKG.xdf", True)]
)
def test_xdf_samples_and_cues_are_those_of_pyxdf(data, name, dejitter):
    path = data / "formats/xdf" / name
    streams, _ = pyxdf.load_xdf(path, dejitter_timestamps=dejitter)
    markers, signal = sorted(streams, key=lambda stream: len(stream["time_stamps"]))
    recording = opened(path)
    assert np.array_equal(samples_of(recording), signal["time_series"])
    nearest = np.abs(signal["time_stamps"][:, None] - markers["time_stamps"]).argmin(axis=0)
    assert np.abs([event.sample for event in recording.events] - nearest).max() <= 2


@pytest.mark.parametrize("name", ["gdf/sample.gdf", "eeglab/test_raw_2021.set", "bdf/test.bdf"])
@pytest.mark.parametrize("kept", [0.0005, 0.5, 0.997, 0.9999])
def test_a_truncated_file_gives_what_is_whole_or_is_refused(data, tmp_path, name, kept):
    content = (data / "formats" / name).read_bytes()
    path = tmp_path / name.split("/")[1]
    path.write_bytes(content[: int(kept * len(content))])
    if kept < 0.5 or not name.startswith("gdf"):  # the others are one record, or one variable
        with pytest.raises(BciError, match=r"damaged or cut short"):
            opened(path)
        return
    cut, whole = opened(path), opened(data / "formats" / name)
    assert np.array_equal(samples_of(cut), whole.read(0, cut.n_samples))
    assert cut.n_samples >= 0.99 * kept * whole.n_samples
    assert "events, which came last, are lost" in notes_of(cut)


def test_the_run_at_96_hz_is_named_and_ragged_stamps_are_no_gaps(data):
    names = ("C3", "C4", "Cz", "FC1", "FC2", "FC5", "FC6", "CP1", "CP2", "CP5", "CP6")
    slow, *others = (
        opened(path, channel_names=names) for path in sorted((data / "labrecorder").glob("*.xdf"))
    )
    assert round(slow.rate_hz) == 96
    assert "day1-run1.xdf: It states 125 Hz" in notes_of(slow)
    assert "96 Hz" in notes_of(slow)
    assert len(others) == 5
    for recording in others:
        assert (recording.rate_hz, recording.breaks) == (125, ())
        assert recording.kinds == ("eeg",) * 11 + ("other",) * 5
        assert [event.label for event in recording.events].count("2") == 10


def test_bids_ecog_gets_types_positions_and_a_corrected_unit(data):
    recording = opened(next((data / "ecog-grip-force").rglob("*.vhdr")))
    assert recording.kinds == ("depth",) * 3 + ("ecog",) * 6 + ("other",)
    assert set(recording.positions) == set(recording.channels[:9])
    assert samples_of(recording)[:, 3].std() == pytest.approx(43.3, abs=0.1)
    assert "multiplied by 1e-06" in notes_of(recording)
    assert {path.suffix for path in recording.files} == {".vhdr", ".eeg", ".vmrk", ".tsv"}


def test_the_competition_test_part_takes_only_the_published_labels(data):
    folder = data / "bci-competition-2-iv"
    path, labels = folder / "sp1s_aa.mat", folder / "labels_data_set_iv.txt"
    assert len(opened(path, rate=100).events) == 316
    assert not opened(path, rate=100, stream="test").events
    recording = opened(path, rate=100, stream="test", labels=str(labels))
    assert [event.label for event in recording.events] == labels.read_text().split()


def test_inspect_gives_the_stated_rate_and_counts_every_marker(data):
    summary = json.loads(run("inspect", data / "formats/xdf/clock_resets.xdf", "--json").stdout)
    assert (summary["rate"], round(summary["measured_rate"]), summary["n_gaps"]) == (100, 93, 1)
    assert sum(summary["events"].values()) == 175
