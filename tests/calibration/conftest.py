import pytest

from online_bci.simulation.recording import simulate
from tests.simulated_files import save_fif


@pytest.fixture(scope="session")
def runs():
    """Three simulated runs of one person."""
    return [simulate(n_channels=20, rate_hz=125, n_trials=20, seed=seed) for seed in range(3)]


@pytest.fixture(scope="session")
def files(runs, tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs")
    return [save_fif(run, folder / f"run{i + 1}.fif") for i, run in enumerate(runs)]
