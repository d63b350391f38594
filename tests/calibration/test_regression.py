"""Continuous targets in ECoG. The movements are simulated, or planted in a macaque's signal."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import butter, lfilter, sosfilt

from calibration import calibrate, evaluate
from calibration.fitting import unvalidated
from calibration.settings import Settings
from online_bci import BciError, Decoder, decode_recording, load_model, save_model
from online_bci.offline import score_recording
from online_bci.recordings.recording import from_array
from tools.accuracy import regression

RATE_HZ = 1000
NAMES = [f"G{k + 1}" for k in range(8)]


def grid(seed, pace="slow", seconds=60, lead_s=0.0, gamma=30, potential=0):
    """High gamma on G2, or a slow potential on G5, follows the force."""
    rng, n = np.random.default_rng(seed), seconds * RATE_HZ
    drive = regression.movement(pace, rng)[:n]
    x = lfilter([12.5], [1, -0.95], rng.standard_normal((n, len(NAMES))), axis=0)
    noise = sosfilt(butter(4, (70, 170), "band", fs=RATE_HZ, output="sos"), rng.standard_normal(n))
    x[:, 1] += gamma * (0.2 + drive) * noise / noise.std()
    x[:, 4] += potential * drive
    force = 40 * np.roll(drive, round(lead_s * RATE_HZ))
    return replace(from_array(x, RATE_HZ, NAMES, kind="ecog"), extras={"force": force.copy})


def changed(run, change):
    samples = change(run.read(0, run.n_samples))
    return replace(run, read=lambda start, stop: samples[start:stop].copy())


def decoded(model, run):
    decisions = list(decode_recording(model, run))
    values = np.array([d.values["force"] if d.values else np.nan for d in decisions])
    return values, {d.reason for d in decisions if d.state == "invalid"}


def with_hum(run, mains_hz, size_uv=150):
    return changed(run, lambda x: x + regression.hum(x.shape, mains_hz, size_uv))


@pytest.fixture(scope="module")
def result():
    return calibrate(grid(0), target="force")


@pytest.fixture(scope="module")
def later():
    return grid(1, seconds=20)


@pytest.fixture(scope="module", params=["auto", "sparse-spoc", "tangent-space"])
def model(request, result):
    if request.param == "auto":
        return result.model
    return calibrate(grid(0), target="force", method=request.param).model


@pytest.mark.parametrize(("pace", "lead_s"), [("slow", 0.05), ("quick", 0.2)])
def test_the_default_is_as_good_as_a_plain_ridge(pace, lead_s):
    training, test = (grid(seed, pace, lead_s=lead_s) for seed in (2, 3))
    model = calibrate(training, target="force").model
    peer = regression.ridge_peer(training, test)
    assert peer > 0.7 and evaluate(model, test).score.r2 > peer - 0.05


def test_a_quick_movement_with_a_short_lead_is_found_among_many_contacts():
    """Over the whole window it averages out, and the filters that seem to tell are noise."""
    rng = np.random.default_rng(1)
    drive = regression.movement("quick", rng)
    training, test = regression.runs(regression.simulated(drive, rng), drive, 0.05)
    model = unvalidated([training], Settings(target="force"))[0]
    assert evaluate(model, test).score.r2 > regression.ridge_peer(training, test) + 0.1


def test_a_model_that_knows_nothing_stays_near_the_mean():
    training, test = (grid(seed, "quick", gamma=0) for seed in (8, 9))
    assert evaluate(calibrate(training, target="force").model, test).score.r2 > -0.05


def test_the_same_in_real_ecog(data):
    rng = np.random.default_rng(0)
    drive = regression.movement("grips", rng)
    training, test = regression.runs(regression.planted(drive, rng), drive, 0.1)
    found = evaluate(calibrate(training, target="force").model, test)
    assert found.score.r2 > regression.ridge_peer(training, test) and found.states["ok"] > 0.95


def test_sparse_filters_take_no_more_contacts_than_help(later):
    model = calibrate(grid(0), config="ecog-regression").model
    assert len(model.channels) <= 5 and evaluate(model, later).score.r2 > 0.7


def test_the_engine_computes_what_calibration_trained_on(result):
    source, index = result.source, result.training.index
    track = score_recording(result.model, source.recordings[0])
    steps = np.searchsorted(track.samples, [source.trials[tile].stop for tile in index])
    np.testing.assert_allclose(track.scores[steps], result.fit.scores[:, -1], atol=0.05)


def test_the_slow_potential_is_used_only_where_it_helps(result, tmp_path):
    training, test = (grid(seed, "quick", gamma=0, potential=150) for seed in (4, 5))
    save_model(calibrate(training, target="force").model, tmp_path / "slow.bci")
    slow = load_model(tmp_path / "slow.bci")
    assert [min(b.band_hz[0] for b in m.branches) for m in (result.model, slow)] == [8, 0.05]
    power_alone = calibrate(training, target="force", band=(60, 200)).model
    assert evaluate(slow, test).score.r2 > 0.5 and evaluate(power_alone, test).score.r2 < 0.1
    # Neither a gain nor an amplifier's offset moves it.
    usual, louder = (decoded(slow, changed(test, f))[0] for f in (np.copy, lambda x: 1.5 * x + 5e4))
    np.testing.assert_allclose(louder, usual, atol=0.01)
    # Nor does hum, though the slow band remembers for seconds the level that it started from.
    assert abs(decoded(slow, with_hum(test, 50))[0] - usual).max() < 0.05 * 40


def test_a_lag_makes_the_output_come_sooner():
    training, test = (grid(seed, "quick", lead_s=0.35) for seed in (6, 7))
    force = test.extras["force"]()
    for lag, soonest, latest in ((None, 0, 0), (0.2, 0.2, 0.2), ("auto", 0.15, 0.25)):
        result = calibrate(training, target="force", lag=lag)
        values = decoded(result.model, test)[0][:-10]
        ends = np.array([d.sample for d in decode_recording(result.model, test)][:-10])
        sound = np.isfinite(values)
        fits = [np.corrcoef(values[sound], force[ends[sound] + 50 * k])[0, 1] for k in range(9)]
        assert soonest <= np.argmax(fits) / 20 <= latest
        for score in (result.score, evaluate(result.model, test).score):
            assert score.r2 > 0.7
            assert soonest - 0.06 < -score.outputs["force"].delay_s < latest + 0.06


def test_a_lag_needs_a_target(later):
    with pytest.raises(BciError, match=r"lag = 0\.1 is for a continuous target"):
        calibrate(later, classes=["a", "b"], lag=0.1)


@pytest.mark.parametrize("mains_hz", [50, 60])
def test_hum_leaves_the_output_where_it_was(model, later, mains_hz):
    usual, hummed = (decoded(model, run)[0] for run in (later, with_hum(later, mains_hz)))
    assert np.isfinite(hummed).all() and abs(hummed - usual).max() < 0.05 * 40


def test_the_mains_are_those_that_the_recording_shows(result):
    hummed = with_hum(grid(0, seconds=20), 60)
    cases = {None: (60,), 50: (50,), "none": None}
    found = {
        m: calibrate(hummed, target="force", mains=m).model.branches[0].mains_hz for m in cases
    }
    assert (found, result.model.branches[0].mains_hz) == (cases, (50, 60))


@pytest.mark.parametrize(("removed", "other"), [(50, 60), (60, 50)])
def test_the_other_mains_stop_the_output_until_they_end(later, removed, other):
    model = calibrate(grid(0), target="force", mains=removed).model
    assert np.isfinite(decoded(model, with_hum(later, removed))[0]).all()
    early = np.arange(later.n_samples)[:, None] < 15 * RATE_HZ
    run = changed(later, lambda x: x + early * regression.hum(x.shape, other, 150))
    values, reasons = decoded(model, run)
    assert np.isnan(values[:280]).all() and np.isfinite(values[-20:]).all()
    assert any(f"--mains {other}" in reason for reason in reasons)


@pytest.mark.parametrize("gain", [0.25, 1.5, 4])
def test_another_gain_gives_the_right_output_or_is_named(model, later, gain):
    usual = decoded(model, later)[0]
    values, reasons = decoded(model, changed(later, lambda x: gain * x))
    assert np.isfinite(values[-100:]).all() and np.nanmax(abs(values - usual)) < 0.05 * 40
    assert all("gain" in reason for reason in reasons)


def test_a_model_that_follows_the_gain_says_so(result):
    notes = calibrate(grid(0, seconds=20), target="force", method="car", head="svm").notes
    assert any("follow the amplifier's gain" in note for note in notes) and not result.notes


def test_an_output_stops_if_the_contact_that_it_rests_on_fails(result, later):
    def without(contact):
        return changed(later, lambda x: x * (np.arange(len(NAMES)) != contact))

    values, reasons = decoded(result.model, without(1))
    assert np.isnan(values).all() and all("G2 flat" in reason for reason in reasons)
    shift = decoded(result.model, without(6))[0] - decoded(result.model, later)[0]
    assert abs(shift).max() < 0.1 * 40


def test_any_chunking_gives_the_same_bits(result, later):
    samples, decoder = later.read(0, 5000), Decoder(result.model, channels=NAMES)
    cuts = np.sort(np.random.default_rng(0).integers(0, len(samples), 200))
    pieces = [d for chunk in np.split(samples, cuts) for d in decoder.push(chunk)]
    assert pieces == Decoder(result.model, channels=NAMES).push(samples)


def test_a_nan_costs_only_the_signal_near_it(result, later):
    def spoil(x):
        x[20_000:20_010, 3] = np.nan
        return x

    spoilt = calibrate(changed(grid(0), spoil), target="force")
    assert [note for note in spoilt.notes if "NaN on G4" in note]
    assert evaluate(spoilt.model, later).score.r2 > evaluate(result.model, later).score.r2 - 0.02


def test_the_model_keeps_the_range_of_its_target(result):
    np.testing.assert_allclose(result.model.ranges, [[0, 40]], atol=2)
