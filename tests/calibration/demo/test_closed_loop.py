"""The demos' people, models and tasks on a controlled clock, which allows many trials."""

import random
from dataclasses import replace
from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.stats import binom

from calibration.demo.demo import DemoOptions
from calibration.demo.participant import Participant
from calibration.demo.proportional import PROPORTIONAL, Flexing
from calibration.demo.recorded import RecordedCursorDemo, RecordedHandDemo
from calibration.demo.simulated import TASKS
from calibration.demo.tallies import CursorTally
from calibration.evaluation import score_model
from calibration.fitting import unvalidated
from calibration.scoring.outcomes import coarse
from online_bci import BciError, Decoder, StatusMessage, open_recording
from online_bci.console.settings import ConsoleOptions, Cursor
from online_bci.console.tasks.scene import VECTORS
from online_bci.console.tasks.scores import score
from online_bci.hand.bridge import PERIOD_S
from online_bci.hand.poses import OPEN
from online_bci.messaging.messages import stamp
from online_bci.recordings.recording import from_array
from online_bci.response import response_s
from online_bci.simulation.anatomy import FINGERS
from online_bci.simulation.brain import Brain, make_anatomy
from online_bci.simulation.person import SimulatedPerson
from online_bci.simulation.recorded import RecordedPerson
from online_bci.simulation.recording import simulate
from online_bci.simulation.splicing import cut_trials
from tests.hand.rig import Bench
from tools.accuracy.cursor import fit, play, pooled, sum_up
from tools.accuracy.data_sets import CLASSES
from tools.accuracy.fair_accuracy import splice

SIDES = {"left": "left", "right": "right"}


@cache
def demo_run(name, n_trials, seed):
    task = TASKS[name]
    return simulate(
        task.kind, classes=task.classes, n_trials=n_trials, seed=seed, modulation=task.modulation
    )


@cache
def demo_model(name):
    model = unvalidated([demo_run(name, TASKS[name].n_trials, 0)], TASKS[name].settings)[0]
    return coarse(model, 0.2)


def luck(n_hits, n_trials, chance):
    """How often guessing does as well."""
    return binom.sf(n_hits - 1, n_trials, chance)


def options(folder):
    flags = {"headless": True, "seconds": None, "seed": 0, "port": 0, "browser": False}
    return DemoOptions(folder=folder, say=print, **flags)


@pytest.mark.parametrize(("name", "n_trials"), [("cursor", 40), ("cursor-2d", 24)])
def test_the_simulated_person_hits_targets(name, n_trials):
    task = TASKS[name]
    person = SimulatedPerson(Brain(make_anatomy("eeg"), seed=1, modulation=task.modulation))
    model, cursor = demo_model(name), Cursor(dimensions=task.dimensions)
    played = play(model, cursor, person, random.Random(0), n_trials)
    scores = score(played.trials, 2 * task.dimensions)
    assert scores.trials == n_trials and luck(scores.hits, n_trials, scores.chance) < 1e-4


@pytest.mark.parametrize("name", ["cursor", "cursor-2d"])
def test_the_simulated_cursors_respond_quickly(name):
    assert response_s(demo_model(name)) < 0.45


def test_the_simulated_person_is_good_but_no_superhuman():
    # Guessing, or a person who is right 98% of the time, passes under once in 10,000 times.
    accuracy = score_model(demo_model("cursor"), [demo_run("cursor", 150, 1)]).score.accuracy
    assert 0.77 < accuracy < 0.92


def test_the_simulated_fingers_are_decoded():
    scores = score_model(demo_model("hand"), [demo_run("hand", 16, 1)]).score
    assert luck(round(16 * scores.accuracy), 16, 1 / 4) < 1e-4


