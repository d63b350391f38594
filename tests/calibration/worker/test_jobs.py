"""The console's jobs, through a real worker process."""

from contextlib import closing
from dataclasses import replace

import pytest

from calibration.methods import METHODS
from online_bci import BciError, load_model
from online_bci.console.actions import Calibrate, ReadingForm
from online_bci.console.worker import (
    CalibrateJob,
    CalibrationSummary,
    FitJob,
    FitReply,
    MethodsJob,
    MethodSummary,
    Worker,
)
from online_bci.recordings.recording import Event
from online_bci.simulation.recording import simulate
from tests.simulated_files import save_fif
from tools.speed.refit import write_run

SIDES = ("left", "right")


@pytest.fixture(scope="module")
def worker():
    with closing(Worker()) as worker:
        yield worker


def own_run(path, seed=0, void=(), **options):
    """``void`` counts the trials that a marker takes back."""
    run = simulate(**{"n_channels": 4, "n_trials": 16, "seed": seed} | options)
    marks = [Event(run.events[i].sample + 500, "void trial") for i in void]
    write_run(replace(run, events=sorted([*run.events, *marks], key=lambda e: e.sample)), path)
    return str(path)


def calibrated(worker, folder, recordings, *form, trial_s=None, config="method = 'csp'", **fields):
    (folder / "c.toml").write_text(config)
    steps, output = [], folder / "m.bci"
    job = CalibrateJob(
        form=Calibrate((), *form, **fields),
        recordings=recordings,
        output=str(output),
        trial_s=trial_s,
        directions={},
        config=str(folder / "c.toml"),
    )
    summary = worker.ask(job, CalibrationSummary, lambda share, _: steps.append(share))
    assert steps[-1] == 1 and ("Saved", str(output)) in summary.rows
    return load_model(output)


def test_the_form_offers_the_methods_that_calibrate_has(worker):
    assert set(worker.ask(MethodsJob(), dict[str, MethodSummary])) == set(METHODS)


def test_own_and_copied_runs_train_together_up_to_the_shortest_trial_and_void_ones_do_not(
    worker, tmp_path
):
    copied = save_fif(simulate(n_channels=4, n_trials=10, seed=1), tmp_path / "a_raw.fif")
    runs = (own_run(tmp_path / "b.xdf", void=[2, 7]), None), (str(copied), ReadingForm())
    config = "method = 'alap'\nepoch = [0.75, 3.5]"
    model = calibrated(worker, tmp_path, runs, SIDES, "directions", trial_s=2.5, config=config)
    assert model.provenance["score"]["n_trials"] == 24 and model.task.epoch_s == (0.75, 2.5)
    assert {k: tuple(v) for k, v in model.task.vectors.items()} == {"left": (-1,), "right": (1,)}
    with pytest.raises(BciError, match="left, feet"):
        calibrated(worker, tmp_path, runs, ("left", "feet"), "directions")


def test_a_void_attempt_is_neither_a_command_nor_rest(worker, tmp_path):
    def events(void):
        run = own_run(tmp_path / f"{len(void)}.xdf", classes=("grasp",), rest_s=8, void=void)
        form = ("grasp",), "commands", None, "relax", 0.5
        model = calibrated(worker, tmp_path, ((run, None),), *form, trial_s=4.0)
        assert model.shaping.self_paced.rest == "relax"
        return model.provenance["score"]["events"]

    whole, spoilt = events([]), events([3, 9])
    assert spoilt["n_attempts"] == whole["n_attempts"] - 2 and spoilt["budget"] == 0.5
    assert spoilt["rest_minutes"] < whole["rest_minutes"] + 2 * 2.5 / 60  # what follows the marker


def test_a_refit_takes_only_the_trials_that_are_known_to_be_whole(worker, tmp_path):
    files = {"recording": own_run(tmp_path / "a.xdf", void=[0]), "output": str(tmp_path / "m.bci")}
    job = FitJob(stage="refit", n_whole=14, classes=SIDES, trial_s=3.5, **files)
    assert worker.ask(job, FitReply).n_trials == 14


@pytest.mark.parametrize("n_earlier", [1, 2])
def test_runs_at_a_slightly_other_rate_never_push_todays_out(worker, tmp_path, n_earlier):
    earlier = tuple(own_run(tmp_path / f"{k}.xdf", k + 1, rate_hz=251) for k in range(n_earlier))
    files = {"recording": own_run(tmp_path / "a.xdf"), "output": str(tmp_path / "m.bci")}
    job = FitJob(stage="refit", n_whole=16, classes=SIDES, trial_s=3.5, earlier=earlier, **files)
    assert worker.ask(job, FitReply).n_trials == 16
    assert load_model(job.output).rate_hz == 250
