import sys
from contextlib import closing

import pytest

from online_bci.hand.simulated import SimulatedHand
from tests.hand.rig import Publisher


@pytest.fixture
def hand():
    if sys.platform == "win32":
        pytest.skip("needs a pseudo-terminal")
    with SimulatedHand() as simulated:
        yield simulated


@pytest.fixture
def publisher():
    with closing(Publisher()) as plain:
        yield plain
