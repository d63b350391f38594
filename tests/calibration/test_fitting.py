"""What calibration leaves out, and that its score is honest. The data is simulated."""

import re
from dataclasses import replace

import mne
import msgspec
import numpy as np
import pytest
from sklearn.metrics import cohen_kappa_score

from calibration import calibrate
from calibration.data.folds import make_folds
from calibration.data.recorded import RecordedTrials
from calibration.data.task import Trial
from calibration.evaluation import evaluate
from calibration.fitting import cross_validated
from calibration.paradigms import paradigm_for
from calibration.scoring.outcomes import Outcome
from calibration.scoring.score import score_outcomes
from calibration.settings import Settings
from online_bci import BciError
from online_bci.assessment import bits_per_trial, wilson_interval
from online_bci.model.parts import Task
from online_bci.recordings.recording import from_array
from online_bci.simulation.recording import simulate
from online_bci.summary import score_rows

CSP = Settings(method="csp")


def edited(recording, edit):
    samples = recording.read(0, recording.n_samples)
    edit(samples)
    return replace(recording, read=lambda start, stop: samples[start:stop].copy())


def test_folds_go_by_run_or_by_time_and_share_no_samples(runs):
    assert make_folds(RecordedTrials(runs, CSP)).description == "by run, 3 folds"
    for settings in (Settings(classes=("left", "right"), epoch=(0.0, 8.0)), Settings(target="Cz")):
        source = paradigm_for(settings).read(runs[:1], settings)
        folds = make_folds(source)
        assert folds.description == "by 4 blocks of time"
        reach = source.window_starts[-1] + source.window_samples
        for training, test in folds.splits:
            ends = [
                np.array([source.trials[i].stop for i in part.index]) for part in (training, test)
            ]
            assert abs(ends[0][:, None] - ends[1]).min() >= reach


def test_classes_recorded_one_after_the_other_get_a_warning(runs):
    apart = [
        replace(run, events=tuple(e for e in run.events if e.label == label))
        for run, label in zip(runs, ("left", "right"), strict=False)
    ]
    one_class_each = cross_validated(apart, CSP)
    assert one_class_each.score.n_trials == 20
    assert one_class_each.model.shaping.adaptation is None
    assert any("drift can pass for skill" in note for note in one_class_each.notes)


def test_counters_clocks_and_dead_channels_are_named_and_unused(runs):
    def spoil(x):
        time = np.arange(len(x))
        x[:, 0] = time % 256
        x[:, 1] = 1.7e9 + time / 125 + np.random.default_rng(0).uniform(0, 0.004, len(x))
        x[:, 2] = np.nan
        x[:, 3] = 187_500
        x[:, 4] = np.random.default_rng(0).normal(0, 5000, len(x))

    result = cross_validated([edited(runs[0], spoil), runs[1]], Settings(method="car"))
    names = runs[0].channels
    assert result.model.channels == names[5:]
    reasons = ["a counter", "a counter", "NaN", "flat or railed", "far noisier"]
    notes = [note for note in result.notes if note.startswith("Channel")]
    for name, reason, note in zip(names[:5], reasons, notes, strict=True):
        assert f"{name} ({reason}" in note


def test_damaged_trials_are_not_trained_on_but_still_count(runs):
    cues = [event.sample for event in runs[0].events]

    def spoil(x):
        x[cues[3] + 200] = np.nan
        x[cues[8] + 200 : cues[8] + 300, 7] *= 100

    broken = replace(edited(runs[0], spoil), breaks=(cues[12] + 200,))
    result = cross_validated([broken, runs[1]], CSP)
    assert (result.score.n_trials, len(result.training)) == (39, 37)
    assert [word in " ".join(result.notes) for word in ("crosses a gap", "(NaN", "(artifact")] == [
        True
    ] * 3


def test_runs_may_order_their_channels_differently(runs):
    backwards = replace(
        runs[1],
        channels=tuple(name.upper() for name in runs[1].channels[::-1]),
        read=lambda start, stop: runs[1].read(start, stop)[:, ::-1],
    )
    assert (
        cross_validated([runs[0], backwards], CSP).model.id
        == cross_validated(runs[:2], CSP).model.id
    )


