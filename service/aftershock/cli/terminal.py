"""Printing for people. Results go to stdout, everything else to stderr."""

import json
import logging
import os
import sys
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any, NoReturn

from rich import box
from rich.console import Console
from rich.progress import Progress
from rich.table import Table
from rich.text import Text

Rows = tuple[Sequence[str], Sequence[Sequence[str]]]  # headings, and cells


def note(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def start_logging() -> None:
    logging.basicConfig(level=logging.WARNING, format="%(asctime)s %(levelname)s %(message)s")


def exit_at_once(status: int) -> NoReturn:
    """An ordinary exit would wait for every thread, and one that compiles cannot be stopped."""
    with suppress(OSError):
        sys.stdout.flush()
    os._exit(status)


def progress_bar() -> Progress:
    console = Console(stderr=True)
    return Progress(console=console, transient=True, disable=not console.is_terminal)


def print_table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Only the last column wraps, and only on a terminal. Cells are text, never markup."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for heading in headings:
        table.add_column(heading, no_wrap=heading != headings[-1], overflow="fold")
    for row in rows:
        table.add_row(*map(Text, row))
    console = Console(width=None if sys.stdout.isatty() else 1_000)
    with console.capture() as printed:
        console.print(table)
    print("\n".join(line.rstrip() for line in printed.get().splitlines()))


def short_time(ts: str) -> str:
    return ts[:23].replace("T", " ")


def number(value: float | None, form: str = ".3f") -> str:
    return "-" if value is None else format(value, form)


def p_text(p_value: float | None) -> str:
    return "<1e-300" if p_value == 0 else number(p_value, ".2g")


def print_json(rows: Iterable[dict[str, Any]]) -> None:
    for row in rows:
        print(json.dumps(row, allow_nan=False, separators=(",", ":")), flush=True)
