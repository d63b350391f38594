"""The cap comes off, the person chews, another sits down. The faults are simulated."""

from dataclasses import replace
from functools import cache
from itertools import pairwise, product

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from calibration import calibrate, starter
from online_bci import BciError, Decoder, decode_recording, load_model, open_recording
from online_bci.decoding.decoder import UnguardedDecoder
from online_bci.names import find_channels
from online_bci.recordings.recording import from_array
from online_bci.simulation.brain import make_anatomy
from online_bci.simulation.recording import simulate
from tools.accuracy import faults
from tools.accuracy.room import clenches

RATE, STEPS_PER_S = 160, 4
EEG = {"n_channels": 16, "rate_hz": RATE}
CHANNELS = make_anatomy("eeg", EEG["n_channels"]).channels
NO_BRAIN = {
    "faint noise": faults.white(1),
    "noise": faults.white(12),
    "loud noise": faults.white(300),
    "shared noise": faults.white(15, shared=True),
    "drifting electrodes": faults.drifting,
    "hum": faults.hum(50.1, 0),
    "hum and noise": faults.hum(60, 2),
}
KINDS = {
    "auto": {},
    "three": {"channels": ["C3", "Cz", "C4"]},
    "sparse": {"method": "sparse-csp"},
    "grasp": {"classes": ["left"], "rest": "relax"},
}


@cache
def model(kind, seed=0):
    run = simulate(classes=KINDS[kind].get("classes", ["left", "right"]), seed=seed, n_trials=20,
                   rest_s=6 if kind == "grasp" else 2, **EEG)  # fmt: skip
    return calibrate(run, step=1 / STEPS_PER_S, **KINDS[kind]).model


@cache
def person(classes=("rest",), person=0, seed=5):
    run = simulate(classes=classes, n_trials=20, person=person, seed=seed, **EEG)
    return run.read(0, run.n_samples)


def seconds(start, stop, **who):
    return person(**who)[start * RATE : stop * RATE]


def started(kind, seed=0):
    return Decoder(model(kind, seed), channels=CHANNELS)


def spoilt(fault, samples):
    return fault(samples, RATE, np.random.default_rng(0))


def usable(decisions):
    return np.mean([decision.state != "invalid" for decision in decisions])


def kinds_of(decisions):
    return {d.reason.partition(":")[0] for d in decisions if d.state == "invalid"}


@pytest.mark.parametrize("lead_s", [0, 20])
@pytest.mark.parametrize(
    ("kind", "fault"),
    # The three simulated electrodes share too little for 1/f noise to be told from them.
    [pair for pair in product(KINDS, NO_BRAIN) if pair != ("three", "drifting electrodes")],
)
def test_no_brain_is_named_gives_no_command_and_ends(kind, fault, lead_s):
    decoder = started(kind)
    decoder.push(seconds(0, lead_s))
    faulty = spoilt(NO_BRAIN[fault], seconds(20, 50))
    change, during = map(decoder.push, np.split(faulty, [round(1.5 * RATE)]))
    assert usable(during) < 0.02
    assert np.mean([d.reason.startswith("no brain: ") for d in during if d.reason]) > 0.6
    assert not decoder.rest or {d.label for d in change + during} <= {None, "relax"}
    assert usable(decoder.push(seconds(50, 75))[15 * STEPS_PER_S :]) == 1


def test_the_reason_tells_hum_from_noise_and_silence():
    for fault, words in (
        (faults.hum(50, 1), "only mains hum. Put the cap on"),
        (faults.white(10), "only noise. Put the cap on"),
        (faults.white(0.02), "silent. Check the amplifier"),
    ):
        assert words in started("auto").push(spoilt(fault, seconds(0, 4)))[-1].reason


@pytest.mark.parametrize(
    "fault", [faults.muscle(25), faults.muscle(40), faults.muscle(25, chewing=False)]
)
@pytest.mark.parametrize("kind", KINDS)
def test_muscle_is_invalid_for_as_long_as_it_lasts(kind, fault):
    decoder = started(kind)
    assert usable(decoder.push(seconds(0, 20))) == 1
    during = decoder.push(spoilt(fault, seconds(20, 50)))
    assert usable(during) < 0.1 and "muscle" in kinds_of(during)
    assert usable(decoder.push(seconds(50, 60))[4 * STEPS_PER_S :]) == 1


@pytest.mark.parametrize("frozen", [False, True])
@pytest.mark.parametrize("gain", [0.1, 3, 10])
@pytest.mark.parametrize("kind", KINDS)
def test_another_gain_is_announced_and_then_decoded_as_the_old_one(kind, gain, frozen):
    who = {"classes": ("rest",) if kind == "grasp" else ("left", "right")}
    decoder, unchanged = started(kind), started(kind)
    for one in (decoder, unchanged):
        one.frozen = frozen
        one.push(seconds(0, 20, **who))
    after = decoder.push(gain * seconds(20, 80, **who))
    early, late = after[: 15 * STEPS_PER_S], after[15 * STEPS_PER_S :]
    assert "changed" in kinds_of(early) and usable(late) > 0.98
    assert not decoder.rest or {decision.label for decision in early} <= {None, "relax"}
    expected = unchanged.push(seconds(20, 80, **who))[-len(late) :]
    assert np.mean([a.label == b.label for a, b in zip(late, expected, strict=True)]) > 0.8


