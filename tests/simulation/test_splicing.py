import random
from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import butter, sosfilt

from online_bci.errors import BciError
from online_bci.recordings.recording import Event, from_array
from online_bci.simulation.recorded import RecordedPerson
from online_bci.simulation.splicing import Clip, cut_trials
from tools.accuracy.fair_accuracy import splice

RATE = 100
CUES = {"T1": "left", "T2": "right"}


def cued(samples, n_trials):
    """A cue every 8 s from 2 s on, which does not say how long it lasts."""
    events = [Event(200 + 800 * i, f"T{1 + i % 2}") for i in range(n_trials)]
    return from_array(samples, RATE, ["C3", "C4"], events)


def noise(n_samples):
    return np.random.default_rng(0).normal(0, 10, (n_samples, 2))


def test_trials_end_as_their_cues_say_and_never_cross_a_gap_or_reach_into_padding():
    samples = noise(4000)
    samples[-50:] = 0
    events = (
        *(Event(100, "T1", 500), Event(800, "T2", 125), Event(925, "feedback")),
        *(Event(1500, "t1"), Event(1800, "hit"), Event(2400, "T2"), Event(3000, "T2")),
    )
    recording = replace(cued(samples, 0), events=events, breaks=(2500,))
    found = [
        (t.attempt.label, t.attempt.start, t.attempt.stop, t.pause.start, t.pause.stop)
        for t in cut_trials([recording], CUES)
    ]
    assert found == [
        ("left", 100, 600, 600, 800),
        ("right", 800, 1200, 1200, 1500),
        ("left", 1500, 1800, 1800, 2400),
        ("right", 3000, 3400, 3400, 3950),
    ]


def test_joins_keep_the_power_level_despite_an_amplifiers_offset_and_drift():
    n = 800 * 400
    drift = 20_000 + 3000 * np.sin(np.arange(n) / RATE / 60)[:, None]
    trials = cut_trials([cued(noise(n) + drift, 400)], CUES)
    joined = splice([trial.attempt for trial in random.Random(0).sample(trials, 400)])
    sos = butter(4, (8, 30), "bandpass", fs=RATE, output="sos")
    power = sosfilt(sos, joined.read(0, joined.n_samples), axis=0) ** 2
    by_time = power.reshape(400, 38, 10, 2).mean(axis=(0, 2, 3))  # tenths of a second from a cue
    assert by_time / by_time.mean() == pytest.approx(1, abs=0.1)
    assert [event.sample for event in joined.events] == list(range(0, 400 * 380, 380))


def test_faults_stay_what_and_where_they_are():
    samples = noise(1000)
    samples[:, 1], samples[700, 0] = 187.3, np.nan
    recording = cued(samples, 0)
    joined = splice([Clip(recording, 600, 1000), Clip(recording, 0, 10), Clip(recording, 0, 400)])
    samples = joined.read(0, joined.n_samples)
    assert np.argwhere(np.isnan(samples)).tolist() == [[100, 0]] and not samples[:, 1].any()


def test_a_recorded_person_plays_what_is_asked_and_no_trial_twice():
    # Each trial hums with an amplitude of its own, on its class's channel. Rest is silent.
    samples = np.zeros((8200, 2))
    for i in range(10):
        samples[200 + 800 * i : 600 + 800 * i, i % 2] = (i + 1) * np.tile([1, -1], 200)
    person = RecordedPerson(cut_trials([cued(samples, 10)], CUES), random.Random(0))

    def amplitudes(label, seconds):
        person.attempt(label)
        heard = np.concatenate([person.read(10) for _ in range(round(10 * seconds))])
        return abs(heard[-50:]).mean(axis=0).round().tolist()

    assert amplitudes(None, 100) == amplitudes("feet", 1) == [0, 0]
    played = []
    while person.can_attempt("left", 3.5):
        played.append(amplitudes("left", 3.5))
        assert amplitudes(None, 1) == [0, 0]
    assert sorted(played) == [[1, 0], [3, 0], [5, 0], [7, 0], [9, 0]] != played
    assert amplitudes("left", 2) == [0, 0]

    # One long attempt takes 3.8 s of the first trial, and 3.3 s of each further one.
    assert person.can_attempt("right", 16.9) and not person.can_attempt("right", 17.1)
    played = [amplitudes("right", seconds) for seconds in (3.8, 3.3, 3.3, 3.3, 3.3)]
    assert sorted(played) == [[0, 2], [0, 4], [0, 6], [0, 8], [0, 10]] and len(person.played) == 10

    trials = cut_trials([cued(samples, 10)], CUES)
    person = RecordedPerson(trials, random.Random(0), one_per_cue=True)
    assert amplitudes("left", 3.5) != [0, 0] == amplitudes("left", 10) and len(person.played) == 1


def test_recordings_without_pauses_are_refused():
    recording = replace(cued(noise(800), 0), events=(Event(0, "T1"), Event(400, "T2")))
    with pytest.raises(BciError, match="no rest to play"):
        RecordedPerson(cut_trials([recording], CUES), random.Random(0))