def test_the_hand_follows_the_simulated_glove_in_proportion_by_the_models_own_range():
    model = unvalidated([PROPORTIONAL.simulate(0)], PROPORTIONAL.settings)[0]
    anatomy = make_anatomy("ecog", PROPORTIONAL.n_channels)
    person = SimulatedPerson(Brain(anatomy, seed=1, modulation=PROPORTIONAL.modulation))
    participant, decoder = Flexing(person), Decoder(model, channels=person.channels)
    bench, degrees = Bench(start=OPEN, map=PROPORTIONAL.poses), []
    ranges = dict(zip(FINGERS, model.ranges, strict=True))
    bench.queue.append(StatusMessage(state="running", model=model.id, ranges=ranges))
    for _ in range(round(108 / PERIOD_S)):  # nine half flexions, since each is off by about 15°
        participant.watch(None, bench.now_s)
        decisions = decoder.push(person.read(round(PERIOD_S * person.rate_hz)))
        bench.queue.extend(stamp(decision, bench.now_s, bench.now_s) for decision in decisions)
        angles = bench.run(PERIOD_S)[0].angles
        degrees.append([(85 * person.glove[finger], angles[finger]) for finger in FINGERS])
    glove, hand = np.transpose(degrees, (2, 0, 1))

    def bend(depth):
        return np.median(hand[abs(glove - 85 * depth) < 0.5])

    assert np.corrcoef(glove.ravel(), hand.ravel())[0, 1] > 0.85
    assert bend(0) == 0 and 20 < bend(0.5) < 60 and bend(1) > 75


def test_a_recorded_person_hits_until_used_up_and_only_with_their_true_labels():
    run = demo_run("cursor", 150, 1)

    def by_luck(run):
        person = RecordedPerson(cut_trials([run], SIDES), random.Random(0))
        played = play(demo_model("cursor"), Cursor(), person, random.Random(0))
        trials = played.trials
        assert len(trials) <= len(person.played) <= 150
        assert [clip.label for clip in played.openings] == [trial.target for trial in trials]
        assert not all(person.can_attempt(side, 1 + Cursor().timeout_s) for side in SIDES)
        return luck(sum(trial.outcome == "hit" for trial in trials), len(trials), 0.5)

    labels = random.Random(0).sample([event.label for event in run.events], 150)
    events = [replace(event, label=label) for event, label in zip(run.events, labels, strict=True)]
    assert by_luck(run) < 1e-6 and by_luck(replace(run, events=tuple(events))) > 0.01


def test_real_trials_are_joined_without_artifacts_and_steer_the_cursor(data):
    runs = [open_recording(data / f"physionet/S007R{run:02}.edf") for run in (4, 8, 12)]
    model, trials = coarse(fit(runs[:1], 15, "none"), 0.2), cut_trials(runs[1:], CLASSES)
    mixed = random.Random(0).sample(trials, len(trials))
    spliced = splice([clip for trial in mixed for clip in (trial.attempt, trial.pause)])
    whole, joined = (score_model(model, one) for one in (runs[1:], [spliced]))
    assert joined.states["ok"] > whole.states["ok"] - 0.02
    person = RecordedPerson(trials, random.Random(0))
    played = play(model, Cursor(), person, random.Random(0)).trials
    assert luck(score(played, 2).hits, len(played), 0.5) < 1e-3


def test_people_of_the_shipped_population_are_played_without_it(data, tmp_path):
    runs = [open_recording(data / "physionet/S007R04.edf")]
    demo = RecordedCursorDemo(options(tmp_path), runs, CLASSES, 2)
    console = demo.configure(ConsoleOptions(folder=tmp_path))
    assert not console.populated and 'prior = "none"' in console.config.read_text()
    with pytest.raises(BciError, match='Set prior = "none"'):
        RecordedCursorDemo(options(tmp_path), runs, CLASSES, 2, "eeg-cursor")


@pytest.mark.parametrize(
    ("classes", "config", "ways"),
    [
        ("feet left fists right", "", "down left up right"),
        ("tongue right left feet", "", "up right left down"),
        ("a b c up", '[cursor]\ndirections = { c = "left" }', "right down left up"),
    ],
)
def test_four_classes_each_get_a_direction(classes, config, ways, tmp_path):
    cues = dict(zip(VECTORS, classes.split(), strict=True))
    run = simulate(classes=tuple(cues), n_trials=24, n_channels=4)
    (file := tmp_path / "own.toml").write_text(config)
    demo = RecordedCursorDemo(options(tmp_path), [run], cues, 4, str(file) if config else None)
    console, wanted = demo.configure(ConsoleOptions(folder=tmp_path)), ways.split()
    shown = dict(zip(cues, wanted, strict=True))
    assert [trial.attempt.label for trial in demo.trials] == [shown[e.label] for e in run.events]
    assert list(console.paradigm.classes) == wanted and not console.cursor.directions
    assert console.config.stem == ("own" if config else "eeg-cursor-2d") and not console.populated