def test_a_gain_that_can_only_be_a_wrong_unit_is_not_adopted():
    decisions = started("auto").push(1000 * seconds(0, 20))
    assert usable(decisions) == 0 and "--unit" in decisions[-1].reason


def test_half_a_cap_of_loose_electrodes_is_not_adopted():
    samples = seconds(0, 60).copy()
    samples[20 * RATE :, ::2] += spoilt(faults.white(150), samples[20 * RATE :, ::2])
    assert usable(started("auto").push(samples)[21 * STEPS_PER_S :]) == 0


def test_high_gamma_is_not_muscle():
    fingers = {"classes": ["thumb", "index"], "n_channels": 6, "rate_hz": 500, "modulation": 3}
    training, test = (simulate("ecog", n_trials=12, seed=seed, **fingers) for seed in (0, 1))
    ecog = calibrate(training, method="csp", step=0.25).model
    assert usable(list(decode_recording(ecog, test))) == 1


def test_any_chunking_gives_the_same_bits_through_every_change():
    parts = seconds(0, 15), spoilt(faults.white(5), seconds(0, 5)), 4 * seconds(15, 35)
    samples = np.vstack([*parts, spoilt(faults.muscle(100), 4 * seconds(35, 40))])
    whole, decoder = started("grasp").push(samples), started("grasp")
    edges = [0, *np.sort(np.random.default_rng(0).integers(0, len(samples), 300)), len(samples)]
    assert [d for a, b in pairwise(edges) for d in decoder.push(samples[a:b])] == whole
    assert kinds_of(whole) >= {"no brain", "changed", "muscle"}


def test_a_swap_keeps_the_adopted_gain_and_hides_no_fault():
    decoder = started("auto")
    decoder.push(seconds(0, 30) / 10)
    decoder.swap(model("auto", 1), seconds(26, 30) / 10)
    assert usable(decoder.push(seconds(30, 50) / 10)) == 1
    chewing = spoilt(faults.muscle(30), seconds(50, 60)) / 10
    decoder.push(chewing[: 5 * RATE])
    decoder.swap(model("auto"), chewing[RATE : 5 * RATE])
    assert usable(decoder.push(chewing[5 * RATE :])) == 0


FAULTS = [*NO_BRAIN.values(), faults.muscle(30), faults.gain(0.1), faults.gain(3), faults.gain(0)]
EVENTS = st.one_of(
    st.tuples(st.integers(0, len(FAULTS) - 1), st.integers(1, 25)),
    st.sampled_from(["swap", "pause", "freeze", "gap", "good", "stranger"]),
)


def good_signal(kind):
    moving = ("left", "rest") if kind == "grasp" else ("left", "right")
    return np.vstack([seconds(30, 45), seconds(0, 90, classes=moving)])


@cache
def fresh_labels(kind, seed):
    """The last minute's, of decoders that start in the first seconds. Each finds its own rest."""
    runs = (started(kind, seed).push(good_signal(kind)[at * RATE :]) for at in range(0, 12, 2))
    return np.array([[decision.label for decision in run[-60 * STEPS_PER_S :]] for run in runs])


@settings(max_examples=40, phases=[Phase.generate])
@given(kind=st.sampled_from(list(KINDS)), events=st.lists(EVENTS, min_size=1, max_size=7))
def test_whatever_came_before_good_signal_ends_as_with_a_fresh_decoder(kind, events):
    decoder, seed, last = started(kind), 0, ()
    for event in events:
        match event:
            case "swap":
                decoder.swap(model(kind, seed := 1 - seed), last)
            case "pause":
                decoder.paused = not decoder.paused
            case "freeze":
                decoder.frozen = not decoder.frozen
            case "gap":
                decoder.mark_gap()
                last = ()
            case "good" | "stranger":
                decoder.push(last := seconds(0, 15, person=3 * (event == "stranger")))
            case (fault, length_s):
                decoder.push(last := spoilt(FAULTS[fault], seconds(0, length_s)))
    decoder.paused = decoder.frozen = False
    ours = decoder.push(good_signal(kind))[15 * STEPS_PER_S :]
    assert usable(ours) > 0.95
    labels = [decision.label for decision in ours[-60 * STEPS_PER_S :]]
    assert np.mean(fresh_labels(kind, seed) == labels, axis=1).max() > 0.9