def test_an_odd_rate_is_left_out_by_name_or_refused_with_both_rates(runs):
    slow = replace(runs[2], name="slow.xdf", rate_hz=96.0)
    assert (
        "slow.xdf: left out, as it runs at 96 Hz"
        in cross_validated([*runs[:2], slow], CSP).notes[0]
    )
    with pytest.raises(BciError, match=r"runs at 125 Hz, slow\.xdf runs at 96 Hz"):
        cross_validated([runs[0], slow], CSP)


def test_a_trial_with_no_valid_window_counts_as_wrong(runs):
    model = cross_validated(runs[:2], CSP).model
    score = evaluate(model, [edited(runs[2], lambda x: x.fill(0))]).score
    assert (score.accuracy, score.n_undecided, score.better_than_chance) == (0, 20, False)


def test_positions_come_from_a_table_in_any_unit_or_from_a_grid(runs, tmp_path):
    names = [f"G{i}" for i in range(20)]
    run = from_array(runs[0].read(0, runs[0].n_samples), 125, names, runs[0].events)
    with pytest.raises(BciError, match="none is known for G0"):
        cross_validated([run], Settings(method="alap"))
    table = tmp_path / "grid.csv"
    table.write_text("name,x,y\n" + "".join(f"g{i},{i % 5 * 4},{i // 5 * 4}\n" for i in range(20)))
    weights = [
        cross_validated([run], Settings(method="alap", mains=50, **where)).model.branches[0].weights
        for where in ({"grid": (4, 5)}, {"electrodes": str(table)})
    ]
    np.testing.assert_allclose(*weights, atol=1e-6)


def test_the_interval_and_the_transfer_rate_match_worked_examples():
    assert wilson_interval(0.8, 10) == pytest.approx((0.4902, 0.9433), abs=1e-4)
    assert [bits_per_trial(p, 2) for p in (0.4, 0.9, 1)] == pytest.approx([0, 0.531, 1], abs=1e-3)


def test_markers_around_the_cue_are_not_guessed_to_be_classes(runs):
    def with_marker(label):
        extra = [
            replace(event, sample=event.sample - 100, label=label, duration_samples=0)
            for event in runs[0].events
        ]
        return replace(
            runs[0], events=tuple(sorted([*runs[0].events, *extra], key=lambda e: e.sample))
        )

    assert RecordedTrials([with_marker("BAD_blink")], CSP).task.classes == ("left", "right")
    with pytest.raises(BciError, match=r"Cannot tell.*beep \(20\)"):
        RecordedTrials([with_marker("beep")], CSP)


def outcome(label, scores, truth):
    scores, truth = np.array(scores, dtype=float), np.array(truth, dtype=float)
    return Outcome(Trial(0, 0, 1, label), scores, truth, len(scores), 0, np.empty(0), scores[:0])


def test_lopsided_classes_are_judged_by_the_mean_over_classes():
    def score(pairs):
        pairs = np.random.default_rng(0).permutation(pairs)
        outcomes = [outcome(true, np.eye(2)[[said]], np.eye(2)[[true]]) for true, said in pairs]
        return score_outcomes(Task(classes=("a", "b")), outcomes)

    good = score([(0, 0)] * 64 + [(0, 1)] * 16 + [(1, 1)] * 16 + [(1, 0)] * 4)
    assert (good.accuracy, good.chance, good.better_than_chance) == (0.8, 0.8, True)
    assert not score([(0, 0)] * 80 + [(1, 0)] * 20).better_than_chance


def test_a_cross_validated_verdict_allows_for_luck_that_the_folds_share():
    pairs = [(i % 2, i % 2 if i < 32 else 1 - i % 2) for i in range(48)]
    outcomes = [outcome(true, np.eye(2)[[said]], np.eye(2)[[true]]) for true, said in pairs]
    fresh, folded = (
        score_outcomes(Task(classes=("a", "b")), outcomes, folds=f) for f in (False, True)
    )
    assert (fresh.verdict, fresh.better_than_chance) == ("weak", True)
    assert (folded.verdict, folded.better_than_chance) == ("undecided", False)
    assert fresh.interval[0] > fresh.chance > folded.interval[0]


