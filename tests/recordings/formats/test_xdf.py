import re
import struct

import numpy as np
import pytest
import pyxdf
from hypothesis import given
from hypothesis import strategies as st

from online_bci.errors import BciError
from online_bci.recordings.formats.xdf.chunks import index_xdf
from tests.recordings.files import (
    Xdf,
    arrival_stamps,
    cues_of,
    humming,
    noise,
    notes_of,
    opened,
    samples_of,
)

VALUES = noise(1000, 2).astype(np.float32)
STAMPS = 500 + np.arange(1000) / 100


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.xdf"


@given(
    dtype=st.sampled_from(["int8", "int16", "int32", "int64", "float32", "float64"]),
    chunks=st.lists(st.lists(st.booleans(), min_size=1, max_size=9), min_size=1, max_size=6),
    cut=st.tuples(st.integers(0, 60), st.integers(0, 60)),
)
def test_any_mix_of_stamped_samples_reads_as_in_pyxdf(path, dtype, chunks, cut):
    chunks[0][0] = True
    file, start = Xdf(), 0
    stream = file.header("amp", "EEG", 2, 100, dtype)
    for chunk in chunks:
        stamps = [3 + 0.0101 * (start + i) if kept else None for i, kept in enumerate(chunk)]
        file.samples(stream, stamps, VALUES[start : start + len(chunk)].astype(dtype))
        start += len(chunk)
    file.save(path)
    (expected,), _ = pyxdf.load_xdf(path, synchronize_clocks=False, dejitter_timestamps=False)
    (found,) = index_xdf(path).streams
    assert np.allclose(found.stamps, expected["time_stamps"], rtol=0, atol=1e-12)
    assert np.array_equal(found.read(*cut), expected["time_series"][slice(*cut)])


def test_markers_of_any_type_and_clock_are_placed(path):
    file = Xdf()
    file.header("empty", "EEG", 2, 100, "float32")
    signal = file.signal(STAMPS, VALUES, 100, labels=["C3", "C4"])
    words = file.markers([1.0, 2.5], ["2.000000000000000", " left "], kind="Game")
    numbers = file.markers([903.0], np.array([7.1], np.float32))
    for at in (0, 5, 10, 15, 20):
        file.offset(signal, 500 + at, 400)
        file.offset(words, at, 900 + 0.3 * (at == 10))  # one measurement was held up
        file.offset(numbers, 900 + at, 0)
    recording = opened(file.save(path))
    assert cues_of(recording) == [(100, "2"), (250, "left"), (300, "7.1")]
    assert np.array_equal(samples_of(recording), VALUES)
    assert (recording.channels, recording.notes) == (("C3", "C4"), ())
    assert cues_of(opened(path, labels="game")) == [(100, "2"), (250, "left")]
    with pytest.raises(BciError, match=r"no stream or channel 'keys'.*cues:Game"):
        opened(path, labels="keys")


def test_a_clock_that_restarts_at_the_same_times(path):
    file = Xdf()
    signal = file.header("amp", "EEG", 2, 100, "float32")
    for offset in (100, 200):
        for start in range(0, 1000, 250):
            file.samples(signal, STAMPS[start : start + 250], VALUES[start : start + 250])
            file.offset(signal, STAMPS[start + 249], offset)
    file.markers([601.0, 701.0], ["a", "b"])
    recording = opened(file.save(path))
    assert (recording.breaks, cues_of(recording)) == ((1000,), [(100, "a"), (1100, "b")])


def test_markers_in_unix_time_are_called_out(path):
    file = Xdf()
    file.signal(STAMPS, VALUES, 100)
    file.markers([1.7e9, 1.7e9 + 2], ["left", "right"])
    recording = opened(file.save(path))
    assert (recording.events, recording.unplaced) == ((), ("left", "right"))
    assert "clocks differ" in notes_of(recording)
    assert "Unix time" in notes_of(recording)


