"""The manual's commands and examples, run as they are written on simulated files."""

import logging
import re
import shlex
import shutil
import socket
import subprocess
import sys
from contextlib import ExitStack, chdir, contextmanager, redirect_stdout
from io import StringIO
from pathlib import Path
from pkgutil import resolve_name

import pytest
import typer

from calibration import calibrate
from online_bci import save_model
from online_bci.cli.main import make_app
from online_bci.config import read_config, validate
from online_bci.simulation.recording import simulate
from tests.program import PROGRAM, wait_until
from tests.simulated_files import save_edf
from tools.site import reference

ROOT = Path(__file__).parent.parent
PAGES = {
    path.relative_to(ROOT).as_posix().removeprefix("docs/").removesuffix(".md"): path
    for path in (*ROOT.glob("*.md"), *sorted(ROOT.glob("docs/**/*.md")))
}
KEEP_RUNNING = {"acquire", "console", "demo", "hand", "listen", "replay", "run", "send"}


def blocks(page):
    """Each fenced block's language and text."""
    return re.findall(r"^```(\w*)\n(.*?)^```", PAGES[page].read_text("utf-8"), re.S | re.M)


def commands(block):
    """Each line's words, less any redirection, and whether it can be run here."""
    for line in block.replace("\\\n", " ").splitlines():
        if words := shlex.split(re.split(" [>&|]", line)[0], comments=True):
            yield words, not line.endswith(("# needs hardware", "# after a guided run"))


def shows(printed, line):
    """Whether a line of the manual was printed. Numbers may differ, and ... stands for anything."""
    pattern = re.escape(" ".join(line.split())).replace(r"\.\.\.", ".*")
    pattern = re.sub(r"\d+(\\\.\d+)?", r"[\\d.]+", pattern)
    return re.search(pattern, " ".join(printed.split()))


class Reader:
    """Follows a page as its reader would, with a terminal for each command that keeps running."""

    def __init__(self, stack):
        self._stack = stack
        self._logs = []
        self._printed = StringIO()
        self._names = {}
        handler = logging.StreamHandler(self._printed)
        for logger in map(logging.getLogger, ("online_bci", "calibration")):
            stack.callback(logger.setLevel, logger.level)
            stack.callback(logger.removeHandler, handler)
            logger.setLevel(logging.INFO)
            logger.addHandler(handler)

    def printed(self):
        logs = (log.read_text("utf-8", "replace") for log in self._logs)
        return "\n".join([self._printed.getvalue(), *logs])

    def follow(self, page):
        for language, block in blocks(page):
            if name := re.match(r"# (\w+\.(py|toml))\n", block):
                Path(name[1]).write_text(block, "utf-8")
            elif language == "python":
                with redirect_stdout(self._printed):
                    exec(block, self._names)
            elif language == "sh":
                for words, runnable in commands(block):
                    if runnable:
                        self.type(*words)
            elif language == "text":
                self.expect(*block.splitlines())

    def type(self, program, *arguments):
        if program == "pytest":
            command = [sys.executable, "-m", "pytest", *arguments]
            result = subprocess.run(command, capture_output=True, text=True)
            assert result.returncode == 0, result.stdout
            self._printed.write(result.stdout)
        elif program == "online-bci" and arguments[0] in KEEP_RUNNING:
            hurry = ["--speed", "3", "--loop"] if arguments[0] == "replay" else []
            self.start(*PROGRAM, *arguments, *hurry)
        elif program == "online-bci":
            with redirect_stdout(self._printed):
                assert not make_app(arguments[0])(list(arguments), standalone_mode=False)

    def start(self, *command):
        for port in () if self._logs else (5555, 15555):
            with socket.socket() as probe:
                if probe.connect_ex(("127.0.0.1", port)) == 0:
                    pytest.skip(f"the manual uses port {port}, on which something else is running")
        self._logs.append(log := Path(f"terminal-{len(self._logs)}.log").resolve())
        self._stack.enter_context(running(command, log))

    def expect(self, *lines):
        def missing():
            printed = self.printed()
            assert "Error: " not in printed and "Traceback" not in printed, printed
            return [line for line in lines if not shows(printed, line)]

        try:
            wait_until(lambda: not missing(), 90 if self._logs else 0)
        except AssertionError:
            pytest.fail(f"{missing()} is not in:\n{self.printed()[:5000]}")


