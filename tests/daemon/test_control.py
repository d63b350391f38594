"""Commands, endpoints and keys."""

import json
import os
import threading
from contextlib import ExitStack
from dataclasses import replace
from socket import create_server

import numpy as np
import pylsl
import pytest
import zmq

from online_bci import BciError, Decoder, StatusMessage, Subscriber
from online_bci.daemon import settings as daemon_settings
from online_bci.daemon.settings import DaemonSettings
from online_bci.messaging.control import ControlServer, send_command
from online_bci.messaging.keys import load_keys, make_keys
from online_bci.model.file import save_model
from online_bci.model.shaping import Adaptation, Shaping
from tests.daemon.rig import MODEL, Amplifier, content, expected, launched, running, serving
from tests.program import refusal, run, wait_until
from tests.random_models import noise, random_model


def test_a_swap_misses_no_decision_and_a_bad_model_changes_nothing(name, tmp_path):
    other, samples = random_model(1, classes=("up", "down", "rest")), noise(800)
    save_model(other, tmp_path / "other.bci")
    save_model(random_model(channels=["Cz", "Pz"]), tmp_path / "misfit.bci")
    (tmp_path / "cut.bci").write_bytes((tmp_path / "other.bci").read_bytes()[:900])
    bad = {"misfit.bci": "Cz, Pz", "cut.bci": "damaged", "absent.bci": "no model", "x" * 999: ""}
    with Amplifier(name) as amplifier, running(name) as live:
        amplifier.await_consumer().push(samples[:403])
        live.through(403)
        for file, cause in bad.items():
            with pytest.raises(BciError, match=cause or "Cannot read|no model"):
                live.command("load", model=tmp_path / file)
        assert live.command("status").model == MODEL.id
        assert live.command("load", model=tmp_path / "other.bci").classes == other.task.classes
        amplifier.push(samples[403:])
        decisions = live.through(800)
    assert [(d["seq"], d["sample"]) for d in decisions] == list(enumerate(range(100, 801, 10)))
    assert {d["state"] for d in decisions} == {"ok"}
    assert [d["model"] for d in decisions] == [MODEL.id] * 31 + [other.id] * 40


def test_the_status_gives_a_models_ranges_before_its_first_decision(name, tmp_path):
    ranged = replace(random_model(1, outputs=("force", "x")), ranges=[[0, 40], [-1, 1]])
    save_model(ranged, tmp_path / "ranged.bci")
    with Amplifier(name) as amplifier, serving(name) as daemon, Subscriber(daemon.publish) as heard:
        assert heard.receive(30).ranges is None
        amplifier.await_consumer().push(noise(200))
        send_command("load", daemon.control, model=tmp_path / "ranged.bci", timeout_s=30)
        amplifier.push(noise(200))
        first = next(message for message in heard if message.model == ranged.id)
    assert first.ranges == {"force": (0, 40), "x": (-1, 1)}


def test_a_model_loaded_while_the_stream_is_away_may_fit_another_layout(name, tmp_path):
    other = random_model(1, channels=list("ABCDEFGH"))
    save_model(other, tmp_path / "other.bci")
    with running(name) as live:
        with Amplifier(name) as amplifier:
            amplifier.await_consumer().push(noise(200))
            live.through(200)
        live.status("lost")
        live.command("load", model=tmp_path / "other.bci")
        with Amplifier(name, other.channels) as amplifier:
            amplifier.await_consumer().push(noise(200))
            last = live.through(400)[-1]
    assert (last["seq"], last["sample"], last["model"], last["state"]) == (21, 400, other.id, "ok")


def test_a_pause_publishes_no_decision_and_resuming_needs_no_warm_up(name):
    samples = noise(600)
    with Amplifier(name) as amplifier, running(name) as live:
        amplifier.await_consumer().push(samples[:200])
        live.through(200)
        assert live.command("pause").state == "paused"
        amplifier.push(samples[200:400])
        assert len(live.through(400)) == 11
        assert live.status()["state"] == "paused"
        live.command("resume")
        amplifier.push(samples[400:])
        decisions = content(live.through(600))
    assert [d[0] for d in decisions] == list(range(31))
    assert [d[1:] for d in decisions[11:]] == [d[1:] for d in expected(samples)[31:]]


def test_a_daemon_that_starts_paused_decides_nothing_until_it_is_resumed(name):
    samples = noise(400)
    with Amplifier(name) as amplifier, running(name, paused=True) as live:
        amplifier.await_consumer().push(samples[:200])
        assert not live.through(200) and live.status()["state"] == "paused"
        live.command("resume")
        amplifier.push(samples[200:])
        decisions = content(live.through(400))
    assert [d[1:] for d in decisions] == [d[1:] for d in expected(samples)[11:]]


