"""``online-bci run``, and the commands around a daemon: control, listen, verify and keygen."""

import dataclasses
import gc
import json
import logging
import math
import signal
import time
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Literal

import typer

from online_bci import __version__
from online_bci.cli.network_flags import DEFAULT_ENDPOINT, Control, Keys, LslPeers, LslScope
from online_bci.cli.read_flags import ChannelNames, Unit, split_list
from online_bci.errors import BciError, listing

_HEARTBEAT_S = 1.5
_HINT_S = 3.0

_log = logging.getLogger(__name__)


def stop_on_signals(stop: Callable[[], None]) -> list[str]:
    """Returns a list that takes the name of each signal that comes."""
    came: list[str] = []

    def on_signal(number: int, _: object) -> None:
        came.append(signal.Signals(number).name)
        stop()

    for name in ("SIGINT", "SIGTERM", "SIGBREAK"):  # the last is Windows's
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), on_signal)
    return came


def run(
    model: Annotated[Path, typer.Argument(metavar="MODEL", help="From `calibrate`.")],
    stream: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="The LSL stream. [default: the only one that fits]"),
    ] = None,
    source_id: Annotated[
        str | None, typer.Option(metavar="ID", help="Only the stream with this LSL source id.")
    ] = None,
    any_source: Annotated[
        bool, typer.Option("--any-source", help="After a loss, take any sender of that name.")
    ] = False,
    publish: Annotated[
        str, typer.Option(metavar="ENDPOINT", help="Where decisions and the status go.")
    ] = DEFAULT_ENDPOINT,
    control: Control = None,
    record: Annotated[
        Path | None,
        typer.Option(metavar="FILE.xdf", help="Record the signal, markers and decisions."),
    ] = None,
    channel_names: ChannelNames = None,
    by_position: Annotated[
        bool, typer.Option("--by-position", help="The columns are the model's channels, in order.")
    ] = False,
    unit: Unit = None,
    rate: Annotated[
        float | None, typer.Option(metavar="HZ", help="The true rate, if the stream misstates it.")
    ] = None,
    max_delay: Annotated[
        float, typer.Option(metavar="SECONDS", help="An older decision is sent as invalid.")
    ] = 0.5,
    trust_arrival: Annotated[
        bool, typer.Option("--trust-arrival", help="Samples are fresh, though their stamps lag.")
    ] = False,
    frozen: Annotated[bool, typer.Option("--frozen", help="Start with adaptation frozen.")] = False,
    paused: Annotated[
        bool, typer.Option("--paused", help="Send no decision until `control resume`.")
    ] = False,
    lsl_outlet: Annotated[
        str | None, typer.Option(metavar="NAME", help="Also send the decisions as an LSL stream.")
    ] = None,
    keys: Keys = None,
    insecure: Annotated[
        bool, typer.Option("--insecure", help="Allow endpoints beyond loopback without keys.")
    ] = False,
    lsl_scope: LslScope = None,
    lsl_peers: LslPeers = None,
) -> None:
    """Decode an LSL stream live, and publish the decisions on ZeroMQ."""
    from online_bci.daemon.loop import Daemon
    from online_bci.daemon.settings import DaemonSettings
    from online_bci.lsl.config import configure_lsl
    from online_bci.messaging.endpoints import is_local
    from online_bci.model.file import load_model

    settings = DaemonSettings(
        stream=stream,
        source_id=source_id,
        any_source=any_source,
        channel_names=split_list(channel_names),
        by_position=by_position,
        unit=unit,
        rate_hz=rate,
        trust_arrival=trust_arrival,
        publish=publish,
        control=control,
        record=record,
        lsl_outlet=lsl_outlet,
        keys=keys,
        insecure=insecure,
        max_delay_s=max_delay,
        frozen=frozen,
        paused=paused,
    )
    configure_lsl(lsl_scope, lsl_peers or ())
    loaded = load_model(model)
    if frozen and not loaded.adapts:
        _log.warning("--frozen has no effect on %s, which does not adapt.", model)
    if insecure and all(map(is_local, settings.endpoints)):
        _log.warning("--insecure has no effect, since both endpoints are on this machine.")
    with Daemon(loaded, settings, str(model.absolute())) as daemon:
        signals = stop_on_signals(daemon.stop)
        _log.info("Publishing on %s, with control on %s.", daemon.publish, daemon.control)
        gc.freeze()  # a full collection of all that was imported would take several steps
        daemon.run()
    if signals:  # a console starts its own daemon again, unless that was told to stop
        _log.info("Stopped by %s.", signals[0], extra={"signal": signals[0]})


