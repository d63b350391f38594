import csv
import json
import shutil
import subprocess
import sys
from contextlib import ExitStack, contextmanager

import numpy as np
import pytest
from distributed import Client

from calibration.compare.results import check_folder
from calibration.compare.table import StudyTable
from online_bci import BciError
from online_bci.simulation.recording import simulate
from tests.program import PROGRAM, call, free_endpoint, refused_call, run, wait_until
from tests.simulated_files import save_fif


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """The arguments for three simulated people with two runs each, and the local result."""
    folder = tmp_path_factory.mktemp("study")
    files = [
        save_fif(
            simulate(n_channels=12, rate_hz=100, n_trials=14, person=person, seed=day),
            folder / f"S{person}-day{day}.fif",
        )
        for person in range(3)
        for day in (1, 2)
    ]
    arguments = ["compare", *files, "--leave-out", "person", "--methods", "csp,starter,car"]
    arguments += ["--step", "0.25", "--json"]
    return arguments, folder / "local", run(*arguments, "-o", folder / "local", "--jobs", 1).stdout


def test_table_csv_and_plot(study):
    _, folder, printed = study
    table = json.loads(printed)
    assert list(table["people"]) == ["S0", "S1", "S2"]
    assert [difference["method"] for difference in table["differences"]] == ["starter", "car"]
    rows = list(csv.DictReader((folder / "results.csv").read_text().splitlines()))
    assert len(rows) == 18
    mean = np.mean([float(row["accuracy"]) for row in rows if row["method"] == "csp"])
    assert table["mean"]["csp"] == pytest.approx(mean)
    assert min(table["mean"].values()) > 0.67  # guessing does so in under 1 study of 1,000
    means = {row["method"]: row for row in table["scores"] if row["person"] is None}
    assert {method: row["score"] for method, row in means.items()} == pytest.approx(table["mean"])
    assert (means["csp"]["n_people"], means["csp"]["n_trials"], table["days"]) == (3, 84, [])
    assert (folder / "comparison.png").read_bytes().startswith(b"\x89PNG")


def test_an_interrupted_study_resumes(study, tmp_path):
    arguments, local, printed = study
    shutil.copytree(local / "cache", tmp_path / "cache")
    lost, cut, *_ = sorted((tmp_path / "cache").iterdir())
    lost.unlink()
    cut.write_text('{"person"')
    result = call(*arguments, "-o", tmp_path, "--jobs", 1)
    assert "16 of 18 folds were finished before" in result.stderr
    assert result.stdout == printed


@contextmanager
def started(*command, **options):
    with subprocess.Popen(list(map(str, command)), stderr=subprocess.DEVNULL, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def test_a_cluster_that_loses_a_worker_gives_the_local_results(study, tmp_path):
    arguments, local, printed = study
    address = free_endpoint()
    dask = sys.executable, "-m", "dask"
    private = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
    with ExitStack() as stack:
        stack.enter_context(started(*dask, "scheduler", *private, "--port", address.split(":")[2]))
        worker = *dask, "worker", address, *private, "--no-nanny", "--nthreads", 1
        workers = [
            stack.enter_context(started(*worker, "--local-directory", tmp_path)) for _ in "ab"
        ]
        with Client(address, timeout=90) as client:
            client.wait_for_workers(2, timeout=90)
        command = *PROGRAM, *arguments, "-o", tmp_path / "out", "--scheduler", address
        compare = stack.enter_context(started(*command, stdout=subprocess.PIPE, text=True))
        finished = wait_until(lambda: list(tmp_path.glob("out/cache/*.json")), 120)
        workers[0].kill()
        assert len(finished) < 18
        assert compare.communicate(timeout=120)[0] == printed
    assert (tmp_path / "out/results.csv").read_bytes() == (local / "results.csv").read_bytes()


def test_folds_that_fail_are_reported(study, tmp_path):
    by_run = "--leave-out", "run", "--methods", "csp,car,alap", "--classes", "left,up"
    message = refused_call(*study[0], "-o", tmp_path, "--jobs", 1, *by_run)
    assert "18 of 18 folds failed" in message
    assert "'up'" in message


def test_paired_statistics_match_a_worked_example():
    base = np.full(6, 0.5)
    scores = np.column_stack([base, base + np.arange(1, 7) / 100, base])
    better, same = StudyTable(
        "accuracy", ["a", "b", "c"], list("uvwxyz"), scores, 0.5
    ).differences()
    assert (better.wins, better.losses, better.p) == (6, 0, pytest.approx(2 * 2 / 2**6))
    assert better.interval == pytest.approx((0.01537, 0.05463), abs=1e-5)
    assert (same.mean, same.p) == (0, 1)


def test_a_correction_is_told_once(study, tmp_path):
    arguments = ["compare", *study[0][1:3], "--methods", "csp,car", "--rate", 101]
    assert call(*arguments, "-o", tmp_path, "--jobs", 1).stderr.count("is read at 101 Hz") == 2


@pytest.mark.parametrize("name", ["results.csv", "scores.csv", "summary.txt", "comparison.png"])
def test_results_replace_no_file_of_another_kind(study, tmp_path, name):
    shutil.copytree(study[1], tmp_path, dirs_exist_ok=True)
    check_folder(tmp_path)
    (tmp_path / name).write_text("time,C3,Mean\n0,1,2\n")
    with pytest.raises(BciError, match="would be overwritten"):
        check_folder(tmp_path)