def test_adaptation_can_be_frozen_and_let_go(name):
    adaptation = Adaptation(centre=np.ones(1), low=np.full(1, -3.0), high=np.full(1, 3.0))
    model, samples = random_model(shaping=Shaping(adaptation=adaptation)), noise(4000)
    decoder = Decoder(model)
    decoder.frozen = True
    wanted = decoder.push(samples[:1000])
    decoder.frozen = False
    wanted += decoder.push(samples[1000:])
    with Amplifier(name) as amplifier, running(name, model, frozen=True) as live:
        amplifier.await_consumer().push(samples[:1000])
        live.through(1000)
        assert not live.command("unfreeze").frozen
        amplifier.push(samples[1000:])
        assert content(live.through(4000)) == content(wanted) != expected(samples, model)
        assert live.command("freeze").frozen


def test_malformed_and_oversized_requests_are_refused_and_harm_nothing(name):
    requests = [
        *([b""], [b"\xff\xfe"], [b"[" * 5000], [b"null"], [b'{"command":"format"}']),
        *([b'{"command":"load"}'], [b'{"command":"stop","model":"x"}'], [b"{}", b"{}"]),
        *([b'{"command":"stop","v":2}'], [b'{"command":"load","model":"a\\u0000b"}']),
        [b'{"command":"stop"}' + b" " * 100_000],
    ]
    context = zmq.Context.instance()
    with Amplifier(name).stream(), running(name) as live:
        control = live.status()["control"]
        with context.socket(zmq.REQ) as client, context.socket(zmq.DEALER) as raw:
            for socket in (client, raw):
                socket.linger, socket.rcvtimeo = 0, 30_000
                socket.connect(control)
            raw.send(b"no envelope")
            raw.send_multipart([b"", bytes(8 << 20)])
            for frames in requests:
                client.send_multipart(frames)
                reply = client.recv_json()
                assert reply["ok"] is False
                assert 20 < len(reply["error"]) < 500
            client.send(b'{"command":"status"}')
            assert client.recv_json()["status"]["model"] == MODEL.id
        assert live.next_ok()["state"] == "ok"


def test_a_client_that_sends_nonsense_and_leaves_costs_the_next_no_reply():
    busy, go_on = threading.Event(), threading.Event()

    def obey(request):
        busy.set()
        go_on.wait(30)
        raise BciError("Heard.")

    with ExitStack() as stack:
        stack.callback((context := zmq.Context()).term)  # which also ends the server
        server = ControlServer(context, "tcp://127.0.0.1:*", None, obey)
        with context.socket(zmq.REQ) as client, context.socket(zmq.DEALER) as raw:
            client.linger, client.rcvtimeo, raw.linger = 0, 30_000, 0
            client.connect(server.endpoint)
            client.send(b'{"command":"status"}')
            assert busy.wait(30)
            with raw.get_monitor_socket(zmq.EVENT_DISCONNECTED) as events:
                raw.connect(server.endpoint)
                raw.send(b"no envelope")
                raw.send_multipart([b"", bytes(8 << 20)])  # for which it is thrown out
                assert events.poll(30_000)
                raw.disable_monitor()
            go_on.set()
            assert client.recv_json()["error"] == "Heard."
            client.send(b'{"command":"status"}')
            assert client.recv_json()["error"] == "Heard."


def test_a_command_that_is_given_up_on_behind_a_slow_load_is_never_carried_out():
    heard, go_on = [], threading.Event()

    def obey(request):
        heard.append(request.command)
        if request.command == "load":
            go_on.wait(30)
        return StatusMessage(state="paused")

    with ExitStack() as stack:
        stack.callback((context := zmq.Context()).term)
        stack.callback(go_on.set)
        endpoint = ControlServer(context, "tcp://127.0.0.1:*", None, obey).endpoint

        def gave_up_on_load():
            with pytest.raises(BciError) as error:
                send_command("load", endpoint, model="slow.bci", timeout_s=0.2)
            return "nothing was changed" not in str(error.value) and str(error.value)

        assert "may still carry it out" in wait_until(gave_up_on_load)
        wait_until(lambda: "load" in heard)
        with pytest.raises(BciError, match=r"No daemon answered.*nothing was changed"):
            send_command("resume", endpoint, timeout_s=0.2)
        go_on.set()
        send_command("freeze", endpoint, timeout_s=30)
    assert [command for command in heard if command != "status"] == ["load", "freeze"]


