"""From a signal on LSL, through the daemon and the bridge, to the simulated hand."""

import subprocess
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from msgspec.structs import replace as changed
from scipy.stats import binom

from calibration.fitting import unvalidated
from calibration.settings import Settings
from online_bci import Decoder, StatusMessage, load_model
from online_bci.config import read_config, read_section, validate
from online_bci.hand.bridge import PERIOD_S, Bridge
from online_bci.hand.poses import JOINTS, OPEN
from online_bci.hand.settings import HandSettings
from online_bci.messaging.messages import stamp
from online_bci.model.file import save_model
from online_bci.recordings.open import open_recording
from online_bci.simulation.recording import simulate
from tests.hand.rig import Bench
from tests.program import PROGRAM, free_endpoint, wait_until
from tools.accuracy.data_sets import GRASP_CUE, REST_CUE
from tools.accuracy.hand import HOLD_S, CarryTask

FINGERS = ("thumb", "index", "middle")
ANY_PORT = "tcp://127.0.0.1:*"

# A strong signal, so that a short calibration is enough and the decoder's errors play no part.
simulate_ecog = partial(simulate, "ecog", modulation=2.0)


@contextmanager
def decoding(model, recording, endpoint, *replay_flags):
    """Yields the processes of ``replay`` and of ``run``."""
    name = f"hand-{endpoint.rpartition(':')[2]}"
    commands = (
        ["replay", recording, "--name", name, *replay_flags],
        ["run", model, "--stream", name, "--publish", endpoint, "--control", ANY_PORT],
    )
    with ExitStack() as stack:
        processes = []
        for command in commands:
            processes.append(stack.enter_context(subprocess.Popen([*PROGRAM, *map(str, command)])))
            stack.callback(processes[-1].kill)
        yield processes


def fitted(preset, *recordings, **keys):
    return unvalidated(recordings, validate(read_config(preset) | keys, Settings, preset))[0]


@pytest.fixture(scope="module")
def fingers_model(tmp_path_factory):
    training = simulate_ecog(classes=FINGERS, n_trials=24, trial_s=2.5, rest_s=2.5)
    path = tmp_path_factory.mktemp("hand") / "fingers.bci"
    save_model(fitted("ecog-fingers", training), path)
    return path


def save(path, recording, samples):
    """Returns the flags with which ``replay`` reads the file."""
    np.save(path, samples.astype(np.float32))
    names = ",".join(recording.channels)
    return "--rate", recording.rate_hz, "--channel-names", names, "--unit", "uV"


def played(model, recording, bench, samples=None):
    """The bridge's state at each tick, with the recording played on the bench's clock."""
    decoder = Decoder(model, channels=recording.channels, rate_hz=recording.rate_hz)
    samples = recording.read(0, recording.n_samples) if samples is None else samples
    bench.queue.append(StatusMessage(state="running", model=model.id, curve=decoder.curve))
    ticks = np.arange(PERIOD_S, recording.duration_s, PERIOD_S) * recording.rate_hz
    for chunk in np.split(samples, ticks.round().astype(int)):
        decisions = decoder.push(chunk)
        bench.queue.extend(stamp(decision, bench.now_s, bench.now_s) for decision in decisions)
        yield from bench.run(PERIOD_S)


def test_three_fingers_follow_simulated_ecog(fingers_model):
    recording = simulate_ecog(classes=FINGERS, n_trials=9, seed=1, trial_s=2.5, rest_s=4.0)
    bench = Bench(start=OPEN, **read_config("ecog-fingers")["hand"])
    followed, was_open = [], True
    for state in played(load_model(fingers_model), recording, bench):
        bent = [joint for joint in JOINTS if abs(state.angles[joint]) > 40]
        followed += bent * was_open
        was_open = not bent
    assert followed == [event.label for event in recording.events] and was_open


