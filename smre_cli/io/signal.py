"""Signals as CSV or text: one or more columns of values, after an optional column of positions."""

import csv
import io
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from smre_cli.io.delimited import Table, parse_table
from smre_cli.io.image import Image, Storage, TableLayout
from smre_cli.io.refusal import Refusal
from smre_cli.io.text import read_text

# Positions are often rounded for print, so steps this close count as even.
_STEP_TOLERANCE = 0.25


def read(path: Path) -> Image:
    # The code page can only affect the heading, never a number.
    table = parse_table(read_text(path, fallback="cp1252"))
    values, notes = table.values, list(table.notes)
    one_row = len(values) == 1 and not table.dated
    positions: tuple[str, ...] = ()
    if one_row:
        values = values.T
    elif values.shape[1] > 1:
        if table.dated or _is_sorted(values[:, 0]):
            positions = table.first_column
            notes += _position_notes(table)
            values = values[:, 1:]
        else:
            notes.append("The first column is not in order, so it is taken as a signal, not as positions.")
    layout = TableLayout(table.delimiter, table.decimal, table.heading, positions, one_row)
    array, axes = (values[:, 0], "X") if values.shape[1] == 1 else (values, "XI")
    return Image(array, axes, flavour="text", notes=tuple(notes), storage=Storage(table=layout))


def _is_sorted(column: NDArray[np.float64]) -> bool:
    steps = np.diff(column)
    return bool(steps.any() and ((steps >= 0).all() or (steps <= 0).all()))


def _position_notes(table: Table) -> list[str]:
    notes = ["The first column is taken as positions and kept as it is."]
    steps = np.abs(np.diff(table.values[:, 0]))
    if not table.dated and np.abs(steps - np.median(steps)).max() > _STEP_TOLERANCE * np.median(steps):
        notes.append("The positions are unevenly spaced, but the values are treated as evenly spaced.")
    return notes


def plan(like: Image, dtype: np.dtype[Any] | None, suffix: str) -> np.dtype[Any]:
    if like.array.ndim > 2 or ("Y" in like.axes and like.flavour != "text"):
        raise Refusal(
            f"cannot hold an image ({like.axes}), as text holds signals. Write a .tif or .npy instead."
        )
    return np.dtype(np.float64) if dtype is None else dtype


def write(file: BinaryIO, image: Image, suffix: str) -> tuple[str, ...]:
    layout = image.storage.table or TableLayout("," if suffix == ".csv" else "\t")
    array = image.array
    # A stack of signals has its new axis first, and a table has one signal a column.
    if image.axes[-1] == "X" and "Y" not in image.axes and (layout.positions or array.ndim == 2):
        array = array.T
    array = array.reshape(1, -1) if layout.one_row and array.ndim == 1 else array.reshape(len(array), -1)
    # NumPy prints the fewest digits that read back as the same number.
    rows = [[str(value).replace(".", layout.decimal) for value in row] for row in array]
    if len(layout.positions) == len(rows):
        rows = [[position, *row] for position, row in zip(layout.positions, rows, strict=True)]

    delimiter = "\t" if suffix == ".tsv" else layout.delimiter
    heading = layout.heading
    if delimiter != layout.delimiter and layout.delimiter != " ":
        cells = csv.reader(heading, delimiter=layout.delimiter)
        heading = tuple(delimiter.join(line) for line in cells if not line[0].startswith("sep="))
    # Bare digits around commas would not read back unambiguously.
    doubtful = layout.decimal == "," and len(rows[0]) == 1
    buffer = io.StringIO()
    buffer.writelines(line + "\n" for line in heading)
    quoting = csv.QUOTE_ALL if doubtful else csv.QUOTE_MINIMAL
    csv.writer(buffer, delimiter=delimiter, lineterminator="\n", quoting=quoting).writerows(rows)
    file.write(buffer.getvalue().encode())
    return ()
