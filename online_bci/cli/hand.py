"""``online-bci hand``."""

import gc
import signal
import sys
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from online_bci.cli.read_flags import Config
from online_bci.errors import BciError

if TYPE_CHECKING:
    from online_bci.hand.bridge import Bridge


def _text(metavar: str, description: str, *names: str) -> Any:
    return Option(*names, metavar=metavar, help=description)


def hand(
    port: Annotated[
        str | None, _text("DEV", "The hand's serial port, such as COM3; or 'simulated'.")
    ] = None,
    connect: Annotated[
        str, _text("ENDPOINT", "Where the daemon publishes.")
    ] = "tcp://127.0.0.1:5555",
    mapped: Annotated[
        list[str] | None,
        _text(
            "CLASS=POSE,...",
            "The pose of each class or regression output: open, power, pinch, key, index, "
            "middle, ring, little, thumb, rotator, hold, or one from the config.",
            "--map",
        ),
    ] = None,
    arm: Annotated[bool, Option("--arm", help="Arm as soon as the hand first answers.")] = False,
    ranges: Annotated[
        list[str] | None,
        _text("OUTPUT=A:B,...", "An output's values for open and the full pose (0:1).", "--range"),
    ] = None,
    confidence: Annotated[float | None, _text("P", "The probability a pose needs (0.7).")] = None,
    dwell: Annotated[float | None, _text("SECONDS", "For how long it needs it (0.3).")] = None,
    speed: Annotated[float | None, _text("DEG/S", "The joints' top speed (120).")] = None,
    settle: Annotated[
        float | None, _text("SECONDS", "The hold after an electrode fails (1).")
    ] = None,
    on_fault: Annotated[
        str | None, _text("hold|open", "When decisions are invalid, late or missing (hold).")
    ] = None,
    on_degraded: Annotated[
        str | None, _text("follow|hold", "While an electrode is being repaired (follow).")
    ] = None,
    on_new_model: Annotated[
        str | None, _text("hold|follow", "When the model changes (hold until armed again).")
    ] = None,
    driver: Annotated[str | None, _text("ability|text", "The kind of hand (ability).")] = None,
    baud: Annotated[int | None, _text("N", "The baud rate, if not the driver's own.")] = None,
    address: Annotated[str | None, _text("N", "The Ability Hand's address (0x50).")] = None,
    keys: Annotated[str | None, _text("PATH", "The client.key, if the daemon has keys.")] = None,
    telemetry: Annotated[
        str | None, _text("ENDPOINT", "Where to publish the hand's state (daemon's port + 20000).")
    ] = None,
    as_json: Annotated[bool, Option("--json", help="Print each state as a JSON line.")] = False,
    config: Config = None,
) -> None:
    """Drive a prosthetic hand from a daemon's decisions.

    Nothing moves until it is armed. Press a to arm, q or Ctrl-C to quit, and any other key to
    disarm. It has not been run on hardware and is not a medical device.
    """
    import msgspec

    from online_bci.config import read_section, validate
    from online_bci.hand.bridge import Bridge
    from online_bci.hand.settings import HandSettings

    flags = {
        "port": port,
        "driver": driver,
        "baud": baud,
        "address": None if address is None else _address(address),
        "map": _pairs(mapped, "--map", "grasp=power,relax=open"),
        "ranges": _ranges(ranges),
        "confidence": confidence,
        "dwell": dwell,
        "settle": settle,
        "speed": speed,
        "on_fault": on_fault,
        "on_degraded": on_degraded,
        "on_new_model": on_new_model,
    }
    table = msgspec.to_builtins(read_section(config, "hand", HandSettings))
    table |= {key: value for key, value in flags.items() if value is not None}
    settings = validate(table, HandSettings, "The command line")
    gc.freeze()  # so that no collection goes through all that was imported
    with Bridge(settings, connect, arm=arm, keys=keys, telemetry=telemetry) as bridge:
        print(f"Hand on {settings.port}, decisions from {connect}.", file=sys.stderr)
        _attend(bridge, as_json=as_json)
    print("Disarmed: the hand is no longer commanded.", file=sys.stderr)


def _attend(bridge: "Bridge", *, as_json: bool) -> None:
    from online_bci.hand.display import show
    from online_bci.hand.keys import listening

    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGBREAK"):
        number = getattr(signal, name, None)
        # nohup asks to outlive the terminal.
        if number and (name != "SIGHUP" or signal.getsignal(number) != signal.SIG_IGN):
            signal.signal(number, lambda *_: bridge.obey("quit"))
    if hasattr(signal, "SIGTSTP"):  # Ctrl-Z would leave an armed hand in silence
        signal.signal(signal.SIGTSTP, lambda *_: bridge.obey("disarm"))
    with listening(bridge.obey) as single_keys:
        print(
            "Press a to arm, q to quit, and space or any other key to disarm."
            if single_keys
            else "No keyboard: Ctrl-C quits, and a pipe may send the lines arm, disarm and quit.",
            file=sys.stderr,
        )
        show(bridge.watch(), sys.stdout, sys.stderr, as_json=as_json)


def _pairs(texts: list[str] | None, flag: str, example: str) -> dict[str, str] | None:
    if not texts:
        return None
    pairs: dict[str, str] = {}
    for item in filter(str.strip, ",".join(texts).split(",")):
        name, _, value = (part.strip() for part in item.rpartition("="))
        if not name or not value:
            raise BciError(f"{flag} has {item!r}, which is no pair. Write it as {flag} {example}.")
        if name in pairs:
            raise BciError(f"{flag} names {name} twice. Keep one.")
        pairs[name] = value
    return pairs


def _ranges(texts: list[str] | None) -> dict[str, tuple[float, float]] | None:
    ranges = {}
    for name, span in (_pairs(texts, "--range", "force=0:40") or {}).items():
        low, _, high = span.partition(":")
        try:
            ranges[name] = (float(low), float(high))
        except ValueError:
            raise BciError(
                f"--range gives {name} {span!r}. Give two numbers, as in --range {name}=0:40."
            ) from None
    return ranges or None


def _address(text: str) -> int:
    try:
        return int(text, 0)
    except ValueError:
        raise BciError(f"--address {text} is no number. Write it as 0x50 or 80.") from None
