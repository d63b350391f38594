"""Tables as amplifiers' own programs write them."""

import re

import numpy as np
import pytest

from online_bci.errors import BciError
from tests.recordings.files import (
    arrival_stamps,
    brain_channels,
    cues_of,
    humming,
    noise,
    notes_of,
    opened,
    samples_of,
)
from tests.recordings.formats.test_text import VALUES, roles_of, table


def test_openbci_version_4_with_lost_packets(saved):
    samples = noise(600, 8).round(2)
    rows = [
        [i % 256, *samples[i], 0.1, 0.2, 0.9, f"12:00:{i / 250:06.3f}", 1557936000000 + i // 8 * 32]
        for i in range(600)
        if i not in (300, 301)
    ]
    top = "%OpenBCI Raw EEG Data\n%Number of channels = 8\n%Sample Rate = 250.0 Hz"
    recording = opened(saved(table(rows, top, ", "), "run.txt"))
    assert np.flatnonzero((samples_of(recording) != samples).any(axis=1)).tolist() == [300, 301]
    assert (recording.rate_hz, recording.breaks, recording.losses) == (250, (), ((300, 302),))


@pytest.mark.parametrize(("n_columns", "n_channels"), [(24, 8), (15, 4), (32, 16)])
def test_brainflow_boards(saved, n_columns, n_channels):
    rows = noise(600, n_columns).round(3)
    rows[:, 0], rows[:, -2], rows[:, -1] = np.arange(600) % 256, 1.7e9 + np.arange(600) / 199.9, 0
    rows[250, -1] = 2
    recording = opened(saved(table(rows, separator="\t")))
    assert np.array_equal(samples_of(recording), rows[:, 1 : 1 + n_channels])
    assert (recording.rate_hz, recording.breaks, cues_of(recording)) == (200, (), [(250, "2")])


def test_openvibe_events_go_by_their_dates(saved):
    rows = [[i / 100, i // 32, VALUES[i, 0], "", "", ""] for i in range(400)]
    rows[31][3:] = ["769:770", "0.1:2.5", "0:1"]
    recording = opened(saved(table(rows, "Time:100Hz,Epoch,C3,Event Id,Event Date,Event Duration")))
    assert cues_of(recording) == [(10, "769"), (250, "770")]


def test_openvibe_1_takes_its_stimulations_from_a_second_file(saved):
    rows = [[i / 100, VALUES[i, 0], "" if i else 100] for i in range(400)]
    path = saved(table(rows, "Time (s);C3;Sampling Rate", ";"))
    cues = saved("Time (s);Identifier;Duration\n1.5;769;0\n", "stimulations.csv")
    recording = opened(path, labels=str(cues))
    assert (cues_of(recording), recording.files) == ([(150, "769")], (path, cues))


def test_openbci_rows_stamped_in_bursts(saved):
    kept, stamps = arrival_stamps(750, 125, 1, 0.06)
    names = ["Sample Index", *(f"EXG Channel {i}" for i in range(16)), "Other", "Timestamp"]
    rows = np.c_[2 * kept % 256, noise(750, 16).round(1), [192] * 750, 1.6e9 + stamps]
    recording = opened(saved(table(rows, ",".join(names))))
    assert (recording.rate_hz, recording.breaks, len(recording.channels)) == (125, (), 16)
    assert [use.role for use in recording.columns] == ["clock", *["signal"] * 16, "unused", "clock"]


@pytest.mark.parametrize(
    ("poll_s", "hums", "rate"), [(0, 0, 250), (0.035, 1, 250), (0.035, 0, None)]
)
def test_lost_packets_are_no_slower_clock(saved, poll_s, hums, rate):
    kept, stamps = arrival_stamps(4500, 250, 10, poll_s, 0.07, pace_s=3e-4)
    values = (humming(4500, 250, 60) if hums else noise(4500, 4))[kept].round()
    cues = np.repeat(["Rest", "Left", "Right"], 1500)[kept]
    rows = zip((1.6e12 + 1000 * stamps).astype(int), *values.T, cues, strict=True)
    path = saved(table(rows, "Time,Channel 1,Channel 2,Channel 3,Channel 4,Direction"))
    if rate is None:
        with pytest.raises(BciError, match=r"stamps give 23. Hz.*250 Hz with.*--rate"):
            opened(path)
    recording = opened(path, rate=None if rate else 250)
    assert (recording.rate_hz, recording.n_samples) == (250, len(kept))
    assert bool(recording.dropouts) == bool(rate)
    assert [label for _, label in cues_of(recording)] == ["Rest", "Left", "Right"]


def test_a_ganglion_that_drops_a_third_of_its_packets(saved):
    kept, stamps = arrival_stamps(4000, 200, 2, 0.015, 0.35)
    rows = [
        [i % 201, *values, 0, 0, 0, f"14:45:{s:06.3f}", 1541598300000 + round(1000 * s)]
        for i, s, values in zip(kept, stamps, noise(len(kept), 4).round(2), strict=True)
    ]
    top = "%Raw EEG Data\n%Number of channels = 4\n%Sample Rate = 200.0 Hz"
    recording = opened(saved(table(rows, top, ", "), "run.txt"))
    assert (recording.rate_hz, len(recording.channels)) == (200, 4)
    assert re.search(r"3[45]\.\d% of its samples were lost", notes_of(recording))


@pytest.mark.parametrize(
    ("header", "before", "after", "channels", "cues"),
    [
        ("C3,C4", [], lambda i: [], ["C3", "C4"], []),
        ("C3,C4,Classification", [], lambda i: ["ab"[i // 200]], ["C3", "C4"], ["a", "b"]),
        (
            "Epoch,3,7,Event Id,Event Date,Event Duration",
            [0],
            lambda i: [769, 1.0, 0] if i == 100 else [""] * 3,
            ["3", "7"],
            ["769"],
        ),
    ],
)
def test_openvibe_columns_go_by_name(saved, header, before, after, channels, cues):
    rows = [[i / 128, *before, *VALUES[i], *after(i)] for i in range(400)]
    recording = opened(saved(table(rows, f"Time:128Hz,{header}")))
    assert (recording.rate_hz, brain_channels(recording)) == (128, channels)
    assert np.array_equal(samples_of(recording), VALUES)
    assert [label for _, label in cues_of(recording)] == cues


EMOTIV = "COUNTER INTERPOLATED AF3 F7 RAW_CQ GYROX MARKER SYNC TIME_STAMP_s TIME_STAMP_ms CQ_AF3"
ONE_LINE = f"title:run, recorded:01.01.20 10.00.00, sampling:128, labels:{EMOTIV}, chan:11"


@pytest.mark.parametrize("header", [ONE_LINE, ONE_LINE + "," * 6, EMOTIV.replace(" ", ",")])
def test_emotiv_test_bench(saved, header):
    rows = [
        [i % 128, 0, *(4200 + VALUES[i]), 500, 1700 + i % 3, {99: 1, 300: 2}.get(i, 0), 0, *ms, 4]
        for i in range(400)
        for ms in [divmod(30_400 + i * 1000 // 128, 1000)]
    ]
    recording = opened(saved(table(rows, header)))
    assert (recording.rate_hz, recording.breaks, brain_channels(recording)) == (
        128,
        (),
        ["AF3", "F7"],
    )
    assert cues_of(recording) == [(99, "1"), (300, "2")]
    assert list(roles_of(recording)) == EMOTIV.split()
    assert (roles_of(recording)["SYNC"], roles_of(recording)["COUNTER"]) == ("unused", "clock")


def test_emotiv_pro(saved):
    top = (
        "title:a, start timestamp:1600000000.1, sampling rate:eeg_128;mot_32;pm_0.1, samples:400\n"
        "Timestamp,OriginalTimestamp,EEG.Counter,EEG.AF3,EEG.F7,EEG.RawCq,MarkerIndex,MarkerType,"
        "MarkerValueInt,EEG.MarkerHardware,CQ.AF3,EQ.AF3,MOT.Q0,PM.Focus.Scaled,POW.AF3.Theta"
    )
    rows = [
        [1.6e9 + i / 128, 1.6e9 + i / 128, i % 128, *VALUES[i], 500, *marker, 0, 4, "", "", "", 1.5]
        for i in range(400)
        for marker in [[1, "key", 22] if i == 350 else [""] * 3]
    ]
    recording = opened(saved(table(rows, top)))
    assert (recording.rate_hz, brain_channels(recording)) == (128, ["EEG.AF3", "EEG.F7"])
    assert (cues_of(recording), "NaN" in notes_of(recording)) == ([(350, "22")], False)


def test_mind_monitor_with_rows_for_blinks(saved):
    rows = [
        [f"2024-03-01 12:00:{i / 256:06.3f}", 0.8, 0.6, *VALUES[i], 800, 0.01, 1, 1.0, 90]
        for i in range(400)
    ]
    rows.insert(350, [rows[350][0], *[""] * 9, "/muse/elements/blink"])
    names = "Delta_TP9,Alpha_AF7,RAW_TP9,RAW_AF7,AUX_RIGHT,Gyro_X,HeadBandOn,HSI_TP9,Battery"
    recording = opened(saved(table(rows, f"TimeStamp,{names},Elements")))
    assert (recording.rate_hz, brain_channels(recording)) == (256, ["RAW_TP9", "RAW_AF7"])
    assert samples_of(recording)[:, 2:4].tolist() == VALUES.tolist()
    assert cues_of(recording) == [(350, "/muse/elements/blink")]


def test_unicorn_without_a_header(saved):
    rest = np.c_[[93.3] * 400, np.r_[1:201, 204:404], [1] * 400]
    recording = opened(saved(table(np.c_[noise(400, 8), noise(400, 6) / 50, rest].round(3))))
    assert (recording.rate_hz, recording.losses) == (250, ((200, 203),))
    assert brain_channels(recording) == list("12345678")


def test_brainflow_as_pandas_saves_it(saved):
    rows = np.c_[
        0:400, np.arange(400) % 256, noise(400, 21), 1.7e9 + np.arange(400) / 250, [0] * 400
    ]
    recording = opened(saved(table(rows.round(3), "," + ",".join(map(str, range(24))))))
    assert np.array_equal(samples_of(recording), rows[:, 2:10].round(3))


@pytest.mark.parametrize("header", [None, ",".join([*map(str, range(24)), "label"])])
def test_brainflow_with_a_label_column_added(saved, header):
    index = np.arange(400)
    rows = np.c_[index % 256, noise(400, 21), 1.7e9 + index / 250, 0 * index, 1 + index // 200]
    recording = opened(saved(table(rows.round(3), header)))
    assert (recording.rate_hz, cues_of(recording)) == (250, [(0, "1"), (200, "2")])
    assert recording.kinds[:9] == ("other", *["eeg"] * 8)
    assert len(brain_channels(recording)) == 8


def test_openbci_with_its_comments_cut_off(saved):
    rows = [[i % 256, *row, f"10:00:{i / 250:06.3f}"] for i, row in enumerate(noise(400, 11))]
    recording = opened(saved(table(rows)))
    assert (recording.rate_hz, brain_channels(recording)) == (250, list("23456789"))
