"""The program works once installed, with no checkout in reach."""

import json
import os
import re
import subprocess
import sys
import tarfile
import tomllib
from pathlib import Path
from zipfile import ZipFile

import pytest
import typer
from hatchling.builders.sdist import SdistBuilder
from hatchling.builders.wheel import WheelBuilder
from packaging.requirements import Requirement

from online_bci.cli.main import make_app
from online_bci.simulation.recording import simulate
from tests.simulated_files import save_edf

ROOT = Path(__file__).parent.parent

MAIN_JOB = """
import sys
from pathlib import Path

import calibration, online_bci
from online_bci.cli.main import make_app
from online_bci.config import presets

for place in (calibration.__file__, online_bci.__file__, presets()["eeg-cursor"]):
    assert Path(place).is_relative_to(sys.argv[1]), place
for command in (
    "starter run.edf -o starter.bci",
    "calibrate run.edf -o model.bci --config eeg-cursor --method csp",
):
    make_app()(command.split(), standalone_mode=False)
with online_bci.replayed("starter.bci", "run.edf", speed=100) as decisions:
    assert {"left", "right"} <= {decision.label for decision in decisions}
"""


def output(command, **options):
    result = subprocess.run(command, capture_output=True, text=True, timeout=170, **options)
    assert result.returncode == 0, result.stderr
    return result.stdout


def built(builder, source, folder):
    (path,) = builder(str(source)).build(directory=str(folder), versions=["standard"])
    return Path(path)


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    return built(WheelBuilder, ROOT, tmp_path_factory.mktemp("wheel"))


def test_the_wheel_carries_every_file_of_both_packages_and_the_presets(wheel):
    wanted = {f"online_bci/presets/{path.name}" for path in ROOT.glob("configs/*.toml")}
    for package in ("online_bci", "calibration"):
        files = (path for path in (ROOT / package).rglob("[!.]*") if path.is_file())
        wanted |= {path.relative_to(ROOT).as_posix() for path in files if path.suffix != ".pyc"}
    with ZipFile(wheel) as archive:
        assert {name for name in archive.namelist() if ".dist-info/" not in name} == wanted


def test_the_source_package_builds_the_very_same_wheel(wheel, tmp_path):
    with tarfile.open(built(SdistBuilder, ROOT, tmp_path)) as archive:
        archive.extractall(tmp_path / "source", filter="data")
    (source,) = (tmp_path / "source").iterdir()
    assert built(WheelBuilder, source, tmp_path).read_bytes() == wheel.read_bytes()


def test_the_main_job_runs_from_the_wheel(wheel, tmp_path):
    site = tmp_path / "site"
    options = ["--quiet", "--no-deps", "--no-index", "--no-compile", "--target", site]
    output([sys.executable, "-m", "pip", "install", *options, wheel])
    recording = simulate(classes=("left", "right"), n_channels=12, rate_hz=100, n_trials=12, seed=0)
    save_edf(recording, tmp_path / "run.edf", {"left": "left", "right": "right"})
    elsewhere = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(site)}}
    output([sys.executable, "-c", MAIN_JOB, site], **elsewhere)
    assert "Accuracy" in (tmp_path / "model.html").read_text("utf-8")


def test_arm_linux_gets_the_package_that_has_a_liblsl():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    (spare,) = (Requirement(line) for line in project["dependencies"] if line.startswith("mne-lsl"))
    for machine, needed in (("aarch64", True), ("x86_64", False)):
        assert (
            spare.marker.evaluate({"sys_platform": "linux", "platform_machine": machine}) == needed
        )


def test_the_commands_under_docker_parse_and_the_unit_suits_systemd_247():
    files = {path.name: path.read_text("utf-8") for path in (ROOT / "docker").iterdir()}
    found = re.findall(r"command: (\[.*\])", files["compose.yaml"])
    commands = [json.loads(command) for command in found]
    commands.append(json.loads(re.search(r'CMD (\["online-bci".*)', files["Dockerfile"])[1])[1:])
    unit = files["online-bci.service"]
    commands.append(re.search(r"ExecStart=\S+ (.*) \$OPTIONS", unit)[1].split())
    assert len(commands) == 5
    program = typer.main.get_command(make_app())
    for name, *arguments in commands:
        assert program.commands[name].make_context(name, arguments).params
    advice = (ROOT / "docs/deployment.md").read_text("utf-8")
    assert "--keys ${CREDENTIALS_DIRECTORY}" in advice and "%d" not in unit + advice
    assert {"Wants=network-online.target", "After=network-online.target"} <= set(unit.split())


def test_help_loads_no_numerical_library():
    program = "import atexit, sys; atexit.register(lambda: print(*sys.modules))\n"
    program += "from online_bci.cli.main import main; main()"
    printed = output([sys.executable, "-c", program, "--help"]).split()
    assert {"calibrate", "run", "console", "hand", "acquire", "doctor"} <= set(printed)
    assert not {"numpy", "zmq", "pylsl", "rich"} & set(printed)
