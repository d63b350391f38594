import numpy as np
import pytest

from online_bci import Decoder
from online_bci.decoding.shaping import Shaper, couple
from online_bci.model.parts import Adaptation, Shaping
from tests.random_models import noise, random_model

STEPS_PER_S = 20
ADAPTING = Shaping(adaptation=Adaptation(centre=[0], low=[-2], high=[2]))


def shaped(shaping, scores, frozen=False):
    shaper = Shaper(random_model(shaping=shaping))
    return np.array([shaper.shape([score], frozen=frozen)[0] for score in scores])


def cued(seconds):
    """Four seconds of each class in turn, with noise."""
    wanted = np.resize(np.repeat([2.0, -2.0], 4 * STEPS_PER_S), seconds * STEPS_PER_S)
    return wanted, wanted + np.random.default_rng(0).normal(size=len(wanted))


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
    labels = [shaper.classify([score])[0] for score in (1, 3, 3, 3, 3, 1, 3, -3, -3, -3)]
    assert labels == [None, None, None, "left", "left", None, None, None, None, "right"]
    shaper.interrupt()
    assert shaper.classify([-3])[0] is None


@pytest.mark.parametrize("drift", [1.5, -8.0])
def test_drift_is_followed_unless_frozen(drift):
    wanted, scores = cued(240)
    last = slice(-40 * STEPS_PER_S, None)
    assert abs(shaped(ADAPTING, scores + drift)[last].mean()) < 0.6
    assert np.mean((shaped(ADAPTING, scores + drift) * wanted)[last] > 0) > 0.9
    np.testing.assert_array_equal(shaped(ADAPTING, scores + drift, frozen=True), scores + drift)


@pytest.mark.parametrize("before_s", [0, 64])
def test_an_intention_held_for_minutes_is_not_adapted_away(before_s):
    held = 2 + np.random.default_rng(1).normal(size=300 * STEPS_PER_S)
    after = shaped(ADAPTING, np.concatenate([cued(before_s)[1], held]))
    assert after[-30 * STEPS_PER_S :].mean() > 1.6


def test_invalid_windows_teach_adaptation_nothing():
    model = random_model(outputs=("y",), shaping=ADAPTING)
    brief, long = Decoder(model), Decoder(model)
    for decoder, n_lost in ((brief, 20), (long, 4000)):
        decoder.push(noise(1000))
        decoder.push(np.full((n_lost, 8), 1e5) * noise(n_lost))
    after = [[d.values for d in decoder.push(noise(500, seed=1))] for decoder in (brief, long)]
    assert after[0] == after[1]
    assert after[0][-1] is not None
