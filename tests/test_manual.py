"""The manual's commands and examples, run as they are written on simulated files."""

import re
import shlex
import shutil
import socket
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest
import typer

from calibration.settings import Settings
from online_bci.cli.main import make_app
from online_bci.config import read_config, read_section, validate
from online_bci.console.settings import Cursor, Paradigm
from online_bci.hand.settings import HandSettings
from online_bci.simulation.recording import simulate
from tests.program import PROGRAM, run, wait_until
from tests.simulated_files import save_edf

ROOT = Path(__file__).parent.parent
PAGES = {path.stem: path for path in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))}


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", PAGES[page].read_text("utf-8"), re.S | re.M)


def commands(page):
    """The arguments of each documented command, less any redirection."""
    lines = (line for block in blocks(page, "sh") for line in block.splitlines())
    words = (shlex.split(re.split(" [>&]", line)[0], comments=True) for line in lines)
    return [arguments[1:] for arguments in words if arguments[:1] == ["online-bci"]]


def documented(page, *start):
    return next(words for words in commands(page) if tuple(words[: len(start)]) == start)


def simulated_run(path, seed, labels):
    recording = simulate(classes=tuple(labels), n_channels=12, rate_hz=100, n_trials=12, seed=seed)
    return save_edf(recording, path, labels)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """The files that the manual speaks of, with the README's model."""
    folder = tmp_path_factory.mktemp("manual")
    names = ("run1", "run2", "run3", "S007R12", "S001R04", "S001R08", "S003R04", "S003R08")
    for seed, name in enumerate(names):
        simulated_run(folder / f"{name}.edf", seed, {"left": "T1", "right": "T2"})
    run(*documented("README", "calibrate"), cwd=folder)
    shutil.copy(folder / "model.bci", folder / "better.bci")
    return folder


@pytest.fixture
def terminal(folder):
    """Starts a command that keeps running, and gives a function that reads what it printed."""
    for port in (5555, 15555):
        with socket.socket() as probe:
            if probe.connect_ex(("127.0.0.1", port)) == 0:
                pytest.skip(f"the manual uses port {port}, on which something else is running")

    @contextmanager
    def running(command, cwd):
        log = cwd / f"{len(list(cwd.glob('*.log')))}.log"
        with log.open("w") as file:
            options = {"stdin": subprocess.DEVNULL, "stdout": file, "stderr": file, "cwd": cwd}
            process = subprocess.Popen(command, **options)
        try:
            yield log.read_text
        finally:
            process.terminate()
            process.wait(30)
        assert "Traceback" not in log.read_text()

    with ExitStack() as stack:
        yield lambda arguments, cwd=folder, program=PROGRAM: stack.enter_context(
            running([*program, *arguments], cwd)
        )


@pytest.mark.parametrize("page", PAGES)
def test_commands_parse_configs_validate_and_links_lead_somewhere(page, tmp_path):
    program = typer.main.get_command(make_app())
    for name, *arguments in commands(page):
        assert program.commands[name].make_context(name, arguments).params
    for block in blocks(page, "toml"):
        (path := tmp_path / "example.toml").write_text(block, "utf-8")
        validate(read_config(path), Settings, page)
        read_section(path, "paradigm", Paradigm)
        read_section(path, "cursor", Cursor)
        read_section(path, "hand", HandSettings)
    for target, anchor in re.findall(
        r"\]\((?!http)([^)#]*)#?([^)]*)\)", PAGES[page].read_text("utf-8")
    ):
        path = PAGES[page].parent / target if target else PAGES[page]
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w-]", "", h.lower().replace(" ", "-")) for h in headings]


def test_calibrating_and_comparing(folder):
    assert "T1" in run(*documented("README", "inspect"), cwd=folder).stdout
    for name in ("calibrate", "evaluate"):
        assert documented("calibration", name) == documented("README", name)
    assert "Accuracy" in run(*documented("README", "evaluate"), cwd=folder).stdout
    assert '"seq":0' in run(*documented("calibration", "decode"), cwd=folder).stdout
    assert "Against csp" in run(*documented("calibration", "compare"), cwd=folder).stdout
    assert (folder / "model.html").is_file()


def test_going_live_with_each_kind_of_subscriber(terminal, folder):
    _, _, listened = (terminal(documented("README", name)) for name in ("run", "replay", "listen"))
    plain, client = blocks("messages", "python")
    printed = terminal([plain], program=[sys.executable, "-u", "-c"])
    wait_until(lambda: re.search("left|right", listened()) and "ok " in printed(), 90)
    subprocess.run([sys.executable, "-c", client], check=True, timeout=60)
    for command in ("status", "load"):
        assert "running" in run(*documented("daemon", "control", command), cwd=folder).stdout


def test_recording_and_verifying(terminal, folder):
    terminal(documented("daemon", "run", "model.bci", "--record"))
    terminal(documented("daemon", "replay"))
    listened = terminal(documented("daemon", "listen"))
    wait_until(lambda: listened().count("probabilities") > 5, 90)
    run("control", "stop")
    wait_until(lambda: b"</info>" in (folder / "monday.xdf").read_bytes()[-20:])
    assert "bit for bit" in run(*documented("daemon", "verify"), cwd=folder).stdout


def test_the_hand(terminal, tmp_path):
    for seed in range(1, 5):
        labels = {"grasp": "OVTK_GDF_Right", "rest": "OVTK_GDF_Tongue"}
        simulated_run(tmp_path / f"run{seed}.edf", seed, labels)
    run(*documented("hand", "calibrate"), cwd=tmp_path)
    if sys.platform != "win32":
        *_, hand = (
            terminal(documented("hand", name), tmp_path) for name in ("replay", "run", "hand")
        )
        wait_until(lambda: "following" in hand(), 90)


@pytest.mark.parametrize("page", ["daemon", "architecture", "methods"])
def test_python_examples(page, folder):
    (example,) = blocks(page, "python")
    subprocess.run(
        [sys.executable, "-W", "error", "-c", example], cwd=folder, check=True, timeout=120
    )
