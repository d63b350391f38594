import numpy as np
import pytest

from online_bci import Decoder
from online_bci.decoding.shaping import Shaper, couple
from online_bci.model.shaping import Adaptation, Shaping
from tests.random_models import noise, random_model

STEPS_PER_S = 20
# Classes one deviation apart, so 69% of windows are right, as for a fair real participant.
HALF_GAP = 0.5
ADAPTING = Shaping(adaptation=Adaptation(centre=[0], low=[-HALF_GAP], high=[HALF_GAP]))


def shaped(shaping, scores, frozen=False):
    shaper = Shaper(random_model(shaping=shaping))
    return np.array([shaper.shape([score], frozen=frozen)[0] for score in scores])


def window_noise(n_steps, seed):
    """Windows of a second overlap, so their noise lasts as long."""
    steps = np.random.default_rng(seed).normal(size=n_steps + STEPS_PER_S - 1)
    return np.convolve(steps, np.ones(STEPS_PER_S), "valid")[:n_steps] / np.sqrt(STEPS_PER_S)


def cued(seconds, seed=0):
    """Four seconds of each class in turn, with noise."""
    wanted = np.resize(np.repeat([HALF_GAP, -HALF_GAP], 4 * STEPS_PER_S), seconds * STEPS_PER_S)
    return wanted, wanted + window_noise(len(wanted), seed)


def test_coupling_recovers_consistent_probabilities():
    logs = np.log([0.5, 0.3, 0.2])
    pairs = [logs[0] - logs[1], logs[0] - logs[2], logs[1] - logs[2]]
    assert couple(pairs, 3) == pytest.approx([0.5, 0.3, 0.2])
    assert couple([1e9], 2) == pytest.approx([1, 0])


def test_smoothing_has_its_time_constant():
    smoothed = shaped(Shaping(smoothing_s=0.5), [0.0] + [1.0] * 10)
    assert smoothed[-1] == pytest.approx(1 - np.exp(-1))


def test_a_label_needs_the_threshold_for_the_dwell_time():
    shaper = Shaper(random_model(shaping=Shaping(threshold=0.8, dwell_s=0.1)))
    labels = [
        shaper.decide([score], frozen=False)[0] for score in (1, 3, 3, 3, 3, 1, 3, -3, -3, -3)
    ]
    assert labels == [None, None, None, "left", "left", None, None, None, None, "right"]
    shaper.interrupt()
    assert shaper.decide([-3], frozen=False)[0] is None


@pytest.mark.parametrize("drift", [1.5, -8.0])
def test_drift_is_followed_unless_frozen(drift):
    right, last = [], slice(-120 * STEPS_PER_S, None)
    for seed in range(8):
        wanted, scores = cued(240, seed)
        right.append((shaped(ADAPTING, scores + drift) * wanted)[last] > 0)
    # With no drift 69% are right, and with this drift left in, 57% at most. The mean is ±1%.
    assert np.mean(right) > 0.65
    np.testing.assert_array_equal(shaped(ADAPTING, scores + drift, frozen=True), scores + drift)


def test_a_weak_intention_outlasts_a_trial_but_not_minutes():
    """At this d′ a hold cannot be told from drift, which the manual states as a limit."""
    kept = []
    for seed in range(30):
        held = HALF_GAP + window_noise(120 * STEPS_PER_S, 100 + seed)
        after = shaped(ADAPTING, np.concatenate([cued(120, seed)[1], held]))[-len(held) :]
        kept.append(1 - (held - after).reshape(12, -1).mean(axis=1) / HALF_GAP)
    by_ten_seconds = np.mean(kept, axis=0)  # ±0.035
    assert by_ten_seconds[0] > 0.8
    assert 0.3 < by_ten_seconds[-1] < 0.7


def test_invalid_windows_teach_adaptation_nothing():
    model = random_model(outputs=("y",), shaping=ADAPTING)
    brief, long = Decoder(model), Decoder(model)
    for decoder, n_lost in ((brief, 20), (long, 4000)):
        decoder.push(noise(1000))
        decoder.push(np.full((n_lost, 8), 1e5) * noise(n_lost))
        decoder.frozen = True  # while it comes back, which takes longer after the longer fault
        decoder.push(noise(600, seed=2))
        decoder.frozen = False
    after = [[d.values for d in decoder.push(noise(500, seed=1))] for decoder in (brief, long)]
    assert after[0] == after[1]
    assert after[0][-1] is not None