def test_the_commands_control_and_listen_and_the_lsl_outlet(name, model_file):
    flags = ["--stream", name, "--lsl-outlet", f"{name}-out", "--max-delay", 60, "--by-position"]
    flags += ["--frozen", "--insecure"]
    with Amplifier(name, "abcdefgh").stream(), launched(model_file, *flags) as (process, live):
        inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", f"{name}-out", timeout=30)[0])
        (body,), stamp = inlet.pull_sample(30)
        wait_until(lambda: json.loads(body) in live.decisions)
        assert stamp == json.loads(body)["t_source"]
        lines = run("listen", live.endpoint, "--topic", "decision", "--count", 3).stdout
        assert [line[:16] for line in lines.splitlines()] == ['decision {"v":1,'] * 3
        assert name in run("streams").stdout
        control = ["--control", live.status()["control"], "--timeout", 30]
        status = json.loads(
            run("control", "load", model_file.name, *control, cwd=model_file.parent).stdout
        )
        assert status["model_file"] == str(model_file)
        idle = run("control", "freeze", *control, "--publish", live.endpoint).stderr
        assert "freeze has no effect" in idle
        assert "--publish has no effect" in idle
        live.command("stop")
        assert process.wait(30) == 0
        assert [line.split()[0] for line in live.warnings] == ["--frozen", "--insecure"]
    assert "No daemon answered" in refusal("control", "status", *control[:2], "--timeout", 0.1)
    assert "No message" in refusal("listen", live.endpoint, "--timeout", 0.1)


def test_with_its_default_control_port_taken_the_daemon_takes_another(name, monkeypatch):
    with create_server(("127.0.0.1", 0)) as other:
        taken = f"tcp://127.0.0.1:{other.getsockname()[1]}"
        monkeypatch.setattr(daemon_settings, "control_endpoint", lambda _: taken)
        with serving(name) as daemon:
            status = json.loads(run("control", "pause", "--publish", daemon.publish).stdout)
    assert status["state"] == "paused"
    assert status["control"] == daemon.control != taken


def test_a_port_or_path_in_use_is_one_message(name, model_file, tmp_path):
    with serving(name) as first:
        assert "--publish" in refusal("run", model_file, "--publish", first.publish)
        with (
            pytest.raises(BciError, match=r"in use.*--control"),
            serving(name, control=first.control),
        ):
            pass
    if zmq.has("ipc"):
        path = f"ipc://{tmp_path}/s"
        with serving(name, publish=path):
            with pytest.raises(BciError, match="in use"), serving(name, publish=path):
                pass
            assert json.loads(run("control", "status", "--publish", path).stdout)["v"] == 1


@pytest.mark.parametrize("flag", ["publish", "control"])
@pytest.mark.parametrize("host", ["*", "0.0.0.0", "[::]", "eth0", "127.example.org"])
def test_beyond_loopback_needs_keys_or_insecure(flag, host):
    endpoint = {flag: f"tcp://{host}:5555"}  # settings only: nothing is bound
    with pytest.raises(BciError, match=r"keygen.*--insecure"):
        DaemonSettings(**endpoint)
    assert f"tcp://{host}:5555" in DaemonSettings(**endpoint, insecure=True).endpoints


def test_keys_admit_their_client_and_nobody_else(name, tmp_path):
    run("keygen", keys := tmp_path / "keys")
    assert "never replaced" in refusal("keygen", keys)
    assert os.name != "posix" or (keys / "daemon.key").stat().st_mode & 0o077 == 0
    with pytest.raises(BciError, match="the daemon's key"):
        load_keys(keys / "daemon.key", "client")
    # A stranger who knows the daemon's public key, but has a key pair of their own.
    _, stranger = make_keys(tmp_path / "other")
    forged = json.loads(stranger.read_text()) | {"peer": load_keys(keys, "daemon").public}
    stranger.write_text(json.dumps(forged))
    with (
        serving(name, keys=keys) as daemon,
        Subscriber(daemon.publish) as plain,
        Subscriber(daemon.publish, keys=stranger) as unknown,
        Subscriber(daemon.publish, keys=keys / "client.key") as known,
    ):
        for wrong in (None, stranger):
            with pytest.raises(BciError, match="No daemon answered"):
                send_command("pause", daemon.control, keys=wrong, timeout_s=0.4)
        assert send_command("status", daemon.control, keys=keys, timeout_s=30).state == "waiting"
        assert known.receive(30).state == "waiting"
        assert plain.receive(0) is unknown.receive(0) is None


@pytest.mark.parametrize(
    "flags",
    [
        {"by_position": True, "channel_names": ("C3",)},
        {"source_id": "serial-1", "any_source": True},
        {"keys": "keys", "insecure": True},
    ],
)
def test_flags_that_contradict_each_other_are_refused(flags):
    with pytest.raises(BciError, match="contradict"):
        DaemonSettings(**flags)
