"""One engine step beside the usual MNE loop and ezmsg-sigproc, on simulated EEG."""

import time
from collections.abc import Callable

import numpy as np
from threadpoolctl import threadpool_limits

from calibration.fitting import unvalidated
from calibration.settings import Settings
from online_bci import Decoder
from online_bci.model.parts import Model
from online_bci.recordings.recording import Recording
from online_bci.simulation.recording import simulate
from tools.tables import choose_table, print_table

N_ROUNDS = 15
STEPS_PER_ROUND = 300  # as long as from one update of the alignment to the next
STEPS_PER_TURN = 50
PEER = "`sosfilt` on all channels, then MNE's CSP and LDA"

Step = Callable[[np.ndarray], object]


def mne_loop(model: Model, recording: Recording) -> Step:
    """Filter every channel, keep a window, and call the fitted CSP and LDA on it."""
    import mne
    from scipy.signal import sosfilt
    from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
    from sklearn.pipeline import make_pipeline

    mne.set_log_level("error")
    sos, n = model.branches[0].sos.copy(), model.window_samples
    trials = [sosfilt(sos, recording.read(e.sample, e.sample + n).T) for e in recording.events]
    pipeline = make_pipeline(mne.decoding.CSP(6, reg="oas"), LinearDiscriminantAnalysis())
    pipeline.fit(np.array(trials), [event.label for event in recording.events])
    state = np.zeros((len(sos), len(recording.channels), 2))
    window = np.ones((len(recording.channels), n))

    def step(chunk: np.ndarray) -> object:
        filtered, state[:] = sosfilt(sos, chunk.T, zi=state)
        window[:, : -len(chunk)] = window[:, len(chunk) :]
        window[:, -len(chunk) :] = filtered
        return pipeline.predict_proba(window[None])

    return step


def ezmsg_chain(model: Model, recording: Recording) -> Step:
    """The engine's maths, less its health checks: project, filter, window, log-power, head."""
    from ezmsg.sigproc.affinetransform import AffineTransformTransformer
    from ezmsg.sigproc.butterworthfilter import ButterworthFilterTransformer
    from ezmsg.sigproc.window import WindowTransformer
    from ezmsg.util.messages.axisarray import AxisArray

    branch = model.branches[0]
    weights = np.zeros((len(recording.channels), branch.n_filters))
    weights[[recording.channels.index(name) for name in model.channels]] = branch.weights[0]
    low, high = branch.band_hz
    project = AffineTransformTransformer(weights=weights, axis="ch")
    band_pass = ButterworthFilterTransformer(order=4, cuton=low, cutoff=high, coef_type="sos")
    slide = WindowTransformer(newaxis="win", window_dur=model.window_s, window_shift=model.step_s)
    elapsed_s = 0.0

    def step(chunk: np.ndarray) -> object:
        nonlocal elapsed_s
        clock = AxisArray.TimeAxis(fs=model.rate_hz, offset=elapsed_s)
        elapsed_s += model.step_s
        message = AxisArray(chunk, dims=["time", "ch"], axes={"time": clock}, stream_dim="time")
        windows = slide(band_pass(project(message))).data
        power = np.einsum("wtf,wtf->wf", windows, windows) / model.window_samples
        return 1 / (1 + np.exp(-(np.log(power + 1e-30) @ model.head.weights + model.head.bias)))

    return step


def mean_step_us(steps: dict[str, Step], samples: np.ndarray, n_step: int) -> dict[str, np.ndarray]:
    """For each round, since some of the engine's checks come only every few seconds.

    The contenders take short turns, so that a slow spell of the machine hits them alike, and in
    a random order, since one that follows its like finds its code in the processor's caches.
    """
    rng = np.random.default_rng(0)
    times = {name: np.zeros(N_ROUNDS + 1) for name in steps}
    chunks = samples[: (N_ROUNDS + 1) * STEPS_PER_ROUND * n_step]
    for at, turn in enumerate(chunks.reshape(-1, STEPS_PER_TURN, n_step, samples.shape[1])):
        for name in rng.permutation(list(steps)).tolist():
            step, start = steps[name], time.perf_counter()
            for chunk in turn:
                step(chunk)
            times[name][at * STEPS_PER_TURN // STEPS_PER_ROUND] += time.perf_counter() - start
    return {name: 1e6 * sums[1:] / STEPS_PER_ROUND for name, sums in times.items()}


def main() -> None:
    recording = simulate(n_channels=118, rate_hz=1000, n_trials=24)
    samples = recording.read(0, recording.n_samples)
    sparse = Settings(method="sparse-csp", cardinality=8, filters=3, step=0.02)
    model, auto = (unvalidated([recording], s)[0] for s in (sparse, Settings(step=0.02)))
    models = {
        f"Engine, `auto` on {len(auto.channels)} electrodes, aligning": auto,
        f"Engine, `sparse-csp` on {len(model.channels)} electrodes": model,
    }
    steps: dict[str, Step] = {
        name: Decoder(one, channels=recording.channels).push for name, one in models.items()
    }
    steps |= {
        "ezmsg-sigproc, the same maths without health checks": ezmsg_chain(model, recording),
        PEER: mne_loop(model, recording),
    }
    with threadpool_limits(1):
        means = mean_step_us(steps, samples, model.step_samples)
    print_table(
        ["One step", "Mean (µs)", "Times as fast as the last row"],
        (
            [name, f"{np.median(own):.0f}", f"{np.median(means[PEER] / own):.1f}×"]
            for name, own in means.items()
        ),
    )


if __name__ == "__main__":
    choose_table(__doc__, main)
