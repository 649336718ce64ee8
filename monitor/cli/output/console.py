"""How commands write to the terminal.

Notes, warnings and progress go to standard error. Tables and JSON go to standard output.
"""

import logging
import sys
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, TextIO

import msgspec
import numpy as np
from rich import box
from rich.console import Console
from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn
from rich.table import Table
from rich.text import Text


def note(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def note_left_out(reasons: Mapping[str, str]) -> None:
    for name, reason in reasons.items():
        note(f"Warning: {name} is left out, because {reason}")


def note_unmatched(in_files: Collection[str], in_model: Collection[str], figure: str) -> None:
    for name in sorted({*in_files} - {*in_model}):
        note(f"Warning: {name} has no model, so its rows were left out")
    for name in sorted({*in_model} - {*in_files}):
        note(f"Warning: {name} is in the model but not in the files, so {figure} may read too low")


@contextmanager
def working(text: str) -> Iterator[Callable[[str], None]]:
    """Show a spinner, and yield a function that changes its text. Print no results meanwhile."""
    if not sys.stderr.isatty():
        yield lambda _: None
        return
    console = Console(stderr=True, soft_wrap=True)
    with Progress(
        SpinnerColumn("line"),
        TimeElapsedColumn(),
        TextColumn("{task.description}", markup=False),
        console=console,
        transient=True,
        redirect_stdout=False,
        refresh_per_second=4,
        disable=not console.is_interactive,
    ) as progress:
        task = progress.add_task(text, total=None)
        yield lambda text: progress.update(task, description=text)


def start_logging(stream: TextIO, layout: str) -> None:
    logging.basicConfig(stream=stream, format=layout)
    logging.getLogger("aftershock").setLevel(logging.INFO)


def print_json(document: object) -> None:
    """Print indented JSON. Arrays become lists, and NaN becomes null."""
    encoded = msgspec.json.encode(document, enc_hook=_plain)
    print(msgspec.json.format(encoded, indent=2).decode())


def print_table(columns: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for i, name in enumerate(columns):
        table.add_column(Text(name), justify="right" if i else "left", overflow="fold")
    for row in rows:
        table.add_row(*map(Text, row))
    Console(width=None if sys.stdout.isatty() else 200).print(table)


def number(value: float | None, layout: str) -> str:
    return "-" if value is None or np.isnan(value) else format(value, layout)


def p_value(value: float) -> str:
    if value < 1e-12:
        return "<1e-12"
    return number(value, ".3f" if value >= 0.001 else ".0e")


def _plain(value: Any) -> object:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    raise NotImplementedError(type(value))
