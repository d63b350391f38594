"""The program works once installed, with no checkout in reach."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.program import PROGRAM

ROOT = Path(__file__).parent.parent
PIP = [sys.executable, "-m", "pip", "--quiet"]
OFFLINE = ["--no-deps", "--no-index", "--no-build-isolation"]


def output(command, **options):
    result = subprocess.run(command, capture_output=True, text=True, timeout=150, **options)
    assert result.returncode == 0, result.stderr
    return result.stdout


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_demo_runs_from(source, tmp_path):
    if source == "wheel":
        output([*PIP, "wheel", *OFFLINE, "--wheel-dir", tmp_path, ROOT])
        (package,) = tmp_path.glob("*.whl")
    elif shutil.which("git") and (ROOT / ".git").exists():
        package = f"git+{ROOT.as_uri()}"
    else:
        pytest.skip("needs git and a clone")
    site = tmp_path / "site"
    output([*PIP, "install", *OFFLINE, "--target", site, package])
    elsewhere = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(site)}}
    where = "from online_bci.config import presets; print(presets()['eeg-cursor'])"
    assert Path(output([sys.executable, "-c", where], **elsewhere).strip()).is_relative_to(site)
    assert (site / "calibration/report/report.html").is_file()
    assert (site / "online_bci/console/static/index.html").is_file()
    printed = output([*PROGRAM, "demo", "--headless", "--seconds", "2", "--json"], **elsewhere)
    assert json.loads(printed.splitlines()[-1])["decisions"] > 0


def test_help_loads_no_numerical_library():
    program = "import atexit, sys; atexit.register(lambda: print(*sys.modules))\n"
    program += "from online_bci.cli.main import main; main()"
    printed = output([sys.executable, "-c", program, "--help"]).split()
    assert {"calibrate", "run", "console", "hand"} <= set(printed)
    assert not {"numpy", "zmq", "pylsl", "msgspec", "rich"} & set(printed)
