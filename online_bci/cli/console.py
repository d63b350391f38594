"""``online-bci console``."""

from pathlib import Path
from typing import Annotated

from typer import Option

from online_bci.cli.network_flags import DEFAULT_ENDPOINT, Keys, LslPeers, LslScope
from online_bci.cli.read_flags import ChannelNames, Config, ReadFlags, Unit

Port = Annotated[
    int, Option(min=0, max=65535, metavar="N", help="The page's port; 0 is any free one.")
]
NoBrowser = Annotated[bool, Option("--no-browser", help="Only print the page's address.")]


def console(
    folder: Annotated[
        Path, Option(metavar="PATH", help="One person's recordings, models and results.")
    ] = Path(),
    config: Config = None,
    stream: Annotated[
        str | None, Option(metavar="NAME", help="Choose this LSL stream as soon as it appears.")
    ] = None,
    connect: Annotated[
        str, Option(metavar="ENDPOINT", help="Where the daemon publishes, or is to.")
    ] = DEFAULT_ENDPOINT,
    control: Annotated[
        str | None, Option(metavar="ENDPOINT", help="Where it takes commands, if not as it says.")
    ] = None,
    telemetry: Annotated[
        str | None, Option(metavar="ENDPOINT", help="The --telemetry of `hand`, if it has one.")
    ] = None,
    port: Port = 0,
    no_browser: NoBrowser = False,
    channel_names: ChannelNames = None,
    unit: Unit = None,
    rate: Annotated[
        float | None, Option(metavar="HZ", help="The true rate, if the stream misstates it.")
    ] = None,
    trust_arrival: Annotated[
        bool, Option("--trust-arrival", help="As for `run`: samples are fresh, though stamps lag.")
    ] = False,
    keys: Keys = None,
    lsl_scope: LslScope = None,
    lsl_peers: LslPeers = None,
) -> None:
    """Run a session from the browser: from the electrodes to a moving cursor."""
    import asyncio

    from online_bci.config import find_config, read_config, read_section
    from online_bci.console.processes import announce, run_until_stopped
    from online_bci.console.server.app import serving
    from online_bci.console.session import Session
    from online_bci.console.settings import ConsoleOptions, Cursor, Paradigm, Training
    from online_bci.errors import BciError
    from online_bci.lsl.config import configure_lsl
    from online_bci.recordings.units import stated_scale

    lsl_flags = [f"--lsl-scope={lsl_scope}"] if lsl_scope else []
    keys_set, paradigm = read_config(config), read_section(config, "paradigm", Paradigm)
    known = paradigm.classes if keys_set.get("prior", "auto") != "auto" else ("left", "right")
    options = ConsoleOptions(
        folder=folder,
        config=None if config is None else find_config(config).resolve(),
        regression=bool({"vectors", "target"} & keys_set.keys()),
        self_paced=(keys_set["rest"], keys_set.get("false_per_minute", 1))
        if "rest" in keys_set
        else None,
        populated=() if keys_set.get("prior") == "none" else (tuple(sorted(known)),),
        paradigm=paradigm,
        cursor=read_section(config, "cursor", Cursor),
        training=read_section(config, "training", Training),
        reading=ReadFlags(config, rate=rate, channel_names=channel_names, unit=unit).options(),
        stream=stream,
        publish=connect,
        control=control,
        telemetry=telemetry,
        keys=keys,
        trust_arrival=trust_arrival,
        lsl_flags=(*lsl_flags, *(f"--lsl-peer={peer}" for peer in lsl_peers or ())),
    )
    if options.reading.unit is not None and stated_scale(options.reading.unit) is None:
        raise BciError(f"{options.reading.unit!r} is no unit of voltage. Use V, mV, uV or nV.")
    configure_lsl(lsl_scope, lsl_peers or ())

    async def serve() -> None:
        session = Session(options)
        async with session.running(), serving(session, port) as address:
            announce(address, browser=not no_browser)
            await asyncio.Event().wait()

    run_until_stopped(serve())
