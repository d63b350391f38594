import numpy as np
import pytest

from online_bci.console.preview import Traces, map_points
from online_bci.decoding.checks.quality import judge, judge_whole
from online_bci.recordings.open import open_recording
from online_bci.simulation.recording import simulate
from tools.accuracy import faults


@pytest.mark.parametrize("kind", ["eeg", "ecog"])
def test_healthy_electrodes_are_good_through_blinks_and_offsets(kind):
    recording = simulate(kind, classes=["rest"], n_trials=8)
    n = round(2.5 * recording.rate_hz)
    starts = range(0, recording.n_samples - n, n)
    judged = [judge(recording.read(at, at + n) + 2e4, recording.rate_hz, kind) for at in starts]
    assert {quality.verdict for each in judged for quality in each} == {"good"}


def test_each_fault_is_named():
    x = simulate(n_trials=1).read(0, 625)
    x[:, 0], x[:, 1], x[7, 2] = 0, 187_500, np.nan
    x[:, 3] += np.random.default_rng(0).normal(0, 200, 625)
    x[:, 4] += 50 * np.sqrt(2) * np.sin(2 * np.pi * 60 * np.arange(625) / 250)
    judged = judge(x, 250)
    assert [q.verdict for q in judged[:6]] == ["flat", "railed", "missing", "noisy", "hum", "good"]
    assert judged[4].hum_uv == pytest.approx(50, rel=0.1)


@pytest.mark.parametrize(
    ("fault", "cause"),
    [(faults.muscle(40), "muscle"), (faults.white(20, shared=True), "no brain")],
    ids=["chewing", "shared noise"],
)
def test_chewing_and_noise_are_not_taken_for_each_other(data, fault, cause):
    run = open_recording(data / "grasp-vs-rest/P01R2.edf")
    spoilt = fault(run.read(1000, 11_000), run.rate_hz, np.random.default_rng(0))
    reasons = [judge_whole(x, run.rate_hz, judge(x, run.rate_hz)) for x in np.split(spoilt, 20)]
    assert {reason.split(":")[0] for reason in reasons if reason} == {cause}


def test_traces_lose_the_offset_keep_a_spike_and_outlive_nan():
    x = np.full((1000, 2), 5e4)
    x[503, 0] += 300
    x[100, 1] = np.nan
    traces = Traces(1000, 2)
    for chunk in np.split(x, [3, 490]):
        traces.add(chunk)
    n_bins, bins = traces.after(0, slice(0, 2))
    assert n_bins == 100 and np.isfinite(bins).all()
    assert abs(np.array(bins)[:50, :, 0]).max() < 0.1
    assert bins[50][1][0] == pytest.approx(300, rel=0.02)
    assert traces.after(98, slice(1, 2)) == (100, np.array(bins)[98:, :, 1:].tolist())


@pytest.mark.parametrize(
    ("names", "on_head"),
    [
        (["C3", "Cz", "odd"], True),
        (["T3", "T7", "C3", "C3"], True),
        ([f"G{i}" for i in range(7)], False),
        (["EEG"] * 4, False),
    ],
)
def test_each_electrode_has_a_point_of_its_own(names, on_head):
    points, has_head = map_points(names)
    assert has_head == on_head and len(set(points)) == len(names)
