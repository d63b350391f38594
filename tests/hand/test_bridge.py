"""The control loop between a plain publisher and a hand on a pseudo-terminal."""

import os
import re
import socket
from contextlib import closing

import pytest

from online_bci.hand.bridge import Bridge
from online_bci.hand.joints import OPEN, POSES
from online_bci.hand.settings import HandSettings
from online_bci.hand.simulated import SimulatedHand
from online_bci.hand.telemetry import HandSubscriber, telemetry_endpoint
from tests.hand.rig import assert_holds, moves, next_frames
from tests.program import free_endpoint, wait_until

pytest.importorskip("termios", reason="needs a pseudo-terminal")

MAP = {"grasp": "power", "relax": "open"}


def bridge_to(port, publisher, *, telemetry="tcp://127.0.0.1:*", **options):
    settings = HandSettings(**{"port": port, "map": MAP, "dwell": 0.1, "speed": 400} | options)
    return Bridge(settings, publisher.endpoint, arm=True, telemetry=telemetry)


def at(pose):
    return pytest.approx(POSES[pose], abs=0.01)


def test_it_starts_where_the_hand_is_follows_and_leaves_api_mode(publisher):
    with SimulatedHand(POSES["pinch"], address=0x51) as hand:
        with bridge_to(hand.port, publisher, address=0x51):
            wait_until(lambda: moves(hand))
            assert assert_holds(hand, 5) == at("pinch")
            publisher.say("grasp")
            wait_until(lambda: hand.angles == at("power"))
            publisher.say("relax")
            wait_until(lambda: hand.angles == OPEN)
        wait_until(lambda: hand.received[-1].kind == "release")
        assert hand.n_timeouts == 0


def test_malformed_messages_move_nothing(hand, publisher):
    good = '"v":1,"seq":1,"sample":1,"t_source":1,"t_publish":1,"model":"a","state":"ok"'
    bodies = [
        *("", "[]", "{", "[" * 5000, '{"label":"grasp"}'),
        f'{{{good},"label":["grasp"]}}',
        f'{{{good},"label":"grasp","probabilities":{{"grasp":NaN}}}}',
        f'{{{good},"values":{{"grasp":1e999}}}}',
        f'{{{good.replace("ok", "fine")},"label":"grasp"}}',
        f'{{{good.replace(":1", ":2", 1)},"label":"grasp"}}',
    ]
    publisher.frames = [b"\xff\0", *(f"decision {body}".encode() for body in bodies)]
    with bridge_to(hand.port, publisher, dwell=0) as bridge:
        wait_until(lambda: moves(hand))
        assert assert_holds(hand) == OPEN
        publisher.say("grasp")
        wait_until(lambda: hand.angles == at("power"))
        assert bridge.state.warning is None


@pytest.mark.parametrize("how", ["mute", "unplug"])
def test_a_hand_that_returns_must_be_armed_again(hand, publisher, how):
    publisher.say("grasp")
    with bridge_to(hand.port, publisher) as bridge:
        wait_until(lambda: hand.angles[0] > 10)
        if how == "mute":
            hand.answers = False
            wait_until(lambda: "stopped answering" in bridge.state.reason)
            hand.answers = True
        else:
            hand.unplug()
            wait_until(lambda: "unplugged" in bridge.state.reason)
            hand.plug_in()
        wait_until(lambda: "armed again" in bridge.state.reason)
        assert {frame.kind for frame in next_frames(hand, 15)} == {"query"}
        bridge.obey("arm")
        wait_until(lambda: hand.in_api_mode and hand.angles == at("power"))


def test_damaged_replies_arm_nothing_and_are_counted(publisher):
    master, slave = os.openpty()
    with bridge_to(os.ttyname(slave), publisher) as bridge:
        publisher.say("grasp")
        while not bridge.state.warning:
            assert set(os.read(master, 4096).split(b"~")) <= {b"", b"\x50\xa0\x10"}
            os.write(master, b"~\xa0" + bytes(70) + b"\x61~")
        assert "does not answer" in bridge.state.warning
        assert bridge.state.n_damaged > 5
    os.close(master)
    os.close(slave)


def test_a_text_hand_gets_lines_of_angles(publisher):
    master, slave = os.openpty()
    publisher.say(None, values={"grasp": 0.5})
    with bridge_to(os.ttyname(slave), publisher, driver="text"), os.fdopen(master, "rb") as board:
        assert board.readline() == b"0.0,0.0,0.0,0.0,0.0,0.0\n"
        while (line := board.readline()) != b"42.5,42.5,42.5,42.5,22.5,-35.0\n":
            assert re.fullmatch(rb"(\d+\.\d,){5}-?\d+\.\d\n", line)
    os.close(slave)


def test_the_state_is_published_with_limited_motors_and_a_wrong_map(hand, publisher):
    endpoint = free_endpoint()
    hand.fingers.obstacles = {"ring": 30.0}
    publisher.say("grasp")
    mapped = {"Grasp": "power", "rest": "open"}
    with bridge_to(hand.port, publisher, telemetry=endpoint, map=mapped):
        with HandSubscriber(endpoint) as states:
            state = wait_until(lambda: (s := states.receive(1)) and s.angles and s.limited and s)
        assert (state.limited, state.angles["ring"], state.armed) == (("ring",), 30, True)
        assert "has no rest. It has grasp, relax" in state.warning


def test_a_taken_telemetry_port_is_a_warning_until_it_is_free(hand, publisher):
    publisher.say("grasp")
    with closing(socket.create_server(("127.0.0.1", 0))) as squatter:
        endpoint = f"tcp://127.0.0.1:{squatter.getsockname()[1]}"
        with bridge_to(hand.port, publisher, telemetry=endpoint) as bridge:
            wait_until(lambda: hand.angles == at("power"))
            assert endpoint in bridge.state.warning
            squatter.close()
            wait_until(lambda: bridge.state.warning is None)


def test_the_telemetry_endpoint_is_local_and_follows_the_daemons():
    assert telemetry_endpoint("tcp://lab-pc:5555") == "tcp://127.0.0.1:25555"
    assert telemetry_endpoint("60000") == "tcp://127.0.0.1:40000"
    assert telemetry_endpoint("ipc://bci") == "ipc://bci.hand"