@pytest.mark.parametrize("folds", [False, True])
@pytest.mark.parametrize("sizes", [(10, 10), (20, 20), (30, 10)])
def test_the_verdict_follows_from_the_one_interval_that_is_printed(sizes, folds):
    truth = np.random.default_rng(0).permutation(np.repeat([0, 1], sizes))
    for n_right in range(len(truth) + 1):
        said = np.where(np.arange(len(truth)) < n_right, truth, 1 - truth)
        pairs = zip(truth, said, strict=True)
        outcomes = [outcome(a, np.eye(2)[[b]], np.eye(2)[[a]]) for a, b in pairs]
        score = score_outcomes(Task(classes=("a", "b")), outcomes, folds=folds)
        text = " ".join(score_rows(msgspec.to_builtins(score)).values())
        (printed,) = re.findall(r"interval (\d+)% to (\d+)%; chance (\d+)%", text)
        low, high, chance = map(int, printed)
        if low != chance and high != 70:  # else rounding hides the side
            verdicts = ["control", "weak"] if low > chance else ["chance"]
            assert score.verdict in (["undecided"] if low < chance and high > 70 else verdicts)
        assert score.kappa == pytest.approx(cohen_kappa_score(truth, said))


@pytest.mark.parametrize("n_runs", [1, 3])
def test_classes_in_the_same_blocks_of_every_run_are_confounded(n_runs):
    def drifting(seed):
        run = simulate(n_channels=8, rate_hz=64, n_trials=24, modulation=0, seed=seed)
        cues = (replace(cue, label="ab"[i >= 12]) for i, cue in enumerate(run.events))
        gain = np.linspace(1, 1.3, run.n_samples)
        drifted = edited(run, lambda x: np.multiply(x[:, 0], gain, out=x[:, 0]))
        return replace(drifted, events=tuple(cues))

    score = calibrate([drifting(seed) for seed in range(n_runs)], method="csp").score
    assert (score.verdict, score.better_than_chance) == ("confounded", False)


def test_a_few_windows_prove_nothing():
    outcomes = [outcome(0, [[i], [i + 1]], [[i], [i + 2]]) for i in range(4)]
    assert score_outcomes(Task(outputs=("y",)), outcomes).interval == (-1, 1)


def test_what_a_file_marks_as_bad_is_left_out(runs):
    cue = runs[1].events[4]
    marked = replace(
        runs[1],
        kinds=("eeg",) * 19 + ("other",),
        events=(*runs[1].events, replace(cue, label="BAD_muscle", duration_samples=100)),
    )
    source = RecordedTrials([runs[0], marked], CSP)
    assert (len(source.trials), source.channels) == (39, runs[0].channels[:19])
    assert len(RecordedTrials([marked], Settings(grid=(4, 5))).points) == 19


def test_the_labelled_share_is_what_evaluate_finds():
    """A model that knows little is sure of itself until its probabilities are rescaled."""
    weak = [
        simulate(n_channels=20, rate_hz=125, n_trials=16, modulation=0.3, seed=s) for s in range(4)
    ]
    for shaping in ({"threshold": 0.75}, {"threshold": 0.6, "dwell": 0.35}):
        result = calibrate(weak[:3], method="csp", **shaping)
        found = evaluate(result.model, weak[3]).score.labelled
        assert result.score.labelled == pytest.approx(found, abs=0.1)
        assert found < 0.6


def test_mne_objects_give_the_model_that_their_files_give(files):
    raws = [mne.io.read_raw_fif(path, verbose="error") for path in files]
    ours, theirs = (calibrate(given[:2], method="csp", band=(8, 28)) for given in (files, raws))
    assert ours.model.id == theirs.model.id
    assert evaluate(ours.model, raws[2]).score == evaluate(ours.model, files[2:]).score
    with pytest.raises(BciError, match=r"unknown key windw\. Did you mean window"):
        calibrate(raws, windw=2)
