"""``online-bci demo``."""

import sys
from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Option

from online_bci.cli.console import NoBrowser, Port
from online_bci.cli.read_flags import ReadFlags, reads_recordings
from online_bci.errors import BciError, printable_lines

_HEADLESS_S = 30.0


@reads_recordings()
def demo(
    more: Annotated[list[Path] | None, Argument(metavar="REC", hidden=True)] = None,
    person: Annotated[
        list[Path] | None,
        Option(metavar="REC...", help="Play this person's recorded trials instead of simulating."),
    ] = None,
    classes: Annotated[
        str | None,
        Option(metavar="T1=left,...", help="With --person: the cues, and what to call them."),
    ] = None,
    task: Annotated[
        Literal["cursor", "cursor-2d", "hand"] | None,
        Option(help="What the person controls. [default: cursor; headless, only decisions]"),
    ] = None,
    proportional: Annotated[
        bool,
        Option(
            "--proportional",
            help="With --task hand: each finger bends as far as the simulated person's own.",
        ),
    ] = False,
    headless: Annotated[
        bool, Option("--headless", help="Print to the terminal instead of serving the console.")
    ] = False,
    seconds: Annotated[
        float | None,
        Option(
            metavar="N",
            help="How long to decode. [default: until Ctrl-C; headless, 30 or all of --person]",
        ),
    ] = None,
    as_json: Annotated[bool, Option("--json", help="End with a summary as JSON.")] = False,
    modulation: Annotated[
        float | None,
        Option(
            metavar="X",
            help="How much effort changes the simulated signal, 0 to 3. "
            "[default: that of a good participant]",
        ),
    ] = None,
    seed: Annotated[
        int, Option(min=0, metavar="N", help="Seeds the simulated signal, or the order of trials.")
    ] = 0,
    folder: Annotated[
        Path | None, Option(metavar="PATH", help="Keep the model, recordings and results here.")
    ] = None,
    port: Port = 0,
    no_browser: NoBrowser = False,
    *,
    reading: ReadFlags,
) -> None:
    """Calibrate and decode a simulated or a recorded person, live over real LSL and ZeroMQ.

    The simulated one needs no file, device or network. With --person, the stream plays that
    person's own trials of whichever class is asked for, each once, until they are used up.
    A --config then takes the place of the task's preset.
    """
    if seconds is not None and not seconds > 0:
        raise BciError(f"--seconds {seconds:g} is no length of time. Give a positive number.")
    if headless and port:
        raise BciError(f"--headless serves no page, so --port {port} cannot apply. Leave one out.")
    if person and modulation is not None:
        raise BciError("--modulation cannot change a recorded person. Leave it or --person out.")
    if proportional and person:
        raise BciError(
            "--proportional needs the simulated person's glove, so --person cannot apply. Leave "
            "one out. To drive the hand from a recording, use calibrate --target, then replay."
        )
    if proportional and task != "hand":
        raise BciError("--proportional is a variant of the hand's task. Give --task hand with it.")
    if not person and (more or classes or reading != ReadFlags()):
        flags = [name for name, value in vars(reading).items() if value is not None]
        given = more[0] if more else "--classes" if classes else f"--{flags[0].replace('_', '-')}"
        raise BciError(
            f"{given} has no use with a simulated person. To play recordings, write "
            "--person REC... --classes T1=left,T2=right."
        )
    task = task or (None if headless and not person else "cursor")

    import json
    import tempfile
    from dataclasses import replace

    from calibration.demo.demo import Demo, DemoOptions
    from online_bci.console.processes import run_until_stopped

    def say(line: str) -> None:
        print(printable_lines(line), file=sys.stderr if as_json else sys.stdout, flush=True)

    with tempfile.TemporaryDirectory(prefix="online-bci-demo-") as scratch:
        options = DemoOptions(
            folder=folder or Path(scratch),
            say=say,
            headless=headless,
            seconds=seconds or (_HEADLESS_S if headless and not person else None),
            seed=seed,
            port=port,
            browser=not no_browser,
            keeps_files=folder is not None,
        )
        played: Demo
        if person:
            from calibration.cli.flags import parse
            from calibration.demo.recorded import RecordedCursorDemo, RecordedHandDemo

            runs, cues = (
                reading.open([*person, *(more or ())]),
                parse(classes=classes).get("classes"),
            )
            if task == "hand":
                played = RecordedHandDemo(options, runs, cues, reading.config)
            else:
                n_targets = 2 if task == "cursor" else 4
                played = RecordedCursorDemo(options, runs, cues, n_targets, reading.config)
        else:
            from calibration.demo.proportional import PROPORTIONAL, ProportionalDemo
            from calibration.demo.simulated import TASKS, SimulatedDemo

            kind = ProportionalDemo if proportional else SimulatedDemo
            chosen = PROPORTIONAL if proportional else TASKS[task]
            effort = chosen.modulation if modulation is None else modulation
            played = kind(options, replace(chosen, modulation=effort))
        run_until_stopped(played.play())
    if played.tally is None:
        sys.exit("Stopped before the decoder was live.")
    say(f"{played.tally.conclusion()}.")
    if as_json:
        print(json.dumps({"v": 1, "simulated": not person, "task": task} | played.tally.summary()))
