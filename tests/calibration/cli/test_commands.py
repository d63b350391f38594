"""calibrate, evaluate, decode and inspect as a user runs them, on simulated files."""

import json
import shutil
from dataclasses import replace
from html.parser import HTMLParser

import pytest

from calibration.cli.flags import parse
from calibration.configuring import make_settings, with_defaults
from online_bci import BciError, load_model
from tests.program import call, refusal, refused_call, run
from tests.simulated_files import save_fif

QUICK = ("--method", "csp", "--no-report")


@pytest.fixture(scope="module")
def model(files, tmp_path_factory):
    path = tmp_path_factory.mktemp("model") / "m.bci"
    result = run("calibrate", *files[:2], "-o", path, *QUICK, "--band", 7, 28, "--window", 0.8)
    assert "cross-validated by run, 2 folds" in result.stdout
    assert "chance 50%" in result.stdout
    assert "[1/" in result.stderr
    return path


def test_inspect_evaluate_and_decode(model, files):
    described = json.loads(run("inspect", model, "--json").stdout)
    assert (described["bands"], described["classes"]) == ([[7, 28]], ["left", "right"])
    assert [file["name"] for file in described["provenance"]["inputs"]] == ["run1.fif", "run2.fif"]
    score = json.loads(call("evaluate", model, files[2], "--json").stdout)
    assert (score["n_trials"], score["notes"]) == (20, [])
    assert score["accuracy"] >= 0.9  # guessing reaches 18 of 20 once in 5,000
    assert "may be too high" in run("evaluate", model, files[0]).stderr
    first = json.loads(run("decode", model, files[2]).stdout.partition("\n")[0])
    assert (first["seq"], first["sample"], first["model"]) == (0, 102, described["model"])


def test_evaluate_gives_a_row_for_each_recording_and_the_total(model, files):
    total = json.loads(call("evaluate", model, *files[1:], "--json").stdout)
    alone = json.loads(call("evaluate", model, files[2], "--json").stdout)
    assert [row["n_trials"] for row in (*total["recordings"], total)] == [20, 20, 40]
    assert total["recordings"][1] == alone["recordings"][0]
    lines = call("evaluate", model, *files[1:]).stdout.splitlines()
    assert [line.split()[:2] for line in lines[1:4]] == [
        ["run2.fif", "20"],
        ["run3.fif", "20"],
        ["Total", "40"],
    ]
    assert any(line.startswith("Warning      The model was calibrated on") for line in lines)


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        (["--classes", "left,up"], ["'up'", "left (10), right (10)"]),
        (["--band", 8, 70], ["8-70 Hz", "Nyquist", "62.5 Hz"]),
        (["--epoch", 0, 100], ["Too few usable trials", "at least 5"]),
        (["--channels", "C3,Q9"], ["Q9", "It has"]),
        (["missing.edf"], ["no file missing.edf"]),
    ],
)
def test_a_failed_calibration_says_why_and_keeps_the_old_model(
    flags, expected, model, files, tmp_path
):
    target = shutil.copy(model, tmp_path)
    message = refused_call("calibrate", files[0], "-o", target, *QUICK, *flags)
    assert all(part in message for part in expected), message
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [model.read_bytes()]


def test_neither_model_nor_report_replaces_another_kind_of_file(files, tmp_path):
    for name in ("a.npy", "m.html"):
        (tmp_path / name).write_text("precious")
    assert "a.npy is not a model" in refusal("calibrate", "-o", tmp_path / "a.npy", *files)
    assert "m.html is not a report" in refusal("calibrate", "-o", tmp_path / "m.bci", *files)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["precious"] * 2


def test_evaluate_names_missing_channels(model, runs, tmp_path):
    names = tuple("X" if name == "C3" else name for name in runs[2].channels)
    other = save_fif(replace(runs[2], channels=names), tmp_path / "other.fif")
    assert "lacks 1 of the 20 channels needed: C3." in refusal("evaluate", model, other)


def settings(tmp_path, text, **flags):
    path = tmp_path / "c.toml"
    path.write_text(text)
    return with_defaults(make_settings(path, parse(**flags)))


def test_flags_win_over_the_config(tmp_path):
    text = 'method="sparse-csp"\nsearch="weight"\nwindow=2\nclasses=[1, 2]\n[decisions]\ndwell=1'
    got = settings(tmp_path, text, method="alap", band="auto", target="x, y", smoothing=0.2)
    assert (got.method, got.search, got.window, got.band) == ("alap", None, 2, "auto")
    assert (got.classes, got.target) == (None, ("x", "y"))
    assert (got.decisions.dwell, got.decisions.smoothing) == (1, 0.2)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("T1=left, T2 = right", {"T1": "left", "T2": "right"}),
        ("a,b", {"a": "a", "b": "b"}),
        ("TargetCode=1,TargetCode=2", ("TargetCode=1", "TargetCode=2")),
        ("TargetCode=1=up,TargetCode=2=down", {"TargetCode=1": "up", "TargetCode=2": "down"}),
    ],
)
def test_the_forms_of_classes(text, expected, tmp_path):
    assert settings(tmp_path, "", classes=text).classes == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("windw = 1", "unknown key windw. Did you mean window"),
        ("[decisions]\ntreshold = 0.7", "decisions.treshold. Did you mean threshold"),
        ("[decisions]\nthreshold = 70", "decisions.threshold = 70"),
        ('method = "cps"', "method = 'cps'.*sparse-csp"),
        ('window = "1"', "window = '1'"),
        ("window = nan", "window = nan"),
        ("band = [30, 8]", r"band = \[30.0, 8.0\] is no band"),
        ("method = csp", "not valid TOML.*line 1"),
        ("version = 2", "version = 2"),
        ('method = "csp"\ncardinality = 4', "csp has no option cardinality"),
        ('method = "csp"\ntarget = "force"', "csp does not decode values"),
    ],
)
def test_a_bad_config_names_its_key(text, message, tmp_path):
    with pytest.raises(BciError, match=message):
        settings(tmp_path, text)


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.mark.parametrize(
    ("flags", "sections"),
    [
        (
            ["--method", "sparse-cssp", "--delays", 2, "--classes", "left=<script>$\\x{$,right=手"],
            [
                "<script>$\\x{$ vs 手",
                "Confusion",
                "Accuracy over time",
                "Frequency responses",
                "Score against the number of electrodes",
            ],
        ),
        (
            ["--method", "tangent-space", "--target", "Fp1"],
            ["Decoded against true", "control begins"],
        ),
        (["--method", "alap", "--vectors", "left=-1,right=1", "--grid", "4x5"], ["laid flat"]),
    ],
)
def test_the_report_is_self_contained_and_keeps_text_as_text(flags, sections, files, tmp_path):
    command = run if "--classes" in flags else call  # a process must also get such names through
    result = command("calibrate", files[0], "-o", tmp_path / "m.bci", "--json", *flags)
    summary = json.loads(result.stdout)
    assert summary["model"] == load_model(tmp_path / "m.bci").id
    assert "Warning" not in result.stderr
    page = Page(tmp_path / "m.html")
    assert "script" not in page.tags
    assert len(page.links) >= 5
    assert all(link.startswith("data:image/svg+xml") for link in page.links)
    for section in [
        *sections,
        "Spectra",
        "Filters and patterns",
        "Electrodes to mount",
        "Response time",
        f"{summary['response']:.2f} s",
        "rejected",
    ]:
        assert section in page.text
