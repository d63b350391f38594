import json
from dataclasses import replace

import msgspec
import numpy as np
import pytest

from calibration import calibrate, evaluate
from calibration.configuring import make_settings
from calibration.paradigms.self_paced.thresholds import _tail
from calibration.paradigms.self_paced.tiles import blocks_of_time, cut_tiles
from calibration.report.page import render_report
from calibration.scoring.events import (
    BudgetScore,
    EvidenceTrack,
    assess_events,
    poisson_interval,
    score_events,
)
from online_bci import BciError, decode_recording
from online_bci.assessment import wilson_interval
from online_bci.model.parts import Task
from online_bci.offline import ScoreTrack
from online_bci.recordings.recording import Event
from online_bci.simulation.recording import simulate
from tests.decoding.test_evidence import self_paced_model, stretches
from tests.program import call
from tests.simulated_files import save_fif

EEG = {"n_channels": 16, "rate_hz": 100}
GRASP = {"classes": ["grasp"], "rest": "relax", "step": 0.25}
TASK = Task(classes=("grasp", "relax"), cues={"grasp": "grasp", "relax": "relax"})


def grasps(seed, n_trials=15, **options):
    return simulate(classes=["grasp"], n_trials=n_trials, rest_s=6, seed=seed, **EEG | options)


def plain_rest(seconds, seed):
    whole = simulate(classes=["rest"], n_trials=1, trial_s=seconds, rest_s=0, seed=seed, **EEG)
    return replace(whole, events=())


@pytest.fixture(scope="module")
def result():
    return calibrate([grasps(0), grasps(1), plain_rest(150, 2)], **GRASP)


def test_rest_is_the_time_outside_the_attempts_and_their_transitions():
    recording = replace(grasps(0), breaks=(2200,))
    cues = np.array([event.sample for event in recording.events])
    tiles = cut_tiles([recording], TASK, "relax", 100, 1000)
    covered = np.zeros(recording.n_samples, dtype=bool)
    for tile in tiles:
        assert not tile.start < 2200 < tile.stop
        if tile.label == 0:
            assert tile.cue <= tile.start < tile.stop <= tile.cue + 400
        else:
            covered[tile.start : tile.stop] = True
    since = np.arange(recording.n_samples)[:, None] - cues
    resting = ~((since >= 0) & (since < 500)).any(axis=1)
    assert not covered[~resting].any()
    assert covered[resting].mean() > 0.95


def test_the_tiles_of_an_attempt_stay_in_one_fold():
    tiles = cut_tiles([grasps(0), plain_rest(60, 1)], TASK, "relax", 100, 1000)
    blocks = blocks_of_time(tiles, 1, 4)
    assert sorted(np.concatenate(blocks)) == list(range(len(tiles)))
    attempts = [{tiles[i].cue for i in block if tiles[i].label == 0} for block in blocks]
    assert sorted(map(len, attempts)) == [3, 4, 4, 4]
    assert all({tiles[i].recording for i in block} == {0, 1} for block in blocks)


def test_each_start_of_a_command_is_true_wrong_or_false():
    model = self_paced_model(("left", "right", "relax"))
    cues = {10: "left", 20: "left", 30: "right", 40: "relax", 50: "relax"}
    events = tuple(Event(200 * second, label) for second, label in cues.items())
    left = stretches((0, 10), (4, 3), (0, 27), (4, 3), (0, 27), (4, 3), (0, 7))
    right = stretches((0, 20), (4, 3), (0, 57))
    scores = np.column_stack([left - right, left, right])
    states = np.where(np.arange(len(scores)) < 1500, "ok", "invalid")
    track = ScoreTrack(10 * np.arange(1, 1601), states, [()] * 1600, scores)
    recording = replace(plain_rest(1, 0), rate_hz=200.0, n_samples=16_000, events=events)
    score = score_events([EvidenceTrack(model, model.shaping.self_paced, recording, track)])
    assert (score.n_attempts, score.n_true, score.n_wrong, score.n_false) == (3, 1, 1, 2)
    assert score.by_command == {"left": 0.5, "right": 0.0}
    assert (score.n_rest_cues, score.rest_cue_share) == (2, 0.5)
    assert score.false_per_minute == pytest.approx(2)  # 80 s, less 15 of attempts and 5 invalid
    assert 0.5 < score.median_delay_s < 1.2


