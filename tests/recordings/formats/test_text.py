import re

import numpy as np
import pytest

from online_bci.errors import BciError
from tests.recordings.files import (
    brain_channels,
    cues_of,
    noise,
    notes_of,
    opened,
    samples_of,
)

VALUES = (noise(400, 2) + np.array([0, 1200])).round(3)
LABELS = np.repeat(["", "Füße", "", "left"], 100)
CLEAN = "time,C3,C4,label\n" + "".join(
    f"{i / 100:.2f},{a:.3f},{b:.3f},{label}\n"
    for i, ((a, b), label) in enumerate(zip(VALUES, LABELS, strict=True))
)
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
QUOTED = re.sub(r"[^,\n]+", r'"\g<0>"', CLEAN)

AS_SAVED = {
    "clean": CLEAN.encode(),
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")},
    "crlf": CLEAN.replace("\n", "\r\n").encode(),
    "cr": CLEAN.replace("\n", "\r").encode(),
    "tabs": CLEAN.replace(",", "\t").encode(),
    "aligned": CLEAN.replace(",", "   ").encode(),
    "padded": CLEAN.replace(",", " , ").encode(),
    "decimal commas": GERMAN.encode(),
    "thousands": re.sub(r";1(\d{3}),", r";1.\1,", GERMAN).encode(),
    "quoted": QUOTED.encode(),
    "quoted decimal commas": QUOTED.replace(".", ",").encode(),
    "excel's hint": f"sep=;\n{GERMAN}".encode(),
    "title": f"Sitting 3, Monday\n\n{CLEAN}".encode(),
    "remarks": f"Person,7\nSampling rate,100\n{CLEAN}".encode(),
    "padded title": f"Sitting 3;;;\n;;;\n{GERMAN};;;\n".encode(),
    "blank rows": CLEAN.replace("\n", "\n\n").encode(),
    "trailing commas": CLEAN.replace("\n", ",,\n").encode(),
    "no trailing cells": CLEAN.replace(",\n", "\n").encode(),
    "commented header": f"# {CLEAN}".encode(),
    "units row": CLEAN.replace("\n", "\ns,uV,uV,\n", 1).encode(),
    "other units row": CLEAN.replace("\n", "\n-,-,-,\n", 1).encode(),
    "units in names": CLEAN.replace("time,C3,C4", "Time (s),C3 (µV),C4_uV").encode(),
    "minus signs": CLEAN.replace("-", "−").encode(),
    "no last newline": CLEAN.rstrip().encode(),
}


def table(rows, header=None, separator=","):
    lines = [separator.join(map(str, row)) for row in rows]
    return "\n".join([header] * bool(header) + lines) + "\n"


@pytest.mark.parametrize("way", AS_SAVED)
def test_a_table_as_people_save_it(saved, way):
    recording = opened(saved(AS_SAVED[way]))
    assert np.array_equal(samples_of(recording), VALUES)
    assert (recording.rate_hz, recording.channels, recording.breaks) == (100, ("C3", "C4"), ())
    assert [(e.sample, e.label, e.duration_samples) for e in recording.events] == [
        (100, "Füße", 100),
        (300, "left", 100),
    ]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("3.50,", "3.50,oops"), r"line 352, column 'C3': 'oops.*' is not a number"),
        (CLEAN.replace("3.50,", "3.50,1,2,"), "line 352: 6 cells, where the table has 4"),
        (re.sub("3.50,.*", "3.50,1", CLEAN), "line 352: 2 cells"),
        (CLEAN.replace(".", ","), "header names 4 columns.*decimal commas"),
        (GERMAN.replace("0,50;", "0.50;"), "mixes decimal points and commas"),
        (GERMAN.replace("3,50;", "3.50;"), "line 352, column 'time'.*decimal comma"),
        ('a,b\n"1,234",5\n"2,345",6\n', "decimals or thousands"),
        (re.sub(r",-([\d.]+)", r",(\1)", CLEAN), r"column 'C3': '\(.*' is not a number"),
        ("Dear reader,\nthis is no table.\n", "no rows of numbers"),
        ("C3,C4\n1.5,2\n2.5,3\n", "--rate"),
        (table([(4 * i, 1.5) for i in range(50)], "time,C3"), "rises by 4.*--rate"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "no ordinary text"),
    ],
    ids=range(12),
)
def test_what_is_wrong_or_ambiguous_is_named(saved, content, message):
    with pytest.raises(BciError, match=message):
        opened(saved(content))


