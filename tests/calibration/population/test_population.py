"""Simulated people, unless a test takes the ``data`` fixture."""

import json
import re
import threading
from dataclasses import replace
from pathlib import Path

import mne
import numpy as np
import pytest
from typer.testing import CliRunner

from calibration import calibrate, evaluate, starter
from calibration.configuring import with_defaults
from calibration.data.recorded import RecordedTrials
from calibration.data.windows import alignment_groups
from calibration.evaluation import score_model
from calibration.fitting import fit_model, unvalidated
from calibration.methods.learner import choose_learner
from calibration.pooling import combine, person_statistics
from calibration.population.file import SHIPPED, load_population, population_path, save_population
from calibration.report.electrodes import break_down
from calibration.report.page import render_report
from calibration.scoring.outcomes import coarse
from calibration.settings import DecisionSettings, Settings
from calibration.starting import first_seconds
from online_bci import BciError, load_model, open_recording, save_model
from online_bci.cli.main import make_app
from online_bci.lsl.replay import Replay
from online_bci.offline import score_recording
from online_bci.recordings.options import ReadOptions
from online_bci.simulation.recording import simulate
from tests.simulated_files import save_fif


def person(number=0, seed=0, n_trials=20, n_channels=16, **options):
    options = {"rate_hz": 100, "modulation": 1.0} | options
    return simulate(person=number, seed=seed, n_trials=n_trials, n_channels=n_channels, **options)


@pytest.fixture(scope="module")
def training():
    return [person(seed=seed, n_channels=40) for seed in (0, 1)]


@pytest.fixture(scope="module")
def unseen():
    """Guessing gets 75% of these 60 trials right less than once in 10,000."""
    return person(seed=2, n_trials=60, n_channels=40)


def accuracy(model, recording):
    return score_model(coarse(model, 0.5), [recording]).score.accuracy


def fitted(runs, **settings):
    return unvalidated(runs, Settings(**settings))[0]


def renamed(recording, names):
    channels = tuple(names.get(name, name) for name in recording.channels)
    return replace(recording, channels=channels, positions={})


def command(*arguments):
    arguments = list(map(str, arguments))
    return CliRunner().invoke(make_app(arguments[0]), arguments, catch_exceptions=False).stdout


def test_the_shipped_population_is_small_credited_and_validated():
    population = load_population(SHIPPED)
    assert population_path(SHIPPED).stat().st_size < 500_000
    assert population.n_people == 48
    assert "PhysioNet" in population.credit
    assert [one.n_channels for one in population.validations] == [3, 8, 16, 28]


def test_a_starter_model_needs_no_cue_and_says_that_it_is_untested(training, unseen):
    model = starter(replace(first_seconds(training[0], 30), events=()))
    assert accuracy(model, unseen) >= 0.75
    assert "untested on this person" in model.provenance["starter"]
    assert "% of 48 people" in model.provenance["starter"]
    backwards = starter(first_seconds(training[0], 30), classes=["right", "left"])
    assert backwards.classes == ("right", "left")
    np.testing.assert_allclose(backwards.head.bias, -model.head.bias)


@pytest.mark.parametrize("rate_hz", [64, 1000])
def test_it_serves_three_electrodes_at_any_rate(rate_hz):
    run = person(n_trials=60, n_channels=3, rate_hz=rate_hz, modulation=1.5)
    assert accuracy(starter(first_seconds(run, 30)), run) >= 0.75


def test_electrodes_between_the_usual_places_stand_in_for_them(training):
    between = renamed(training[0], {"C3": "CCP3h", "C4": "CCP4h"})
    assert starter(between, max_channels=3).channels == ("CCP3h", "CCP4h", "Cz")


def test_a_crown_needs_no_cz_and_is_told_which_contacts_to_mend():
    crown = ["CP3", "C3", "F5", "PO3", "PO4", "F6", "C4", "CP4"]
    run = person(n_channels=8)
    run = renamed(run, dict(zip(run.channels, crown, strict=True)))
    assert {"C3", "C4", "CP3", "CP4"} <= set(starter(run).channels)
    loose = replace(run, read=lambda *span: run.read(*span) * [0, 1, 1, 1, 1, 1, 1, 0])
    with pytest.raises(BciError, match="Mend the contact of CP3, CP4") as refusal:
        starter(loose)
    assert "Cz" not in str(refusal.value)


