from dataclasses import replace
from itertools import groupby, pairwise

import numpy as np
import pytest

from online_bci import BciError, Decoder, load_model
from online_bci.decoding.decision import evidence_needed
from online_bci.decoding.evidence import against_rest
from online_bci.decoding.shaping import Shaper
from online_bci.model.file import save_model
from online_bci.model.parts import Task
from online_bci.model.shaping import SelfPaced, Shaping
from tests.random_models import noise, random_model

STEPS_PER_S = 20
ATTEMPT = 2.5  # deviations of rest, as for the best of the recorded people


def self_paced_model(classes=("grasp", "relax"), seed=0, **changes):
    """A random model whose last class is rest. Its commands start at a level of 1.4."""
    n = len(classes) - 1
    fields = {
        "rest": classes[-1],
        "false_per_minute": 1.0,
        "budgets": [0.05, 1, 10],
        "thresholds": [2.1, 1.4, 0.3],
        "true_shares": [0.2, 0.7, 0.9],
        "centre": [0] * n,
        "spread": [1] * n,
        "limit": [3.5] * n,
        "idle_margin": 0.25,
    }
    paced = SelfPaced(**fields | changes)
    return random_model(seed, classes=classes, shaping=Shaping(self_paced=paced))


def stretches(*parts):
    """Scores from (level, seconds) pairs."""
    return np.concatenate([np.full(round(s * STEPS_PER_S), level) for level, s in parts])


def rest(seconds, seed):
    """Unit noise that lasts as long as a window, on top of a slower wander."""
    rng, n = np.random.default_rng(seed), seconds * STEPS_PER_S
    fast, slow = (
        np.convolve(rng.normal(size=n + k - 1), np.ones(k), "valid") / np.sqrt(k)
        for k in (STEPS_PER_S, 4 * STEPS_PER_S)
    )
    return 0.8 * fast + 0.6 * slow


def labels(scores, shaper=None, frozen=False):
    shaper = shaper or Shaper(self_paced_model())
    rows = np.reshape(scores, (len(scores), -1)).tolist()
    return [shaper.decide(row, frozen=frozen)[0] for row in rows]


def runs(found):
    return [(label, len(list(steps)) / STEPS_PER_S) for label, steps in groupby(found)]


def n_commands(found):
    return sum(label != "relax" for label, _ in runs(found))


def test_a_command_builds_up_and_outlasts_a_dip():
    found = runs(labels(stretches((0, 10), (3.5, 3), (1, 1.5), (3.5, 1.5), (0, 10))))
    assert [label for label, _ in found] == ["relax", "grasp", "relax"]
    assert 10.5 < found[0][1] < 11.5
    assert 16 < found[0][1] + found[1][1] < 17.5


def test_one_wild_window_is_no_command():
    assert n_commands(labels(stretches((0, 10), (1e6, 0.5), (0, 5)))) == 0


def test_a_refractory_time_follows_each_command():
    scores = stretches((0, 10), (9, 2), (-9, 0.6), (9, 5))
    assert runs(labels(scores))[2] == ("relax", pytest.approx(2.05))
    eager = Shaper(self_paced_model(refractory_s=0.0))
    assert runs(labels(scores, eager))[2][1] < 1


def test_a_grasp_held_for_twenty_seconds_is_not_adapted_away():
    shaper = Shaper(self_paced_model())
    labels(stretches((0, 30), (ATTEMPT, 5)), shaper)
    early = shaper.detector.evidence["grasp"]
    assert set(labels(stretches((ATTEMPT, 15)), shaper)) == {"grasp"}
    assert shaper.detector.evidence["grasp"] >= early


def test_a_level_that_never_comes_down_is_drift_in_the_end():
    found = runs(labels(stretches((0, 30), (ATTEMPT, 120))))
    assert [label for label, _ in found] == ["relax", "grasp", "relax"]
    assert 30 < found[1][1] < 75  # the longest hold, and about one memory of the drift


def test_another_day_starts_without_a_command():
    assert n_commands(labels(stretches((4, 30)))) == 0
    assert n_commands(labels(stretches((4, 30)), Shaper(self_paced_model(drift_s=0.0)))) == 1


def test_a_start_with_closed_eyes_does_not_turn_ordinary_rest_into_a_command():
    assert n_commands(labels(stretches((-2, 20), (0.5, 60)))) == 0


