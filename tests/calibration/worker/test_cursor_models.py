"""The models that the console fits for a cursor are quick, unless a config says otherwise."""

import pytest

from calibration.worker import calibrate_view, guided
from online_bci import load_model
from online_bci.console.actions import Calibrate
from online_bci.console.worker import CalibrateJob, FitJob
from online_bci.response import response_s
from online_bci.simulation.recording import simulate
from tools.checks.response_time import halfway_s, source_under
from tools.speed.refit import write_run

SIDES = ("left", "right")


@pytest.fixture(scope="module")
def run():
    return simulate(classes=SIDES, n_trials=12, n_channels=8, rate_hz=100)


@pytest.fixture(scope="module")
def file(run, tmp_path_factory):
    write_run(run, path := tmp_path_factory.mktemp("booth") / "run.xdf")
    return str(path)


@pytest.fixture
def guided_model(file, tmp_path):
    def fit(stage, config=None):
        if config is not None:
            (tmp_path / "own.toml").write_text(config)
        job = FitJob(
            stage=stage,
            recording=file,
            n_whole=12,
            output=str(tmp_path / "model.bci"),
            classes=SIDES,
            trial_s=3.5,
            config=config and str(tmp_path / "own.toml"),
        )
        assert not guided.fit(job).error
        return load_model(job.output)

    return fit


@pytest.mark.parametrize("stage", ["starter", "refit"])
def test_a_guided_run_with_no_config_follows_a_step_quickly(stage, guided_model, run):
    model = guided_model(stage)
    signal = run.read(0, run.n_samples)[:, [run.channels.index(name) for name in model.channels]]
    source = source_under(signal, model.channels.index("C3"))
    assert response_s(model) < 0.46 and max(halfway_s(model, signal, source, hold_s=1.5)) < 0.6


@pytest.mark.parametrize(
    ("config", "window_s", "smoothing_s"),
    [
        ("window = 1.0", 1.0, 0.05),
        ("[decisions]\nsmoothing = 0", 0.5, 0.0),
        ("step = 0.8", 0.8, 0.05),
    ],
)
def test_a_configs_own_keys_win(config, window_s, smoothing_s, guided_model):
    model = guided_model("starter", config)
    assert (model.window_s, model.shaping.smoothing_s) == (window_s, smoothing_s)


@pytest.mark.parametrize(
    ("output", "is_quick"), [("classes", True), ("directions", True), ("commands", False)]
)
def test_the_calibrate_view_is_quick_for_a_cursor_only(output, is_quick, file, tmp_path):
    classes = SIDES[:1] if output == "commands" else SIDES
    form = Calibrate((), classes, output=output, rest="right")
    files = {"recordings": ((file, None),), "output": str(tmp_path / "model.bci")}
    calibrate_view.calibrate(CalibrateJob(form=form, trial_s=None, directions={}, **files), print)
    assert (load_model(files["output"]).window_s == 0.5) == is_quick
