"""A study over days, and the figures for its paper."""

import csv
import json
from dataclasses import replace

import mne
import numpy as np
import pytest
from scipy import stats
from sklearn.metrics import cohen_kappa_score

from calibration import calibrate, evaluate
from online_bci.simulation.recording import simulate
from tests.program import call, refused_call
from tests.simulated_files import save_fif

SWAPPED = {"left": "right", "right": "left"}


def day(person, seed, n_trials=14):
    return simulate(n_channels=8, rate_hz=100, n_trials=n_trials, person=person, seed=seed)


def swapped(recording):
    events = (replace(e, label=SWAPPED.get(e.label, e.label)) for e in recording.events)
    return replace(recording, events=tuple(events))


def with_lost_trials(recording, n_lost):
    """The amplifier gives nothing during the first few trials of the left hand."""
    samples = recording.read(0, recording.n_samples).copy()
    for event in [e for e in recording.events if e.label == "left"][:n_lost]:
        samples[event.sample : event.sample + 400] = 0
    return replace(recording, read=lambda start, stop: samples[start:stop])


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """P1's cues are swapped from day 2 on, which only a model that saw later days could know."""
    folder = tmp_path_factory.mktemp("days")
    recordings = {
        "P1-day1": day(1, 1),
        "P1-day2": swapped(day(1, 2)),
        "P1-day10": swapped(day(1, 3, 40)),
        "P2-day1": day(2, 4),
        "P2-day3": with_lost_trials(day(2, 5, 15), 3),
    }
    files = {name: save_fif(one, folder / f"{name}.fif") for name, one in recordings.items()}
    flags = "--leave-out", "later-days", "--methods", "csp", "--step", 0.25, "--jobs", 1, "--json"
    printed = call("compare", *files.values(), *flags, "-o", folder)
    assert "Person P2, days day1 (P2-day1.fif), day3 (P2-day3.fif)" in printed.stderr
    return files, folder, json.loads(printed.stdout)


def test_each_day_is_scored_by_the_days_before_it(study):
    files, _, table = study
    assert [(row["person"], row["day_number"], row["day"]) for row in table["days"]] == [
        ("P1", 2, "day2"),
        ("P1", 3, "day10"),
        ("P2", 2, "day3"),
        (None, 2, None),
        (None, 3, "day10"),
    ]
    assert table["days"][0]["score"] < 0.3
    assert table["recordings"][0] == {"path": str(files["P1-day1"]), "person": "P1", "day": "day1"}


def test_a_persons_figures_match_their_definitions(study):
    files, _, table = study
    model = calibrate(files["P2-day1"], method="csp", step=0.25).model
    evaluation = evaluate(model, files["P2-day3"])
    assert evaluation.score.n_undecided == 3
    cued = np.array([one.trial.label for one in evaluation.outcomes])
    chosen = [
        np.log(one.scores).mean(axis=0).argmax() if len(one.scores) else -1
        for one in evaluation.outcomes
    ]
    right = cued == chosen
    wilson = stats.binomtest(right.sum(), len(right)).proportion_ci(method="wilson")
    row = table["scores"][1]
    assert row["score"] == pytest.approx(right.mean())
    assert row["interval"] == pytest.approx(tuple(wilson), abs=1e-4)
    assert row["kappa"] == pytest.approx(cohen_kappa_score(cued, chosen))
    by_class = [right[cued == label].mean() for label in (0, 1)]
    assert row["balanced_accuracy"] == pytest.approx(np.mean(by_class))


def test_trials_are_pooled_within_a_person_and_people_count_once(study):
    first, second, mean = study[2]["scores"]
    days = [row["score"] for row in study[2]["days"][:2]]
    assert first["score"] == pytest.approx(np.average(days, weights=[14, 40]))
    for key in ("score", "balanced_accuracy", "kappa"):
        assert mean[key] == pytest.approx((first[key] + second[key]) / 2)
    interval = stats.ttest_1samp([first["score"], second["score"]], 0).confidence_interval()
    assert mean["interval"] == pytest.approx(np.clip(interval, 0, 1))


def test_the_files_hold_the_same_figures(study):
    _, folder, table = study
    scores, folds = (
        list(csv.DictReader((folder / name).read_text().splitlines()))
        for name in ("scores.csv", "results.csv")
    )
    kappas = [row["kappa"] for row in (*table["scores"], *table["days"])]
    assert [float(row["kappa"]) for row in scores] == kappas
    assert [float(row["kappa"]) for row in folds] == kappas[3:6]
    assert ",".join(folds[0]).startswith(
        "person,left_out,method,n_trials,accuracy,window_accuracy,correlation,r2,chance,"
        "n_channels,error,version,"
    )
    text = (folder / "summary.txt").read_text()
    assert all(f"{kappa:z.2f}\n" in text for kappa in kappas)


def test_days_that_share_part_of_their_signal_are_refused(study, tmp_path):
    raw = mne.io.read_raw_fif(study[0]["P1-day10"], verbose="error")
    files = [tmp_path / f"P1-day{number}.fif" for number in (1, 2)]
    raw.save(files[0], tmax=150, verbose="error")
    raw.save(files[1], tmin=100, verbose="error")
    assert "do not overlap" in refused_call(
        "compare", *files, "--leave-out", "later-days", "-o", tmp_path / "out"
    )