def control(
    command: Annotated[
        Literal[
            "status", "pause", "resume", "freeze", "unfreeze", "load", "budget", "accept", "stop"
        ],
        typer.Argument(
            help="freeze stops adaptation; load swaps the model; budget sets a self-paced "
            "model's false commands a minute; accept takes another sender after a loss."
        ),
    ],
    model: Annotated[
        str | None,
        typer.Argument(
            metavar="MODEL|N",
            help="For load, a file on the daemon's machine; for budget, a number.",
        ),
    ] = None,
    publish: Annotated[
        str | None,
        typer.Option(metavar="ENDPOINT", help="Pick the daemon by where it publishes."),
    ] = None,
    control: Control = None,
    keys: Keys = None,
    timeout: Annotated[
        float, typer.Option(metavar="SECONDS", min=0.01, max=3600, help="How long to wait.")
    ] = 5.0,
) -> None:
    """Give a running daemon a command, and print its status as one line of JSON."""
    from online_bci.messaging.control import find_control, send_command
    from online_bci.messaging.endpoints import check_endpoint, is_local
    from online_bci.messaging.messages import encode_body

    if control is not None and publish is not None:
        _log.warning("--publish has no effect here, since --control names the endpoint.")
    elif publish is not None and not is_local(check_endpoint(publish)):
        raise BciError(
            f"--publish {publish} is not on loopback, so it does not tell where that daemon "
            "takes commands. Give --control ENDPOINT."
        )
    budget = None
    if command == "budget" and model is not None:
        try:
            budget, model = float(model), None
        except ValueError:
            raise BciError(
                f"{model!r} is no number. Give false commands a minute, as in 0.5."
            ) from None
    if control is None:
        control = find_control(publish or DEFAULT_ENDPOINT, keys, min(timeout, _HEARTBEAT_S))
    status = send_command(
        command, control, model=model, false_per_minute=budget, keys=keys, timeout_s=timeout
    )
    if command in ("freeze", "unfreeze") and not status.adapts:
        _log.warning(
            "%s has no effect on the model %s, which does not adapt.", command, status.model
        )
    typer.echo(encode_body(status).decode())


def listen(
    endpoint: Annotated[
        str, typer.Argument(metavar="ENDPOINT", help="Where the daemon publishes.")
    ] = DEFAULT_ENDPOINT,
    topic: Annotated[
        Literal["decision", "status"] | None, typer.Option(help="Print only this kind.")
    ] = None,
    count: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Stop after this many.")
    ] = None,
    timeout: Annotated[
        float | None,
        typer.Option(metavar="SECONDS", min=0.01, help="Fail if none is printed for this long."),
    ] = None,
    keys: Keys = None,
) -> None:
    """Print what a daemon publishes, one message a line."""
    from online_bci.messaging.messages import encode_frame
    from online_bci.messaging.subscriber import Subscriber

    remedy = "Check that a daemon publishes there, and whether it needs --keys."
    n_printed, hinted = 0, False
    with Subscriber(endpoint, keys=keys) as subscriber:
        printed = heard = time.monotonic()
        while n_printed != count:
            message, now = subscriber.receive(0.1), time.monotonic()
            if message is not None:
                heard, hinted = now, False
                if (frame := encode_frame(message)).startswith((topic or "").encode()):
                    typer.echo(frame)
                    n_printed, printed = n_printed + 1, now
            if now - printed > (timeout or math.inf):
                what = f"No {topic or 'message'} came from {subscriber.endpoint}"
                raise BciError(f"{what} for {timeout:g} s. {remedy}")
            if now - heard > _HINT_S and not hinted:
                hinted = True
                typer.echo(f"Nothing comes from {subscriber.endpoint}. {remedy}", err=True)


def verify(
    recording: Annotated[Path, typer.Argument(metavar="RECORDING", help="From `run --record`.")],
    tolerance: Annotated[
        float, typer.Option(min=0, help="Let numbers differ by this much, on another machine.")
    ] = 0.0,
    as_json: Annotated[bool, typer.Option("--json", help="Print the result as JSON.")] = False,
) -> None:
    """Decode a daemon's recording again, and check that every decision comes out the same."""
    from online_bci.daemon.verify import verify_recording

    verdict = verify_recording(recording, tolerance)
    if as_json:
        print(json.dumps(dataclasses.asdict(verdict)))
    if verdict.difference is not None:
        raise BciError(
            f"{verdict.difference} The {verdict.n_decisions} before it agree. Release "
            f"{verdict.release} recorded {recording}, and this is {__version__}. If only the last "
            "digits differ and it comes from another machine, give --tolerance 1e-9."
        )
    if as_json:
        return
    how = f"to within {tolerance:g}" if tolerance else "bit for bit"
    print(f"All {verdict.n_decisions} decisions are reproduced {how}.")
    print(f"Models: {listing(verdict.models)}.")
    if verdict.n_withheld:
        print(
            f"{verdict.n_withheld} were sent as invalid for their age or the stream's rate, "
            "so only their place and model were compared."
        )
    if not verdict.complete:
        print("The file was cut short; this covers what is whole.")


def keygen(
    folder: Annotated[Path, typer.Argument(metavar="FOLDER", help="Made if it is not there.")],
) -> None:
    """Make the CURVE keys with which a daemon can serve other machines."""
    from online_bci.messaging.keys import make_keys

    daemon, client = make_keys(folder)
    print(f"{daemon}: keep it on the daemon's machine, for `run --keys`.")
    print(f"{client}: copy it privately to each client. It allows listening and control.")