@pytest.mark.parametrize("threshold", [0.3, 0.8, 1.5])
def test_the_commands_that_are_counted_are_the_engines(threshold):
    model, rng = self_paced_model(("left", "right", "relax")), np.random.default_rng(0)
    paced = replace(model.shaping.self_paced, thresholds=np.full(3, threshold))
    model = replace(model, shaping=replace(model.shaping, self_paced=paced))
    left, right = np.repeat(rng.normal(0, 2, (2, 300)), 20, axis=1)
    states = np.where(rng.random(6000) < 0.01, "invalid", "ok")
    scores = np.column_stack([left - right, left, right])
    track = ScoreTrack(10 * np.arange(1, 6001), states, [()] * 6000, scores)
    recording = replace(plain_rest(1, 0), rate_hz=200.0, n_samples=60_000)
    counted = EvidenceTrack(model, paced, recording, track).commands(threshold)
    live = [{"left": 0, "right": 1}.get(label, -1) for label in track.shaped(model)[0]]
    assert counted.tolist() == live
    assert set(live) == {-1, 0, 1}


def test_the_consoles_slider_and_the_verdict_rest_on_the_left_out_folds(result):
    events, paced = result.score.events, result.model.shaping.self_paced
    assert paced.true_shares.tolist() == [point.true_share for point in events.curve]
    assert paced.true_shares[paced.budgets.tolist().index(1)] == events.true_share
    assert events.true_interval[0] < wilson_interval(events.true_share, events.n_attempts)[0]


def test_thresholds_are_set_at_the_step_at_which_they_run():
    found = calibrate(grasps(0, 8), method="csp", **GRASP | {"step": 0.05})
    assert np.diff(found.outcomes[-1].course_s).min() == pytest.approx(0.05)


def test_the_interval_of_a_rate_is_exact():
    assert poisson_interval(0, 2) == pytest.approx((0, 3.689 / 2), abs=1e-3)
    assert poisson_interval(10, 1) == pytest.approx((4.795, 18.390), abs=1e-3)


@pytest.mark.parametrize("allowed", [2, 8, 16])
def test_a_threshold_from_few_events_keeps_to_its_budget_on_average(allowed):
    rng, levels, rates = np.random.default_rng(0), np.linspace(0.4, 3, 40), []
    for _ in range(300):  # peaks of a Gaussian process, 150 of them on average
        peaks = rng.rayleigh(0.6, rng.poisson(150))
        threshold = _tail(levels, (peaks >= levels[:, None]).sum(axis=1), 1, np.array([allowed]))[0]
        rates.append(150 * np.exp(-(threshold**2) / 0.72))
    assert 0.75 < np.mean(rates) / allowed < 1.15


def test_the_labels_follow_the_attempts_and_evaluate_counts_the_same(result):
    test = grasps(3, 20)
    decisions = list(decode_recording(result.model, test))
    on = np.array([decision.label == "grasp" for decision in decisions])
    starts = np.array([d.sample for d in decisions])[on & ~np.r_[False, on[:-1]]]
    since = starts[:, None] - [event.sample for event in test.events]
    inside = (since > 0) & (since <= 500)
    score = evaluate(result.model, test).score.events
    assert score.n_true == inside.any(axis=0).sum() >= 12  # by chance, under 2
    assert score.n_false == (~inside.any(axis=1)).sum() <= 2  # 1.7 minutes at 1 a minute


def test_twenty_minutes_of_rest_with_changing_power_keep_to_the_budget(result):
    rest = plain_rest(600, 4)

    def changing(gain):
        gains = gain ** (np.arange(rest.n_samples)[:, None] / rest.n_samples)
        return replace(rest, read=lambda start, stop: rest.read(start, stop) * gains[start:stop])

    scores = [evaluate(result.model, changing(gain)).score for gain in (0.5, 2)]
    assert np.mean([score.events.false_per_minute for score in scores]) <= 1
    for score in scores:
        assert score.events.rest_minutes > 9.5
        assert score.events.false_per_minute <= 1.3  # ten events have a deviation of three
        assert score.events.commanded_share < 0.1
        assert (score.events.true_share, score.verdict) == (None, "undecided")


def test_a_grasp_is_held_for_twenty_seconds(result):
    held = simulate(classes=["grasp"], n_trials=8, trial_s=20, rest_s=20, seed=5, **EEG)
    decisions = list(decode_recording(result.model, held))
    since = np.array([d.sample for d in decisions])[:, None] - [e.sample for e in held.events]
    on = np.array([decision.label == "grasp" for decision in decisions])
    early, late = (
        on[((since > at) & (since <= at + 500)).any(axis=1)].mean() for at in (300, 1500)
    )
    assert late > max(0.5, 0.8 * early)  # some simulated attempts are too faint from the start


def test_without_adaptation_the_resting_level_stays(result):
    assert result.model.adapts
    assert not calibrate(grasps(0), adapt=False, method="csp", **GRASP).model.adapts