def test_void_trials_stand_beside_the_hits():
    """The electrodes go flat for the whole of every third recorded trial."""
    run = demo_run("cursor", 30, 1)
    samples = run.read(0, run.n_samples).copy()
    for event in run.events[::3]:
        samples[event.sample : event.sample + round(4 * run.rate_hz)] = 0
    trials = cut_trials([from_array(samples, run.rate_hz, run.channels, run.events)], SIDES)
    person = RecordedPerson(trials, random.Random(0))
    played = play(demo_model("cursor"), Cursor(), person, random.Random(0))
    n_whole, n_void = len(played.trials), len(played.void)
    assert n_whole and n_void
    summed = replace(sum_up([played]), hits=np.ones((3, 2)))  # only PhysioNet's have a history
    assert pooled([summed])["Void (%)"] == f"{100 * n_void / (n_whole + n_void):.1f}"
    run = SimpleNamespace(cursor=SimpleNamespace(trials=played.trials))
    run.cursor.scores = lambda: score(played.trials, 2)
    run.task, lines = SimpleNamespace(book=SimpleNamespace(void=played.void)), []
    session = SimpleNamespace(run=run, guide=None)
    tally = CursorTally(session, Participant(person, SIDES), lines.append)
    tally.take([])
    tally.take([])
    assert sum(line.startswith("void") for line in lines) == tally.summary()["void"] == n_void
    assert tally.conclusion().endswith(f"; {n_void} more trial(s) void")


@pytest.mark.parametrize("seeds", [(0,), (0, 0), (0, 1, 0)])
def test_the_hand_is_played_no_grasp_that_trained_it_even_if_a_run_comes_twice(seeds, tmp_path):
    runs = [simulate(classes=("grasp", "rest"), n_trials=24, seed=s, n_channels=4) for s in seeds]
    demo = RecordedHandDemo(options(tmp_path), runs, ["grasp", "rest"])
    learnt = {row.tobytes() for run in demo.training for row in run.read(0, run.n_samples)}
    clips = [clip for trial in demo.trials for clip in (trial.attempt, trial.pause)]
    played = {row.tobytes() for c in clips for row in c.recording.read(c.start, c.stop)}
    assert learnt and not learnt & played and len(demo.trials) == (12 if 1 in seeds else 4)


def test_recordings_that_cannot_be_played_are_refused(tmp_path):
    def run(n_trials=10, seed=0, **more):
        return simulate(n_trials=n_trials, seed=seed, **{"n_channels": 4} | more)

    def refusal(kind, *arguments):
        with pytest.raises(BciError) as caught:
            kind(options(tmp_path), *arguments)
        return str(caught.value)

    sides = ["left", "right"]
    assert "only 2 whole trials of left" in refusal(RecordedCursorDemo, [run(4)], sides, 2)
    assert "2 s or more" in refusal(RecordedCursorDemo, [run(trial_s=1, rest_s=0.5)], sides, 2)
    assert "4 targets" in refusal(RecordedCursorDemo, [run()], sides, 4)
    assert "'T1'" in refusal(RecordedCursorDemo, [run()], CLASSES, 2)
    assert "125 Hz" in refusal(RecordedCursorDemo, [run(), run(seed=1, rate_hz=125)], sides, 2)
    assert "CP3" in refusal(RecordedCursorDemo, [run(), run(seed=1, n_channels=3)], sides, 2)
    assert "one class for a grasp" in refusal(RecordedHandDemo, [run()], sides)
    (tmp_path / "yesterday.bci").touch()
    assert "holds models" in refusal(RecordedCursorDemo, [run()], sides, 2)