def test_a_file_cut_by_a_crash_loads_what_is_whole(path, caplog):
    file = Xdf()
    file.signal(STAMPS, VALUES, 100, labels=["C3", "C4"])
    path.write_bytes(file.content[:-100])
    assert np.array_equal(samples_of(opened(path)), VALUES[:950])
    assert len(caplog.messages) == 1
    assert "run.xdf: It is cut short" in caplog.messages[0]


def test_damage_in_the_middle_becomes_a_gap(path):
    file = Xdf()
    stream = file.signal(STAMPS[:500], VALUES[:500], 100)
    at = len(file.content)
    file.samples(stream, STAMPS[500:600], VALUES[500:600])
    file.content[at] = 77
    file.chunk(5, bytes.fromhex("43a546dccbf5410fb30ed5467383cbe4"))
    file.samples(stream, STAMPS[600:], VALUES[600:])
    recording = opened(file.save(path))
    assert (recording.n_samples, recording.breaks) == (900, (500,))
    assert f"damaged at byte {at}" in notes_of(recording)


def test_a_reconnected_stream_continues_and_own_streams_are_no_cues(path):
    file = Xdf()
    file.signal(STAMPS[:400], VALUES[:400], 100)
    file.signal(STAMPS[600:], VALUES[600:], 100)
    file.markers([501.0, 505.0, 507.0], ["left", "lost", "right"])
    file.markers([502.0], ["{}"], name="decisions", kind="online-bci-decisions")
    recording = opened(file.save(path))
    assert np.array_equal(recording.read(390, 410), np.r_[VALUES[390:400], VALUES[600:610]])
    assert (recording.breaks, cues_of(recording)) == ((400,), [(100, "left"), (500, "right")])
    assert recording.unplaced == ("lost",)


def test_two_amplifiers_at_once_need_a_choice(path):
    file = Xdf()
    file.signal(STAMPS, VALUES, 100)
    file.signal(STAMPS, -VALUES, 100)
    with pytest.raises(BciError, match=r"more than one stream.*--stream.*#1.*#2"):
        opened(file.save(path))
    assert np.array_equal(samples_of(opened(path, stream="#2")), -VALUES)
    with pytest.raises(BciError, match="no signal called 'muse'"):
        opened(path, stream="muse")


def test_an_empty_eeg_stream_is_not_replaced_by_an_accelerometer(path):
    file = Xdf()
    file.header("Muse", "EEG", 2, 100, "float32")
    file.signal(STAMPS, VALUES, 100, name="Muse", kind="ACC")
    with pytest.raises(BciError, match="no samples in 'Muse:EEG'"):
        opened(file.save(path))


def test_a_trigger_channel_gives_cues_and_another_stream_gives_a_target(path):
    trigger = np.zeros((1000, 1), np.float32)
    trigger[200:205] = 3
    file = Xdf()
    file.signal(STAMPS, np.c_[VALUES, trigger], 100, labels=["C3", "C4", "TRG"])
    force = np.arange(100.0)[:, None]
    file.signal(STAMPS[::10], force, 10, name="glove", kind="Force", labels=["thumb"], unit="N")
    recording = opened(file.save(path))
    assert (recording.kinds, cues_of(recording)) == (("eeg", "eeg", "other"), [(200, "3")])
    assert np.allclose(recording.extras["glove/thumb"]()[:991], np.arange(991) / 10)


def test_a_stream_that_was_stamped_in_bursts_reads_back_whole(path):
    file = Xdf()
    file.signal(arrival_stamps(1000, 100, 8)[1], VALUES, 100)
    recording = opened(file.save(path))
    assert (recording.rate_hz, recording.breaks, recording.stated_rate_hz) == (100, (), None)


