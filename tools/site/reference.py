"""Write docs/reference from the code: commands, config keys, messages and the Python interface."""

import ast
import inspect
import json
import re
import textwrap
from collections.abc import Iterable, Iterator
from dataclasses import is_dataclass
from importlib import import_module
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

import msgspec
import typer
from msgspec import inspect as types

from online_bci.cli.main import make_app

FOLDER = Path(__file__).parents[2] / "docs/reference"
NOTICE = "<!-- Written by `make reference`. Change the code, not this page. -->"

SECTIONS = {
    "Calibration": "calibration.settings:Settings",
    "`[recording]`": "online_bci.recordings.options:ReadOptions",
    "`[paradigm]`": "online_bci.console.settings:Paradigm",
    "`[cursor]`": "online_bci.console.settings:Cursor",
    "`[training]`": "online_bci.console.settings:Training",
    "`[hand]`": "online_bci.hand.settings:HandSettings",
}
MESSAGES = {
    "decision": "online_bci.messaging.messages:DecisionMessage",
    "status": "online_bci.messaging.messages:StatusMessage",
    "request": "online_bci.messaging.control:Request",
    "reply": "online_bci.messaging.control:Reply",
    "hand": "online_bci.hand.telemetry:HandState",
}


def page(title: str, parts: Iterable[str]) -> str:
    return "\n\n".join([f"# {title}", NOTICE, *filter(None, parts)]) + "\n"


def prose(text: str) -> str:
    """Help texts and docstrings as Markdown, with flags as code and nothing taken for markup."""
    text = re.sub(r":\w+:`~?([^`]*)`", r"`\1`", text).replace("``", "`")
    pieces = re.split(r"(`[^`]*`)", text)
    for place in range(0, len(pieces), 2):
        plain = re.sub(r"([*\[\]])", r"\\\1", pieces[place]).replace("<", "&lt;")
        pieces[place] = re.sub(r"(?<![\w-])--[a-z][\w-]*", r"`\g<0>`", plain)
    return "".join(pieces)


def table(header: list[str], rows: Iterable[Iterable[str]]) -> str:
    cells = [[" ".join(cell.split()).replace("|", r"\|") for cell in row] for row in rows]
    lines = [f"| {' | '.join(row)} |" for row in [header, *cells]]
    return "\n".join([lines[0], "|---" * len(header) + "|", *lines[1:]]) if cells else ""


def commands() -> Iterator[str]:
    program: Any = typer.main.get_command(make_app())
    listed = sorted(program.commands.items())
    yield "`online-bci COMMAND --help` prints the same."
    summaries = (
        [f"[`{name}`](#{name})", prose(command.help.split("\n\n")[0])] for name, command in listed
    )
    yield table(["Command", "Does"], summaries)
    for name, command in listed:
        context = command.context_class(command, info_name=name)
        usage = re.sub(
            r"[{}]|(?<=\.\.\.[}\]])\.\.\.", "", " ".join(command.collect_usage_pieces(context))
        )
        yield f"## {name}"
        yield prose(inspect.cleandoc(command.help))
        yield f"```text\nonline-bci {name} {usage}\n```"
        records = filter(None, (option.get_help_record(context) for option in command.params))
        yield table(["Argument or flag", "Meaning"], (_flag(*record) for record in records))


def _flag(spelling: str, meaning: str) -> list[str]:
    def remark(found: re.Match[str]) -> str:
        return f" {found[1][0].upper()}{found[1][1:]}."

    meaning = re.sub(r"\s*\[((?:default:|required|[\d.]*<?=?x[<>])[^\]]*)\]", remark, meaning)
    spelling = re.sub(r" <(list\[\w+\]|path|str|int|float)>$", "", spelling, flags=re.I)
    # A bar inside code would end the table's cell, and its escape would show.
    return [f"`{spelling.replace('|', ', ')}`", prose(meaning)]