def test_an_electrode_that_rails_in_mid_grasp_stops_the_hand_within_a_step(fingers_model):
    recording = simulate_ecog(classes=("index",), n_trials=1, seed=2, trial_s=6, rest_s=4)
    samples, model = recording.read(0, recording.n_samples).copy(), load_model(fingers_model)
    electrode = model.channels[np.abs(model.branches[0].weights).sum(axis=(0, 2)).argmax()]
    samples[round(7 * recording.rate_hz) :, recording.channels.index(electrode)] = 187_500
    bench = Bench(start=OPEN, map={"index": "power"}, speed=15, settle=30)
    states = list(played(model, recording, bench, samples))
    [held] = {state.target["index"] for state in states[round((7 + model.step_s) / PERIOD_S) :]}
    assert 5 < held < 80 and f"repair of {electrode}" in states[-1].reason


@pytest.mark.parametrize("killed", ["source", "daemon"])
def test_live_the_hand_follows_and_holds_when_a_process_is_killed(fingers_model, tmp_path, killed):
    recording = simulate_ecog(classes=("index",), n_trials=10, seed=2, trial_s=3, rest_s=3)
    flags = save(tmp_path / "ecog.npy", recording, recording.read(0, recording.n_samples))
    endpoint = free_endpoint()
    settings = HandSettings(port="simulated", map={"index": "power"}, speed=5)
    with (
        Bridge(settings, endpoint, arm=True, telemetry=ANY_PORT) as bridge,
        decoding(fingers_model, tmp_path / "ecog.npy", endpoint, *flags) as (source, daemon),
    ):
        wait_until(lambda: bridge.state.mode == "following", 90)
        (victim := source if killed == "source" else daemon).kill()
        victim.wait()
        # On a busy machine, the last that a killed daemon said may be that it had stalled.
        reasons = "daemon lost" if killed == "source" else ("no decision", "daemon")
        wait_until(lambda: bridge.state.reason.startswith(reasons))
        assert bridge.state.armed and bridge.state.mode == "holding"


def test_real_eeg_works_the_latch_mostly_when_a_grasp_is_cued(data):
    *training, run = (open_recording(data / f"grasp-vs-rest/P03R{n}.edf") for n in (1, 2, 3))
    bench = Bench(start=OPEN, **read_config("eeg-grasp")["hand"])
    modes = [state.mode for state in played(fitted("eeg-grasp", *training), run, bench)]
    moves_s = PERIOD_S * np.flatnonzero(np.diff(np.equal(modes, "following").astype(int)) == 1)
    cues_s = [event.sample / run.rate_hz for event in run.events if event.label == GRASP_CUE]
    n_cued = sum(any(0 < move_s - cue_s <= 5 for cue_s in cues_s) for move_s in moves_s)
    assert binom.sf(n_cued - 1, len(moves_s), 5 * len(cues_s) / run.duration_s) < 1e-3


def test_the_carry_task_is_completed_by_a_clear_signal_and_not_with_its_cues_swapped():
    def cued(seed, grasp=GRASP_CUE, rest=REST_CUE):
        options = {"n_trials": 20, "n_channels": 8, "rate_hz": 100, "rest_s": 6, "modulation": 3}
        run = simulate(classes=("grasp", "rest"), seed=seed, **options)
        labels = {"grasp": grasp, "rest": rest}
        return replace(run, events=tuple(replace(e, label=labels[e.label]) for e in run.events))

    model = fitted("eeg-grasp", cued(0), cued(1), method="csp", step=0.1)
    settings = read_section("eeg-grasp", "hand", HandSettings)
    asked, unasked = (
        [task.attempt() for _ in range(6)]
        for run in (cued(2), cued(2, REST_CUE, GRASP_CUE))
        for task in [CarryTask(model, run, settings, seed=0)]
    )
    done = [outcome for outcome in asked if outcome.ending == "completed"]
    assert len(done) >= 5 and all(o.seconds > HOLD_S and o.n_tries >= 2 for o in done)
    assert {outcome.ending for outcome in unasked} == {"closed unasked"}
    by_switch = CarryTask(model, cued(2), changed(settings, open_by="switch"), seed=0).attempt()
    assert (by_switch.ending, by_switch.n_tries) == ("completed", 1)
    assert HOLD_S < by_switch.seconds < done[0].seconds