@pytest.mark.parametrize(
    ("channels", "remedy"),
    [("Fp1 Fp2 C3 C4 P7 P8 O1 O2", "Add Cz;"), ("F3 F4 FC5 FC6 T7 T8 O1", "Add C3, C4, Cz;")],
)
def test_a_montage_that_misses_the_motor_strip_is_told_what_to_add(training, channels, remedy):
    with pytest.raises(BciError, match=remedy):
        starter(training[0], channels=channels.split())
    model, notes = unvalidated(training[:1], Settings(channels=tuple(channels.split())))
    assert remedy in notes[-1]
    assert model.id == fitted(training[:1], channels=tuple(channels.split()), prior="none").id


@pytest.mark.parametrize(
    ("settings", "problem"),
    [
        ({"method": "alap"}, "cannot start from a population"),
        ({"classes": {"left": "up", "right": "down"}}, "has the classes left, right"),
        ({"band": (13, 30)}, "needs the band 8-30 Hz"),
        ({"max_channels": 2}, "needs 3 electrodes"),
        ({"prior": "nobody.json"}, "There is no population"),
    ],
)
def test_a_population_that_is_asked_for_must_apply(training, settings, problem):
    with pytest.raises(BciError, match=problem):
        fitted(training[:1], **{"prior": SHIPPED} | settings)


def test_too_little_signal_is_refused(training):
    with pytest.raises(BciError, match="needs 10 s"):
        starter(first_seconds(training[0], 6))


def test_calibration_builds_on_it_and_the_report_tells_what_each_part_adds(training, unseen):
    result = calibrate(training, max_channels=16)
    assert result.model.provenance["population"] == SHIPPED
    assert len(result.model.channels) == 16
    assert accuracy(result.model, unseen) >= 0.75
    breakdown = break_down(result)
    assert list(breakdown.sources) == ["The population alone", "This person alone", "Both"]
    assert breakdown.sources["Both"] == pytest.approx(result.score.accuracy, abs=0.1)
    assert breakdown.montages[0].added == ["C3", "C4", "Cz"]
    assert {name for one in breakdown.montages for name in one.added} == {*result.model.channels}


@pytest.mark.parametrize("prior", ["auto", "none"])
def test_the_engine_gives_the_scores_that_the_fit_was_trained_on(prior, training):
    settings = with_defaults(Settings(prior=prior, decisions=DecisionSettings(adapt=False)))
    source = RecordedTrials(training[:1], settings)
    model, fit = fit_model(source, choose_learner(source, settings), source.everything())
    track = score_recording(coarse(model, 0.5), training[0])
    ends = [np.arange(trial.start + 100, trial.stop + 1, 50) for trial in source.trials]
    engine = track.scores[np.searchsorted(track.samples, ends)]
    np.testing.assert_allclose(engine, fit.scores, atol=0.02 * fit.scores.std())


def test_no_adapt_fixes_the_reference(training, unseen):
    assert not fitted(training[:1], decisions=DecisionSettings(adapt=False)).adapts
    short, model = first_seconds(unseen, 40), fitted(training[:1])
    moving, fixed = (evaluate(model, short, adapt=adapt).outcomes for adapt in (True, False))
    np.testing.assert_array_equal(moving[0].scores, fixed[0].scores)
    assert not np.array_equal(moving[-1].scores, fixed[-1].scores)


def test_yesterdays_model_aligns_itself_to_another_cap(training, unseen):
    gains = np.exp(np.random.default_rng(0).normal(0, 0.15, 40))
    gains[0] *= 1.4  # C3
    today = replace(unseen, read=lambda start, stop: unseen.read(start, stop) * gains)
    assert accuracy(fitted(training), today) >= 0.75


def test_the_persons_trials_overrule_a_population_that_has_them_backwards(training, unseen):
    assert accuracy(fitted(training, classes={"left": "right", "right": "left"}), unseen) >= 0.75


