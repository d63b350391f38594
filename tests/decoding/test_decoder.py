from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import logm
from scipy.signal import butter, sosfilt, sosfreqz

from online_bci import BciError, Decoder
from online_bci.decoding.bandpass import band_pass, design_band_pass
from online_bci.model.shaping import Adaptation, Shaping
from online_bci.offline import decode_recording, score_recording
from online_bci.recordings.recording import from_array
from tests.random_models import noise, random_model

ALL_KINDS = (
    {"delays": (0, 1, 5)},
    {"feature": "tangent", "band_hz": (14, 30)},
    {"feature": "kernel", "band_hz": (8, 14)},
)


def filter_first(model, samples):
    """The plain definition: band-pass every electrode, then project, then take each window."""
    rows = []
    for end in range(model.window_samples, len(samples) + 1, model.step_samples):
        features = []
        for branch in model.branches:
            filtered = sosfilt(branch.sos.copy(), samples[:end] - samples[0], axis=0)
            padded = np.vstack([np.zeros((8, samples.shape[1])), filtered])
            virtual = sum(
                padded[8 - delay : 8 - delay + end] @ weights
                for delay, weights in zip(branch.delays, branch.weights, strict=True)
            )[-model.window_samples :]
            if branch.feature == "log_power":
                features.extend(np.log(np.mean(virtual**2, axis=0)))
            elif branch.feature == "tangent":
                log = logm(virtual.T @ virtual / len(virtual) + branch.matrix)
                features.extend((log * (2**0.5 - (2**0.5 - 1) * np.eye(4)))[np.triu_indices(4)])
            else:
                distances = np.mean((virtual[:, :, None] - virtual[:, None, :]) ** 2, axis=0)
                kernel = np.exp(-distances / branch.kernel_width)
                features.extend(np.log(np.diag(branch.matrix.T @ kernel @ branch.matrix)))
        x, head = np.array(features), model.head
        if head.support is not None:
            x = np.exp(-np.sum((x * head.scale - head.support) ** 2, axis=1))
        rows.append(x @ head.weights + head.bias)
    return np.array(rows)


@pytest.mark.filterwarnings("ignore:logm result may be inaccurate")
@pytest.mark.parametrize("rbf", [False, True])
@pytest.mark.parametrize(("rate_hz", "step"), [(160.0, 8), (1000.0, 20), (125.0, 1)])
def test_agrees_with_scipy_filtering_first(rbf, rate_hz, step):
    model = random_model(
        outputs=("x", "y"), branches=ALL_KINDS, rbf=rbf, rate_hz=rate_hz, step_samples=step,
        window_steps=25,
    )  # fmt: skip
    samples = noise(step * 90) + 2000 * np.arange(8)
    values = [list(d.values.values()) for d in Decoder(model).push(samples)]
    np.testing.assert_allclose(values, filter_first(model, samples), rtol=0, atol=1e-9)


@pytest.mark.parametrize("rate_hz", [512.0, 1000.0, 4800.0])
def test_notches_remove_each_harmonic_and_keep_the_band_between(rate_hz):
    plain, notched = (design_band_pass((60.0, 200.0), rate_hz, m) for m in ((), (50.0, 60.0)))
    hum = [k * (hz + off) for hz in (50, 60) for off in (-0.05, 0.05) for k in range(1, 9)]
    hum = [hz for hz in hum if hz < rate_hz / 2 - 7]
    assert abs(sosfreqz(notched, hum, fs=rate_hz)[1]).max() < 0.02
    gains = (abs(sosfreqz(sos, [80, 135, 165], fs=rate_hz)[1]) for sos in (plain, notched))
    np.testing.assert_allclose(*gains, rtol=0.02)


def test_whole_signal_band_pass_is_sosfilt():
    sos, samples = random_model().branches[0].sos, noise(1001) + 500
    expected = sosfilt(sos.copy(), samples - samples[0], axis=0)
    np.testing.assert_allclose(band_pass(sos, samples), expected, atol=1e-9)


@given(
    cuts=st.lists(st.integers(0, 1500), max_size=60),
    rate_hz=st.sampled_from([200.0, 125.0, 512.0]),
)
def test_any_chunking_gives_identical_bits(cuts, rate_hz):
    adaptation = Adaptation(centre=np.zeros(3), low=-np.ones(3), high=np.ones(3))
    shaping = Shaping(smoothing_s=0.2, threshold=0.4, dwell_s=0.1, adaptation=adaptation)
    model = random_model(classes=("a", "b", "c"), branches=ALL_KINDS, shaping=shaping)
    samples = noise(1500)
    samples[500:560, 2] = np.nan
    samples[900:905] = 1e5
    whole = Decoder(model, rate_hz=rate_hz).push(samples)
    decoder = Decoder(model, rate_hz=rate_hz)
    edges = [0, 0, *sorted(cuts), 1500]
    assert [d for a, b in pairwise(edges) for d in decoder.push(samples[a:b])] == whole
    assert {d.state for d in whole} == {"ok", "degraded", "invalid"}