@contextmanager
def running(command, log):
    with log.open("w") as file:
        process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=file, stderr=file)
    try:
        yield
    finally:
        process.terminate()
        process.wait(30)
    assert not re.search("Traceback|Error: ", printed := log.read_text("utf-8", "replace")), printed


@pytest.fixture(scope="module")
def recordings(tmp_path_factory):
    """Small simulated stand-ins for the files that the manual speaks of."""
    folder = tmp_path_factory.mktemp("recordings")
    runs = {f"S007R{run:02}": {"left": "T1", "right": "T2"} for run in (4, 8, 12)}
    grasps = {"grasp": "OVTK_GDF_Right", "rest": "OVTK_GDF_Tongue"}
    runs |= {f"run{run}": grasps for run in (1, 2, 3, 4)}
    for seed, (name, labels) in enumerate(runs.items()):
        options = {"n_channels": 12, "rate_hz": 100, "n_trials": 14, "seed": seed}
        save_edf(simulate(classes=tuple(labels), **options), folder / f"{name}.edf", labels)
    classes = {"T1": "left", "T2": "right"}
    model = calibrate(sorted(folder.glob("S007R0*")), classes=classes, method="csp").model
    save_model(model, folder / "model.bci")
    return folder


@pytest.fixture
def reader(recordings, tmp_path, monkeypatch):
    for variable in ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER"):
        monkeypatch.delenv(variable, raising=False)
    monkeypatch.setenv("PYTHONUNBUFFERED", "1")
    monkeypatch.setenv("PYTHONUTF8", "1")
    shutil.copytree(recordings, tmp_path, dirs_exist_ok=True)
    with chdir(tmp_path), ExitStack() as stack:
        yield Reader(stack)


@pytest.mark.parametrize("page", ["README", *(name for name in PAGES if "tutorials/" in name)])
def test_following(page, reader):
    assert "text" in dict(blocks(page)), "the page shows no output to expect"
    reader.follow(page)


@pytest.mark.parametrize("page", ["architecture", "daemon", "methods"])
def test_python_examples(page, reader):
    names = {}
    for language, block in blocks(page):
        if language == "python":
            exec(block, names)


def test_each_subscriber_of_the_page_on_messages(reader):
    reader.type("online-bci", "run", "model.bci")
    reader.type("online-bci", "replay", "S007R12.edf")
    plain, typed = (block for language, block in blocks("messages") if language == "python")
    reader.start(sys.executable, "-c", plain)
    reader.expect("ok left")
    exec(typed, {})


@pytest.fixture(scope="module")
def program():
    return typer.main.get_command(make_app())


@pytest.mark.parametrize("page", PAGES)
def test_commands_parse_configs_validate_and_links_lead_somewhere(page, program, tmp_path):
    for language, block in blocks(page):
        if language == "sh":
            for (first, name, *arguments), _ in (c for c in commands(block) if c[0][1:]):
                if first == "online-bci":
                    assert program.commands[name].make_context(name, arguments).params
        elif language == "toml" and "[project" not in block:
            (path := tmp_path / "example.toml").write_text(block, "utf-8")
            table = read_config(path)
            for title, struct in reference.SECTIONS.items():
                part = table.get(title.strip("`[]"), {}) if "[" in title else table
                validate(part, resolve_name(struct), page)
    text = PAGES[page].read_text("utf-8")
    for target, anchor in re.findall(r"(?<!\\)\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        path = PAGES[page].parent / target if target else PAGES[page]
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w-]", "", h.lower().replace(" ", "-")) for h in headings]


def test_the_reference_is_current():
    stale = [
        name
        for name, text in reference.pages().items()
        if (reference.FOLDER / name).read_text("utf-8") != text
    ]
    assert not stale, "run `make reference`"


def test_every_flag_key_and_field_is_described(program):
    bare = [
        f"{name} {option.name}"
        for name, command in program.commands.items()
        for option in command.params
        if not (option.help or option.hidden)
    ]
    for page in ("reference/configuration", "reference/messages"):
        bare += re.findall(r"^\| (\S+) .*\|  \|$", PAGES[page].read_text("utf-8"), re.M)
    assert not bare
