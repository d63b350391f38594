import time

import pytest
import serial

from online_bci.hand.drivers import make_driver
from online_bci.hand.drivers.stuffing import frame
from online_bci.hand.joints import OPEN, POSES
from online_bci.hand.settings import HandSettings
from online_bci.hand.simulated_fingers import SimulatedFingers
from tests.program import wait_until

THIRTY = bytes.fromhex("7E 50 10 99 19 99 19 99 19 99 19 99 19 67 E6 D9 7E")


def test_it_moves_and_lets_go_after_300_ms_of_silence(hand):
    with serial.Serial(hand.port) as port:
        sent_s = time.monotonic()
        port.write(THIRTY)
        wait_until(lambda: hand.angles[0] > 0)
        assert hand.received[0].target == pytest.approx((30, 30, 30, 30, 30, -30), abs=0.01)
        wait_until(lambda: hand.n_timeouts == 1)
        assert time.monotonic() - sent_s >= 0.3
        wait_until(lambda: hand.angles == OPEN)


@pytest.mark.parametrize(("header", "n_bytes"), [(0xA0, 72), (0xA1, 72), (0xA2, 39)])
def test_it_answers_a_query_and_ignores_what_is_malformed(hand, header, n_bytes):
    wrong_sum = THIRTY.replace(b"\xd9", b"\xda")
    other_hand = make_driver(HandSettings(address=0x51)).move(POSES["power"])
    with serial.Serial(hand.port, timeout=20) as port:
        port.write(wrong_sum + other_hand + frame(b"\x50\x10\x99") + frame(bytes([0x50, header])))
        reply = port.read(n_bytes + 2)
    assert reply == bytes([0x7E, header, *bytes(n_bytes - 2), 256 - header, 0x7E])
    assert [frame.kind for frame in hand.received] == ["query"]
    assert not hand.in_api_mode


def test_a_stalled_finger_closes_no_further_until_it_reverses():
    fingers = SimulatedFingers(OPEN)

    def index_after(pose):
        fingers.drive(POSES[pose])
        fingers.advance(1.0)
        return fingers.angles[0], fingers.stalled

    fingers.obstacles = {"index": 40.0}
    assert index_after("power") == (40, ("index",))
    fingers.obstacles = {}
    assert index_after("power") == (40, ("index",))
    assert index_after("open") == (0, ())
    assert index_after("power") == (85, ())
