"""Lines and tables for a person at a terminal, and plain text for a pipe."""

import os
import re
import sys
from collections.abc import Collection, Sequence
from typing import TextIO

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]")


def is_fancy(stream: TextIO) -> bool:
    """Whether ``stream`` may be sent colours and moving bars."""
    return stream.isatty() and not os.environ.get("NO_COLOR") and os.environ.get("TERM") != "dumb"


def printable(text: str) -> str:
    """``text`` with escapes for control characters, so that a file's name cannot drive the terminal."""
    return _CONTROL.sub(lambda match: ascii(match[0])[1:-1], text)


def say(message: str) -> None:
    """Print one line to standard error."""
    print(printable(message), file=sys.stderr, flush=True)


def show(result: str) -> None:
    """Print one line to standard output."""
    print(printable(result), flush=True)


def show_table(
    header: Sequence[str], rows: Sequence[Sequence[str]], *, numeric: Collection[str] = ()
) -> None:
    """Print a table to standard output, with the columns in ``numeric`` set to the right."""
    cells = [[printable(cell) for cell in row] for row in rows]
    if is_fancy(sys.stdout):
        _show_rich_table(header, cells, numeric)
        return
    widths = [max(map(len, column)) for column in zip(header, *cells, strict=True)]
    for row in (header, *cells):
        padded = (
            cell.rjust(width) if title in numeric else cell.ljust(width)
            for cell, width, title in zip(row, widths, header, strict=True)
        )
        show("  ".join(padded).rstrip())


def _show_rich_table(header: Sequence[str], rows: Sequence[Sequence[str]], numeric: Collection[str]) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for title in header:
        # Long names fold onto a second line; they are never cut short.
        number = title in numeric
        table.add_column(title, justify="right" if number else "left", overflow="fold", no_wrap=number)
    for row in rows:
        table.add_row(*row)
    Console(markup=False, emoji=False, highlight=False).print(table)
