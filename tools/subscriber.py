"""A start for your own controller: python tools/subscriber.py [ENDPOINT]. It needs only pyzmq."""

import json
import sys

import zmq

socket = zmq.Context().socket(zmq.SUB)
socket.subscribe(b"decision ")
socket.connect(sys.argv[1] if len(sys.argv) > 1 else "tcp://127.0.0.1:5555")
while True:  # 250 ms of silence, or an invalid decision, gives no label: stop your device then
    decision = json.loads(socket.recv().partition(b" ")[2]) if socket.poll(250) else {}
    print(decision.get("state", "missing"), decision.get("label"), flush=True)
