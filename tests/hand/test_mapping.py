import re
from pathlib import Path

import pytest

from online_bci.config import read_section
from online_bci.errors import BciError
from online_bci.hand.drivers import make_driver
from online_bci.hand.joints import POSES, clamp
from online_bci.hand.mapping import Mapping
from online_bci.hand.settings import HandSettings


def test_labels_match_as_people_type_them():
    mapping = Mapping(HandSettings(map={"Grasp": "power", "2": "key", "idle": "hold"}))
    assert mapping.of_class("grasp").angles == POSES["power"]
    assert mapping.of_class("2.000").angles == POSES["key"]
    assert mapping.of_class("idle") is None
    assert mapping.missing_from(["GRASP", "idle", "feet"]) == ["2"]


def test_the_manuals_config_works(tmp_path):
    manual = (Path(__file__).parents[2] / "docs" / "hand.md").read_text(encoding="utf-8")
    (tmp_path / "hand.toml").write_text(re.search(r"```toml\n(.*?)```", manual, re.S)[1])
    mapping = Mapping(read_section(tmp_path / "hand.toml", "hand", HandSettings))
    assert mapping.of_class("grasp").angles == (60, 60, 60, 60, 0, 0)
    assert mapping.limits[3] == (0, 50)


def test_built_in_poses_are_in_range():
    assert all(clamp(angles) == angles for angles in POSES.values())


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"map": {"a": "open", "A": "key"}}, "names a class twice"),
        ({"poses": {"hook": {"pinky": 5}}}, "'pinky' is no joint"),
        ({"poses": {"hook": {"rotator": 40}}}, "rotator = 40 is out of range. Give -100 to 0"),
        ({"poses": {"hook": {"index": float("nan")}}}, "index = nan"),
        ({"poses": {"hold": {}}}, "cannot be named hold"),
        ({"limits": {"index": (0, 150)}}, "index = 150"),
        ({"ranges": {"a": (1, 1)}}, "1 to 1, is unusable"),
        ({"ranges": {"a": (0, float("inf"))}}, "0 to inf, is unusable"),
        ({"ranges": {"b": (0, 1)}}, "b has a range but is not mapped"),
        ({"driver": "robot"}, "no driver 'robot'. Use one of: ability, text"),
        ({"driver": "text", "address": 80}, "has no address"),
    ],
)
def test_bad_settings_are_refused(options, words):
    settings = HandSettings(**{"map": {"a": "power"}} | options)
    with pytest.raises(BciError, match=re.escape(words)):
        Mapping(settings)
        make_driver(settings)