def test_more_trials_teach_a_persons_own_frequencies():
    """The classes differ in two narrow bands, which the population takes as one."""

    def day(seed, n_trials):
        run = person(seed=seed, n_trials=n_trials, n_channels=3, modulation=0)
        samples, time = run.read(0, run.n_samples).copy(), np.arange(400) / 100
        for cue in run.events:
            wave = np.sin(2 * np.pi * (9 if cue.label == "left" else 12.5) * time)
            samples[cue.sample : cue.sample + 400, 0] += 6 * wave
        return replace(run, read=lambda start, stop: samples[start:stop])

    days, test = [day(seed, 12 if seed == 0 else 80) for seed in range(3)], day(9, 100)
    few, many = (accuracy(fitted(runs), test) for runs in (days[:1], days))
    assert many > max(0.9, few)


def test_real_people_gain_from_three_days(data):
    options, shares = ReadOptions(rate=125, channel_names=("C3", "Cz", "C4")), []
    for name in ("B05", "B07"):
        days = [open_recording(path, options) for path in sorted(data.glob(f"graz-2b/{name}*"))]
        models = (
            fitted(runs, classes={"1": "left", "2": "right"}) for runs in (days[:1], days[:3])
        )
        shares.append([score_model(coarse(m, 0.5), days[3:]).score.accuracy for m in models])
    first, three = np.mean(shares, axis=0)
    assert three > max(first, 0.8)


def elsewhere(seed, sites):
    """The strip is simulated with no effect of the task, and the effect is put at the sites."""
    strip, other = (person(0, seed + k, 60, 8, modulation=m) for k, m in ((9, 0), (0, 1)))
    names = (*strip.channels, *sites)
    samples = np.hstack([run.read(0, run.n_samples) for run in (strip, other)])
    return replace(
        other, channels=names, kinds=("eeg",) * 16, positions={}, read=lambda a, b: samples[a:b]
    )


def test_a_pattern_away_from_the_motor_strip_is_found_and_named():
    back = "O1", "O2", "Oz", "PO7", "PO8", "O9", "O10", "Iz"
    result = calibrate(elsewhere(0, back))
    assert accuracy(result.model, elsewhere(1, back)) >= 0.75
    assert "away from the motor cortex" in result.score.caveats[0]
    assert fitted([elsewhere(0, back)]).provenance["caveats"] == list(result.score.caveats)


def test_the_eyes_and_the_jaw_are_no_pattern():
    rim = "AF7", "AF8", "Fpz", "F9", "F10", "FT9", "T9", "T10"
    assert not set(rim) & set(fitted([elsewhere(0, rim)]).channels)


def test_sparse_filters_follow_the_population_when_the_trials_say_nothing(unseen):
    blank = person(n_channels=40, n_trials=12, modulation=0)
    model = fitted([blank], method="sparse-csp", prior=SHIPPED, cardinality=4, filters=1)
    strongest = [model.channels[c] for c in abs(model.branches[0].weights[0]).argmax(axis=0)]
    assert strongest[0] in ("C3", "CP3")
    assert strongest[1] in ("C4", "CP4")


def test_a_population_may_have_any_classes_and_people_who_lack_an_electrode(tmp_path):
    classes, settings = ("feet", "grasp", "down"), Settings()
    runs = [person(number, number, 24, classes=classes) for number in range(1, 5)]
    runs[0] = renamed(runs[0], {"Pz": "X1"})
    save_population(combine([person_statistics([run], settings) for run in runs]), tmp_path / "lab")
    new = person(9, 9, 60, classes=classes)
    assert accuracy(starter(first_seconds(new, 60), prior=tmp_path / "lab"), new) >= 0.6
    two = fitted([person(9, 10, classes=classes[:2])], prior=str(tmp_path / "lab"))
    assert two.classes == ("feet", "grasp")
    assert two.branches[0].alignment


@pytest.mark.parametrize(
    ("old", "new", "problem"),
    [
        ('"version":2', '"version":3', "Upgrade online-bci"),
        ('"credit"', '"mood":1,"credit"', "unknown field `mood`"),
        ('"channels":["C3",', '"channels":[', "do not fit"),
        ('"reference":[[', '"reference":[["x",', "damaged"),
        ("online-bci population", "something", "is not a population"),
    ],
)
def test_a_damaged_or_newer_file_is_refused(tmp_path, old, new, problem):
    (tmp_path / "file").write_text(population_path(SHIPPED).read_text().replace(old, new, 1))
    with pytest.raises(BciError, match=problem):
        load_population(tmp_path / "file")