def test_long_rest_does_not_raise_the_false_rate():
    early = late = 0
    for seed in range(6):
        shaper = Shaper(self_paced_model(thresholds=[2, 0.9, 0.3]))  # about one a minute
        found = labels(rest(600, seed), shaper)
        early, late = early + n_commands(found[:6000]), late + n_commands(found[6000:])
    assert early > 15
    assert late < early + 3.1 * np.sqrt(early + late)


def test_a_steady_drift_leaves_no_evidence_behind():
    shaper = Shaper(self_paced_model(idle_margin=0.0))
    labels(np.linspace(0, 3.5, 600 * STEPS_PER_S), shaper)  # as when the amplitude halves
    assert shaper.detector.evidence["grasp"] < 0.01  # a running mean alone would leave 0.1


def test_freezing_keeps_the_resting_level():
    shaper = Shaper(self_paced_model())
    labels(stretches((0, 10)), shaper)
    labels(stretches((1, 60)), shaper, frozen=True)
    assert shaper.detector.evidence["grasp"] == pytest.approx((1 - 0.4 - 0.25) / 1.4, abs=0.01)
    labels(stretches((1, 60)), shaper)
    assert shaper.detector.evidence["grasp"] < 0.15


def test_an_invalid_window_ends_the_command_and_empties_the_evidence():
    shaper = Shaper(self_paced_model())
    assert labels(stretches((0, 10), (ATTEMPT, 4)), shaper)[-1] == "grasp"
    shaper.interrupt()
    assert labels([ATTEMPT], shaper) == ["relax"]
    assert shaper.detector.evidence["grasp"] < 0.1


def test_of_two_similar_commands_the_likelier_starts():
    shaper = Shaper(self_paced_model(("left", "right", "relax")))
    left, right = stretches((0, 10), (2.6, 4)), stretches((0, 10), (3.4, 4))
    found = labels(np.column_stack([left - right, left, right]), shaper)
    assert [label for label, _ in runs(found)] == ["relax", "right"]
    assert shaper.detector.evidence["left"] < 1 < shaper.detector.evidence["right"]


def test_log_odds_against_rest_do_not_saturate():
    logs = np.array([0.0, 900.0, -40.0])
    pairs = [logs[0] - logs[1], logs[0] - logs[2], logs[1] - logs[2]]
    assert against_rest(pairs, 3, 0) == pytest.approx([900, -40])
    assert against_rest([2.0], 2, 0) == [-2.0]


def test_a_swap_keeps_a_command_under_way():
    old, new = Shaper(self_paced_model()), Shaper(self_paced_model(seed=1))
    labels(stretches((0, 10), (ATTEMPT, 4)), old)
    new.recall(old.memory())
    assert set(labels(stretches((ATTEMPT, 10)), new)) == {"grasp"}


def test_a_swap_at_rest_learns_the_new_scores_resting_level():
    old, new = Shaper(self_paced_model()), Shaper(self_paced_model(seed=1))
    labels(stretches((0, 60)), old)
    new.recall(old.memory())
    assert n_commands(labels(stretches((3, 20)), new)) == 0


def test_decisions_carry_the_evidence_under_any_chunking(tmp_path):
    save_model(self_paced_model(spread=[0.15]), tmp_path / "paced.bci")
    model, signal = load_model(tmp_path / "paced.bci"), noise(12_000)
    signal[6000:6020] = np.nan
    whole, decoder = Decoder(model).push(signal), Decoder(model)
    assert whole == [d for chunk in np.array_split(signal, 173) for d in decoder.push(chunk)]
    assert {d.label for d in whole} == {"grasp", "relax", None}
    assert all((d.evidence is None) == (d.state == "invalid") for d in whole)
    starts = [b for a, b in pairwise(whole) if a.label != b.label == "grasp"]
    assert all(d.evidence["grasp"] >= 1 for d in starts)


def test_the_budget_scales_the_evidence_as_the_curve_says():
    model, signal = self_paced_model(spread=[0.3]), noise(4000)
    usual, strict = Decoder(model), Decoder(model)
    strict.set_false_per_minute(0.3)
    needed = evidence_needed(usual.curve, 0.3)
    assert 1 < needed < evidence_needed(usual.curve, 0.001) == usual.curve[0].evidence
    ours, theirs = ([d.evidence["grasp"] for d in one.push(signal)] for one in (usual, strict))
    assert max(ours) > 0
    assert np.array(ours) / needed == pytest.approx(theirs)
    strict.swap(self_paced_model(seed=1))
    assert (strict.rest, strict.false_per_minute) == ("relax", 0.3)