def test_a_last_line_that_was_cut_is_left_out(saved):
    recording = opened(saved(CLEAN + "4.00,1"))
    assert recording.n_samples == 400
    assert "last line, 402, is cut short" in notes_of(recording)


@pytest.mark.parametrize(
    ("title", "stamp"),
    [
        ("time_ms", lambda s: round(1000 * s)),
        ("Timestamp", lambda s: round(1000 * s) + 1_700_000_000_000),
        ("clock", lambda s: f"23:59:{58 + s:05.2f}" if s < 2 else f"00:00:{s - 2:05.2f}"),
        ("when", lambda s: f"2024-03-01T10:00:{s:06.3f}"),
    ],
)
def test_times_give_the_rate_and_the_gaps(saved, title, stamp):
    seconds = np.r_[0:300, 500:600] / 100
    recording = opened(
        saved(table(zip(map(stamp, seconds), VALUES[:, 0], strict=True), f"{title},C3"))
    )
    assert (recording.rate_hz, recording.breaks, recording.channels) == (100, (300,), ("C3",))


def test_label_columns_and_targets(saved):
    columns = [range(400), *VALUES.T, np.repeat([0, 1, 1, 0], 100), np.repeat([1, 2, 3, 4], 100)]
    path = saved(table(zip(*columns, VALUES[:, 0] / 7, strict=True), ",0,1,class,trial,target"))
    recording = opened(path, rate=100)
    assert np.array_equal(samples_of(recording), VALUES)
    assert cues_of(recording) == [(0, "0"), (100, "1"), (200, "1"), (300, "0")]
    assert np.array_equal(recording.extras["target"](), VALUES[:, 0] / 7)
    assert cues_of(opened(path, rate=100, labels="Trial"))[-1] == (300, "4")
    with pytest.raises(BciError, match=r"no column 'cue'.*class"):
        opened(path, rate=100, labels="cue")


def test_a_table_without_a_header(saved):
    path = saved(table(np.c_[VALUES, np.repeat([0, 1, 0, 2], 100)], separator=" "))
    recording = opened(path, rate=100, labels="3")
    assert np.array_equal(samples_of(recording), VALUES)
    assert (recording.named, cues_of(recording)) == (False, [(100, "1"), (300, "2")])


def test_epochs_as_mne_tabulates_them(saved):
    rows = (
        f"{i},{i % 100 / 100 - 0.2:.2f},{'aabb'[i // 100]},{i // 100},{a},{b}\n"
        for i, (a, b) in enumerate(VALUES)
    )
    recording = opened(saved(",time,condition,epoch,C3,C4\n" + "".join(rows)))
    assert (recording.rate_hz, recording.epoched, recording.breaks) == (100, True, (100, 200, 300))
    assert cues_of(recording) == [(20, "a"), (120, "a"), (220, "b"), (320, "b")]


def test_zero_is_a_class_where_it_fills_trials(saved):
    rows = (f"{i // 40},{a},{b},{i // 40 % 3}\n" for i, (a, b) in enumerate(VALUES))
    recording = opened(saved("trial,C3,cursor_x,label\n" + "".join(rows)), rate=100)
    assert cues_of(recording)[:4] == [(0, "0"), (40, "1"), (80, "2"), (120, "0")]
    assert recording.kinds == ("eeg", "other")


def roles_of(recording):
    return {use.name: use.role for use in recording.columns}


@pytest.mark.parametrize("names", [[], ["C3", "C4"]])
def test_a_table_on_its_side_is_turned_aloud(saved, names):
    rows = [[*names[i : i + 1], *VALUES[:, i], *VALUES[:, i], ""] for i in range(2)]
    recording = opened(saved(table(rows, separator=";").replace(".", ",")), rate=256)
    assert np.array_equal(samples_of(recording), np.r_[VALUES, VALUES])
    assert (list(recording.channels), "turned" in notes_of(recording)) == (
        names or ["1", "2"],
        True,
    )


