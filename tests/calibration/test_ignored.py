"""Each setting changes the model, or is refused, or gets a note. The data is simulated."""

import pytest

from calibration import calibrate, starter
from calibration.configuring import python_settings
from calibration.fitting import unvalidated
from calibration.methods import METHODS
from calibration.settings import DecisionSettings, Settings
from online_bci import BciError
from online_bci.simulation.recording import simulate

GOALS = {
    "classes": {},
    "values": {"vectors": {"left": [-1], "right": [1]}},
    "self-paced": {"rest": "relax", "step": 0.5},
}
# Each differs from every method's default, and suits the signal.
VALUES = {
    "cardinality": 3,
    "search": "forward",
    "deflation": "schur",
    "scale_weights": True,
    "robust": False,
    "filters": 1,
    "delay": 2,
    "delays": 2,
    "shrinkage": 0.3,
    "head": "svm",
    "prior": "left-right",
    "false_per_minute": 3,
    "epoch": [1.0, 3.0],
    "band": [4, 31],
    "mains": 50,
    "lag": 0.25,
    "window": 0.5,
    "step": 0.25,
    "channels": ["C3", "C4", "Cz", "CP3", "CP4"],
    "exclude": ["C3"],
    "max_channels": 4,
    "electrodes": "the table",
    "grid": [2, 4],
    "adapt": False,
    "smoothing": 0.7,
    "threshold": 0.7,
    "dwell": 0.6,
}
OTHER_KEYS = {"method", "classes", "target", "vectors", "outputs", "rest", "decisions"}
OTHER_SECTIONS = {"recording", "paradigm", "cursor", "training", "hand"}
CASES = [(name, method.goals[0]) for name, method in METHODS.items()]
CASES += [("auto", "values"), ("auto", "self-paced")]


@pytest.fixture(scope="module")
def run():
    return simulate(n_channels=8, rate_hz=64, n_trials=12, rest_s=3, modulation=0.6)


@pytest.fixture(scope="module")
def table(run, tmp_path_factory):
    path = tmp_path_factory.mktemp("positions") / "row.csv"
    path.write_text("name,x,y\n" + "".join(f"{n},{i},0\n" for i, n in enumerate(run.channels)))
    return str(path)


def ignored(notes):
    return [note.split()[0][2:].replace("-", "_") for note in notes if "has no effect" in note]


def test_every_key_is_tried():
    keys = {*Settings.__struct_fields__, *DecisionSettings.__struct_fields__}
    assert keys == {*VALUES, *OTHER_KEYS, *OTHER_SECTIONS}


@pytest.mark.parametrize(("method", "goal"), CASES)
def test_no_setting_is_ignored_in_silence(method, goal, run, table):
    def fit(**changes):
        keys = {"method": method, "prior": "none"} | GOALS[goal] | changes
        model, notes = unvalidated([run], python_settings(None, keys, "test"))
        return model.id, ignored(notes)

    usual, named = fit()
    assert not named
    # Values are not adapted by default, so there the other choice is the change.
    values = VALUES | {"electrodes": table, "adapt": goal == "values"}
    for key, value in values.items():
        try:
            changed, named = fit(**{key: value})
        except BciError as refusal:
            assert key.replace("_", "-") in str(refusal).replace("_", "-")
            continue
        if key == "filters" and changed == usual and not named:  # the data may have chosen it too
            changed, named = fit(filters=2)
        assert named == [key] if changed == usual else named in ([], ["grid"]), key


@pytest.mark.parametrize(
    ("settings", "flags"),
    [
        ({"method": "car", "target": "Cz", "threshold": 0.7, "dwell": 1}, ["threshold", "dwell"]),
        ({"method": "car", "threshold": 0.4, "dwell": 0.01}, ["threshold", "dwell"]),
        ({"method": "car", "max_channels": 64}, ["max_channels"]),
        ({"method": "car", "mains": "none"}, ["mains"]),
        ({"method": "csp", "filters": 32}, ["filters"]),
        ({"method": "sparse-csp", "filters": 1, "deflation": "schur"}, ["deflation"]),
        ({"method": "sparse-csp", "cardinality": 8, "search": "forward"}, ["search"]),
    ],
)
def test_a_value_that_comes_to_nothing_is_named(settings, flags, run):
    assert ignored(calibrate(run, **settings).notes) == flags


def test_more_electrodes_than_the_default_method_takes():
    run = simulate(n_channels=40, rate_hz=64, n_trials=10)
    usual, limited = (unvalidated([run], Settings(max_channels=n)) for n in (None, 32))
    assert (limited[0].id, ignored(limited[1])) == (usual[0].id, ["max_channels"])


@pytest.mark.parametrize("band", [(4, 31), (7.5, 30), (8, 30)])
def test_a_band_is_covered_also_from_a_population(band, run):
    model = calibrate(run, band=band).model
    edges = [edge for branch in model.branches for edge in branch.band_hz]
    assert (model.provenance["population"], min(edges), max(edges)) == ("left-right", *band)


def test_a_starter_model_names_what_only_calibration_obeys(run):
    model = starter(run, band=(4, 31), method="csp", filters=2, max_channels=20)
    assert ignored(model.provenance["notes"]) == ["max_channels", "band", "method", "filters"]
    assert (model.id, starter(run).provenance["notes"]) == (starter(run).id, [])


def test_sections_given_from_python_are_obeyed(files):
    sections = {"recording": {"relabel": {"*": {"left": "a"}}}, "decisions": {"dwell": 0.5}}
    model = calibrate(files[0], method="car", **sections).model
    assert (model.classes, model.shaping.dwell_s) == (("a", "right"), 0.5)
