"""The ``online-bci`` program. It loads only the command that is called."""

import logging
import os
import sys
from collections.abc import Callable
from importlib import import_module
from typing import Annotated

import typer

from online_bci import __version__
from online_bci.cli.hangup import interrupt_on_hangup
from online_bci.errors import BciError, explain, printable_lines

# Each command is a function of that name in the module given here. Others join by entry point.
# A function may carry its own TyperCommand class as ``parser``.
_COMMANDS = {
    "inspect": "inspect",
    "decode": "decode",
    **dict.fromkeys(["run", "control", "listen", "verify", "keygen"], "daemon"),
    **dict.fromkeys(["streams", "replay"], "lsl"),
    "console": "console",
    "hand": "hand",
    "send": "send",
    "acquire": "acquire",
    "doctor": "doctor",
}
_ENTRY_POINTS = "online_bci.commands"


def _commands(called: str) -> dict[str, Callable[..., None]]:
    def built_in(name: str) -> Callable[..., None]:
        return getattr(import_module(f"online_bci.cli.{_COMMANDS[name]}"), name)

    if called in _COMMANDS:
        return {called: built_in(called)}
    from importlib.metadata import entry_points

    joined = {point.name: point for point in entry_points(group=_ENTRY_POINTS)}
    if called in joined:
        return {called: joined[called].load()}
    return {name: point.load() for name, point in joined.items()} | {
        name: built_in(name) for name in _COMMANDS
    }


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"online-bci {__version__}")
        raise typer.Exit


def _program(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Decode EEG or ECoG in real time. Start with `online-bci demo`."""


def make_app(called: str = "") -> typer.Typer:
    """The program with just that command or, if there is none of that name, with all."""
    app = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    app.callback()(_program)
    for name, command in _commands(called).items():
        app.command(name, cls=getattr(command, "parser", None))(command)
    return app


class _PrintableFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return printable_lines(super().format(record))


def main() -> None:
    # The matrices are small: BLAS threads only add jitter. This must precede NumPy's import.
    for variable in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
        os.environ.setdefault(variable, "1")
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            # A legacy Windows console has no µ or ², and a file or pipe would get the code page.
            stream.reconfigure(encoding=None if stream.isatty() else "utf-8", errors="replace")
    handler = logging.StreamHandler()
    handler.setFormatter(_PrintableFormatter())
    for package in ("online_bci", "calibration"):
        logging.getLogger(package).setLevel(logging.INFO)
        logging.getLogger(package).addHandler(handler)
    interrupt_on_hangup()

    app = make_app(sys.argv[1] if len(sys.argv) > 1 else "")
    try:
        app(prog_name="online-bci")
    except (BciError, OSError, MemoryError) as error:
        raise SystemExit(f"Error: {printable_lines(explain(error))}") from error