@pytest.mark.parametrize("version", [1, 2])
def test_a_file_of_each_version_still_serves(version, training, unseen):
    stored = Path(__file__).with_name(f"population_{version}.json")
    assert accuracy(fitted(training, prior=str(stored)), unseen) >= 0.75
    assert accuracy(starter(first_seconds(training[0], 60), prior=stored), unseen) >= 0.75


def test_a_run_of_one_class_is_not_whitened_by_itself(training):
    lefts = tuple(event for event in training[1].events if event.label == "left")
    source = RecordedTrials([training[0], replace(training[1], events=lefts)], Settings())
    assert len(set(alignment_groups(source, source.everything().index))) == 1


def test_prior_leaves_people_out_and_counts_nobody_twice(tmp_path):
    files = [
        save_fif(person(number, 2 * number + run, 14, 8), tmp_path / f"S{number}-run{run}.fif")
        for number in range(3)
        for run in range(2)
    ]
    built = json.loads(command("prior", *files, "-o", tmp_path / "lab.json", "--json"))
    assert (built["n_people"], built["n_trials"]) == (3, 84)
    assert built["validations"][0]["accuracy"] > 0.7
    raw = mne.io.read_raw_fif(files[0], verbose="error").load_data(verbose="error")
    copy = mne.io.RawArray(raw.get_data(), raw.info, verbose="error").set_annotations(
        raw.annotations
    )
    result = calibrate(copy, prior=tmp_path / "lab.json")
    (caveat,) = result.score.caveats
    assert "The population was built from" in caveat and caveat in result.notes
    page = render_report(result, "m.bci")
    assert page.index("The population was built from") < page.index("Cross-validated")
    assert "every choice made inside" not in page
    save_model(
        starter(person(7, 50, n_channels=8), prior=tmp_path / "lab.json"), tmp_path / "m.bci"
    )
    printed = command("evaluate", tmp_path / "m.bci", files[3])
    assert re.search("Accuracy.*Warning +The population was built.*Verdict", printed, re.S)
    assert not evaluate(load_model(tmp_path / "m.bci"), person(7, 51, n_channels=8)).score.caveats

    study = "compare", "--leave-out", "person", "--jobs", 1, "--json", "-o", tmp_path / "study"
    copy = save_fif(open_recording(files[0]), tmp_path / "S9-run0.fif")
    for arguments in (study, ("prior", "-o", tmp_path / "lab.json")):
        with pytest.raises(BciError, match="one person would count as two"):
            command(*arguments, *files, copy)
    with pytest.raises(BciError, match="is not a population, and would be overwritten"):
        command("prior", *files[1:], "-o", files[0])


def test_a_starter_model_from_a_live_stream(tmp_path, training, unseen):
    replay = Replay(training[0], "cap", speed=8)
    sender = threading.Thread(target=lambda: (replay.wait_for_consumer(), replay.play(loop=True)))
    sender.start()
    try:
        printed = command("starter", "--stream", "cap", "--seconds", 20, "-o", tmp_path / "m.bci")
    finally:
        replay.stop()
        sender.join()
        replay.close()
    assert "untested on this person" in printed
    assert accuracy(load_model(tmp_path / "m.bci"), unseen) >= 0.75


def test_a_person_of_the_shipped_population_is_known_in_any_container(data):
    raw = mne.io.read_raw_edf(data / "physionet/S001R04.edf", preload=True, verbose="error")
    events, codes = mne.events_from_annotations(raw, {"T1": 1, "T2": 2}, verbose="error")
    epochs = mne.Epochs(raw, events, codes, 0, 4, baseline=None, preload=True, verbose="error")
    for given in (raw.copy().resample(128, verbose="error"), epochs):
        score = calibrate(given, classes={"T1": "left", "T2": "right"}).score
        assert any("population was built from" in caveat for caveat in score.caveats)


def test_a_real_person_on_another_amplifier(data):
    """Guessing gets 70% of these 100 trials right less than once in 10,000."""
    names = ("C3", "C4", "Cz", "FC1", "FC2", "FC5", "FC6", "CP1", "CP2", "CP5", "CP6")
    paths = sorted(data.glob("labrecorder/*.xdf"))[1:]
    runs = [open_recording(path, ReadOptions(channel_names=names)) for path in paths]
    model = starter(first_seconds(runs[0], 30), classes={"2": "left", "3": "right"})
    assert score_model(coarse(model, 0.5), runs).score.accuracy >= 0.7
