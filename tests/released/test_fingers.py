"""A config saved from the first `ecog-fingers` preset maps `rest`, which its model lacks."""

from pathlib import Path

import pytest

from online_bci.config import read_config
from online_bci.hand.poses import OPEN, POSES
from tests.hand.rig import Bench

CONFIG = read_config(Path(__file__).parent / "version_1/ecog-fingers.toml")
FINGERS = tuple(CONFIG["classes"].values())


def moving(finger):
    odds = {name: 0.9 if name == finger else 0.05 for name in FINGERS}
    return {"label": finger, "probabilities": odds}


def test_it_moves_each_finger_and_says_that_nothing_opens_the_hand():
    bench = Bench(start=OPEN, **CONFIG["hand"])
    for finger in FINGERS:
        bench.run(1.2, moving(finger))
        assert bench.target == POSES[finger]
    assert "no rest, so no class opens the hand" in bench.state.warning


@pytest.mark.parametrize("finger", FINGERS)
def test_with_a_class_mistyped_it_moves_nothing(finger):
    mapped = {name.replace(finger, finger[:-1]): to for name, to in CONFIG["hand"]["map"].items()}
    bench = Bench(start=OPEN, **CONFIG["hand"] | {"map": mapped})
    assert all(bench.stays(1, moving(name)) for name in FINGERS)
    assert f"so nothing moves. Did you mean {finger}?" in bench.state.warning