@pytest.mark.parametrize("budget", [0, -1, 11, float("nan")])
def test_a_budget_off_the_curve_is_refused(budget):
    decoder = Decoder(self_paced_model())
    with pytest.raises(BciError, match=r"Give 0\.05 to 10"):
        decoder.set_false_per_minute(budget)
    assert decoder.false_per_minute == 1


def test_other_models_have_no_budget():
    decoder = Decoder(random_model())
    assert (decoder.rest, decoder.false_per_minute, decoder.curve) == (None, None, ())
    assert decoder.push(noise(200))[-1].evidence is None
    with pytest.raises(BciError, match="--rest"):
        decoder.set_false_per_minute(1)


@pytest.mark.parametrize(
    "changes",
    [{"rest": "idle"}, {"spread": [0]}, {"thresholds": [1, 2, 3]}, {"drift_s": float("nan")}],
)
def test_a_model_that_does_not_fit_together_is_refused(changes):
    with pytest.raises(BciError):
        self_paced_model(**changes)
    with pytest.raises(BciError, match="no threshold"):
        replace(self_paced_model().shaping, dwell_s=0.3)


def scripted(**changes):
    """A decoder whose score is 0 on noise, and that of an attempt on noise of half its power."""
    model = self_paced_model(spread=[0.3], **changes)
    head = replace(model.head, weights=np.full((4, 1), -0.25), bias=np.zeros(1))
    level = Decoder(replace(model, head=head, task=Task(outputs=("y",)), shaping=Shaping()))
    middle = np.mean([decision.values["y"] for decision in level.push(noise(4000))])
    return Decoder(replace(model, head=replace(head, bias=[-middle])))


def attempt(seconds):
    return 0.68 * noise(round(200 * seconds), seed=1)


def grasps(decisions):
    return n_commands([decision.label for decision in decisions])


@pytest.mark.parametrize(("before_s", "after_s"), [(0.8, 0), (4, 0), (4, 4)])
def test_an_attempt_in_a_pause_is_no_command_after_it(before_s, after_s):
    decoder = scripted()
    decoder.push(noise(3000))
    decoder.paused = True
    decoder.push(attempt(before_s))
    decoder.paused = False
    assert grasps(decoder.push(np.vstack([attempt(after_s), noise(1600)]))) == 0
    assert grasps(decoder.push(attempt(4))) == 1


def test_an_attempt_counts_right_after_a_daemon_that_started_frozen_is_thawed():
    decoder = scripted()
    decoder.frozen = True
    decoder.push(noise(3000))
    decoder.frozen = False
    assert grasps(decoder.push(attempt(3))) == 1


def test_a_model_that_cannot_keep_to_the_budget_is_not_swapped_in():
    decoder = Decoder(self_paced_model(budgets=[0.02, 1, 10]))
    decoder.set_false_per_minute(0.02)
    running = decoder.model
    with pytest.raises(BciError, match=r"budget of 0\.02 .* its least is 0\.05"):
        decoder.swap(self_paced_model(seed=1))
    assert (decoder.model, decoder.false_per_minute) == (running, 0.02)


PLAIN = {"recent_share": 0.0, "idle_margin": 0.0, "lag_gain": 0.0, "drift_s": 80.0}


def test_without_the_layers_a_grasp_is_held_and_missed_attempts_hardly_lift_rest():
    shaper = Shaper(self_paced_model(**PLAIN))
    assert n_commands(labels(stretches((0, 120), *[(2, 1), (0, 4)] * 30), shaper)) == 0
    found = runs(labels(stretches((1.6, 20), (0, 10)), shaper))
    assert [label for label, _ in found] == ["relax", "grasp", "relax"] and found[1][1] > 15


def test_without_the_layers_a_level_that_never_comes_down_is_drift_too():
    found = runs(labels(stretches((0, 300), (ATTEMPT, 200)), Shaper(self_paced_model(**PLAIN))))
    assert [label for label, _ in found] == ["relax", "grasp", "relax"] and found[1][1] < 110