def kind(info: types.Type) -> str:
    """A type in the words of TOML and JSON."""
    match info:
        case types.Metadata():
            return kind(info.type)
        case types.UnionType():
            return " or ".join(dict.fromkeys(kind(member) for member in info.types))
        case types.LiteralType():
            return ", ".join(f"`{json.dumps(value)}`" for value in info.values)
        case types.IntType() | types.FloatType():
            signs = {"≥": info.ge, ">": info.gt, "≤": info.le, "&lt;": info.lt}
            limits = [f"{sign} {limit:.10g}" for sign, limit in signs.items() if limit is not None]
            word = "integer" if isinstance(info, types.IntType) else "number"
            return f"{word} ({', '.join(limits)})" if limits else word
        case types.TupleType():
            return f"list of {len(info.item_types)}"
        case types.CollectionType():
            return "list"
    words = {types.StrType: "text", types.BoolType: "boolean", types.NoneType: "null"}
    return words.get(type(info), "any" if isinstance(info, types.AnyType) else "table")


def description(info: types.Type) -> str:
    if isinstance(info, types.Metadata):
        return (info.extra_json_schema or {}).get("description") or description(info.type)
    return next(filter(None, map(description, getattr(info, "types", ()))), "")


def fields(struct: type) -> tuple[types.Field, ...]:
    info = types.type_info(struct)
    assert isinstance(info, types.StructType)
    return info.fields


def config_keys() -> Iterator[str]:
    yield (
        "[Configuration](../configuration.md) says how a config is written and used. Most keys "
        "have a [flag](commands.md) of the same name. Times are in seconds. Where no default is "
        "shown, the key is off, or [the method](../methods.md) or the data decides."
    )
    for title, path in SECTIONS.items():
        yield from _section(title, resolve_name(path))


def _section(title: str, struct: type) -> Iterator[str]:
    rows, inner = [], {}
    own = inspect.get_annotations(struct)  # before those that it inherits
    for field in sorted(fields(struct), key=lambda field: field.name not in own):
        name, bare = field.encode_name, getattr(field.type, "type", field.type)
        if f"`[{name}]`" in SECTIONS:
            continue
        if isinstance(bare, types.StructType):
            inner[f"`[{name}]`"] = bare.cls
            continue
        unset = field.default in (msgspec.NODEFAULT, None, ())
        default = "" if unset else f"`{json.dumps(field.default)}`"
        meaning = description(field.type)
        if stated := re.search(r" \[default: (.*)\]$", meaning):
            meaning, default = meaning[: stated.start()], prose(stated[1])
        allowed = kind(field.type).replace(" or null", "")  # TOML has no null
        rows.append([f"`{name}`", allowed, default, prose(meaning)])
    yield f"## {title}"
    yield table(["Key", "Type", "Default", "Meaning"], rows)
    for name, member in inner.items():
        yield from _section(name, member)


def messages() -> Iterator[str]:
    yield (
        "[Messages](../messages.md) says how to receive and send these. "
        "[`messages.schema.json`](messages.schema.json) has the same as a JSON Schema."
    )
    for name, path in MESSAGES.items():
        struct = resolve_name(path)
        yield f"## {name}"
        yield prose(_summary(struct))
        rows = (
            [f"`{f.encode_name}`", kind(f.type), prose(description(f.type))] for f in fields(struct)
        )
        yield table(["Field", "Type", "Meaning"], rows)


def message_schema() -> str:
    structs = [resolve_name(path) for path in MESSAGES.values()]
    choices, definitions = msgspec.json.schema_components(structs)
    for struct in structs:
        definitions[struct.__name__]["description"] = " ".join(_summary(struct).split())
    schema = {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "online-bci messages",
        "anyOf": choices,
        "$defs": definitions,
    }
    return json.dumps(schema, indent=2, ensure_ascii=False) + "\n"


def _summary(thing: Any) -> str:
    return inspect.cleandoc(thing.__doc__ or "").split("\n\n")[0]