@pytest.mark.parametrize("fault", ["faint noise", "loud noise", "shared noise", "hum"])
def test_starter_and_calibrate_refuse_a_signal_with_no_brain(fault):
    run = simulate(n_trials=10, **EEG)
    empty = spoilt(NO_BRAIN[fault], run.read(0, run.n_samples))
    empty = from_array(empty, RATE, run.channels, run.events, name="off.edf")
    with pytest.raises(BciError, match=r"off\.edf has no brain: .* Put the cap on"):
        starter(empty)
    with pytest.raises(BciError, match=r"off\.edf has no brain: .* or leave it out"):
        calibrate([run, empty])


def test_a_clench_that_hides_the_brain_on_every_electrode_is_not_called_a_cap_that_is_off():
    run = simulate(n_trials=10, **EEG)
    tense = spoilt(faults.muscle(500, chewing=False), run.read(0, run.n_samples))
    tense = from_array(tense, RATE, run.channels, run.events, name="tense.edf")
    for fit in (starter, calibrate):
        with pytest.raises(BciError, match=r"tense\.edf has muscle: .* relax"):
            fit(tense)


def test_trials_from_while_the_cap_was_off_are_not_trained_on():
    run = simulate(n_trials=20, **EEG)
    samples, start = run.read(0, run.n_samples), run.events[17].sample
    samples[start:] = spoilt(faults.white(8), samples[start:])
    notes = calibrate(from_array(samples, RATE, run.channels, run.events)).notes
    assert sum("noise or muscle" in note for note in notes) == 3


def test_a_real_clenched_jaw_is_invalid_and_the_rest_before_it_is_not(data):
    heard, run = (open_recording(data / f"jaw/run{n}.edf") for n in (1, 2))
    rest = from_array(heard.read(0, heard.events[1].sample), run.rate_hz, run.channels)
    decisions, clenched = list(decode_recording(starter(rest), run)), clenches(run)
    assert usable([d for d in decisions if clenched[d.sample - 1]]) < 0.1
    assert usable([d for d in decisions if d.sample < run.events[1].sample]) > 0.95


def test_weak_chewing_is_told_by_its_repeats_and_one_such_burst_passes(data):
    run = open_recording(data / "physionet/S007R08.edf")
    heard = starter(data / "physionet/S007R04.edf", step=0.25)
    lead, rest = np.split(run.read(0, 40 * RATE), [30 * RATE])
    chewing = spoilt(faults.muscle(10), rest)
    twitch = np.vstack([chewing[: RATE // 2], rest[RATE // 2 :]])
    chewer, twitcher = (Decoder(heard, channels=run.channels) for _ in range(2))
    assert usable(chewer.push(lead)) == usable(twitcher.push(lead)) == 1
    assert usable(chewer.push(chewing)[3 * STEPS_PER_S :]) == 0
    assert usable(twitcher.push(twitch)) == 1


def test_another_real_person_is_announced_and_decoded_within_fifteen_seconds(data):
    def signal(name):
        run = open_recording(data / f"physionet/{name}.edf")
        return run.read(0, 40 * 160)[:, find_channels(first.channels, run.channels, name)]

    first = starter(data / "physionet/S007R04.edf", step=0.25)
    decoder = Decoder(first)
    assert usable(decoder.push(signal("S007R08"))) == 1
    after = decoder.push(signal("S001R08"))
    assert "changed" in kinds_of(after[: 4 * STEPS_PER_S])
    assert usable(after[15 * STEPS_PER_S :]) > 0.95


def test_released_models_decode_sound_signal_as_they_did_and_are_protected(data):
    if not (paths := sorted(data.parent.glob("released/*/*.bci"))):
        pytest.skip("needs models of earlier releases, in a folder `released` beside the data")
    run = open_recording(data / "physionet/S007R12.edf")
    samples = run.read(0, 50 * 160)
    for stored in map(load_model, paths):
        stored = replace(stored, step_samples=4 * stored.step_samples, window_steps=5)
        decoder, before = (
            kind(stored, channels=run.channels) for kind in (Decoder, UnguardedDecoder)
        )
        assert decoder.push(samples) == before.push(samples)
        assert usable(decoder.push(spoilt(faults.hum(50, 2), samples[:1000]))[8:]) == 0


@pytest.mark.parametrize("fault", [faults.hum(60, 2), faults.white(2)], ids=["hum", "noise"])
def test_a_cap_that_comes_off_is_seen_at_once_though_its_noise_fills_the_high_band(data, fault):
    """To a grasp model the loss of the rhythms looks like an attempt, for as long as it passes."""
    run = open_recording(data / "grasp-vs-rest/P01R2.edf")
    decoder = Decoder(starter(run, step=0.05), channels=run.channels)
    lead, rest = np.split(run.read(0, 34 * 125), [30 * 125])
    assert decoder.push(lead)[-1].state == "ok"
    off = decoder.push(lead[-1] + fault(rest, run.rate_hz, np.random.default_rng(0)))
    assert usable(off[round(0.6 / 0.05) :]) == 0