def test_whole_steps_and_single_precision_change_nothing():
    model, samples = random_model(), noise(1500).astype(np.float32)
    decoder = Decoder(model)
    stepwise = [d for step in samples.reshape(-1, 10, 8) for d in decoder.push(step)]
    assert stepwise == Decoder(model).push(samples.astype(float))


def test_decisions_count_samples_from_the_first_full_window():
    decisions = Decoder(random_model()).push(noise(135))
    assert [(d.seq, d.sample) for d in decisions] == [(0, 100), (1, 110), (2, 120), (3, 130)]
    assert all(sum(d.probabilities.values()) == pytest.approx(1) for d in decisions)


def test_channels_are_matched_by_name():
    model = random_model(channels=["C3", "Cz", "T7"])
    samples = noise(300, 4)
    shuffled = Decoder(model, channels=["t3", "EEG CZ-Ref", "EOG", "C3.."]).push(samples)
    assert shuffled == Decoder(model).push(samples[:, [3, 1, 0]])
    with pytest.raises(BciError, match="lacks 2 of the 3 channels needed: Cz, T7"):
        Decoder(model, channels=["C3", "C4"])
    with pytest.raises(BciError, match="more than one channel named 'C3'"):
        Decoder(model, channels=["C3", "c3", "Cz", "T7"])
    with pytest.raises(BciError, match=r"shape \(300, 4\)"):
        Decoder(model).push(samples)


def test_no_window_spans_a_gap():
    model, after = random_model(), noise(300, seed=1) + 5000
    decoder = Decoder(model)
    decoder.push(noise(207))
    decoder.mark_gap("gap of 3 s")
    decisions = decoder.push(after)
    assert [(d.state, d.reason, d.label) for d in decisions[:9]] == [
        ("invalid", "gap of 3 s", None)
    ] * 9
    fresh = Decoder(model).push(after)
    assert [d.probabilities for d in decisions[9:]] == [d.probabilities for d in fresh]


@pytest.mark.parametrize("rate_hz", [200.0, 500.0])
def test_a_swap_misses_no_decision(rate_hz):
    names = [f"E{i}" for i in range(1, 9)]
    old, new = random_model(0, channels=names[:4]), random_model(1, channels=names[3:])
    samples = noise(3000)
    decoder = Decoder(old, channels=names, rate_hz=rate_hz)
    decisions = decoder.push(samples[:1503])
    n_old = len(decisions)
    decoder.swap(new, samples[:1503])
    decisions += decoder.push(samples[1503:])
    alone = Decoder(new, channels=names, rate_hz=rate_hz).push(samples)
    assert [d.seq for d in decisions] == [d.seq for d in alone]
    assert {(d.model, d.state) for d in decisions[n_old:]} == {(new.id, "ok")}
    np.testing.assert_allclose(
        [d.probabilities["left"] for d in decisions[n_old:]],
        [d.probabilities["left"] for d in alone[n_old:]],
        atol=1e-3 if rate_hz == 200 else 0.05,
    )


def test_a_model_that_does_not_fit_is_not_swapped_in():
    model, samples = random_model(), noise(400)
    decoder = Decoder(model)
    decisions = decoder.push(samples[:205])
    for unfit in (
        random_model(channels=["C3"]),
        random_model(rate_hz=1000.0, branches=[{"band_hz": (40, 200)}]),
    ):
        with pytest.raises(BciError):
            decoder.swap(unfit)
    assert decisions + decoder.push(samples[205:]) == Decoder(model).push(samples)


@pytest.mark.parametrize("rate_hz", [125.0, 160.0, 250.0, 2048.0, 199.0])
def test_another_rate_gives_the_same_values(rate_hz):
    rng = np.random.default_rng(0)
    hz, phases = np.linspace(6, 32, 14), rng.uniform(0, 7, (14, 8))

    def signal(rate):
        t = np.arange(int(20 * rate))[:, None, None] / rate
        return 3 * np.sin(2 * np.pi * hz[:, None] * t + phases).sum(axis=1) + 30_000

    model = random_model(outputs=("x",), window_steps=40)
    native = [d.values["x"] for d in Decoder(model).push(signal(200))]
    resampled = [d.values["x"] for d in Decoder(model, rate_hz=rate_hz).push(signal(rate_hz))]
    assert 0 <= len(native) - len(resampled) <= 2
    np.testing.assert_allclose(resampled[20:300], native[20:300], atol=0.02)


