"""Names as vendors write them and as users give them, and channels that are no electrodes."""

import numpy as np
import pytest

from calibration import calibrate, starter
from online_bci import BciError, Decoder
from online_bci.names import bare_names, find_channels
from online_bci.positions import standard_positions
from tests.recordings.files import (
    brain_channels,
    cues_of,
    imagined,
    noise,
    notes_of,
    opened,
    samples_of,
    write_edf,
)

PLACES = ("C3", "Cz", "C4", "Pz")
SIDES = [0, 1, 1, 0] * 3
SIGNAL = imagined(SIDES)
CUES = [(4 * i, None, ["left", "right"][side]) for i, side in enumerate(SIDES)]
SOCKETS = [f"{bank}{i}" for bank in "ABCD" for i in range(1, 33)]


@pytest.mark.parametrize("form", ["EEG {}-LE", "{}-A2", "{}:M2", "{}-CPz", "amp1_{}", "X {} - AVG"])
def test_what_all_names_share_is_no_part_of_them(form):
    names = [*map(form.format, PLACES), "ECG", "Chin1-Chin2"]
    assert bare_names(names) == (*PLACES, "ECG", "Chin1-Chin2")
    assert (
        find_channels(["Cz", "C3"], names, "") == find_channels(names[1::-1], PLACES, "") == [1, 0]
    )
    assert list(standard_positions(names)) == names[:4]


def test_each_side_may_have_the_other_ear():
    assert bare_names(["C3-M2", "C4-M1", "O1-M2"]) == ("C3", "C4", "O1")


@pytest.mark.parametrize(
    "names",
    [
        ["F3-C3", "C3-P3", "F4-C4", "C4-P4"],
        ["F3-C3", "P3-C3", "F4-C4"],
        ["A1-A2", "A2-A3", "A3-A4"],
        ["C3", "C4", "Fp1-F7"],
        ["Left_A1", "Left_A2", "Left_C3"],
        ["AF3", "CQ_AF3", "CQ_F7", "CQ_Cz"],
    ],
)
def test_what_tells_channels_apart_stays(names):
    assert bare_names(names) == tuple(names)


def test_a_referenced_file_gets_the_population_and_answers_to_both_names(tmp_path):
    names = [f"EEG {place}-LE" for place in PLACES]
    path = write_edf(tmp_path / "a.edf", SIGNAL, 100, names, CUES)
    assert opened(path).channels == tuple(names)
    model = starter(path, exclude=["EEG Pz-LE"])
    assert model.channels == starter(path, exclude=["Pz"]).channels == PLACES[:3]
    by_file, by_place = (Decoder(model, channels=own).push(SIGNAL[:300]) for own in (names, PLACES))
    assert by_file[-1].probabilities == by_place[-1].probabilities is not None
    chain = write_edf(tmp_path / "b.edf", SIGNAL, 100, ["C3-P3", "Cz-Pz", "C4-P4", "P3-O1"])
    with pytest.raises(BciError, match="C3-P3"):
        starter(chain)


def test_sockets_in_lettered_banks_are_no_places(tmp_path):
    mixed = SIGNAL @ np.random.default_rng(0).normal(size=(4, 128)) + noise(len(SIGNAL), 128) / 20
    cues = {"onsets": 400 * np.arange(12), "labels": [cue[2] for cue in CUES]}
    np.savez(path := tmp_path / "a.npz", data=mixed, fs=100, channels=SOCKETS, **cues)
    assert not standard_positions(SOCKETS)
    with pytest.raises(BciError, match=r"lettered banks.*--channel-names"):
        starter(path)
    with pytest.raises(BciError, match="C3, C4 are sockets"):
        find_channels(["C3", "C4"], SOCKETS, "The stream")
    result = calibrate(path, channels=["B7", "C3", "C4", "C5", "D2"])
    assert result.model.provenance["population"] is None
    assert "are sockets there" in " ".join(result.notes)
    assert starter(opened(path, channel_names=PLACES)).channels == PLACES


@pytest.fixture
def counted(tmp_path):
    """A counter, four electrodes and Unix time, with no header."""
    rows = np.c_[np.arange(600) % 32, SIGNAL[:600], 1.6e12 + 10 * np.arange(600)]
    np.savetxt(tmp_path / "a.csv", rows, "%.2f", ",")
    return tmp_path / "a.csv"


@pytest.mark.parametrize(
    "given",
    ["C3,Cz,C4,Pz", "C3,Cz", "a,b,c,d", ",C3,Cz", "n,C3,Cz", "count,a,b", "x,a,b,c,d,t", "C3,,C4"],
)
def test_given_names_pass_over_a_counter_unless_they_account_for_it(counted, given):
    recording = opened(counted, channel_names=tuple(given.split(",")))
    first = brain_channels(recording)[0]
    assert first in ("C3", "a")
    column = samples_of(recording)[:, recording.channels.index(first)]
    assert np.allclose(column, SIGNAL[:600, 0], atol=0.01)
    assert ("passes over channel 1" in notes_of(recording)) == given.startswith(first)


def test_an_electrodes_name_never_lands_on_a_counter(counted):
    with pytest.raises(BciError, match=r"name C3 to channel 1 .*each of its 4 signals"):
        opened(counted, channel_names=(*PLACES, "Oz"))


def test_what_may_be_a_failed_electrode_keeps_its_place_or_is_asked_about(tmp_path):
    rows = noise(600, 6)
    rows[:, 2] = np.arange(600) // 200
    np.savez(tmp_path / "a.npz", data=rows, fs=100)
    assert opened(tmp_path / "a.npz", channel_names=PLACES).channels[:4] == PLACES
    np.savez(tmp_path / "a.npz", data=rows[:, 2:], fs=100)
    assert opened(tmp_path / "a.npz", channel_names=PLACES[:3]).channels[1:] == PLACES[:3]
    with pytest.raises(BciError, match="with a blank for each"):
        opened(tmp_path / "a.npz", channel_names=PLACES[:2])


def test_eyes_and_a_numbered_clock_and_trigger_are_no_eeg(tmp_path):
    eyes = write_edf(tmp_path / "a.edf", noise(600, 5), 100, ["C3", "HEO", "VEO", "VEOU", "C4"])
    assert brain_channels(opened(eyes)) == ["C3", "C4"]
    rows = np.c_[np.arange(600) / 100, noise(600, 2), np.arange(600) // 130 % 2 * 3]
    for form in ("{}", "CH {}"):
        names = [form.format(i) for i in range(1, 5)]
        assert brain_channels(opened(write_edf(tmp_path / "b.edf", rows, 100, names))) == names[1:3]


def test_brainflow_rows_in_an_array(tmp_path):
    rows = np.zeros((24, 1000))
    rows[0], rows[1:9], rows[9:12] = np.arange(1000) % 256, noise(8, 1000), noise(3, 1000) / 100
    rows[22], rows[23, [100, 600]] = 1.7e9 + np.arange(1000) / 250, (1, 2)
    np.save(tmp_path / "a.npy", rows)
    assert brain_channels(opened(tmp_path / "a.npy")) == [*"23456789"]
    recording = opened(tmp_path / "a.npy", channel_names=PLACES)
    assert (recording.rate_hz, cues_of(recording)) == (250, [(100, "1"), (600, "2")])
    assert np.array_equal(samples_of(recording)[:, recording.channels.index("C3")], rows[1])
