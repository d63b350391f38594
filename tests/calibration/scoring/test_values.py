"""A continuous target from the recording to the printed score, the report and a study."""

import base64
import csv
import json
import re
from dataclasses import replace
from xml.etree import ElementTree

import mne
import numpy as np
import pytest

from calibration import calibrate, evaluate
from calibration.report.page import render_report
from online_bci import BciError, save_model
from online_bci.simulation.recording import simulate
from tests.program import call

FINGERS = ("thumb", "index")
QUICK = {"target": FINGERS, "window": 0.25, "method": "sparse-spoc", "filters": 1}


def glove(seed, n_trials=20, **more):
    options = {"n_channels": 16, "rate_hz": 500, "trial_s": 1.0, "rest_s": 1.0} | more
    return simulate("ecog", classes=FINGERS, n_trials=n_trials, seed=seed, **options)


def unknown(recording, start_s, stop_s):
    def without(read):
        values = read().copy()
        values[round(start_s * recording.rate_hz) : round(stop_s * recording.rate_hz)] = np.nan
        return lambda: values

    return replace(recording, extras={k: without(v) for k, v in recording.extras.items()})


def command(*words):
    return call(*words).stdout


@pytest.fixture(scope="module")
def result():
    return calibrate(unknown(glove(0), 20, 24), **QUICK)


@pytest.fixture(scope="module")
def days(tmp_path_factory):
    paths = [tmp_path_factory.mktemp("P1") / f"P1-day{day}.fif" for day in (1, 2)]
    for seed, path in enumerate(paths):
        run = glove(seed)
        info = mne.create_info(
            [*run.channels, "thumb", "=index"], 500, ["ecog"] * 16 + ["misc"] * 2
        )
        samples = np.c_[run.read(0, run.n_samples) * 1e-6, *(run.extras[f]() for f in FINGERS)]
        mne.io.RawArray(samples.T, info, verbose=False).save(path, verbose="error")
    return paths


def picture(page, title):
    found = re.search(rf'base64,([\w+/=]+)" alt="{title}', page)
    return ElementTree.fromstring(base64.b64decode(found[1]))


def test_inspect_prints_each_output_and_its_range(result, tmp_path):
    save_model(result.model, path := tmp_path / "m.bci")
    text = command("inspect", path)
    assert re.search(r"Range +thumb 0\.0+ to [\d.]+, index", text)
    assert re.search(r"index: control\. r 0\.\d\d \(.*RMS error.*delay [+-]0\.\d\d\d s", text)
    fields = json.loads(command("inspect", path, "--json"))
    assert fields["ranges"] == dict(zip(FINGERS, result.model.ranges.tolist(), strict=True))


def test_the_report_leaves_gaps_and_plots_the_score_against_the_contacts(result):
    page = render_report(result, "m.bci")
    lines = picture(page, "Decoded against true").findall("{*}polyline")
    traces = [line for line in lines if line.get("points").count(",") > 10]
    assert len(traces) == 8  # two outputs, true and decoded, before and after the gap
    assert "Cross-validated R²" in picture(page, "Score against the number of contacts").itertext()
    assert f"the whole model uses {len(result.model.channels)} of 16" in page


def test_a_given_cardinality_says_how_to_get_the_curve():
    page = render_report(calibrate(glove(0, 6), **QUICK, cardinality=1), "m.bci")
    assert "calibrate with --cardinality cv" in page


def test_time_without_a_target_is_not_lost_signal(result):
    score = evaluate(result.model, unknown(glove(1), 15, 99)).score
    assert (score.n_undecided, score.duration_s) == (0, pytest.approx(15, abs=1))
    with pytest.raises(BciError, match="known at no time"):
        evaluate(result.model, unknown(glove(1, 2), 0, 99))


def test_a_long_run_is_scored_between_its_tiles_too(monkeypatch):
    monkeypatch.setattr("calibration.data.tiles._MAX_TILES", 60)
    score = calibrate(glove(0), **QUICK, cardinality=3).score
    assert score.duration_s > 2 * 0.25 * score.n_trials


@pytest.mark.parametrize(
    ("kind", "settings", "advice"),
    [
        ("eeg", {"band": (8, 30)}, "8-30 Hz. If this is ECoG, give --signal ecog or --band 60 200"),
        ("ecog", {"band": (35, 45)}, "35-45 Hz. Leave out --band"),
        ("ecog", {"band": (35, 45), "target": None, "epoch": (0, 1)}, "35-45 Hz. Leave out --band"),
    ],
)
def test_a_poor_score_names_the_band(kind, settings, advice, result):
    run = replace(glove(0, modulation=0), kinds=(kind,) * 16)
    assert advice in calibrate(run, **{"target": "thumb", "method": "car"} | settings).score.advice
    assert "band" not in result.score.advice


def test_calibrate_gives_each_outputs_score_as_json(days, tmp_path):
    flags = "--target", "thumb", "--method", "car", "--no-report", "--json"
    fields = json.loads(command("calibrate", days[0], "-o", tmp_path / "m.bci", *flags))
    assert fields["outputs"] == ["thumb"]
    assert fields["by_output"]["thumb"]["interval"] == fields["interval"]


def test_a_study_of_values(days, tmp_path):
    study = "compare", *days, "--config", "ecog-regression", "--target", "thumb,=index"
    study += "--band", "60", "200", "--methods", "car,sparse-spoc", "--jobs", 1, "-o", tmp_path
    table = json.loads(command(*study, "--json"))
    first = table["scores"][0]
    assert table["measure"] == "correlation"
    assert 0 < first["interval"][0] < first["score"] < first["interval"][1]
    row = next(csv.DictReader((tmp_path / "scores.csv").read_text().splitlines()))
    assert float(row["r2:=index"]) == first["outputs"]["=index"]["r2"]
    cached = {path: path.stat().st_mtime_ns for path in (tmp_path / "cache").iterdir()}
    text = command(*study, "--leave-out", "run")
    assert "sparse-spoc by output" in text
    assert "trials" not in text
    assert {path: path.stat().st_mtime_ns for path in (tmp_path / "cache").iterdir()} == cached
    with pytest.raises(BciError, match="run, day or later-days"):
        command(*study, "--leave-out", "person")
