import mne
import pytest

from online_bci.simulation.recording import simulate


@pytest.fixture(scope="session")
def runs():
    """Three simulated runs of one person."""
    return [simulate(n_channels=20, rate_hz=125, n_trials=20, seed=seed) for seed in range(3)]


@pytest.fixture(scope="session")
def save_fif():
    def save(recording, path):
        info = mne.create_info(recording.channels, recording.rate_hz, recording.kinds[0])
        raw = mne.io.RawArray(recording.read(0, recording.n_samples).T * 1e-6, info, verbose=False)
        onsets = [event.sample / recording.rate_hz for event in recording.events]
        raw.set_annotations(mne.Annotations(onsets, 0, [e.label for e in recording.events]))
        raw.save(path, verbose="error")
        return path

    return save


@pytest.fixture(scope="session")
def files(runs, save_fif, tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs")
    return [save_fif(run, folder / f"run{i + 1}.fif") for i, run in enumerate(runs)]