def test_the_report_shows_the_events(result):
    page = render_report(result, "grasp.bci")
    assert "True against false commands" in page
    assert f"{result.score.events.false_per_minute:.2f}" in page
    assert "bits a minute" not in page


def test_a_person_who_cannot_be_decoded_is_told_so_and_one_run_is_too_short():
    found = calibrate(grasps(0, 24, modulation=0), false_per_minute=0.4, dwell=0.3, **GRASP)
    assert found.score.verdict == "chance"
    assert "not useful" in found.score.advice
    assert found.model.shaping.self_paced.false_per_minute == 0.4
    assert any("too short to vouch" in note and "12.5 minutes" in note for note in found.notes)
    assert any(note.startswith("--dwell has no effect") for note in found.notes)


def test_the_verdict_names_a_budget_that_would_be_useful(result):
    curve = tuple(BudgetScore(b, b, share) for b, share in ((1, 0.3), (2, 0.45), (3, 0.6)))
    poor = {"true_share": 0.3, "true_interval": (0.2, 0.42), "false_interval": (0.5, 1.6)}
    events = msgspec.structs.replace(result.score.events, curve=curve, chance=0.08, **poor)
    verdict, advice, _ = assess_events(events)
    assert verdict == "weak"
    assert "person cannot meet it" in advice and "A budget of 3 would" in advice
    leaking = msgspec.structs.replace(events, false_interval=(1.2, 3.0))
    assert "Shown to exceed" in assess_events(leaking).advice


def test_the_fingers_preset_tells_three_commands_from_rest():
    """The pauses between these cues hold 24 s of rest, where one burst would set the threshold."""
    grid, fingers = {"n_channels": 16, "rate_hz": 500}, ["thumb", "index", "middle"]
    cued, test = (simulate("ecog", classes=fingers, n_trials=n, seed=n, **grid) for n in (24, 60))
    rest = simulate("ecog", classes=["rest"], n_trials=1, trial_s=130, rest_s=0, seed=124, **grid)
    model = calibrate([cued, replace(rest, events=())], config="ecog-fingers").model
    assert model.classes == ("thumb", "index", "middle", "rest")
    score = evaluate(model, test).score.events
    # From one calibration to another, it catches 84% on average, and 12% get a wrong finger too.
    assert score.true_share >= 0.7 and score.n_wrong <= 12
    assert score.false_per_minute <= 1


def test_the_commands_print_the_events(tmp_path):
    def run(*args):
        return call(*args).stdout

    runs = [save_fif(grasps(k, 8), tmp_path / f"S1-run{k}.fif") for k in range(2)]
    flags = "--classes", "grasp", "--rest", "relax", "--false-per-minute", "2", "--step", "0.25"
    model = tmp_path / "grasp.bci"
    assert "budget 2 false a minute" in run("calibrate", runs[0], *flags, "-o", model)
    assert "attempts gave their command" in run("evaluate", model, runs[1])
    last = json.loads(run("decode", model, runs[1]).splitlines()[-1])
    assert last["evidence"].keys() == {"grasp"}
    study = "--methods", "csp", "--jobs", "1", "-o", tmp_path / "study", "--json"
    table = json.loads(run("compare", *runs, *flags, *study))
    assert table["measure"] == "true_share"
    assert table["people"]["S1"]["csp"] == pytest.approx(table["events"][0]["true_share"])
    assert "false a minute" in (tmp_path / "study" / "summary.txt").read_text()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"classes": ["grasp"], "false_per_minute": 1}, "Name the class .* --rest"),
        ({"classes": {"grasp": "relax"}, "rest": "relaxx"}, "Give --rest relax"),
        ({"target": "C3", "rest": "relax"}, "must name a class"),
        (GRASP | {"false_per_minute": 0}, "false_per_minute"),
        (GRASP | {"epoch": (0.5, 9)}, "next to no rest"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(BciError, match=message):
        calibrate(grasps(0, 6), **settings)


def test_the_preset_follows_classes_that_call_rest_otherwise():
    assert make_settings("eeg-grasp", {}).rest == "relax"
    assert make_settings("eeg-grasp", {"classes": {"T1": "grasp", "T0": "idle"}}).rest == "idle"
    assert make_settings("eeg-grasp", {"target": ["force"]}).rest is None


def test_a_real_person_gets_most_grasps_within_the_budget(data):
    *training, test = sorted(data.glob("grasp-vs-rest/P03R?.edf"))
    model = calibrate(training, config="eeg-grasp", step=0.25).model
    score = evaluate(model, test).score.events
    assert score.n_true >= 10  # of 20; by chance, under 2
    assert score.false_interval[0] <= 1
    assert score.commanded_share < 0.1
