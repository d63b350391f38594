from dataclasses import replace

from calibration.calibrate import calibrate
from calibration.report.page import render_report
from calibration.settings import Settings
from online_bci.simulation.recording import simulate


def test_the_page_names_files_but_not_their_folder(tmp_path):
    path = str(tmp_path / "Participant Name" / "run.edf")
    recording = simulate(n_channels=8, rate_hz=100, n_trials=14)
    recording = replace(recording, name=path, notes=(f"{path}: A correction.",), breaks=(400,))
    page = render_report(calibrate([recording], Settings(method="csp")), "model.bci")
    assert "run.edf: A correction." in page
    assert "run.edf: left out 1 trial" in page
    assert "Participant Name" not in page
