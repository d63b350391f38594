"""The live benchmarks' peer: it pulls each step from LSL and publishes, and computes nothing.

Usage: python -m tools.speed.relay STREAM STEP_SAMPLES
"""

import sys

import pylsl
import zmq

from online_bci.lsl.config import configure_lsl


def main() -> None:
    name, step = sys.argv[1], int(sys.argv[2])
    configure_lsl()
    socket: zmq.Socket = zmq.Context().socket(zmq.PUB)
    port = socket.bind_to_random_port("tcp://127.0.0.1")
    print(f"Publishing on tcp://127.0.0.1:{port}", file=sys.stderr, flush=True)
    inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", name)[0], max_chunklen=step)
    n_samples = 0
    while True:
        _, stamps = inlet.pull_chunk(pylsl.FOREVER, step, as_numpy=True)
        n_samples += len(stamps)
        socket.send(b'decision {"sample":%d,"state":"ok"}' % n_samples)


if __name__ == "__main__":
    main()