def test_a_band_that_does_not_fit_the_rate_is_refused_with_both_rates():
    with pytest.raises(BciError, match=r"50 Hz and the model at 200 Hz"):
        Decoder(random_model(), rate_hz=50)


DRIFTING = Shaping(
    smoothing_s=0.3, dwell_s=1.0, adaptation=Adaptation(centre=[3], low=[1], high=[5])
)


def test_a_swap_hands_on_drift_smoothing_and_dwell():
    model, samples = random_model(shaping=DRIFTING), noise(9000)
    unbroken = Decoder(model).push(samples)[-100:]
    errors = []
    for carry in (True, False):
        decoder = Decoder(model)
        decoder.push(samples[:8000])
        stricter = replace(model, shaping=replace(DRIFTING, threshold=0.1))
        decoder.swap(stricter, samples[:8000], carry=carry)
        pairs = list(zip(decoder.push(samples[8000:]), unbroken, strict=True))
        errors.append(max(abs(a.probabilities["left"] - b.probabilities["left"]) for a, b in pairs))
        assert not carry or all(a.label == b.label for a, b in pairs)
    assert errors[0] < 1e-3 < 0.1 < errors[1]


def test_a_swap_drops_the_drift_of_other_scores_but_keeps_a_quarantine():
    shaping = Shaping(adaptation=DRIFTING.adaptation)
    old, new, samples = *(random_model(seed, shaping=shaping) for seed in (0, 1)), noise(4000)
    after = []
    for carry in (True, False):
        decoder = Decoder(old)
        decoder.push(samples[:3000])
        decoder.swap(new, samples[:3000], carry=carry)
        after.append(decoder.push(samples[3000:]))
    assert after[0] == after[1]

    samples[2700:2790, 2] = 0  # it has left the samples that the new model warms up on
    decoder = Decoder(old)
    decoder.push(samples[:3000])
    decoder.swap(new, samples[2850:3000])
    decisions = decoder.push(samples[3000:])
    assert (decisions[0].repaired, decisions[-1].repaired) == (("E3",), ())


def test_a_pause_gives_no_decisions_and_no_adaptation():
    model, samples = random_model(shaping=DRIFTING), noise(3000)
    paused, frozen = Decoder(model), Decoder(model)
    paused.paused = frozen.frozen = True
    assert paused.push(samples[:2000]) == []
    frozen.push(samples[:2000])
    paused.paused = frozen.frozen = False
    resumed = paused.push(samples[2000:])
    assert [d.seq for d in resumed] == list(range(100))
    assert [d[1:] for d in resumed] == [d[1:] for d in frozen.push(samples[2000:])]


def test_scores_then_shaping_alone_give_the_decisions():
    model, samples = random_model(shaping=DRIFTING, branches=ALL_KINDS), noise(3000)
    samples[500:560, 2], samples[1500:1505] = np.nan, 1e5
    recording = replace(from_array(samples, 200, model.channels), breaks=(2203,))
    decisions = list(decode_recording(model, recording))
    track = score_recording(model, recording, features=True)
    labels, probabilities = track.shaped(model)
    assert [(d.sample, d.state, d.label) for d in decisions] == list(
        zip(track.samples, track.states, labels, strict=True)
    )
    expected = [list(d.probabilities.values()) for d in decisions if d.probabilities]
    assert probabilities[track.valid].tolist() == expected
    np.testing.assert_allclose(track.features @ model.head.weights, track.scores)


@pytest.mark.parametrize(
    ("band_hz", "rate_hz"), [((8, 30), 160), ((60, 200), 1e3), ((0.1, 4), 2e3)]
)
def test_the_band_pass_is_scipys_butterworth(band_hz, rate_hz):
    theirs = butter(4, band_hz, "bandpass", fs=rate_hz, output="sos")
    responses = (sosfreqz(sos, 4096)[1] for sos in (design_band_pass(band_hz, rate_hz), theirs))
    np.testing.assert_allclose(*responses, atol=1e-8)


def test_a_break_in_a_recording_is_a_gap():
    model = random_model()
    recording = replace(from_array(noise(1000), 200, model.channels), breaks=(500,))
    invalid = [d.sample for d in decode_recording(model, recording) if d.state == "invalid"]
    assert invalid == list(range(510, 600, 10))