def interface() -> Iterator[str]:
    yield (
        "Later releases keep these names working; every submodule is internal. "
        "[The Python tutorial](../tutorials/python.md) shows them together. The examples take "
        "these names as imported, `X` as simulated (trials, channels, samples) with the classes "
        "`y`, and `run1.edf` to `run3.edf` and `model.bci` as files at hand."
    )
    for package in map(import_module, ("online_bci", "calibration")):
        things = {name: getattr(package, name) for name in sorted(package.__all__, key=str.lower)}
        yield f"## {package.__name__}"
        for name, thing in things.items():
            yield f"### `{name}`"
            yield from _documented(f"{package.__name__}.{name}", thing)
            for member, value in vars(thing).items() if inspect.isclass(thing) else ():
                value = getattr(value, "fget", None) or getattr(value, "__func__", value)
                ours = getattr(value, "__module__", "").startswith(("online_bci", "calibration"))
                if inspect.isfunction(value) and ours and value.__doc__ and member[0] != "_":
                    yield f"#### `{name}.{member}`"
                    is_called = not isinstance(vars(thing)[member], property)
                    yield from _documented(member, value) if is_called else _docstring(value)


def _documented(name: str, thing: Any) -> Iterator[str]:
    """Signatures come from the source, whose spelling is the same under every Python."""
    arguments = None
    function = thing.__init__ if inspect.isclass(thing) else inspect.unwrap(thing)
    if inspect.isfunction(function) and Path(function.__code__.co_filename).is_file():
        node: Any = ast.parse(textwrap.dedent(inspect.getsource(function))).body[0]
        node.args.args = [given for given in node.args.args if given.arg not in ("self", "cls")]
        for given in ast.walk(node.args):
            if isinstance(given, ast.arg):
                given.annotation = None
        arguments = f"({ast.unparse(node.args)})"
    elif inspect.isclass(thing) and is_dataclass(thing):  # whose __init__ has no source
        parameters = inspect.signature(thing).parameters.values()
        arguments = str(inspect.Signature([p.replace(annotation=p.empty) for p in parameters]))
    if arguments:
        call = textwrap.fill(name + arguments, 80, subsequent_indent="    ")
        yield f"```python\n{call}\n```"
    yield from _docstring(thing)


def _docstring(thing: Any) -> Iterator[str]:
    """A NumPy-style docstring as Markdown."""
    first, *rest = re.split(
        r"^(\w[\w ]*)\n-{3,}\n", inspect.cleandoc(thing.__doc__ or ""), flags=re.M
    )
    yield from _paragraphs(first)
    for heading, body in zip(rest[::2], rest[1::2], strict=True):
        yield f"**{heading}**"
        if heading in ("Parameters", "Attributes", "Returns", "Yields", "Raises"):
            entries = re.findall(r"^(\S.*)((?:\n+ .*)*)", body, re.M)
            yield "\n".join(_entry(*entry) for entry in entries)
        else:
            yield from _paragraphs(re.sub(r"^\.\. \[\w+\] ", "", body, flags=re.M))


def _entry(term: str, meaning: str) -> str:
    if term.endswith(".") and not meaning:
        return f"- {prose(term)}"
    name, _, shape = term.partition(" : ")
    label = f"`{name.replace('`', '')}`" + (f" ({prose(shape)})" if shape else "")
    return f"- {label}: {prose(' '.join(meaning.split()))}".rstrip(": ")


def _paragraphs(text: str) -> Iterator[str]:
    for paragraph in filter(None, text.strip("\n").split("\n\n")):
        if paragraph.startswith(">>>"):
            code = re.sub(r" *# doctest:.*", "", paragraph)
            yield f"```pycon\n{code}\n```"
        elif paragraph.startswith("    "):
            yield f"```text\n{textwrap.dedent(paragraph)}\n```"
        else:
            yield prose(paragraph.replace("::", ":"))


def pages() -> dict[str, str]:
    return {
        "commands.md": page("Commands", commands()),
        "configuration.md": page("Config keys", config_keys()),
        "messages.md": page("Message fields", messages()),
        "messages.schema.json": message_schema(),
        "python.md": page("Python interface", interface()),
    }


def main() -> None:
    FOLDER.mkdir(exist_ok=True)
    for name, text in pages().items():
        (FOLDER / name).write_text(text, "utf-8", newline="\n")


if __name__ == "__main__":
    main()
