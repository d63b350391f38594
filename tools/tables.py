"""A benchmark prints one Markdown table, and a flag chooses among those of its module."""

import argparse
from collections.abc import Callable, Iterable, Sequence


def print_table(head: Sequence[object], rows: Iterable[Sequence[object]]) -> None:
    print(f"| {' | '.join(map(str, head))} |\n{'|---' * len(head)}|")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def choose_table(
    description: str | None, usual: Callable[[], None], *others: Callable[[], None]
) -> None:
    """Call ``usual``, or the function that a flag names. Its docstring is the flag's help."""
    parser = argparse.ArgumentParser(description=description)
    parser.set_defaults(table=usual)
    for table in others:
        flag = f"--{table.__name__}"
        parser.add_argument(
            flag, dest="table", action="store_const", const=table, help=table.__doc__
        )
    parser.parse_args().table()