@pytest.mark.parametrize("start", [12, 350])
def test_a_marker_column_that_has_no_name_and_starts_late(saved, start):
    rows = [
        [1.6e9 + i / 256, *VALUES[i], *VALUES[i], 0.3, *[{360: 1, 370: 2}.get(i, 0)] * (i >= start)]
        for i in range(400)
    ]
    recording = opened(saved(table(rows, "timestamps,TP9,AF7,AF8,TP10,Right AUX")))
    assert (recording.rate_hz, brain_channels(recording)) == (256, ["TP9", "AF7", "AF8", "TP10"])
    assert cues_of(recording) == [(360, "1"), (370, "2")]


def test_row_numbers_that_the_header_passes_over(saved):
    recording = opened(saved(table(np.c_[1:401, VALUES], "C3,C4").replace(".0,", ",")), rate=100)
    assert (recording.channels, samples_of(recording)[0, 0]) == (("C3", "C4"), VALUES[0, 0])


def test_columns_whose_names_say_nothing_go_by_their_values(saved):
    rows = np.c_[VALUES, np.arange(400) % 256, 1.7e9 + np.arange(400) / 100, np.repeat([1, 2], 200)]
    recording = opened(saved(table(rows)))
    assert (recording.rate_hz, cues_of(recording)) == (100, [(0, "1"), (200, "2")])
    assert [use.role for use in recording.columns] == ["signal"] * 2 + ["clock"] * 2 + ["cue"]
    rows = np.c_[VALUES, [0] * 400, [24] * 400, np.repeat([0.5, 0.7], 200)]
    recording = opened(saved(table(rows, "C3,Foo,C4,Gain,Level")), rate=100)
    assert brain_channels(recording) == ["C3", "Foo", "C4"]
    assert "flat or empty: C4" in notes_of(recording)


@pytest.mark.parametrize(
    ("name", "text", "columns"),
    [
        ("latencies.csve", "name = signal\nLatency, Event\n120,1\n370,2\n", "Latency, Event"),
        ("directions.csv", "trial,direction\n1,Left\n2,Right\n3,Left\n", "trial,direction"),
    ],
)
def test_a_cue_file_without_onsets_is_named_with_its_columns(saved, name, text, columns):
    with pytest.raises(BciError, match=f"{name}.*{columns}.*onset"):
        opened(saved(CLEAN), labels=str(saved(text, name)))


@pytest.mark.parametrize("odd", ["", "nan", '"1.5"', "−2"])
def test_a_long_table_reads_alike_by_the_fast_and_the_careful_way(saved, monkeypatch, odd):
    monkeypatch.setattr("online_bci.text._BLOCK_CHARACTERS", 400)
    lines = CLEAN.splitlines()
    lines[350] = f"3.49,{odd},7,left"
    recording = opened(saved("\n".join([*lines, "4.00,1"])))
    expected = VALUES.copy()
    expected[349] = {'"1.5"': 1.5, "−2": -2}.get(odd, np.nan), 7
    assert np.array_equal(samples_of(recording), expected, equal_nan=True)
    assert cues_of(recording) == [(100, "Füße"), (300, "left")]
    with pytest.raises(BciError, match="line 351: 5 cells"):
        opened(saved("\n".join([*lines[:350], "3.49,1,2,3,4", *lines[351:]])))


def test_a_column_for_each_cue_and_a_counter_under_a_name_of_its_own(saved):
    rows = np.c_[VALUES, np.arange(400) % 256, np.repeat([[0, 0], [1, 0], [0, 0], [0, 1]], 100, 0)]
    recording = opened(
        saved(table(rows, "Sample_Frequency_(Hz) =,300\nC3,C4,ADC_Sequence,left,right"))
    )
    assert (recording.rate_hz, cues_of(recording)) == (300, [(100, "left"), (300, "right")])
    assert [use.role for use in recording.columns] == ["signal", "signal", "clock", "cue", "cue"]