@pytest.mark.parametrize(
    ("lost", "packet", "rate", "note"),
    [
        (0.08, 4, 250, "hum in its signal fits 250 Hz"),
        (0.25, 24, 188, "hum in its signal fits 250 Hz.*too many.*--rate 250"),
        (0.25, 4, 188, "If samples were lost instead.*--rate"),  # so many jumps smear the hum
    ],
)
def test_a_run_with_heavy_losses_does_not_pass_for_a_sound_one(path, lost, packet, rate, note):
    kept, stamps = arrival_stamps(6000, 250, packet, 0.05, lost)
    file = Xdf()
    file.signal(stamps, humming(6000, 250, 50)[kept], 250)
    recording = opened(file.save(path))
    assert recording.rate_hz == pytest.approx(rate, rel=0.05 * (rate < 250))
    assert re.search(note, notes_of(recording))
    assert opened(path, rate=250).rate_hz == 250


def test_markers_with_one_channel_for_each_cue(path):
    file = Xdf()
    file.signal(STAMPS, VALUES, 100)
    stream = file.header("cues", "annotations", 2, 0, "float64", ["left", "right"], unit="")
    file.samples(stream, [501.0, 502.0, 503.0], np.array([[0, 4.0], [-1, 0], [0, 4]]))
    assert cues_of(opened(file.save(path))) == [(100, "right"), (200, "left"), (300, "right")]


def test_single_markers_in_a_stream_that_states_a_rate(path):
    file = Xdf()
    file.signal(STAMPS, VALUES, 100)
    stream = file.header("cues", "Markers", 1, 10_000, "int32")
    file.samples(stream, [501.0, 503.0, 505.0], np.array([[7], [7], [8]], "i4"))
    assert cues_of(opened(file.save(path))) == [(100, "7"), (300, "7"), (500, "8")]


def test_markers_of_two_texts_in_a_stream_that_states_a_rate(path):
    file = Xdf()
    file.signal(STAMPS, VALUES, 100)
    stream = file.header("cues", "Marker", 2, 1000, "string")
    file.chunk(3, struct.pack("<IBBBd", stream, 1, 1, 8, 502.0) + b"\1\3cue\1\4left")
    assert cues_of(opened(file.save(path))) == [(200, "cue/left")]


def test_raw_counts_are_scaled_as_their_description_says(path):
    file = Xdf()
    counts, factor = (
        (VALUES / 0.5).astype("i2"),
        "uV</unit><scaling_factor>0.5</scaling_factor><unit>",
    )
    file.signal(STAMPS, counts, 100, labels=["C3", "C4"], unit=factor)
    assert np.array_equal(samples_of(opened(file.save(path))), counts * 0.5)


@pytest.mark.parametrize("stamp", [1e200, -1e200, 0.0, 4e9])
def test_the_garbage_that_a_closing_outlet_leaves_is_dropped(tmp_path, stamp):
    file, values = Xdf(), noise(2000, 2)
    stream = file.signal(100 + np.arange(2000) / 100, values, 100)
    cues = file.markers([101, 119], ["left", "right"])
    for at in (100, 105, 110, 115):
        file.offset(stream, at, 0.0)
        file.offset(cues, at, 0.0)
    file.samples(stream, [stamp], np.full((1, 2), 1e30))
    file.offset(stream, 120, 750.0)
    recording = opened(file.save(tmp_path / "a.xdf"))
    assert np.array_equal(samples_of(recording), values)
    assert (cues_of(recording), recording.breaks) == ([(100, "left"), (1900, "right")], ())
    assert "garbage" in notes_of(recording)


@pytest.mark.parametrize(
    ("host", "sample", "note"), [("a", 300, "gets those of amp"), ("b", 100, "may be shifted")]
)
def test_a_stream_without_clock_offsets_borrows_them_or_gets_a_note(tmp_path, host, sample, note):
    file = Xdf()
    stream = file.signal(100 + np.arange(500) / 100, noise(500, 2), 100, host="a")
    file.offset(stream, 100, 2.0)
    file.markers([103], ["left"], host=host)
    recording = opened(file.save(tmp_path / "a.xdf"))
    assert (cues_of(recording), note in notes_of(recording)) == ([(sample, "left")], True)
