"""A radio that loses samples, over real LSL."""

from contextlib import closing

import numpy as np
import pylsl
import pytest

from online_bci import Decoder, decode_recording, open_recording
from online_bci.daemon.verify import verify_recording
from online_bci.lsl.replay import Replay
from online_bci.model.file import save_model
from tests.daemon.rig import MODEL, RATE, Amplifier, content, new_name, running
from tests.decoding.test_losses import at_random, push_lossy
from tests.random_models import noise, random_model

SAMPLES, LOST = noise(3000), at_random(3000, 0.05, 4)


def push(amplifier, start, stop):
    kept = start + np.flatnonzero(~LOST[start:stop])
    amplifier.outlet.push_chunk(SAMPLES[kept], (amplifier.next_stamp + kept / RATE).tolist())


def test_live_equals_the_engine_its_own_recording_and_a_replay_of_that(name, tmp_path):
    with Amplifier(name) as amplifier, running(name, record=tmp_path / "run.xdf") as live:
        amplifier.await_consumer().next_stamp = pylsl.local_clock()
        push(amplifier, 0, 3000)
        decisions = live.through(3000)
        assert live.status()["lost"] == pytest.approx(LOST[1000:].mean(), abs=0.003)
    assert content(decisions) == content(push_lossy(Decoder(MODEL), SAMPLES, LOST))
    assert [d["filled"] for d in decisions] == [
        LOST[n - 100 : n].mean() for n in range(100, 3001, 10)
    ]
    assert np.diff([d["t_source"] for d in decisions]) == pytest.approx(0.05)
    assert {d["state"] for d in decisions} == {"ok"}

    recording = open_recording(tmp_path / "run.xdf")
    assert content(decode_recording(MODEL, recording)) == content(decisions)
    again = new_name()
    with closing(Replay(recording, again, speed=50)) as replay, running(again) as live:
        replay.wait_for_consumer()
        replay.play()
        assert content(live.through(3000)) == content(decisions)


def test_verify_reproduces_a_lossy_run_with_a_swap(name, tmp_path):
    save_model(random_model(1, step_samples=7, window_steps=20), tmp_path / "other.bci")
    just_after_a_loss = 2 + next(n for n in range(1000, 3000) if LOST[n] and not LOST[n + 1])
    with Amplifier(name) as amplifier, running(name, record=tmp_path / "run.xdf") as live:
        amplifier.await_consumer().next_stamp = pylsl.local_clock()
        push(amplifier, 0, just_after_a_loss)
        live.through(just_after_a_loss)
        live.command("load", model=tmp_path / "other.bci")
        push(amplifier, just_after_a_loss, 3000)
        decisions = live.through(3000)
    verdict = verify_recording(tmp_path / "run.xdf")
    assert (verdict.difference, verdict.n_withheld, len(verdict.models)) == (None, 0, 2)
    assert verdict.n_decisions == len(decisions)
    assert {d["state"] for d in decisions} == {"ok"}


def test_a_whole_second_lost_is_invalid_until_a_window_is_full_again(stepped):
    live = stepped()
    start, back = live.now, np.arange(20)[::-1] / RATE
    for count in (*range(1, 21), *range(31, 41)):
        due = start + count / 10
        live.deliver(
            noise(20, seed=count), lambda now, due=due: (due - back).tolist(), due - live.now
        )
    after = [d for d in live.decisions if d.sample > 400]
    assert {d.reason for d in after[:9]} == {"gap: 1000 ms of samples were lost"}
    assert {d.state for d in after[9:]} == {"ok"}
