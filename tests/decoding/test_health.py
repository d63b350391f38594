from dataclasses import replace

import numpy as np
import pytest

from online_bci import Decoder
from tests.random_models import noise, random_model

FAULTS = {
    "flat": lambda x: np.zeros_like(x),
    "railed": lambda x: np.full_like(x, 187_500),
    "NaN": lambda x: np.where(np.arange(len(x)) % 2, np.inf, np.nan),
    "noisy": lambda x: x * 30,
}


def values(decisions):
    return np.array([d.values["y"] for d in decisions])


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("branch", [{}, {"delays": (0, 3)}, {"feature": "tangent"}])
def test_a_failed_electrode_is_named_repaired_and_taken_back(fault, branch):
    model, clean = random_model(outputs=("y",), branches=[branch]), noise(3000)
    damaged = clean.copy()
    damaged[1000:1500, 2] = FAULTS[fault](clean[1000:1500, 2])
    decisions = Decoder(model).push(damaged)
    touched = [d for d in decisions if 1000 < d.sample < 1600]
    assert {(d.state, d.repaired) for d in touched} == {("degraded", ("E3",))}
    assert touched[10].reason == f"repaired: E3 {fault}"

    # Nothing of the failed electrode is left, even in the first window.
    never_there = clean.copy()
    never_there[:, 2] = np.nan
    expected = [d for d in Decoder(model).push(never_there) if 1000 < d.sample < 1600]
    np.testing.assert_allclose(values(touched), values(expected), atol=1e-3)
    assert {d.state for d in decisions if d.sample > 1850} == {"ok"}
    np.testing.assert_allclose(values(decisions[-50:]), values(Decoder(model).push(clean)[-50:]))


def test_a_repair_is_exact_where_the_others_determine_the_electrode():
    average = np.eye(8) - 1 / 8
    model, samples = random_model(outputs=("y",)), noise(600) @ average
    model = replace(model, branches=(replace(model.branches[0], covariance=22 * average),))
    expected = values(Decoder(model).push(samples))
    samples[:, 5] = 0
    np.testing.assert_allclose(values(Decoder(model).push(samples)), expected, atol=1e-2)


def test_a_repair_does_not_bias_the_output():
    model, samples = random_model(outputs=("y",)), noise(40_000)
    expected = values(Decoder(model).push(samples)).mean()
    samples[:, abs(model.branches[0].weights).max(axis=(0, 2)).argmax()] = 0
    assert values(Decoder(model).push(samples)).mean() == pytest.approx(expected, abs=0.1)


@pytest.mark.parametrize("fault", FAULTS)
def test_damage_on_most_electrodes_is_invalid_until_it_has_left_the_window(fault):
    samples = noise(2000)
    samples[1000:1020] = np.apply_along_axis(FAULTS[fault], 0, samples[1000:1020])
    decisions = Decoder(random_model()).push(samples)
    touched = [d for d in decisions if 1000 < d.sample < 1120]
    assert {(d.state, d.label, d.probabilities) for d in touched} == {("invalid", None, None)}
    assert all(d.reason.startswith("artifact: E1") for d in touched)
    assert {d.state for d in decisions if d.sample >= 1130} == {"ok"}


def test_a_burst_in_the_band_is_invalid_though_no_electrode_stands_out():
    model, samples = random_model(), noise(2000)
    model = replace(model, branches=(replace(model.branches[0], ceiling=np.full(4, 150.0)),))
    samples[1000:1200] += np.outer(np.sin(np.arange(200) * 0.35), np.tile([50, -50], 4))
    reasons = {d.reason for d in Decoder(model).push(samples) if 1100 <= d.sample <= 1200}
    assert reasons == {"artifact: far more power than at calibration"}


def test_a_source_that_is_dead_from_the_start_gives_invalid_decisions():
    decisions = Decoder(random_model()).push(np.zeros((300, 8)))
    assert [d.state for d in decisions] == ["invalid"] * 21


@pytest.mark.parametrize("n_channels", [8, 300])
def test_noise_smaller_than_the_signal_is_found_and_a_blink_is_not(n_channels):
    model = random_model(n_channels=n_channels)
    shared = 100 * np.ones((n_channels, n_channels)) + np.eye(n_channels)
    limits = {"covariance": 2 * shared, "stray": np.full(n_channels, 100)}
    model = replace(model, health=replace(model.health, **limits))
    samples = noise(3000, 1) + noise(3000, n_channels, seed=1) / 10
    samples[1000:1500, -2] += noise(500, 1, seed=2)[:, 0]
    samples[1100:1500, 0] += noise(400, 1, seed=3)[:, 0]
    samples[2500:2560] += 100 * np.hanning(60)[:, None]
    decisions = Decoder(model).push(samples)
    assert {d.repaired for d in decisions if 1200 < d.sample < 1500} == {("E1", model.channels[-2])}
    assert {d.state for d in decisions if not 1000 < d.sample < 1900} == {"ok"}


def test_faint_noise_is_a_fault_only_if_it_lasts():
    samples = noise(4000)
    samples[500:600, 1] *= 3.2
    samples[2000:, 1] *= 3.2
    decisions = Decoder(random_model()).push(samples)
    assert {d.state for d in decisions if d.sample < 2200} == {"ok"}
    assert {d.repaired for d in decisions if d.sample > 3000} == {("E2",)}
