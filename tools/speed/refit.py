"""A refit of the guided run, on simulated EEG, while a daemon decodes beside it."""

import socket
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import closing
from pathlib import Path
from statistics import median

import numpy as np

from online_bci import DecisionMessage, Subscriber
from online_bci.console.processes import Child
from online_bci.console.tasks.cues import CUE_STREAM
from online_bci.console.worker import FitJob, FitReply, Worker
from online_bci.recordings.formats.xdf.writer import XdfWriter, flat_xml, text_stream_header
from online_bci.recordings.recording import Recording
from online_bci.simulation.brain import Brain, make_anatomy
from online_bci.simulation.person import PersonStream, SimulatedPerson
from online_bci.simulation.recording import simulate
from tools.tables import choose_table, print_table

N_TRIALS, N_CHANNELS, N_REFITS = 40, 32, 7
CHUNK_S = 0.25


def write_run(run: Recording, path: Path) -> None:
    """As the console's file is while the run goes on: small chunks, and no footers."""
    layout = {"channel_count": len(run.channels), "nominal_srate": run.rate_hz}
    header = flat_xml(name="EEG", type="EEG", **layout, channel_format="float32")
    labels = "".join(f"<channel><label>{c}</label><unit>uV</unit></channel>" for c in run.channels)
    with closing(XdfWriter(path)) as writer:
        described = f"<desc><channels>{labels}</channels></desc></info>"
        writer.add_stream(1, header.replace("</info>", described))
        writer.add_stream(2, text_stream_header(CUE_STREAM, "Markers"))
        size = round(CHUNK_S * run.rate_hz)
        for start in range(0, run.n_samples, size):
            samples = run.read(start, min(start + size, run.n_samples)).astype(np.float32)
            writer.add_numbers(1, samples, 100 + (start + np.arange(len(samples))) / run.rate_hz)
        stamps = np.array([100 + event.sample / run.rate_hz for event in run.events])
        writer.add_texts(2, [[event.label.encode()] for event in run.events], stamps)
        writer.flush()


def timed_refit(worker: Worker, request: FitJob) -> float:
    start = time.perf_counter()
    reply = worker.ask(request, FitReply)
    if reply.n_trials != N_TRIALS:
        sys.exit(f"The refit failed: {reply}")
    return time.perf_counter() - start


def listen(messages: Subscriber, busy: threading.Thread) -> list[DecisionMessage]:
    """The decisions that come while ``busy`` runs."""
    heard = []
    busy.start()
    while busy.is_alive():
        if isinstance(message := messages.receive(0.05), DecisionMessage):
            heard.append(message)
    return heard


def describe(decisions: list[DecisionMessage]) -> str:
    delays_ms = [1000 * ((d.t_publish or 0) - (d.t_source or 0)) for d in decisions]
    n_late = sum((d.reason or "").startswith("late") for d in decisions)
    return (
        f"{n_late} late of {len(decisions)}; delay {median(delays_ms):.1f} ms median, "
        f"{max(delays_ms):.1f} ms at most"
    )


def main() -> None:
    with (
        tempfile.TemporaryDirectory() as folder,
        closing(Worker(warm=True)) as worker,
    ):
        run, model = Path(folder, "run.xdf"), Path(folder, "model.bci")
        write_run(simulate(n_trials=N_TRIALS, n_channels=N_CHANNELS, rest_s=3.5), run)
        request = FitJob(
            n_whole=N_TRIALS,
            stage="refit",
            recording=str(run),
            output=str(Path(folder, "refit.bci")),
            classes=("left", "right"),
            trial_s=3.5,
        )
        timed_refit(worker, request)  # it imports while the person sits still
        start = time.perf_counter()
        command = ["calibrate", str(run), "-o", str(model), "--no-report"]
        subprocess.run(
            [sys.executable, "-m", "online_bci", *command], capture_output=True, check=True
        )
        command_s = time.perf_counter() - start

        with socket.create_server(("127.0.0.1", 0)) as probe:
            endpoint = f"tcp://127.0.0.1:{probe.getsockname()[1]}"
        person = SimulatedPerson(Brain(make_anatomy("eeg", N_CHANNELS), seed=1))
        with PersonStream(person, Path(folder).name) as stream, Subscriber(endpoint) as messages:
            flags = f"--stream={stream.name}", f"--publish={endpoint}"
            daemon = Child(["run", str(model), *flags], Path(folder, "log"))
            try:
                while not isinstance(messages.receive(1), DecisionMessage):
                    if daemon.ended:
                        sys.exit("The daemon did not start.")
                times: list[float] = []
                refits = (timed_refit(worker, request) for _ in range(N_REFITS))
                idle = listen(messages, threading.Thread(target=time.sleep, args=[5]))
                busy = listen(messages, threading.Thread(target=times.extend, args=[refits]))
            finally:
                daemon.end()
    took = f"{median(times):.2f} s median, {max(times):.2f} s at most"
    rows = {
        "A refit, with reading and cross-validation": took,
        "Against `calibrate --no-report` on the same file": f"{median(times) / command_s:.2f}×",
        f"Decisions during {N_REFITS} refits in a row": describe(busy),
        "Decisions with no refit": describe(idle),
    }
    title = f"{N_TRIALS} trials, {N_CHANNELS} channels at 250 Hz, simulated"
    print_table([title, ""], rows.items())


if __name__ == "__main__":
    choose_table(__doc__, main)
